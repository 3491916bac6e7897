"""From the option `missing` to the counts that models are fitted to."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
import polars as pl

from crcdsl.core.arguments import is_whole
from crcdsl.core.errors import InputError, within
from crcdsl.core.options import Help, Options
from crcdsl.core.phrasing import listed
from crcdsl.core.progress import tracked
from crcdsl.core.table import CaptureTable, Cells, Floats
from crcdsl.estimators.base import Captures
from crcdsl.estimators.models.counts import Grouped, Imputed, Known
from crcdsl.estimators.models.hidden_counts import censored
from crcdsl.formula.terms import Term, Variable
from crcdsl.inference.imputation.chained import Imputer
from crcdsl.loglinear.missing.em import Groups
from crcdsl.loglinear.missing.identification import Visible
from crcdsl.loglinear.missing.incomplete import Allocation, Incomplete
from crcdsl.loglinear.missing.reallocation import proportionally, with_unknown_level

Missing = Literal["impute", "em", "proportional", "category"]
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
        if captures.hidden_rows:
            for name in ("missing", "imputed", "correction"):
                if getattr(self, name, None) is not None:
                    hint = (
                        'Leave it out. A missing covariate can be given a level, such as "unknown".'
                    )
                    raise InputError(f"`{name}` cannot allow for hidden counts as well.", hint)
            if captures.allows_for:
                raise InputError("Hidden counts cannot be corrected for errors of linkage.")
            return censored(captures, covariates)
        if self.imputed is not None:
            return _imputed_elsewhere(captures, covariates, self.imputed)
        if self.missing is None:
            return Known(table=captures.table(covariates))
        given: Collection[Term] = ()
        if self.imputation is not None:
            with within("imputation"):
                given = captures.parse(self.imputation)[1].written
        named = sorted(
            {v for term in given for v in term if v.column and v.form != "source"}, key=str
        )
        data = Incomplete.of(captures.cells([*covariates, *named], incomplete=True), covariates)
        if not (data.levels < 0).any():
            return Known(table=captures.table(covariates))
        stated = {"method": self.missing, "cases": data.missing_cases}
        if self.missing == "impute":
            times = self.imputations or self._usual_imputations
            return _imputed(captures, Imputer(data, terms, given), times, seed)
        if data.draws is not None or captures.link_errors:
            problem = f'"{self.missing}" cannot carry doubt about links as well.'
            raise InputError(problem, 'Use missing="impute".')
        if self.missing == "em":
            groups, visible = Groups(data), Visible(data)
            table = data.table(data.tabulated(groups.allocation(np.ones(groups.members.shape[1]))))
            return Grouped(
                table=table,
                missing=stated,
                visible=visible,
                groups=groups,
                blind=visible.blind,
            )
        names = listed(name for name in data.missing_cases if name in data.axes)
        if self.missing == "category":
            data, allocation = with_unknown_level(data)
            warning = (
                f"Unknown {names} is a level of its own. If a source never records it, that level "
                "depends on the sources, and the estimates are biased. In that case, set `missing` "
                'to "impute".'
            )
            return Known(
                table=data.table(data.tabulated(allocation)), missing=stated, warnings=[warning]
            )
        if any(variable.form == "source" for term in given for variable in term):
            raise InputError("Classes are made of covariates, not sources.", "Impute instead.")
        warning = (
            f"The intervals take the reallocated {names} as known, so they are too narrow. Set "
            '`missing` to "impute" to allow for that doubt.'
        )
        table = data.table(data.tabulated(proportionally(data, named)))
        visible = Visible(data)
        return Known(
            table=table, missing=stated, warnings=[warning], visible=visible, blind=visible.blind
        )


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
        """`terms` are all that any model has. `apart` counts the covariates of separate fits."""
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


def _imputed(captures: Captures, imputer: Imputer, times: int, seed: int) -> Imputed:
    data, random = imputer.data, np.random.default_rng(seed)
    allocations: list[Allocation] = []
    if data.draws is None:
        allocations += imputer.impute(data.counts, times, random)
    else:
        # Each imputation has its own draw of the links.
        for index in tracked(range(times), "Imputing"):
            allocations += imputer.impute(data.draws[index % len(data.draws)], 1, random)
    stack, visible = np.array([data.tabulated(each) for each in allocations]), Visible(data)
    table, stack = _corrected(captures, data.table(stack.mean(axis=0)), stack)
    stated = {
        "method": "impute",
        "cases": data.missing_cases,
        "imputations": times,
        "predictors": imputer.formulas(data.sources),
    }
    # A bootstrap of the rows would leave out the doubt about links.
    again = None if captures.allows_for else imputer
    return Imputed(
        table=table,
        missing=stated,
        visible=visible,
        blind=visible.blind,
        stack=stack,
        imputer=again,
        allocations=allocations,
    )


def _corrected(
    captures: Captures, mean: CaptureTable, stack: Floats
) -> tuple[CaptureTable, Floats]:
    """Imputed tables and their mean, with the errors of linkage undone in each."""
    if not (errors := captures.link_errors):
        return mean, stack
    stack = np.array([errors.corrected(each) for each in stack])
    return replace(errors.correct(mean), counts=stack.mean(axis=0)), stack


def _rows(cells: Cells, rows: pl.Series) -> Cells:
    kept, covariates = rows.to_numpy(), cells.covariates.filter(rows)
    return replace(
        cells,
        history=cells.history[kept],
        counts=cells.counts[kept],
        covariates=covariates,
        draws=None if cells.draws is None else cells.draws[:, kept],
    )


def _imputed_elsewhere(captures: Captures, covariates: Sequence[Variable], column: str) -> Imputed:
    """mice and Stata number the original data 0, with its missing values."""
    number = captures.covariate(column)
    cells = captures.cells([number, *covariates], incomplete=True)
    frame, warnings, visible = cells.covariates, [], None
    original = (frame[number.column].cast(pl.String) == "0").fill_null(False)
    if frame.filter(original).null_count().sum_horizontal().item():
        warnings.append(
            f"The dataset {column} = 0 has missing values, and was taken for the original."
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
    return Imputed(
        table=table,
        warnings=warnings,
        blind=visible.blind if visible else 0,
        missing={"method": "imputed", "imputations": times},
        stack=stack,
    )
