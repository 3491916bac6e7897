"""`crcdsl.fit` and its result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from crcdsl.analysis.counts import Fitted, Known
from crcdsl.analysis.estimate import Estimate
from crcdsl.analysis.missing import CORRECTION, Preparation
from crcdsl.analysis.notices import announce, held
from crcdsl.analysis.rows import json_rows
from crcdsl.analysis.sample import Sample
from crcdsl.analysis.sources import Names
from crcdsl.analysis.subgroups import Subgroups
from crcdsl.errors import InputError
from crcdsl.estimate import tidy
from crcdsl.estimate.cautions import cautions, poor_fit, subgroup_cautions
from crcdsl.estimate.criteria import CRITERIA, penalty
from crcdsl.estimate.intervals import Uncertainty
from crcdsl.estimate.separate import check_separable, solve_separately, stratum_cautions
from crcdsl.estimate.shared_out import SharedOut
from crcdsl.formula.terms import Model, Variable
from crcdsl.ingest.reader import Data
from crcdsl.report.blocks import Block
from crcdsl.report.fits import fit_blocks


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
    missing: str | None = None,
    imputation: str | None = None,
    imputations: int | None = None,
    imputed: str | None = None,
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

    Raises:
        FormulaError: The formula is not valid.
        InputError: The data or an argument cannot be used.
        NoEstimateError: The model has no finite estimate on these data.
    """
    sample = Sample.read(data, sources, count, read, where)
    uncertainty = Uncertainty(interval, level, draws, seed)
    preparation = Preparation(missing, imputation, imputations, imputed, correction)
    result = fit_formula(sample, formula, by, uncertainty, preparation, separate)
    announce(result.warnings)
    return result


def fit_formula(
    sample: Sample,
    text: str,
    by: Names,
    uncertainty: Uncertainty,
    preparation: Preparation,
    separate: bool = False,
) -> "Fit":
    uncertainty.check()
    sample, formula = sample.parse(text, by)
    model, apart = formula.model, list(formula.by.values()) if separate else []
    if separate and not apart:
        raise InputError("`separate` needs strata.", "Name their covariates with `by`.")
    whole = model.crossed(apart) if apart else model
    counts = preparation.counts(sample, model.covariates, whole.terms, uncertainty.seed, len(apart))
    counts.require([whole])
    if apart and type(counts) is Known:
        solution, strata = solve_separately(counts.table, model, apart)
        return Fit(sample, counts, solution, formula.text, formula.by, uncertainty, strata)
    check_separable(model, apart)
    return Fit(sample, counts, counts.fit(whole), formula.text, formula.by, uncertainty)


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
        missing: What was done about missing covariates, if there were any.
        strata: For separate fits, each stratum's `deviance`, `df` and `p_value`. Otherwise None.
        glm: The statsmodels result, on the cells whose fitted count is not zero.
    """

    def __init__(
        self,
        sample: Sample,
        counts: Known,
        fitted: Fitted,
        formula: str,
        by: Mapping[str, Variable],
        uncertainty: Uncertainty,
        strata: pl.DataFrame | None = None,
    ) -> None:
        uncertainty = replace(uncertainty, method=uncertainty.method or counts.usual_interval)
        solution, model = fitted.solution, fitted.solution.problem.model
        super().__init__(
            "loglinear", sample, counts.subgroups(fitted, uncertainty), by, model.covariates
        )
        self._counts, self._fitted, self._solution = counts, fitted, solution
        self._wider: dict[tuple[Variable, ...], Subgroups] = {}
        self.formula, self.strata, self.missing = formula, strata, counts.missing
        self.correction = CORRECTION if solution.table.corrected else None
        self.deviance, self.p_value = fitted.deviance, fitted.p_value
        self.df, self.effective_df = fitted.df, fitted.effective_df
        self.aic, self.bic, self.dic = (
            self.deviance - float(penalty(name, self.observed)) * self.df for name in CRITERIA
        )
        self.glm: Any = solution.glm
        self.warnings.extend(
            [
                *counts.cautions(model),
                *cautions(solution),
                *poor_fit(self.deviance, self.effective_df, self.p_value),
            ]
        )
        self.warnings.extend(() if strata is None else stratum_cautions(strata))
        with held():
            self._split_by(list(by.values()))
            self._total()

    def coefficients(self) -> pl.DataFrame:
        """The coefficients, on the log scale, with Wald intervals and tests.

        Columns: `term`, `estimate`, `se`, `lower`, `upper`, `z`, `p_value` and `status`, which
        says why a coefficient has no value.
        """
        return tidy.coefficients(self._solution, self._fitted.coefficient_pool(), self.level)

    def plot_profile(self) -> Any:
        """An Altair chart of how well each total fits, taking the model and the table as given."""
        from crcdsl.analysis.plots import profile_curve
        from crcdsl.report import charts

        return charts.profile(profile_curve(self._solution, self.level))

    def test(self, smaller: str) -> pl.DataFrame:
        """The likelihood-ratio test against a model nested in this one, on the same table.

        After imputation it is Meng and Rubin's, and the statistic is an F.
        Columns: `statistic`, `df` and `p_value`.
        """
        model, other = self._solution.problem.model, self._sample.parse(smaller)[1].model
        other = Model.spanning(model.sources, model.covariates, other.terms)
        if not other.terms < model.terms:
            raise InputError(f"{other} is not nested in {model}.", "Leave some of its terms out.")
        space = self._counts.space(model)
        wide, narrow = (space.own(space.row(each.terms)[None]) for each in (model, other))
        statistic, p_value = space.test(wide, narrow, None, "lr")
        return pl.DataFrame({"statistic": statistic, "df": narrow.df - wide.df, "p_value": p_value})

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
        subgroups = self._own
        if extra and self.missing:
            return super()._split_by(variables)
        if extra:
            if extra not in self._wider:
                finer = self._sample.table([*self._covariates, *extra])
                self._wider[extra] = Subgroups(
                    SharedOut(self._solution, finer), self._own.uncertainty
                )
            subgroups = self._wider[extra]
        model = self._solution.problem.model
        announce(self._noted(subgroup_cautions(subgroups.estimator, model, variables)))
        return subgroups


_KEYS = ("deviance", "df", "effective_df", "p_value", "aic", "bic", "dic", "correction", "missing")
