"""Years that are not written in full, or not in the Gregorian calendar."""

import re
from collections.abc import Collection
from datetime import date

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.ingest.raw import RawTable

_SHORT = re.compile(r"(\d\d?[-/. ](?:\d\d?|[^\W\d]{3,}\.?)[-/. ])(\d\d)")
_FULL = re.compile(r"\d\d?[-/. ](?:\d\d?|[^\W\d]{3,}\.?)[-/. ](1[5-9]\d\d|20\d\d)")
_BUDDHIST, _HIJRI = 543, (1300, 1460)


def with_full_years(table: RawTable, text: pl.Series, distinct: Collection[str]) -> pl.Series:
    """Among years of four digits, one of two takes the century that puts it nearest to them."""
    years = [int(found[1]) for each in distinct if (found := _FULL.fullmatch(each))]
    short = [found for each in distinct if (found := _SHORT.fullmatch(each))]
    if not years or not short:
        return text
    first, last, today = min(years), max(years), date.today().year

    def in_full(found: re.Match[str]) -> str:
        options = range(1500 + int(found[2]), today + 2, 100)
        return f"{found[1]}{min(options, key=lambda y: (max(first - y, y - last, 0), -y))}"

    if last - first >= 100:
        table.warn(
            "two_digit_years",
            'the dates in "{column}" span over a century, and two-digit years were read as the '
            "later one. If any is earlier, write the years in full.",
            column=text.name,
        )
    return text.replace({found[0]: in_full(found) for found in short})


def gregorian(table: RawTable, dates: pl.Series) -> pl.Series:
    """Buddhist years are converted. Hijri ones are refused."""
    bounds = dates.to_frame().select(
        low=pl.first().min().dt.year(), high=pl.first().max().dt.year()
    )
    low, high = (year or 2000 for year in bounds.row(0))
    if (low > _HIJRI[1] and high < 2400) or table.find(dates.name) in map(
        table.find, table.options.real
    ):
        return dates
    years = dates.dt.year()
    hijri = years.is_between(*_HIJRI).fill_null(False)
    # One can be a slip of typing, and a historical list has earlier and later years too.
    if table.count(hijri) > 2 and not (years.is_between(_HIJRI[1], 1700) | (years < 1200)).any():
        raise InputError(
            f"{table.where(hijri, dates.name)}: the year looks like one of the lunar or the solar "
            "Hijri calendar, which cannot be told apart.",
            "Convert the dates. If they are Gregorian, list the column under `real`.",
        )
    buddhist = years.is_between(2400, date.today().year + 1 + _BUDDHIST).fill_null(False)
    if not buddhist.any():
        return dates
    table.warn(
        "buddhist_years",
        'the years of "{column}" at {rows} were read as Buddhist, and 543 taken from them.',
        column=dates.name,
        rows=table.rows(buddhist),
    )
    return dates.dt.offset_by(f"-{_BUDDHIST}y").zip_with(buddhist, dates)
