"""Reads numbers, with either decimal mark and grouped thousands."""

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values.text import as_text, clean_text, first_of, refuse

_SPACES = " \u00a0\u202f\u2009'\u2019"
_EXACT = 2.0**53
THOUSANDS = r"^[+-]?[1-9][0-9]{0,2}[.]000$"


def parse_numbers(table: RawTable, values: pl.Series, *, whole: bool = False) -> pl.Series:
    """Floats, or integers if `whole`. Null where a value is missing or does not fit."""
    if values.dtype.is_integer() or values.dtype == pl.Boolean:
        return values.cast(pl.Int64 if whole else pl.Float64, strict=False)
    if whole and values.dtype == pl.Decimal:
        # By its digits, which a float would round.
        return as_text(table, values).cast(pl.Int64, strict=False)
    if values.dtype.is_numeric():
        return _narrowed(values.cast(pl.Float64), whole)
    text = clean_text(table, values)
    plain = text.cast(pl.Int64, strict=False)
    if plain.null_count() == text.null_count():
        return plain if whole else plain.cast(pl.Float64)
    # A workbook's real numbers have no mark: only what was typed as text is in doubt.
    stored = table.is_stored(values.name) if table.stored else None
    typed = text if stored is None else text.set(stored, None)
    if (mark := table.setting("decimal", values.name)) is None:
        mark = _decimal_mark(table, typed, whole)
        if typed.str.contains(r"\d[.,]\d").any():
            table.guess("decimal", mark, values.name)
    numbers = _with_mark(typed, mark)
    if stored is not None:
        numbers = text.cast(pl.Float64, strict=False).zip_with(stored, numbers)
    numbers = _narrowed(numbers, whole)
    return plain.fill_null(numbers) if whole else numbers


def _narrowed(numbers: pl.Series, whole: bool) -> pl.Series:
    fits = (numbers % 1 == 0) & (numbers.abs() <= _EXACT) if whole else numbers.is_finite()
    return numbers.set(~fits.fill_null(False), None).cast(pl.Int64 if whole else pl.Float64)


def _with_mark(text: pl.Series, mark: str) -> pl.Series:
    groups = f"[{_SPACES}{',' if mark == '.' else '.'}]"
    digits = rf"(\d+|[1-9]\d{{0,2}}({groups}\d{{3}})+)"
    text = text.str.replace("\u2212", "-", literal=True)
    valid = text.str.contains(rf"^[+-]?({digits}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?$")
    plain = text.str.replace_all(groups, "").str.replace(",", ".", literal=True)
    return plain.cast(pl.Float64, strict=False).set(~valid.fill_null(False), None)


def _decimal_mark(table: RawTable, text: pl.Series, whole: bool) -> str:
    """The mark under which more of the column reads. `1,234` alone settles nothing."""
    distinct = text.drop_nulls().unique()
    # A program writes points. But beside 12, a whole number 2.000 is somebody's two thousand.
    by_hand = table.sheet is not None or (
        whole and distinct.str.contains(THOUSANDS).any() and distinct.str.contains(r"^\d+$").any()
    )
    if table.separator in (",", None) and not (by_hand or distinct.str.contains(r",|\..*\.").any()):
        return "."
    point, comma = (_narrowed(_with_mark(distinct, mark), whole) for mark in ".,")
    if point.null_count() != comma.null_count():
        return "." if point.null_count() < comma.null_count() else ","
    unclear = text.is_in(distinct.filter(point.ne_missing(comma)).implode()).fill_null(False)
    if not unclear.any():
        return "."
    raise InputError(
        f"{first_of(table, text, unclear)} depends on the decimal mark, "
        "and the column does not settle which it is.",
        'Set `decimal` to "." or ",".',
    )


def required_numbers(
    table: RawTable, name: str, what: str = "a number", least: float | None = None
) -> pl.Series:
    """A column in which no value may be missing."""
    values = table.column(name)
    if values.is_empty():
        raise InputError(f"{table.origin} has no row.")
    found = parse_numbers(table, values)
    faulty = found.is_null() if least is None else (found < least).fill_null(True)
    if faulty.any():
        raise refuse(table, as_text(table, values).fill_null(""), faulty, what, "Correct it.")
    return found


def positive_numbers(table: RawTable, name: str) -> pl.Series:
    return required_numbers(table, name, "a number above 0", 1e-300)
