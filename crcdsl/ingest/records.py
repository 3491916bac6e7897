"""Brings one source's records into the study's vocabulary and types."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Literal

import numpy as np
import polars as pl

from crcdsl.core.errors import Faults, InputError
from crcdsl.core.phrasing import counted
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values import (
    as_text,
    month_only,
    parse_dates,
    parse_numbers,
    parse_words,
    refuse,
    without_na,
)

FieldType = Literal["text", "integer", "number", "date", "list"]

LINE_ID = "(line)"
"""The `id` of a source that has none: its records are known by their line or row."""

_KINDS = {"integer": "a whole number", "number": "a number", "date": "a date"}
_ITEM_SEPARATORS = "[;|,]"
ZERO_DECIMALS = (r"^([0-9]{5,})[.]0+$", r"^([0-9]+)[.,]0{4,}$")
"""An identifier that passed through a float or a decimal column. 250.0 or 250.00 can be a code."""


@dataclass(frozen=True)
class ColumnMapping:
    """How a source's columns become fields."""

    id: str
    fields: Mapping[str, FieldType]
    """The fields that this source has."""
    rename: Mapping[str, str]
    recode: Mapping[str, Mapping[str, str]]
    invalid_is_missing: bool

    def column_of(self, field: str) -> str:
        return next((old for old, new in self.rename.items() if new == field), field)


def read_records(table: RawTable, mapping: ColumnMapping) -> tuple[pl.DataFrame, dict[str, int]]:
    """One row a record: `_row` (its line or number), `_id` as text, and the typed fields.

    Where some dates are known only to the month, `_month_<field>` marks them. Values that did not
    fit their type are counted by field, and `_misread` marks their records.
    """
    columns, misread, faults = [table.positions.alias("_row")], {}, Faults()
    with faults.noted():
        hint = "`id` names the column that identifies records."
        by_line = mapping.id == LINE_ID and LINE_ID not in table.frame
        ids = (
            table.positions.cast(pl.String)
            if by_line
            else table.column(mapping.column_of(mapping.id), hint)
        )
        columns.append(without_na(table, as_text(table, ids)).alias("_id"))
    for field, kind in mapping.fields.items():
        with faults.noted():
            hint = f'Map a column with `rename`, or state `lacks = ["{field}"]` for this source.'
            values = table.column(mapping.column_of(field), hint)
            typed, faulty = _typed(table, values, kind, mapping.recode.get(field, {}), mapping)
            columns.append(typed.alias(field))
            if faulty is not None:
                misread[field] = faulty
            if kind == "date" and (monthly := month_only(table, values, typed)).any():
                columns.append(monthly.alias(f"_month_{field}"))
    faults.raise_any()
    if misread:
        columns.append(reduce(or_, misread.values()).alias("_misread"))
    return pl.DataFrame(columns), {field: table.count(rows) for field, rows in misread.items()}


def warn_of_twins(table: RawTable, fields: pl.DataFrame) -> None:
    if not fields.width or np.diff(np.sort(fields.hash_rows().to_numpy())).all():
        return
    if (twins := fields.is_duplicated()).any():
        place = table.rows(twins)
        table.warn(
            "identical_records",
            "{twins:,} records are the same as another in every field, at {place}. If they are "
            "duplicates, merge them with [[duplicates]].",
            twins=twins.sum(),
            place=place,
        )


def _typed(
    table: RawTable,
    values: pl.Series,
    kind: FieldType,
    recode: Mapping[str, str],
    mapping: ColumnMapping,
) -> tuple[pl.Series, pl.Series | None]:
    """The values, and the rows where one did not fit, if there are any."""
    if kind == "list":
        return _items(table, values, recode), None
    if recode or kind == "text":
        values = _recoded(as_text(table, values), recode)
    if kind == "text":
        return parse_words(table, without_zero_decimals(values)), None
    if kind == "date":
        typed = parse_dates(table, values)
    else:
        typed = parse_numbers(table, values, whole=kind == "integer")
    if typed.null_count() == values.null_count():
        return typed, None
    text = without_na(table, as_text(table, values))
    faulty = typed.is_null() & text.is_not_null()
    if faulty.any() and not mapping.invalid_is_missing:
        hint = 'Correct it, list it under `na`, or set `invalid = "missing"` for this source.'
        if kind == "date" and "%" in (form := table.setting("date_format", values.name) or ""):
            hint += f'\nA date must fit "{form}", with all its zeros where numbers touch.'
        elif kind == "date":
            hint += '\nFor dates in another form, set `date_format`, such as "%d/%m/%y".'
        raise refuse(table, text, faulty, _KINDS[kind], hint)
    if faulty.any():
        table.warn(
            "invalid_values",
            '{values} in the column "{column}" did not read as {kinds} and counted as missing. '
            "Correct such values, or list them under `na`.",
            values=counted(table.count(faulty), "value"),
            column=values.name,
            kinds=_KINDS[kind],
        )
    return typed, faulty if faulty.any() else None


def without_zero_decimals(text: pl.Series) -> pl.Series:
    # Few columns have any, and this test is far quicker than the patterns.
    if text.filter(text.str.ends_with("0")).str.contains("[.,]0+$").any():
        for pattern in ZERO_DECIMALS:
            text = text.str.replace(pattern, "$1")
    return text


def _recoded(text: pl.Series, recode: Mapping[str, str]) -> pl.Series:
    """Old values match whatever their case, unless two of them differ in nothing else."""
    if not recode:
        return text
    folded = {old.strip().lower(): new for old, new in recode.items()}
    if len(folded) == len(recode):
        recoded = text.str.to_lowercase().replace_strict(folded, default=text)
    else:
        recoded = text.replace(dict(recode))
    recoded = recoded.fill_null(recode[""]) if "" in recode else recoded
    return recoded.set((recoded == "").fill_null(False), None)


def _items(table: RawTable, values: pl.Series, recode: Mapping[str, str]) -> pl.Series:
    """Lists of text, null where there is no item."""
    if values.dtype not in (pl.List, pl.Array):
        text = without_na(table, as_text(table, values))
        values = text.str.replace_all(_ITEM_SEPARATORS, "|").str.split("|")
    if (inner := getattr(values.dtype, "inner", pl.String())).is_nested() or inner == pl.Binary:
        problem = f'{table.origin}, column "{values.name}" holds {values.dtype}.'
        raise InputError(problem, "A list field takes a list of single values.")
    lists = values.cast(pl.List(pl.String))
    if inner.is_numeric():
        numbers = values.explode(empty_as_null=False).drop_nulls().unique()
        spelt = pl.element().replace(numbers.cast(pl.String), as_text(table, numbers))
        lists = lists.list.eval(spelt)
    item = pl.element().str.strip_chars()
    if recode:
        distinct = lists.explode().str.strip_chars().drop_nulls().unique()
        item = item.replace(distinct, _recoded(distinct, recode))
    lists = lists.list.eval(item.filter(item != ""))
    return pl.select(pl.when(lists.list.len() > 0).then(lists)).to_series().alias(values.name)
