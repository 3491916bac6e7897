"""`crcdsl.fit` and its result."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import polars as pl

from crcdsl.analysis.notices import announce
from crcdsl.analysis.rows import json_rows
from crcdsl.analysis.sample import Names, Sample, as_names
from crcdsl.estimate import tidy
from crcdsl.estimate.cautions import cautions, subgroup_cautions
from crcdsl.estimate.intervals import check_interval, interval
from crcdsl.estimate.loglinear import Solution, criteria, solve
from crcdsl.formula.terms import Model, Variable
from crcdsl.ingest.reader import Data
from crcdsl.report.blocks import Block
from crcdsl.report.fits import fit_blocks
from crcdsl.report.result import Result


def fit(
    formula: str,
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    interval: str | None = None,
    level: float = 0.95,
    read: Mapping[str, object] | None = None,
) -> "Fit":
    """Fit a Poisson log-linear model, and estimate how many cases every source missed.

    Args:
        formula: The model, such as `"DO*EPF + LABO*EPF + place*EPF"`.
        data: A Polars frame or lazy frame, a pandas frame, an Arrow table, a DuckDB relation or a
            path. One row is a case, or a cell if there is a `count`.
        sources: The 2 to 12 columns that say which lists a case is on.
        count: The column that counts cases.
        by: Covariates to split the table by and to report totals for.
        interval: `"profile"` (the default without covariates), `"lognormal"` (the default with
            them) or `"wald"`.
        level: The confidence level.
        read: Settings for a file: `encoding`, `separator`, `decimal`, `na`.

    Raises:
        FormulaError: The formula is not valid.
        InputError: The data or an argument cannot be used.
        NoEstimateError: The model has no finite estimate on these data.
    """
    result = fit_formula(Sample.read(data, sources, count, read), formula, by, interval, level)
    announce(result.warnings)
    return result


def fit_formula(sample: Sample, text: str, by: Names, method: str | None, level: float) -> "Fit":
    check_interval(method, level)
    sample, formula = sample.parse(text, by)
    solution = solve(sample.table(formula.model.covariates), formula.model)
    return Fit(sample, solution, formula.text, formula.by, method, level)


class Fit(Result):
    """A fitted log-linear model, as returned by `crcdsl.fit`.

    Attributes:
        formula: The formula as it was written.
        sources: The names of the sources.
        observed: Cases on at least one source.
        unobserved: Estimated cases on none.
        estimate: Their sum.
        se: Its standard error. None if no case is estimated to be unobserved.
        lower: The lower bound of the interval.
        upper: The upper bound.
        interval: The name of the interval's method.
        level: Its confidence level.
        deviance: G², against the saturated model.
        df: Observable cells less coefficients.
        effective_df: The same without cells fitted as exactly zero. The test of fit uses it.
        p_value: The test of fit. None for a saturated model.
        aic: G² - 2 df.
        bic: G² - ln(observed) df.
        dic: G² - ln(observed / 2π) df.
        warnings: Reasons to read the result with care.
        glm: The statsmodels result, on the cells whose fitted count is not zero.
    """

    def __init__(
        self,
        sample: Sample,
        solution: Solution,
        formula: str,
        by: Mapping[str, Variable],
        method: str | None,
        level: float,
    ) -> None:
        self._sample, self._solution, self._by = sample, solution, by
        self._method = method or ("lognormal" if solution.table.strata.width else "profile")
        self._known: dict[tuple[Variable, ...], tuple[pl.DataFrame, list[tidy.Subgroup]]] = {}
        self.formula, self.sources, self.level = formula, list(sample.sources), level
        (total,) = self._subgroups({})[1]
        assert total.interval.lower is not None
        assert total.interval.upper is not None
        self.observed = solution.table.observed
        self.unobserved, self.estimate = total.size.unobserved, total.size.estimate
        self.se = total.size.se if self.unobserved else None
        self.interval = total.interval.method
        self.lower, self.upper = total.interval.lower, total.interval.upper
        self.deviance, self.p_value = solution.deviance, solution.p_value
        self.df, self.effective_df = solution.problem.df, solution.problem.effective_df
        self.aic, self.bic, self.dic = criteria(self.deviance, self.df, self.observed).values()
        self.glm: Any = solution.glm
        self.warnings = [
            *sample.raw.notes,
            *cautions(solution),
            *subgroup_cautions(solution, list(by.values())),
        ]

    def totals(self, by: Names = None) -> pl.DataFrame:
        """The estimate, overall or for each level of some covariates.

        Columns: the covariates, `observed`, `unobserved`, `estimate`, `se`, `lower`, `upper` and
        `interval`. Any column of the data will do, whether or not the model uses it.
        """
        split, notices = self._split(by)
        announce(notices)
        return tidy.totals(*self._subgroups(split))

    def completeness(self, by: Names = None) -> pl.DataFrame:
        """The share of all cases that each source holds, overall or by covariates.

        Columns: the covariates, `source`, `observed`, `completeness`, `lower` and `upper`.
        """
        split, notices = self._split(by)
        announce(notices)
        bits = {source: 1 << bit for bit, source in enumerate(self.sources)}
        return tidy.completeness(*self._subgroups(split), bits)

    def coefficients(self) -> pl.DataFrame:
        """The coefficients, on the log scale, with Wald intervals and tests.

        Columns: `term`, `estimate`, `se`, `lower`, `upper`, `z`, `p_value` and `status`, which
        says why a coefficient has no value.
        """
        return tidy.coefficients(self._solution, self.level)

    def to_dict(self) -> dict[str, Any]:
        result = {key: getattr(self, key) for key in _KEYS}
        result["completeness"] = json_rows(self.completeness())
        if self._by:
            result["totals"] = json_rows(self.totals(list(self._by)))
            result["completeness_by"] = json_rows(self.completeness(list(self._by)))
        result["coefficients"] = json_rows(self.coefficients())
        return result

    def _blocks(self) -> Iterable[Block]:
        return fit_blocks(self.to_dict())

    def _split(self, by: Names) -> tuple[dict[str, Variable], list[str]]:
        """What the names mean, and the warnings on such totals that the fit does not carry."""
        known = self._solution.problem.model.covariates
        split = {name: self._sample.covariate(name, known) for name in as_names(by, "by")}
        variables = list(split.values())
        found = subgroup_cautions(self._solution_with(variables), variables)
        return split, [notice for notice in found if notice not in self.warnings]

    def _solution_with(self, variables: Sequence[Variable]) -> Solution:
        """The fit on a table that is also split by `variables`, with their main effects."""
        model = self._solution.problem.model
        extra = [variable for variable in variables if variable not in model.covariates]
        if not extra:
            return self._solution
        # Bands of a trend only add up its strata. A main effect for them would change the fit.
        trends = {variable.column for variable in model.covariates if variable.form == "linear"}
        mains = {frozenset([variable]) for variable in extra if variable.column not in trends}
        wider = Model(model.sources, (*model.covariates, *extra), model.terms | mains)
        return solve(self._sample.table(wider.covariates), wider)

    def _subgroups(self, by: Mapping[str, Variable]) -> tuple[pl.DataFrame, list[tidy.Subgroup]]:
        variables = tuple(by.values())
        if variables not in self._known:
            solution = self._solution_with(variables)
            levels, groups = solution.table.groups([variable.key for variable in variables])
            self._known[variables] = (
                levels,
                [
                    tidy.Subgroup(
                        solution.size(strata),
                        interval(solution, strata, self._method, self.level),
                        solution.table.counts[strata].sum(axis=0),
                    )
                    for strata in groups
                ],
            )
        levels, subgroups = self._known[variables]
        return pl.DataFrame([c.alias(name) for c, name in zip(levels, by, strict=True)]), subgroups


_KEYS = (
    "formula",
    "sources",
    "observed",
    "unobserved",
    "estimate",
    "se",
    "lower",
    "upper",
    "interval",
    "level",
    "deviance",
    "df",
    "effective_df",
    "p_value",
    "aic",
    "bic",
    "dic",
    "warnings",
)
