"""`crcdsl.fit` and its result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from crcdsl.analysis.estimate import Estimate
from crcdsl.analysis.notices import announce, held
from crcdsl.analysis.rows import json_rows
from crcdsl.analysis.sample import Sample
from crcdsl.analysis.sources import Names
from crcdsl.analysis.subgroups import Subgroups
from crcdsl.arguments import one_of
from crcdsl.errors import InputError
from crcdsl.estimate import tidy
from crcdsl.estimate.cautions import cautions, subgroup_cautions
from crcdsl.estimate.criteria import CRITERIA, penalty
from crcdsl.estimate.intervals import Uncertainty
from crcdsl.estimate.loglinear import Solution, solve
from crcdsl.estimate.separate import solve_separately, stratum_cautions
from crcdsl.formula.terms import Model, Variable
from crcdsl.ingest.reader import Data
from crcdsl.report.blocks import Block
from crcdsl.report.fits import fit_blocks
from crcdsl.table import CaptureTable

CORRECTION = "hook-regal"


def fit(
    formula: str,
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    separate: bool = False,
    correction: str | None = None,
    interval: str | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> "Fit":
    """Fit a Poisson log-linear model, and estimate how many cases every source missed.

    Args:
        formula: The model, such as `"DO*EPF + LABO*EPF + place*EPF"`.
        data: A Polars frame or lazy frame, a pandas frame, an Arrow table, a DuckDB relation or a
            path. One row is a case, or a cell if there is a `count`.
        sources: The 2 to 12 columns that say which lists a case is on. `"HOSP = FHDH + Gecsa"`
            merges two lists into one source.
        count: The column that counts cases.
        by: Covariates to split the table by and to report totals for.
        where: A condition in DuckDB SQL that cases must meet.
        separate: Whether each stratum of `by` gets a fit of its own.
        correction: `"hook-regal"` for their small-cell correction.
        interval: `"profile"` (the default without covariates), `"lognormal"` (the default with
            them), `"wald"`, `"multinomial"`, `"simulation"` or `"bootstrap"`.
        level: The confidence level.
        draws: How many draws a random interval takes.
        seed: Their seed.
        read: Settings for a file: `encoding`, `separator`, `decimal`, `na`.

    Raises:
        FormulaError: The formula is not valid.
        InputError: The data or an argument cannot be used.
        NoEstimateError: The model has no finite estimate on these data.
    """
    sample = Sample.read(data, sources, count, read, where)
    uncertainty = Uncertainty(interval, level, draws, seed)
    result = fit_formula(sample, formula, by, uncertainty, separate, correction)
    announce(result.warnings)
    return result


def fit_formula(
    sample: Sample,
    text: str,
    by: Names,
    uncertainty: Uncertainty,
    separate: bool = False,
    correction: str | None = None,
) -> "Fit":
    uncertainty.check()
    sample, formula = sample.parse(text, by)
    model, apart = formula.model, list(formula.by.values()) if separate else []
    if separate and not apart:
        raise InputError("`separate` needs strata.", "Name their covariates with `by`.")
    table = corrected(sample.table(model.covariates), correction, len(apart))
    solution, strata = (
        solve_separately(table, model, apart) if apart else (solve(table, model), None)
    )
    return Fit(sample, solution, formula.text, formula.by, uncertainty, strata)


def corrected(table: CaptureTable, correction: str | None, apart: int = 0) -> CaptureTable:
    """`apart` counts the covariates whose strata are fitted separately."""
    if correction is None:
        return table
    one_of("correction", correction, [CORRECTION])
    if table.strata.width > apart:
        raise InputError(
            "The correction adds cases to every stratum, which would swamp a model that pools "
            "them.",
            "Use it without covariates, or with separate fits of all of them.",
        )
    return replace(table, corrected=True)


def usual_interval(table: CaptureTable) -> str:
    return "lognormal" if table.strata.width or table.deviations is not None else "profile"


class Fit(Estimate):
    """A fitted log-linear model, as returned by `crcdsl.fit`.

    Its `totals` and the like take any column of the data, whether or not the model uses it.

    Attributes:
        formula: The formula as it was written.
        deviance: G², against the saturated model.
        df: Observable cells less coefficients.
        effective_df: The same without cells fitted as exactly zero. The test of fit uses it.
        p_value: The test of fit. None for a saturated model.
        aic: G² - 2 df.
        bic: G² - ln(observed) df.
        dic: G² - ln(observed / 2π) df.
        correction: The small-cell correction, if any.
        strata: For separate fits, each stratum's `deviance`, `df` and `p_value`. Otherwise None.
        glm: The statsmodels result, on the cells whose fitted count is not zero.
    """

    def __init__(
        self,
        sample: Sample,
        solution: Solution,
        formula: str,
        by: Mapping[str, Variable],
        uncertainty: Uncertainty,
        strata: pl.DataFrame | None = None,
    ) -> None:
        uncertainty = replace(
            uncertainty, method=uncertainty.method or usual_interval(solution.table)
        )
        covariates = solution.problem.model.covariates
        super().__init__("loglinear", sample, Subgroups(solution, uncertainty), by, covariates)
        self._solution = solution
        self._wider: dict[tuple[Variable, ...], tuple[Solution, Subgroups]] = {}
        self.formula, self.strata = formula, strata
        self.correction = CORRECTION if solution.table.corrected else None
        self.deviance, self.p_value = solution.deviance, solution.p_value
        self.df, self.effective_df = solution.problem.df, solution.problem.effective_df
        self.aic, self.bic, self.dic = (
            self.deviance - float(penalty(name, self.observed)) * self.df for name in CRITERIA
        )
        self.glm: Any = solution.glm
        self.warnings.extend(cautions(solution))
        self.warnings.extend(() if strata is None else stratum_cautions(strata))
        with held():
            self._split_by(list(by.values()))
            self._total()

    def coefficients(self) -> pl.DataFrame:
        """The coefficients, on the log scale, with Wald intervals and tests.

        Columns: `term`, `estimate`, `se`, `lower`, `upper`, `z`, `p_value` and `status`, which
        says why a coefficient has no value.
        """
        return tidy.coefficients(self._solution, self.level)

    def to_dict(self) -> dict[str, Any]:
        result = {"formula": self.formula, **super().to_dict()}
        result |= {key: getattr(self, key) for key in _KEYS}
        if self.strata is not None:
            result["strata"] = json_rows(self.strata)
        return result | {"coefficients": json_rows(self.coefficients())}

    def _blocks(self) -> Iterable[Block]:
        return fit_blocks(self.to_dict())

    def _split_by(self, variables: Sequence[Variable]) -> Subgroups:
        extra = tuple(variable for variable in variables if variable not in self._covariates)
        solution, subgroups = self._solution, self._own
        if extra and self.correction:
            return super()._split_by(variables)
        if extra:
            if extra not in self._wider:
                solution = self._also_split_by(extra)
                self._wider[extra] = solution, Subgroups(solution, self._own.uncertainty)
            solution, subgroups = self._wider[extra]
        announce(self._noted(subgroup_cautions(solution, variables)))
        return subgroups

    def _also_split_by(self, extra: Sequence[Variable]) -> Solution:
        """The fit on a finer table, with the main effects of the further covariates."""
        model = self._solution.problem.model
        # Bands of a trend only add up its strata. A main effect for them would change the fit.
        trends = {variable.column for variable in model.covariates if variable.form == "linear"}
        mains = {frozenset([variable]) for variable in extra if variable.column not in trends}
        wider = Model(model.sources, (*model.covariates, *extra), model.terms | mains)
        return solve(self._sample.table(wider.covariates), wider)


_KEYS = ("deviance", "df", "effective_df", "p_value", "aic", "bic", "dic", "correction")
