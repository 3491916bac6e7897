"""Reads a column of counts in which some are hidden."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import listed
from crcdsl.core.table import Floats
from crcdsl.ingest.cells import cases_in
from crcdsl.ingest.hidden.range_notation import Range, parse_range
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values import clean_text, refuse
from crcdsl.ingest.values.text import as_text, cell_in_message

BLANK = "blank"


@dataclass(frozen=True)
class CountRanges:
    table: RawTable
    """With a number above 0 in place of each hidden count, so that its row is read."""
    low: Floats
    high: Floats
    """(rows,). The two are equal where a count is shown."""
    meanings: Mapping[str, Range]
    """What each mark was taken for."""

    @property
    def hidden(self) -> pl.Series:
        return pl.Series(self.low < self.high)


def count_ranges(table: RawTable, count: str, on_a_list: pl.Series) -> CountRanges | None:
    """None if no count is hidden. A mark in the cell on no list only says that it is unknown."""
    column = table.column(count)
    if column.dtype.is_numeric() and table.options.hidden is None:
        return None
    text = as_text(table, column)
    marks = text.fill_null(BLANK)
    odd = marks.filter(on_a_list & marks.cast(pl.Float64, strict=False).is_null())
    stated = _stated(table, odd.unique().sort().to_list())
    meanings = {m: found for m in odd.unique().sort() if (found := stated.get(m) or parse_range(m))}
    hidden = marks.is_in(list(meanings))
    unexplained = on_a_list & ~hidden & clean_text(table, column).str.contains(r"^\D+$")
    if (unexplained := unexplained.fill_null(False)).any():
        hint = (
            "Counts are whole numbers, 0 or more. If it stands for a hidden count, state its range "
            'with the reading option `hidden`, such as "1-4".'
        )
        raise refuse(table, text, unexplained, "a count", hint)
    if not meanings:
        return None
    text = text.set(hidden | (~on_a_list & text.str.contains(r"^\D+$").fill_null(False)), None)
    shown = cases_in(_with(table, text), count)
    if ((shown == 0) & on_a_list & text.is_not_null()).any():
        meanings |= _without_zero(table, {m: r for m, r in meanings.items() if m not in stated})
    low, high = shown.to_numpy() * 1.0, shown.to_numpy() * 1.0
    for mark, bounds in meanings.items():
        rows = ((marks == mark) & on_a_list).to_numpy()
        low[rows], high[rows] = bounds
    standing = pl.Series(np.maximum(low, high > 0).astype(np.int64)).cast(pl.String)
    text = standing.zip_with(hidden & on_a_list, text).alias(count)
    return CountRanges(_with(table, text), low, high, meanings)


def _stated(table: RawTable, odd: list[str]) -> dict[str, Range | None]:
    """One range serves for the table's one mark. Several marks may mean different things."""
    given = table.options.hidden
    if isinstance(given, dict):
        return {mark or BLANK: parse_range(words) for mark, words in given.items()}
    marks = [mark for mark in odd if not re.search(r"\d", mark)]
    if given is None:
        return {}
    if len(marks) > 1:
        shown = listed(cell_in_message(table, mark) for mark in marks)
        raise InputError(
            f"{table.origin} has several marks in place of a count: {shown}.",
            'Give each its range, as in hidden = { "*" = "1-4", "-" = "0-0" }.',
        )
    # Beside no mark, it can only say what "<5" means.
    return dict.fromkeys(marks or [m for m in odd if m[0] in "<≤⩽"], parse_range(str(given)))


def _without_zero(table: RawTable, meanings: Mapping[str, Range]) -> dict[str, Range]:
    """In a table that shows its zeros, "<5" is never one of them."""
    found = {
        mark: (1.0, high)
        for mark, (low, high) in meanings.items()
        if low == 0 < high and not re.match(r"\[?\d", mark)
    }
    if found:
        table.guess("hidden", {mark: f"1-{high:.0f}" for mark, (_, high) in found.items()})
    return found


def _with(table: RawTable, counts: pl.Series) -> RawTable:
    return replace(
        table, frame=table.frame.with_columns(counts.alias(str(table.find(counts.name))))
    )
