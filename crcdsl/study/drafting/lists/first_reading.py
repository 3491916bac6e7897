"""Reads a list whose columns are not known yet."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import fastexcel
import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.ingest.formats.decoding import read_bytes
from crcdsl.ingest.formats.excel import sheet_names
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import read_table
from crcdsl.study.drafting.vocabulary import USUAL_HEADERS, concepts_of, numbering_of

_MOST_TABLES = 20
_HEADER_HINT = (
    "Add a first row that names the columns. If it stands far down, give --read header=N."
)


def open_list(path: Path, settings: Mapping[str, object]) -> tuple[RawTable, list[str]]:
    """The table, and the other sheets that could have been the list."""
    if os.path.exists(path) and not (path.is_file() or path.is_dir()):  # noqa: PTH110 (never raises)
        raise InputError(f"{path} is no file that a study could read again.", "Save it as a file.")
    options = ReadOptions.of(settings)
    try:
        tables = list(_sheets(path, options)) or [_read(path, options)]
    except InputError as error:
        if re.search(r"`(encoding|separator|header|sheet|footer)`", error.hint):
            error.hint += "\nGive such an option to `crcdsl init` as --read NAME=VALUE."
        raise
    table = max(tables, key=lambda each: (_known_headers(each), each.frame.height))
    if _lacks_header(table):
        raise InputError(f"{path.name} seems to start with a record, and no header.", _HEADER_HINT)
    if table.frame.is_empty():
        raise InputError(f"{path.name} has a header but no record.", "Export the list again.")
    rivals = [each for each in tables if each is not table and _known_headers(each) > 1]
    return table, [str(each.sheet) for each in rivals]


def _read(path: Path, options: ReadOptions) -> RawTable:
    try:
        return read_table(path, options, USUAL_HEADERS)
    except InputError as error:
        if "was taken for the header" not in error.problem:
            raise
    # No header is a usual one, so the fullest row must do.
    return read_table(path, options)


def _sheets(path: Path, options: ReadOptions) -> Iterator[RawTable]:
    """Each readable sheet, if there are several."""
    if options.sheet is not None or not path.is_file():
        return
    if re.search(r"(?i)\.(xls[xmb]?|ods|html?)(\.gz)?$", path.name):
        try:
            names = sheet_names(read_bytes(path))
        except fastexcel.FastExcelError:
            names = [str(number + 1) for number in range(_MOST_TABLES)]
        for name in names if len(names) > 1 else ():
            with suppress(InputError):
                yield _read(path, options.model_copy(update={"sheet": name}))


def _known_headers(table: RawTable) -> int:
    return sum(bool(concepts_of(name) or numbering_of(name)) for name in table.frame.columns)


def _lacks_header(table: RawTable) -> bool:
    """Taken for a header, somebody's record would be lost, and quoted in the draft."""
    if not table.is_text or table.options.header:
        return False
    alike = 0
    for column in table.frame.head(1000).select(pl.all().cast(pl.String)):
        shapes = column.str.replace_all(r"\d+", "9")
        alike += bool((shapes == re.sub(r"\d+", "9", column.name)).any())
    return alike > _known_headers(table)
