"""Reads CSV and its kin as text columns, accounting for every line."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import polars as pl

from crcdsl.errors import InputError
from crcdsl.ingest.decoding import as_utf8
from crcdsl.ingest.layout import HEADER_SEARCH, header_score, tidy_grid
from crcdsl.ingest.options import ReadOptions
from crcdsl.ingest.raw import RawTable
from crcdsl.phrasing import counted

_SEPARATORS = ",;\t|"
_EXCEL_HINT = re.compile(rb'"?sep=(.)"?\n', re.IGNORECASE)
_HEAD_BYTES = 200_000


@dataclass(frozen=True)
class _Header:
    separator: str
    line: int
    names: list[str]


def read_delimited(
    data: bytes, origin: str, options: ReadOptions, expected: Sequence[str]
) -> RawTable:
    """`expected` names columns that the caller wants, which helps to find the header."""
    data, guessed_encoding = as_utf8(data, origin, options.encoding)
    if not data.strip():
        raise InputError(f"{origin} is empty.", "It needs a header, then one row a line.")
    declared = _EXCEL_HINT.match(data)
    separators = options.separator or (declared[1].decode("latin-1") if declared else _SEPARATORS)
    header = _find_header(data, separators, expected, skip=int(bool(declared)))
    *above, body = data.split(b"\n", header.line - 1)
    grid = _regular(body, header) or _irregular(body, header, origin)
    table = tidy_grid(
        RawTable(grid[0], origin, options, True, header.separator, grid[1]), header.names
    )
    if guessed_encoding:
        table.note(f"read as {guessed_encoding}. If accents look wrong, set `encoding`.")
    if any(line.strip(b" \t,;|") for line in above[bool(declared) :]):
        table.note(f"the header is on line {header.line}; what stands above it was left out.")
    return table


def _rows(text: str, separator: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each row with its first line, counted from 0."""
    reader = csv.reader(
        io.StringIO(text), delimiter=separator, skipinitialspace=separator != " ", strict=strict
    )
    line = 0
    while True:
        try:
            row = next(reader, None)
        except csv.Error:
            row = None
            if strict:
                raise _BadQuoteError(line) from None
        if row is None:
            return
        yield line, row
        line = reader.line_num


class _BadQuoteError(Exception):
    pass


def _find_header(data: bytes, separators: str, expected: Sequence[str], skip: int) -> _Header:
    head = data[:_HEAD_BYTES].decode(errors="ignore")
    candidates = [
        _Header(separator, line + 1, row)
        for separator in separators
        for line, row in islice(_rows(head, separator, strict=False), skip, HEADER_SEARCH)
    ]
    return max(
        candidates,
        key=lambda header: header_score(header.names, expected),
        default=_Header(separators[0], 1, [""]),
    )


def _regular(body: bytes, header: _Header) -> tuple[pl.DataFrame, pl.Series] | None:
    """The fast way, for a file that has one full row on each line."""
    width, separator = len(header.names), header.separator
    body = body.rstrip(b"\n")
    if b'"' in body and re.search(rb'(?:^|[%b\n]) +"' % re.escape(separator.encode()), body):
        return None
    try:
        frame = pl.read_csv(
            body + b"\n",
            has_header=False,
            separator=separator,
            schema={str(index): pl.String for index in range(width)},
        )
    except pl.exceptions.PolarsError:
        return None
    # Polars pads a short row without a word. Counting separators shows whether there was one.
    between = body.count(separator.encode())
    if b'"' in body:
        inside = pl.all().str.count_matches(separator, literal=True).sum()
        between -= frame.select(pl.sum_horizontal(inside)).item()
    if frame.height != body.count(b"\n") + 1 or between != frame.height * (width - 1):
        return None
    return frame[1:], pl.int_range(header.line + 1, header.line + frame.height, eager=True)


def _irregular(body: bytes, header: _Header, origin: str) -> tuple[pl.DataFrame, pl.Series]:
    width = len(header.names)
    named = max((index + 1 for index, name in enumerate(header.names) if name.strip()), default=0)
    text = body.decode()
    # Padding after a closing quote is harmless, but the strict reader refuses it.
    text = re.sub(rf'" +(?={re.escape(header.separator)}|\n|\Z)', '"', text)
    try:
        rows = list(_rows(text, header.separator, strict=True))[1:]
    except _BadQuoteError as error:
        raise InputError(
            f"{origin}, line {header.line + error.args[0]}: a quotation mark is never closed, "
            "or is followed by more text.",
            'Inside a quoted field, write a quotation mark twice: "".',
        ) from None
    # Notes below the table are judged later, with the rest of the layout.
    last = max((i for i, (_, row) in enumerate(rows) if len(row) >= named), default=-1)
    for index, (line, row) in enumerate(rows):
        filled = [position for position, cell in enumerate(row) if cell.strip()]
        too_long = bool(filled) and filled[-1] >= width
        too_short = bool(filled) and len(row) < named
        if too_long or (too_short and (index < last or not _reads_as_note(rows, index))):
            raise InputError(
                f"{origin}, line {header.line + line} has {counted(len(row), 'field')}, "
                f"but the header has {named}.",
                "Mend that line. A value that holds the separator needs quotation marks.",
            )
    cells = [
        (row + [""] * width)[:width] if len(row) >= named else [" ".join(row)] + [""] * (width - 1)
        for _, row in rows
    ]
    schema = {str(index): pl.String for index in range(width)}
    lines = pl.Series([header.line + line for line, _ in rows], dtype=pl.Int64)
    return pl.DataFrame(cells, schema=schema, orient="row"), lines


def _reads_as_note(rows: list[tuple[int, list[str]]], index: int) -> bool:
    """A short line at the end is a note if it is prose. Otherwise it may be a cut-off row."""
    return " " in rows[index][1][0].strip()
