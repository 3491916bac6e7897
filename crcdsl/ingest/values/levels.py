"""Reads a column as the levels of a covariate."""

import polars as pl

from crcdsl.core.phrasing import listed
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values.text import as_text
from crcdsl.ingest.values.words import parse_words


def parse_levels(table: RawTable, values: pl.Series) -> pl.Series:
    """Levels, null where missing. Numbers, dates and enums keep their type and so their order."""
    kind = values.dtype
    if kind.is_float():
        values = values.fill_nan(None)
        whole = table.is_file and ((values % 1 == 0) & (values.abs() < 2**53)).all()
        return values.cast(pl.Int64) if whole else values
    if kind == pl.Decimal:
        numbers = as_text(table, values).cast(pl.Int64, strict=False)
        return numbers if numbers.null_count() == values.null_count() else values
    if kind.is_numeric() or kind in (pl.Boolean, pl.Date, pl.Datetime):
        return values
    text = parse_words(table, as_text(table, values))
    if kind == pl.Enum:
        return pl.select(pl.when(text.is_not_null()).then(values)).to_series().alias(values.name)
    text = text if table.options.levels == "exact" else _one_spelling(table, text)
    # A text file has no types. 2003 is a number, but 01 and 2A are codes.
    if table.is_text and text.str.contains(r"^(0|-?[1-9][0-9]{0,14})([.,](00?|0{4,}))?$").all():
        return text.str.replace(r"[.,]0+$", "").cast(pl.Int64)
    return text


def _one_spelling(table: RawTable, text: pl.Series) -> pl.Series:
    """Spellings that differ only in case or spacing take the commonest one."""
    spellings = (
        text.drop_nulls()
        .alias("spelling")
        .value_counts(name="rows")
        .sort("rows", "spelling", descending=[True, False])
        .with_columns(
            key=pl.col("spelling")
            .str.normalize("NFC")
            .str.to_lowercase()
            .str.replace_all(r"\s+", " ")
        )
        .with_columns(usual=pl.col("spelling").first().over("key"))
        .filter(pl.col("spelling") != pl.col("usual"))
    )
    if spellings.is_empty():
        return text
    changes = listed((f'"{row[0]}" as "{row[-1]}"' for row in spellings.rows()), most=3)
    if not table.options.shows_values:
        rows = table.rows(text.is_in(spellings["spelling"].implode()).fill_null(False))
        changes = f"spellings that differ in case or spacing as one, at {rows}"
    table.guess("levels", "folded", text.name)
    table.warn(
        "spellings_merged",
        'in the column "{column}", read {changes}. To keep them apart, set `levels`.',
        column=text.name,
        changes=changes,
    )
    return text.replace(spellings["spelling"], spellings["usual"])
