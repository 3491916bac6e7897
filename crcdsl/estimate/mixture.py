"""An estimate averaged over models, and its interval."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from crcdsl.estimate.intervals import Interval, log_spread, normal_quantile, quantile
from crcdsl.estimate.sizes import Estimator, Size
from crcdsl.table import CaptureTable, Flags, Floats


@dataclass(frozen=True)
class Mixture:
    """Slopes, which serve the tests between subgroups, are the best model's."""

    best: Estimator
    unobserved: Floats
    shares: Floats
    parts: Callable[[Flags], Sequence[Size]]
    """The sizes of the models that `shares` weigh."""

    @property
    def table(self) -> CaptureTable:
        return self.best.table

    @property
    def fitted(self) -> Floats:
        return self.best.fitted

    def slopes(self, strata: Flags) -> Floats:
        return self.best.slopes(strata)

    def repeat(self, counts: Floats) -> Floats:
        return self.best.repeat(counts)

    def size(self, strata: Flags) -> Size:
        own = replace(self.best.size(strata), unobserved=float(self.unobserved[strata].sum()))
        errors = [
            part.variance + (part.estimate - own.estimate) ** 2 for part in self.parts(strata)
        ]
        return replace(own, variance=float(self.shares @ errors), missing_information=None)

    def interval(self, strata: Flags, level: float, more_variance: float) -> Interval:
        """The quantiles of the models' log-normal distributions, mixed."""
        parts = [
            replace(part, variance=part.variance + more_variance) for part in self.parts(strata)
        ]
        floors, rests = np.array(
            [(part.floor, max(part.estimate - part.floor, 1e-12)) for part in parts]
        ).T
        z = normal_quantile(level)
        spreads = np.array(
            [log_spread(p) * quantile(level, p.df) / z if p.unobserved else 1e-3 for p in parts]
        )

        def below(log_rest: float, share: float) -> float:
            rest = np.maximum(floors.min() + math.exp(log_rest) - floors, 1e-300)
            return float(self.shares @ ndtr(np.log(rest / rests) / spreads)) - share

        lower, upper = (
            floors.min() + math.exp(brentq(below, -60, 200, args=(share,), xtol=1e-10))
            for share in ((1 - level) / 2, (1 + level) / 2)
        )
        return Interval("averaged", float(lower), float(upper))
