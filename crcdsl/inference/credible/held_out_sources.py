"""Takes each source's cases as a population of known size, and estimates it from the others.

This is the check of internal consistency of Binette and Steorts (2022).
"""

import numpy as np
import polars as pl

from crcdsl.core.table import CaptureTable, Floats, histories
from crcdsl.inference.credible.pooled_posterior import PooledPosterior
from crcdsl.loglinear.shrinkage.prior import Prior

_LEAST_SOURCES = 4
_SCHEMA = pl.Schema(
    {
        "source": pl.String(),
        **dict.fromkeys(["known", "observed"], pl.Int64()),
        **dict.fromkeys(["estimate", "lower", "upper"], pl.Float64()),
        "recovered": pl.Boolean(),
    }
)


def has_overlap(counts: Floats) -> bool:
    """Whether half a case or more is on two lists, in counts (..., 2**sources)."""
    return bool(counts[..., np.bitwise_count(np.arange(counts.shape[-1])) > 1].sum() >= 0.5)


def hide_each_source(table: CaptureTable, level: float) -> pl.DataFrame | None:
    """With the strata added up and the default prior. None if there are too few sources."""
    if len(table.sources) < _LEAST_SOURCES:
        return None
    rows = []
    for source, on in zip(table.sources, histories(len(table.sources)).T, strict=True):
        cases = table.counts[table.possible[:, -1]].sum(axis=0)[on]
        known, seen = round(cases.sum()), _on_other_lists(cases)
        figures: tuple[float | None, ...] = (None,) * 4
        if has_overlap(seen):
            names = table.sources[: len(seen).bit_length() - 1]
            own = PooledPosterior.of(CaptureTable(names, pl.DataFrame(), seen[None]), Prior())
            size = own.distribution(own.every)
            lower, upper = size.bounds(level)
            figures = (size.quantile(0.5), lower, upper, round(lower) <= known <= round(upper))
        rows.append((source, known, round(seen.sum()), *figures))
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")


def _on_other_lists(cases: Floats) -> Floats:
    """Without the cases on no other list, and without the lists that hold none of the rest."""
    present = histories(len(cases).bit_length() - 1)
    seen = cases[~present[:, cases @ present == 0].any(axis=1)]
    seen[0] = 0
    return seen
