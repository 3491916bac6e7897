"""Reads a column that says whether a case is on a source."""

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values.text import as_text, clean_text, refuse

YES = ["1", "yes", "y", "true", "t", "oui", "o", "vrai", "x"]
NO = ["0", "no", "n", "false", "f", "non", "faux"]
_HINT = "Code each source as 1/0, yes/no, oui/non, true/false or X/blank."


def parse_presence(table: RawTable, values: pl.Series) -> pl.Series:
    """True where the case is on the source."""
    if (values.dtype == pl.Boolean or values.dtype.is_numeric()) and not values.has_nulls():
        present = values.cast(pl.Float64) == 1
        if (present | (values.cast(pl.Float64) == 0)).all():
            return present
    text = clean_text(table, values)
    labels = table.labels.get(str(table.find(values.name)), {})
    if labels and set(labels) <= {0, 1} and not text.str.to_lowercase().is_in([*YES, *NO]).any():
        # Such labels as "notified" say less than their codes.
        text = text.replace({label.strip(): f"{code:.0f}" for code, label in labels.items()})
    written = as_text(table, values)
    if (unstated := text.is_null() & ~written.is_in(["-", "."]).fill_null(True)).any():
        raise refuse(table, written, unstated, "a code for present or absent", _HINT)
    code = text.str.to_lowercase().str.replace(r"^(\d)([.,]0+)?(e[+-]?0+)?$", "$1")
    codes = set(code.drop_nulls().unique())
    if codes == {"1", "2"}:
        raise InputError(
            f'{table.origin}, column "{values.name}" is coded 1 and 2, and either could mean '
            "present.",
            "Recode it as 1 for present and 0 for absent.",
        )
    if not codes <= {*YES, *NO}:
        unknown = ~code.is_in([*YES, *NO]).fill_null(True)
        raise refuse(table, text, unknown, "a code for present or absent", _HINT)
    if {"x", "o"} <= codes:
        problem = f'{table.origin}, column "{values.name}" mixes X and O, and O could mean "oui".'
        raise InputError(problem, _HINT)
    if code.has_nulls() and codes & set(NO):
        raise InputError(
            f"{table.where(code.is_null(), values.name)}: it is not stated whether the case is on "
            "this source.",
            "Fill in present or absent.",
        )
    if code.has_nulls() and codes != {"x"}:
        table.warn(
            "blanks_as_absent",
            'blanks in the column "{column}" were read as absent. If a blank means unknown, fill '
            "it in or leave out that row.",
            column=values.name,
        )
    return code.is_in(YES).fill_null(False)
