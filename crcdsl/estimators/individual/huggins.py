"""`crcdsl.huggins`: what a formula means to it, its options and its result."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Annotated

import numpy as np
import polars as pl
from scipy.special import chdtrc

from crcdsl.core.diagnostics import MISFIT, UNCORRECTED
from crcdsl.core.document import Block, Paragraph
from crcdsl.core.errors import FormulaError, InputError, NoEstimateError
from crcdsl.core.formatting import decimals, p_equals
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names
from crcdsl.core.result import Result, Tables
from crcdsl.core.table import Floats, histories
from crcdsl.estimators.base import Captures, EstimatorOptions, TableInput
from crcdsl.estimators.individual.capture_model import CaptureModel, NamedProblem
from crcdsl.estimators.individual.case_rows import CaseRows
from crcdsl.estimators.individual.weighted_estimate import (
    CoefficientTables,
    WeightedEstimate,
    fitted_fields,
)
from crcdsl.formula.model import Formula
from crcdsl.formula.syntax import ParsedFormula, formula_text
from crcdsl.formula.terms import EQUAL, Model, Term, closure
from crcdsl.ingest.reader import Data
from crcdsl.loglinear.conditional.history_family import HistoryFamily
from crcdsl.loglinear.conditional.maximum import ConditionalFit
from crcdsl.loglinear.conditional.regression_problem import ConditionalProblem

_COMMON: Term = frozenset()
"""In place of sources: the statistic is the number of lists, so all share the coefficient."""


@dataclass(frozen=True)
class HugginsModel(CaptureModel):
    model: Model
    terms: tuple[tuple[Term, Term], ...]
    """Each term's sources, and its covariates."""
    remedy = (
        "Each kind of case needs some that are on two lists, other than those of a pair term. "
        "Merge small levels, or use fewer terms."
    )

    @classmethod
    def of(cls, formula: Formula) -> "HugginsModel":
        model, sources = formula.model, frozenset(formula.model.sources)
        if others := [shape for shape in model.shapes if shape != EQUAL]:
            hint = "Here covariates stand for the differences between cases. `fit` takes it."
            raise FormulaError(f"`huggins` takes no {others[0]}.", hint)
        # A covariate's own term is a common slope, so unlike other terms it is never implied.
        common = closure(term for term in formula.written if not term & sources)
        terms = []
        for term in model.ordered(model.terms):
            own, covariates = term & sources, term - sources - {EQUAL}
            each_has_its_own = all(covariates | {source} in model.terms for source in sources)
            if own or (term in common and not each_has_its_own):
                terms.append((own, covariates))
        used = frozenset().union(*(covariates for _, covariates in terms))
        variables = tuple(variable for variable in model.covariates if variable in used)
        return cls(variables, model, tuple(dict.fromkeys(terms)))

    def problem(self, rows: CaseRows) -> NamedProblem:
        design = rows.design(self.covariates, [covariates for _, covariates in self.terms])
        # A covariate with one value has no column.
        groups = list(dict.fromkeys(own for own, term in self.terms if term in design.terms))
        owners, columns, names = [], [], []
        for sources, covariates in self.terms:
            for column in (c for c, term in enumerate(design.terms) if term == covariates):
                words = [self.model.name(sources), design.names[column] * bool(covariates)]
                owners.append(groups.index(sources))
                columns.append(column)
                names.append(":".join(filter(None, words)) or str(EQUAL))
        family = HistoryFamily(np.array([self._statistic(sources) for sources in groups]))
        values = design.unseen.T[columns]
        problem = ConditionalProblem(
            family, values, np.array(owners), rows.history - 1, rows.counts
        )
        return NamedProblem(problem, names, design.units[columns])

    def repeats(self, rows: CaseRows) -> tuple[float, str]:
        return float(rows.counts @ (np.bitwise_count(rows.history) > 1)), "on two lists or more"

    def pair_test(self, fit: ConditionalFit) -> tuple[float, int, str | None]:
        """The score statistic of the pair terms that are left out, its df, and the worst pair."""
        held, problem = {sources for sources, _ in self.terms}, fit.problem
        pairs = [p for p in map(frozenset, combinations(self.model.sources, 2)) if p not in held]
        if len(self.model.sources) < 3 or not pairs:
            return 0.0, 0, None
        assert isinstance(problem.family, HistoryFamily)
        added = np.array([self._statistic(pair) for pair in pairs])
        score, information, across = problem.family.added(added, problem, fit.coefficients)
        left = information - across @ fit.covariance @ across.T
        values, vectors = np.linalg.eigh(left)
        if not (known := values > 1e-4).any():
            return 0.0, 0, None
        statistic = float(((score @ vectors)[known] ** 2 / values[known]).sum())
        worst = (score**2 / np.maximum(left.diagonal(), 1e-4)).argmax()
        return statistic, int(known.sum()), self.model.name(pairs[worst], "*")

    def _statistic(self, sources: Term) -> Floats:
        on = histories(len(self.model.sources))[1:]
        if sources == _COMMON:
            return np.asarray(on.sum(axis=1), dtype=float)
        bits = [self.model.sources.index(source) for source in sources]
        return np.asarray(on[:, bits].all(axis=1), dtype=float)


_USUAL_LEVEL = 0.05
_AT_THE_MAXIMUM = 1e-3
_UNCORRECTED = "It takes the links as made, and is not corrected for errors of linkage."


