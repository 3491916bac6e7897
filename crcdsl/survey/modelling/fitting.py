"""A regression under a design: the search over powers and links, and the chosen fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
import scipy.sparse

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.table import Floats, Indices
from crcdsl.formula.regression import RegressionFormula, parse_regression
from crcdsl.formula.terms import Variable
from crcdsl.loglinear.linear import column_basis
from crcdsl.survey.modelling import binomial
from crcdsl.survey.modelling.basis import Basis, Powers, all_powers
from crcdsl.survey.result import in_words
from crcdsl.survey.sampling.domain import Domain, numbered
from crcdsl.survey.sampling.sample import Sample
from crcdsl.survey.sampling.stages import covariance, degrees_of_freedom


@dataclass(frozen=True)
class Candidate:
    powers: Powers
    link: binomial.Link
    rotation: Floats
    """The matrix times this has orthonormal columns. `coefficients` are those of that product."""
    coefficients: Floats
    deviance: float

    @property
    def size(self) -> int:
        """A searched power counts as a parameter, and the intercept does not."""
        return len(self.coefficients) - 1 + len(self.powers)


@dataclass(frozen=True)
class RegressionProblem:
    """The domain's respondents, in cells that share all covariates."""

    sample: Sample
    domain: Domain
    formula: RegressionFormula
    cells: pl.DataFrame
    cell: Indices
    """For each row of the domain."""
    outcome: Floats

    @classmethod
    def of(cls, text: str, sample: Sample, domain: Domain, positive: object) -> "RegressionProblem":
        table = sample.table
        formula = parse_regression(text, table.frame.columns, any_case=table.is_file)
        outcome = domain.outcome(formula.outcome, positive)[domain.rows]
        variables = {variable.column: variable for variable in formula.model.covariates}
        for name in (name for name in variables if variables[name].form == "fp"):
            domain.above_zero(name, "fp() takes logarithms. Shift the values, or use linear().")
        if (time := sample.design.time) and table.find(time) not in map(table.find, variables):
            variables[time] = Variable(time, "category")
        frame = pl.DataFrame([domain.levels(variable) for variable in variables.values()])
        frame = frame if variables else pl.DataFrame({"all": np.zeros(len(outcome))})
        cell = numbered(frame)
        cells = frame[np.unique(cell, return_index=True)[1]]
        return cls(sample, domain, formula, cells, cell, outcome)

    def column_for(self, name: str) -> str:
        """The column of the cells that `name` means. A file's names match in any case."""
        find = self.sample.table.find
        return next(
            (each for each in self.cells.columns if find(each) == (find(name) or name)), name
        )

    @property
    def time(self) -> str | None:
        return self.sample.design.time and self.column_for(self.sample.design.time)

    @cached_property
    def basis(self) -> Basis:
        return Basis.of(self.formula.model, self.cells)

    @cached_property
    def weights(self) -> Floats:
        """Scaled to a mean of 1, as in R."""
        weights = self.sample.weights[self.domain.rows]
        return np.asarray(weights / weights.mean())

    def counts(self, factors: Floats | None = None) -> tuple[Floats, Floats]:
        """The weight of positives and of negatives, (draws, cells), for (draws, all rows)."""
        factors = np.ones((1, len(self.cell))) if factors is None else factors[:, self.domain.rows]
        place = (np.arange(len(self.cell)), self.cell)
        yes, no = (
            factors @ scipy.sparse.csr_array((self.weights * share, place))
            for share in (self.outcome, 1 - self.outcome)
        )
        return yes, no

    def matrix(self, candidate: Candidate, frame: pl.DataFrame | None = None) -> Floats:
        frame = self.cells if frame is None else frame
        return self.basis.matrix(frame, candidate.powers) @ candidate.rotation

    def check_clusters(self) -> None:
        """Within one cluster a level's residuals cancel, and its variance would seem to be 0."""
        rows = self.domain.rows
        for term in self.formula.model.ordered(self.formula.model.terms):
            if not (names := [v.column for v in term if v.column in self.basis.levels]):
                continue
            levels = self.cells.select(self.cells[name] for name in sorted(names))
            number = np.full(len(rows), -1)
            number[rows] = (of_cells := numbered(levels))[self.cell]
            for each, first in enumerate(np.unique(of_cells, return_index=True)[1]):
                if degrees_of_freedom(self.sample.stages, number == each) < 1:
                    raise NoEstimateError(
                        f"All respondents{in_words(levels.row(int(first), named=True))} are in one "
                        "cluster, so their prevalence has no variance.",
                        "Merge that level with another, or leave it out with `where`.",
                    )

    def uncertainty(self, candidate: Candidate) -> tuple[Floats, float]:
        """The coefficients' covariance, and their mean design effect (Lumley and Scott's)."""
        matrix = self.matrix(candidate)[self.cell]
        up, down = binomial.gradients(candidate.link, matrix @ candidate.coefficients)
        naive = np.linalg.inv(matrix.T @ (matrix * (self.weights * up * down)[:, None]))
        scores = self.weights * np.where(self.outcome, up, -down)
        influence = np.zeros((len(self.domain.rows), len(naive)))
        influence[self.domain.rows] = scores[:, None] * matrix @ naive
        found = covariance(self.sample.stages, influence)
        effects = np.linalg.solve(naive[1:, 1:], found[1:, 1:]).diagonal()
        return found, float(effects.mean()) if len(effects) else 1.0


