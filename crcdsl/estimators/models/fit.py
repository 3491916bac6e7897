"""`crcdsl.fit` and its options."""

from collections.abc import Mapping, Sequence
from typing import Annotated

from crcdsl.core.diagnostics import Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names, Random
from crcdsl.core.result import Json, Tables
from crcdsl.estimators.base import Captures, Estimate, EstimatorOptions, TableInput
from crcdsl.estimators.base.sensitivity import SensitivityTables
from crcdsl.estimators.models.continuous import pointing_to_huggins
from crcdsl.estimators.models.counts import Fitted, Known
from crcdsl.estimators.models.fit_result import Fit, fit_result
from crcdsl.estimators.models.replicates import Missing, Preparation, SmallCells
from crcdsl.estimators.models.separate import check_separable, solve_separately
from crcdsl.formula.model import Formula
from crcdsl.formula.syntax import ParsedFormula, formula_text
from crcdsl.inference.intervals import FitInterval
from crcdsl.ingest.reader import Data

_COMPARED = {
    "independent sources": ".",
    "all pairs": ".^2",
    "Chao's lower bound": ". + chao()",
    "Poisson heterogeneity": ". + poisson()",
    "Darroch heterogeneity": ". + darroch()",
    "Gamma heterogeneity": ". + gamma()",
}


class FitOptions(Preparation, Random, EstimatorOptions):
    formula: Annotated[str, Help('A model, such as "A*B + C".', "FORMULA")]
    by: By = None
    separate: Annotated[bool, Help("Fit each stratum of `by` alone.")] = False
    interval: Annotated[
        FitInterval | None, Help("Default: profile without covariates, and lognormal with them.")
    ] = None

    @classmethod
    def compared(cls, captures: Captures) -> dict[str, Json]:
        formulas = {"Petersen": "."} if len(captures.sources) == 2 else _COMPARED
        return {name: {"formula": formula} for name, formula in formulas.items()}

    @property
    def formula_texts(self) -> list[str]:
        return [self.formula, *filter(None, [self.imputation])]

    def run(self, captures: Captures) -> Fit:
        captures, formula = captures.parse(self.formula, self.by)
        with pointing_to_huggins(captures, formula.model.covariates) as warnings:
            return self._fit(captures, formula, warnings)

    def _fit(self, captures: Captures, formula: Formula, warnings: list[Diagnostic]) -> Fit:
        model, apart = formula.model, list(formula.by.values()) if self.separate else []
        if self.separate and not apart:
            raise InputError("`separate` needs strata.", "Name their covariates with `by`.")
        crossed = model.crossed(apart) if apart else model
        counts = self.counts(captures, model.covariates, crossed.terms, self.seed, len(apart))
        counts.warnings += warnings
        counts.require([crossed])
        fitted: Fitted
        if apart and type(counts) is Known and not counts.blind:
            fitted, strata = solve_separately(counts.table, model, apart)
        else:
            check_separable(model, apart)
            fitted, strata = counts.fit(crossed), None
        uncertainty = self.uncertainty(counts.usual_interval)
        return fit_result(captures, counts, fitted, formula.text, formula.by, uncertainty, strata)


class FitTables(SensitivityTables):
    coefficients: Annotated[bool, Help("Print the coefficients too.")] = False

    def _tables(self, result: Estimate, reference: object = None) -> Tables:
        asked = {"coefficients": result.tables()["coefficients"]} if self.coefficients else {}
        return super()._tables(result) | asked


def fit(
    formula: str | ParsedFormula,
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    separate: bool = False,
    correction: SmallCells | None = None,
    missing: Missing | None = None,
    imputation: str | None = None,
    imputations: int | None = None,
    imputed: str | None = None,
    interval: FitInterval | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> Fit:
    """Fit a Poisson log-linear model, and estimate how many cases every source missed.

    Args:
        formula: The model, such as `"DO*EPF + LABO*EPF + place*EPF"`, or a `formulaic.Formula`.
        data: A Polars frame or lazy frame, a pandas frame, an Arrow table, a DuckDB relation or a
            path. One row is a case, or a cell if there is a `count`.
        sources: The 2 to 12 columns that say which lists a case is on. `"HOSP = FHDH + Gecsa"`
            merges two lists into one source.
        count: The column that counts cases.
        by: Covariates to split the table by and to report totals for.
        where: A condition in DuckDB SQL that cases must meet.
        separate: Whether each stratum of `by` gets a fit of its own.
        correction: `"hook-regal"` for their small-cell correction.
        missing: What to do where a covariate is unknown: `"impute"`, `"em"`, `"proportional"` or
            `"category"`. Without it, that is an error.
        imputation: A formula of further predictors for `"impute"`, or of the classes for
            `"proportional"`. It may use columns outside the table.
        imputations: How many times to impute. Default: 100.
        imputed: The column that numbers datasets which were imputed elsewhere.
        interval: `"profile"` (the default without covariates), `"lognormal"` (the default with
            them), `"wald"`, `"multinomial"`, `"simulation"` or `"bootstrap"`.
        level: The confidence level.
        draws: How many draws a random interval takes.
        seed: Their seed.
        read: Settings for a file: `encoding`, `separator`, `decimal`, `na`.

    Returns:
        The estimate and its interval, with `totals()`, `completeness()` and `coefficients()`.

    Raises:
        FormulaError: The formula is not valid.
        InputError: The data or an argument cannot be used.
        NoEstimateError: The model has no finite estimate on these data.

    Examples:
        >>> table = crcdsl.example("hiv_children_2010")
        >>> model = "DO*EPF + LABO*EPF"
        >>> result = crcdsl.fit(model, table, sources=["DO", "EPF", "LABO"], count="n")
        >>> result.observed, round(result.estimate)
        (213, 366)
    """
    formula = formula_text(formula)
    return METHOD.call(locals())


METHOD = Method(fit, TableInput, FitOptions, Fit, FitTables)
