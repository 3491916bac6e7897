"""What a search needs when its scope holds a term for heterogeneity."""

import numpy as np

from crcdsl.core.errors import InputError
from crcdsl.core.table import Flags
from crcdsl.formula.terms import Model
from crcdsl.loglinear.lower_bound import with_convex_heterogeneity
from crcdsl.loglinear.search.rule import SearchRule
from crcdsl.loglinear.search.space import Space

_MOST_CONSTRAINED = 2_048
_ENTRIES_AT_ONCE = 2_000_000


def distinct(space: Space, models: Flags) -> Flags:
    """Marks the first of each set of models that are one model, which would else weigh twice.

    All pairs span `darroch()`, and so do all but one of them with it. Models that span the same
    space give the same projections of a few fixed vectors.
    """
    design = np.vstack([space.matrix.seen, space.matrix.unseen])
    gram = design.T @ design
    sums = design.T @ np.random.default_rng(0).standard_normal((len(design), 3))
    marks = []
    for part in np.array_split(models, 1 + len(models) * gram.size // _ENTRIES_AT_ONCE):
        used = space.columns(part)[:, :, None]
        inverse = np.linalg.pinv(gram * used * used.mT, rcond=1e-11, hermitian=True)
        marks.append((sums * (inverse @ sums)).sum(axis=1))
    first = np.unique(np.concatenate(marks).round(5), axis=0, return_index=True)[1]
    return np.isin(np.arange(len(models)), first)


def with_own_hinges(space: Space, lower: Flags, rule: SearchRule) -> list[Model]:
    """Every model of a scope that holds `chao()`, each with the hinges that its fit uses."""
    most = min(_MOST_CONSTRAINED, 8 * _MOST_CONSTRAINED >> len(space.table.sources) - 2)
    rows = space.between(lower, most) if rule.direction in (None, "all") else None
    if rows is None:
        raise InputError(
            f"With chao(), a search takes no steps and fits {most:,} models at most, because each "
            "is fitted under a constraint.",
            "Leave out `search` and `test`, narrow `upper`, or use darroch().",
        )
    return [with_convex_heterogeneity(space.table, space.model(row)) for row in rows]
