"""Reads CSV and its kin as text columns, accounting for every line.

The parser is Arrow's, which reports a row of another length. Polars pads one without a word.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice

import polars as pl
import pyarrow as pa
from pyarrow import csv

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import counted
from crcdsl.ingest.formats.decoding import decoded
from crcdsl.ingest.formats.layout import HEADER_SEARCH, best_header, header_score, tidy_grid
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions

_SEPARATORS = ",;\t|"
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_QUOTED = r'"(?:[^"]|"")*"'
_HEAD, _BLOCK_BYTES = 200_000, 1 << 24


@dataclass(frozen=True)
class _Header:
    separator: str
    line: int
    start: int
    """Its place in the text."""
    names: list[str]


def read_delimited(
    data: bytes, origin: str, options: ReadOptions, expected: Sequence[str]
) -> RawTable:
    """`expected` names columns that the caller wants, which helps to find the header."""
    text, encoding = decoded(data, origin, options.encoding)
    del data
    if not text or text.isspace():
        raise InputError(f"{origin} is empty.", "It needs a header, then one row a line.")
    declared = _EXCEL_HINT.match(text)
    separators = options.separator or (declared[1] if declared else _SEPARATORS)
    header = _find_header(text, origin, options, separators, expected)
    if separators == _SEPARATORS and len(header.names) == 1:
        spaced = _find_header(text, origin, options, " ", expected)
        # A lone column's name can have spaces too.
        found, alone = (header_score(each.names, expected) for each in (spaced, header))
        header = spaced if found[0] > alone[0] or (found[1] > 2 and not alone[0]) else header
    above = text[declared.end() if declared else 0 : header.start].split("\n")[:-1]
    titles = [_cells(line, header.separator) for line in above[-HEADER_SEARCH:]]
    header, frame, lines = _body(text[header.start :], header, origin, options.footer)
    body = RawTable(frame, origin, options, True, header.separator, lines, unit="line")
    body.guess_encoding(encoding)
    if not (options.separator or declared or header.separator == ","):
        body.guess("separator", header.separator)
    return tidy_grid(body, [*titles, header.names], header.line, expected)


def _parse(text: str, separator: str, width: int) -> Iterator[pl.DataFrame]:
    """The rows of each length, with their `number` from 1 and the count of their `fields`."""
    odd: list[csv.InvalidRow] = []

    def rows(source: str, fields: int) -> pl.DataFrame:
        names = [str(index) for index in range(fields)]
        table = csv.read_csv(
            # Arrow drops one byte order mark at the start, which must not be a row's own.
            pa.BufferReader(f"\ufeff{source}\n".encode()),
            # Only a single thread knows a row's number.
            csv.ReadOptions(use_threads=False, block_size=_BLOCK_BYTES, column_names=names),
            csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=lambda row: odd.append(row) or "skip",  # type: ignore[func-returns-value]
            ),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
        return pl.DataFrame(table).with_columns(fields=fields)

    usual = rows(text, width)
    numbers = pl.int_range(1, usual.height + len(odd) + 1, eager=True)
    yield usual.with_columns(number=numbers.filter(~numbers.is_in([row.number for row in odd])))
    for fields, group in groupby(sorted(odd, key=_length), _length):
        own, texts = zip(*((row.number, row.text) for row in group), strict=True)
        yield rows("\n".join(texts), fields).with_columns(number=pl.Series(own))


def _length(row: csv.InvalidRow) -> int:
    return int(row.actual_columns)


def _cells(record: str, separator: str) -> list[str]:
    """Those of one row. If its quotation marks make no sense, it is one cell."""
    if separator not in record and '"' not in record:
        return [record]
    options = csv.ParseOptions(delimiter=separator, newlines_in_values=True)
    try:
        source = pa.BufferReader(f"{_unpadded(record, separator)}\n".encode())
        return list(csv.read_csv(source, parse_options=options).column_names)
    except pa.ArrowInvalid:
        return [record]


def _unpadded(text: str, separator: str) -> str:
    """Without the spaces that align columns, or stand before an opening quotation mark."""
    if separator == " ":
        return str(pl.Series([text]).str.replace_all(rf"(?m)({_QUOTED})|^ +| +$|( ) +", "$1$2")[0])
    if ' "' not in text:
        return text
    pattern = rf"(?m)(^|\x{ord(separator):02x}) *({_QUOTED})"
    return str(pl.Series([text]).str.replace_all(pattern, "$1$2")[0])


def _find_header(
    text: str, origin: str, options: ReadOptions, separators: str, expected: Sequence[str]
) -> _Header:
    first = options.header or 1 + bool(_EXCEL_HINT.match(text))
    last = options.header or first + HEADER_SEARCH - 1
    starts = [start.end() for start in islice(re.finditer("(?m)^", text), first - 1, last)]
    if not starts:
        raise InputError(f"{origin} has no line {first}.", "Correct `header`.")
    record = re.compile(r'(?:(?<![^,;\t| \n])"(?:[^"]++|"")*+"|.)*')
    candidates = (
        _Header(separator, line, start, _cells(found[0], separator))
        for separator in separators
        for line, start in enumerate(starts, first)
        if (found := record.match(text, start, start + _HEAD))
    )
    rivals = list(candidates)
    return rivals[best_header([each.names for each in rivals], expected)]


def _body(
    text: str, header: _Header, origin: str, footer: int | None
) -> tuple[_Header, pl.DataFrame, pl.Series]:
    """The header as it turns out, the rows below it, and the line of each."""
    width, cells = len(header.names), pl.exclude("number", "fields")
    text = _unpadded(text.rstrip("\n"), header.separator)
    if '"' in text:
        _refuse_open_quotes(text, header, origin)
    parts = list(_parse(text, header.separator, width))
    rows = pl.concat(parts, how="diagonal").sort("number") if len(parts) > 1 else parts[0]
    lines = rows["number"] + header.line - 1
    if rows.height <= text.count("\n"):
        breaks = rows.select(pl.sum_horizontal(cells.str.count_matches("\n"))).to_series()
        lines += breaks.cum_sum() - breaks
    rows, lines = rows[1:], lines[1:]
    if len(parts) == 2 and _has_row_names(rows, width):
        header, width = replace(header, names=["", *header.names]), width + 1
    elif len(parts) > 1:
        rows = _evened(rows.with_columns(number=lines), header, origin, footer)
    return header, rows[[str(index) for index in range(width)]], lines


def _has_row_names(rows: pl.DataFrame, width: int) -> bool:
    """R's write.table numbers the rows, and gives that column no place in the header."""
    numbers = rows["0"].cast(pl.Int64, strict=False)
    is_numbered = not numbers.has_nulls() and numbers.is_unique().all()
    return bool(
        is_numbered and (rows["fields"] == width + 1).all() and (rows[str(width)] != "").all()
    )


