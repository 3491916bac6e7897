"""The imputation models: each is fitted to weighted rows, and then drawn from its posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NoReturn, Self

import numpy as np
from scipy.special import softmax

from crcdsl.core.errors import InputError
from crcdsl.core.table import Floats, Indices
from crcdsl.inference.imputation.predictors import MANY_LEVELS, Predictors
from crcdsl.loglinear.blocks.arrowhead import InverseRoot
from crcdsl.loglinear.newton import damped

PRIOR_SD = 2.0
"""On each coefficient. It keeps a perfect predictor finite, and much data outweigh it."""
_INTERCEPT_SD = 10.0
_CANDIDATES = 20
_DONORS = 5
_MOST_TIED, _MOST_ENTRIES = 2_000, 50_000_000


@dataclass(frozen=True)
class Multinomial:
    """Every class has coefficients, so that none is a reference and their order does not matter."""

    mode: Floats
    """(predictors, classes)."""
    root: InverseRoot
    """Of the posterior covariance."""
    order: Literal["C", "F"]
    """How `mode` is flattened for it."""
    posterior: Callable[[Floats], Floats]
    """The log density of one or several sets of coefficients, but for a constant."""

    @classmethod
    def fitted(cls, design: Predictors, counts: Floats, start: Floats | None = None) -> Self:
        """`counts` is (rows, classes), and the first predictor is the intercept."""
        classes = counts.shape[1]
        precision = np.full((design.width, classes), PRIOR_SD**-2)
        precision[0] = _INTERCEPT_SD**-2
        totals, mode = counts.sum(axis=1), np.zeros(precision.shape) if start is None else start
        order: Literal["C", "F"] = "F" if _goes_by_class(design, classes) else "C"
        margins = design.margins(counts)

        def posterior(at: Floats) -> Floats:
            linear = ((margins - precision * at / 2) * at).sum(axis=(-2, -1))
            return np.asarray(linear - _log_sums(design.times(at)) @ totals)

        last: list[tuple[InverseRoot, Floats]] = []

        def newton_step(mode: Floats, _: float) -> Floats | None:
            shares = softmax(design.times(mode), axis=1)
            means = totals[:, None] * shares
            score = margins - design.margins(means) - precision * mode
            if order == "F":
                root = _by_class(design.shared, means, precision)
            else:
                weights = means[:, :, None] * (np.eye(classes) - shares[:, None, :])
                root = design.inverse_root(weights, precision)
            step = root.solve(score.ravel(order)).reshape(mode.shape, order=order)
            last[:] = [(root, step)]
            return None if (step * score).sum() < 1e-4 else step

        mode, _ = damped(lambda at: -float(posterior(at)), newton_step, mode)
        return cls(mode + last[0][1], last[0][0], order, posterior)

    def shares(self, design: Predictors, random: np.random.Generator) -> Floats:
        """Under one draw of the coefficients.

        A perfect predictor makes the posterior skewed, so one of several normal draws is picked by
        its importance weight.
        """
        normal = random.standard_normal((self.mode.size, _CANDIDATES))
        noise = self.root.transposed_times(normal.T)
        drawn = self.mode + [each.reshape(self.mode.shape, order=self.order) for each in noise]
        merit = (
            self.posterior(drawn) + (normal**2).sum(axis=0) / 2 + random.gumbel(size=_CANDIDATES)
        )
        return np.asarray(softmax(design.times(drawn[merit.argmax()]), axis=1))

    def classes(self, design: Predictors, random: np.random.Generator) -> Indices:
        """One for each row. The shares of many are worked out once for equal rows."""
        count = self.mode.shape[1]
        if count <= MANY_LEVELS:
            return np.asarray(random.multinomial(1, self.shares(design, random)).argmax(axis=1))
        distinct, which = design.distinct()
        ends = self.shares(distinct, random).cumsum()
        places = np.searchsorted(ends, which + random.random(len(which))) - which * count
        return np.asarray(np.clip(places, 0, count - 1))


def _log_sums(logs: Floats) -> Floats:
    """Over the last axis, on which NumPy is slow where it is short."""
    logs = np.ascontiguousarray(np.moveaxis(logs, -1, 0))
    return np.asarray(np.log(np.exp(logs - (most := logs.max(axis=0))).sum(axis=0)) + most)


def _goes_by_class(design: Predictors, classes: int) -> bool:
    return (
        classes > MANY_LEVELS and not design.levels and len(design.level) < design.width * classes
    )


def _by_class(design: Floats, means: Floats, precision: Floats) -> InverseRoot:
    """Each class has a block of the information, and each row takes away a matrix of rank one."""
    own = np.einsum("rk,ri,rj->kij", means, design, design, optimize=True)
    own += precision.T[:, :, None] * np.eye(len(precision))
    scaled = means / np.sqrt(np.maximum(means.sum(axis=1, keepdims=True), 1e-300))
    rows = (scaled[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    return InverseRoot(np.zeros((0, 0)), np.zeros((precision.size, 0)), own, rows, -1)


def check_size(target: str, design: Predictors, classes: int) -> None:
    """What counts is the coefficients, and how many of them are tied to all the others."""
    tied = (design.shared.shape[1] + design.local.shape[1]) * classes
    tied = len(design.level) if _goes_by_class(design, classes) else tied
    if tied > _MOST_TIED or tied * design.width * classes > _MOST_ENTRIES:
        _refuse(design.width * classes, target)


def check_width(coefficients: int, what: str) -> None:
    if coefficients > _MOST_TIED:
        _refuse(coefficients, what)


def _refuse(coefficients: int, what: str) -> NoReturn:
    raise InputError(
        f"The imputation model for {what} has {coefficients:,} coefficients: too many to fit.",
        "Write a number as linear(age) or cut(age, 1, 5), or merge levels.",
    )


def matched_donors(
    design: Predictors,
    values: Floats,
    weights: Floats,
    wanted: Predictors,
    random: np.random.Generator,
) -> Indices:
    """Predictive mean matching: for each row of `wanted`, a row of `design` to take the value from.

    The donor is one of the five cases whose fitted value is nearest a drawn prediction.
    """
    ridge = np.full((design.width, 1), 1e-5)
    root = design.inverse_root(weights[:, None, None], ridge)
    mode = root.solve(design.margins((weights * values)[:, None])[:, 0])
    fitted = design.times(mode[:, None])[:, 0]
    # Each direction that the data leave open has the variance of the ridge alone.
    df = max(weights.sum() - design.width + round(float(root.variances() @ ridge[:, 0])), 1)
    sigma = np.sqrt(weights @ (values - fitted) ** 2 / random.chisquare(df))
    # Such a direction gets no more room than the values themselves have.
    root = design.inverse_root(weights[:, None, None], ridge + 1 / 4)
    noise = root.transposed_times(random.standard_normal(len(mode)))
    drawn = wanted.times((mode + sigma * noise)[:, None])[:, 0]
    # Cases with one fitted value are equally near, so all of them are donors.
    order = np.argsort(fitted.round(9), kind="stable")
    means, ends = fitted.round(9)[order], np.cumsum(weights[order])
    starts = ends - weights[order]
    above = np.minimum(np.searchsorted(means, drawn), len(means) - 1)
    below = np.maximum(above - 1, 0)
    nearest = means[np.where(drawn - means[below] < means[above] - drawn, below, above)]
    low = starts[np.searchsorted(means, nearest, side="left")]
    high = ends[np.searchsorted(means, nearest, side="right") - 1]
    room = np.maximum(_DONORS - (high - low), 0) / 2
    position = random.uniform(np.maximum(low - room, 0), np.minimum(high + room, ends[-1]))
    return np.asarray(
        order[np.minimum(np.searchsorted(ends, position, side="right"), len(ends) - 1)]
    )
