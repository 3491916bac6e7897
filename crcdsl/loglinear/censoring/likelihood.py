"""The Poisson likelihood in which a hidden count adds the probability of its range."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.table import Flags, Floats
from crcdsl.loglinear.censoring.cells import HiddenCells, HiddenMoments
from crcdsl.loglinear.newton import deviance

_MAX_ITERATIONS = 500
_LEAST_DAMPING, _MOST_DAMPING = 1e-9, 1e9
_LONGEST_MOVE, _SETTLED = 3, 0.01
LOG_OF_NOTHING = -200.0


@dataclass(frozen=True)
class Misfit:
    """Minus the log-likelihood at some coefficients, up to a constant."""

    value: float
    gradient: Floats
    hessian: Floats
    """The observed information (Louis 1982)."""
    complete: Floats
    """The information if no count were hidden."""
    moments: HiddenMoments


@dataclass(frozen=True)
class CensoredLikelihood:
    hidden: HiddenCells
    design: Floats
    cells: Flags
    """Those whose fitted count is not zero."""

    @cached_property
    def _shown(self) -> Flags:
        return np.equal(self.hidden.low, self.hidden.high)

    def log_means(self, coefficients: Floats) -> Floats:
        return np.where(self.cells, np.minimum(self.design @ coefficients, 100), LOG_OF_NOTHING)

    def at(self, coefficients: Floats) -> Misfit:
        hidden, design, log_means = self.hidden, self.design, self.log_means(coefficients)
        means, moments = np.exp(log_means), hidden.moments(log_means[hidden.rows])
        shown = deviance(hidden.low[self._shown], log_means[self._shown]) / 2
        complete, own = (design.T * means) @ design, design[hidden.rows]
        return Misfit(
            shown - moments.log_probability,
            (means - hidden.filled(moments.mean)) @ design,
            complete - own.T @ moments.times(own),
            complete,
            moments,
        )


def descend(
    misfit: Callable[[Floats], Misfit], start: Floats, tolerance: float = 1e-10
) -> tuple[Floats, Misfit]:
    """The minimum, by Levenberg and Marquardt's steps.

    Inside a wide range the likelihood is all but flat, and Newton's step has no length. Damping by
    the complete information turns it into a step of the EM algorithm.
    """
    coefficients, current, damping = start, misfit(start), 1e-3
    values = []
    for _ in range(_MAX_ITERATIONS):
        values.append(current.value)
        # The ridge holds the directions that move no cell.
        ridge = np.diag(1e-11 * current.complete.diagonal() + 1e-12)
        try:
            factor = cho_factor(current.hessian + damping * current.complete + ridge)
        except np.linalg.LinAlgError:
            damping *= 10
            continue
        step = -cho_solve(factor, current.gradient)
        if -step @ current.gradient < tolerance * (1 + abs(current.value)):
            return coefficients, current
        step /= max(np.abs(step).max() / _LONGEST_MOVE, 1)
        if (trial := misfit(coefficients + step)).value < current.value:
            coefficients, current = coefficients + step, trial
            damping = max(damping / 10, _LEAST_DAMPING)
        elif (damping := damping * 10) > _MOST_DAMPING:
            return coefficients, current
    # Where cells vanish, the least value is only ever approached.
    if values[len(values) // 2] - current.value < _SETTLED:
        return coefficients, current
    raise NoEstimateError("The fit did not converge.", "Try a model with fewer terms.")


def saturated_misfit(hidden: HiddenCells) -> float:
    """The least misfit of any model. Shown counts add nothing to it."""
    low, high = hidden.low[hidden.rows], hidden.high[hidden.rows]
    if hidden.tables is not None:
        alone = CensoredLikelihood(
            HiddenCells(low, high, hidden.tables), np.eye(len(low)), high > 0
        )
        starts = np.vstack([hidden.middle, hidden.extremes])[:, hidden.rows]
        return min(descend(alone.at, np.log(each + 0.1))[1].value for each in starts)
    # A range that is open at one end can be made certain. A closed one is likeliest at the
    # geometric mean of its counts.
    closed = (low > 0) & np.isfinite(high)
    best = [
        np.log(np.arange(a, b + 1)).mean() for a, b in zip(low[closed], high[closed], strict=True)
    ]
    return -HiddenCells(low[closed], high[closed]).moments(np.array(best)).log_probability
