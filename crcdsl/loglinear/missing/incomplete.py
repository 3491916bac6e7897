"""Cases whose covariates may be unknown, as rows of codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.table import CaptureTable, Cells, Floats, Indices
from crcdsl.formula.strata import axis_of, crossed
from crcdsl.formula.terms import Variable

State = Mapping[str, Indices]
"""For each column, each row's index among its values, or -1 where it is unknown."""


@dataclass(frozen=True)
class Allocation:
    """How cases spread over strata: `cases[i]` of row `rows[i]` lie in `strata[i]`."""

    rows: Indices
    strata: Indices
    cases: Floats

    def summed(self) -> "Allocation":
        width = int(self.strata.max()) + 1
        keys, which = np.unique(self.rows * width + self.strata, return_inverse=True)
        return Allocation(keys // width, keys % width, np.bincount(which, self.cases).astype(float))


@dataclass(frozen=True)
class Incomplete:
    sources: tuple[str, ...]
    covariates: tuple[Variable, ...]
    """Those that split the table. `values` may have further columns."""
    values: Mapping[str, pl.Series]
    state: State
    history: Indices
    counts: Floats
    draws: Floats | None
    """(draws, rows), where links are in doubt."""

    @classmethod
    def of(cls, cells: Cells, covariates: Sequence[Variable]) -> "Incomplete":
        """Equal rows are added up, and the order of the rest does not depend on the input's."""
        values = {column.name: column.drop_nulls().unique().sort() for column in cells.covariates}
        if empty := [name for name, known in values.items() if known.is_empty()]:
            raise InputError(f'"{empty[0]}" is missing for every case.', "Leave it out.")
        codes = [
            c.rank("dense").cast(pl.Int64).fill_null(0).to_numpy() - 1 for c in cells.covariates
        ]
        frame = pl.DataFrame(np.column_stack([cells.history, *codes]), orient="row")
        which = frame.to_struct().rank("dense").to_numpy().astype(np.intp) - 1
        rows = frame.to_numpy()[np.unique(which, return_index=True)[1]]
        return cls(
            cells.sources,
            tuple(covariates),
            values,
            dict(zip(values, rows.T[1:], strict=True)),
            rows[:, 0],
            np.bincount(which, cells.counts).astype(float),
            None if cells.draws is None else np.array([np.bincount(which, d) for d in cells.draws]),
        )

    @cached_property
    def axes(self) -> dict[str, tuple[pl.DataFrame, Indices]]:
        """For each column of the table, its levels, and the level of each of its values."""
        names = dict.fromkeys(variable.column for variable in self.covariates)
        return {name: axis_of(self.values[name], self.covariates) for name in names}

    @cached_property
    def strata(self) -> pl.DataFrame:
        return crossed([levels for levels, _ in self.axes.values()], len(self.sources))

    @property
    def shape(self) -> list[int]:
        return [levels.height for levels, _ in self.axes.values()]

    @cached_property
    def levels(self) -> Indices:
        """(rows, columns of the table), with -1 where unknown."""
        found = [np.append(codes, -1)[self.state[name]] for name, (_, codes) in self.axes.items()]
        return np.array(found, dtype=np.intp).reshape(len(found), len(self.history)).T

    @property
    def missing_cases(self) -> dict[str, int]:
        """By column, for those that have any."""
        found = {name: self.counts[index < 0].sum() for name, index in self.state.items()}
        return {name: round(cases) for name, cases in found.items() if cases}

    @property
    def complete_cases(self) -> CaptureTable:
        rows = np.flatnonzero((self.levels >= 0).all(axis=1))
        strata = np.asarray(np.ravel_multi_index(self.levels[rows].T, self.shape))
        return self.table(self.tabulated(Allocation(rows, strata, self.counts[rows])))

    def stratum(self, state: State) -> Indices:
        """For rows that are complete."""
        levels = [codes[state[name]] for name, (_, codes) in self.axes.items()]
        return np.asarray(np.ravel_multi_index(levels, self.shape))

    def tabulated(self, allocation: Allocation) -> Floats:
        width = 2 ** len(self.sources)
        cells = allocation.strata * width + self.history[allocation.rows]
        return (
            np.bincount(cells, allocation.cases, self.strata.height * width)
            .astype(float)
            .reshape(-1, width)
        )

    def table(self, counts: Floats) -> CaptureTable:
        return CaptureTable(self.sources, self.strata, counts)
