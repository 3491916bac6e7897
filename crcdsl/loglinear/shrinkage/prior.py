"""The prior, as a mixture of normal distributions. docs/reference/methods.md has its formulas.

The constants were chosen on simulated populations. After any change to them, run
tests/benchmarks/calibration.py again.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from typing import Self

import numpy as np

from crcdsl.core.table import Floats
from crcdsl.loglinear.shrinkage.invisible import InvisibleClass
from crcdsl.loglinear.shrinkage.laplace import MixturePrior

Pair = tuple[int, int]

_MAIN_EFFECT_SD = 5.0
_PAIR_SDS = (0.12, 0.3, 0.7, 1.5)
"""Of the pair terms about their common value."""
_STRATUM_SDS = ((0.15, 0.05), (0.5, 0.15), (1.2, 0.15), (1.2, 0.5))
"""Of a stratum's main effects and pair terms about the shared ones. Equally likely."""
_LEAST_SD = 1e-3
_BELIEF_CORRELATION = 0.5
"""Between the pairs of one belief. Were they independent, their mean would be all but known."""
_Z_95 = 1.959964


@dataclass(frozen=True)
class _Regime:
    common_mean: float
    common_sd: float
    pair_sd_weights: tuple[float, ...]
    """Of the first of `_PAIR_SDS`."""
    fading: float = 0.0
    """How fast the common log odds ratio falls among cases that are on other lists too."""
    drift_sd: float = 0.0
    drift_per_pair_sd: float = 0.0


_MILD = _Regime(0.3, 0.25, (0.25, 0.25, 0.25, 0.25))
_HETEROGENEOUS = _Regime(0.6, 0.6, (0.15, 0.3, 0.35, 0.2), 0.3, 0.15, 0.3)
_REGIMES = ((_MILD, 0.4), (_HETEROGENEOUS, 0.6))
_REGIMES_OF_THREE = (
    (replace(_MILD, pair_sd_weights=(0.3, 0.3, 0.2, 0.2)), 0.955),
    (_HETEROGENEOUS, 0.02),
    (_Regime(1.2, 0.3, (0.6, 0.4), 1.2, 0.15, 0.3), 0.025),
)
"""Three sources cannot test a three-way term. It gains weight if all pairs depend much."""


@dataclass(frozen=True)
class Belief:
    """A normal prior for the log odds ratio of a pair of sources."""

    mean: float
    sd: float

    @classmethod
    def between(cls, lower: float, upper: float) -> Self:
        """The odds ratio is 95% sure to lie between these. Equal bounds fix it."""
        return cls(math.log(lower * upper) / 2, math.log(upper / lower) / (2 * _Z_95))


@dataclass(frozen=True)
class Prior:
    scale: float = 1.0
    """Multiplies every standard deviation of dependence."""
    pairs: Mapping[Pair, Belief] = field(default_factory=dict)
    """About single pairs, each with its lower source first."""
    others: Belief | None = None
    """About every other pair."""
    invisible: float | None = None
    """The share of all cases that may be invisible, if the user has stated it."""

    def invisible_class(self, sources: int, missed: float) -> InvisibleClass:
        """A belief about every pair bounds all dependence, and so does the prior of one pair."""
        if self.invisible is not None:
            return InvisibleClass().at_most(self.invisible)
        is_bounded = sources == 2 or self.others or len(self.pairs) == math.comb(sources, 2)
        return InvisibleClass().scaled(0 if is_bounded else missed)

    def mixture(self, sources: int, *, stratified: bool) -> MixturePrior:
        """For the columns of `PairDesign` after the intercept."""
        pairs = list(combinations(range(sources), 2))
        beliefs = {sources + i: self.pairs.get(pair, self.others) for i, pair in enumerate(pairs)}
        stated = {column: belief for column, belief in beliefs.items() if belief}
        columns = np.array(list(stated), dtype=np.intp)
        sds = self.scale * np.array([belief.sd for belief in stated.values()])
        alike = np.array([pairs[column - sources] not in self.pairs for column in stated])
        correlation = np.maximum(_BELIEF_CORRELATION * np.outer(alike, alike), np.eye(len(sds)))
        # A belief about every pair bounds the higher terms too, so independence means just that.
        bound = float(sds.mean()) if len(stated) == len(pairs) else None
        components = []
        for (regime, weight), (main_sd, own_sd) in product(
            _REGIMES_OF_THREE if sources == 3 else _REGIMES,
            _STRATUM_SDS if stratified else _STRATUM_SDS[:1],
        ):
            for pair_sd, share in zip(_PAIR_SDS, regime.pair_sd_weights, strict=False):
                mean, covariance = self._shared(sources, regime, pair_sd, bound)
                mean[columns] = [belief.mean for belief in stated.values()]
                covariance[columns] = covariance[:, columns] = 0
                covariance[np.ix_(columns, columns)] = correlation * np.outer(sds, sds)
                covariance += _LEAST_SD**2 * np.eye(len(mean))
                own = np.repeat([main_sd, own_sd * self.scale, 0], _widths(sources))
                own[columns] = np.minimum(own[columns], sds / 2)
                variance = np.maximum(own, _LEAST_SD) ** 2
                components.append((math.log(weight * share), mean, covariance, variance))
        return MixturePrior(*map(np.array, zip(*components, strict=True)))

    def _shared(
        self, sources: int, regime: _Regime, pair_sd: float, bound: float | None
    ) -> tuple[Floats, Floats]:
        """The mean and covariance of the shared coefficients, the common value integrated out."""
        widths, distance = _widths(sources), np.log2(np.arange(2, sources))
        higher = slice(sum(widths[:2]), None)
        loading = np.repeat([0.0, 1.0, 0.0], widths)
        drift = self.scale * math.hypot(regime.drift_sd, regime.drift_per_pair_sd * pair_sd)
        if bound is None:
            loading[higher] = 1 / (1 + regime.fading * distance) - 1
        else:
            drift = min(drift, bound)
        covariance = np.diag(np.repeat([_MAIN_EFFECT_SD, pair_sd * self.scale, 0], widths) ** 2)
        covariance += (regime.common_sd * self.scale) ** 2 * np.outer(loading, loading)
        covariance[higher, higher] += drift**2 * np.minimum.outer(distance, distance)
        return regime.common_mean * loading, covariance


def _widths(sources: int) -> list[int]:
    """How many main effects, pair terms and higher terms there are."""
    return [sources, math.comb(sources, 2), sources - 2]
