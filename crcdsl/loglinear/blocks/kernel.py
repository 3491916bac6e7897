"""What `Kernel` does, on a block design: many fits at a cost in proportion to the levels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from crcdsl.core.progress import tracked
from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.loglinear.blocks.design import BlockDesign
from crcdsl.loglinear.blocks.newton import Inverse, SumVariances, fitted_logs
from crcdsl.loglinear.blocks.support import block_support
from crcdsl.loglinear.kernel import RIDGE, Fits, deviances, newton_together

_CELLS_AT_ONCE = 50_000
_CELLS_REMEMBERED = 50_000_000


@dataclass(frozen=True)
class _Model:
    """One model, for `newton_together`.

    Its cells are the observable ones, block by block. Its coefficients are each block's shared and
    local ones in turn, so the shared ones repeat.
    """

    design: BlockDesign
    supports: dict[bytes, tuple[Flags, int, Floats]] = field(default_factory=dict)

    def __getitem__(self, fits: Flags | Indices) -> "_Model":
        return self

    @cached_property
    def _rows(self) -> Floats:
        return self.design.columns[self.design.seen]

    def times(self, coefficients: Floats) -> Floats:
        by_block = coefficients.reshape(-1, self._rows.shape[1])
        return (by_block @ self._rows.T).reshape(len(coefficients), -1)

    def step(self, means: Floats, residuals: Floats) -> Floats:
        """Each block's own coefficients are eliminated in turn. Blocks run along the last axis."""
        rows, shared = self._rows, self.design.shared.shape[1]
        width, shape = rows.shape[1], (len(means), len(self.design.strata))
        system = np.empty((width, width + 1, shape[0] * shape[1]))
        system[:, :width] = (rows.T[:, None] * rows.T) @ means.reshape(-1, len(rows)).T
        system[:, width] = rows.T @ residuals.reshape(-1, len(rows)).T
        ridge = RIDGE * np.einsum("iin->in", system[:, :width])
        for own in reversed(range(shared, width)):
            system[own, own] += np.where(ridge[own] > 0, ridge[own], 1)
            system[own] /= system[own, own]
            system[:own] -= system[:own, own, None] * system[own]
        summed = system[:shared].reshape(shared, width + 1, *shape).sum(axis=3).transpose(2, 0, 1)
        ridge = ridge[:shared].reshape(shared, *shape).sum(axis=2).T
        matrix = summed[..., :shared] + np.where(ridge > 0, ridge, 1)[..., None] * np.eye(shared)
        found = np.zeros((width, system.shape[2]))
        found[:shared] = np.linalg.solve(matrix, summed[..., width:])[..., 0].T.repeat(shape[1], 1)
        for own in range(shared, width):
            found[own] = system[own, width] - (system[own, :own] * found[:own]).sum(axis=0)
        return found.T.reshape(len(means), -1)

    def support(self, positive: Flags) -> tuple[Flags, int, Floats]:
        """The cells that stay positive, the rank, and the limits of the log of the unobserved.

        The steps of the EM algorithm ask again and again about one pattern of empty cells.
        """
        if (key := np.packbits(positive).tobytes()) not in self.supports:
            if len(self.supports) * len(positive) > _CELLS_REMEMBERED:
                self.supports.clear()
            found = block_support(self.design, self.design.by_block(positive))
            self.supports[key] = found.cells, found.rank, found.log_limits()
        return self.supports[key]


