"""Reads CSV and its kin as text columns, accounting for every line."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import counted
from crcdsl.ingest.formats.decoding import GZIP, as_utf8, read_bytes
from crcdsl.ingest.formats.layout import HEADER_SEARCH, header_score, tidy_grid
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions

_SEPARATORS = ",;\t|"
_EXCEL_HINT = re.compile(rb'"?sep=(.)"?\n', re.IGNORECASE)
_HEAD_BYTES = 200_000
_CHUNK_BYTES = 1 << 22


@dataclass(frozen=True)
class _Header:
    separator: str
    line: int
    names: list[str]


def read_delimited(path: Path, options: ReadOptions, expected: Sequence[str]) -> RawTable:
    """`expected` names columns that the caller wants, which helps to find the header."""
    origin, encoding, padded = path.name, None, False
    head, grid = _plain_head(path, options), None
    if head:
        header = _find_header(head, origin, options, expected)
        grid = _regular(path, header)
    if grid is None:
        data = read_bytes(path)
        head, encoding = as_utf8(data, origin, options.encoding)
        padded = data.endswith(b"\0" * 4)
        del data
        if not head.strip():
            raise InputError(f"{origin} is empty.", "It needs a header, then one row a line.")
        header = _find_header(head, origin, options, expected)
        grid = _regular(head.rstrip(b"\n"), header) or _irregular(head, header, origin, options)
    body = RawTable(grid[0], origin, options, True, header.separator, grid[1], unit="line")
    body.guess_encoding(encoding)
    declared = bool(_EXCEL_HINT.match(head))
    if not (options.separator or declared or header.separator == ","):
        body.guess("separator", header.separator)
    above = head[:_HEAD_BYTES].split(b"\n", header.line)[declared : header.line - 1]
    if padded:
        body.warn(
            "nul_padding",
            "it ends in NUL padding. A copy that failed does so too: check the last record.",
        )
    lines = (line.decode(errors="ignore") for line in above)
    titles = [next(_rows(line, header.separator, strict=False), (0, []))[1] for line in lines]
    return tidy_grid(body, [*titles, header.names], header.line, expected)


def _plain_head(path: Path, options: ReadOptions) -> bytes:
    """The first lines, if the file starts as UTF-8 that Polars could stream from the disk."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES) + file.readline(_HEAD_BYTES)
    if options.encoding or options.header or head.startswith(GZIP) or b"\0" in head:
        return b""
    try:
        text = head.decode("utf-8-sig").replace("\r\n", "\n")
    except UnicodeError:
        return b""
    return text.encode() if text.strip() and "\ufeff" not in text else b""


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


def _find_header(
    data: bytes, origin: str, options: ReadOptions, expected: Sequence[str]
) -> _Header:
    declared = _EXCEL_HINT.match(data)
    separators = options.separator or (declared[1].decode("latin-1") if declared else _SEPARATORS)
    skip, rows = (options.header - 1, 1) if options.header else (int(bool(declared)), HEADER_SEARCH)
    if skip > data.count(b"\n"):
        raise InputError(f"{origin} has no line {skip + 1}.", "Correct `header`.")
    head = data.split(b"\n", skip)[-1][:_HEAD_BYTES].decode(errors="ignore")
    candidates = [
        _Header(separator, skip + line + 1, row or [""])
        for separator in separators
        for line, row in islice(_rows(head, separator, strict=False), rows)
    ]
    return max(
        candidates,
        key=lambda header: header_score(header.names, expected),
        default=_Header(separators[0], 1, [""]),
    )


