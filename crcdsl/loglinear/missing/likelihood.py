"""Log-linear models on incomplete cases, by maximum likelihood."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtrc

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.progress import tracked
from crcdsl.core.table import CaptureTable, Flags, Floats, Indices
from crcdsl.formula.terms import Model
from crcdsl.loglinear.missing.completed import Completed, with_empty_cell
from crcdsl.loglinear.missing.em import Groups
from crcdsl.loglinear.missing.information import ObservedInformation
from crcdsl.loglinear.search.space import Scores, Space, size_of_each
from crcdsl.loglinear.sizes import Size

_ENTRIES_AT_ONCE = 200_000


class LikelihoodSpace(Space):
    """Deviance and degrees of freedom are those of what was observed."""

    def __init__(self, table: CaptureTable, widest: Model, groups: Groups, lost_df: int) -> None:
        super().__init__(table, widest, lost_df)
        self.groups = groups
        self.counts = groups.counts(groups.data.counts[None])
        self.cost = 20

    def complete(self, models: Flags, counts: Floats) -> tuple[Floats, Scores]:
        """The completed tables and their fits. One that did not converge has no estimate."""
        columns = self.columns(models)
        last = np.zeros(columns.shape)

        def means(rows: Indices, tables: Floats) -> Floats:
            fits = self.kernel.fit(columns[rows], tables, last[rows] if last.any() else None)
            last[rows] = fits.coefficients
            return self.kernel.means(fits.coefficients, fits.cells)

        tables, converged = self.groups.maximise(counts, means)
        scores = super().fit(models, tables, counts.sum(axis=1))
        scores.unobserved[~converged] = np.nan
        return tables, scores

    @cached_property
    def _saturated(self) -> float:
        table, _ = self.groups.maximise(self.counts, lambda _, tables: tables)
        return float(self.groups.likelihood(self.counts, table)[0])

    def fit(
        self, models: Flags, counts: Floats, observed: Floats, start: Floats | None = None
    ) -> Scores:
        return self.judged(self.complete(models, np.tile(self.counts, (len(models), 1)))[1])

    def judged(self, scores: Scores) -> Scores:
        """Fits to completed tables, with their deviance on the cases as they were observed."""
        counts = np.tile(self.counts, (len(scores.models), 1))
        means = self.kernel.means(scores.coefficients, scores.cells)
        misfit = np.maximum(2 * (self._saturated - self.groups.likelihood(counts, means)), 0)
        df = scores.cells.sum(axis=1) - scores.rank - self.lost_df
        scores.deviance = np.where(scores.df > 0, misfit, 0)
        scores.p_value = np.where(df > 0, chdtrc(np.maximum(df, 1), misfit), np.nan)
        return scores

    def sizes(self, scores: Scores) -> Callable[[Flags], list[Size]]:
        rows = np.arange(len(scores.models))[:, None]
        points = [self.point(scores[row]) for row in rows]
        return partial(size_of_each, [point.size for point in points])

    def point(self, scores: Scores) -> ObservedInformation:
        """Of the first fit."""
        means, columns = (
            self.kernel.means(scores.coefficients, scores.cells),
            self.columns(scores.models),
        )
        return ObservedInformation(
            self.design, columns[0], self.groups, self.counts[0], means[0], scores.unobserved[0]
        )


class MaximumLikelihood(Completed):
    def __init__(self, table: CaptureTable, model: Model, groups: Groups, lost_df: int) -> None:
        self.space: LikelihoodSpace = LikelihoodSpace(table, model, groups, lost_df)
        self._all = np.ones((1, len(self.space.terms)), dtype=bool)
        cells, scores = self.space.complete(self._all, self.space.counts)
        super().__init__(replace(table, counts=with_empty_cell(cells, table)[0]), model, lost_df)
        if not np.isfinite(scores.total[0]):
            raise NoEstimateError(
                f"The EM algorithm did not converge for {model}.", "Drop a term, or impute."
            )
        self._take(self.space.judged(scores))
        self._point = self.space.point(scores)
        deviations = self._point.deviations(np.random.default_rng(0))
        self.table = replace(self.table, imputed=with_empty_cell(deviations, table))
        self.allocation = groups.allocation(self._point.means)

    def size(self, strata: Flags) -> Size:
        return self._point.size(strata)

    def size_for(self, strata: Flags, source_mask: int) -> Size:
        return self._point.size(strata, source_mask)

    def coefficient_pool(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self._with_variances(self._point.variances())

    def again(self, rows: Floats, random: np.random.Generator) -> Floats:
        """For other counts of the data's rows, one completed table each, with its unobserved."""
        found = []
        parts = min(len(rows), 1 + len(rows) * self.space.entries // _ENTRIES_AT_ONCE)
        for part in tracked(np.array_split(rows, parts), "Refitting"):
            models = np.tile(self._all, (len(part), 1))
            cells, scores = self.space.complete(models, self.space.groups.counts(part))
            found.append(with_empty_cell(cells, self.table))
            found[-1][:, :, 0] = scores.unobserved
        return np.concatenate(found)[:, None]
