"""The share of the cases seen that each list missed."""

import numpy as np
import polars as pl

from crcdsl.core.table import CaptureTable, Floats, Partition, histories
from crcdsl.inference.intervals import normal_quantile
from crcdsl.inference.tidy import labelled


def under_reporting(
    table: CaptureTable, levels: pl.DataFrame, groups: Partition, level: float
) -> pl.DataFrame:
    """Wilson's interval, on as many cases as would give the share its whole variance."""
    on, covered = histories(len(table.sources)), True if table.covered is None else table.covered

    def parts(counts: Floats) -> tuple[Floats, Floats]:
        """From (strata, ..., histories) to the held and the missed, (groups, ..., sources)."""
        missed = (counts @ ~on).swapaxes(0, -2) * covered
        return groups.sums(counts @ on), groups.sums(missed.swapaxes(0, -2))

    held, missed = parts(table.counts)
    seen = np.where(held + missed > 0, held + missed, np.nan)
    share, added = missed / seen, np.zeros_like(seen)
    for stack in (each for each in (table.deviations, table.imputed) if each is not None):
        more_held, more_missed = parts(stack.swapaxes(0, 1))
        moves = more_missed - share[:, None] * (more_held + more_missed)
        added += moves.var(axis=1) / seen**2
    size = 1 / (1 / seen + added / np.maximum(share * (1 - share), 1e-12))
    size = np.minimum(size, seen / (table.dispersion or 1))
    pseudo = normal_quantile(level) ** 2 / size
    centre = (share + pseudo / 2) / (1 + pseudo)
    reach = np.sqrt(pseudo * share * (1 - share) + pseudo**2 / 4) / (1 + pseudo)
    figures = {
        "source": np.tile(table.sources, len(groups)),
        "observed": held.round().astype(np.int64).ravel(),
        "missed": missed.round().astype(np.int64).ravel(),
        "share": share.ravel(),
        "lower": np.maximum(centre - reach, 0).ravel(),
        "upper": np.minimum(centre + reach, 1).ravel(),
    }
    rows = levels[np.repeat(np.arange(len(groups)), len(table.sources))] if levels.width else levels
    return labelled(rows, pl.DataFrame(figures).fill_nan(None))
