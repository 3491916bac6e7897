"""The two simple ways: share the unknown out, or make it a level."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import counted, listed
from crcdsl.formula.strata import axis_of
from crcdsl.formula.terms import Variable
from crcdsl.loglinear.missing.incomplete import Allocation, Incomplete

UNKNOWN = "unknown"


def proportionally(
    data: Incomplete, classes: Sequence[Variable], sources: Sequence[str] = ()
) -> Allocation:
    """Each incomplete case is spread as the complete cases of its class are (Esvan et al. 2010).

    The cases of a class are also alike in being on these `sources`.
    """
    gaps = data.levels < 0
    targets = [name for name, column in zip(data.axes, gaps.T, strict=True) if column.any()]
    if torn := [variable for variable in classes if (data.state[variable.column] < 0).any()]:
        raise InputError(
            f"The classes must be known, and {torn[0]} is not always.", "Impute instead."
        )
    keys = [axis_of(data.values[v.column], [v])[1][data.state[v.column]] for v in classes]
    keys += [data.history >> data.sources.index(name) & 1 for name in sources]
    varied = gaps.any(axis=0)
    marks = np.column_stack([*keys, data.levels[:, varied]])
    whole = np.flatnonzero(~gaps.any(axis=1))
    parts = [(whole, data.levels[whole], data.counts[whole])]
    donors, which = np.unique(marks[whole], axis=0, return_inverse=True)
    weights = np.bincount(which.ravel(), data.counts[whole], len(donors))
    for row in np.flatnonzero(gaps.any(axis=1)):
        alike = ((donors == marks[row]) | (marks[row] < 0)).all(axis=1)
        if not alike.any():
            raise InputError(
                f"{counted(data.counts[row], 'case')} without {listed(targets, last='or')} fall in "
                "a class where no case has a value.",
                "Use wider classes.",
            )
        levels = np.tile(data.levels[row], (alike.sum(), 1))
        levels[:, varied] = donors[alike, len(keys) :]
        parts.append(
            (
                np.full(len(levels), row),
                levels,
                data.counts[row] * weights[alike] / weights[alike].sum(),
            )
        )
    rows, levels, cases = (np.concatenate(each) for each in zip(*parts, strict=True))
    return Allocation(rows, np.asarray(np.ravel_multi_index(levels.T, data.shape)), cases)


def with_unknown_level(data: Incomplete) -> tuple[Incomplete, Allocation]:
    other, axes = replace(data), dict(data.axes)
    for name in data.missing_cases:
        if any(v.column == name and v.form == "linear" for v in data.covariates):
            raise InputError(
                f"linear({name}) cannot have a level for unknown.", "Use cut(), or impute."
            )
        levels, codes = axes[name]
        text = levels.select(pl.all().cast(pl.String))
        named = np.flatnonzero(text.to_series().str.to_lowercase() == UNKNOWN)
        if not len(named):
            text = text.vstack(pl.DataFrame(dict.fromkeys(text.columns, UNKNOWN)))
        ordered = pl.DataFrame([c.cast(pl.Enum(c.unique(maintain_order=True))) for c in text])
        # An unknown value has the index -1, which now finds the last code.
        axes[name] = ordered, np.append(codes, named[0] if len(named) else levels.height)
    vars(other)["axes"] = axes
    return other, Allocation(np.arange(len(data.counts)), other.stratum(data.state), data.counts)
