"""Frames from what a driver gives, with no value rounded or lost."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from decimal import Decimal
from typing import TYPE_CHECKING

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.engines.steps import identifier

if TYPE_CHECKING:
    import duckdb
    import pyarrow as pa

_MOST_DIGITS = 38
_BEYOND_POLARS = re.compile(r"_interval|_union<|decimal256|.extension<")
_UUID_GROUPS = "^(.{8})(.{4})(.{4})(.{4})"
_DTYPES: dict[type, type[pl.DataType]] = {
    str: pl.String,
    bool: pl.Boolean,
    float: pl.Float64,
    date: pl.Date,
    time: pl.Time,
    bytes: pl.Binary,
}
Wanted = Callable[[str], bool]
"""Whether to fetch the column of this name."""


def every_column(name: str) -> bool:
    return True


@dataclass(frozen=True)
class Fetched:
    rows: object
    """A Polars frame or an Arrow table."""
    header: Sequence[str]
    """All columns, also those that were not fetched."""


def fetched_relation(relation: "duckdb.DuckDBPyRelation", wanted: Wanted) -> Fetched:
    header = relation.columns
    # Columns of one name cannot be picked.
    if len({name.lower() for name in header}) == len(header):
        names = list(filter(wanted, header)) or header[:1]
        relation = relation.project(", ".join(map(identifier, names)))
    return Fetched(relation.to_arrow_table(), header)


def refuse_repeated(names: Sequence[str]) -> None:
    if twice := [name for name in names if names.count(name) > 1]:
        problem = f'The query has more than one column named "{twice[0]}".'
        raise InputError(problem, "Give each column a name of its own.")


def series_of(name: str, values: Sequence[object]) -> pl.Series:
    """Values of several types, such as dates beside MariaDB's zero date, come as text."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {int, float}:
        return pl.Series(name, values, pl.Float64, strict=False)
    if kinds == {int} and all(-(2**63) <= v < 2**63 for v in values if isinstance(v, int)):
        return pl.Series(name, values, pl.Int64)
    if kinds and kinds <= {int, Decimal}:
        return exact_numbers(pl.Series(name, list(map(_text, values)), pl.String))
    if kinds == {datetime}:
        zoned = any(isinstance(each, datetime) and each.tzinfo for each in values)
        moments = [v.astimezone(UTC) if zoned and isinstance(v, datetime) else v for v in values]
        return pl.Series(name, moments, pl.Datetime("us", "UTC" if zoned else None))
    if kinds == {list}:
        lists = [each if isinstance(each, list) else [] for each in values]
        items = series_of(name, [item for each in lists for item in each])
        rest = iter(items.to_list())
        typed = [[next(rest) for _ in v] if isinstance(v, list) else None for v in values]
        return pl.Series(name, typed, pl.List(items.dtype))
    if len(kinds) == 1 and (dtype := _DTYPES.get(kinds.pop())):
        return pl.Series(name, values, dtype)
    return pl.Series(name, list(map(_text, values)), pl.String)


def exact_numbers(text: pl.Series) -> pl.Series:
    """Exactly, where the digits allow it."""
    parts = text.str.extract_groups(r"^-?(\d+)\.?(\d*)$").struct.unnest()
    whole, scale = parts.select(pl.all().str.len_bytes().max().fill_null(0)).row(0)
    if parts.to_series().null_count() > text.null_count() or whole + scale > _MOST_DIGITS:
        return text.cast(pl.Float64, strict=False)
    return text.cast(pl.Int64 if whole < 19 and not scale else pl.Decimal(_MOST_DIGITS, scale))


def _text(value: object) -> str | None:
    if isinstance(value, Decimal):
        return format(value, "f")
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=str)
    return None if value is None else str(value)


def frame_of_arrow(table: "pa.Table") -> pl.DataFrame:
    """With text or plain numbers for the types that Polars fails on or leaves as bytes."""
    import pyarrow as pa

    for index, column in enumerate(table.columns):
        kind, name = column.type, table.field(index).name
        if _BEYOND_POLARS.search(str(kind)):
            column = pa.chunked_array(series_of(name, column.to_pylist()))
        elif kind == pa.uuid():
            digits = pl.Series(column.cast(kind.storage_type)).bin.encode("hex")
            column = pa.chunked_array(digits.str.replace(_UUID_GROUPS, "$1-$2-$3-$4-"))
        elif isinstance(kind, pa.BaseExtensionType):
            column = column.cast(kind.storage_type)
        else:
            continue
        table = table.set_column(index, name, column)
    return pl.DataFrame(table)
