"""`crcdsl.fit`: its options and its result."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import field
from typing import Annotated

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import MODEL, Diagnostic
from crcdsl.core.document import (
    AltairChart,
    Block,
    Chart,
    Paragraph,
    before,
    estimated,
    estimated_bounds,
    table,
    value,
)
from crcdsl.core.errors import InputError
from crcdsl.core.formatting import confidence, decimals, p_text, whole
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names, Random
from crcdsl.core.result import Json, Tables, json_rows, plotted
from crcdsl.core.warnings import ignored
from crcdsl.estimators.base import Captures, Estimate, EstimatorOptions, TableInput
from crcdsl.estimators.base.plots import profile_curve
from crcdsl.estimators.base.sensitivity import Sensitive, SensitivityTables
from crcdsl.estimators.models.continuous import pointing_to_huggins
from crcdsl.estimators.models.counts import Fitted, Known
from crcdsl.estimators.models.hidden_counts import Censored, hidden_warnings
from crcdsl.estimators.models.replicates import Missing, Preparation, SmallCells
from crcdsl.estimators.models.separate import check_separable, solve_separately, stratum_warnings
from crcdsl.formula.model import Formula
from crcdsl.formula.syntax import ParsedFormula, formula_text
from crcdsl.formula.terms import Model, Variable
from crcdsl.inference import tidy
from crcdsl.inference.fit_warnings import fit_warnings, poor_fit, subgroup_warnings
from crcdsl.inference.intervals import FitInterval, Uncertainty
from crcdsl.inference.shared_out import SharedOut
from crcdsl.inference.subgroups import Subgroups
from crcdsl.ingest.reader import Data
from crcdsl.loglinear.criteria import CRITERIA, penalty
from crcdsl.loglinear.glm import GlmResults
from crcdsl.loglinear.missing.completed import Completed
from crcdsl.loglinear.solution import Solution

GOODNESS = {
    "df": value("df", whole),
    "deviance": value("deviance", decimals),
    "p": value("p_value", p_text),
}
_GOODNESS_KEYS = ("deviance", "df", "effective_df", "p_value", *CRITERIA)


class Fit(Sensitive):
    """A fitted log-linear model, as returned by `crcdsl.fit`.

    Its `totals` and the like take any column of the data, whether or not the model uses it.

    Attributes:
        formula: The formula as it was written.
        deviance: G², against the saturated model.
        df: Observable cells less coefficients, and less any cells that missing values hide.
        effective_df: The same without cells fitted as exactly zero. The test of fit uses it.
        p_value: The test of fit. None for a saturated model.
        aic: G² - 2 df.
        bic: G² - ln(observed) df.
        dic: G² - ln(observed / 2π) df.
        correction: The small-cell correction, if any.
        strata: For separate fits, each stratum's `deviance`, `df` and `p_value`. Otherwise None.
    """

    formula: str
    deviance: float
    df: int
    effective_df: int
    p_value: float | None
    aic: float
    bic: float
    dic: float
    correction: str | None
    strata: pl.DataFrame | None
    _counts: Known
    _fitted: Fitted
    _wider: dict[tuple[Variable, ...], Subgroups] = field(default_factory=dict)
    """What was worked out already for covariates outside the model."""

    @property
    def glm(self) -> GlmResults:
        """The statsmodels result, on the cells whose fitted count is not zero.

        With missing values or hidden counts it is not the reported fit, and warns of that.
        """
        if isinstance(self._fitted, Completed):
            self._warn(
                [
                    MODEL.warning(
                        "glm_not_reported",
                        "`glm` is one fit to the mean completed table, and not the reported fit. "
                        "Its standard errors and tests take the missing values as known: use "
                        "`coefficients()` and `test()`.",
                    )
                ]
            )
        return self._solution.glm

    def coefficients(self) -> pl.DataFrame:
        """The coefficients, on the log scale, with Wald intervals and tests.

        Returns:
            The columns `term`, `estimate`, `se`, `lower`, `upper`, `z`, `p_value` and `status`,
            which says why a coefficient has no value.
        """
        return tidy.coefficients(self._solution, self._fitted.coefficient_pool(), self.level)

    def summary(self) -> object:
        """The statsmodels summary of the fit, with the estimate and any warnings under it.

        Returns:
            A `statsmodels.iolib.summary.Summary`, to print or to show in a notebook.
        """
        if isinstance(self._fitted, Completed):
            raise InputError(
                "statsmodels has no summary of a fit with missing values or hidden counts.",
                "Print the result, and its `coefficients()`.",
            )
        with ignored():
            summary = self._solution.glm.summary(alpha=1 - self.level)
        reach = f"{confidence(self.level)} interval {estimated_bounds(row := self._figures_row)}"
        lines = [f"Warning: {warning}" for warning in self.warnings]
        summary.add_extra_txt([f"Estimate: {estimated(row)} cases ({reach})", *lines])
        return summary

    def predict(self) -> pl.DataFrame:
        """The model's count for every cell of the table, the unobserved ones included.

        Returns:
            One row a cell: the covariates, the sources as 0 and 1, `observed` and `predicted`.
            `observed` is null for the cell on no list, and where the count is hidden.
        """
        tables = self._counts.tables()[:, :, 1:]
        hidden = np.flatnonzero(np.ptp(tables, axis=0)) if self._captures.hidden_rows else ()
        hidden = self._counts.hidden.rows if isinstance(self._counts, Censored) else hidden
        return tidy.cells(self._solution, hidden)

    def plot_profile(self) -> AltairChart:
        """An Altair chart of how well each total fits, taking the model and the table as given."""
        if self._captures.hidden_rows:
            problem = "The chart of the profile cannot allow for hidden counts."
            raise InputError(problem, "Its bounds do: see `lower` and `upper` at several levels.")
        return plotted(Chart("profile", profile_curve(self._solution, self.level)))

    def test(self, smaller: str) -> pl.DataFrame:
        """The likelihood-ratio test against a model nested in this one, on the same table.

        After imputation it is Meng and Rubin's, and the statistic is an F.

        Returns:
            The columns `statistic`, `df` and `p_value`.
        """
        model, other = self._solution.problem.model, self._captures.parse(smaller)[1].model
        other = self._captures.covering(
            Model.spanning(model.sources, model.covariates, other.terms)
        )
        if not other.terms < model.terms:
            raise InputError(f"{other} is not nested in {model}.", "Leave some of its terms out.")
        space = self._counts.space(model)
        wide, narrow = (space.own(space.row(each.terms)[None]) for each in (model, other))
        statistic, p_value = space.test(wide, narrow, None, "lr")
        return pl.DataFrame({"statistic": statistic, "df": narrow.df - wide.df, "p_value": p_value})

    def tables(self) -> Tables:
        found = {"goodness_of_fit": self._goodness_of_fit, "coefficients": self.coefficients()}
        return super().tables() | found | ({} if self.strata is None else {"strata": self.strata})

    @property
    def _solution(self) -> Solution:
        return self._fitted.solution

    @property
    def _goodness_of_fit(self) -> pl.DataFrame:
        figures = {key: getattr(self, key) for key in _GOODNESS_KEYS}
        return pl.DataFrame([figures], schema_overrides={"p_value": pl.Float64})

    @property
    def _covariates(self) -> Sequence[Variable]:
        return self._solution.problem.model.covariates

    def _model_line(self) -> str:
        correction = ", with Hook and Regal's correction" if self.correction else ""
        return f"{self.formula}{self._separately()}{correction}"

    def _separately(self) -> str:
        return "" if self.strata is None else ", fitted to each stratum alone"

    def _title(self) -> str:
        return f"Model: {self._model_line()}"

    def _citation(self) -> str:
        model = f"{self.formula}{self._separately()}"
        return f"with the Poisson log-linear model {model} (Bishop et al. 1975)"

    def _sentences(self) -> Iterator[str]:
        yield from super()._sentences()
        if self.correction:
            yield "Small cells had the correction of Hook and Regal (1997)."

    def _details(self) -> Iterable[Block]:
        test = "saturated, so its fit cannot be tested"
        if self.p_value is not None:
            test = f"p = {p_text(self.p_value)}".replace("= <", "< ")
        criteria = ", ".join(f"{name.upper()} {decimals(getattr(self, name))}" for name in CRITERIA)
        yield Paragraph(f"Deviance {decimals(self.deviance)} on {self.df} df, {test}; {criteria}")
        if self.strata is not None:
            rows = json_rows(self.strata)
            yield table(rows, before(rows, "deviance"), GOODNESS)

    def _split_by(self, variables: Sequence[Variable]) -> Subgroups:
        extra = tuple(variable for variable in variables if variable not in self._covariates)
        subgroups = self._subgroups
        if extra and self.missing:
            return super()._split_by(variables)
        if extra:
            if extra not in self._wider:
                finer = self._captures.table([*self._covariates, *extra])
                self._wider[extra] = Subgroups(
                    SharedOut(self._solution, finer), self._subgroups.uncertainty
                )
            subgroups = self._wider[extra]
        model = self._solution.problem.model
        self._warn(subgroup_warnings(subgroups.estimator, model, variables))
        return subgroups


def fit_result(
    captures: Captures,
    counts: Known,
    fitted: Fitted,
    formula: str,
    by: Mapping[str, Variable],
    uncertainty: Uncertainty,
    strata: pl.DataFrame | None = None,
) -> Fit:
    solution, model = fitted.solution, fitted.solution.problem.model
    # The other fits come from a search's scores, which are scaled already.
    deviance = fitted.deviance / ((fitted is solution and counts.table.dispersion) or 1)
    warnings = [
        *counts.warnings_for(model),
        *fit_warnings(solution),
        *poor_fit(deviance, fitted.effective_df, fitted.p_value),
        *(() if strata is None else stratum_warnings(strata)),
    ]
    for variables in (list(by.values()), *([variable] for variable in by.values())):
        warnings += subgroup_warnings(fitted, model, variables)
    observed = counts.table.observed
    aic, bic, dic = (deviance - float(penalty(c, observed)) * fitted.df for c in CRITERIA)
    return Fit(
        method="loglinear",
        formula=formula,
        deviance=deviance,
        df=fitted.df,
        effective_df=fitted.effective_df,
        p_value=fitted.p_value,
        aic=aic,
        bic=bic,
        dic=dic,
        correction="hook-regal" if solution.table.corrected else None,
        missing=counts.missing,
        strata=strata,
        _captures=captures,
        _subgroups=counts.subgroups(fitted, uncertainty),
        _by=by,
        _counts=counts,
        _fitted=fitted,
        _warnings=[*hidden_warnings(fitted), *warnings],
    )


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
        model, apart = (
            captures.covering(formula.model),
            list(formula.by.values()) if self.separate else [],
        )
        if self.separate and not apart:
            raise InputError("`separate` needs strata.", "Name their covariates with `by`.")
        crossed = model.crossed(apart) if apart else model
        counts = self.counts(captures, model.covariates, crossed.terms, self.seed, len(apart))
        counts.warnings += warnings
        counts.require([crossed])
        fitted: Fitted
        if apart and type(counts) is Known and not counts.lost_df:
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
    covers: Mapping[str, str] | None = None,
    ppv: Mapping[str, object] | None = None,
    design: Mapping[str, object] | None = None,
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
        covers: For each list that operates only in some places or periods, a condition on the
            case: `{"LABO": "region != 'South'"}`.
        ppv: For each list that holds false cases, the share of its records that are true ones:
            `0.8`, a range `[0.7, 0.9]`, or a validation `{"confirmed": 80, "checked": 100}`.
        design: Where only some areas were sampled, the columns of their `clusters`, `strata`, and
            `weights` or `sizes`.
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
