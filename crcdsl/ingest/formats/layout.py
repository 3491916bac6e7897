"""Finds the table within a sheet as people lay it out: titles above, blank rows, notes below."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import listed, quoted
from crcdsl.ingest.raw import RawTable, distinct_names, header_key
from crcdsl.ingest.values import NO, YES

HEADER_SEARCH = 30
_FOOTER_SEARCH, _MANY_ROWS = 30, 5
_TOTAL = r"(?i)^(grand |sous.|sub.?)?(total|totals|totaux|totale|totaal|gesamt|insgesamt)\b"
SUMMING = rf"{_TOTAL}|^(sum|somme|summe|suma|ensemble|overall|count|nombre|mean|moyenne)\b"
"""Labels of totals, of which some are also names and places."""
_FIGURE = re.compile(r"(?i)(n ?= ?)?\d[\d\s.,]*(%|\s[^\W\d]+)?$|[-.]$")


def header_score(cells: Sequence[str], expected: Sequence[str]) -> tuple[int, int]:
    """The header is the first row with the most expected names; failing those, the fullest."""
    filled = [header_key(cell) for cell in cells if cell.strip()]
    return len(_header_keys(tuple(expected)).intersection(filled)), len(filled)


def best_header(rows: Sequence[Sequence[str]], expected: Sequence[str]) -> int:
    """Its place. A name that stands in one column of many rows is a value, as in a long table."""
    wanted = _header_keys(tuple(expected))
    places = Counter(
        at for row in rows for at, cell in enumerate(row) if header_key(cell) in wanted
    )
    scores = []
    for row in rows:
        found, filled = header_score(row, expected)
        is_value = found == 1 and any(
            places[at] >= _MANY_ROWS and header_key(cell) in wanted for at, cell in enumerate(row)
        )
        scores.append((found - is_value, filled))
    return scores.index(max(scores))


@lru_cache(maxsize=16)
def _header_keys(names: tuple[str, ...]) -> frozenset[str]:
    """Every candidate row is scored against the same names, which can be hundreds."""
    return frozenset(map(header_key, names))


def tidy_grid(
    grid: RawTable, top: Sequence[Sequence[str]], line: int, expected: Sequence[str]
) -> RawTable:
    """Name the text columns of a grid, and leave out blank rows and notes at the end.

    `top` holds the rows above the grid, of which the last is the header, on `line`.
    """
    *titles, header = top
    trimmed = pl.all().str.strip_chars()
    frame = grid.frame.select(pl.when(trimmed != "").then(trimmed))
    table = replace(grid, frame=frame, lines=grid.positions)
    below = [cell or "" for cell in frame.row(0)] if frame.height else []
    if titles and (joined := _joined(titles[-1], header, header, expected)):
        header, titles = joined, titles[:-1]
        table.warn(
            "two_header_rows",
            "read {rows} as one header. If that is wrong, set `header`.",
            rows=table.named([line - 1, line], 2),
        )
    elif (
        not any(cell[:1].isdigit() for cell in below)
        and _are_names(frame, below)
        and (joined := _joined(header, below, header, expected))
    ):
        header, table = joined, table.only(table.positions > table.positions[0])
        table.warn(
            "two_header_rows",
            "read {rows} as one header. If that is wrong, set `header`.",
            rows=table.named([line, line + 1], 2),
        )
    _require_header(grid, header, line, expected)
    if not grid.options.header and any(cell.strip(" \t,;|") for row in titles for cell in row):
        table.warn(
            "titles_left_out",
            "the header is on {unit} {line}; what stands above it was left out. If that is wrong, "
            "set `header`.",
            unit=table.unit,
            line=line,
        )
    written = [name.strip() or f"column {index + 1}" for index, name in enumerate(header)]
    names, repeated = distinct_names(written)
    renamed = dict(zip(frame.columns, names, strict=True))
    stored = {renamed[name]: rows for name, rows in grid.stored.items()}
    table = replace(table, frame=table.frame.rename(renamed), repeated=repeated, stored=stored)
    keep = table.frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    if not keep.all():
        table = table.only(keep)
    if line > 1 and grid.options.header is None:
        table.guess("header", line)
    table = _without_footer(table)
    again = pl.all_horizontal(pl.nth(index) == name for index, name in enumerate(written))
    if (twice := table.frame.select(again.fill_null(False)).to_series()).any():
        raise InputError(f"{table.where(twice)}: the header stands here again.", "Remove it.")
    if not table.options.all_rows and _starts_with_captions(table):
        table.warn(
            "captions_left_out",
            "left out {rows}, taken for a second row of the header. To keep it, set `all_rows`.",
            rows=table.named([table.positions[0]], 1),
        )
        table = table.only(table.positions > table.positions[0])
    return table


def _are_names(frame: pl.DataFrame, first: Sequence[str]) -> bool:
    """The cells of a second row of the header do not come again below it."""
    return not any(
        cell and (own[1:] == cell).any()
        for cell, own in zip(first, frame.head(HEADER_SEARCH), strict=False)
    )


def _joined(
    upper: Sequence[str], lower: Sequence[str], alone: Sequence[str], expected: Sequence[str]
) -> list[str] | None:
    """Two rows as one header, if that has expected names which the row `alone` lacks."""
    wanted, names, group = set(map(header_key, expected)), [], ""
    for index in range(len(alone)):
        high, low = (row[index].strip() if index < len(row) else "" for row in (upper, lower))
        # A heading that spans columns is written in the first of them.
        group = high or group
        both = f"{group} {low}".strip() if low else high
        spellings = (both, low, high, f"{low} {group}" if low else "")
        usual = alone[index].strip() or low or high
        names.append(next((name for name in spellings if header_key(name) in wanted), usual))
    better = header_score(names, expected)[0] > header_score(alone, expected)[0]
    return names if better else None


def _starts_with_captions(table: RawTable) -> bool:
    """Whether the first row has words or nothing wherever the next ones all have digits."""
    if table.frame.height < 4:
        return False
    first = [
        column[0] or ""
        for column in table.frame.head(_FOOTER_SEARCH)
        if (rest := column[1:].drop_nulls()).len() >= 3 and rest.str.contains(r"\d").all()
    ]
    values = {word.lower() for word in (*table.na, *YES, *NO, "")}
    dashes = set(table.frame.row(0)) <= {None, "-"}
    return (
        len(first) > 1
        and not any(re.search(r"\d", cell) for cell in first)
        and (dashes or any(cell.lower() not in values for cell in first[1:]))
    )


def _without_footer(table: RawTable) -> RawTable:
    count = table.options.footer
    if count is None:
        count = 0 if table.options.all_rows else _footer(table)
    footer = pl.int_range(table.frame.height, eager=True) >= table.frame.height - count
    if not count or not footer.any():
        return table
    if table.options.footer is None:
        table.guess("footer", count)
        table.warn(
            "footer_left_out",
            "left out {rows}, taken for a note or a total below the table. To keep every row, set "
            "`footer` to 0.",
            rows=table.rows(footer),
        )
    else:
        table.warn(
            "footer_as_asked",
            "left out {rows}, as `footer` asks. If any is a record, lower `footer`.",
            rows=table.rows(footer),
        )
    return table.only(~footer)


def _require_header(
    grid: RawTable, header: Sequence[str], line: int, expected: Sequence[str]
) -> None:
    """Other errors list the columns, which in a file without a header are somebody's record."""
    values = (
        {*grid.frame.head(HEADER_SEARCH).unpivot()["value"].drop_nulls()}
        if grid.frame.width
        else set()
    )
    is_long = header_score(sorted(values), expected)[0] > 1 and not any(
        c[:1].isdigit() for c in header
    )
    if (
        not grid.options.shows_values
        and expected
        and not (header_score(header, expected)[0] or is_long)
    ):
        wanted = listed(quoted(dict.fromkeys(expected)), last="or")
        raise InputError(
            f"{grid.origin}, {grid.unit} {line} was taken for the header, but has no column "
            f"{wanted}.",
            "Add a header, or check the names. If it stands far down, set `header`.",
        )


