"""The maximum of a conditional likelihood, and what it leaves undetermined."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.table import Flags, Floats
from crcdsl.loglinear.conditional.regression_problem import ConditionalProblem
from crcdsl.loglinear.existence import Limit, Support
from crcdsl.loglinear.linear import cleaned, column_basis
from crcdsl.loglinear.newton import damped

_TOLERANCE = 1e-12
"""Of the Newton decrement, for each case."""
_WELL_INFORMED = 1e-3
_MAX_CONE_TESTS = 50
_FIRST_FIT_ROWS = 4_000


@dataclass(frozen=True)
class ConditionalFit:
    problem: ConditionalProblem
    coefficients: Floats
    log_likelihood: float
    covariance: Floats
    """0 for the coefficients that the others span."""
    rank: int
    limits: list[Limit]
    """Of each coefficient."""
    odds: Floats
    """(rows,): the unobserved cases that one case stands for. Infinite if the data set no bound."""
    gradient: Floats
    """(coefficients, rows): that of the odds."""
    complete: Flags
    """The rows whose odds separation has driven to 0."""


def fit_conditional(problem: ConditionalProblem) -> ConditionalFit:
    coefficients, log_likelihood, information = _maximise(problem, _start(problem))
    support = _support(problem, coefficients, information)
    kept, covariance = np.ix_(support.columns, support.columns), np.zeros_like(information)
    covariance[kept] = pseudo_inverse(information[kept])
    odds, gradient = problem.odds(coefficients)
    complete, unbounded = _fates(problem, support, odds)
    return ConditionalFit(
        problem,
        coefficients,
        log_likelihood,
        covariance,
        len(support.columns),
        support.limits(np.eye(len(coefficients))),
        np.where(unbounded, np.inf, np.where(complete, 0, odds)),
        np.where(complete, 0, gradient),
        complete,
    )


def pseudo_inverse(information: Floats) -> Floats:
    """Directions without information are left where they are."""
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-14))
    scales = np.outer(scale, scale)
    return np.asarray(np.linalg.pinv(information / scales, rcond=1e-14, hermitian=True) / scales)


def _start(problem: ConditionalProblem) -> Floats:
    """With many rows, a fit to some of them saves the slow first steps."""
    start, stride = np.zeros(len(problem.owners)), len(problem.counts) // _FIRST_FIT_ROWS
    if stride < 4:
        return start
    try:
        found, _, information = _maximise(problem.only(slice(None, None, stride)), start)
    except NoEstimateError:
        return start
    return found if _is_well_informed(information) else start


def _maximise(problem: ConditionalProblem, start: Floats) -> tuple[Floats, float, Floats]:
    """Damped Newton steps, to the maximum or next to the supremum."""
    # The line search and the next step ask about the same point, and one pass answers both.
    evaluate = lru_cache(1)(lambda point: problem.evaluate(np.frombuffer(point)))

    def newton_step(coefficients: Floats, _: float) -> Floats | None:
        _, score, information = evaluate(coefficients.tobytes())
        step = pseudo_inverse(information) @ score
        return None if step @ score < _tolerance(problem) else step

    found, _ = damped(lambda point: -evaluate(point.tobytes())[0], newton_step, start)
    log_likelihood, score, information = evaluate(found.tobytes())
    last = pseudo_inverse(information) @ score
    # A long last step is one towards infinity, and gains nothing.
    return found + last * (np.abs(last).max() < 0.01), log_likelihood, information


def _tolerance(problem: ConditionalProblem) -> float:
    return min(_TOLERANCE * (10 + float(problem.counts.sum())), 1e-5)


def _is_well_informed(information: Floats) -> bool:
    return bool(np.linalg.eigvalsh(information)[0] > _WELL_INFORMED)


def _support(problem: ConditionalProblem, coefficients: Floats, information: Floats) -> Support:
    """The outcomes that vanish are read off the fit: a linear program of every case is too slow."""
    size, none = len(coefficients), np.zeros(0, dtype=bool)
    if _is_well_informed(information):
        return Support(none, np.arange(size), np.zeros((size, 0)), np.zeros((0, 0)))
    kept, vanishing = np.zeros((size, size)), [np.zeros((0, size))]
    for part in problem.chunks():
        for rival in problem.family.rivals(part.predictors(coefficients), part.outcomes):
            contrasts = part.by_coefficient(rival.contrast).T
            vanishes = rival.probability * np.abs(part.counts) < 100 * _tolerance(problem)
            kept = np.asarray(np.linalg.qr(np.vstack([kept, contrasts[~vanishes]]), mode="r"))
            vanishing.append(contrasts[vanishes])
    columns, free = column_basis(kept)
    return Support(none, columns, free, _directions(np.vstack(vanishing) @ free))


def _directions(moves: Floats) -> Floats:
    """The distinct ones, without those that stay still."""
    moves = cleaned(moves)
    moves = moves[moves.any(axis=1)]
    if not moves.size:
        return moves
    return np.unique((moves / np.abs(moves).max(axis=1, keepdims=True)).round(10), axis=0)


def _fates(problem: ConditionalProblem, support: Support, odds: Floats) -> tuple[Flags, Flags]:
    """The rows whose odds fall to 0, and those whose odds rise without end or could be anything."""
    if not support.free.size:
        return np.zeros(len(odds), dtype=bool), np.zeros(len(odds), dtype=bool)
    contrasts = problem.by_coefficient(problem.family.unseen(problem.outcomes)).T
    moving = np.asarray(cleaned(contrasts @ support.free).any(axis=1))
    unbounded = moving & (odds > _WELL_INFORMED)
    if moving.any() and not unbounded.any():
        # The fit found one way to the supremum. These odds must fall on every other way too.
        distinct = np.unique(contrasts[moving], axis=0)
        tested = distinct[:: -(-len(distinct) // _MAX_CONE_TESTS)]
        if set(support.limits(tested)) != {Limit.FALLS}:
            unbounded = moving
    return moving & ~unbounded, unbounded
