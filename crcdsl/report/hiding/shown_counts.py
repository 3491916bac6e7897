"""The capture table as a shared report shows it. Its figures are computed from nothing else."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from crcdsl.core.table import Cells, Indices, histories
from crcdsl.estimators.base import Captures
from crcdsl.formula.strata import levels_by_row, levels_of
from crcdsl.formula.terms import Variable
from crcdsl.ingest.raw import RawTable, distinct_names
from crcdsl.ingest.read_options import EVERY_CASE, ReadOptions
from crcdsl.report.hiding.suppression import Ranges, suppress_cells, suppress_parts


@dataclass(frozen=True)
class ShownCounts:
    """Rows of a capture table, each with its count or the range of a hidden one."""

    sources: Sequence[str]
    history: Indices
    ranges: Ranges
    totals: Mapping[str, int]
    """The cases on each source and on all together, where they are shown."""
    levels: pl.DataFrame
    """Each row's stratum, as it is published. No column if the table is not split."""
    values: pl.DataFrame
    """The same for a formula, in which a band of `cut` is some value within it."""
    history_totals: Mapping[int, float] = field(default_factory=dict)
    """In a split table, the cells of the overlap that are shown."""

    @classmethod
    def overall(cls, cells: Cells, below: int) -> "ShownCounts":
        counts = np.bincount(cells.history, cells.counts).round().astype(float)
        history = np.flatnonzero(counts)
        sums = np.vstack([histories(len(cells.sources))[history].T, np.ones(len(history))])
        ranges, shown = suppress_cells(counts[history], sums, below)
        named = zip([*cells.sources, EVERY_CASE], sums @ counts[history], shown, strict=True)
        totals = {name: round(total) for name, total, is_shown in named if is_shown}
        return cls(cells.sources, history, ranges, totals, pl.DataFrame(), pl.DataFrame())

    def split(self, cells: Cells, covariates: Sequence[Variable], below: int) -> "ShownCounts":
        """By stratum. The cases of each capture history are suppressed as parts of its count."""
        levels = levels_by_row(cells, covariates)
        stratum = levels.to_struct().rank("dense").to_numpy() - 1
        counts = np.zeros((stratum.max() + 1, len(self.history)))
        np.add.at(counts, (stratum, np.searchsorted(self.history, cells.history)), cells.counts)
        columns = zip(counts.T.round(), self.ranges.low, self.ranges.high, strict=True)
        parts = [suppress_parts(*column, below) for column in columns]
        low, high = np.array([(part.low, part.high) for part in parts]).transpose(1, 2, 0)
        strata, history = np.nonzero(high)
        rows = np.unique(stratum, return_index=True)[1][strata]
        values = [_least_of_level(column, covariates)[rows] for column in cells.covariates]
        shown = ~self.ranges.hidden
        return replace(
            self,
            history=self.history[history],
            ranges=Ranges(low[strata, history], high[strata, history]),
            totals={},
            levels=levels[rows],
            values=pl.DataFrame(values),
            history_totals=dict(zip(self.history[shown], self.ranges.low[shown], strict=True)),
        )

    @property
    def hides_any(self) -> bool:
        return bool(self.ranges.hidden.any())

    @property
    def width(self) -> float:
        """How many cases its ranges leave open in all."""
        return float((self.ranges.high - self.ranges.low).sum())

    def written(self) -> list[str]:
        """As crcdsl reads hidden counts. A spreadsheet would make a date of 1-4."""
        return [
            f"{low:.0f}" + ("" if low == high else "+" if high == np.inf else f" to {high:.0f}")
            for low, high in zip(self.ranges.low, self.ranges.high, strict=True)
        ]

    def table(self) -> pl.DataFrame:
        """A 0/1 column for each source, the covariates, and the `cases` as text."""
        return self._frame(self.levels)

    def captures(self) -> Captures:
        frame = self._frame(self.values)
        options = ReadOptions(totals=dict(self.totals) or None)
        raw = RawTable(frame, "the table of counts shown", options, distinct=True)
        captures = Captures.of(raw, self.sources, frame.columns[-1])
        return replace(captures, history_totals=self.history_totals)

    def _frame(self, strata: pl.DataFrame) -> pl.DataFrame:
        on = [pl.Series(name, self.history >> bit & 1) for bit, name in enumerate(self.sources)]
        count = distinct_names([*self.sources, *strata.columns, "cases"])[0][-1]
        return pl.DataFrame([*on, *strata, pl.Series(count, self.written())])


def _least_of_level(values: pl.Series, covariates: Sequence[Variable]) -> pl.Series:
    """One value for each level, so that no formula can tell those within a band apart."""
    own = {v.key: levels_of(values, v) for v in covariates if v.column == values.name}
    frame = pl.DataFrame({"value": values, "level": pl.DataFrame(own).to_struct()})
    least = pl.when(pl.col("value").is_not_null()).then(pl.col("value").min().over("level"))
    return frame.select(least).to_series().alias(values.name)
