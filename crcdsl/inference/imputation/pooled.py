"""Log-linear models on a stack of imputed tables."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import xlogy

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.table import CaptureTable, Flags, Floats, Indices
from crcdsl.formula.terms import Model
from crcdsl.inference.imputation.rubin import RubinPool, meng_rubin, pool, pooled_size, with_spread
from crcdsl.loglinear.design_matrix import observable_counts
from crcdsl.loglinear.missing.completed import Completed
from crcdsl.loglinear.search.space import Scores, Space, TableSizes, size_of_each
from crcdsl.loglinear.sizes import Size


class PooledSpace(Space):
    """A model's deviance, criteria and estimate are its means over the imputations."""

    def __init__(self, table: CaptureTable, widest: Model, stack: Floats, lost_df: int) -> None:
        super().__init__(table, widest, lost_df)
        self.stack, self.counts = stack, observable_counts(table, stack)
        self.cost, self._plain = len(stack), Space(table, widest)
        self.kernel = self._plain.kernel
        self._last: Scores | None = None

    @property
    def plain(self) -> Space:
        return self._plain

    def each(self, model: Flags, start: Floats | None = None) -> Scores:
        """The last model is remembered, since a fit asks for it several times."""
        if self._last is None or (self._last.models[0] != model).any():
            models, observed = np.tile(model, (len(self.stack), 1)), self.stack.sum(axis=(1, 2))
            starts = None if start is None else np.tile(start, (len(models), 1))
            self._last = self.plain.fit(models, self.counts, observed, starts)
        return self._last

    def fit(
        self, models: Flags, counts: Floats, observed: Floats, start: Floats | None = None
    ) -> Scores:
        """`counts` is the mean table. Its fit stands in where a search needs one set of values."""
        scores = super().fit(models, counts, observed)
        same = ((self.counts > 0) == (self.counts[0] > 0)).all()
        for row, model in enumerate(models):
            each = self.each(model, scores.coefficients[row])
            df = scores.cells[row].sum() - scores.rank[row] - self.lost_df
            scores.p_value[row] = self._test(each, scores[np.array([row])], None, None, df, same)[1]
            scores.deviance[row] = each.deviance.mean()
            scores.unobserved[row] = each.unobserved.mean(axis=0)
        return scores

    def test(
        self, wide: Scores, narrow: Scores, terms: Indices | None, kind: str
    ) -> tuple[Floats, Floats]:
        found = []
        for rows in np.arange(len(wide.models))[:, None]:
            small, large = self.each(narrow.models[rows[0]]), self.each(wide.models[rows[0]])
            df = (narrow.df - wide.df)[rows[0]]
            found.append(self._test(small, narrow[rows], large, wide[rows], df, _regular(large)))
        statistic, p_value = np.array(found).T
        return statistic, np.nan_to_num(p_value, nan=1.0)

    def _test(
        self,
        small: Scores,
        small_mean: Scores,
        large: Scores | None,
        large_mean: Scores | None,
        df: int,
        regular: bool,
    ) -> tuple[float, float]:
        """Against `large`, or the saturated model.

        Coefficients are averaged, as Meng and Rubin do. Where some are infinite in only some
        imputations, the tables are averaged instead, which is their test in other parameters.
        """
        mean, regular = self.counts.mean(axis=0), regular and _regular(small)

        def likelihood(each: Scores | None, of_mean: Scores | None) -> float:
            if each is None or of_mean is None:
                logs = np.log(np.where(self.counts > 0, self.counts, 1)).mean(axis=0)
                means = np.exp(logs) * (mean > 0) if regular else mean
            else:
                fits = each if regular else of_mean
                means = self.kernel.means(fits.coefficients.mean(axis=0), fits.cells[0])
            return float(xlogy(mean, means / means.sum()).sum())

        # Each cell that was filled in whole adds 1 to the mean deviance, and no misfit.
        own = small.deviance.mean() - (self.lost_df if large is None else large.deviance.mean())
        pooled = 2 * (likelihood(large, large_mean) - likelihood(small, small_mean))
        pooled /= self.table.dispersion or 1
        statistic, p_value = meng_rubin(own, np.array(pooled), np.array(df), len(self.stack))
        return float(statistic), float(p_value)

    def sizes(self, scores: Scores) -> Callable[[Flags], list[Size]]:
        models = [self.plain.sizes_by_table(self.each(model)) for model in scores.models]
        return partial(size_of_each, [partial(self._size, each) for each in models])

    def _size(self, by_table: TableSizes, strata: Flags) -> Size:
        return pooled_size(by_table(strata), self.stack[:, strata].sum(axis=(1, 2)))


def _regular(each: Scores) -> bool:
    return bool((each.cells == each.cells[0]).all())


class Pooled(RubinPool, Completed):
    """One model, by Rubin's rules."""

    def __init__(self, table: CaptureTable, model: Model, stack: Floats, lost_df: int) -> None:
        times = len(stack)
        table = with_spread(table, stack)
        super().__init__(table, model, lost_df)
        self.space: PooledSpace = PooledSpace(table, self.solution.problem.model, stack, lost_df)
        scores = self.space.own(np.ones((1, len(self.space.terms)), dtype=bool))
        self.stack, self._each = stack, self.space.each(scores.models[0])
        if failed := int((~np.isfinite(self._each.total)).sum()):
            raise NoEstimateError(
                f"No estimate exists for {model} in {failed} of {times} completed tables, where "
                "some cell that it needs is empty.",
                "Drop a term, or merge small levels.",
            )
        self._take(scores)
        self._by_table = self.space.plain.sizes_by_table(self._each)

    def sizes_by_table(self, strata: Flags) -> tuple[Floats, Floats]:
        return self._by_table(strata)

    def coefficient_pool(self) -> tuple[Floats, Floats, Floats, Floats]:
        design, kernel, each = self.solution.problem.design, self.space.kernel, self._each
        means = kernel.means(each.coefficients, each.cells)
        # The reported columns leave out any that repeat others.
        kept = np.isin(self.space.design.names, design.names)
        models = np.tile(kept, (len(means), 1))
        values = (each if kept.all() else kernel.fit(models, self.space.counts)).coefficients
        variances = kernel.coefficient_variances(models, means)[:, kept]
        # A coefficient that empty cells leave open has only the ridge to hold it.
        finite = (variances < 1e4).all(axis=0)
        result = pool(
            np.where(finite, values[:, kept], np.nan), np.where(finite, variances, np.nan)
        )
        return result.estimate, result.variance, result.df, result.missing_information