def _regular(source: Path | bytes, header: _Header) -> tuple[pl.DataFrame, pl.Series] | None:
    """The fast way, for a file that has one full row on each line. It streams."""
    width, separator = len(header.names), header.separator
    if (census := _census(source, header)) is None:
        return None
    lines, between, quoted = census
    try:
        frame = pl.scan_csv(
            source.resolve() if isinstance(source, Path) else source + b"\n",
            has_header=False,
            separator=separator,
            skip_lines=header.line - 1,
            schema={str(index): pl.String for index in range(width)},
            glob=False,
        ).collect(engine="streaming")
    except pl.exceptions.PolarsError:
        return None
    # Polars pads a short row without a word. Counting separators shows whether there was one.
    if quoted:
        inside = pl.all().str.count_matches(separator, literal=True).sum()
        between -= frame.select(pl.sum_horizontal(inside)).item()
    if frame.height != lines or between != frame.height * (width - 1):
        return None
    return frame[1:], pl.int_range(header.line + 1, header.line + frame.height, eager=True)


def _census(source: Path | bytes, header: _Header) -> tuple[int, int, bool] | None:
    """From the header on: lines, separators and whether any field is quoted.

    None if something stands there that Polars would read in its own way.
    """
    separator, lines, between, quoted = header.separator.encode(), 0, 0, False
    mark = rf"\x{ord(separator):02x}"
    field = rf'(?:"(?:[^"\n]|"")*"|[^"{mark}\n]*)'
    well_quoted = rf"\A\ufeff?(?:{field}(?:{mark}|\r?\n))*{field}\z"
    with source.open("rb") if isinstance(source, Path) else io.BytesIO(source) as file:
        if any(b"\r" in file.readline().rstrip(b"\r\n") for _ in range(header.line - 1)):
            return None
        while chunk := file.read(_CHUNK_BYTES) + file.readline():
            quoted = quoted or b'"' in chunk
            lone_return = b"\r" in chunk and chunk.count(b"\r") != chunk.count(b"\r\n")
            if lone_return or b"\0" in chunk or chunk.endswith(b"\x1a"):
                return None
            if (
                b'"' in chunk
                and not pl.Series([chunk.decode(errors="replace")]).str.contains(well_quoted)[0]
            ):
                return None
            lines += chunk.count(b"\n") + (not chunk.endswith(b"\n"))
            between += chunk.count(separator)
    return lines, between, quoted


def _irregular(
    data: bytes, header: _Header, origin: str, options: ReadOptions
) -> tuple[pl.DataFrame, pl.Series]:
    width = len(header.names)
    named = max((index + 1 for index, name in enumerate(header.names) if name.strip()), default=0)
    text = data.split(b"\n", header.line - 1)[-1].decode()
    # Padding after a closing quote is harmless, but the strict reader refuses it.
    if (mark := re.escape(header.separator)) != r"\ ":
        quoted = rf'(?:^|{mark}) *"(?:[^"]++|"")*+"'
        text = re.sub(rf"(?m)({quoted})(?: +(?={mark}|$))?", r"\1", text)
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
    held = [(i, each) for i, each in enumerate(rows) if any(cell.strip() for cell in each[1])]
    for index, (line, row) in held[: max(len(held) - (options.footer or 0), 0)]:
        filled = [position for position, cell in enumerate(row) if cell.strip()]
        note = index > last and options.footer is None and _reads_as_note(row)
        if filled[-1] >= width or (len(row) < named and not note):
            raise InputError(
                f"{origin}, line {header.line + line} has {counted(len(row), 'field')}, "
                f"but the header has {named}.",
                "Mend that line. A value that holds the separator needs quotation marks. If it is "
                "a note below the table, set `footer`.",
            )
    cells = [
        (row + [""] * width)[:width] if len(row) >= named else [" ".join(row)] + [""] * (width - 1)
        for _, row in rows
    ]
    schema = {str(index): pl.String for index in range(width)}
    lines = pl.Series([header.line + line for line, _ in rows], dtype=pl.Int64)
    return pl.DataFrame(cells, schema=schema, orient="row"), lines


def _reads_as_note(row: list[str]) -> bool:
    """A short line at the end is a note if it is prose. Otherwise it may be a cut-off row."""
    return " " in row[0].strip()
