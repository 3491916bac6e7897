"""From cases whose table is uncertain to the replicate tables that every estimator takes.

Hidden counts and links in doubt each give draws of the rows' counts. Missing covariates are then
filled in for each draw, and each table is corrected for errors of linkage.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, ClassVar, Literal

import numpy as np
import polars as pl

from crcdsl.core.arguments import is_whole
from crcdsl.core.diagnostics import DATA, MODEL
from crcdsl.core.errors import InputError, NoEstimateError, within
from crcdsl.core.options import Help, Names, Options
from crcdsl.core.phrasing import listed
from crcdsl.core.progress import tracked
from crcdsl.core.table import CaptureTable, Cells, Flags, Floats, clipped
from crcdsl.estimators.base import Captures
from crcdsl.estimators.base.coverage import gaps_of, with_gaps
from crcdsl.estimators.models.counts import Grouped, Known, Replicated
from crcdsl.estimators.models.hidden_counts import censored, drawn_cells
from crcdsl.formula.strata import complete_table
from crcdsl.formula.terms import Model, Term, Variable
from crcdsl.inference.imputation.chained import Imputer
from crcdsl.loglinear.missing.em import Groups
from crcdsl.loglinear.missing.identification import Visible
from crcdsl.loglinear.missing.incomplete import Allocation, Incomplete
from crcdsl.loglinear.missing.reallocation import proportionally, with_unknown_level
from crcdsl.loglinear.shrinkage.prior import Prior

Missing = Literal["impute", "em", "proportional", "category"]
Filled = Literal["impute", "proportional", "category"]
SmallCells = Literal["hook-regal"]
_MOST_IMPUTATIONS = 10_000


class MissingValues(Options):
    """What to do where covariates are unknown."""

    missing: Annotated[Missing | None, Help("What to do about unknown covariates.", "HOW")] = None
    imputation: Annotated[
        str | None, Help("Further predictors to impute by, or classes to reallocate in.", "FORMULA")
    ] = None
    imputations: Annotated[int | None, Help("How many. Default: 100, or 40 in estimate.", "N")] = (
        None
    )
    imputed: Annotated[
        str | None, Help("The column that numbers datasets imputed elsewhere.", "COL")
    ] = None
    _usual_imputations: ClassVar[int] = 100
    _takes_coverage: ClassVar[bool] = True

    def check(self) -> None:
        super().check()
        if self.missing is not None and self.imputed is not None:
            hint = "Leave out `missing`."
            raise InputError("Data that are `imputed` have no missing value.", hint)
        if self.imputation is not None and self.missing not in ("impute", "proportional"):
            raise InputError(
                "`imputation` has no effect here.", 'It is for "impute" and "proportional".'
            )
        if self.imputations is not None:
            if self.missing != "impute":
                raise InputError("`imputations` has no effect here.", 'It is for missing="impute".')
            if not is_whole(self.imputations, 2, _MOST_IMPUTATIONS):
                hint = f"Give a whole number from 2 to {_MOST_IMPUTATIONS:,}."
                raise InputError(f"`imputations` is {self.imputations!r}.", hint)

    def counts(
        self, captures: Captures, covariates: Sequence[Variable], terms: Collection[Term], seed: int
    ) -> Known:
        """`terms` are all that any model has."""
        found = self._counts(captures, covariates, terms, seed)
        if not self._takes_coverage:
            captures.require_whole_population()
        if not self._takes_coverage or isinstance(found, Grouped):
            return found
        stated = captures.with_stated_coverage
        table, warnings = with_gaps(captures.covered(found.table, covariates), stated)
        if found.stack is not None and table.covered is not None:
            found.stack = np.array([clipped(each, table.possible) for each in found.stack])
            table = replace(table, counts=found.stack.mean(axis=0))
        return replace(found, table=table, warnings=[*found.warnings, *warnings])

    def _counts(
        self, captures: Captures, covariates: Sequence[Variable], terms: Collection[Term], seed: int
    ) -> Known:
        if self.imputed is not None:
            return _imputed_elsewhere(captures, covariates, self.imputed)
        given = self.imputation_terms(captures)
        columns, incomplete = [*covariates, *predictors_of(given)], self.missing is not None
        if not captures.hidden_rows:
            cells = captures.cells(columns, incomplete=incomplete)
            return self._filled(captures, cells, covariates, terms, given, seed)
        cells, hidden = drawn_cells(captures, columns, incomplete, self._prior(captures), seed)
        found = self._filled(captures, cells, covariates, terms, given, seed)
        stated = found.missing | {"hidden": hidden.missing} if found.missing else hidden.missing
        return replace(found, missing=stated, warnings=[*hidden.warnings, *found.warnings])

    def imputation_terms(self, captures: Captures) -> Collection[Term]:
        with within("imputation"):
            return () if self.imputation is None else captures.parse(self.imputation)[1].written

    def by_strata(
        self, captures: Captures, by: Names, seed: int
    ) -> tuple[dict[str, Variable], Known]:
        """For a method with no formula: what `by` means, and the counts.

        Completeness may differ by stratum, so every source predicts a missing covariate.
        """
        split = captures.covariates(by)
        covariates = list(dict.fromkeys(split.values()))
        sources = [Variable(name, "source") for name in captures.sources]
        model = Model.spanning(sources, covariates, map(frozenset, product(sources, covariates)))
        model = captures.covering(model)
        counts = self.counts(captures, model.covariates, model.terms, seed)
        try:
            counts.require([model])
        except NoEstimateError as error:
            hint = "Leave that covariate out of `by`, or use `fit` without that term."
            raise NoEstimateError(error.problem, hint) from None
        return split, replace(counts, warnings=counts.warnings_for(model))

    def _prior(self, captures: Captures) -> Prior:
        """That of the model by which hidden counts are drawn."""
        return Prior()

    def _filled(
        self,
        captures: Captures,
        cells: Cells,
        covariates: Sequence[Variable],
        terms: Collection[Term],
        given: Collection[Term],
        seed: int,
    ) -> Known:
        if not any(cells.covariates[variable.column].has_nulls() for variable in covariates):
            return _replicated(captures, Known(table=complete_table(cells, covariates)))
        data = Incomplete.of(cells, covariates)
        stated = {"method": self.missing, "cases": data.missing_cases}
        # A list that operates only in part says where its cases are, whatever the model.
        gaps = gaps_of(known := data.complete_cases, partial := captures.with_stated_coverage)
        partial += [data.sources[bit] for bit in np.flatnonzero(gaps.any(axis=0))]
        if self.missing == "impute":
            times = self.imputations or self._usual_imputations
            sources = [Variable(name, "source") for name in partial]
            imputer = Imputer(data, [*terms, *map(frozenset, product(sources, covariates))], given)
            return _imputed(captures, imputer, times, seed, replace(known, covered=~gaps).possible)
        if self.missing == "em":
            if data.draws is not None or captures.corrections or partial:
                problem = '"em" cannot allow for hidden counts, coverage or a correction as well.'
                raise InputError(problem, 'Use missing="impute".')
            groups, visible = Groups(data), Visible(data)
            table = data.table(data.tabulated(groups.allocation(np.ones(groups.members.shape[1]))))
            return Grouped(
                table=table,
                missing=stated,
                visible=visible,
                groups=groups,
                lost_df=visible.lost_df,
            )
        names = listed(name for name in data.missing_cases if name in data.axes)
        if self.missing == "category":
            data, allocation = with_unknown_level(data)
            warning = MODEL.warning(
                "unknown_level",
                "Unknown {names} is a level of its own. If a source never records it, that level "
                "depends on the sources, and the estimates are biased. In that case, set `missing` "
                'to "impute".',
                names=names,
            )
            table = _allocated(data, allocation)
            return _replicated(captures, Known(table=table, missing=stated, warnings=[warning]))
        if any(variable.form == "source" for term in given for variable in term):
            raise InputError("Classes are made of covariates, not sources.", "Impute instead.")
        warning = MODEL.warning(
            "reallocated",
            "The intervals take the reallocated {names} as known, so they are too narrow. Set "
            '`missing` to "impute" to allow for that doubt.',
            names=names,
        )
        table, visible = (
            _allocated(data, proportionally(data, predictors_of(given), partial)),
            Visible(data),
        )
        found = Known(
            table=table,
            missing=stated,
            warnings=[warning],
            visible=visible,
            lost_df=visible.lost_df,
        )
        return _replicated(captures, found)


class FilledValues(MissingValues):
    """For a method that has no likelihood of its own for the EM algorithm."""

    missing: Annotated[Filled | None, Help("What to do about unknown covariates.", "HOW")] = None


class Preparation(MissingValues):
    """What to do with the table before a fit."""

    correction: Annotated[SmallCells | None, Help("A correction for small cells.")] = None

    def counts(
        self,
        captures: Captures,
        covariates: Sequence[Variable],
        terms: Collection[Term],
        seed: int,
        apart: int = 0,
    ) -> Known:
        """`apart` counts the covariates of separate fits."""
        has_hinges = any(variable.form == "chao" for term in terms for variable in term)
        others = (self.missing, self.imputed, self.correction, captures.allows_for, has_hinges)
        if captures.hidden_rows and not (
            any(others) or captures.history_totals or captures.coverage
        ):
            return censored(captures, covariates)
        counts = super().counts(captures, covariates, terms, seed)
        if self.correction is None:
            return counts
        if counts.table.strata.width > apart or isinstance(counts, Grouped):
            raise InputError(
                "The correction adds cases to every stratum, which would swamp a model that pools "
                "them.",
                "Use it without covariates, or with separate fits of all of them, and not with em.",
            )
        return replace(counts, table=replace(counts.table, corrected=True))


def predictors_of(terms: Collection[Term]) -> list[Variable]:
    """The covariates that a formula of imputation names."""
    return sorted({v for term in terms for v in term if v.column and v.form != "source"}, key=str)


def _allocated(data: Incomplete, allocation: Allocation) -> CaptureTable:
    """Each draw of a row's cases is spread over the strata as their mean is."""
    table = data.table(data.tabulated(allocation))
    if data.draws is None:
        return table
    shares = allocation.cases / data.counts[allocation.rows]
    drawn = (replace(allocation, cases=shares * each[allocation.rows]) for each in data.draws)
    return replace(table, deviations=np.array(list(map(data.tabulated, drawn))) - table.counts)


