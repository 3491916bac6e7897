"""`crcdsl.one_list`: its options and its result."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Literal

import polars as pl

from crcdsl.core.diagnostics import MISFIT, Diagnostic
from crcdsl.core.document import AltairChart, Block, Chart, Figure, Paragraph, table, value
from crcdsl.core.errors import InputError
from crcdsl.core.formatting import decimals, p_equals, tenths, whole
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names, as_names
from crcdsl.core.result import Tables, json_rows, plotted
from crcdsl.estimators.base import Captures, EstimatorOptions
from crcdsl.estimators.individual.contact_model import (
    ContactModel,
    frequencies,
    ones_test,
    pearson_test,
)
from crcdsl.estimators.individual.register import THE_LIST, RegisterInput
from crcdsl.estimators.individual.weighted_estimate import (
    CoefficientTables,
    WeightedEstimate,
    fitted_fields,
)
from crcdsl.formula.regression import parse_covariates
from crcdsl.formula.syntax import ParsedFormula, formula_text
from crcdsl.formula.tree import written
from crcdsl.ingest.reader import Data
from crcdsl.loglinear.conditional.count_families import (
    ChaoFamily,
    CountFamily,
    TruncatedGeometric,
    TruncatedPoisson,
    ZeltermanFamily,
)
from crcdsl.loglinear.conditional.maximum import ConditionalFit, fit_conditional

USUAL_LEVEL = 0.05
_NAMES = {
    "poisson": "zero-truncated Poisson regression",
    "geometric": "zero-truncated geometric regression",
    "chao": "Chao's estimator",
    "zelterman": "Zelterman's estimator",
}


class OneList(WeightedEstimate):
    """An estimate from one list, as returned by `crcdsl.one_list`.

    Attributes:
        estimator: `"poisson"`, `"geometric"`, `"chao"` or `"zelterman"`.
        inflated: Whether the cases seen once were kept out of the fit.
        frequencies: The cases `observed` and `expected` for each number of `times`.
        chi2: Pearson's statistic on those. None where it has no df, as for Chao and Zelterman.
        df: Its degrees of freedom.
        p_value: The test of fit.
        expected_ones: The cases that a regression on all counts expects to be seen once. It is
            geometric for that estimator, and Poisson for the others. None if `inflated`.
        ones_p_value: The one-sided score test for more of them than that.
    """

    estimator: str
    inflated: bool
    frequencies: pl.DataFrame
    chi2: float | None
    df: int
    p_value: float | None
    expected_ones: float | None
    ones_p_value: float | None
    _exported = (*WeightedEstimate._exported, "frequencies")

    def plot(self, by: Names = None) -> AltairChart:
        """An Altair chart of the fit, or with `by` of the list's completeness by one covariate."""
        return super().plot(by) if by else plotted(Chart("frequencies", self.frequencies))

    def tables(self) -> Tables:
        return super().tables() | {"frequencies": self.frequencies}

    def _figures(self) -> Iterator[Figure]:
        caption = "Cases by how often they were seen. Under a good model the points meet the bars."
        yield Figure(Chart("frequencies", self.frequencies), caption)

    def _title(self) -> str:
        return f"One list, by {self._model_words()}"

    def _citation(self) -> str:
        cited = "Chao 1987" if self.estimator == "chao" else "van der Heijden et al. 2003"
        return f"from the repeat contacts of one list, by {self._model_words()} ({cited})"

    def _model_words(self) -> str:
        covariates = f" on {self.formula}" * bool(self._model.covariates)
        ones = ", fitted without the cases seen once" * self.inflated
        return f"{_NAMES[self.estimator]}{covariates}{ones}"

    def _details(self) -> Iterable[Block]:
        fit = f"Log-likelihood {decimals(self.log_likelihood)}, AIC {decimals(self.aic)}"
        test = f"; chi-squared {decimals(self.chi2)} on {self.df} df, {p_equals(self.p_value)}"
        yield Paragraph(fit + test * bool(self.df))
        if self.ones_p_value is not None:
            yield Paragraph(f"Test for too many cases seen once: {p_equals(self.ones_p_value)}")
        figures = {"observed": value("observed", whole), "fitted": value("expected", tenths)}
        yield table(json_rows(self.frequencies), ["times"], figures)

    def _conditions(self) -> list[tuple[str, str]]:
        ones, fit = "This could not be tested.", "Its fit could not be tested."
        if self.inflated:
            ones = "The cases seen once were kept out of the fit, in case this fails."
        elif self.ones_p_value is not None:
            verdict = "In doubt: more" if self.ones_p_value < USUAL_LEVEL else "No more"
            ones = f"{verdict} cases were seen once than expected ({p_equals(self.ones_p_value)})."
        if self.p_value is not None:
            verdict = "fits poorly" if self.p_value < USUAL_LEVEL else "fits"
            fit = f"The model {verdict} ({p_equals(self.p_value)})."
        return [
            (
                "The same cases could be seen throughout the period.",
                "The data cannot show this. Those who come or go are seen less often.",
            ),
            ("Every repeat was recognised, and no contact changes the chance of another.", ones),
            (
                "The model holds the differences between cases.",
                f"{fit} Other differences usually make the estimate too low.",
            ),
            (
                "Cases never seen follow the same model as those seen.",
                "No data can test this. Those whom the list cannot reach are not counted.",
            ),
        ]


ContactEstimator = Literal["poisson", "geometric", "chao", "zelterman"]
_FAMILIES: dict[str, type[CountFamily]] = {
    "poisson": TruncatedPoisson,
    "geometric": TruncatedGeometric,
    "chao": ChaoFamily,
    "zelterman": ZeltermanFamily,
}
_IF_CASES_DIFFER = {
    "poisson": 'the estimate is too low: try the estimator "geometric" or "chao"',
    "geometric": "the estimate is too low: add covariates",
    "chao": "the estimate is a lower bound",
    "zelterman": 'the estimate can err either way: compare with the estimator "chao"',
}


