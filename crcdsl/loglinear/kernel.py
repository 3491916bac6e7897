"""Fits many models to many tables at once, for searches and resampling.

Newton's method proves where the maximum lies, so no linear program is needed as a rule. A step that
lowers no cell by as much as its fitted count gives a positive table with the observed margins,
which shows that those cells stay positive. A step that lowers some empty cells and moves no other
shows that they vanish. A fit that yields neither proof goes to the linear program.

statsmodels fits one model at a time. docs/speed.md has what fitting them together gains.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol, Self

import numpy as np

from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.loglinear.existence import LOG_LIMITS, Support, find_support
from crcdsl.loglinear.linear import cleaned
from crcdsl.loglinear.newton import first_guess, maximise

_MOST_ENTRIES = 16_000_000


class Columns:
    def __init__(self, design: Floats) -> None:
        self.design, self.transposed = design, np.ascontiguousarray(design.T)

    @cached_property
    def products(self) -> tuple[Floats, Indices] | None:
        """The distinct products of two columns, and which of them each pair has. None if too many.

        Indicators have few, since AB times AC is ABC, and so is A times BC.
        """
        cells, width = self.design.shape
        # Equal products have equal sums under random weights, and no others do.
        weights = np.random.default_rng(0).integers(1, 2**30, (2, 1, cells))
        real, imaginary = (self.transposed * weights) @ self.design
        _, first, which = np.unique(real + 1j * imaginary, return_index=True, return_inverse=True)
        if len(first) * cells > _MOST_ENTRIES:
            return None
        one, other = np.divmod(first, width)
        return self.design[:, one] * self.design[:, other], which.reshape(width, width)

    def by_products(self, width: int) -> bool:
        """Whether they are the quicker way to the information of models of this width."""
        return self.products is not None and self.products[0].shape[1] <= 2 * width**2

    def subsets(self, columns: Indices) -> "Subsets":
        """`columns` is (models, width)."""
        if len(columns) == 1 or not self.products or not self.by_products(columns.shape[1]):
            return Subsets(self, columns, None)
        return Subsets(self, columns, self.products[1][columns[:, :, None], columns[:, None, :]])


@dataclass(frozen=True)
class Subsets:
    whole: Columns
    columns: Indices
    pairs: Indices | None
    """(models, width, width): their places among the products, where that is quicker."""

    def __getitem__(self, models: Flags | Indices) -> "Subsets":
        pairs = None if self.pairs is None else self.pairs[models]
        return replace(self, columns=self.columns[models], pairs=pairs)

    @cached_property
    def _rows(self) -> Indices:
        return np.arange(len(self.columns))[:, None]

    def times(self, coefficients: Floats) -> Floats:
        """From (models, width) to (models, cells)."""
        spread = np.zeros((len(self.columns), len(self.whole.transposed)))
        spread[self._rows, self.columns] = coefficients
        return spread @ self.whole.transposed

    def margins(self, values: Floats) -> Floats:
        """From (models, cells) to (models, width)."""
        return (values @ self.whole.design)[self._rows, self.columns]

    def information(self, means: Floats) -> Floats:
        if self.pairs is None or self.whole.products is None:
            design = self.whole.transposed[self.columns]
            return np.asarray((design * means[:, None, :]) @ design.mT)
        sums = means @ self.whole.products[0]
        return np.asarray(sums.take(self.pairs + (self._rows * sums.shape[1])[:, :, None]))

    def step(self, means: Floats, residuals: Floats) -> Floats:
        score = self.margins(residuals)[..., None]
        return np.asarray(np.linalg.solve(_information(self, means), score)[..., 0])


_MAX_ITERATIONS = 60
_STEP_TOLERANCE = 1e-4
"""A move in a cell's log mean below which it has settled. The last step squares the error."""
_DIVERGING_STEP = -0.05
RIDGE = 1e-11
_NEGLIGIBLE_SHARE = 1e-9
"""The share of all cases below which the ridge may have hidden a cell's fall."""
_CHUNK_ENTRIES = 200_000
_FEW_CELLS, _SMALL_CHUNK_ENTRIES = 64, 50_000
"""With so few cells, such chunks keep each multiplication too small to start threads of its own."""
_LEAST_BY_PRODUCTS = 48
"""Fits that share one pass over the products of the columns."""
_WORK_FOR_THREADS = 2e7


