"""Dates that a spreadsheet or a statistics package has written as a count of days."""

from datetime import date

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values.text import first_of

ORIGINS = {"excel": date(1899, 12, 30), "excel-1904": date(1904, 1, 1), "sas": date(1960, 1, 1)}
_ONLY_EXCEL = 33_000
"""That is 1990 in Excel, and 2050 in SAS or Stata."""
_LAST = 73_050


def serial_dates(table: RawTable, text: pl.Series, stated: str | None) -> pl.Series | None:
    """Null where a value is no serial, and None if none is."""
    # Unless it is stated, four digits could be a year.
    digits = r"-?\d{1,5}" if stated in ORIGINS else r"[1-7]\d{4}"
    serial = text.str.extract(rf"^({digits})(?:[.,]\d+)?$").cast(pl.Int32)
    serial = serial.set(((serial > _LAST) | (serial < -_LAST)).fill_null(False), None)
    if serial.null_count() == len(serial):
        return None
    if stated not in ORIGINS:
        # Beside 140205, 10205 is a date that has lost its leading zero.
        if text.str.contains(r"^\d{6}$").any():
            return None
        if table.sheet is None and not (serial > _ONLY_EXCEL).any():
            raise InputError(
                f"{first_of(table, text, serial.is_not_null())} looks like a count of days, and "
                "programs count from different dates.",
                'Set `date_format` to "excel", or to "sas" for SAS and Stata.',
            )
        stated = table.day_count
        table.guess("date_format", stated, text.name)
        table.warn(
            "serial_dates",
            'numbers in the column "{column}" were read as Excel dates{origin}. If they are not, '
            "set `date_format`.",
            column=text.name,
            origin=", counted from 1904" * (stated != "excel"),
        )
    if stated == "excel":
        # Excel counts a 29 February 1900, and writes an empty date as 0.
        serial = serial.set((serial <= 60).fill_null(False), None)
    return (serial + (ORIGINS[str(stated)] - date(1970, 1, 1)).days).cast(pl.Date)


def refuse_periods(table: RawTable, column: str) -> None:
    if period := table.periods.get(str(table.find(column))):
        raise InputError(
            f'{table.origin}, column "{column}" holds {period}s, and a date is known to the day or '
            "to the month.",
            f"Declare the field as integer to compare the {period}s as the file numbers them, or "
            "convert them to dates in the program that wrote it.",
        )