class BlockKernel:
    """A model is a subset of the treatment-coded columns, with all levels of a term or none."""

    def __init__(self, design: BlockDesign) -> None:
        self.design, self.work = design, 0.0
        self._models: dict[bytes, _Model] = {}
        self._order = np.arange(design.cells).reshape(design.strata.size, -1)[design.strata].ravel()
        """The observable cells, block by block."""

    def fit(self, models: Flags, counts: Floats, start: Floats | None = None) -> Fits:
        fits = Fits.empty(models, counts, self.design.strata.size)
        self.work += 1e3 * counts.size
        for rows in tracked(list(self._chunks(models)), "Fitting"):
            columns = models[rows[0]]
            model, own = self._model(columns), counts[rows]
            cells, rank, limits = map(np.array, zip(*map(model.support, own > 0), strict=True))
            near = None if start is None else np.clip(start[rows][:, columns], -20, 40)
            found = self._maximum(model, own, cells, near)
            fits.coefficients[np.ix_(rows, columns)] = model.design.treatment_coded(found)
            logs = model.design.by_stratum(found @ model.design.columns.T)
            seen = np.where(cells, logs[..., 1:].reshape(cells.shape), -np.inf)
            fits.cells[rows], fits.rank[rows] = cells, rank
            fits.deviance[rows] = np.where(cells.sum(axis=1) > rank, deviances(own, seen), 0)
            fits.unobserved[rows] = np.exp(np.where(limits == 0, logs[..., 0], limits))
        return fits

    def means(self, coefficients: Floats, cells: Flags) -> Floats:
        logs = self.design.by_stratum(self.design.of_blocks(coefficients) @ self.design.columns.T)
        return np.exp(np.where(cells, logs[..., 1:].reshape(cells.shape), -np.inf))

    def residual_df(self, models: Flags) -> Indices:
        distinct = {model.tobytes(): model for model in models}
        possible = self.design.by_stratum(self.design.possible)[:, 1:].ravel()
        ranks = {key: self._model(each).support(possible)[1] for key, each in distinct.items()}
        return np.array([possible.sum() - ranks[model.tobytes()] for model in models])

    def delta_variances(
        self, models: Flags, means: Floats, unobserved: Floats
    ) -> Callable[[Flags], Floats]:
        """From some strata to each fit's variance of their expected unobserved count."""
        inverses = map(self._inverse, models, means)
        return SumVariances(self.design, list(map(Inverse.unseen_roots, inverses, unobserved)))

    def coefficient_variances(self, models: Flags, means: Floats) -> Floats:
        found = np.zeros(models.shape)
        for row, model in enumerate(models):
            inverse = self._inverse(model, means[row])
            design = inverse.design
            reach = design.by_block(means[row]) @ np.abs(design.columns)
            reach[:, : design.shared.shape[1]] = reach[:, : design.shared.shape[1]].sum(axis=0)
            is_open = (reach[design.level, design.column] == 0) | (reach[0, design.column] == 0)
            found[row, model] = np.where(is_open, np.inf, inverse.coefficient_variances())
        return found

    def explained(self, models: Flags, means: Floats, values: Floats) -> Floats:
        """The sum of squares of `values`, weighted by `means`, that each model accounts for."""
        weighted = map(self.design.by_block, means * values)
        inverses = map(self._inverse, models, means)
        return np.array(
            [np.vdot(v, each.projected(v)) for each, v in zip(inverses, weighted, strict=True)]
        )

    def _maximum(self, model: _Model, counts: Floats, cells: Flags, start: Floats | None) -> Floats:
        """The coefficients of each block, (fits, blocks, width)."""
        design, held = model.design, cells[:, self._order]
        near = None if start is None else design.of_blocks(start).reshape(len(start), -1)
        left = held.copy()
        found, settled = newton_together(model, counts[:, self._order], left, near)
        found = found.reshape(len(counts), len(design.strata), -1)
        for row in np.flatnonzero(~settled | (left != held).any(axis=1)):
            table, inside = design.by_block(counts[row]), design.by_block(cells[row])
            found[row] = fitted_logs(design, table, inside) @ np.linalg.pinv(design.columns).T
        return found

    def _chunks(self, models: Flags) -> Iterator[Indices]:
        """Fits of one model, few enough to stay in the processor's cache."""
        terms = models[:, self.design.level <= 1]
        which = np.unique(terms, axis=0, return_inverse=True)[1].ravel()
        for model in range(which.max(initial=-1) + 1):
            rows = np.flatnonzero(which == model)
            parts = min(len(rows), 1 + len(rows) * self.design.cells // _CELLS_AT_ONCE)
            yield from np.array_split(rows, parts)

    def _model(self, columns: Flags) -> _Model:
        whole = self.design
        if (key := columns[whole.level <= 1].tobytes()) not in self._models:
            local = np.unique(whole.column[columns & (whole.level > 0)])
            shared = np.setdiff1d(whole.column[columns], local)
            place = np.zeros(whole.columns.shape[1], dtype=np.intp)
            place[[*shared, *local]] = np.arange(len(shared) + len(local))
            kept = np.flatnonzero(columns)
            design = replace(
                whole,
                shared=whole.columns[:, shared],
                local=whole.columns[:, local],
                names=tuple(whole.names[index] for index in kept),
                terms=tuple(whole.terms[index] for index in kept),
                units=whole.units[kept],
                level=whole.level[kept],
                column=place[whole.column[kept]],
            )
            self._models[key] = _Model(design)
        return self._models[key]

    def _inverse(self, columns: Flags, means: Floats) -> Inverse:
        return Inverse.of(self._model(columns).design, self.design.by_block(means))
