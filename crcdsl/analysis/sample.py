"""The data that an analysis was given, ready to be tabulated by any of its columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from crcdsl.errors import InputError
from crcdsl.estimate.strata import complete_table
from crcdsl.formula.model import Formula, find_covariate, parse_model
from crcdsl.formula.terms import Variable
from crcdsl.ingest.captures import read_cells
from crcdsl.ingest.counting import refuse_unnamed_count
from crcdsl.ingest.options import ReadOptions
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import Data, read_table
from crcdsl.table import CaptureTable, check_sources

Names = str | Sequence[str] | None


def as_names(names: Names, argument: str) -> list[str]:
    """One name or several, as a list."""
    if names is None or isinstance(names, str):
        return [] if names is None else [names]
    every = list(names) if isinstance(names, Iterable) else [names]
    if not all(isinstance(name, str) for name in every):
        raise InputError(f"`{argument}` is {names!r}.", "Give a column's name or a list of names.")
    return every


@dataclass(frozen=True)
class Sample:
    raw: RawTable
    sources: tuple[str, ...]
    count: str | None
    rows_are_cases: bool = False
    """Whether the user has said so outright."""

    @classmethod
    def read(
        cls, data: Data, sources: Names, count: str | None, read: Mapping[str, object] | None
    ) -> Self:
        names = as_names(sources, "sources")
        if len(names) == 1 and "," in names[0]:
            names = [name.strip() for name in names[0].split(",")]
        check_sources(names)
        if not isinstance(count, str | None) or count in names:
            raise InputError(f"`count` is {count!r}.", "Name the column of counts, as text.")
        expected = [*names, *as_names(count, "count")]
        raw = (
            data if isinstance(data, RawTable) else read_table(data, ReadOptions.of(read), expected)
        )
        for name in expected:
            raw.column(name)
        return cls(raw, tuple(names), count)

    def parse(self, text: str, by: Names = None) -> tuple[Self, Formula]:
        """A formula on these columns, and the sample with the count that its left side names."""
        formula = parse_model(
            text, self.sources, self._columns(), as_names(by, "by"), any_case=self.raw.is_file
        )
        if self.count and (formula.rows_are_cases or formula.count not in (None, self.count)):
            raise InputError(
                f'The count is "{self.count}", but the left side of the formula says otherwise.',
                "Name the count in one place.",
            )
        count = self.count or formula.count
        return replace(self, count=count, rows_are_cases=formula.rows_are_cases), formula

    def covariate(self, name: str, known: Sequence[Variable] = ()) -> Variable:
        return find_covariate(name, self.sources, self._columns(), known, any_case=self.raw.is_file)

    def table(self, covariates: Sequence[Variable]) -> CaptureTable:
        numeric: dict[str, bool] = {}
        for variable in covariates:
            numeric[variable.column] = numeric.get(variable.column) or variable.form != "category"
        if self.count and self.raw.find(self.count) in map(self.raw.find, numeric):
            raise InputError(f'"{self.count}" is the count, so it cannot be a covariate too.')
        if self.count is None and not self.rows_are_cases:
            refuse_unnamed_count(self.raw, [*self.sources, *numeric])
        return complete_table(read_cells(self.raw, self.sources, self.count, numeric), covariates)

    def _columns(self) -> list[str]:
        taken = {self.raw.find(source) for source in self.sources}
        return [column for column in self.raw.frame.columns if column not in taken]
