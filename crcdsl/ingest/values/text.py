"""Columns as text, and what counts as missing."""

import re
import unicodedata
from dataclasses import replace

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import MOST_NAMED
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values.date_forms import iso_spelling

IDLE_ENDING = r"(\d)(?:[.,]00?|[ T]00:00:00(?:\.0+)?(?:Z|[+-]\d\d(?::?\d\d)?)?)$"
"""99.0 is 99, and a date at midnight is that date."""
SPARE_ZEROS = r"[.]?0+$"
"""What a decimal type pads a number with."""
_ERROR_CELL = re.compile(r"#(REF!|DIV/0!|N/A|NAME\?|VALUE!|NUM!|NULL!)")
_LONG = 100_000


def has_decimals(kind: pl.DataType) -> bool:
    return isinstance(kind, pl.Decimal) and kind.scale > 0


def on_all_cores(values: pl.Series, expression: pl.Expr) -> pl.Series:
    """Polars shares a lazy query among its threads, but not a method of a series."""
    frame = values.to_frame()
    long = len(values) > _LONG
    return (frame.lazy().select(expression).collect() if long else frame.select(expression))[:, 0]


def as_text(table: RawTable, values: pl.Series) -> pl.Series:
    """Trimmed text, null where blank. Whole numbers have no decimals."""
    if values.dtype.is_nested() or values.dtype in (
        pl.Object,
        pl.Binary,
        pl.Duration,
        pl.Extension,
    ):
        raise InputError(
            f'{table.origin}, column "{values.name}" holds {values.dtype}, not single values.',
            "Convert it to text or numbers.",
        )
    if has_decimals(values.dtype):
        return values.cast(pl.String).str.replace(SPARE_ZEROS, "")
    if values.dtype.is_float():
        text = values.fill_nan(None).cast(pl.String).replace("-0.0", "0")
        if values.dtype == pl.Float32:
            # Its shortest spelling would hide that a long number has been rounded.
            text = text.zip_with(values.abs() < 2**24, as_text(table, values.cast(pl.Float64)))
        return text.str.strip_suffix(".0")
    if table.is_text and values.dtype == pl.String:
        return values
    text, trimmed = values.cast(pl.String), pl.first().str.strip_chars()
    # Most columns need no trimming, and so no copy.
    if on_all_cores(text, (trimmed.str.len_bytes() < pl.first().str.len_bytes()).any()).item():
        text = on_all_cores(text, trimmed)
    return text.set(blank, None) if (blank := text == "").any() else text


def missing_spellings(table: RawTable, column: str) -> list[str]:
    spellings = [word.strip() for word in table.na]
    # "None" and "Na" are real answers and names, so only a few other casings count.
    spellings += [word.lower() for word in spellings if word.upper() in ("N/A", "NULL", "NAN")]
    if table.options.na:
        form = table.setting("date_format", column) or ""
        spellings += [re.sub(IDLE_ENDING, r"\1", word) for word in spellings]
        spellings += [day for word in spellings if (day := iso_spelling(word, form))]
    real = table.real_words.get(str(table.find(column)), ())
    return [word for word in dict.fromkeys(spellings) if word not in real]


def is_na(table: RawTable, text: pl.Series) -> pl.Series:
    spellings = pl.Series(missing_spellings(table, text.name), dtype=pl.String).implode()
    text = text.str.replace(IDLE_ENDING, "$1") if table.options.na else text
    return text.is_in(spellings).fill_null(False)


def without_na(table: RawTable, text: pl.Series) -> pl.Series:
    """Text with the spellings of a missing value set to null."""
    if not table.na or not (missing := is_na(table, text)).any():
        return text
    if table.options.na is None:
        table.guess("na", sorted(text.filter(missing).unique()), text.name)
    return text.set(missing, None)


def typed_without_na(table: RawTable, values: pl.Series) -> pl.Series:
    """A stated `na` holds for real numbers and dates too."""
    if not table.options.na or not (
        values.dtype.is_numeric() or values.dtype in (pl.Date, pl.Datetime)
    ):
        return values
    missing = is_na(table, as_text(table, values))
    return pl.select(pl.when(~missing).then(values)).to_series().alias(values.name)


def clean_text(table: RawTable, values: pl.Series) -> pl.Series:
    return without_na(table, as_text(table, values))


def first_of(table: RawTable, text: pl.Series, rows: pl.Series) -> str:
    """`labo.csv, line 41, column "seen": a value like 99/99/9999`. Errors quote cells by this."""
    first = rows & rows.is_first_distinct()
    place = replace(table, weights=None).where(first, text.name)
    return f"{place}: {cell_in_message(table, text.filter(first)[0])}"


def cell_in_message(table: RawTable, cell: object) -> str:
    """Its shape, since messages reach logs. With `mask = false`, the value itself."""
    text = str(cell)[:60]
    if table.options.shows_values or not any(map(str.isalnum, text)) or _ERROR_CELL.fullmatch(text):
        return f'"{text}"'
    shape = (
        "9" if sign.isnumeric() else "X" if sign.isupper() else "x" if sign.isalpha() else sign
        for sign in text
        if not unicodedata.category(sign).startswith("M")
    )
    return f"a value like {''.join(shape)}"


def refuse(table: RawTable, text: pl.Series, faulty: pl.Series, what: str, hint: str) -> InputError:
    """The error for values that are not `what`. It shows the first and counts the rest."""
    others = table.count(faulty) - 1
    more = f" Nor {'is' if others == 1 else 'are'} {others:,} more in this column." * bool(others)
    if table.find(text.name) in table.labels:
        hint += (
            " It is a value label. If it stands for a missing value, list it under `na`. For the "
            "codes, set `labels` to false."
        )
    error = InputError(f"{first_of(table, text, faulty)} is not {what}.{more}", hint)
    if ids := table.ids_at(table.positions.filter(faulty).head(MOST_NAMED).to_list()):
        error.record_ids[None] = ids
    return error