def _refuse_open_quotes(text: str, header: _Header, origin: str) -> None:
    """Arrow would read on to the next quotation mark, and make one value of the rows between."""
    mark = rf"\x{ord(header.separator):02x}"
    field = rf'(?: *{_QUOTED} *|[^"{mark}\n][^{mark}\n]*|)'
    whole = pl.Series([f"{text}\n"])
    if not whole.str.contains(rf"\A(?:{field}[{mark}\n])*\z")[0]:
        line = header.line + whole.str.extract(rf"\A(?:{field}[{mark}\n])*", 0)[0].count("\n")
        raise InputError(
            f"{origin}, line {line}: a quotation mark is never closed, "
            "or is followed by more text.",
            'Inside a quoted field, write a quotation mark twice: "".',
        )


def _evened(rows: pl.DataFrame, header: _Header, origin: str, footer: int | None) -> pl.DataFrame:
    """A row may lack the columns that have no name, or have more that are blank.

    A short line of prose at the end is a note, which goes in the first column for `tidy_grid`.
    """
    named = max((index + 1 for index, name in enumerate(header.names) if name.strip()), default=0)
    cells = [pl.col(str(index)) for index in range(rows.width - 2)]
    filled = [(cell.str.strip_chars() != "").fill_null(False) for cell in cells]
    short, number = pl.col("fields") < named, pl.col("number")
    note = number > number.filter(~short & pl.any_horizontal(filled)).max().fill_null(0)
    note &= cells[0].str.strip_chars().str.contains(" ") & (footer is None)
    judged = pl.any_horizontal(filled).cum_sum(reverse=True) > (footer or 0)
    faulty = pl.any_horizontal(False, *filled[len(header.names) :]) | (short & ~note)
    for line, fields in rows.filter(pl.any_horizontal(filled) & judged & faulty)[
        :1, ["number", "fields"]
    ].rows():
        raise InputError(
            f"{origin}, line {line} has {counted(fields, 'field')}, but the header has {named}.",
            "Mend that line. A value that holds the separator needs quotation marks. If it is "
            "a note below the table, set `footer`.",
        )
    joined = pl.concat_str(cells, separator=" ", ignore_nulls=True)
    rest = (pl.when(~short).then(cell) for cell in cells[1:])
    return rows.select(pl.when(short).then(joined).otherwise(cells[0]).alias("0"), *rest)
