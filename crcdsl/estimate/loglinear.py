"""A log-linear model fitted to a capture table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc

from crcdsl.estimate.design import Design, observable_counts
from crcdsl.estimate.existence import Limit
from crcdsl.estimate.glm import fit_poisson
from crcdsl.estimate.kernel import Kernel
from crcdsl.estimate.lower_bound import with_upward_bends
from crcdsl.estimate.newton import deviance
from crcdsl.estimate.problem import Problem, pose
from crcdsl.estimate.refusal import refusal
from crcdsl.estimate.sizes import Size
from crcdsl.formula.terms import Model
from crcdsl.table import CaptureTable, Flags, Floats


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
    def solution(self) -> "Solution":
        return self

    @property
    def df(self) -> int:
        return self.problem.df

    @property
    def effective_df(self) -> int:
        return self.problem.effective_df

    def coefficient_pool(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each coefficient's value, variance, degrees of freedom and missing information."""
        ones = np.ones(len(self.coefficients))
        return self.coefficients, self.covariance.diagonal(), np.inf * ones, np.nan * ones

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

    def slopes(self, strata: Flags) -> Floats:
        return self.design.seen @ (self.covariance @ self.gradient(strata))

    def repeat(self, counts: Floats) -> Floats:
        models = np.ones((len(counts), len(self.design.names)), dtype=bool)
        kernel = Kernel(self.design.seen, self.design.unseen)
        return kernel.fit(models, observable_counts(self.table, counts)).unobserved


def solve(table: CaptureTable, model: Model) -> Solution:
    """The extended maximum-likelihood fit, or a NoEstimateError that gives the reason."""
    problem = pose(table, with_upward_bends(table, model))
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
