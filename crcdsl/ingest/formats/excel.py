"""Reads one sheet of a workbook as text columns."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import fastexcel
import numpy as np
import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.ingest.formats.sheets import table_among, wanted_sheets
from crcdsl.ingest.formats.workbook_parts import counts_from_1904, refuse_stray_cells
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.values.date_cells import ISO_START

_ERRORS = {"Div0": "#DIV/0!", "NA": "#N/A", "Name": "#NAME?"}
_STORED: dict[Literal["boolean", "datetime"], str] = {
    "boolean": r"^-?\d+\.\d+$",
    "datetime": ISO_START,
}


def sheet_names(data: bytes) -> list[str]:
    return fastexcel.read_excel(data).sheet_names


def read_excel(data: bytes, origin: str, options: ReadOptions, expected: Sequence[str]) -> RawTable:
    try:
        refuse_stray_cells(data, origin, options.sheet)
        book = fastexcel.read_excel(data)
        grids = {
            name: _cells(book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string"))
            for name in wanted_sheets(book.sheet_names, origin, options)
        }
        day_count = "excel-1904" if counts_from_1904(data) else "excel"
        return table_among(grids, origin, options, expected, partial(_typed, book, day_count))
    except fastexcel.FastExcelError as error:
        problem = f"{origin} is not a sound workbook: {str(error).splitlines()[0]}"
        raise InputError(problem, "Save it again, without a password.") from None


def _cells(sheet: fastexcel.ExcelSheet) -> pl.DataFrame:
    """fastexcel reads an error such as #REF! as a blank. Here it is the text that Excel shows."""
    batch, faults = sheet.to_arrow_with_errors()
    columns = pl.DataFrame(batch).get_columns()
    found: dict[int, dict[int, str]] = {}
    for fault in faults.errors if faults else ():
        name = "".join(re.findall(r"Error\((\w+)\)", fault.detail)) or "Value"
        row, column = fault.offset_position
        found.setdefault(column, {})[row] = _ERRORS.get(name, f"#{name.upper()}!")
    for column, cells in found.items():
        columns[column] = columns[column].scatter(list(cells), list(cells.values()))
    return pl.DataFrame(columns)


def _typed(book: fastexcel.ExcelReader, day_count: str, sheet: RawTable) -> RawTable:
    """Asked for truth values, fastexcel gives only the numbers; asked for times, the dates too."""
    stored: dict[str, pl.Series] = {}
    numbers = book.load_sheet(str(sheet.sheet), header_row=None, skip_rows=0, dtypes="float")
    columns = zip(sheet.frame, pl.DataFrame(numbers.to_arrow()), strict=True)
    sheet = replace(sheet, frame=pl.DataFrame([_unrounded(*each) for each in columns]))
    for kind, shape in _STORED.items():
        alike = [column for column in sheet.frame if column.str.contains(shape).any()]
        if not alike:
            continue
        read = book.load_sheet(str(sheet.sheet), header_row=None, skip_rows=0, dtypes=kind)
        cells = pl.DataFrame(read.to_arrow())
        for column in alike:
            held = cells[column.name].is_not_null() & column.str.contains(shape).fill_null(False)
            stored[column.name] = held | stored.get(column.name, False)
    lines = {name: sheet.positions.filter(held) for name, held in stored.items()}
    return replace(sheet, stored=lines, day_count=day_count)


def _unrounded(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """fastexcel writes nine decimals at most. Here a number has the 15 digits that Excel keeps."""
    rounded = (text.cast(pl.Float64, strict=False) != numbers) & numbers.is_finite()
    rows = rounded.fill_null(False).arg_true()
    spelt = (np.format_float_positional(x, 15, fractional=False, trim="-") for x in numbers[rows])
    return text.scatter(rows, pl.Series(spelt, dtype=pl.String))
