"""A log-linear model fitted to a capture table."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc

from crcdsl.estimate.design import Design, observable_counts
from crcdsl.estimate.existence import Limit
from crcdsl.estimate.glm import fit_poisson
from crcdsl.estimate.newton import deviance
from crcdsl.estimate.problem import Problem, pose
from crcdsl.estimate.refusal import refusal
from crcdsl.formula.terms import Model
from crcdsl.table import CaptureTable, Flags, Floats


@dataclass(frozen=True)
class Size:
    """The estimated size of a population or of a subgroup."""

    observed: float
    unobserved: float
    variance: float

    @property
    def estimate(self) -> float:
        return self.observed + self.unobserved

    @property
    def se(self) -> float:
        return math.sqrt(self.variance)


@dataclass(frozen=True)
class Solution:
    problem: Problem
    glm: Any
    coefficients: Floats
    """(columns,), with 0 for columns that the support leaves out."""
    covariance: Floats
    """(columns, columns), likewise."""
    fitted: Floats
    """The observable cells."""
    unobserved: Floats
    """(strata,)."""
    deviance: float

    @property
    def table(self) -> CaptureTable:
        return self.problem.table

    @property
    def design(self) -> Design:
        return self.problem.design

    @property
    def p_value(self) -> float | None:
        """The test of fit. A saturated model has none."""
        df = self.problem.effective_df
        return float(chdtrc(df, self.deviance)) if df else None

    def gradient(self, strata: Flags) -> Floats:
        """The derivative of these strata's unobserved cases in the coefficients."""
        return self.unobserved[strata] @ self.design.unseen[strata]

    def size(self, strata: Flags) -> Size:
        """The estimate for some strata, with Bishop's variance."""
        unobserved, gradient = float(self.unobserved[strata].sum()), self.gradient(strata)
        delta = max(0.0, float(gradient @ self.covariance @ gradient))
        return Size(float(self.table.counts[strata].sum()), unobserved, delta + unobserved)


def criteria(deviance: float, df: int, observed: int) -> dict[str, float]:
    """AIC, BIC and Draper's DIC, each relative to the saturated model."""
    penalties = {"aic": 2.0, "bic": math.log(observed), "dic": math.log(observed / (2 * math.pi))}
    return {name: deviance - penalty * df for name, penalty in penalties.items()}


def solve(table: CaptureTable, model: Model) -> Solution:
    """The extended maximum-likelihood fit, or a NoEstimateError that gives the reason."""
    problem = pose(table, model)
    if not problem.has_estimate:
        raise refusal(problem)
    design, cells, columns = problem.design, problem.support.cells, problem.support.columns
    counts = observable_counts(table)[cells]
    names = [design.names[column] for column in columns]
    units = design.units[columns]
    # statsmodels gets trends in their own units, since users read its coefficients.
    glm = fit_poisson(design.seen[np.ix_(cells, columns)] * units, counts, names)
    coefficients = np.zeros(len(design.names))
    coefficients[columns] = np.asarray(glm.params) * units
    covariance = np.zeros((len(design.names),) * 2)
    covariance[np.ix_(columns, columns)] = np.asarray(glm.cov_params()) * np.outer(units, units)
    log_means = design.seen[cells] @ coefficients
    fitted = np.zeros(len(cells))
    fitted[cells] = np.exp(log_means)
    finite = problem.strata_where(Limit.FINITE)
    unobserved = np.zeros(len(finite))
    unobserved[finite] = np.exp(design.unseen[finite] @ coefficients)
    misfit = deviance(counts, log_means) if problem.effective_df else 0.0
    return Solution(problem, glm, coefficients, covariance, fitted, unobserved, misfit)
