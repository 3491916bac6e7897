"""Reads the tables of a web page, which many programs export under the name .xls."""

import re
from collections.abc import Sequence
from itertools import product

import polars as pl
from lxml import html

from crcdsl.core.errors import InputError
from crcdsl.ingest.formats.decoding import decoded
from crcdsl.ingest.formats.sheets import table_among, wanted_sheets
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions

_MAX_SPAN = 1000


def read_page(data: bytes, origin: str, options: ReadOptions, expected: Sequence[str]) -> RawTable:
    """Its tables are its sheets, named `1`, `2` and so on."""
    text, encoding = decoded(data, origin, options.encoding)
    parser = html.HTMLParser(encoding="utf-8", huge_tree=True)
    page = html.document_fromstring(f"{text}<p>".encode(), parser)
    tables = list(page.iter("table"))
    is_whole = len(re.findall("(?i)</table", text)) >= len(tables)
    if not tables or not is_whole or parser.error_log.filter_from_fatals():
        problem = "whose table is cut short" if tables else "or XML, and holds no table"
        raise InputError(
            f"{origin} is a web page {problem}.", "Export it again, or save it as .xlsx or CSV."
        )
    for gap in page.iter("br", "p", "div"):
        gap.text = f" {gap.text or ''}"
    names = [str(number) for number in range(1, len(tables) + 1)]
    grids = {name: _grid(tables[int(name) - 1]) for name in wanted_sheets(names, origin, options)}
    table = table_among(grids, origin, options, expected)
    table.guess_encoding(encoding)
    return table


def _grid(table: html.HtmlElement) -> pl.DataFrame:
    """A cell holds for all the rows that it spans, but is written in its first column."""
    own = f"[count(ancestor::table) = {len(table.xpath('ancestor-or-self::table'))}]"
    rows, cells = table.xpath(f".//tr{own}"), dict[tuple[int, int], str | None]()
    for row, element in enumerate(rows):
        column = 0
        for cell in element.xpath(f".//*[self::td or self::th]{own}"):
            while (row, column) in cells:
                column += 1
            pieces = cell.xpath(f".//text()[not(parent::script or parent::style)]{own}")
            text = " ".join("".join(pieces).split()) or None
            for down, across in product(*(_span(cell.get(s, "")) for s in ("rowspan", "colspan"))):
                cells[row + down, column + across] = None if across else text
    width = 1 + max((column for _, column in cells), default=0)
    columns = {str(c): [cells.get((row, c)) for row in range(len(rows))] for c in range(width)}
    return pl.DataFrame(columns, dict.fromkeys(columns, pl.String))


def _span(text: str) -> range:
    return range(min(int(text), _MAX_SPAN) if re.fullmatch("[1-9][0-9]{0,8}", text) else 1)
