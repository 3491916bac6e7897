"""Reads what an analysis asks of a survey: outcomes, numbers and subgroups."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from crcdsl.errors import InputError
from crcdsl.estimate.strata import axis_of
from crcdsl.formula.model import find_covariate
from crcdsl.formula.terms import Variable
from crcdsl.ingest.condition import rows_where
from crcdsl.ingest.levels import parse_levels
from crcdsl.ingest.numbers import parse_numbers
from crcdsl.ingest.options import ReadOptions
from crcdsl.ingest.presence import NO, YES
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import Data, read_table
from crcdsl.ingest.text import clean_text, refuse
from crcdsl.phrasing import counted, fold, suggestion
from crcdsl.table import Flags, Floats, Indices

Group = tuple[dict[str, Any], Flags]
"""A subgroup's levels, and its rows."""
Names = str | Sequence[str] | None

_MAX_GROUPS = 500
_POSITIVE = [*YES, "positive", "positif", "pos", "+"]
_NEGATIVE = [*NO, "negative", "negatif", "négatif", "neg"]


class _SurveyOptions(ReadOptions):
    holds_records = True


def read_survey(data: Data, read: Mapping[str, object] | None, expected: Sequence[Any]) -> RawTable:
    if isinstance(data, RawTable):
        return data
    return read_table(data, _SurveyOptions.of(read), [n for n in expected if isinstance(n, str)])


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

    def counts(self) -> dict[str, Any]:
        return {"respondents": int(self.rows.sum()), "left_out": int((~self.rows).sum())}

    def outcome(self, name: str, positive: object = None) -> Floats:
        """1 or 0, and 0 outside the domain."""
        text = self._complete(clean_text(self.table, column_of(self.table, name)))
        code = text.str.to_lowercase().str.replace(r"^(\d+)([.,]0+)?(e[+-]?0+)?$", "$1")
        if positive is not None:
            wanted = fold(str(positive)).removesuffix(".0")
            folded = {each: fold(each) for each in code.drop_nulls().unique()}
            if wanted not in folded.values():
                few = len(folded) <= 10 and not self.table.options.mask
                hint = suggestion(wanted, sorted(folded), "values") if few else "Check its values."
                raise InputError(f'Nobody has "{positive}" in the column "{name}".', hint)
            return self._inside(code.replace(folded) == wanted)
        unknown = ~code.is_in([*_POSITIVE, *_NEGATIVE]).fill_null(True) & pl.Series(self.rows)
        if unknown.any() or {"x", "o"} <= set(code.unique()):
            faulty = unknown if unknown.any() else (code == "o").fill_null(False)
            hint = "Code it as 1/0, yes/no or true/false. For an outcome, `positive` names a value."
            raise refuse(self.table, text, faulty, "a code for yes or no", hint)
        return self._inside(code.is_in(_POSITIVE))

    def numbers(self, name: str) -> Floats:
        """0 outside the domain."""
        return self._inside(self._complete(numbers_of(self.table, name, self.rows)))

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
        names = [by] if isinstance(by, str) else list(by or ())
        variables = [Variable(time, "category")] if time else []
        for name in names:
            text = name if isinstance(name, str) and "(" in name else None
            if text is None or self.table.find(text):
                variables.append(Variable(column_of(self.table, name).name, "category"))
            else:
                variables.append(find_covariate(text, (), self.table.frame.columns, ()))
        distinct = {variable.column: variable for variable in reversed(variables)}
        columns = [self.levels(variable) for variable in variables if variable in distinct.values()]
        return list(self._split(pl.DataFrame(list({c.name: c for c in columns}.values()))))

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
