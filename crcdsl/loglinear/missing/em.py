"""Maximum likelihood for covariates missing at random (Zwane and van der Heijden 2007)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.special import xlogy

from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.loglinear.missing.incomplete import Allocation, Incomplete

_MAX_ITERATIONS = 150
_NEGLIGIBLE_COUNT = 1e-5


@dataclass(frozen=True)
class Groups:
    """Cases by what is known of them. A table's counts are its known cells, then its groups."""

    data: Incomplete

    @cached_property
    def _rows(self) -> tuple[Indices, csr_array]:
        """Each row's place among the counts, and each group's cells, (groups, cells)."""
        data, width = self.data, 2 ** len(self.data.sources) - 1
        gaps, cells = (data.levels < 0).any(axis=1), data.strata.height * width
        kinds, which = np.unique(
            np.column_stack([data.history, data.levels])[gaps], axis=0, return_inverse=True
        )
        rows, columns = [], []
        for mask in np.unique(kinds[:, 1:] < 0, axis=0):
            own = np.flatnonzero(((kinds[:, 1:] < 0) == mask).all(axis=1))
            free = np.ravel_multi_index(
                np.indices(np.where(mask, data.shape, 1).tolist()), data.shape
            )
            first = np.ravel_multi_index(np.maximum(kinds[own, 1:], 0).T, data.shape)
            rows.append(own.repeat(free.size))
            columns.append(np.add.outer(first * width + kinds[own, 0] - 1, free * width).ravel())
        entries = np.concatenate(rows), np.concatenate(columns)
        places = (
            np.ravel_multi_index(np.maximum(data.levels, 0).T, data.shape) * width
            + data.history
            - 1
        )
        places[gaps] = cells + which.ravel()
        return places, csr_array((np.ones(len(entries[0])), entries), (len(kinds), cells))

    @property
    def members(self) -> csr_array:
        return self._rows[1]

    def counts(self, rows: Floats) -> Floats:
        """From (tables, rows of the data)."""
        return np.array(
            [np.bincount(self._rows[0], each, sum(self.members.shape)) for each in rows]
        )

    def completed(self, counts: Floats, means: Floats) -> Floats:
        """The E step: each group's cases go to its cells in proportion to their means."""
        known, grouped = np.hsplit(counts, [self.members.shape[1]])
        return np.asarray(
            known + means * (grouped / np.maximum(means @ self.members.T, 1e-300) @ self.members)
        )

    def likelihood(self, counts: Floats, means: Floats) -> Floats:
        seen = np.hstack([means, means @ self.members.T])
        return np.asarray(xlogy(counts, np.maximum(seen, 1e-300)).sum(axis=1) - means.sum(axis=1))

    def shares(self, means: Floats) -> csr_array:
        """(groups, cells): how each group's cases spread."""
        found = csr_array(self.members * means / np.maximum(self.members @ means, 1e-300)[:, None])
        found.eliminate_zeros()
        return found

    def allocation(self, means: Floats) -> Allocation:
        cells, places = self.members.shape[1], self._rows[0]
        gaps, width = np.flatnonzero(places >= cells), cells // self.data.strata.height
        shares = self.shares(means)[places[gaps] - cells].tocoo()
        rows, columns = shares.coords
        whole = np.flatnonzero(places < cells)
        rows_ = np.concatenate([whole, gaps[rows]])
        strata = np.concatenate([places[whole], columns]) // width
        return Allocation(
            rows_,
            strata,
            self.data.counts[rows_] * np.append(np.ones(len(whole)), shares.data),
        )

    def maximise(
        self, counts: Floats, fit: Callable[[Indices, Floats], Floats]
    ) -> tuple[Floats, Flags]:
        """The completed tables, and which converged. `fit` gives the means of some of the tables.

        Every two steps are extrapolated, as in Varadhan and Roland's SQUAREM.
        """
        start = np.ones((len(counts), self.members.shape[1]))
        tables, converged = self.completed(counts, start), np.zeros(len(counts), dtype=bool)
        rows = np.arange(len(counts))

        def step(current: Floats) -> tuple[Floats, Floats]:
            means = fit(rows, current)
            return self.completed(counts[rows], means), self.likelihood(counts[rows], means)

        for _ in range(_MAX_ITERATIONS):
            first = step(tables[rows])[0]
            second, reached = step(first)
            change, second_difference = first - tables[rows], second - 2 * first + tables[rows]
            length = np.sqrt(
                (change**2).sum(axis=1) / np.maximum((second_difference**2).sum(axis=1), 1e-300)
            )
            length = np.clip(length, 1, 1000)[:, None]
            extrapolated = np.maximum(
                tables[rows] + 2 * length * change + length**2 * second_difference, second / 20
            )
            third, gained = step(extrapolated)
            better = np.where((gained >= reached - 1e-9)[:, None], third, second)
            moved = np.abs(better - tables[rows]) / (1 + better)
            tables[rows], converged[rows] = better, moved.max(axis=1) < 1e-6
            if not len(rows := rows[~converged[rows]]):
                break
        return np.where(tables < _NEGLIGIBLE_COUNT, 0, tables), converged
