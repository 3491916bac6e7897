"""Reads a column of words, among which a usual spelling of "missing" can be a value."""

import polars as pl

from crcdsl.core.phrasing import counted
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values.text import is_na, on_all_cores, without_na

_DEGREES = (
    r"(?i)^(mild|slight|minimal|minor|moderate|severe|major|low|medium|high|light|heavy|some|few|"
    r"many|several|partial|full|complete|one|two|single|multiple|both|primary|secondary|"
    r"occasional|daily)\b"
)
GARBLED = r"[\xc2-\xf4√][^\x00-\x7f]|Ã |[РС][^А-яЁё\x00-\x7f]|&#?\w+;"  # noqa: RUF001
"""Where text may have been encoded twice, or holds an entity of HTML."""


def parse_words(table: RawTable, text: pl.Series) -> pl.Series:
    """Null where missing."""
    _warn_of_bare_codes(table, text)
    text = mended(table, text)
    if table.options.na is not None or not table.na or not (missing := is_na(table, text)).any():
        return without_na(table, text)
    spellings, others = set(text.filter(missing)), text.filter(~missing).drop_nulls().unique()
    real = table.real_words.setdefault(str(table.find(text.name)), set())
    if "-" in spellings and others.is_in(["+", "++", "+/-"]).any():
        _warn_of_loss(table, text, "-")
    # Among numbers, dates and codes, None is what Python writes for a missing value.
    if "None" in spellings and not others.str.contains(r"^\W*\d").all():
        # A program has one way to write a missing value, so None beside another way is an answer.
        if text.has_nulls() or len(spellings) > 1 or others.str.contains(_DEGREES).any():
            real.add("None")
            table.warn(
                "none_as_value",
                'None was read as a real value in the column "{column}". If it stands for a '
                "missing value, list it under `na`.",
                column=text.name,
            )
        else:
            _warn_of_loss(table, text, "None")
    # Among initials or country codes, NA may be a value like any other.
    if "NA" in spellings and others.str.contains("^[A-Z]{2}$").any():
        _warn_of_loss(table, text, "NA")
    return without_na(table, text)


def mended(table: RawTable, text: pl.Series) -> pl.Series:
    if not (suspects := on_all_cores(text, pl.first().str.contains(GARBLED))).any():
        return text
    from ftfy import fix_encoding, fixes

    # A web form can escape its text twice.
    found = {
        each: fix_encoding(fixes.unescape_html(fixes.unescape_html(each))).strip()
        for each in text.filter(suspects).unique()
    }
    if (changed := (sound := text.replace(found)).ne_missing(text)).any():
        table.warn(
            "text_mended",
            'text in the column "{column}" was encoded twice or held HTML entities, and was '
            "mended, at {rows}.",
            column=text.name,
            rows=table.rows(changed),
        )
    return sound


def _warn_of_loss(table: RawTable, text: pl.Series, word: str) -> None:
    rows = (text == word).fill_null(False)
    noun = "record" if table.options.holds_records else "row"
    table.warn(
        "word_as_missing",
        '{word} was read as missing for {count} in the column "{column}", at {rows}. If it is a '
        "real value, set `na = []`.",
        word=word,
        count=counted(table.count(rows), noun),
        column=text.name,
        rows=table.rows(rows),
    )


def _warn_of_bare_codes(table: RawTable, text: pl.Series) -> None:
    labels = table.labels.get(str(table.find(text.name)))
    if labels and table.options.labels is None:
        labelled = text.is_in([label.strip() for label in labels.values()])
        if labelled.any() and not labelled.all():
            table.warn(
                "partly_labelled",
                'the column "{column}" has labels for only some values, so it mixes words with the '
                "bare codes at {rows}. For codes throughout, set `labels` to false; if the mix is "
                "right, to true.",
                column=text.name,
                rows=table.rows(~labelled.fill_null(True)),
            )
