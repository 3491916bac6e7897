"""Reads what an analysis asks of a survey: outcomes, numbers and subgroups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.method import Input
from crcdsl.core.options import Help, Names, Read, as_names
from crcdsl.core.phrasing import counted
from crcdsl.core.result import Json
from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.formula.model import find_covariate
from crcdsl.formula.strata import axis_of
from crcdsl.formula.terms import Variable
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import Data, read_table
from crcdsl.ingest.values import clean_text, parse_levels, parse_numbers, refuse
from crcdsl.ingest.values.missing_codes import refuse_missing_codes
from crcdsl.ingest.where import rows_where
from crcdsl.survey.sampling.outcomes import answers, positives

Group = tuple[Json, Flags]
"""A subgroup's levels, and its rows."""

_MAX_GROUPS = 500


class _SurveyReadOptions(ReadOptions):
    holds_records = True


class SurveyData(Input):
    data: Annotated[Data, Help("A file with one row an interview.", form="data")]
    read: Read = None

    def table(self, expected: Sequence[object]) -> RawTable:
        names = [name for name in expected if isinstance(name, str)]
        return read_table(self.data, _SurveyReadOptions.of(self.read), names)


def column_of(table: RawTable, name: object) -> pl.Series:
    if not isinstance(name, str):
        raise InputError(f"A column is named by text, not {name!r}.", "Put its name in quotes.")
    return table.column(name)


def numbers_of(table: RawTable, name: str, rows: Flags | None = None) -> pl.Series:
    """Null where missing. Only `rows` must fit."""
    values = column_of(table, name)
    text, found = clean_text(table, values), parse_numbers(table, values)
    faulty = text.is_not_null() & found.is_null()
    if (faulty := faulty if rows is None else faulty & pl.Series(rows)).any():
        hint = "Correct it. If it stands for a missing value, list it in the reading option `na`."
        raise refuse(table, text, faulty, "a number", hint)
    return found


def numbered(frame: pl.DataFrame) -> Indices:
    """Each row's rank among the distinct rows."""
    return frame.to_struct().rank("dense").to_numpy().astype(np.intp) - 1


def whole_numbers(values: pl.Series) -> pl.Series:
    """So that a year prints as 2011, not as 2011.0."""
    whole = values.dtype.is_float() and ((values % 1 == 0) & (values.abs() < 1e15)).all()
    return values.cast(pl.Int64) if whole else values


@dataclass(frozen=True)
class Domain:
    """The respondents that an analysis is about. The others still belong to the design."""

    table: RawTable
    rows: Flags

    @classmethod
    def of(cls, table: RawTable, where: str | None) -> "Domain":
        rows = np.ones(table.frame.height, bool)
        if where is not None:
            rows = rows_where(table, where, ()).fill_null(False).to_numpy()
            if not rows.any():
                raise InputError("No respondent meets the condition.", "Check `where`.")
        return cls(table, rows)

    def counts(self) -> Json:
        return {"respondents": int(self.rows.sum()), "left_out": int((~self.rows).sum())}

    def outcome(self, name: str, positive: object = None) -> Floats:
        """1 or 0, and 0 outside the domain."""
        text = self._complete(answers(self.table, column_of(self.table, name)))
        return self._inside(positives(self.table, text, pl.Series(self.rows), positive))

    def numbers(self, name: str) -> Floats:
        """0 outside the domain."""
        values = self._complete(numbers_of(self.table, name, self.rows))
        refuse_missing_codes(self.table, values.set(pl.Series(~self.rows), None))
        return self._inside(values)

    def above_zero(self, name: str, hint: str) -> Floats:
        values = self.numbers(name)
        if (faulty := self.rows & (values <= 0)).any():
            text = clean_text(self.table, self.table.column(name))
            raise refuse(self.table, text, pl.Series(faulty), "above 0", hint)
        return values

    def levels(self, variable: Variable) -> pl.Series:
        """For the domain's rows alone, under the column's name."""
        name = variable.column
        if variable.form == "category":
            values = self._complete(parse_levels(self.table, column_of(self.table, name)))
        else:
            values = pl.Series(name, self.numbers(name))
        levels, rank = axis_of(values.filter(self.rows), [variable])
        return levels.to_series().gather(rank).alias(name)

    def groups(self, time: str | None, by: Names = None) -> list[Group]:
        """Separate surveys are never pooled, so `time` always splits."""
        variables = [Variable(time, "category")] if time else []
        variables += map(self._variable, as_names(by, "by"))
        distinct = list(dict.fromkeys(variables))
        if len({variable.column for variable in distinct}) < len(distinct):
            raise InputError("`by` splits one column in two ways.", "Keep one.")
        return list(self._split(pl.DataFrame([self.levels(variable) for variable in distinct])))

    def categories(self, name: str, most: int) -> dict[str, Flags]:
        """The rows of each level of a column, or of a `cut(...)` of it."""
        levels = self.levels(self._variable(name))
        if (count := levels.n_unique()) > most:
            raise InputError(
                f'"{name}" has {count:,} categories; the most is {most}.',
                "Merge some. For a number, write cut(age, 25, 35) or estimate its `mean`.",
            )
        return {str(level[levels.name]): rows for level, rows in self._split(levels.to_frame())}

    def _variable(self, name: str) -> Variable:
        table = self.table
        if isinstance(name, str) and "(" in name and not table.find(name):
            return find_covariate(name, (), table.frame.columns, (), any_case=table.is_file)
        return Variable(name, "category")

    def _split(self, levels: pl.DataFrame) -> Iterator[Group]:
        if levels.is_empty():
            yield {}, self.rows
            return
        number = np.full(len(self.rows), -1)
        number[self.rows] = numbered(levels)
        if number.max() >= _MAX_GROUPS:
            problem = f"There would be {number.max() + 1:,} subgroups; the most is {_MAX_GROUPS}."
            raise InputError(problem, "Group levels, for instance with cut(age, 25, 35).")
        for each, first in enumerate(np.unique(number[self.rows], return_index=True)[1]):
            yield levels.row(int(first), named=True), number == each

    def _complete(self, values: pl.Series) -> pl.Series:
        if (missing := values.is_null() & pl.Series(self.rows)).any():
            name = self.table.find(values.name)
            raise InputError(
                f"{self.table.where(missing, values.name)}: the value is missing for "
                f"{counted(missing.sum(), 'respondent')}, and none is ever dropped unasked.",
                f'Fill it in, or leave them out by setting `where` to: "{name}" is not null',
            )
        return values

    def _inside(self, values: pl.Series) -> Floats:
        return np.where(self.rows, values.cast(pl.Float64).fill_null(0).to_numpy(), 0.0)
