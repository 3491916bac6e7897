"""What every estimate can report, whichever method made it."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from crcdsl.analysis import comparisons
from crcdsl.analysis.notices import announce
from crcdsl.analysis.rates import Population, rates_table, read_population
from crcdsl.analysis.rows import json_rows
from crcdsl.analysis.sample import Sample
from crcdsl.analysis.sources import Names, as_names, unions
from crcdsl.analysis.subgroups import Subgroups
from crcdsl.errors import InputError
from crcdsl.estimate import tidy
from crcdsl.formula.terms import Variable
from crcdsl.report.result import Result


class Estimate(Result):
    """An estimated number of cases.

    Attributes:
        method: The name of the estimator.
        sources: The names of the sources.
        observed: Cases on at least one source.
        unobserved: Estimated cases on none.
        estimate: Their sum.
        level: The confidence level of the interval.
        where: The condition that the cases were restricted by.
        left_out: The cases that took no part.
        allows_for: The doubts about links that the estimate and its interval carry.
        guesses: What was guessed in reading a file, with the setting that overrides each.
        warnings: Reasons to read the result with care.
    """

    def __init__(
        self,
        method: str,
        sample: Sample,
        subgroups: Subgroups,
        by: Mapping[str, Variable],
        covariates: Sequence[Variable],
    ) -> None:
        self._sample, self._own, self._by, self._covariates = sample, subgroups, by, covariates
        self._extras: dict[str, Any] = {}
        self.method, self.sources = method, list(sample.sources)
        self.level, self.where, self.left_out = (
            subgroups.uncertainty.level,
            sample.where,
            sample.left_out,
        )
        self.observed = subgroups.estimator.table.observed
        self.unobserved = float(subgroups.estimator.unobserved.sum())
        self.estimate = float(subgroups.estimator.table.counts.sum()) + self.unobserved
        self.allows_for = sample.allows_for
        self.warnings, self.guesses = list(sample.raw.notes), list(sample.raw.guesses)

    @property
    def se(self) -> float | None:
        """The standard error. None if no case is estimated to be unobserved."""
        return self._total().se

    @property
    def lower(self) -> float:
        """The lower bound of the interval."""
        return self._total().interval.lower or float(self.observed)

    @property
    def upper(self) -> float | None:
        """The upper bound. None if the method finds none."""
        return self._total().interval.upper

    @property
    def interval(self) -> str:
        """The name of the interval's method."""
        return self._total().interval.method

    def totals(self, by: Names = None) -> pl.DataFrame:
        """The estimate, overall or for each level of some covariates.

        Columns: the covariates, `observed`, `unobserved`, `estimate`, `se`, `lower`, `upper`,
        `interval`, and after imputation the fraction of `missing_information`.
        """
        return tidy.totals(*self._subgroups(by))

    def completeness(self, by: Names = None, *, of: Names = None) -> pl.DataFrame:
        """The share of all cases that each source holds, overall or by covariates.

        `of` lists sources or unions, such as `"DO + Epibac"`, or `"."` for all together.
        Columns: the covariates, `source`, `observed`, `completeness`, `lower` and `upper`.
        """
        return tidy.completeness(*self._subgroups(by), unions(of, self.sources))

    def trend(self, by: str, *, of: Names = None) -> pl.DataFrame:
        """Whether completeness rises or falls along an ordered covariate.

        Columns: `source`, `slope` (completeness per unit), Cochran and Armitage's `z` and
        `p_value`, and `adjusted_p_value`, which allows for the totals being estimates.
        """
        split, subgroups = self._split(by)
        table = comparisons.trend(subgroups.estimator, split, unions(of, self.sources))
        announce(self._noted(comparisons.disagreements(table, "trend")))
        return table

    def representativeness(self, by: Names, *, of: Names = None) -> pl.DataFrame:
        """Whether each source's cases are spread over some covariates as all cases are.

        Columns: the covariates, `source`, `observed`, `share`, `estimated_share` and their `ratio`;
        then for each source `chi2`, `df`, `p_value` and `adjusted_p_value`, as in `trend`.
        """
        split, subgroups = self._split(by)
        table = comparisons.evenness(subgroups.estimator, split, unions(of, self.sources))
        announce(self._noted(comparisons.disagreements(table, "representativeness")))
        return table

    def rates(
        self,
        population: Population,
        *,
        by: Names = None,
        per: float = 100_000,
        reference: object = None,
    ) -> pl.DataFrame:
        """Estimated cases per head of population, and each rate's ratio to a reference.

        Args:
            population: One number; a mapping from the levels of `by` to numbers; or a table with
                covariates and a column `population`. Give person-years for an annual rate.
            by: The covariate that a mapping's keys belong to.
            per: The size of population that the rate is for.
            reference: The level, or list of levels, that ratios compare with. Default: the first.

        Columns: the covariates, `population`, `observed`, `estimate`, `rate`, `lower`, `upper`,
        `ratio`, `ratio_lower` and `ratio_upper`.
        """
        known = [variable.column for variable in self._covariates]
        sizes, read = read_population(population, as_names(by, "by"), list(self._by), known)
        announce(self._noted(read.notes))
        self.guesses.extend(guess for guess in read.guesses if guess not in self.guesses)
        names = sizes.columns[:-1]
        split, subgroups = self._split(names)
        _, groups = subgroups.estimator.table.groups([v.key for v in split.values()])
        levels, totals = self._subgroups(names)
        return rates_table(
            levels, list(zip(groups, totals, strict=True)), subgroups, sizes, per, reference
        )

    def plot(self, by: Names = None) -> Any:
        """An Altair chart of each source's completeness, overall or by one covariate."""
        from crcdsl.analysis.plots import completeness_chart

        return completeness_chart(self.completeness(by), as_names(by, "by"))

    def to_dict(self) -> dict[str, Any]:
        result = {key: getattr(self, key) for key in _KEYS}
        of, by = [*self.sources, *self._extras.get("unions", [])], list(self._by)
        result["completeness"] = json_rows(self.completeness(of=of))
        if by:
            result["totals"] = json_rows(self.totals(by))
            result["completeness_by"] = json_rows(self.completeness(by, of=of))
        if len(by) > 1:
            result["margins"] = {
                name: {
                    "totals": json_rows(self.totals(name)),
                    "completeness_by": json_rows(self.completeness(name, of=of)),
                }
                for name in by
            }
        return result | self._extras

    def _total(self) -> tidy.Subgroup:
        return self._subgroups(None)[1][0]

    def _subgroups(self, by: Names) -> tuple[pl.DataFrame, list[tidy.Subgroup]]:
        split, subgroups = self._split(by)
        levels, found = subgroups.by(list(split.values()))
        announce(self._noted(subgroups.notices))
        named = [column.alias(name) for column, name in zip(levels, split, strict=True)]
        return pl.DataFrame(named), found

    def _split(self, by: Names) -> tuple[dict[str, Variable], Subgroups]:
        """What the names mean, and the estimator on a table that is split by them."""
        split = {
            name: self._sample.covariate(name, self._covariates) for name in as_names(by, "by")
        }
        if len(set(split.values())) < len(split):
            raise InputError("`by` names one covariate twice.", "Name each once.")
        return split, self._split_by(list(split.values()))

    def _split_by(self, variables: Sequence[Variable]) -> Subgroups:
        for variable in variables:
            if variable not in self._covariates:
                raise InputError(
                    f"This estimate was not made by {variable}, and splitting by it would change "
                    "it.",
                    f"Make the estimate again with {variable} in `by`.",
                )
        return self._own

    def _noted(self, notices: Sequence[str]) -> list[str]:
        """Keep the warnings that are new, and return them."""
        new = [notice for notice in notices if notice not in self.warnings]
        self.warnings.extend(new)
        return new


_KEYS = (
    "method",
    "sources",
    "observed",
    "unobserved",
    "estimate",
    "se",
    "lower",
    "upper",
    "interval",
    "level",
    "where",
    "left_out",
    "allows_for",
    "guesses",
    "warnings",
)
