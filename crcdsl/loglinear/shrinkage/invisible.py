"""A class of cases that every list nearly always misses. No table shows it, so it is all prior.

The constants were set on real tables of known size, by tests/benchmarks/known_sizes.py.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from crcdsl.loglinear.shrinkage.distribution import CountDistribution


@dataclass(frozen=True)
class InvisibleClass:
    """If there is one, its size is a log-normal multiple of that of all the other cases."""

    probability: float = 0.35
    median: float = 0.45
    log_sd: float = 1.4

    def scaled(self, missed: float) -> "InvisibleClass":
        """For lists that miss this share of the other cases. Good lists leave less room for one."""
        return InvisibleClass(self.probability, self.median * math.sqrt(missed), self.log_sd)

    def at_most(self, share: float) -> "InvisibleClass":
        """The one that is 97.5% sure to be under this share of all cases."""
        reach = math.exp(self.log_sd * ndtri(1 - 0.025 / self.probability))
        return InvisibleClass(self.probability, share / (1 - share) / reach, self.log_sd)

    def added_to(self, visible: CountDistribution) -> CountDistribution:
        return _WithInvisible(**vars(visible), invisible=self) if self.median else visible


@dataclass(frozen=True)
class _WithInvisible(CountDistribution):
    invisible: InvisibleClass

    def cdf(self, count: float) -> float:
        """Beside the spread of the class, that within one term is slight, and is left out."""
        own = self.invisible
        multiples = np.maximum(count / (self.offset + np.exp(self.log_mean)) - 1, 1e-300)
        with_one = self.weight @ ndtr(np.log(multiples / own.median) / own.log_sd)
        return (1 - own.probability) * super().cdf(count) + own.probability * float(with_one)
