"""The models of a search, on a table with hidden cells."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtrc

from crcdsl.core.table import CaptureTable, Flags, Floats
from crcdsl.formula.terms import Model
from crcdsl.loglinear.censoring.cells import HiddenCells
from crcdsl.loglinear.censoring.likelihood import (
    CensoredLikelihood,
    descend,
    saturated_misfit,
)
from crcdsl.loglinear.design_matrix import DesignMatrix
from crcdsl.loglinear.existence import find_support
from crcdsl.loglinear.newton import first_guess
from crcdsl.loglinear.search.space import Scores, Space, size_of_each
from crcdsl.loglinear.sizes import Size

_NEGLIGIBLE_COUNT = 1e-6
_LEAST_INFORMATION = 1e-3
"""As a share of what shown counts would give. On a flat likelihood, the variance stays finite."""


class CensoredSpace(Space):
    """A fit is also the plain fit to the table that it completes, which settles its limits."""

    cost = 20

    def __init__(self, table: CaptureTable, widest: Model, hidden: HiddenCells) -> None:
        super().__init__(table, widest)
        self.hidden = hidden

    def _design(self) -> DesignMatrix:
        return self.matrix

    def complete(self, models: Flags) -> tuple[Floats, Floats, Flags]:
        """Each model's completed table and deviance, and whether a hidden count has no end."""
        hidden, columns = self.hidden, self.columns(models)
        # A count that may be 0 bounds no coefficient from below, just as an empty cell.
        start = hidden.middle * ((hidden.low > 0) | (hidden.tables is not None))
        first = self.kernel.fit(columns, np.tile(start, (len(models), 1)))
        tables, misfits = np.tile(start, (len(models), 1)), np.zeros(len(models))
        endless = np.zeros(len(models), dtype=bool)
        for row, (own, cells) in enumerate(zip(columns, first.cells, strict=True)):
            likelihood = CensoredLikelihood(hidden, self.matrix.seen[:, own], cells)
            if _has_no_end(likelihood):
                endless[row] = True
                continue
            starts = [first.coefficients[row, own]]
            starts += [first_guess(likelihood.design, each) for each in hidden.extremes]
            found = min((descend(likelihood.at, s)[1] for s in starts), key=lambda m: m.value)
            tables[row], misfits[row] = hidden.filled(found.moments.mean), found.value
        tables[tables < _NEGLIGIBLE_COUNT] = 0
        return tables, np.maximum(2 * (misfits - self._saturated), 0), endless

    @cached_property
    def _saturated(self) -> float:
        return saturated_misfit(self.hidden)

    def fit(
        self, models: Flags, counts: Floats, observed: Floats, start: Floats | None = None
    ) -> Scores:
        tables, deviances, endless = self.complete(models)
        scores = super().fit(models, tables, observed)
        df = scores.cells.sum(axis=1) - scores.rank
        scores.deviance = np.where(df > 0, deviances, 0)
        scores.p_value = np.where(df > 0, chdtrc(np.maximum(df, 1), deviances), np.nan)
        scores.filled = tables.sum(axis=1) - observed
        scores.unobserved[endless] = np.nan
        return scores

    def sizes(self, scores: Scores) -> Callable[[Flags], list[Size]]:
        maxima = [Maximum(self, scores[row]) for row in np.arange(len(scores.models))[:, None]]
        return partial(size_of_each, [each.size for each in maxima])


def _has_no_end(likelihood: CensoredLikelihood) -> bool:
    """A count with no upper end is to a rise what an empty cell is to a fall."""
    low, high = (each[likelihood.cells] for each in (likelihood.hidden.low, likelihood.hidden.high))
    if not (is_open := np.isinf(high)).any():
        return False
    mirrored = likelihood.design[likelihood.cells] * np.where(is_open, -1, 1)[:, None]
    return not find_support(mirrored, (low > 0) & ~is_open).cells.all()


class Maximum:
    """One fit, with the covariance of its coefficients."""

    def __init__(self, space: CensoredSpace, scores: Scores) -> None:
        columns, self.hidden = space.columns(scores.models)[0], space.hidden
        self.unseen, self.unobserved = space.matrix.unseen[:, columns], scores.unobserved[0]
        self.coefficients = scores.coefficients[0, columns]
        seen = space.matrix.seen[:, columns]
        self.likelihood = CensoredLikelihood(self.hidden, seen, scores.cells[0])
        misfit = self.likelihood.at(self.coefficients)
        self.moments, self.cases = misfit.moments, self.hidden.filled(misfit.moments.mean)
        values, vectors = np.linalg.eigh(misfit.complete)
        self._root = vectors[:, (kept := values > 1e-12 * values[-1])] / np.sqrt(values[kept])
        shares, vectors = np.linalg.eigh(self._root.T @ misfit.hessian @ self._root)
        self.root: Floats = self._root @ vectors / np.sqrt(np.maximum(shares, _LEAST_INFORMATION))
        """The covariance is `root @ root.T`."""

    def worth(self, strata: Flags, source_mask: int = 0) -> Floats:
        """What a case in each cell adds to the size, per case of any `source_mask`."""
        width = len(self.cases) // len(strata)
        inside = np.repeat(strata, width).astype(float)
        on = inside * np.tile(np.arange(1, width + 1) & source_mask > 0, len(strata))
        size = self.cases @ inside + self.unobserved[strata].sum()
        return inside - on * size / (self.cases @ on) if self.cases @ on > 0.5 else inside

    def size(self, strata: Flags, source_mask: int = 0) -> Size:
        inside, rows = self.worth(strata), self.hidden.rows
        worth, unobserved = (
            self.worth(strata, source_mask)[rows],
            float(self.unobserved[strata].sum()),
        )
        moved, own = self.moments.times(worth), self.unobserved[strata] @ self.unseen[strata]
        gradient = own + moved @ self.likelihood.design[rows]
        variance = float(((gradient @ self.root) ** 2).sum() + worth @ moved) + unobserved
        if_shown = float(((own @ self._root) ** 2).sum()) + unobserved
        size = Size(float(self.cases @ inside), unobserved, variance)
        lost = max(1 - if_shown / variance, 0) if unobserved else None
        return replace(size, certain=self.hidden.bounds(inside)[0], missing_information=lost)
