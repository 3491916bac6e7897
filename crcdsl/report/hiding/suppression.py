"""Cell suppression: which counts are small, and which others must be hidden with them.

A hidden count is published as the range that a reader could work out for it. Further cells are
hidden, from the smallest up, until the totals leave every small count a wide enough range.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from crcdsl.core.table import Flags, Floats, Indices

_VALUES_LEFT_OPEN = 4
_LEAST_THRESHOLD = 3
"""A range of 1 to 1 would hide nothing."""


@dataclass(frozen=True)
class Ranges:
    """What is published of some counts. The two ends are equal where a count is shown."""

    low: Floats
    high: Floats

    @property
    def hidden(self) -> Flags:
        return np.asarray(self.low < self.high)


def is_small(counts: Floats, below: int) -> Flags:
    return np.asarray((counts > 0) & (counts < below))


def nulled(frame: pl.DataFrame, rows: Flags, columns: Sequence[str]) -> pl.DataFrame:
    return frame.with_columns(frame[c].set(pl.Series(rows), None) for c in columns if c in frame)


def hidden_parts(counts: Floats, below: int) -> Flags:
    """Rows of parts whose columns add up to known totals."""
    small = is_small(counts, below)
    hidden = np.asarray(small.any(axis=1))
    while hidden.any() and not hidden.all():
        alone = (counts[hidden] > 0).sum(axis=0) < 2
        if not (small.any(axis=0) & (alone | (counts[hidden].sum(axis=0) < below))).any():
            break
        hidden[np.where(hidden, np.inf, counts.sum(axis=1)).argmin()] = True
    return hidden


def suppress_cells(counts: Floats, sums: Floats, below: int) -> tuple[Ranges, Flags]:
    """The cells of a table with several totals, and which of those totals may be shown.

    `sums` is (totals, cells), with the grand total last. Totals go only once all cells have.
    """
    below = max(below, _LEAST_THRESHOLD)
    small, totals = is_small(counts, below), sums @ counts
    shown = ~is_small(totals, below)
    while True:
        for known in _wider_and_wider(counts, small, 1, below):
            # A cell that is in no total gives nothing away.
            free = small | sums[shown].any(axis=0)
            known = Ranges(np.where(free, known.low, counts), np.where(free, known.high, counts))
            ends = _ends(known, sums[shown], totals[shown], np.flatnonzero(small))
            if all(_is_open(low, high, below) for low, high in ends):
                low, high, cells = counts.copy(), counts.copy(), np.flatnonzero(known.hidden)
                ends = _ends(known, sums[shown], totals[shown], cells)
                low[cells], high[cells] = np.reshape([*ends], (-1, 2)).T
                return Ranges(low, high), shown
        shown[-1 if shown[-1] else np.where(shown, totals, np.inf).argmin()] = False


def suppress_parts(counts: Floats, least: float, most: float, below: int) -> Ranges:
    """Counts whose sum is published as lying from `least` to `most`. They must not narrow it."""
    below = max(below, _LEAST_THRESHOLD)
    # Where the small counts cannot be protected apart from the zeros, those are hidden with them.
    for floor in (1, 0):
        small = (counts >= floor) & (counts < below)
        for known in _wider_and_wider(counts, small, floor, below):
            high = np.minimum(known.high, most)
            if known.low.sum() > least or high.sum() < most:
                continue
            others = high.sum() - high if np.isfinite(high).all() else np.inf
            ranges = Ranges(
                np.maximum(known.low, least - others),
                np.minimum(high, most - (known.low.sum() - known.low)),
            )
            if _is_open(ranges.low[small], ranges.high[small], below):
                return ranges
    return Ranges(np.zeros(len(counts)), np.full(len(counts), most))


def _wider_and_wider(counts: Floats, small: Flags, floor: int, below: int) -> Iterator[Ranges]:
    """What a reader knows without any total, as one more large count is hidden each time.

    The smallest go first, so a hidden one is known to be less than any that is shown.
    """
    large = counts >= below
    for least_shown in [*np.unique(counts[large]), np.inf]:
        hidden = large & (counts < least_shown)
        yield Ranges(
            np.select([small, hidden], [floor, below], counts),
            np.select([small, hidden], [below - 1, least_shown - 1], counts),
        )


def _is_open(low: float | Floats, high: float | Floats, below: int) -> bool:
    return bool(np.all(high - low + 1 >= min(below - 1, _VALUES_LEFT_OPEN)))


def _ends(
    known: Ranges, sums: Floats, totals: Floats, cells: Indices
) -> Iterator[tuple[float, float]]:
    """The least and the most of some cells, over all whole tables that have the totals."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    def end(cell: int, sign: int) -> float:
        found = milp(
            sign * (np.arange(len(known.low)) == cell),
            integrality=1,
            bounds=Bounds(known.low, known.high),
            constraints=[LinearConstraint(sums, totals, totals)] * bool(len(sums)),
        )
        return float(round(sign * found.fun)) if found.success else np.inf

    return ((end(cell, 1), end(cell, -1)) for cell in cells)
