"""Incidence from a test of recent infection, allowing for its false results and its window."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import betaincinv

from crcdsl.core.result import Json
from crcdsl.core.table import Flags, Floats
from crcdsl.inference.intervals import quantile
from crcdsl.survey.sampling.sample import Sample
from crcdsl.survey.sampling.shares import prevalence_of
from crcdsl.survey.sampling.stages import degrees_of_freedom, variances

Tested = Literal["seronegative", "seropositive"]
_PER_DAY = 100 * 365


@dataclass(frozen=True)
class RecentShare:
    """What a survey finds in one group."""

    respondents: int
    recent: int
    share: float
    """Of those tested."""
    bounds: tuple[float, float] | None
    """Of that share, moved to hold all of the sampling error."""
    tested_per_negative: float


@dataclass(frozen=True)
class RecencyTest:
    tested: Tested
    window: float
    window_se: float
    false_recent: float
    false_recent_se: float
    horizon: float
    level: float

    def measured(self, sample: Sample, rows: Flags, tested: Flags, marked: Floats) -> RecentShare:
        """`rows` must hold someone who was tested, and someone seronegative."""
        found = prevalence_of(sample.stages, sample.weights, rows & tested, marked, self.level)
        share, odds = found["prevalence"], 1.0
        bounds = None if found["lower"] is None else (found["lower"], found["upper"])
        if self.tested == "seropositive":
            positive, negative = (sample.weights * (rows & each) for each in (tested, ~tested))
            odds = float(positive.sum() / negative.sum())
            if bounds and 0 < share < 1:
                # The odds of being seropositive come from the same clusters, and err too.
                excess = positive * (marked - self.false_recent)
                influence = (excess - negative * excess.sum() / negative.sum()) / positive.sum()
                se = math.sqrt(variances(sample.stages, influence[:, None])[0])
                reach = quantile(self.level, degrees_of_freedom(sample.stages, rows & tested))
                factor = math.exp(min(reach * se / share, 300))
                bounds = (share / factor, share * factor)
        return RecentShare(int(rows.sum()), found["positives"], share, bounds, odds)

    def incidence(self, found: RecentShare) -> Json:
        """Per 100 person-years, and never below 0.

        The share, the false-recent rate and the window each move to their own bounds, and the moves
        add in squares (Zou and Donner's recovery of variance estimates).
        """

        def rate(share: float, false: float) -> float:
            days = self.window - false * self._false_days
            excess = found.tested_per_negative * (share - false)
            return _PER_DAY * excess / days if days > 0 else math.copysign(math.inf, excess)

        centre = rate(found.share, self.false_recent)
        if found.bounds is None:
            return {"incidence": max(centre, 0.0), "lower": None, "upper": None}
        moves = [
            [rate(share, self.false_recent) - centre for share in found.bounds],
            [rate(found.share, false) - centre for false in self.false_bounds],
        ]
        lower = centre - math.hypot(*(min(*each, 0) for each in moves))
        upper = centre + math.hypot(*(max(*each, 0) for each in moves))
        if upper <= 0:
            return {"incidence": 0.0, "lower": None, "upper": None}
        if self.window_se:
            # The window divides, so its error adds on the log scale.
            days = self.window - self.false_recent * self._false_days
            reach = quantile(self.level, math.inf) * self.window_se / days
            if lower > 0:
                lower = centre / math.exp(math.hypot(math.log(centre / lower), reach))
            if centre > 0:
                upper = centre * math.exp(math.hypot(math.log(upper / centre), reach))
        return {"incidence": max(centre, 0.0), "lower": max(lower, 0.0), "upper": upper}

    @property
    def false_bounds(self) -> tuple[float, float]:
        """Those of the beta distribution with that mean and standard error."""
        if not self.false_recent_se:
            return self.false_recent, self.false_recent
        mean = self.false_recent
        size = mean * (1 - mean) / self.false_recent_se**2 - 1
        tails = np.array([1 - self.level, 1 + self.level]) / 2
        lower, upper = betaincinv(mean * size, (1 - mean) * size, tails)
        return float(lower), float(upper)

    @property
    def _false_days(self) -> float:
        """Subtracting the false results also takes their part from the truly recent."""
        return self.horizon if self.tested == "seropositive" else self.window
