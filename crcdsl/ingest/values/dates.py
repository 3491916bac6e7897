"""Reads dates, and asks when day and month cannot be told apart."""

import re
from collections.abc import Iterable, Mapping
from datetime import date

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values.date_cells import date_cells
from crcdsl.ingest.values.date_forms import (
    WEEKDAY,
    YEAR_LAST,
    by_pattern,
    has_day,
    read_date,
    read_month,
)
from crcdsl.ingest.values.instants import TIME, typed_dates, written_dates
from crcdsl.ingest.values.serials import ORIGINS, refuse_periods, serial_dates
from crcdsl.ingest.values.text import clean_text, first_of
from crcdsl.ingest.values.years import gregorian, with_full_years


def parse_dates(table: RawTable, values: pl.Series) -> pl.Series:
    """Dates, null where a value is missing or does not fit. A time of day is dropped."""
    return gregorian(table, _as_written(table, values))


def _as_written(table: RawTable, values: pl.Series) -> pl.Series:
    if values.dtype == pl.Date:
        return values
    if values.dtype == pl.Datetime:
        return typed_dates(table, values)
    refuse_periods(table, values.name)
    text, cells = clean_text(table, values), None
    if table.stored and (cells := date_cells(table, text)) is not None:
        text = text.set(cells.is_not_null(), None)
    form = table.setting("date_format", values.name) or ""
    if "%" in form:
        text = _as_iso(table, text, form)
    dates = written_dates(table, text, _dates(table, text, form))
    return dates if cells is None else dates.fill_null(cells)


def month_only(table: RawTable, values: pl.Series, dates: pl.Series) -> pl.Series:
    """Which of the dates were given without a day, and so stand on the first of their month.

    So were those with only a year, which stand on its middle, 2 July.
    """
    firsts = (dates.dt.day() <= 2).fill_null(False)
    pattern = table.setting("date_format", values.name) or ""
    if values.dtype.is_temporal() or "%" in pattern:
        return firsts & (not values.dtype.is_temporal() and not has_day(pattern))
    text = clean_text(table, values)
    months = [each for each in text.filter(firsts).drop_nulls().unique() if read_month(each)]
    return text.is_in(pl.Series(months, dtype=pl.String).implode()).fill_null(False) & firsts


def _dates(table: RawTable, text: pl.Series, form: str) -> pl.Series:
    if text.str.contains(r"^[12]\d{3}-\d\d-(0[1-9]|[1-3]\d)$").all():
        return text.str.to_date("%Y-%m-%d", strict=False, cache=False)
    text = text.str.replace(TIME, "").str.replace(WEEKDAY, "")
    text = with_full_years(table, text, text.drop_nulls().unique().to_list())
    distinct = text.drop_nulls().unique().to_list()
    stated = form.endswith("-first")
    day_first = form == "day-first" if stated else _is_day_first(table, text, distinct)
    found = {each: read_date(each, day_first) for each in distinct}
    # Where a count of days is stated, or nothing else is a date, four digits are no year.
    if form in ORIGINS or not any(day and len(each) > 4 for each, day in found.items()):
        found |= dict.fromkeys(each for each in distinct if len(each) == 4)
    short = [each for each in distinct if len(each) == 6 and each.isdigit()]
    # Beside 140205, 200112 could be 20 January 2012 as well as December 2001.
    if any(not found[each] and each[:2] not in ("19", "20", "99", "00") for each in short):
        found |= dict.fromkeys(short)
    dates = _mapped(text, found, pl.Date())
    if dates.null_count() == text.null_count():
        return dates
    serials = serial_dates(table, text.set(dates.is_not_null(), None), form)
    return dates if serials is None else dates.fill_null(serials)


def _mapped(
    text: pl.Series, found: Mapping[str, date | str | None], kind: pl.DataType
) -> pl.Series:
    keys, new = pl.Series(list(found), dtype=pl.String), pl.Series(list(found.values()), dtype=kind)
    return text.replace_strict(keys, new, default=None, return_dtype=kind)


def _as_iso(table: RawTable, text: pl.Series, pattern: str) -> pl.Series:
    """Null where the text does not fit the pattern."""
    found = {each: by_pattern(each, pattern) for each in text.drop_nulls().unique()}
    if re.fullmatch("(%d%m|%m%d)%Y", pattern):
        whole = [each for each in found if found[each]]
        # The column writes its zeros, but none comes first: it was once read as numbers.
        if any(each[2] == "0" for each in whole) and not any(each[0] == "0" for each in whole):
            found |= {each: by_pattern(f"0{each}", pattern) for each in found if len(each) == 7}
    if "%y" in pattern:
        table.warn(
            "two_digit_years",
            'two-digit years in "{column}" were read as within the last 100 years. If any is '
            "older, write the years in full.",
            column=text.name,
        )
    if not re.search("%-?[mbBjUW]", pattern):
        table.warn(
            "years_as_dates",
            'the years in "{column}" were read as their January, and so fit no later date. Declare '
            'a year as "integer".',
            column=text.name,
        )
    written = {
        each: moment.isoformat() if moment.tzinfo else moment.date().isoformat()
        for each, moment in found.items()
        if moment
    }
    return _mapped(text, written, pl.String())


def _is_day_first(table: RawTable, text: pl.Series, distinct: Iterable[str]) -> bool:
    """One date that reads only one way settles the column."""
    readings = {
        each: (read_date(each, True), read_date(each, False))
        for each in distinct
        if YEAR_LAST.fullmatch(each)
    }
    by_day = [each for each, (day, month) in readings.items() if day and not month]
    by_month = [each for each, (day, month) in readings.items() if month and not day]
    unclear = [each for each, (day, month) in readings.items() if day != month]

    def example(values: list[str]) -> str:
        return first_of(table, text, text.is_in(values).fill_null(False))

    if by_day and by_month:
        raise InputError(
            f"{example(min(by_day, by_month, key=len))} has day and month in another order than "
            "other dates here.",
            "Write all the column's dates one way.",
        )
    if unclear and not by_day and not by_month:
        raise InputError(
            f"{example(unclear)} can be day-first or month-first, and no date here settles it.",
            'Set `date_format` to "day-first" or "month-first".',
        )
    if unclear:
        table.guess("date_format", "month-first" if by_month else "day-first", text.name)
    return not by_month