class Huggins(WeightedEstimate):
    """An estimate with covariates of each case, as returned by `crcdsl.huggins`.

    Attributes:
        chi2: The score statistic of the pair terms that the model leaves out. None if it has no df.
        df: Its degrees of freedom.
        p_value: A small one says that sources depend on each other beyond what the model holds.
    """

    chi2: float | None
    df: int
    p_value: float | None
    _ignores_link_errors: bool = False

    def tables(self) -> Tables:
        figures = {key: getattr(self, key) for key in ("chi2", "df", "p_value")}
        floats = dict.fromkeys(["chi2", "p_value"], pl.Float64)
        tested = pl.DataFrame([figures], schema_overrides=floats)
        return super().tables() | ({"goodness_of_fit": tested} if self.df else {})

    def _title(self) -> str:
        return f"Huggins's model: {self.formula}"

    def _citation(self) -> str:
        return (
            f"with the model {self.formula}, fitted by the conditional likelihood of Huggins (1989)"
        )

    def _sentences(self) -> Iterator[str]:
        yield from super()._sentences()
        yield "Each case stands for one over its probability of being on some list."
        if self._ignores_link_errors:
            yield _UNCORRECTED

    def _details(self) -> Iterable[Block]:
        lowest = 1 / (1 + self._subgroups.estimator.fit.odds.max())
        yield Paragraph(
            f"Log-likelihood {decimals(self.log_likelihood)}, AIC {decimals(self.aic)}; "
            f"lowest capture probability {lowest:.3g}"
        )
        if self.df:
            yield Paragraph(
                f"Pair terms left out: chi-squared {decimals(self.chi2)} on {self.df} df, "
                f"{p_equals(self.p_value)}"
            )


class HugginsOptions(EstimatorOptions):
    formula: Annotated[str, Help('A model, such as "linear(age) + sex + A*B".', "FORMULA")]
    by: By = None

    @property
    def formula_texts(self) -> list[str]:
        return [self.formula]

    @classmethod
    def is_quick(cls) -> bool:
        return True

    def repeated(self, result: Result) -> EstimatorOptions:
        return self

    def run(self, captures: Captures) -> Huggins:
        captures.require_whole_population()
        if captures.adjustments:
            raise InputError(
                "This method cannot allow for false cases.", "Use `estimate` or `fit`."
            )
        if (errors := captures.link_errors) is None:
            return self._fitted(captures)
        # In a small level, the correction can take back more cases than there are. The likelihood
        # then has no maximum.
        with suppress(NoEstimateError):
            result = self._fitted(captures)
            fit = result._subgroups.estimator.fit
            if abs(fit.problem.evaluate(fit.coefficients)[1]).max() < _AT_THE_MAXIMUM:
                return result
        warning = UNCORRECTED.warning(
            "link_errors_ignored",
            "This estimate does not allow for {errors}: some kind of case is too rare or too well "
            "covered for that correction. Each missed link makes it too high. Merge small levels, "
            "or use fewer terms.",
            errors=errors,
        )
        plain = self._fitted(replace(captures, link_errors=None))
        return replace(plain, _ignores_link_errors=True, _warnings=[warning, *plain.warnings])

    def _fitted(self, captures: Captures) -> Huggins:
        captures, formula = captures.parse(self.formula, self.by)
        model = HugginsModel.of(formula)
        found, fields = fitted_fields(captures, formula, model, self.uncertainty("lognormal"))
        chi2, df, worst = model.pair_test(found.fit)
        p_value = float(chdtrc(df, chi2)) if df else None
        if p_value is not None and p_value < _USUAL_LEVEL:
            fields["_warnings"].append(
                MISFIT.warning(
                    "pair_left_out",
                    "The sources depend on each other beyond what the model holds ({p}), so the "
                    "estimate may be biased and its interval too narrow. Add {worst}, or a "
                    "covariate that explains the dependence.",
                    p=p_equals(p_value),
                    worst=worst,
                )
            )
        return Huggins(
            method="huggins", chi2=chi2 if df else None, df=df, p_value=p_value, **fields
        )


def huggins(
    formula: str | ParsedFormula,
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    covers: Mapping[str, str] | None = None,
    ppv: Mapping[str, object] | None = None,
    design: Mapping[str, object] | None = None,
    level: float = 0.95,
    read: Mapping[str, object] | None = None,
) -> Huggins:
    """Estimate with covariates of each case, continuous ones too, by conditional likelihood.

    Each source has a logistic regression with an intercept of its own. A case then stands for one
    over its probability of being on some list.

    Args:
        formula: `"linear(age) + sex"` gives slopes that all sources share. `"A:linear(age)"` gives
            one to A alone, `".*linear(age)"` one to each source, and `"A*B"` lets two sources
            depend on each other. A bare name is categorical.
        by: Covariates to report totals for. They do not change the fit.

    The other arguments are those of `fit`.

    Returns:
        The estimate, with `totals()`, `completeness()`, `coefficients()` and `probabilities()`.

    Raises:
        InputError: A covariate is missing for some case.
        NoEstimateError: Separation leaves some kind of case with no bound on its number.

    Examples:
        >>> table = crcdsl.example("aids_2004_2006")
        >>> result = crcdsl.huggins(".*linear(year)", table, sources=["DO", "HOSP"], count="n")
        >>> result.observed, round(result.estimate)
        (4940, 5770)
    """
    formula = formula_text(formula)
    return METHOD.call(locals())


METHOD = Method(huggins, TableInput, HugginsOptions, Huggins, CoefficientTables)
