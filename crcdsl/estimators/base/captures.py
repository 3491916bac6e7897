"""The input of an estimator, resolved once: cases that can be tabulated by any column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Annotated, Self

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import DATA, MODEL, Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.method import Input
from crcdsl.core.options import Help, Names, Read, as_names
from crcdsl.core.phrasing import listed
from crcdsl.core.table import Adjustment, CaptureTable, Cells, Floats, clipped, histories
from crcdsl.estimators.base.coverage import Coverage, read_coverage
from crcdsl.estimators.base.sampled_areas import SampledAreas, sampled
from crcdsl.estimators.base.sources import merged_sources, source_entries
from crcdsl.formula.model import Formula, find_covariate, parse_model
from crcdsl.formula.strata import complete_table
from crcdsl.formula.terms import Model, Variable
from crcdsl.inference.false_cases import FalseCases
from crcdsl.inference.link_errors import MATCH_PROBABILITIES, LinkErrors
from crcdsl.ingest.case_ids import refuse_repeated_cases, widened
from crcdsl.ingest.cells import cases_in, read_cells
from crcdsl.ingest.counting import refuse_unnamed_count
from crcdsl.ingest.hidden import own_overlap
from crcdsl.ingest.hidden.count_ranges import CountRanges, count_ranges
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import Data, read_table
from crcdsl.ingest.totals import check_hidden_totals
from crcdsl.ingest.values import parse_presence


class TableInput(Input):
    data: Annotated[
        Data,
        Help(
            "A file with one row a case, or one row a cell. example:NAME is a bundled table.",
            form="data",
        ),
    ]
    sources: Annotated[
        Names,
        Help("The columns that say which lists a case is on. H=B+C merges two.", "A,B,C", "text"),
    ]
    count: Annotated[str | None, Help("The column of counts.", "COL")] = None
    where: Annotated[str | None, Help("Use only the cases that meet this condition.", "SQL")] = None
    covers: Annotated[
        Mapping[str, str] | None,
        Help(
            "Where a list operates, as a condition on the case. Repeat it.",
            "SOURCE=SQL",
            "settings",
        ),
    ] = None
    ppv: Annotated[
        Mapping[str, object] | None,
        Help(
            "A list's share of true cases: 0.8, 0.7..0.9 or 80/100. Repeat it.",
            "SOURCE=P",
            "settings",
        ),
    ] = None
    design: Annotated[
        Mapping[str, object] | None,
        Help(
            "How areas were sampled: clusters, strata, weights or sizes. Repeat it.",
            "KEY=COLS",
            "design",
        ),
    ] = None
    read: Read = None

    def resolve(self, columns: Sequence[object] = ()) -> "Captures":
        entries = source_entries(self.sources)
        if not isinstance(self.count, str | None) or self.count in entries:
            raise InputError(f"`count` is {self.count!r}.", "Name the column of counts, as text.")
        expected = [part.strip() for e in entries for part in e.split("=")[-1].split("+")]
        counts = [] if self.count in (None, "1") else [str(self.count)]
        options = ReadOptions.of(self.read)
        header = own_overlap.header_of(self.data, options) or [*entries, *expected, *counts]
        raw = read_table(self.data, options, header)
        if own_overlap.is_overlap(raw):
            raw = own_overlap.with_its_totals(raw, self.data)
        captures = Captures.of(raw, entries, self.count, self.where, self.covers)
        return captures.adjusted(self.ppv, self.design)


@dataclass(frozen=True)
class Captures:
    raw: RawTable
    lists: Mapping[str, Sequence[str]]
    """Each source, with the columns that it merges."""
    count: str | None
    where: str | None = None
    kept: pl.Series | None = None
    """The rows that take part, if not all do."""
    rows_are_cases: bool = False
    """Whether the user has said so outright."""
    draws: Floats | None = None
    """(draws, rows): where the counts are themselves estimates, random draws of them."""
    drawn_for: tuple[str, ...] = ()
    """What those draws allow for."""
    link_errors: LinkErrors | None = None
    adjustments: tuple[Adjustment, ...] = ()
    """Those that follow the correction of the links."""
    coverage: Coverage | None = None
    history_totals: Mapping[int, float] = field(default_factory=dict)
    """Beside hidden counts, the cases of some capture histories in all strata together."""
    dropped: tuple[str, ...] = ()
    """The sources that a condition has turned into covariates."""

    @classmethod
    def of(
        cls,
        raw: RawTable,
        sources: Names,
        count: str | None,
        where: str | None = None,
        covers: object = None,
    ) -> Self:
        if own_overlap.is_overlap(raw):
            raw, count = own_overlap.as_counts(raw), count or own_overlap.COUNT
        each_a_case = count == "1" and raw.find("1") is None
        if count is None or each_a_case:
            raw = widened(raw, source_entries(sources))
        lists = merged_sources(source_entries(sources), raw.frame.columns)
        found = cls(raw, lists, None if each_a_case else count, rows_are_cases=each_a_case)
        for name in (*found._list_columns(), *filter(None, [found.count])):
            raw.column(name)
        raw, coverage = read_coverage(raw, lists, found.count, covers)
        strays = found._on_any(found._list_columns()) if covers else None
        found = replace(found, raw=raw, coverage=coverage)
        if strays is not None and (strays := strays & ~found._on_any(found._list_columns())).any():
            found = replace(found, kept=~strays)
        if where is None:
            return found
        # DuckDB is loaded only when there is a condition.
        from crcdsl.ingest.where import rows_where

        kept = rows_where(raw, where, set(map(raw.find, found._list_columns())))
        return found.only(kept, where).filtered_by(where)

    def only(self, kept: pl.Series, where: str | None) -> Self:
        return replace(self, where=where, kept=kept if self.kept is None else self.kept & kept)

    def adjusted(self, ppv: object, design: object) -> Self:
        found = self
        if design is not None:
            if self.hidden_rows:
                raise InputError(
                    "A `design` needs every count, and the table hides some.", "Use the full table."
                )
            draws, areas = sampled(self.raw, self.count, design, self.draws)
            found = replace(self, draws=draws, adjustments=(areas,))
        false = FalseCases.of(ppv, self.sources)
        return replace(found, adjustments=(*found.adjustments, *filter(None, [false])))

    @property
    def corrections(self) -> list[Adjustment]:
        return [*filter(None, [self.link_errors]), *self.adjustments]

    @property
    def is_sample(self) -> bool:
        return any(isinstance(each, SampledAreas) for each in self.adjustments)

    @property
    def with_stated_coverage(self) -> list[str]:
        stated = self.coverage.stated if self.coverage else ()
        return [name for name, own in self.lists.items() if {*own} & {*stated}]

    def require_whole_population(self, asked: str | None = None) -> None:
        """For a method, or what else is `asked`, that has neither structural zeros nor weights."""
        if self.coverage or self.is_sample:
            what = "lists that operate only in part" if self.coverage else "a sample of areas"
            hint = "Leave it out." if asked else "Use `estimate`, `fit`, `select` or `two_source`."
            raise InputError(f"{asked or 'This method'} cannot allow for {what}.", hint)

    def covering(self, model: Model) -> Model:
        """The model, split by the coverage too unless its covariates give that."""
        if not self.coverage:
            return model
        own, others = self.coverage.variable, [*model.covariates]
        if own not in others and self.coverage.follows_from(self._known(others), others):
            return model
        terms = [term | {own} for term in model.terms if term.issubset(others)]
        return Model.spanning(
            model.sources, [*dict.fromkeys([*others, own])], [*model.terms, *terms]
        )

    def covered(self, table: CaptureTable, covariates: Sequence[Variable]) -> CaptureTable:
        """With its structural zeros. Cases that were imputed into one go to the other strata."""
        if not self.coverage:
            return table
        covered = self.coverage.of_strata(table, self._known(covariates), covariates, self.lists)
        if covered.all():
            return table
        table = replace(table, covered=covered)
        deviations = None if table.deviations is None else table.deviations * table.possible
        return replace(table, counts=clipped(table.counts, table.possible), deviations=deviations)

    def _known(self, covariates: Sequence[Variable]) -> Cells:
        assert self.coverage is not None
        return self._cells([*covariates, self.coverage.variable], incomplete=True)

    def filtered_by(
        self, condition: str, derived: Mapping[str, str] = {}, *, defines_cases: bool = False
    ) -> Self:
        """Allows for the cells that a condition on the sources has emptied: they are unobserved.

        Where it keeps the cases on any of some sources, the others are covariates of those cases.
        Each of their levels then has an unobserved cell, which is the one that was emptied.
        """
        lists = [str(self.raw.find(column)) for column in self._list_columns()]
        sql = " ".join([condition, *derived.values()]).lower()
        if not any(name.lower().replace('"', '""') in sql for name in lists):
            return self
        from crcdsl.ingest.kept_histories import kept_histories

        kept, on = kept_histories(condition, lists, derived), histories(len(lists))[1:]
        owners = np.array([name for name, columns in self.lists.items() for _ in columns])
        alone = 1 << np.arange(len(lists))
        left = [s for s in self.lists if kept is not None and kept[alone[owners == s]].all()]
        if kept is None or len(left) < 2 or (kept[1:] != on[:, np.isin(owners, left)].any(1)).any():
            problem = (
                f"The condition {condition.strip()} removes cases by the sources that they are on, "
                "and a model would take the emptied cells for observed zeros."
            )
            if defines_cases:
                return self._warned(
                    DATA.warning(
                        "keep_names_sources",
                        "{problem} The estimate holds only if those are not cases. If they are, "
                        "define the cases without the sources.",
                        problem=problem,
                    )
                )
            raise InputError(
                problem,
                "Keep the cases on any of two or more sources, as in A = 1 or B = 1. Or leave the "
                "list out of `sources`: `where` can then name it.",
            )
        if not (dropped := [source for source in self.lists if source not in left]):
            return self
        kind = pl.String if self.raw.is_text else pl.Int8
        flags = [self._on_any(self.lists[s]).cast(pl.Int8).cast(kind) for s in dropped]
        columns = [
            flag.alias(self.raw.find(s) or s) for s, flag in zip(dropped, flags, strict=True)
        ]
        return replace(
            self,
            raw=replace(self.raw, frame=self.raw.frame.with_columns(columns)),
            lists={source: self.lists[source] for source in left},
            dropped=(*self.dropped, *(column.name for column in columns)),
        )._warned(
            MODEL.warning(
                "sources_left_out",
                "The cases on {dropped} alone were left out, so they count as unobserved. The "
                "sources are {left}; a formula takes the rest as covariates. To count those cases, "
                "widen `where`.",
                dropped=listed(dropped, last="or"),
                left=listed(left),
            )
        )

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(self.lists)

    @cached_property
    def left_out(self) -> int:
        """The cases that take no part."""
        if self.kept is None:
            return 0
        if self.draws is not None:
            return round(float(self.draws[:, ~self.kept.to_numpy()].mean(axis=0).sum()))
        if self.ranges:
            return int(self.ranges.low[~self.kept.fill_null(True).to_numpy()].sum())
        return int(cases_in(self.raw.only(~self.kept.fill_null(True)), self.count).sum())

    @cached_property
    def ranges(self) -> CountRanges | None:
        """None unless the table hides some counts."""
        if self.count is None:
            return None
        return count_ranges(self.raw, self.count, self._on_any(self._list_columns()))

    @property
    def hidden_rows(self) -> int:
        """How many of the rows that take part have a hidden count."""
        if self.ranges is None:
            return 0
        return int((self.ranges.hidden & (True if self.kept is None else self.kept)).sum())

    @property
    def allows_for(self) -> list[str]:
        """The corrections that the counts carry."""
        return [*self.drawn_for, *map(str, self.corrections)]

    @property
    def adjusted_for(self) -> list[str]:
        """Those of them that are not about the links."""
        return [x for x in self.allows_for if x not in (MATCH_PROBABILITIES, str(self.link_errors))]

    def on_its_sources(self) -> Self:
        """Without the cases that only other lists hold."""
        return self.only(self._on_any(self._list_columns()), self.where)

    def parse(self, text: str, by: Names = None) -> tuple[Self, Formula]:
        """A formula on these columns, and the sample with the count that its left side names."""
        names, any_case = as_names(by, "by"), self.raw.is_file
        formula = parse_model(
            text, self.sources, self._columns(), names, any_case=any_case, dropped=self.dropped
        )
        if self.count and (formula.rows_are_cases or formula.count not in (None, self.count)):
            raise InputError(
                f'The count is "{self.count}", but the left side of the formula says otherwise.',
                "Name the count in one place.",
            )
        count = self.count or formula.count
        each_a_case = self.rows_are_cases or formula.rows_are_cases
        return replace(self, count=count, rows_are_cases=each_a_case), formula

    def covariate(self, name: str, known: Sequence[Variable] = ()) -> Variable:
        return find_covariate(name, self.sources, self._columns(), known, any_case=self.raw.is_file)

    def covariates(self, by: Names) -> dict[str, Variable]:
        return {name: self.covariate(name) for name in as_names(by, "by")}

    def split(self, by: Names) -> tuple[dict[str, Variable], CaptureTable]:
        """What the names mean, and the table split by them alone."""
        return (variables := self.covariates(by)), self.table(list(variables.values()))

    def table(self, covariates: Sequence[Variable]) -> CaptureTable:
        return self.corrected(complete_table(self.cells(covariates), covariates))

    def covered_table(self, covariates: Sequence[Variable]) -> CaptureTable:
        """The same, split by the coverage too if need be."""
        wider = self.covering(Model.spanning([], covariates, [])).covariates
        return self.covered(self.table(wider), wider)

    def corrected(self, table: CaptureTable) -> CaptureTable:
        return reduce(lambda so_far, each: each.correct(so_far), self.corrections, table)

    def bounding_cells(
        self, covariates: Sequence[Variable], *, incomplete: bool = False
    ) -> tuple[Cells, Floats]:
        """Where counts are hidden: the rows with the least that they can be, and the most."""
        assert self.ranges is not None
        rows = self.ranges.high > 0
        rows &= True if self.kept is None else self.kept.fill_null(False).to_numpy()
        cells, low, high = (
            self._cells(covariates, incomplete),
            self.ranges.low[rows],
            self.ranges.high[rows],
        )
        check_hidden_totals(self.raw.only(pl.Series(rows)), low, high, cells.history)
        return replace(cells, counts=low), high

    def cells(self, covariates: Sequence[Variable], *, incomplete: bool = False) -> Cells:
        if self.ranges and self.hidden_rows:
            raise InputError(
                f"{self.raw.where(self.ranges.hidden, self.count)}: the count is hidden, and this "
                "method cannot allow for that.",
                "Use `estimate`, or another estimator on a table of counts.",
            )
        return self._cells(covariates, incomplete)

    def _cells(self, covariates: Sequence[Variable], incomplete: bool = False) -> Cells:
        numeric: dict[str, bool] = {}
        for variable in covariates:
            numeric[variable.column] = numeric.get(variable.column) or variable.form != "category"
        if self.count and self.raw.find(self.count) in map(self.raw.find, numeric):
            raise InputError(f'"{self.count}" is the count, so it cannot be a covariate too.')
        if self.count is None and self.lists:
            refuse_repeated_cases(
                self.raw if self.kept is None else self._rows(), self._list_columns()
            )
        if self.count is None and not self.rows_are_cases:
            refuse_unnamed_count(self.raw, [*self._list_columns(), *numeric])
        rows, draws = self._rows(), self.draws
        if draws is not None and self.kept is not None:
            draws = draws[:, self.kept.to_numpy()]
        return read_cells(rows, self.lists, self.count, numeric, draws, incomplete)

    def _rows(self) -> RawTable:
        raw = self.ranges.table if self.ranges else self.raw
        if self.kept is None:
            return raw
        if (undecided := self.kept.is_null() & (cases_in(raw, self.count) > 0)).any():
            raise InputError(
                f"{self.raw.where(undecided)}: `where` is neither true nor false, because a value "
                "is missing.",
                f"Say what becomes of such cases, as in: coalesce({self.where}, false)",
            )
        if not self.kept.any():
            raise InputError(f"No row of {self.raw.origin} meets `where`.", "Check the condition.")
        return raw.only(self.kept.fill_null(False))

    def _on_any(self, lists: Sequence[str]) -> pl.Series:
        on = pl.DataFrame([parse_presence(self.raw, self.raw.column(name)) for name in lists])
        return on.select(pl.any_horizontal(pl.all())).to_series()

    def _warned(self, warning: Diagnostic) -> Self:
        return replace(self, raw=replace(self.raw, warnings=[*self.raw.warnings, warning]))

    def _list_columns(self) -> list[str]:
        return [column for columns in self.lists.values() for column in columns]

    def _columns(self) -> list[str]:
        taken = {self.raw.find(column) for column in self._list_columns()}
        return [column for column in self.raw.frame.columns if column not in taken]
