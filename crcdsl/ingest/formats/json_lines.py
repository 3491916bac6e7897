"""Reads JSON Lines, or one JSON array of objects."""

import json
from typing import Any

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.result import Json
from crcdsl.ingest.formats.decoding import decoded
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions

_HINT = 'Write one object a line, such as {"id": 1, "sex": "F"}.'


def read_json(data: bytes, origin: str, options: ReadOptions) -> RawTable:
    text, encoding = decoded(data, origin, options.encoding)
    data = text.encode()
    if not data.strip():
        raise InputError(f"{origin} is empty.", _HINT)
    if data.lstrip().startswith(b"["):
        frame, lines = _frame(_parsed(data, origin, 1), origin), None
    else:
        frame, lines = _by_line(data.rstrip(), origin)
    unit = "row" if lines is None else "line"
    table = RawTable(frame, origin, options, is_file=True, lines=lines, unit=unit)
    table.guess_encoding(encoding)
    return table


def _by_line(data: bytes, origin: str) -> tuple[pl.DataFrame, pl.Series]:
    try:
        frame = pl.read_ndjson(data, infer_schema_length=None)
        if frame.height == data.count(b"\n") + 1:
            return frame, pl.int_range(1, frame.height + 1, eager=True)
    except pl.exceptions.PolarsError:
        pass  # Polars names no line, and quotes the value.
    lines = {number: line for number, line in enumerate(data.split(b"\n"), 1) if line.strip()}
    rows = [_parsed(line, origin, number) for number, line in lines.items()]
    return _frame(rows, origin, list(lines)), pl.Series(list(lines))


def _parsed(text: bytes, origin: str, first_line: int) -> Any:
    try:
        return json.loads(text, parse_constant=lambda _: None)
    except (ValueError, RecursionError) as error:
        line = first_line + getattr(error, "lineno", 1) - 1
        raise InputError(f"{origin}, line {line}: this is not valid JSON.", _HINT) from None


def _frame(rows: list[Json], origin: str, lines: list[int] | None = None) -> pl.DataFrame:
    for index, row in enumerate(rows):
        if not isinstance(row, dict):
            place = f"line {lines[index]}" if lines else f"row {index + 1}"
            raise InputError(f"{origin}, {place}: this is not an object.", _HINT)
    names = dict.fromkeys(name for row in rows for name in row)
    return pl.DataFrame([_column(name, [row.get(name) for row in rows]) for name in names])


def _column(name: str, values: list[Any]) -> pl.Series:
    """Values of mixed kinds become text, which a declared type then reads."""

    def text(value: object) -> str | None:
        return value if value is None or isinstance(value, str) else json.dumps(value)

    kinds = {type(value) for value in values if value is not None}
    if list in kinds:
        items = ([v] if not isinstance(v, list) else v for v in values)
        lists = [[text(item) for item in each if item is not None] for each in items]
        return pl.Series(name, lists, pl.List(pl.String))
    if kinds <= {int, float} and all(abs(value or 0) <= 2**53 for value in values):
        return pl.Series(name, values, pl.Float64 if float in kinds else pl.Int64)
    return pl.Series(name, list(map(text, values)), pl.String)
