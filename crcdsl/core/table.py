"""The capture table: counts of cases by stratum and capture history."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, SupportsInt

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import listed, quoted

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

MAX_SOURCES = 12
_DRAWS, _MOST_DRAWN_CELLS = 400, 20_000_000


def check_sources(sources: Sequence[str]) -> None:
    """Refuse a list of source names that no capture table can have."""
    if not 2 <= len(sources) <= MAX_SOURCES:
        raise InputError(
            f"Capture-recapture takes 2 to {MAX_SOURCES} sources, not {len(sources)}"
            + (f" ({listed(quoted(sources), most=3)})." if sources else "."),
            "Name each list once." if len(sources) < 2 else "Merge the smallest lists.",
        )
    for source in sources:
        if sources.count(source) > 1:
            raise InputError(f'The source "{source}" is named twice.', "Name each list once.")


def histories(sources: int) -> Flags:
    """All capture histories, (2**sources, sources): history h is on source j if bit j is set."""
    return np.asarray((np.arange(2**sources)[:, None] >> np.arange(sources)) & 1, dtype=bool)


def clipped(counts: Floats, allowed: Flags | bool = True) -> Floats:
    """With none below 0 or where it is not allowed, and the same totals along the first axis."""
    kept = np.where((counts > 1e-9) & allowed, counts, 0)
    return np.asarray(
        kept * np.maximum(counts.sum(axis=0), 0) / np.maximum(kept.sum(axis=0), 1e-300)
    )


@dataclass(frozen=True)
class Cells:
    """Checked input: rows that each hold one or more cases of one history."""

    sources: tuple[str, ...]
    history: Indices
    counts: Floats
    covariates: pl.DataFrame
    draws: Floats | None = None
    """(draws, rows): where links are in doubt, the counts under each draw of them."""


@dataclass(frozen=True)
class Partition:
    """Groups of strata. As a sequence, it gives each group's flags, one at a time."""

    labels: Indices
    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, group: SupportsInt) -> Flags:
        return np.asarray(self.labels == int(group))

    def __iter__(self) -> Iterator[Flags]:
        return map(self.__getitem__, range(self.count))

    def sums(self, values: Floats | Flags) -> Floats:
        """From strata to groups, along the first axis."""
        total = np.zeros((self.count, *values.shape[1:]))
        np.add.at(total, self.labels, values)
        return total


