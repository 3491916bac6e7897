"""A log-linear model fitted to a capture table, whichever solver did it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from crcdsl.core.table import CaptureTable, Flags, Floats, Partition
from crcdsl.loglinear.design_matrix import observable_counts
from crcdsl.loglinear.glm import GlmResults
from crcdsl.loglinear.problem import Problem, kernel_of
from crcdsl.loglinear.sizes import Size

Refit = Callable[[Floats, float], float]
"""The deviance at which some strata's unobserved add up to a count, from one way to share it."""


@dataclass(frozen=True)
class Solution(ABC):
    problem: Problem
    fitted: Floats
    """The observable cells."""
    unobserved: Floats
    """(strata,)."""
    deviance: float

    @property
    def table(self) -> CaptureTable:
        return self.problem.table

    @property
    def solution(self) -> "Solution":
        return self

    @property
    def df(self) -> int:
        return self.problem.df

    @property
    def effective_df(self) -> int:
        return self.problem.effective_df

    @property
    def p_value(self) -> float | None:
        """The test of fit. A saturated model has none."""
        df = self.problem.effective_df
        return float(chdtrc(df, self.deviance / (self.table.dispersion or 1))) if df else None

    def coefficient_pool(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each coefficient's value, variance, degrees of freedom and missing information."""
        values, variances = self.coefficient_moments()
        variances = variances * (self.table.dispersion or 1)
        return values, variances, np.full(len(values), np.inf), np.full(len(values), np.nan)

    def size(self, strata: Flags) -> Size:
        """The estimate for some strata, with Bishop's variance."""
        unobserved = float(self.unobserved[strata].sum())
        delta = max(0.0, self._delta_variance(strata))
        return Size(float(self.table.counts[strata].sum()), unobserved, delta + unobserved)

    def variances(self, groups: Partition) -> Floats:
        """Bishop's variance of every group at once."""
        return np.maximum(self.delta_variances(groups), 0) + groups.sums(self.unobserved)

    def delta_variances(self, groups: Partition) -> Floats:
        return np.array([self._delta_variance(strata) for strata in groups])

    def gradient(self, strata: Flags) -> Floats:
        return self.weighted_gradient(strata.astype(float))

    def steepest(self, strata: Flags) -> float:
        """The most that one of the observed cases adds to these strata's unobserved, or takes."""
        return float(np.abs(self.gradient(strata)[observable_counts(self.table) > 0]).max())

    def steeper_than(self, groups: Partition, limits: Floats) -> Flags:
        return np.array([self.steepest(strata) for strata in groups]) > limits

    @property
    @abstractmethod
    def glm(self) -> GlmResults: ...

    @abstractmethod
    def coefficient_moments(self) -> tuple[Floats, Floats]:
        """Their values and variances. Those of a coefficient that is not finite mean nothing."""

    @abstractmethod
    def log_variances(self) -> Floats:
        """By stratum, the variance of the log of its expected unobserved count."""

    @abstractmethod
    def _delta_variance(self, strata: Flags) -> float:
        """The variance of these strata's expected unobserved count."""

    @abstractmethod
    def weighted_gradient(self, weights: Floats) -> Floats:
        """What one more case in each observable cell adds to `weights @ unobserved`."""

    @abstractmethod
    def moves(self, changes: Floats) -> Floats:
        """What each of (k, strata, 2**sources) adds to each stratum's unobserved, (k, strata)."""

    def repeat(self, counts: Floats) -> Floats:
        """The unobserved of other tables, (tables, strata)."""
        design = self.problem.design
        models = np.ones((len(counts), len(design.names)), dtype=bool)
        tables = observable_counts(self.table, counts)
        return kernel_of(self.table, design).fit(models, tables).unobserved

    @abstractmethod
    def refit(self, strata: Flags) -> Refit: ...
