"""The posterior of a count: a mixture of Poisson distributions with log-normal means."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel, ndtr

from crcdsl.core.table import Floats

_LARGEST_LOG = 200.0
_BINS_PER_SD = 6


@dataclass(frozen=True)
class CountDistribution:
    """With probability `weight`, it is `offset` + Poisson(exp(N(log_mean, log_variance)))."""

    weight: Floats
    log_mean: Floats
    log_variance: Floats
    offset: Floats

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The mixture of equally likely parts."""
        weight, *rest = (np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls))
        return cls(weight / len(parts), *rest)

    def moved(self, cases: Floats | float = 0.0, log_factor: Floats | float = 0.0) -> Self:
        """With more cases observed, and the unobserved multiplied. Arrays are equally likely."""
        cases, log_factor = np.broadcast_arrays(np.atleast_1d(cases), log_factor)
        return type(self)(
            np.tile(self.weight, len(cases)) / len(cases),
            np.add.outer(log_factor, self.log_mean).ravel(),
            np.tile(self.log_variance, len(cases)),
            np.add.outer(cases, self.offset).ravel(),
        )

    def scaled(self, factor: float) -> Self:
        return replace(self, log_mean=self.log_mean + np.log(factor), offset=self.offset * factor)

    def coarsened(self) -> Self:
        """With neighbouring terms merged by their moments."""
        middle = self.weight @ self.log_mean
        gap, rise = self.log_mean - middle, self.offset - self.offset.min()
        log_variance = self.weight @ (gap**2 + self.log_variance) + 1e-12
        width = np.sqrt(log_variance) / _BINS_PER_SD
        # Offsets keep no variance when they merge, so their bins suit the narrow, lower side.
        low = np.exp(middle - 2 * np.sqrt(log_variance))
        step = np.sqrt(1 + low + low**2 * log_variance) / _BINS_PER_SD
        marks = np.round(
            [gap / width, np.log2(1 + self.log_variance / width**2) - 0.5, rise / step]
        )
        keys = (marks[0] * (marks[1].max() + 1) + marks[1]) * (marks[2].max() + 1) + marks[2]
        bins = np.unique(keys, return_inverse=True)[1]
        weight = np.bincount(bins, self.weight).astype(float)

        def means(values: Floats) -> Floats:
            return np.asarray(np.bincount(bins, self.weight * values) / weight)

        mean = means(self.log_mean)
        variance = means(self.log_variance + (self.log_mean - mean[bins]) ** 2)
        return type(self)(weight, mean, variance, self.offset.min() + means(rise))

    def cdf(self, count: float) -> float:
        """Continuous in `count`: at j + 1/2 it is the probability of j or fewer.

        A Poisson count is at most j if a gamma variable of shape j + 1 exceeds its mean. The cube
        root of that variable is about normal (Wilson and Hilferty). The formula is theirs where
        `log_variance` is 0, and becomes the log-normal's as the count grows.
        """
        excess = count - self.offset
        shape = np.maximum(excess, 0) + 0.5
        centre = 1 - 1 / (9 * shape)
        gap = (self.log_mean - np.log(shape)) / 3 - np.log(centre)
        variance = self.log_variance + 1 / (shape * (centre * exprel(gap)) ** 2)
        return float(self.weight @ (ndtr(-3 * gap / np.sqrt(variance)) * (excess >= 0)))

    def quantile(self, probability: float) -> float:
        least = float(self.offset.min())
        if self.cdf(least) >= probability:
            return least
        root = brentq(
            lambda x: self.cdf(least + np.expm1(x)) - probability, 0, _LARGEST_LOG, xtol=1e-10
        )
        return least + float(np.expm1(root))

    def bounds(self, level: float) -> tuple[float, float]:
        """The central interval."""
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)
