"""Tables for spreadsheets, in which users' text stays text."""

from pathlib import Path

import polars as pl

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")


def as_inert(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_START) else text


def write_csv(frame: pl.DataFrame, path: Path) -> None:
    columns = []
    for column in frame:
        if column.dtype == pl.List:
            column = column.cast(pl.List(pl.String)).list.join("; ")
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            column = column.cast(pl.String).str.replace(r"^([=+\-@\t\r])", "'$1")
        columns.append(column.alias(as_inert(column.name)))
    pl.DataFrame(columns).write_csv(path)
