"""The one door for data: a path or a frame of any usual kind."""

import codecs
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from uuid import UUID

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.files import scratch_folder
from crcdsl.core.phrasing import nearest
from crcdsl.engines.warehouses.python_rows import Fetched, Wanted, every_column, fetched_relation
from crcdsl.ingest.formats.archive import ZIP, only_member, refuse_unread_kind
from crcdsl.ingest.formats.arrow import from_arrow, with_endless_dates_as_text
from crcdsl.ingest.formats.decoding import read_bytes
from crcdsl.ingest.formats.json_lines import read_json
from crcdsl.ingest.formats.parquet import collected, read_parquet, with_unread
from crcdsl.ingest.formats.partitions import files_of, read_partitions
from crcdsl.ingest.formats.statistical import READERS, read_statistical
from crcdsl.ingest.raw import RawTable, distinct_names
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.values.text import typed_without_na

Data = Any
"""A Polars frame or lazy frame, a pandas frame, an Arrow table, a DuckDB relation or a path."""

_AS_TEXT = ("period", "interval")
_WORKBOOKS = (ZIP, b"\xd0\xcf\x11\xe0")
_PAGE = re.compile(rb"(?i)[\x80-\xff\s]*<(!|\?xml|html|head|body|meta|style|table|div|h\d|p>)")
_LIBRARIES = {"polars": "Polars", "pyarrow": "Arrow", "duckdb": "DuckDB", "_duckdb": "DuckDB"}
_JSON = (".json", ".jsonl", ".ndjson")


def read_table(
    data: Data,
    options: ReadOptions,
    expected: Sequence[str] = (),
    name: str = "The frame",
    wanted: Wanted = every_column,
) -> RawTable:
    """Where a format allows it, a column that is not `wanted` is left unread, and is all null."""
    if isinstance(data, str | os.PathLike):
        path, read = (
            Path(data),
            partial(_read_file, options=options, expected=expected, wanted=wanted),
        )
        several = os.path.isdir(path) or files_of(path)  # noqa: PTH112
        table = read_partitions(path, read, wanted) if several else read(path)
    else:
        try:
            frame, repeated = _as_frame(data, name, wanted)
            table = RawTable(frame, name, options, repeated=repeated)
        except Exception as error:
            if not (library := _LIBRARIES.get(type(error).__module__.partition(".")[0])):
                raise
            # Its message may quote values.
            problem = f"{name} cannot be computed: {library} raised {type(error).__name__}."
            raise InputError(problem, "Collect it yourself to see why.") from None
    for setting in (options.decimal, options.date_format, options.date_cells):
        for column in setting if isinstance(setting, dict) else ():
            table.column(column, "A reading option names it.")
    return table if table.is_text else with_missing_values(table)


def with_missing_values(table: RawTable) -> RawTable:
    """A stated `na` holds for typed columns too. Dates such as `infinity` become text for it."""
    table = replace(table, frame=with_endless_dates_as_text(table.frame))
    if not table.options.na:
        return table
    return replace(table, frame=pl.DataFrame([typed_without_na(table, c) for c in table.frame]))


def _read_copy(name: str, data: bytes, options: ReadOptions, expected: Sequence[str]) -> RawTable:
    with scratch_folder() as folder:
        (copy := folder / name).write_bytes(data)
        return _read_file(copy, options, expected)


def _read_file(
    path: Path, options: ReadOptions, expected: Sequence[str], wanted: Wanted = every_column
) -> RawTable:
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on an overlong name)
        beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []  # noqa: PTH112, PTH208
        close = nearest(path.name, beside)
        hint = f'Did you mean "{path.with_name(close)}"?' if close else "Check the path."
        raise InputError(f"There is no file {path}.", hint)
    if not path.is_file():
        # A pipe can be read only once.
        return _read_copy(path.name, read_bytes(path), options, expected)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    start = read_bytes(path, 1024)
    if suffix in READERS:
        return read_statistical(read_bytes(path), suffix, path.name, options)
    if start.startswith(_WORKBOOKS):
        data = read_bytes(path)
        if start.startswith(ZIP) and (member := only_member(data, path.name)):
            return _read_copy(*member, options, expected)
        # Loaded here, with the libraries for workbooks.
        from crcdsl.ingest.formats.excel import read_excel

        return read_excel(data, path.name, options, expected)
    refuse_unread_kind(start.removeprefix(codecs.BOM_UTF8), path.name)
    if _PAGE.match(start.replace(b"\0", b"")):
        from crcdsl.ingest.formats.web_page import read_page

        return read_page(read_bytes(path), path.name, options, expected)
    if suffix in _JSON or start.startswith(b'{"'):
        return read_json(read_bytes(path), path.name, options)
    if not start.startswith(b"PAR1") and suffix != ".parquet":
        from crcdsl.ingest.formats.delimited import read_delimited

        return read_delimited(read_bytes(path), path.name, options, expected)
    return RawTable(read_parquet(path, wanted), path.name, options, is_file=True)


def _as_frame(data: Data, name: str, wanted: Wanted) -> tuple[pl.DataFrame, dict[str, str]]:
    """The frame, and `RawTable.repeated`."""
    if isinstance(data, pl.DataFrame):
        has_extensions = any(isinstance(kind, pl.Extension) for kind in data.dtypes)
        return from_arrow(data.to_arrow()) if has_extensions else (data, {})
    if isinstance(data, pl.LazyFrame):
        return _as_frame(collected(data, wanted), name, wanted)
    if type(data).__name__ == "DuckDBPyRelation":
        data = fetched_relation(data, wanted)
    if isinstance(data, Fetched):
        frame, repeated = _as_frame(data.rows, name, wanted)
        return with_unread(frame, data.header), repeated
    if type(data).__module__.startswith("pandas"):
        if not hasattr(data, "columns"):
            raise InputError(f"{name} is a pandas Series.", "Make it a frame with .reset_index().")
        return _from_pandas(data)
    if hasattr(data, "__arrow_c_stream__"):
        return from_arrow(data)
    raise InputError(
        f"{name} is a {type(data).__name__}, which is not a table.",
        "Pass a Polars or pandas frame, an Arrow table, a DuckDB relation or a path.",
    )


def _from_pandas(data: Data) -> tuple[pl.DataFrame, dict[str, str]]:
    if any(level is not None and level not in data.columns for level in data.index.names):
        data = data.reset_index()
    names, repeated = distinct_names([str(column) for column in data.columns])
    columns = []
    column: pl.Series | pl.DataFrame
    for label, (_, values) in zip(names, data.items(), strict=True):
        if getattr(values.dtype, "ordered", False):
            levels = pl.Enum([str(level) for level in values.cat.categories])
            column = pl.from_pandas(values.astype("string")).cast(levels)
        elif str(getattr(values.dtype, "categories", values).dtype).startswith(_AS_TEXT):
            column = pl.from_pandas(values.astype("string"))
        elif hasattr(values.dtype, "pyarrow_dtype"):
            column = from_arrow(values.to_frame("values").reset_index(drop=True))[0]["values"]
        elif any(isinstance(value, UUID) for value in values.dropna().head(1)):
            column = pl.from_pandas(values.astype("string"))
        else:
            try:
                column = pl.from_pandas(values)
            except (ValueError, TypeError):
                # A column of mixed Python objects.
                column = pl.from_pandas(values.astype("string"))
        columns.append(pl.Series(label, column))
    return pl.DataFrame(columns), repeated
