"""Review sheets as files: finding, reading and writing them."""

import hashlib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.files import OWNER_ONLY, whole_file
from crcdsl.ingest.formats.decoding import read_bytes
from crcdsl.ingest.formats.excel import sheet_names
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import read_table
from crcdsl.ingest.values import as_text, refuse
from crcdsl.report.spreadsheet import write_csv, write_workbook
from crcdsl.study.run.review.reviewers import DIFFER

SHEET_VERSION = 2
_ACCEPT = ["accept", "accepted", "yes", "y", "oui", "true", "vrai", "1"]
_REJECT = ["reject", "rejected", "no", "n", "non", "false", "faux", "0"]
_UNDECIDED = ["?", "unsure"]
_SUFFIXES = (".csv", ".xlsx", ".xlsm", ".xls", ".ods")
_NEEDED = ["decision", "record_a", "record_b"]
_OWN_COLUMNS = ("reason", "rule", "probability", "check", "sheet_version")
_EXCEL_ROWS = 1_048_575


class SheetChangedError(Exception):
    """A reviewer has saved a sheet since the run read it."""


@dataclass(frozen=True)
class Sheet:
    sha256: str
    table: RawTable
    rows: pl.DataFrame
    """`accepted`, which is null until decided, `record_a`, `record_b`, `check`, `reviewer`, `note`
    and `place`. `settles` marks a pair that reviewers differed on, and `other` one from a run of
    other records, such as another year's."""

    @property
    def name(self) -> str:
        return self.table.origin

    @property
    def as_written(self) -> pl.Series:
        """The rows that hold nothing but what a run wrote."""
        frame = self.table.frame
        theirs = [
            c for c in frame if c.name not in _OWN_COLUMNS and c.name[-2:] not in ("_a", "_b")
        ]
        blank = pl.all_horizontal(self.rows["check"].is_not_null(), *(c.is_null() for c in theirs))
        return pl.select(blank).to_series()


@dataclass(frozen=True)
class SheetFile(Sheet):
    path: Path

    @property
    def is_untouched(self) -> bool:
        return (
            self.as_written.all()
            and not self.table.warnings
            and (self.table.sheet is None or len(sheet_names(self.path.read_bytes())) == 1)
        )

    @property
    def is_current(self) -> bool:
        return self.path.exists() and _digest(self.path) == self.sha256


def sheet_paths(first: Path) -> Iterator[tuple[int, Path]]:
    """The sheets that exist, by number: `review.csv`, `review-2.csv` and so on.

    A spreadsheet program offers to save a sheet in its own format, so those count too.
    """
    suffixes = "|".join(map(re.escape, (first.suffix, *_SUFFIXES)))
    pattern = re.compile(rf"{re.escape(first.stem)}(?:-(\d+))?(?i:{suffixes})")
    for path in first.parent.iterdir() if first.parent.is_dir() else ():
        if found := pattern.fullmatch(path.name):
            yield int(found[1] or 1), path


def read_sheets(first: Path) -> list[SheetFile]:
    # In another format, a file may only share the name.
    return [
        read_sheet(path)
        for _, path in sorted(sheet_paths(first))
        if path.suffix == first.suffix or read_table(path, ReadOptions()).find("record_a")
    ]


def write_sheet(rows: pl.DataFrame, path: Path, mode: int, may_replace: Callable[[], bool]) -> None:
    """`may_replace` is asked at the last moment, and raises `SheetChangedError` if it says no."""
    excel = path.suffix.lower() == ".xlsx"
    if excel and rows.height > _EXCEL_ROWS:
        problem = f"{rows.height:,} pairs are in doubt, more than {path.name} can hold."
        raise InputError(problem, "Tighten the rules, or review in a CSV file.")
    try:
        with whole_file(path, mode) as draft:
            if excel:
                write_workbook(rows, draft, {"decision": ["accept", "reject", "unsure"]})
            else:
                write_csv(rows, draft, marked=True)
            if not may_replace():
                raise SheetChangedError
    except OSError as error:
        problem = f"The review sheet {path} cannot be written: {error.strerror}."
        raise InputError(problem, "Close it, and check the permissions.") from None