@dataclass(frozen=True)
class CaptureTable:
    """A complete table. History 0, on no list, is unknown and holds a count of 0."""

    sources: tuple[str, ...]
    strata: pl.DataFrame
    """One row a stratum and one column a covariate. No column if the table is not split."""
    counts: Floats
    """(strata, 2**sources)."""
    corrected: bool = False
    """Whether models see the counts with Hook and Regal's correction."""
    deviations: Floats | None = None
    """(draws, strata, 2**sources): how the counts could differ, where they were corrected."""
    imputed: Floats | None = None
    """Likewise, since covariates were filled in. A fit's own variance holds this already."""
    covered: Flags | None = None
    """(strata, sources): where each list operates, unless all do everywhere."""
    dispersion: float | None = None
    """Where the counts are weighted, their mean weight. It divides a deviance."""

    @property
    def possible(self) -> Flags:
        """(strata, 2**sources): the cells that are no structural zeros."""
        if self.covered is None:
            return np.ones(self.counts.shape, bool)
        return np.asarray(~(~self.covered @ histories(len(self.sources)).T) & self.exists[:, None])

    @property
    def exists(self) -> Flags:
        """The strata in which some list operates."""
        return np.asarray(self.reached(-1))

    @property
    def lone(self) -> Flags:
        """Those in which only one does."""
        return (
            np.zeros(len(self.counts), bool) if self.covered is None else self.covered.sum(1) == 1
        )

    def reached(self, source_mask: int) -> Flags:
        """Those in which any of these sources does."""
        if self.covered is None:
            return np.ones(len(self.counts), bool)
        return np.asarray(self.covered @ (source_mask >> np.arange(len(self.sources)) & 1 > 0))

    def draws(self) -> Floats:
        """A copy of the deviations, or zeros, for a correction to add its own to."""
        if self.deviations is not None:
            return self.deviations.copy()
        count = max(20, min(_DRAWS, _MOST_DRAWN_CELLS // self.counts.size))
        return np.zeros((count, *self.counts.shape))

    def added_covariance(self, jacobian: Floats) -> Floats:
        """What uncertain links and imputation give to `jacobian @ observable cells`."""
        found = np.zeros((len(jacobian), len(jacobian)))
        for stack in (self.deviations, self.imputed):
            if stack is not None:
                found += np.cov(jacobian @ stack[:, :, 1:].reshape(len(stack), -1).T)
        return found

    @property
    def observed(self) -> int:
        return round(float(self.counts.sum()))

    @cached_property
    def occupied(self) -> Flags:
        """The strata that hold a case."""
        return np.asarray(self.counts.any(axis=1))

    def by_source(self) -> Floats:
        """Cases on each list, (strata, sources)."""
        return self.counts @ histories(len(self.sources))

    def only(self, strata: Flags) -> "CaptureTable":
        return replace(
            self,
            strata=self.strata.filter(strata),
            counts=self.counts[strata],
            deviations=None if self.deviations is None else self.deviations[:, strata],
            imputed=None,
            covered=None if self.covered is None else self.covered[strata],
        )

    def pair(self, first: int, second: int) -> "CaptureTable":
        """The table of two sources, without the cases that neither holds."""
        cells = self._cells_of(first, second) & (np.arange(4) > 0)
        return replace(
            self,
            sources=(self.sources[first], self.sources[second]),
            counts=self.counts @ cells,
            deviations=None if self.deviations is None else self.deviations @ cells,
            covered=None if self.covered is None else self.covered[:, [first, second]],
        )

    def two_by_two(self, first: int, second: int, among: Flags) -> Floats:
        """The cases of some histories by two sources, (strata, 4): neither, first, second, both."""
        return np.asarray(self.counts @ (self._cells_of(first, second) & among[:, None]))

    def _cells_of(self, first: int, second: int) -> Flags:
        present = histories(len(self.sources))
        return np.asarray((present[:, first] + 2 * present[:, second])[:, None] == np.arange(4))

    def groups(self, by: Sequence[str]) -> tuple[pl.DataFrame, Partition]:
        """The level combinations of some covariates, and the strata that make up each."""
        if not by:
            return pl.DataFrame(), Partition(np.zeros(len(self.counts), dtype=np.intp), 1)
        keys = pl.DataFrame([self.strata[name] for name in by])
        labels = keys.to_struct().rank("dense").to_numpy().astype(np.intp) - 1
        first = np.unique(labels, return_index=True)[1]
        return keys[first], Partition(labels, len(first))

    def name_stratum(self, index: SupportsInt) -> str:
        return name_levels(self.strata, index)

    def where(self, strata: Flags) -> str:
        """` where (year = 2003) and (year = 2004)`, or nothing if the table is not split."""
        names = (f"({self.name_stratum(stratum)})" for stratum in np.flatnonzero(strata))
        return f" where {listed(names, most=4)}" if self.strata.width else ""

    def name_history(self, history: int) -> str:
        on = [source for bit, source in enumerate(self.sources) if history >> bit & 1]
        return listed(on, most=MAX_SOURCES) + (" only" if len(on) < len(self.sources) else "")


class Adjustment(Protocol):
    """A correction of the counts. As text, it says what an estimate then allows for."""

    def corrected(self, counts: Floats) -> Floats: ...

    def correct(self, table: CaptureTable) -> CaptureTable:
        """With the correction's uncertainty among its deviations."""


def name_levels(levels: pl.DataFrame, row: SupportsInt) -> str:
    """`place = abroad, year = 2003`."""
    return ", ".join(f"{column.name} = {column[int(row)]}" for column in levels)
