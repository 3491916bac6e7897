"""Guards against tables that would be counted wrongly and still give a plausible estimate."""

import re
from collections.abc import Sequence

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.folding import fold
from crcdsl.core.table import Indices
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.totals import check_totals
from crcdsl.ingest.values import parse_numbers

_COUNT_NAME = re.compile(
    r"n|nb|len|size|total|obs|value|deaths|(.*[_ .])?(counts?|freq|frequency|cases|effectifs?)_?"
    r"|(n|nb|num|nombre|number)[_ .](de.|of.)?(cas|patients|people|deaths)"
)


def refuse_unnamed_count(table: RawTable, used: Sequence[str]) -> None:
    """A column is suspect by its name, or because no two rows share a cell."""
    taken = [found for name in used if (found := table.find(name))]
    one_a_cell = table.frame.height > 2 and not _repeats(table.frame, taken).any()
    for column in table.frame:
        if column.name in taken or not (one_a_cell or _COUNT_NAME.fullmatch(fold(column.name))):
            continue
        if _could_count(table, column):
            raise InputError(
                f'{table.origin} has a column "{column.name}" that looks like counts of cases, '
                "but no count was named.",
                f'Name it, with count="{column.name}" or --count {column.name}. '
                'If each row is one case, give the count "1".',
            )


def check_counted_rows(table: RawTable, count: str, counts: pl.Series, history: Indices) -> None:
    """Rows of totals, and cells that stand twice, would count their cases again."""
    others = [name for name in table.frame.columns if name != table.find(count)]
    for name in () if table.options.all_rows else others:
        check_totals(table, table.frame.get_column(name), counts, history)
    if (twice := _repeats(table.frame, others) & (counts > 0)).any() and counts.max() != 1:
        table.warn(
            "repeated_cell",
            "a cell stands more than once, at {rows}. Its counts were added up. If a row was "
            "copied by mistake, remove it.",
            rows=table.rows(twice),
        )


def _repeats(frame: pl.DataFrame, names: Sequence[str]) -> pl.Series:
    return frame[[name for name in names if frame[name].dtype != pl.Object]].is_duplicated()


def _could_count(table: RawTable, column: pl.Series) -> bool:
    if not (column.dtype.is_numeric() or column.dtype == pl.String):
        return False
    try:
        return bool((parse_numbers(table, column, whole=True) > 1).any())
    except InputError:
        return True
