"""The size of any group of cases, as the sum of one over their capture probabilities."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crcdsl.core.table import CaptureTable, Flags, Floats
from crcdsl.estimators.individual.case_rows import CaseRows
from crcdsl.inference.intervals import Interval, normal_quantile
from crcdsl.inference.subgroups import Subgroups
from crcdsl.inference.tidy import Subgroup
from crcdsl.loglinear.conditional.maximum import ConditionalFit
from crcdsl.loglinear.sizes import Size


@dataclass(frozen=True)
class HorvitzThompson:
    rows: CaseRows
    fit: ConditionalFit

    @property
    def table(self) -> CaptureTable:
        return self.rows.table

    @cached_property
    def unobserved(self) -> Floats:
        return self.rows.counts * self.fit.odds

    @property
    def fitted(self) -> Floats:
        """The counts stand for their own variances, as in a sandwich estimator."""
        return np.abs(self.table.counts[:, 1:]).ravel()

    def size(self, strata: Flags) -> Size:
        """The variance is that of who was seen, plus that of the coefficients."""
        unobserved, slope = self.unobserved[strata], self._slope(strata)
        variance = unobserved @ (1 + self.fit.odds[strata]) + slope @ self.fit.covariance @ slope
        return Size(float(self.rows.counts[strata].sum()), float(unobserved.sum()), float(variance))

    def gradient(self, strata: Flags) -> Floats:
        return np.repeat(self.influence(strata), self.table.counts.shape[1] - 1)

    def influence(self, strata: Flags) -> Floats:
        """What one more case in each row adds to these rows' unobserved cases."""
        through_the_fit = self._slope(strata) @ self.fit.covariance @ self._scores
        return np.asarray(self.fit.odds * strata + through_the_fit)

    def repeat(self, counts: Floats) -> Floats:
        raise NotImplementedError("No interval of this estimator resamples.")

    def log_ratio_se(self, one: Flags, other: Flags) -> float:
        """Of two separate groups' sizes. Each size varies as a Poisson count too."""
        sizes = [self.size(strata).estimate for strata in (one, other)]
        slope = self._slope(one) / sizes[0] - self._slope(other) / sizes[1]
        weights = (one / sizes[0] - other / sizes[1]) * (1 + self.fit.odds)
        variance = weights**2 @ self.rows.counts + slope @ self.fit.covariance @ slope
        return math.sqrt(variance)

    def _slope(self, strata: Flags) -> Floats:
        return self.fit.gradient @ (self.rows.counts * strata)

    @cached_property
    def _scores(self) -> Floats:
        return self.fit.problem.scores(self.fit.coefficients)


@dataclass(frozen=True)
class WeightedSubgroups(Subgroups):
    estimator: HorvitzThompson

    def of(self, strata: Flags) -> Subgroup:
        rows = self.estimator.rows
        counts = np.bincount(rows.history, rows.counts * strata, rows.table.counts.shape[1])
        return Subgroup(*self._remembered(strata), counts.astype(float))

    def _bounded(self, strata: Flags, source_mask: int = 0) -> tuple[Size, Interval]:
        """The interval is Chao's (1987), which takes the unobserved as log-normal."""
        size = self.estimator.size(strata)
        if size.unobserved < 1e-9:
            return replace(size, unobserved=0.0), Interval("none", size.observed, None)
        if (shifts := self._link_shifts(strata)) is not None:
            size = replace(size, variance=size.variance + float(shifts.var(ddof=1)))
        log_se = math.sqrt(math.log1p(size.variance / size.unobserved**2))
        factor = math.exp(normal_quantile(self.uncertainty.level) * log_se)
        lower, upper = (size.observed + size.unobserved * by for by in (1 / factor, factor))
        return size, Interval("lognormal", lower, upper)

    def _link_shifts(self, strata: Flags) -> Floats | None:
        """To first order, by the mean effect of one more case of each history."""
        rows = self.estimator.rows
        if rows.deviations is None:
            return None
        weights, width = np.maximum(rows.counts, 0), rows.deviations.shape[1]
        effects = np.bincount(
            rows.history, weights * (strata + self.estimator.influence(strata)), width
        )
        cases = np.bincount(rows.history, weights, width)
        return np.asarray(rows.deviations @ (effects / np.maximum(cases, 1e-9)))
