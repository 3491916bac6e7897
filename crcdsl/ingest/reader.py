"""The one door for data: a path or a frame of any usual kind."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from crcdsl.errors import InputError
from crcdsl.ingest.decoding import read_bytes
from crcdsl.ingest.delimited import read_delimited
from crcdsl.ingest.excel import read_excel
from crcdsl.ingest.options import ReadOptions
from crcdsl.ingest.raw import RawTable, check_header
from crcdsl.phrasing import nearest

Data = Any
"""A Polars frame or lazy frame, a pandas frame, an Arrow table, a DuckDB relation or a path."""

_AS_TEXT = ("period", "interval")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_FORMATS = (".json", ".jsonl", ".dta", ".sav", ".sas7bdat")


def read_table(
    data: Data, options: ReadOptions, expected: Sequence[str] = (), name: str = "The frame"
) -> RawTable:
    if isinstance(data, str | os.PathLike):
        return _read_file(Path(data), options, expected)
    try:
        return RawTable(_as_frame(data, name), name, options)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{name} cannot be read: {error}") from error


def _read_file(path: Path, options: ReadOptions, expected: Sequence[str]) -> RawTable:
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on an overlong name)
        beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []  # noqa: PTH112, PTH208
        close = nearest(path.name, beside)
        hint = f'Did you mean "{path.with_name(close)}"?' if close else "Check the path."
        raise InputError(f"There is no file {path}.", hint)
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"{path.name} is not CSV, Excel or Parquet.", "Save it as one of those.")
    data = read_bytes(path)
    if data.startswith(_WORKBOOKS):
        return read_excel(data, path.name, options, expected)
    if not data.startswith(b"PAR1") and path.suffix.lower() != ".parquet":
        return read_delimited(data, path.name, options, expected)
    try:
        return RawTable(pl.read_parquet(data), path.name, options, is_file=True)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path.name} is not a sound Parquet file: {error}") from None


def _as_frame(data: Data, name: str) -> pl.DataFrame:
    if isinstance(data, pl.DataFrame):
        return data
    if isinstance(data, pl.LazyFrame):
        return data.collect()
    if type(data).__module__.startswith("pandas"):
        if not hasattr(data, "columns"):
            raise InputError(f"{name} is a pandas Series.", "Make it a frame with .reset_index().")
        return _from_pandas(data, name)
    if hasattr(data, "__arrow_c_stream__"):
        return pl.DataFrame(data)
    raise InputError(
        f"{name} is a {type(data).__name__}, which is not a table.",
        "Pass a Polars or pandas frame, an Arrow table, a DuckDB relation or a path.",
    )


def _from_pandas(data: Data, name: str) -> pl.DataFrame:
    if any(level is not None and level not in data.columns for level in data.index.names):
        data = data.reset_index()
    names = [str(column) for column in data.columns]
    check_header(names, name)
    columns = []
    for label, (_, values) in zip(names, data.items(), strict=True):
        if getattr(values.dtype, "ordered", False):
            levels = pl.Enum([str(level) for level in values.cat.categories])
            column = pl.from_pandas(values.astype("string")).cast(levels)
        elif str(getattr(values.dtype, "categories", values).dtype).startswith(_AS_TEXT):
            column = pl.from_pandas(values.astype("string"))
        else:
            try:
                column = pl.from_pandas(values)
            except (ValueError, TypeError):
                # A column of mixed Python objects.
                column = pl.from_pandas(values.astype("string"))
        columns.append(pl.Series(label, column))
    return pl.DataFrame(columns)
