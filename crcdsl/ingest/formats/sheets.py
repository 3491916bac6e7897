"""Finds the table among the sheets of a workbook, or the tables of a web page."""

from collections.abc import Callable, Mapping, Sequence

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import listed, quoted, suggestion
from crcdsl.ingest.formats.layout import HEADER_SEARCH, best_header, header_score, tidy_grid
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions


def wanted_sheets(names: Sequence[str], origin: str, options: ReadOptions) -> Sequence[str]:
    if options.sheet is not None and options.sheet not in names:
        hint = suggestion(options.sheet, names, "sheets")
        raise InputError(f'{origin} has no sheet "{options.sheet}".', hint)
    return names if options.sheet is None else [options.sheet]


def table_among(
    grids: Mapping[str, pl.DataFrame],
    origin: str,
    options: ReadOptions,
    expected: Sequence[str],
    typed: Callable[[RawTable], RawTable] = lambda sheet: sheet,
) -> RawTable:
    """It takes the one sheet that has most of the expected columns.

    `typed` adds to that sheet what its cells hold beside their text.
    """
    headers = {
        name: _header(grid, expected, options.header)
        for name, grid in grids.items()
        if grid.height >= (options.header or 1)
    }
    if not headers:
        problem = (
            f"{origin} has no row {options.header}." if options.header else f"{origin} is empty."
        )
        raise InputError(problem, "It needs a header, then its rows.")
    most = max(found for found, _ in headers.values())
    name, *others = (name for name, (found, _) in headers.items() if found == most)
    if others and most:
        problem = f"{origin} has the columns on several sheets: {listed(quoted([name, *others]))}."
        raise InputError(problem, "Name one with `sheet`.")
    grid, row = grids[name], headers[name][1]
    numbers = pl.int_range(1, grid.height + 1, eager=True)
    sheet = typed(RawTable(grid, origin, options, is_file=True, lines=numbers, sheet=name))
    if len(headers) > 1:
        sheet.guess("sheet", name)
        sheet.warn("sheet_chosen", 'read the sheet "{name}". For another, set `sheet`.', name=name)
    top = [[cell or "" for cell in cells] for cells in grid.head(row + 1).rows()]
    return tidy_grid(sheet.only(numbers > row + 1), top, row + 1, expected)


def _header(grid: pl.DataFrame, expected: Sequence[str], stated: int | None) -> tuple[int, int]:
    """How many expected names the header has, and its row."""
    rows = [stated - 1] if stated else range(min(grid.height, HEADER_SEARCH))
    cells = [[cell or "" for cell in grid.row(row)] for row in rows]
    best = best_header(cells, expected)
    return header_score(cells[best], expected)[0], rows[best]
