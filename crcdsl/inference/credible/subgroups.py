"""Credible intervals for any group of strata."""

from dataclasses import dataclass, replace
from functools import partial

from crcdsl.core.table import Flags
from crcdsl.inference.credible.pooled_posterior import PooledPosterior
from crcdsl.inference.intervals import Interval
from crcdsl.inference.subgroups import Subgroups
from crcdsl.inference.tidy import Subgroup
from crcdsl.loglinear.shrinkage.distribution import CountDistribution
from crcdsl.loglinear.sizes import Size


@dataclass(frozen=True)
class CredibleSubgroups(Subgroups):
    estimator: PooledPosterior

    def under_odds_ratio(self, ratio: float) -> tuple[Size, Interval]:
        """The total, if the unobserved were multiplied by it."""
        size, every = self.estimator.total(ratio), self.estimator.every
        return size, self._central(self.estimator.distribution(every, 0, ratio), size)

    def of(self, strata: Flags) -> Subgroup:
        found = super().of(strata)
        if self.estimator.table.imputed is None or strata.all():
            return found
        return replace(found, for_source=partial(self._remembered, strata))

    def _bounded(self, strata: Flags, source_mask: int = 0) -> tuple[Size, Interval]:
        size = self.estimator.size(strata)
        if not size.estimate:
            return size, Interval("credible", None, None)
        return size, self._central(self.estimator.distribution(strata, source_mask), size)

    def _past_the_observed(
        self, interval: Interval, size: Size, strata: Flags, source_mask: int
    ) -> Interval:
        """The posterior holds the doubt about the observed already."""
        return interval

    def _central(self, distribution: CountDistribution, size: Size) -> Interval:
        """A stratum's share of the unobserved can be a fraction of a case above its bound."""
        lower, upper = distribution.bounds(self.uncertainty.level)
        return Interval("credible", min(lower, size.estimate), max(upper, size.estimate))
