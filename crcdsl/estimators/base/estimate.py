"""What every estimate can report, whichever method made it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import field
from functools import cached_property
from itertools import takewhile
from typing import ClassVar

import polars as pl

from crcdsl.core.diagnostics import Diagnostic, in_order
from crcdsl.core.document import AltairChart, Block, Folded, Paragraph, cases_of, unseen
from crcdsl.core.errors import InputError
from crcdsl.core.formatting import supported, whole
from crcdsl.core.options import Names, as_names
from crcdsl.core.result import Json, Tables, as_json, plotted
from crcdsl.core.warnings import warn
from crcdsl.estimators.base import subgroup_tests
from crcdsl.estimators.base.estimate_text import estimate_sentence, further_blocks, subgroup_blocks
from crcdsl.estimators.base.missing_text import missing_blocks, missing_sentences
from crcdsl.estimators.base.plots import completeness_chart
from crcdsl.estimators.base.rates import Population, rates_table, read_population
from crcdsl.estimators.base.sources import unions
from crcdsl.estimators.base.table_result import TableResult
from crcdsl.formula.terms import Variable
from crcdsl.inference import tidy
from crcdsl.inference.credible.recommended import recommended_total
from crcdsl.inference.subgroups import Subgroups
from crcdsl.inference.under_reporting import under_reporting
from crcdsl.ingest.raw import RawTable

_FIGURES = ("observed", "unobserved", "estimate", "se", "lower", "upper", "interval", "level")
_KEYS = ("method", "sources", *_FIGURES, "missing_information", "allows_for")


class Estimate(TableResult):
    """An estimated number of cases.

    Attributes:
        uncorrected: Where it is corrected for errors of linkage, the estimate from the links alone.
        missing: What was done about missing covariates or hidden counts, if there were any.
    """

    uncorrected: float | None = None
    missing: Json | None = None
    _subgroups: Subgroups
    _by: Mapping[str, Variable] = field(default_factory=dict)
    _unions: Sequence[str] = ()
    _per: float | None = None
    _further: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """The tables that a command or a study asked for."""
    _exported: ClassVar[tuple[str, ...]] = (
        "rates",
        "trend",
        "representativeness",
        "notified",
        "under_reporting",
        "false_cases",
        "sensitivity",
    )
    _pooling: ClassVar[str] = "results pooled by Rubin's rules (Rubin 1987)"
    _takes_model_as_true: ClassVar[bool] = False
    """Whether its interval does, so that the recommended one is to stand beside it."""
    _lazy: ClassVar[bool] = False
    """Whether the interval waits for its first use."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self._lazy:
            object.__setattr__(self, "_warnings", self.warnings)

    @property
    def warnings(self) -> list[Diagnostic]:
        """Reasons to read this result with care."""
        return in_order([*super().warnings, *self._subgroups.total().interval.warnings])

    @property
    def observed(self) -> int:
        """Cases on at least one source."""
        return self._subgroups.estimator.table.observed

    @property
    def unobserved(self) -> float:
        """Estimated cases on none."""
        return float(self._subgroups.estimator.unobserved.sum())

    @property
    def estimate(self) -> float:
        """The observed and the unobserved cases together."""
        return float(self._subgroups.estimator.table.counts.sum()) + self.unobserved

    @property
    def se(self) -> float | None:
        """The standard error. None if no case is estimated to be unobserved."""
        return self._subgroups.total().se

    @property
    def lower(self) -> float:
        """The lower bound of the interval."""
        return self._subgroups.total().interval.lower or float(self.observed)

    @property
    def upper(self) -> float | None:
        """The upper bound. None if the method finds none."""
        return self._subgroups.total().interval.upper

    @property
    def interval(self) -> str:
        """The name of the interval's method."""
        return self._subgroups.total().interval.method

    @property
    def level(self) -> float:
        """The confidence level of the interval."""
        return self._subgroups.uncertainty.level

    @property
    def missing_information(self) -> float | None:
        """After imputation, the share of the variance that the missing values cause."""
        return self._subgroups.total().size.missing_information

    @property
    def allows_for(self) -> list[str]:
        """The corrections, such as for links or false cases, that it and its interval carry."""
        return list(filter(None, self._captures.allows_for))

    def totals(self, by: Names = None) -> pl.DataFrame:
        """The estimate, overall or for each level of some covariates.

        Returns:
            The columns: the covariates, `observed`, `unobserved`, `estimate`, `se`, `lower`,
            `upper`, `interval`, and after imputation the fraction of `missing_information`.
        """
        return tidy.totals(*self._groups(by))

    def completeness(self, by: Names = None, *, of: Names = None) -> pl.DataFrame:
        """The share of all cases that each source holds, overall or by covariates.

        `of` lists sources or unions, such as `"DO + Epibac"`, or `"."` for all together. Without
        `by`, one that operates only in part has a second row, such as `LABO, where it operates`.

        Returns:
            The columns: the covariates, `source`, `observed`, `completeness`, `lower` and `upper`.
        """
        masks, table = unions(of, self.sources), self._subgroups.estimator.table
        found = [tidy.completeness(*self._groups(by), masks)]
        for name, mask in () if by else masks.items():
            if (reached := table.reached(mask)).any() and table.occupied[~reached].any():
                area, row = self._subgroups.of(reached), {f"{name}, where it operates": mask}
                found.append(tidy.completeness(pl.DataFrame(), [area], row))
        return pl.concat(found)

    def under_reporting(self, by: Names = None) -> pl.DataFrame:
        """The share of the cases seen that each source missed, where it operates, with no model.

        Returns:
            The columns: the covariates, `source`, its `observed` cases, those that it `missed`,
            their `share` of both together, `lower` and `upper`.
        """
        split = {n: self._captures.covariate(n, self._covariates) for n in as_names(by, "by")}
        table = self._subgroups.estimator.table
        if not {each.key for each in split.values()} <= {*table.strata.columns}:
            table = self._captures.covered_table(list(split.values()))
        levels, groups = table.groups([each.key for each in split.values()])
        levels.columns = list(split)
        return under_reporting(table, levels, groups, self.level)

    def trend(self, by: str, *, of: Names = None) -> pl.DataFrame:
        """Whether completeness rises or falls along an ordered covariate.

        Returns:
            The columns: `source`, `slope` (completeness per unit), Cochran and Armitage's `z` and
            `p_value`, and `adjusted_p_value`, which allows for the totals being estimates.
        """
        split, subgroups = self._split(by)
        table = subgroup_tests.trend(subgroups.estimator, split, unions(of, self.sources))
        self._warn(subgroup_tests.disagreements(table, "trend"))
        return table

    def representativeness(self, by: Names, *, of: Names = None) -> pl.DataFrame:
        """Whether each source's cases are spread over some covariates as all cases are.

        Returns:
            The columns: the covariates, `source`, `observed`, `share`, `estimated_share` and their
            `ratio`; then for each source `chi2`, `df`, `p_value` and `adjusted_p_value`, as in
            `trend`.
        """
        split, subgroups = self._split(by)
        table = subgroup_tests.evenness(subgroups.estimator, split, unions(of, self.sources))
        self._warn(subgroup_tests.disagreements(table, "representativeness"))
        return table

    def notified(self, by: Names, *, of: Names = None) -> pl.DataFrame:
        """The observed cases that each source holds, against those that only others hold.

        It takes the cases as they were linked, and no model, so `by` can be any column.

        Returns:
            The columns: the covariates, `source`, `notified`, `not_notified` and the `share`
            notified; the `odds_ratio` against the first level, with `odds_lower` and `odds_upper`;
            then for each source Pearson's `chi2`, `df`, `p_value`, and whether it is too `sparse`.
        """
        split = {n: self._captures.covariate(n, self._covariates) for n in as_names(by, "by")}
        table, warnings = subgroup_tests.notified(
            self._captures, split, unions(of, self.sources), self.level
        )
        self._warn(warnings)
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

        Returns:
            The columns: the covariates, `population`, `observed`, `estimate`, `rate`, `lower`,
            `upper`, `ratio`, `ratio_lower` and `ratio_upper`.
        """
        sizes, read = self._population(population, by)
        self._warn(read.warnings)
        names = sizes.columns[:-1]
        split, subgroups = self._split(names)
        _, groups = subgroups.estimator.table.groups([v.key for v in split.values()])
        levels, totals = self._groups(names)
        return rates_table(
            levels, list(zip(groups, totals, strict=True)), subgroups, sizes, per, reference
        )

    def plot(self, by: Names = None) -> AltairChart:
        """An Altair chart of each source's completeness, overall or by one covariate."""
        return plotted(completeness_chart(self.completeness(by), as_names(by, "by")))

    def tables(self) -> Tables:
        """Its tidy tables, by name. `estimates` has one row, with the total and its interval."""
        total = {"estimates": self.totals(), "completeness": self.completeness(of=self._of)}
        return total | self._by_tables(list(self._by)) | dict(self._further)

    def to_dict(self) -> Json:
        found = {key: getattr(self, key) for key in _KEYS} | super().to_dict()
        found |= {key: as_json(table) for key, table in self.tables().items()}
        found |= {"unions": list(self._unions)} if self._unions else {}
        found |= {"per": self._per} if self._per else {}
        if self._margins:
            found["margins"] = {
                name: {key: as_json(table) for key, table in tables.items()}
                for name, tables in self._margins.items()
            }
        # These two hold what its other keys do.
        return {key: found[key] for key in found if key not in ("estimates", "goodness_of_fit")}

    def _title(self) -> str:
        """The first line that it prints."""
        return f"The {self.method} estimator"

    def _citation(self) -> str:
        """Ends the sentence "The total was estimated by capture-recapture, ..."."""
        return f"with the {self.method} estimator"

    def _sentences(self) -> Iterator[str]:
        """How the estimate was made, for a report's methods."""
        yield f"The total was estimated by capture-recapture, {self._citation()}."
        yield from missing_sentences(self.missing, self._pooling)

    def _conditions(self) -> list[tuple[str, str]]:
        """Its conditions and what the data say of each, if they are not those of linked lists."""
        return []

    def _blocks(self) -> Iterable[Block | Folded]:
        yield Paragraph(self._title())
        yield from self._restriction()
        yield from self._preamble()
        yield from missing_blocks(self.missing)
        figures = self._figures_row
        show = cases_of(figures)
        yield Paragraph(estimate_sentence(figures), strong=True)
        yield from map(Paragraph, filter(None, [self._caveat()]))
        yield Paragraph(
            f"Observed {whole(self.observed)}, unobserved {unseen(figures)}, "
            f"standard error {supported(self.se, self.lower, self.upper)}"
        )
        if self.allows_for:
            yield Paragraph(f"These allow for {', and for '.join(self.allows_for)}.")
        if self.uncorrected is not None:
            yield Paragraph(f"Uncorrected, the links as made give {show(self.uncorrected)}.")
        details = list(self._details())
        brief = list(takewhile(lambda block: isinstance(block, Paragraph), details))
        yield from brief
        if tables := details[len(brief) :]:
            yield Folded("the tables behind the estimate", tables)
        parts = [*self._margins.values(), self._by_tables(list(self._by))]
        yield from subgroup_blocks(self.completeness(of=self._of), parts, self.level, self.interval)
        yield from further_blocks(self._further, self.level, self._per, self.sources)

    @property
    def _figures_row(self) -> Json:
        return {key: getattr(self, key) for key in _FIGURES}

    @cached_property
    def _recommended(self) -> tuple[float, float, float] | None:
        if not self._takes_model_as_true:
            return None
        return recommended_total(self._subgroups.estimator.table, self.level)

    def _caveat(self) -> str:
        """What a reader must know of its interval."""
        if not self._recommended:
            return ""
        _, lower, upper = figures = self._recommended
        shown = (supported(each, lower, upper, self.observed) for each in figures)
        total = "{} ({} to {})".format(*shown)
        return f"That takes the model as true. Without that, `estimate` gives {total}."

    def _preamble(self) -> Iterable[Block]:
        """What it prints before the estimate."""
        return ()

    def _details(self) -> Iterable[Block]:
        """What it prints between the estimate and the completeness. Its tables are evidence."""
        return ()

    @property
    def _covariates(self) -> Sequence[Variable]:
        """Those that split its table."""
        return list(self._by.values())

    @property
    def _of(self) -> list[str]:
        return [*self.sources, *self._unions]

    @cached_property
    def _margins(self) -> dict[str, Tables]:
        return {name: self._by_tables([name]) for name in self._by if len(self._by) > 1}

    def _by_tables(self, by: Sequence[str]) -> Tables:
        if not by:
            return {}
        return {"totals": self.totals(by), "completeness_by": self.completeness(by, of=self._of)}

    def _population(self, population: Population, by: Names) -> tuple[pl.DataFrame, RawTable]:
        known = [variable.column for variable in self._covariates]
        return read_population(population, as_names(by, "by"), list(self._by), known)

    def _groups(self, by: Names) -> tuple[pl.DataFrame, list[tidy.Subgroup]]:
        split, subgroups = self._split(by)
        levels, found = subgroups.by(list(split.values()))
        self._warn(warning for each in found for warning in each.interval.warnings)
        named = [column.alias(name) for column, name in zip(levels, split, strict=True)]
        return pl.DataFrame(named), found

    def _split(self, by: Names) -> tuple[dict[str, Variable], Subgroups]:
        """What the names mean, and the estimator on a table that is split by them."""
        split = {
            name: self._captures.covariate(name, self._covariates) for name in as_names(by, "by")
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
        return self._subgroups

    def _warn(self, warnings: Iterable[Diagnostic]) -> None:
        """Those that come up in a later question are raised, and not kept."""
        warn(warning for warning in warnings if warning not in self._warnings)


def method_sentences(result: Estimate) -> list[str]:
    return list(result._sentences())


def own_conditions(result: Estimate) -> list[tuple[str, str]]:
    return result._conditions()
