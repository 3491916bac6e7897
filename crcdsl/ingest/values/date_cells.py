"""A workbook's real dates, in which the spreadsheet may have exchanged day and month.

Set for another country, it takes 01/02/2005 the wrong way round and leaves 14/02/2005 as text.
"""

import math

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values.date_forms import has_day

ISO_START = r"^([12]\d{3}-\d\d-\d\d)"
_EXCHANGEABLE = 12 * 12 / 365.25
"""The share of all days that are the 12th of their month or earlier."""
_TOO_MANY_FOR_CHANCE = 6
_HINT = (
    'Check them against the originals. Then set `date_cells` to "exchanged" to put day and month '
    'back, or to "stored" if they are right.'
)


def date_cells(table: RawTable, text: pl.Series) -> pl.Series | None:
    """Null where the cell is no real date, and None if none is."""
    days = text.str.extract(ISO_START).set(~table.is_stored(text.name), None)
    dates = days.str.to_date("%Y-%m-%d", strict=False)
    if dates.null_count() == len(dates):
        return None
    form, state = (table.setting(name, text.name) or "" for name in ("date_format", "date_cells"))
    if state == "exchanged":
        if (fixed := (dates.dt.day() > 12).fill_null(False)).any():
            raise InputError(
                f"{table.where(fixed, text.name)}: day and month cannot have been exchanged here, "
                "since the day is above 12.",
                "Correct the column in the workbook, or set `date_cells` by column.",
            )
        dates = days.str.to_date("%Y-%d-%m", strict=False)
    elif not state:
        _doubt(table, text, dates)
    return dates.dt.month_start() if "%" in form and not has_day(form) else dates


def _doubt(table: RawTable, text: pl.Series, dates: pl.Series) -> None:
    parts = text.str.extract_groups(r"^(\d\d?)[-/.](\d\d?)[-/.]\d{2,4}\b").struct.unnest()
    typed = parts.cast(pl.Int8, strict=False).max_horizontal().drop_nulls()
    unclear = ((dates.dt.day() <= 12) & (dates.dt.day() != dates.dt.month())).fill_null(False)
    if typed.is_empty() or not unclear.any():
        return
    days = dates.drop_nulls().unique().dt.day()
    early, left_over = int((days <= 12).sum()), (typed > 12).all()
    what = (
        f'the column "{text.name}" mixes text and real dates, and the spreadsheet may have '
        f"exchanged day and month at {table.rows(unclear)}."
    )
    if early == len(days) and (left_over or early >= _TOO_MANY_FOR_CHANCE):
        raise InputError(f"{table.origin}: {what} No real date has a day above 12.", _HINT)
    expected = len(days) * _EXCHANGEABLE
    if left_over or early > expected + 3 * math.sqrt(expected * (1 - _EXCHANGEABLE)):
        table.warn(
            "mixed_date_cells", '{what} If they are right, set `date_cells` to "stored".', what=what
        )
