"""A fit on the whole design matrix, by statsmodels."""

from dataclasses import dataclass

import numpy as np

from crcdsl.core.table import Flags, Floats
from crcdsl.loglinear.design_matrix import DesignMatrix, observable_counts
from crcdsl.loglinear.existence import Limit, Support
from crcdsl.loglinear.glm import GlmResults, fit_poisson
from crcdsl.loglinear.newton import deviance, first_guess, maximise
from crcdsl.loglinear.problem import Problem
from crcdsl.loglinear.solution import Refit, Solution


@dataclass(frozen=True)
class GlmSolution(Solution):
    design: DesignMatrix
    results: GlmResults
    coefficients: Floats
    """(columns,), with 0 for columns that the support leaves out."""
    covariance: Floats
    """(columns, columns), likewise."""

    @property
    def glm(self) -> GlmResults:
        return self.results

    def coefficient_moments(self) -> tuple[Floats, Floats]:
        return self.coefficients, self.covariance.diagonal()

    def log_variances(self) -> Floats:
        return np.asarray(np.vecdot(self.design.unseen @ self.covariance, self.design.unseen))

    def _delta_variance(self, strata: Flags) -> float:
        gradient = self.unobserved[strata] @ self.design.unseen[strata]
        return float(gradient @ self.covariance @ gradient)

    def weighted_gradient(self, weights: Floats) -> Floats:
        gradient = (weights * self.unobserved) @ self.design.unseen
        return self.design.seen @ (self.covariance @ gradient)

    def moves(self, changes: Floats) -> Floats:
        margins = changes[..., 1:].reshape(len(changes), -1) @ self.design.seen
        return np.asarray(margins @ self.covariance @ self.design.unseen.T * self.unobserved)

    def refit(self, strata: Flags) -> Refit:
        counts, unseen = observable_counts(self.table), self.design.unseen[strata]
        whole = np.vstack([self.design.seen, unseen])
        interior = self.problem.support.cells.all()

        def misfit(shares: Floats, count: float) -> float:
            filled = np.concatenate([counts, shares])
            start = self.coefficients if interior else first_guess(whole, filled)
            start, found = maximise(whole, filled, start)
            if len(unseen) > 1:
                _, found = maximise(self.design.seen, counts, start, unseen, count)
            return found

        return misfit


def solve_by_glm(problem: Problem) -> GlmSolution:
    design, support = problem.design, problem.support
    assert isinstance(design, DesignMatrix)
    assert isinstance(support, Support)
    cells, columns = support.cells, support.columns
    counts = observable_counts(problem.table)[cells]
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
    misfit = deviance(counts, log_means) if len(counts) > len(columns) else 0.0
    return GlmSolution(problem, fitted, unobserved, misfit, design, glm, coefficients, covariance)
