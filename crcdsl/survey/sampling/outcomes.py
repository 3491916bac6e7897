"""Reads a column as yes or no."""

from collections.abc import Sequence

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.folding import fold
from crcdsl.core.phrasing import listed, suggestion
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values import NO, YES, as_text, clean_text, refuse

_POSITIVE = [*YES, "positive", "positif", "pos", "+"]
_NEGATIVE = [*NO, "negative", "negatif", "neg", "-"]
_MOST_NAMED = 10


def answers(table: RawTable, values: pl.Series) -> pl.Series:
    """As text, null where missing."""
    text = clean_text(table, values)
    if (text == "+").any() and (text.is_null() & (as_text(table, values) == "-")).any():
        raise InputError(
            f'{table.origin}, column "{values.name}" has + and -, and - is read as missing.',
            "Set the reading option `na` to what does stand for a missing value, if anything.",
        )
    return text


def positives(table: RawTable, text: pl.Series, rows: pl.Series, positive: object) -> pl.Series:
    """Only `rows` must fit. `positive` is a value, several, or None for the usual codes."""
    code = text.str.replace(r"^(\d+)([.,]0+)?([eE][+-]?0+)?$", "$1")
    code = code.replace({each: fold(each) for each in code.drop_nulls().unique()})
    seen = set(code.drop_nulls())
    if positive is None:
        unknown = ~code.is_in([*_POSITIVE, *_NEGATIVE]).fill_null(True) & rows
        if unknown.any() or {"x", "o"} <= seen:
            faulty = unknown if unknown.any() else (code == "o").fill_null(False)
            hint = "Code it as 1/0, yes/no or true/false. For an outcome, `positive` names a value."
            raise refuse(table, text, faulty, "a code for yes or no", hint)
        return code.is_in(_POSITIVE)
    given = list(positive) if isinstance(positive, list | tuple) and positive else [positive]
    wanted = [fold(str(each)).removesuffix(".0") for each in given]
    if (
        not seen & set(wanted)
        and set(wanted) <= set(_POSITIVE)
        and seen <= {*_POSITIVE, *_NEGATIVE}
    ):
        return positives(table, text, rows, None)
    named = len(seen) <= _MOST_NAMED and table.options.shows_values
    if absent := [each for each in wanted if each not in seen]:
        hint = suggestion(absent[0], sorted(seen), "values") if named else "Check its values."
        raise InputError(f'Nobody has "{absent[0]}" in the column "{text.name}".', hint)
    _warn_of_others(table, code.filter(rows), wanted, named)
    return code.is_in(wanted)


def _warn_of_others(table: RawTable, code: pl.Series, wanted: Sequence[str], named: bool) -> None:
    """One of several other values may well mean "not tested"."""
    others = code.filter(~code.is_in(wanted)).alias("value").value_counts().sort("value").rows()
    if len(others) > 1:
        values = listed((f'"{value}" ({count:,})' for value, count in others), most=_MOST_NAMED)
        table.warn(
            "other_outcomes",
            'in the column "{column}", {values} all count as negative. If one means unknown, leave '
            "it out with `where`.",
            column=code.name,
            values=values if named else f"{len(others)} values",
        )