def _footer(table: RawTable) -> int:
    """How many last rows are a line of prose alone in the first column, or a total."""
    count = 0
    for row in reversed(table.frame.tail(_FOOTER_SEARCH).rows()):
        first, *rest = row
        prose = first and " " in first and len(rest) > 1 and not any(rest)
        if not prose and not _is_total(row, table.frame.head(-count - 1)):
            break
        count += 1
    return count


def _is_total(row: Sequence[str | None], above: pl.DataFrame) -> bool:
    """A label and then figures. Somme is also a place, so the figures must bear most labels out."""
    cells = [(cell, column) for cell, column in zip(row, above, strict=True) if cell]
    (label, labels), *figures = cells
    if label[0].isdigit() or not all(_FIGURE.match(cell) for cell, _ in figures):
        return False
    if row[0] and re.match(_TOTAL, label) and not all(row):
        return True
    if not figures or re.search(r"\d", label) or (labels == label).any():
        return False
    # The last of the ids 0, 1, 2 and 3 is the sum of the others too.
    if above.height < 5 and not re.match(SUMMING, label):
        return False
    return all(_adds_up(cell, column.drop_nulls()) for cell, column in figures)


def _adds_up(cell: str, column: pl.Series) -> bool:
    """Whether the cell is the sum of a column of numbers, or the count of any other."""
    figure, numbers = (
        text.str.replace_all(r"\s", "").str.replace(",", ".").cast(pl.Float64, strict=False)
        for text in (pl.Series([cell]), column)
    )
    total = len(column) if numbers.has_nulls() else float(numbers.sum())
    return total > 2 and figure[0] is not None and math.isclose(figure[0], total)