def new_sheet_mode(sheets: Sequence[SheetFile]) -> int:
    """That of the last sheet, which a team may have opened to its group, but never to all users."""
    return sheets[-1].path.stat().st_mode & 0o660 if sheets else OWNER_ONLY


def without_rows(sheet: SheetFile, gone: pl.Series) -> SheetFile | None:
    """Takes rows out of a reviewer's own file. None if all else could not stay as it is."""
    remove = _remove_lines if sheet.table.sheet is None else _remove_rows
    with suppress(SheetChangedError, InputError, OSError, ValueError):
        with whole_file(sheet.path) as draft:
            remove(sheet, gone, draft)
            if not read_sheet(draft).table.frame.equals(sheet.table.frame.filter(~gone)):
                raise SheetChangedError
            if not sheet.is_current:
                raise SheetChangedError
        return read_sheet(sheet.path)
    return None


def _remove_lines(sheet: SheetFile, gone: pl.Series, draft: Path) -> None:
    breaks = sheet.table.frame.select(pl.sum_horizontal(pl.all().str.count_matches("\n")))
    spans = zip(sheet.table.positions.filter(gone), breaks.to_series().filter(gone), strict=True)
    numbers = {first + more for first, count in spans for more in range(count + 1)}
    lines = enumerate(sheet.path.read_bytes().splitlines(keepends=True), 1)
    draft.write_bytes(b"".join(line for number, line in lines if number not in numbers))


def _remove_rows(sheet: SheetFile, gone: pl.Series, draft: Path) -> None:
    import openpyxl

    if sheet.path.suffix.lower() != ".xlsx":
        raise SheetChangedError
    book = openpyxl.load_workbook(sheet.path, rich_text=True)
    cells, numbers = book[sheet.table.sheet], sheet.table.positions.filter(gone).to_list()
    last, edge = cells.max_row, openpyxl.utils.get_column_letter(cells.max_column)
    for count, (above, below) in enumerate(pairwise([*numbers, last + 1]), 1):
        if below > above + 1:
            cells.move_range(f"A{above + 1}:{edge}{below - 1}", rows=-count, translate=True)
    cells.delete_rows(last - len(numbers) + 1, len(numbers))
    book.save(draft)


def _digest(path: Path) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()


def read_sheet(path: Path) -> SheetFile:
    # The hash comes first, so that a later save cannot pass for what was read.
    digest, table = _digest(path), read_table(path, ReadOptions(na=[]), _NEEDED)
    return SheetFile(digest, table, sheet_of(table, digest).rows, path)


def sheet_of(table: RawTable, digest: str) -> Sheet:
    def text(name: str) -> pl.Series:
        if name not in _NEEDED and not table.find(name):
            return pl.Series(name, [None] * table.frame.height, pl.String)
        return as_text(table, table.column(name))

    if (text("sheet_version").cast(pl.Float64, strict=False) > SHEET_VERSION).any():
        raise InputError(f"{table.origin} was written by a later crcdsl.", "Upgrade crcdsl.")
    words = text("decision").str.to_lowercase()
    if (faulty := ~words.is_in([*_ACCEPT, *_REJECT, *_UNDECIDED]).fill_null(True)).any():
        hint = "Write accept or reject, or nothing."
        raise refuse(table, text("decision"), faulty, "a decision", hint)
    meanings = dict.fromkeys(_ACCEPT, True) | dict.fromkeys(_REJECT, False)
    rows = {
        "accepted": words.replace_strict(meanings, default=None, return_dtype=pl.Boolean),
        **{name: text(name).str.strip_prefix("'") for name in ("record_a", "record_b")},
        **{name: text(name) for name in ("check", "reviewer", "note")},
        "settles": text("reason").eq_missing(DIFFER),
        "place": f"{table.origin}, {table.unit} " + table.positions.cast(pl.String),
    }
    return Sheet(digest, table, pl.DataFrame(rows).with_columns(other=False))
