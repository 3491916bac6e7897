"""Log-linear models on incomplete cases, by maximum likelihood."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.table import CaptureTable, Flags, Floats, Indices
from crcdsl.formula.terms import Model
from crcdsl.loglinear.missing.completed import Completed, with_empty_cell
from crcdsl.loglinear.missing.em import Groups
from crcdsl.loglinear.search.space import Scores, Space
from crcdsl.loglinear.sizes import Size

_DEVIATION_DRAWS = 200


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
        counts = np.tile(self.counts, (len(models), 1))
        scores = self.complete(models, counts)[1]
        means = self.kernel.means(scores.coefficients, scores.cells)
        misfit = np.maximum(2 * (self._saturated - self.groups.likelihood(counts, means)), 0)
        df = scores.cells.sum(axis=1) - scores.rank - self.lost_df
        scores.deviance = np.where(scores.df > 0, misfit, 0)
        scores.p_value = np.where(df > 0, chdtrc(np.maximum(df, 1), misfit), np.nan)
        return scores

    def sizes(self, scores: Scores, strata: Flags) -> list[Size]:
        return [
            _Point(self, scores[np.array([row])]).size(strata) for row in range(len(scores.models))
        ]


class _Point:
    """One fit, with its observed information (Louis 1982)."""

    def __init__(self, space: LikelihoodSpace, scores: Scores) -> None:
        columns, members = space.columns(scores.models)[0], space.groups.members
        self.seen, self.unseen = space.design.seen[:, columns], space.design.unseen[:, columns]
        self.means = space.kernel.means(scores.coefficients, scores.cells)[0]
        self.known, self.grouped = np.split(space.counts[0], [members.shape[1]])
        self.shares = members * self.means / np.maximum(members @ self.means, 1e-300)[:, None]
        self.unobserved, self.centres = scores.unobserved[0], self.shares @ self.seen
        weights = self.means - self.grouped @ self.shares
        information = (self.seen.T * weights) @ self.seen + (
            self.centres.T * self.grouped
        ) @ self.centres
        self.covariance = np.linalg.pinv(information, rcond=1e-12, hermitian=True)

    def size(self, strata: Flags, source_mask: int = 0) -> Size:
        """A group's size. With `source_mask`, the variance is per case of those sources."""
        width = len(self.means) // len(strata)
        cases, inside = self.known + self.grouped @ self.shares, np.repeat(strata, width)
        observed, unobserved = float(cases @ inside), float(self.unobserved[strata].sum())
        on = inside & np.tile(np.arange(1, width + 1) & source_mask > 0, len(strata))
        worth = (
            inside - on * (observed + unobserved) / max(cases @ on, 1e-300)
            if cases @ on
            else inside * 1.0
        )
        each = self.shares @ worth
        gradient = self.grouped @ ((self.shares * worth) @ self.seen - each[:, None] * self.centres)
        gradient += self.unobserved[strata] @ self.unseen[strata]
        variance = gradient @ self.covariance @ gradient + self.grouped @ (
            self.shares @ worth**2 - each**2
        )
        sure = self.known @ inside + self.grouped @ (self.shares @ inside > 1 - 1e-9)
        return Size(observed, unobserved, max(float(variance), 0) + unobserved, certain=float(sure))

    def deviations(self, random: np.random.Generator) -> Floats:
        """How the completed cells could differ, (draws, cells)."""
        noise = random.multivariate_normal(
            np.zeros(len(self.covariance)), self.covariance, _DEVIATION_DRAWS, check_valid="ignore"
        )
        found = []
        for move in np.clip(noise @ self.seen.T, -30, 30):
            shares = self.shares * np.exp(move)
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
            found.append(
                random.multinomial(self.grouped.round().astype(np.int64), shares * (1 - 1e-12)).sum(
                    axis=0
                )
            )
        return np.asarray(np.array(found) - self.grouped @ self.shares)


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
        self._take(self.space.own(self._all))
        self._point = _Point(self.space, scores)
        deviations = self._point.deviations(np.random.default_rng(0))
        self.table = replace(self.table, imputed=with_empty_cell(deviations, table))
        self.allocation = groups.allocation(self._point.means)

    def size(self, strata: Flags) -> Size:
        return self._point.size(strata)

    def size_for(self, strata: Flags, source_mask: int) -> Size:
        return self._point.size(strata, source_mask)

    def coefficient_pool(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self._with_variances(self._point.covariance.diagonal())

    def again(self, rows: Floats, random: np.random.Generator) -> Floats:
        """For other counts of the data's rows, one completed table each, with its unobserved."""
        models = np.tile(self._all, (len(rows), 1))
        cells, scores = self.space.complete(models, self.space.groups.counts(rows))
        tables = with_empty_cell(cells, self.table)
        tables[:, :, 0] = scores.unobserved
        return tables[:, None]