def _replicated(captures: Captures, found: Known) -> Known:
    """Draws of links are allowed for to first order. Those of hidden counts are each fitted."""
    if not captures.hidden_rows or found.table.deviations is None:
        return replace(found, table=captures.corrected(found.table))
    table, stack = _corrected(captures, replace(found.table, deviations=None), found.tables())
    return Replicated(**vars(replace(found, table=table, stack=stack)))


def _imputed(
    captures: Captures, imputer: Imputer, times: int, seed: int, possible: Flags
) -> Replicated:
    data, random = imputer.data, np.random.default_rng(seed)
    allocations: list[Allocation] = []
    if data.draws is None:
        allocations += imputer.impute(data.counts, times, random)
    else:
        # Each imputation has its own draw of the rows.
        for index in tracked(range(times), "Imputing"):
            allocations += imputer.impute(data.draws[index % len(data.draws)], 1, random)
    stack, visible = np.array([data.tabulated(each) for each in allocations]), Visible(data)
    stack = stack if possible.all() else np.array([clipped(each, possible) for each in stack])
    table, stack = _corrected(captures, data.table(stack.mean(axis=0)), stack)
    stated = {
        "method": "impute",
        "cases": data.missing_cases,
        "imputations": times,
        "predictors": imputer.formulas(data.sources),
    }
    # A bootstrap of the rows would take the links and the hidden counts as known.
    again = None if captures.allows_for or captures.hidden_rows else imputer
    return Replicated(
        table=table,
        missing=stated,
        visible=visible,
        lost_df=visible.lost_df,
        stack=stack,
        imputer=again,
        allocations=allocations,
    )


