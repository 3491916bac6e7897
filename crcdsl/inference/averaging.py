"""An estimate averaged over models, and its interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from crcdsl.core.table import CaptureTable, Flags, Floats
from crcdsl.inference.intervals import Interval, log_se, normal_quantile, quantile
from crcdsl.loglinear.censoring.fit import CensoredFit
from crcdsl.loglinear.censoring.profile import CensoredProfile
from crcdsl.loglinear.censoring.space import CensoredSpace, Maximum
from crcdsl.loglinear.criteria import weights
from crcdsl.loglinear.search.space import Scores, Space
from crcdsl.loglinear.sizes import Estimator, Size

RESERVED = 1 / 3
"""The share of the interval's mixture that goes to the model with every pair.

A criterion drops dependence that is too weak to detect, though it can still bias the estimate. This
share was chosen on the three-source scenarios of tests/benchmarks/calibration.py.
"""
_MOST_MODELS = 2_000


@dataclass(frozen=True)
class ModelAverage:
    """The gradient, which serves the tests between subgroups, is the best model's."""

    best: Estimator
    unobserved: Floats
    space: Space
    members: Scores
    shares: Floats
    """The weight of each member in the interval."""
    _sizes: dict[bytes, list[Size]] = field(default_factory=dict)

    def parts(self, strata: Flags) -> list[Size]:
        if (key := np.flatnonzero(strata).tobytes()) not in self._sizes:
            self._sizes[key] = self._members_sizes(strata)
        return self._sizes[key]

    @cached_property
    def _members_sizes(self) -> Callable[[Flags], list[Size]]:
        return self.space.sizes(self.members)

    @property
    def table(self) -> CaptureTable:
        return self.best.table

    @property
    def fitted(self) -> Floats:
        return self.best.fitted

    def gradient(self, strata: Flags) -> Floats:
        return self.best.gradient(strata)

    def repeat(self, counts: Floats) -> Floats:
        return self.best.repeat(counts)

    def size(self, strata: Flags) -> Size:
        own = replace(self.best.size(strata), unobserved=float(self.unobserved[strata].sum()))
        parts, lost = self.parts(strata), None
        errors = [part.variance + (part.estimate - own.estimate) ** 2 for part in parts]
        variance = float(self.shares @ errors)
        if own.missing_information is not None:
            # The share of the variance that the models owe to imputation.
            owed = [part.variance * (part.missing_information or 0) for part in parts]
            lost = float(self.shares @ owed) / max(variance, 1e-300)
        return replace(own, variance=variance, missing_information=lost)

    def interval(
        self, strata: Flags, level: float, more_variance: float, source_mask: int = 0
    ) -> Interval:
        """A group's interval. `source_mask` adds the uncertainty of those sources' counts."""
        best = self.best
        if not isinstance(best, CensoredFit):
            return self._mixed(strata, level, more_variance)
        more = max(best.size_for(strata, source_mask).variance - best.size(strata).variance, 0)
        mixed = self._mixed(strata, level, more)
        if not best.is_vague:
            return mixed
        # No log-normal fits, so it takes in what the profiles of two of the models allow.
        bounds = [(mixed.lower or 0, mixed.upper), best.profile(strata, source_mask, level)]
        if (own_level := 1 - (1 - level) / RESERVED) > 0:
            assert isinstance(self.space, CensoredSpace)
            widest = Maximum(self.space, self.members[np.array([-1])])
            bounds.append(CensoredProfile(widest, strata, source_mask).bounds(own_level))
        upper = max(math.inf if high is None else high for _, high in bounds)
        lower = min(low for low, _ in bounds)
        return replace(mixed, lower=lower, upper=upper if math.isfinite(upper) else None)

    def _mixed(self, strata: Flags, level: float, more_variance: float) -> Interval:
        """The quantiles of the models' log-normal distributions, mixed."""
        parts = [
            replace(part, variance=part.variance + more_variance) for part in self.parts(strata)
        ]
        if self.table.dispersion:
            parts = [replace(part, certain=0) for part in parts]
        floors, rests = np.array(
            [(part.floor, max(part.estimate - part.floor, 1e-12)) for part in parts]
        ).T
        z = normal_quantile(level)
        log_ses = np.array(
            [log_se(p) * quantile(level, p.df) / z if p.unobserved else 1e-3 for p in parts]
        )

        def below(log_rest: float, share: float) -> float:
            rest = np.maximum(floors.min() + math.exp(log_rest) - floors, 1e-300)
            return float(self.shares @ ndtr(np.log(rest / rests) / log_ses)) - share

        lower, upper = (
            floors.min() + math.exp(brentq(below, -60, 200, args=(share,), xtol=1e-10))
            for share in ((1 - level) / 2, (1 + level) / 2)
        )
        return Interval("averaged", float(lower), float(upper))


def average(
    space: Space, ranked: Scores, criterion: str, best: Estimator, *, listed: bool
) -> ModelAverage:
    shares = weights(ranked.criterion(criterion))
    heavy = np.argsort(-shares, kind="stable")[: max(20, _MOST_MODELS // space.cost)]
    heavy = heavy[shares[heavy] > 1e-6]
    members = Scores.joined([ranked[heavy], _widest(space, ranked, listed)])

    mixed = np.append((1 - RESERVED) * shares[heavy] / shares[heavy].sum(), RESERVED)
    return ModelAverage(best, shares @ ranked.unobserved, space, members, mixed)


def _widest(space: Space, ranked: Scores, listed: bool) -> Scores:
    """The model with every pair of the scope, or else the closest fit that has an estimate."""
    if not listed:
        pairs = np.array([len(term) <= 2 for term in space.terms]) | ranked.models.all(axis=0)
        own = space.own(pairs[None])
        if np.isfinite(own.total[0]) and own.total[0] > 0:
            return own
        within = np.flatnonzero(~(ranked.models & ~pairs).any(axis=1))
        ranked = ranked[within] if len(within) else ranked
    return ranked[np.lexsort((-ranked.total, ranked.df, ranked.deviance.round(6)))[:1]]