class OneListOptions(EstimatorOptions):
    formula: Annotated[str, Help('Covariates, such as "sex + linear(age)", or 1.', "FORMULA")]
    times: Annotated[str, Help("The column that says how often a case was seen.", "COL")]
    by: By = None
    estimator: Annotated[ContactEstimator, Help("The model of the counts.")] = "poisson"
    inflated: Annotated[bool, Help("Keep the cases seen once out of the fit.")] = False

    @property
    def formula_texts(self) -> list[str]:
        return [self.formula, written(self.times)]

    def check(self) -> None:
        super().check()
        if not isinstance(self.times, str):
            raise InputError(f"`times` is {self.times!r}.", "Name the column of contacts, as text.")
        if not isinstance(self.inflated, bool):
            raise InputError(f"`inflated` is {self.inflated!r}.", "Give true or false.")

    def run(self, captures: Captures) -> OneList:
        raw, family = captures.raw, _FAMILIES[self.estimator](1 + self.inflated)
        columns = [name for name in raw.frame.columns if name != THE_LIST]
        by = as_names(self.by, "by")
        formula = parse_covariates(self.formula, columns, by, any_case=raw.is_file)
        model = ContactModel(formula.model.covariates, formula.model.terms, self.times, family)
        found, fields = fitted_fields(captures, formula, model, self.uncertainty("lognormal"))
        table = frequencies(found.fit, family)
        chi2, df, p_value = pearson_test(table, family.least)
        expected_ones, ones_p_value = self._ones(found.fit, family)
        fields["_warnings"] += self._warnings(
            table["observed"][0], expected_ones or table["expected"][0], ones_p_value, p_value
        )
        return OneList(
            method="one_list",
            estimator=self.estimator,
            inflated=self.inflated,
            frequencies=table,
            chi2=chi2,
            df=df,
            p_value=p_value,
            expected_ones=expected_ones,
            ones_p_value=ones_p_value,
            **fields,
        )

    def _ones(self, fit: ConditionalFit, family: CountFamily) -> tuple[float | None, float | None]:
        if self.inflated:
            return None, None
        if isinstance(family, ChaoFamily):
            # It fits the ones exactly, so it cannot tell whether they are too many.
            family = TruncatedPoisson()
            fit = fit_conditional(replace(fit.problem, family=family))
        return ones_test(fit, family)

    def _warnings(
        self, ones: int, expected: float, ones_p_value: float | None, p_value: float | None
    ) -> Iterator[Diagnostic]:
        if ones_p_value is not None and ones_p_value < USUAL_LEVEL:
            reference = "geometric" if self.estimator == "geometric" else "Poisson"
            yield MISFIT.warning(
                "too_many_ones",
                "Too many cases were seen once: {ones:,}, where a {reference} model expects "
                "{expected:,.0f} ({p}). If cases differ in ways that the model lacks, "
                "{if_cases_differ}. If some can be seen only once, or repeats go unrecognised, it "
                "is too high: compare with `inflated`.",
                ones=ones,
                reference=reference,
                expected=expected,
                p=p_equals(ones_p_value),
                if_cases_differ=_IF_CASES_DIFFER[self.estimator],
            )
        elif p_value is not None and p_value < USUAL_LEVEL:
            yield MISFIT.warning(
                "poor_fit",
                "The model fits the counts poorly ({p}), so the estimate may be biased and its "
                "interval too narrow. Add covariates, or compare the estimators.",
                p=p_equals(p_value),
            )
        if self.inflated and expected > ones:
            yield MISFIT.warning(
                "too_few_ones",
                "Fewer cases were seen once ({ones:,}) than the higher counts lead one to expect "
                "({expected:,.0f}), so there is no sign of too many. Compare without `inflated`.",
                ones=ones,
                expected=expected,
            )


def one_list(
    formula: str | ParsedFormula,
    data: Data,
    *,
    times: str,
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    estimator: ContactEstimator = "poisson",
    inflated: bool = False,
    level: float = 0.95,
    read: Mapping[str, object] | None = None,
) -> OneList:
    """Estimate from one list that counts how often it saw each case.

    Args:
        formula: Covariates of the rate of contact, such as `"sex + linear(age)"`, or `"1"`.
        data: A table as for `fit`. One row is a case, or `count` cases.
        times: The column that says how often a case was seen: 1 or more.
        count: The column that says how many cases a row is.
        by: Covariates to report totals for. They do not change the fit.
        where: A condition in DuckDB SQL that cases must meet.
        estimator: `"poisson"` or `"geometric"` for a zero-truncated regression. `"chao"` and
            `"zelterman"` learn only from the cases seen once and twice.
        inflated: Whether to keep the cases seen once out of the fit, since they are too many.
            They still count as observed.
        level: The confidence level.
        read: Settings for a file, as for `fit`.

    Returns:
        The estimate, with `totals()`, `coefficients()`, `frequencies` and a `plot()` of its fit.

    Raises:
        InputError: A number of contacts is below 1, or a value is missing.
        NoEstimateError: Some kind of case was never seen again.

    Examples:
        >>> import polars as pl
        >>> table = pl.DataFrame({"times": [1, 2, 3], "n": [300, 90, 20]})
        >>> result = crcdsl.one_list("1", table, times="times", count="n", estimator="chao")
        >>> result.observed, round(result.unobserved)  # 300² / (2 x 90)
        (410, 500)
    """
    formula = formula_text(formula)
    return METHOD.call(locals())


METHOD = Method(one_list, RegisterInput, OneListOptions, OneList, CoefficientTables)
