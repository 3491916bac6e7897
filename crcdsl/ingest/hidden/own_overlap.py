"""Reads the table `overlap` of a study's output as a table of counts."""

import codecs
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.ingest.formats.decoding import read_bytes
from crcdsl.ingest.hidden.count_ranges import BLANK
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import EVERY_CASE, ReadOptions
from crcdsl.ingest.reader import Data, read_table
from crcdsl.ingest.values import parse_numbers

COUNT = "cases"
_COLUMNS = ["sources", "history", COUNT]


def header_of(data: Data, options: ReadOptions) -> list[str]:
    """Its columns, if the data are such a table, whose rows would pass for a header."""
    start = b""
    if isinstance(data, str | os.PathLike) and os.path.isfile(data):  # noqa: PTH113
        start = read_bytes(Path(data), 40).removeprefix(codecs.BOM_UTF8)
    return _COLUMNS * (options.sheet == "overlap" or start.startswith(",".join(_COLUMNS).encode()))


def is_overlap(table: RawTable) -> bool:
    return table.frame.columns in (_COLUMNS, [*_COLUMNS, "range"])


def as_counts(table: RawTable) -> RawTable:
    """With a column for each source, and the range of the counts that are blank.

    A report of the first release gives no `range`. It hid the smallest cells and left out the empty
    ones, so each lies from 1 to the least count shown.
    """
    names = table.frame["sources"].cast(pl.String).str.replace(r"^'([=+\-@])", "$1")
    histories = parse_numbers(table, table.frame["history"], whole=True).fill_null(0)
    bits: dict[str, int] = {}
    for text, history in zip(names.fill_null(""), histories, strict=True):
        on = [bit for bit in range(history.bit_length()) if history >> bit & 1]
        parts = [text] if len(on) == 1 else text.split(" + ")
        bits |= dict(zip(parts, on, strict=True)) if len(parts) == len(on) else {}
    kind = pl.String if table.is_text else pl.Int8
    flags = [(histories // 2**bit % 2).cast(kind).alias(name) for name, bit in bits.items()]
    cases, options = parse_numbers(table, table.frame[COUNT], whole=True), table.options
    if cases.has_nulls():
        if options.hidden is not None:
            raise InputError(
                f"{table.origin} is from a report of crcdsl, which hides some large counts to "
                "protect the small ones.",
                "Leave out `hidden`: the range of its blank counts is known.",
            )
        shown = cases.drop_nulls().sort()
        options = options.model_copy(
            update={"hidden": {BLANK: f"1-{shown[0]}" if len(shown) else "1+"}}
        )
    counts = table.frame[COUNT]
    if "range" in table.frame:
        counts, options = cases.cast(pl.String).fill_null(table.frame["range"]), table.options
    frame = pl.DataFrame([*flags, counts])
    return replace(table, frame=frame, options=options, distinct=True)


def with_its_totals(table: RawTable, data: Data) -> RawTable:
    """The totals that the same report shows. They say far more than the ranges do."""
    if table.options.totals is not None or not isinstance(data, str | os.PathLike):
        return table
    totals: dict[str, int] = {}
    for name in ("completeness", "estimates") if table.frame[COUNT].has_nulls() else ():
        with suppress(InputError):
            path = Path(data) if table.sheet else Path(data).with_name(f"{name}.csv")
            other = read_table(path, ReadOptions(sheet=table.sheet and name))
            cases = parse_numbers(other, other.column("observed"), whole=True)
            keys = other.column("source") if name == "completeness" else [EVERY_CASE] * len(cases)
            rows = pl.DataFrame({"key": keys, "cases": cases}).unique().sort("key")
            # Models that disagree were corrected for errors of linkage.
            totals |= dict(rows.filter(pl.col("key").is_unique()).drop_nulls().rows())
    if not totals:
        return table
    table.guess("totals", totals)
    return replace(table, options=table.options.model_copy(update={"totals": totals}))
