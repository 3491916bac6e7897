"""Compares subgroups: the trend and the evenness of completeness, and ratios of sizes.

The textbook tests take each subgroup's size as known. The adjusted ones refer the same statistic to
its variance by the delta method, which allows for the sizes being estimates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.special import chdtrc, ndtr

from crcdsl.core.table import Flags, Floats
from crcdsl.loglinear.sizes import Estimator


@dataclass(frozen=True)
class Gaps:
    """By subgroup, a source's cases less what an even completeness would give."""

    cases: Floats
    sizes: Floats
    covariance: Floats

    @property
    def completeness(self) -> float:
        return float(self.cases.sum() / self.sizes.sum())

    @property
    def values(self) -> Floats:
        return self.cases - self.completeness * self.sizes


def gaps(estimator: Estimator, groups: Sequence[Flags], source_mask: int) -> Gaps:
    """How a source's completeness differs by group. `source_mask` marks its lists."""
    counts = estimator.table.counts[:, 1:]
    on = np.arange(1, counts.shape[1] + 1) & source_mask > 0
    cases = np.array([counts[strata][:, on].sum() for strata in groups])
    sizes = np.array([estimator.size(strata).estimate for strata in groups])
    share = cases.sum() / sizes.sum()
    jacobian = np.array(
        [
            np.outer(strata, on - share).ravel() - share * estimator.gradient(strata)
            for strata in groups
        ]
    )
    # The even completeness is itself estimated from all subgroups.
    jacobian -= np.outer(sizes / sizes.sum(), jacobian.sum(axis=0))
    return Gaps(
        cases,
        sizes,
        (jacobian * estimator.fitted) @ jacobian.T + estimator.table.added_covariance(jacobian),
    )


def trend(found: Gaps, scores: Floats) -> tuple[float, float | None, float | None, float | None]:
    """The slope of completeness, Cochran and Armitage's z and p, and the adjusted p."""
    centred = scores - np.average(scores, weights=found.sizes)
    statistic, sum_of_squares = float(centred @ found.values), float(found.sizes @ centred**2)
    known = found.completeness * (1 - found.completeness) * sum_of_squares
    estimated = float(centred @ found.covariance @ centred)
    if known <= 0:
        return statistic / sum_of_squares, None, None, None
    z = statistic / math.sqrt(known)
    adjusted = _two_sided(statistic / math.sqrt(estimated)) if estimated > 1e-9 * known else None
    return statistic / sum_of_squares, z, _two_sided(z), adjusted


def evenness(found: Gaps) -> tuple[float | None, int, float | None, float | None]:
    """Pearson's statistic against the estimated shares, its df and p, and the adjusted p."""
    expected, df = found.completeness * found.sizes, len(found.sizes) - 1
    if not expected.all():
        return None, df, None, None
    statistic = float((found.values**2 / expected).sum())
    # Satterthwaite's approximation to a weighted sum of squares.
    scaled = found.covariance / np.sqrt(np.outer(expected, expected))
    mean, square = float(scaled.trace()), float((scaled**2).sum())
    adjusted = float(chdtrc(mean**2 / square, statistic * mean / square)) if mean > 1e-9 else None
    return statistic, df, float(chdtrc(df, statistic)), adjusted


@runtime_checkable
class Posterior(Protocol):
    def log_ratio_se(self, one: Flags, other: Flags) -> float: ...


def log_ratio_se(estimator: Estimator, one: Flags, other: Flags) -> float:
    """The standard error of the log of the ratio of two separate subgroups' sizes."""
    if isinstance(estimator, Posterior):
        return estimator.log_ratio_se(one, other)
    a, b = estimator.size(one), estimator.size(other)
    jacobian = np.array(
        [estimator.gradient(one) / a.estimate, -estimator.gradient(other) / b.estimate]
    )
    cells = jacobian.shape[1] // len(one)
    whole = jacobian.sum(axis=0) + np.repeat(one / a.estimate - other / b.estimate, cells)
    own = a.variance / a.estimate**2 + b.variance / b.estimate**2
    if estimator.table.imputed is not None:
        own = (
            (jacobian**2 @ estimator.fitted).sum()
            + a.unobserved / a.estimate**2
            + b.unobserved / b.estimate**2
        )
    shared = 2 * float((jacobian[0] * estimator.fitted) @ jacobian[1])
    return math.sqrt(
        max(own + shared + float(estimator.table.added_covariance(whole[None])[0, 0]), 0)
    )


def _two_sided(z: float) -> float:
    return float(2 * ndtr(-abs(z)))
