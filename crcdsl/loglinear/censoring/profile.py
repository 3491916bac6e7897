"""The goodness-of-fit interval, where part of a total lies in hidden cells.

A trial total fixes the sum of the unobserved and the hidden cases. Given the ranges, that sum is
taken for a Poisson count, shifted to have the right mean and variance. With no hidden case this is
the interval of Regal and Hook.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from crcdsl.core.table import Flags, Floats
from crcdsl.loglinear.censoring.likelihood import CensoredLikelihood, Misfit, descend
from crcdsl.loglinear.censoring.space import Maximum
from crcdsl.loglinear.newton import first_guess, maximise

_LEAST_COUNT, _SMOOTH_BELOW = 1e-6, 0.01
_TOLERANCE = 1e-7
_FARTHEST = 1e6
"""As a multiple of the estimate. A profile that is still open there has no end."""
_RESTARTS = 2


@dataclass(frozen=True)
class CensoredProfile:
    maximum: Maximum
    strata: Flags
    source_mask: int = 0
    """Some sources, if the bounds are to give their completeness."""

    def bounds(self, level: float) -> tuple[float, float | None]:
        size, best = self.maximum.size(self.strata, self.source_mask), self.maximum
        limit = best.likelihood.at(best.coefficients).value + chdtri(1, 1 - level) / 2
        centre = float(best.cases @ self._worth + size.unobserved)
        # In steps away from the estimate, which for completeness is not on the scale of `centre`.
        excess = cache(lambda step: self._least_misfit(centre + step) - limit if step else -1.0)
        scale = max(min(size.se, size.estimate / 2), 1)
        room = min(centre - best.hidden.bounds(self._worth)[0], size.estimate - _LEAST_COUNT)
        found: list[float | None] = []
        for sign, farthest in ((-1, max(room, 0)), (1, _FARTHEST * max(size.estimate, 1))):
            inside, outside = 0.0, min(2 * scale, farthest)
            while excess(sign * outside) < 0 and inside < farthest:
                inside, outside = outside, min(3 * outside, farthest)
            if inside == farthest:
                found.append(size.estimate - farthest if sign < 0 else None)
            else:
                found.append(
                    size.estimate + brentq(excess, sign * inside, sign * outside, xtol=1e-3)
                )
        return found[0] or 0.0, found[1]

    @cached_property
    def _worth(self) -> Floats:
        return self.maximum.worth(self.strata, self.source_mask)

    @cached_property
    def _likelihood(self) -> CensoredLikelihood:
        """A trial total can bring back cells that the fit has at zero."""
        own = self.maximum.likelihood
        return replace(own, cells=np.ones_like(own.cells))

    @cached_property
    def _peopled(self) -> Flags:
        cells = self.maximum.likelihood.cells.reshape(len(self.strata), -1)
        return np.asarray(self.strata & cells.any(axis=1))

    @cached_property
    def _shift(self) -> float:
        worth = self._worth[self.maximum.hidden.rows]
        return float(worth @ self.maximum.moments.times(worth))

    def _least_misfit(self, total: float) -> float:
        misfit = partial(self._misfit, total)
        return min(descend(misfit, start, _TOLERANCE)[1].value for start in self._starts(total))

    def _starts(self, total: float) -> Iterator[Floats]:
        """Above the estimate, the excess may fit best heaped on one poorly determined stratum."""
        best, unseen = self.maximum, self.maximum.unseen[self._peopled]
        fitted = best.unobserved[self._peopled]
        count = max(total - float(best.cases @ self._worth), 0.05 * fitted.sum(), 0.01)
        trials = [
            count * fitted / fitted.sum() if fitted.any() else fitted + count / max(len(fitted), 1)
        ]
        if len(fitted) > 1 and count > fitted.sum():
            looseness = np.where(fitted > 0, fitted**2 * ((unseen @ best.root) ** 2).sum(1), np.inf)
            heaps = np.eye(len(fitted))[np.argsort(-looseness, kind="stable")[:_RESTARTS]]
            trials += list(fitted + (count - fitted.sum()) * heaps)
        design = np.vstack([best.likelihood.design, unseen])
        for cases, trial in [
            *((best.cases, trial) for trial in trials),
            *((cases, trials[0]) for cases in best.hidden.extremes),
        ]:
            counts = np.concatenate([cases, trial])
            yield maximise(design, counts, first_guess(design, counts))[0]

    def _misfit(self, total: float, coefficients: Floats) -> Misfit:
        found, hidden = self._likelihood.at(coefficients), self.maximum.hidden
        unseen = self.maximum.unseen[self._peopled]
        unobserved = np.exp(np.minimum(unseen @ coefficients, 100))
        count = total - float(hidden.filled(found.moments.mean) @ self._worth) + self._shift
        mean = float(unobserved.sum()) + self._shift + _LEAST_COUNT
        of_mean = unobserved @ unseen
        of_count = (
            -found.moments.times(self._worth[hidden.rows]) @ self._likelihood.design[hidden.rows]
        )
        # A parabola carries the deviance on to the negative counts that a step may try.
        held, short = max(count, _SMOOTH_BELOW), min(count - _SMOOTH_BELOW, 0)
        log_ratio = math.log(held / mean)
        value = count * log_ratio - held + mean + short**2 / (2 * held)
        gradient = (log_ratio + short / held) * of_count + (1 - count / mean) * of_mean
        direction, curvature = of_count / held - of_mean / mean, (unseen.T * unobserved) @ unseen
        hessian = held * np.outer(direction, direction) + (1 - count / mean) * curvature
        return replace(
            found,
            value=found.value + value,
            gradient=found.gradient + gradient,
            hessian=found.hessian + hessian,
            complete=found.complete + curvature,
        )
