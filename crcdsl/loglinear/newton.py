"""The loop of damped Newton steps, and by it the Poisson refits behind an interval."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.table import Floats

_MAX_ITERATIONS = 500


def deviance(counts: Floats, log_means: Floats) -> float:
    """G², in a form that keeps its precision for large counts."""
    held = counts > 0
    ratio = log_means[held] - np.log(counts[held])
    with np.errstate(over="ignore"):
        return float(
            2 * (counts[held] @ (np.expm1(ratio) - ratio) + np.exp(log_means[~held]).sum())
        )


def first_guess(design: Floats, counts: Floats) -> Floats:
    """Weighted least squares on the logs of the counts, moved off zero."""
    eased = counts + min(0.5, counts.mean())
    weights = np.sqrt(eased)
    guess = np.linalg.lstsq(design * weights[:, None], np.log(eased) * weights, rcond=None)[0]
    return np.asarray(guess)


def maximise(
    design: Floats,
    counts: Floats,
    start: Floats,
    pooled: Floats | None = None,
    pooled_count: float = 0.0,
) -> tuple[Floats, float]:
    """The coefficients and the deviance at the maximum of the likelihood, or next to its supremum.

    `pooled` holds the rows of further cells, of which only the sum `pooled_count` is known.
    """

    def misfit(coefficients: Floats) -> float:
        total = deviance(counts, design @ coefficients)
        if pooled is not None:
            log_sum = np.logaddexp.reduce(pooled @ coefficients, keepdims=True)
            total += deviance(np.array([pooled_count]), log_sum)
        return total

    def newton_step(coefficients: Floats, current: float) -> Floats | None:
        means = np.exp(design @ coefficients)
        score = design.T @ (counts - means)
        information = (design.T * means) @ design
        hessians = [information]
        if pooled is not None:
            log_sum = np.logaddexp.reduce(logs := pooled @ coefficients)
            shares, total = np.exp(logs - log_sum), np.exp(log_sum)
            centre = shares @ pooled
            score += (pooled_count - total) * centre
            information = information + total * np.outer(centre, centre)
            covariance = ((pooled - centre).T * shares) @ (pooled - centre)
            # The observed information is not always definite; the expected one is.
            hessians = [information + (total - pooled_count) * covariance, information]
        step = _solve(hessians, score)
        return None if step @ score < 1e-11 * (1 + current) else step

    return damped(misfit, newton_step, start)


def damped(
    misfit: Callable[[Floats], float],
    step_from: Callable[[Floats, float], Floats | None],
    start: Floats,
) -> tuple[Floats, float]:
    """Halves each step until it lowers the misfit. `step_from` gives None once it has converged."""
    point, current = start, misfit(start)
    for _ in range(_MAX_ITERATIONS):
        if (step := step_from(point, current)) is None:
            return point, current
        for _ in range(60):
            if (trial := misfit(point + step)) < current:
                break
            step /= 2
        else:
            return point, current
        point, current = point + step, trial
    raise NoEstimateError("The fit did not converge.", "Try a model with fewer terms.")


def _solve(hessians: list[Floats], score: Floats) -> Floats:
    """A Newton step by the first definite matrix. The ridge tames cells on their way to zero."""
    scale = np.sqrt(np.maximum(hessians[-1].diagonal(), 1e-300))
    for ridge in (1e-14, 1e-10, 1e-6):
        for hessian in hessians:
            scaled = hessian / np.outer(scale, scale) + ridge * np.eye(len(score))
            try:
                factor = scipy.linalg.cho_factor(scaled, check_finite=False)
            except np.linalg.LinAlgError:
                continue
            return np.asarray(scipy.linalg.cho_solve(factor, score / scale) / scale)
    return np.asarray(score / scale**2)