def _corrected(
    captures: Captures, mean: CaptureTable, stack: Floats
) -> tuple[CaptureTable, Floats]:
    """Replicated tables and their mean, with every correction made in each."""
    for each in captures.corrections:
        stack = np.array([each.corrected(counts) for counts in stack])
        mean = replace(each.correct(mean), counts=stack.mean(axis=0))
    return mean, stack


def _rows(cells: Cells, rows: pl.Series) -> Cells:
    kept, covariates = rows.to_numpy(), cells.covariates.filter(rows)
    return replace(
        cells,
        history=cells.history[kept],
        counts=cells.counts[kept],
        covariates=covariates,
        draws=None if cells.draws is None else cells.draws[:, kept],
    )


def _imputed_elsewhere(
    captures: Captures, covariates: Sequence[Variable], column: str
) -> Replicated:
    """mice and Stata number the original data 0, with its missing values."""
    number = captures.covariate(column)
    cells = captures.cells([number, *covariates], incomplete=True)
    frame, warnings, visible = cells.covariates, [], None
    original = (frame[number.column].cast(pl.String) == "0").fill_null(False)
    if frame.filter(original).null_count().sum_horizontal().item():
        warnings.append(
            DATA.warning(
                "original_dataset",
                "The dataset {column} = 0 has missing values, and was taken for the original.",
                column=column,
            )
        )
        before, cells = (_rows(cells, rows) for rows in (original, ~original))
        if all(column.null_count() < len(column) for column in before.covariates):
            visible = Visible(Incomplete.of(before, covariates))
    data = Incomplete.of(cells, [number, *covariates])
    if data.missing_cases:
        problem = f"The imputed datasets still lack {listed(data.missing_cases)} for some cases."
        raise InputError(problem, "Give complete datasets.")
    times = len(data.values[number.column])
    everything = Allocation(np.arange(len(data.counts)), data.stratum(data.state), data.counts)
    stack = data.tabulated(everything).reshape(times, -1, 2 ** len(data.sources))
    if times < 2 or np.ptp(stack.sum(axis=1), axis=0).any():
        raise InputError(
            f'The column "{column}" does not number two or more copies of the same cases.',
            "Stack the completed datasets, each whole.",
        )
    if data.draws is not None:
        # Each dataset has its own draw of the links.
        drawn = (replace(everything, cases=data.draws[i % len(data.draws)]) for i in range(times))
        stack = np.array([data.tabulated(x).reshape(stack.shape)[i] for i, x in enumerate(drawn)])
    strata = data.strata.head(stack.shape[1]).drop(number.column)
    table = CaptureTable(
        data.sources, strata if strata.width else pl.DataFrame(), stack.mean(axis=0)
    )
    table, stack = _corrected(captures, table, stack)
    if visible and not visible.table.strata.equals(table.strata):
        visible = None
    return Replicated(
        table=table,
        warnings=warnings,
        lost_df=visible.lost_df if visible else 0,
        missing={"method": "imputed", "imputations": times},
        stack=stack,
    )