@dataclass(frozen=True)
class Fits:
    """One row a fit."""

    coefficients: Floats
    """(fits, columns), with 0 for the columns that a model lacks."""
    cells: Flags
    """(fits, cells): those with a positive fitted count."""
    rank: Indices
    """The coefficients that those cells determine."""
    deviance: Floats
    unobserved: Floats
    """(fits, strata). Infinite where the fit drives it there, and NaN if not identified."""

    @classmethod
    def empty(cls, models: Flags, counts: Floats, strata: int) -> Self:
        size, cells = len(models), np.zeros(counts.shape, dtype=bool)
        rank = np.zeros(size, dtype=np.intp)
        return cls(np.zeros(models.shape), cells, rank, np.zeros(size), np.zeros((size, strata)))


class Kernel:
    """A model is a subset of the columns of one design."""

    def __init__(self, seen: Floats, unseen: Floats, possible: Flags | None = None) -> None:
        """`possible` marks the cells that are no structural zeros, if some are."""
        self.seen, self.unseen, self._possible = seen, unseen, possible
        self.work = 0.0
        """A running measure of the arithmetic done."""
        self._columns = Columns(seen)
        self.independent = np.linalg.matrix_rank(seen) == seen.shape[1]
        self._reaches_unseen = np.asarray(unseen.any(axis=0))
        self._indicator = np.asarray((seen >= 0).all(axis=0))

    def fit(self, models: Flags, counts: Floats, start: Floats | None = None) -> Fits:
        """Fit model i, a row of (fits, columns), to table i, a row of (fits, cells).

        `start` holds the coefficients of nearby fits.
        """
        fits = Fits.empty(models, counts, len(self.unseen))
        work = float(((models.sum(axis=1) + 8) ** 2).sum()) * (counts.shape[1] + 8)
        self.work += work

        def fit_chunk(chunk: tuple[Indices, Indices]) -> None:
            rows, columns = chunk
            near = None if start is None else np.clip(start[rows[:, None], columns], -20, 40)
            self._fit_chunk(fits, rows, columns, counts[rows], near)

        # On many cells, the products of columns make multiplications with threads of their own.
        if work < _WORK_FOR_THREADS or (
            len(self.seen) > _FEW_CELLS and self._columns.by_products(int(models.sum(axis=1).max()))
        ):
            for chunk in self._chunks(models):
                fit_chunk(chunk)
            return fits
        # NumPy lets go of the interpreter, and each chunk writes rows of its own.
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            list(pool.map(fit_chunk, self._chunks(models)))
        return fits

    def means(self, coefficients: Floats, cells: Flags) -> Floats:
        return np.exp(np.where(cells, coefficients @ self._columns.transposed, -np.inf))

    def residual_df(self, models: Flags) -> Indices:
        """The cells less the coefficients, without those that the model's other terms span."""
        if self.independent and self._possible is None:
            return np.asarray(len(self.seen) - models.sum(axis=1))
        rows = self.seen if self._possible is None else self.seen[self._possible]
        distinct, which = np.unique(models, axis=0, return_inverse=True)
        ranks = np.array([np.linalg.matrix_rank(rows[:, each]) for each in distinct])
        return np.asarray(len(rows) - ranks[which.ravel()])

    def delta_variances(
        self, models: Flags, means: Floats, unobserved: Floats
    ) -> Callable[[Flags], Floats]:
        """From some strata to each fit's variance of their expected unobserved count."""
        return partial(self._delta_variances, models, means, unobserved)

    def _delta_variances(
        self, models: Flags, means: Floats, unobserved: Floats, strata: Flags
    ) -> Floats:
        return self._variances(models, means, unobserved[:, strata] @ self.unseen[strata])

    def coefficient_variances(self, models: Flags, means: Floats) -> Floats:
        """Infinite for a column that reaches no fitted cell."""
        found = np.zeros(models.shape)
        for rows, columns, information in self._informations(models, means):
            found[rows[:, None], columns] = np.einsum("fii->fi", np.linalg.inv(information))
        return np.where(means @ np.abs(self.seen) > 0, found, np.inf)

    def explained(self, models: Flags, means: Floats, values: Floats) -> Floats:
        """The sum of squares of `values`, weighted by `means`, that each model accounts for."""
        return self._variances(models, means, (means * values) @ self.seen)

    def _variances(self, models: Flags, means: Floats, vectors: Floats) -> Floats:
        """Of `vectors @ coefficients`, which must be functions that the fits determine."""
        found = np.zeros(len(models))
        for rows, columns, information in self._informations(models, means):
            own = vectors[rows[:, None], columns]
            found[rows] = np.vecdot(own, np.linalg.solve(information, own[..., None])[..., 0])
        return found

    def _informations(
        self, models: Flags, means: Floats
    ) -> Iterator[tuple[Indices, Indices, Floats]]:
        for rows, columns in self._chunks(models):
            yield rows, columns, _information(self._columns.subsets(columns), means[rows])

    def _chunks(self, models: Flags) -> Iterator[tuple[Indices, Indices]]:
        """Fits of equal width, few enough to stay in the processor's cache."""
        widths = models.sum(axis=1)
        for width in np.unique(widths):
            rows = np.flatnonzero(widths == width)
            tabled = len(rows) > 1 and self._columns.by_products(width)
            each = width**2 + len(self.seen) if tabled else width * len(self.seen)
            is_small = tabled and len(self.seen) <= _FEW_CELLS
            entries = _SMALL_CHUNK_ENTRIES if is_small else _CHUNK_ENTRIES
            size = max(_LEAST_BY_PRODUCTS if tabled else 1, entries // each)
            for part in np.array_split(rows, -(-len(rows) // size)):
                yield part, np.nonzero(models[part])[1].reshape(len(part), width)

    def _fit_chunk(
        self, fits: Fits, rows: Indices, columns: Indices, counts: Floats, start: Floats | None
    ) -> None:
        design = self._columns.subsets(columns)
        # A column with no case, such as a pair that never overlaps, takes its cells with it.
        empty = (design.margins(counts) == 0) & self._indicator[columns]
        cells: Flags = design.times(empty.astype(float)) == 0
        coefficients, settled = newton_together(design, counts, cells, start)
        log_means = np.where(cells, design.times(coefficients), -np.inf)
        floor = np.log(_NEGLIGIBLE_SHARE * (1 + counts.sum(axis=1, keepdims=True)))
        negligible: Flags = cells & (counts == 0) & (log_means < floor)
        rank = np.full(len(rows), columns.shape[1])
        limits = np.zeros((len(rows), len(self.unseen)))
        doubtful = np.flatnonzero(
            settled & ((negligible | ~cells).any(axis=1) | (not self.independent))
        )
        if len(doubtful):
            own, firm = empty[doubtful], (cells & ~negligible)[doubtful]
            plain = _only_free(design[doubtful], firm, own) & ~negligible[doubtful].any(axis=1)
            plain &= ~(own & self._reaches_unseen[columns[doubtful]]).any(axis=1)
            rank[doubtful[plain]] -= own[plain].sum(axis=1)
            doubtful = doubtful[~plain]
        if len(doubtful):
            rank[doubtful], limits[doubtful], settled[doubtful] = self._judge(
                columns[doubtful], cells[doubtful], negligible[doubtful]
            )
        for row in np.flatnonzero(~settled):
            matrix = self.seen[:, columns[row]]
            support = find_support(matrix, counts[row] > 0)
            coefficients[row] = _maximum(matrix, counts[row], support)
            cells[row], rank[row] = support.cells, len(support.columns)
            limits[row] = self._limits(support, columns[row])
            log_means[row] = np.where(cells[row], matrix @ coefficients[row], -np.inf)
        fits.coefficients[rows[:, None], columns] = coefficients
        fits.cells[rows], fits.rank[rows] = cells, rank
        fits.deviance[rows] = np.where(cells.sum(axis=1) > rank, deviances(counts, log_means), 0)
        log_unobserved = fits.coefficients[rows] @ self.unseen.T
        fits.unobserved[rows] = np.exp(np.where(limits == 0, log_unobserved, limits))

    def _judge(
        self, columns: Indices, cells: Flags, negligible: Flags
    ) -> tuple[Indices, Floats, Flags]:
        """Ranks, limits, and whether other cells pin the negligible ones. Once for each pattern."""
        patterns = np.hstack([columns.astype(np.uint16).view(np.uint8), cells, negligible])
        keys = np.ascontiguousarray(patterns).view(f"V{patterns.shape[1]}").ravel()
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        columns, cells, negligible = columns[first], cells[first], negligible[first]
        design = self._columns.transposed[columns]
        firm = (cells & ~negligible).astype(float)
        values, vectors = np.linalg.eigh(self._columns.subsets(columns).information(firm))
        null = values < 1e-11 * np.maximum(values[:, -1:], 1)
        free = vectors * null[:, None, :]
        moves = design.mT @ free
        pinned = ((np.abs(moves).max(axis=2) > 1e-6) & negligible).sum(axis=1) == 0
        loose = np.abs(self.unseen.T[columns].mT @ free).max(axis=(1, 2)) > 1e-6
        limits = np.zeros((len(first), len(self.unseen)))
        for row in np.flatnonzero(loose & pinned):
            vanishing = cleaned(moves[row][~cells[row]][:, null[row]])
            support = Support(cells[row], columns[row], free[row][:, null[row]], vanishing)
            limits[row] = self._limits(support, columns[row])
        return (~null).sum(axis=1)[which], limits[which], pinned[which]

    def _limits(self, support: Support, columns: Indices) -> Floats:
        """By stratum, 0 if the unobserved count is finite, and else the limit of its log."""
        limits = np.array([LOG_LIMITS[limit] for limit in support.limits(self.unseen[:, columns])])
        vacant = ~support.cells.reshape(len(limits), -1).any(axis=1)
        return np.where(vacant, -np.inf, limits)


def _only_free(design: Subsets, cells: Flags, columns: Flags) -> Flags:
    """Whether the cells clearly determine every coefficient but those of some columns."""
    gram = design.information(cells.astype(float))
    diagonal = np.einsum("fii->fi", gram)
    diagonal += columns + 1e-10 * (1 + diagonal)
    pivots = np.einsum("fii->fi", np.linalg.cholesky(gram)) ** 2
    return np.asarray((pivots > 1e-4 * np.maximum(diagonal, 1)).all(axis=1))


def _information(design: Subsets, means: Floats) -> Floats:
    """With a ridge, so that directions which move no cell stay where they are."""
    information = design.information(means)
    diagonal = np.einsum("fii->fi", information)
    diagonal += np.where(diagonal > 0, RIDGE * diagonal, 1)
    return np.asarray(information)


class _Designs(Protocol):
    """One for each of some fits."""

    def __getitem__(self, fits: Flags | Indices) -> Self: ...

    def times(self, coefficients: Floats) -> Floats: ...

    def step(self, means: Floats, residuals: Floats) -> Floats: ...


def newton_together(
    design: _Designs, counts: Floats, cells: Flags, start: Floats | None
) -> tuple[Floats, Flags]:
    """The coefficients, and which fits settled. Cells that vanish are cleared from `cells`."""
    eased = counts + np.clip(counts.mean(axis=1, keepdims=True), 1e-3, 0.5) * (counts == 0) / 4
    found = start
    if found is None:
        found = design.step(eased * cells, (eased * np.log(eased) + counts - eased) * cells)
    settled = np.zeros(len(counts), dtype=bool)
    rows, held = np.arange(len(counts)), cells.copy()
    log_means = design.times(found)
    for _ in range(_MAX_ITERATIONS):
        means = np.exp(np.clip(log_means, -300, 60)) * held
        step = design.step(means, counts - means)
        change = design.times(step)
        moves = change * held
        diverging = (moves < _DIVERGING_STEP) & (counts == 0)
        rest = np.abs(np.where(diverging, 0, moves)).max(axis=1)
        # From below, a full step overshoots: this length is exact for a single cell.
        rise = np.maximum(moves.max(axis=1), 1e-300)
        length = np.where(rise > 0.5, np.log1p(rise) / rise, 1)
        length = np.minimum(length, 10 / np.maximum(-moves.min(axis=1), 10))[:, None]
        found[rows] += length * step
        log_means += length * change
        stationary = rest < _STEP_TOLERANCE
        held &= ~(diverging & stationary[:, None])
        done = stationary & ~diverging.any(axis=1)
        if done.any():
            settled[rows[done]], cells[rows[done]] = True, held[done]
            if done.all():
                break
            going = ~done
            rows, design, counts = rows[going], design[going], counts[going]
            held, log_means = held[going], log_means[going]
    return found, settled


def _maximum(design: Floats, counts: Floats, support: Support) -> Floats:
    coefficients = np.zeros(design.shape[1])
    if support.cells.any():
        inner, held = design[np.ix_(support.cells, support.columns)], counts[support.cells]
        coefficients[support.columns] = maximise(inner, held, first_guess(inner, held))[0]
    return coefficients


def deviances(counts: Floats, log_means: Floats) -> Floats:
    held = counts > 0
    ratio = np.where(held, log_means - np.log(np.where(held, counts, 1)), 0)
    return np.asarray(
        2 * np.where(held, counts * (np.expm1(ratio) - ratio), np.exp(log_means)).sum(axis=1)
    )