@dataclass(frozen=True)
class PowerSearch:
    problem: RegressionProblem
    ranked: Sequence[Candidate]
    effect: float
    """What a parameter costs, against 1 under simple random sampling."""
    tried: int

    @classmethod
    def of(cls, problem: RegressionProblem, link: binomial.Link | None) -> "PowerSearch":
        powers = all_powers(problem.formula.degree) if problem.formula.searched else [()]
        links = [link] if link else binomial.LINKS
        found, aliased = [], []
        for each in powers:
            columns = problem.basis.columns(problem.cells, each)
            matrix = np.column_stack(list(columns.values()))
            if (kept := column_basis(matrix)[0]).size < len(columns):
                aliased.append(next(n for i, n in enumerate(columns) if i not in kept))
                continue
            rotation = np.linalg.inv(np.linalg.qr(matrix, mode="r")) * np.sqrt(len(matrix))
            for name in links:
                fit = binomial.fit_many(matrix @ rotation, *problem.counts(), name)
                if fit.converged[0]:
                    deviance = float(fit.deviance[0])
                    found.append(Candidate(each, name, rotation, fit.coefficients[0], deviance))
        if len(aliased) == len(powers):
            raise NoEstimateError(
                f"The data cannot tell the term {aliased[0]} from those before it.",
                "Leave it out. A trend in time needs two surveys.",
            )
        if not found:
            raise NoEstimateError(
                "The model has no finite fit: in some subgroup or range, all or none are positive.",
                "Merge levels, or use fewer terms.",
            )
        problem.check_clusters()
        effect = problem.uncertainty(min(found, key=lambda each: round(each.deviance, 6)))[1]
        found.sort(key=lambda each: round(each.deviance + 2 * effect * each.size, 6))
        search = cls(problem, found, effect, len(powers) * len(links))
        if search.df < 1:
            problem_ = f"The design has too few clusters for {len(found[0].rotation)} coefficients."
            raise NoEstimateError(problem_, "Use fewer terms.")
        return search

    @property
    def best(self) -> Candidate:
        return self.ranked[0]

    @property
    def df(self) -> float:
        free = degrees_of_freedom(self.problem.sample.stages, self.problem.domain.rows)
        return free + 1 - len(self.best.coefficients)

    def aic(self, candidate: Candidate) -> float:
        return candidate.deviance + 2 * self.effect * candidate.size

    def text(self, candidate: Candidate) -> str:
        outcome = Variable(self.problem.formula.outcome, "category")
        return f"{outcome} ~ {self.problem.basis.formula(candidate.powers)}"
