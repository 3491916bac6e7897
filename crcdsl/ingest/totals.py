"""Finds, in a table of counts, a level whose rows add up those of other levels."""

import math
import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.table import Floats, Indices
from crcdsl.ingest.raw import RawTable

_NAMED = (
    r"(?i)^\s*(grand |sous.|sub.?)?(total|totals|totaux|totale|sum|all|overall|both|tous|toutes|"
    r"ensemble|gesamt|insgesamt|zusammen|alle|todos|ambos|tutti|totaal)\b"
)
_MAX_LEVELS = 2000
_SURE, _LIKELY = math.log(10_000), math.log(100)
"""The log odds against counts that agree by chance."""
_HINT = (
    "Remove them or leave them out with `where`, or their cases are counted twice. If they are "
    "cases of their own, set `all_rows`."
)


def check_totals(table: RawTable, column: pl.Series, counts: pl.Series, history: Indices) -> None:
    """A name is no proof, so the counts decide. It only lowers the evidence that they must give."""
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        return
    text = column.cast(pl.String).fill_null("")
    levels = text.filter(counts > 0).unique(maintain_order=True)
    if not 2 <= len(levels) <= _MAX_LEVELS:
        return
    level = text.replace_strict(levels, range(len(levels)), default=0).to_numpy()
    seen, cell = np.unique(history, return_inverse=True)
    cases = np.zeros((len(levels), len(seen)))
    np.add.at(cases, (level, cell), counts.to_numpy())
    named = levels.str.contains(_NAMED).to_numpy()
    totals, parts = cases[named].sum(axis=0), cases[~named].sum(axis=0)
    # A code such as 9 can stand for all levels, but a year cannot.
    found = [
        (levels[[index]], odds + _SURE * named[index])
        for index, odds in _sums(cases)
        if not re.fullmatch(r"(19|20)\d\d(\.0)?", levels[index])
    ]
    if totals.sum() == parts.sum():
        found.append((levels.filter(named), math.inf))
    elif named.any() and (totals >= parts).all() and (~named).sum() > 1:
        # A total may hold cases of a level that is not shown.
        found.append((levels.filter(named), _LIKELY))
    suspects, odds = max(found, key=lambda each: each[1], default=(levels, 0.0))
    rows = text.is_in(suspects.implode())
    if odds >= _SURE:
        place = table.where(rows, column.name)
        raise InputError(f"{place}: these rows are totals of the others.", _HINT)
    if odds >= _LIKELY:
        table.warn(
            "possible_totals",
            'by their counts, {rows} may be totals over the column "{column}". ' + _HINT,
            rows=table.rows(rows),
            column=column.name,
        )


def check_hidden_totals(table: RawTable, low: Floats, high: Floats, history: Indices) -> None:
    """Hidden counts cannot show that they add up, so a total's name and its ranges decide."""
    for column in () if table.options.all_rows else table.frame:
        if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
            continue
        rows = column.cast(pl.String).str.contains(_NAMED).fill_null(False)
        named = rows.to_numpy()
        most, least = (
            np.bincount(history, np.where(named, high, 0)),
            np.bincount(history, low * ~named),
        )
        if named.any() and least.any() and (most >= least).all():
            place = table.where(rows, column.name)
            raise InputError(f"{place}: these rows look like totals of the others.", _HINT)


def _sums(cases: Floats) -> Iterator[tuple[int, float]]:
    """The levels that add up all the others, or two or more of their neighbours, with the odds.

    `cases` is (levels, capture histories).
    """
    levels = len(cases)
    running = np.vstack([np.zeros(cases.shape[1]), cases.cumsum(axis=0)])
    position = {row.tobytes(): index for index, row in enumerate(running)}
    for index, own in enumerate(cases):
        # Two Poisson counts of mean n are equal about once in sqrt(4 pi n).
        odds = float(np.log(4 * np.pi * own[own > 0]).sum() / 2)
        start = position.get((running[index] - own).tobytes(), levels)
        end = position.get((running[index + 1] + own).tobytes(), 0)
        if levels > 2 and (2 * own == running[-1]).all():
            yield index, odds
        elif index - start >= 2 or end - index > 2:
            # Every level has had its chance, and small counts often agree.
            yield index, min(odds - 2 * math.log(levels), _SURE * ((own > 0).sum() > 2) + _LIKELY)
