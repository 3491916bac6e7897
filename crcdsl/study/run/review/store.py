"""Where a study's review lives: in sheets beside it, or in a table of its database."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from pathlib import Path

import polars as pl

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import counted
from crcdsl.study.run.review.sheet import (
    Sheet,
    SheetChangedError,
    SheetFile,
    new_sheet_mode,
    read_sheet,
    read_sheets,
    sheet_paths,
    without_rows,
    write_sheet,
)

_SAVED_MEANWHILE = DATA.warning(
    "sheet_saved_meanwhile",
    "A review sheet was saved while the run was under way. It is kept as it is, and its new "
    "decisions are not in these results. Run again.",
)


class Store(ABC):
    warnings: list[Diagnostic]

    @abstractmethod
    def held(self) -> list[Sheet]:
        """What reviewers have touched, oldest first."""

    @abstractmethod
    def without(self, sheet: Sheet, gone: pl.Series) -> Sheet | None:
        """Takes some undecided rows out of a sheet. None if they stay."""

    @abstractmethod
    def queue(self, rows: pl.DataFrame) -> list[str]:
        """Puts these rows in place of those that nobody has touched. Returns where all are."""

    @abstractmethod
    def add(self, rows: pl.DataFrame) -> str:
        """Keeps decisions that were made elsewhere, and says where."""


@dataclass
class SheetStore(Store):
    first: Path
    awaited: Collection[str] = ()
    """The sheets of the last run. If one is missing, its name is kept free for its return."""
    warnings: list[Diagnostic] = field(default_factory=list)

    @cached_property
    def sheets(self) -> list[SheetFile]:
        return read_sheets(self.first)

    def held(self) -> list[Sheet]:
        return [sheet for sheet in self.sheets if sheet is not self._spare]

    def without(self, sheet: Sheet, gone: pl.Series) -> Sheet | None:
        assert isinstance(sheet, SheetFile)
        if shorter := without_rows(sheet, gone):
            self.sheets = [shorter if each is sheet else each for each in self.sheets]
            return shorter
        self.warnings.append(
            DATA.warning(
                "sheet_not_edited",
                "{sheet} shows {pairs} with a record that has gone, at {rows}, and could not "
                "be edited. Delete those rows, or close it and save it as CSV or xlsx.",
                sheet=sheet.name,
                pairs=counted(gone.sum(), "undecided pair"),
                rows=sheet.table.rows(gone),
            )
        )
        return None

    def queue(self, rows: pl.DataFrame) -> list[str]:
        spare, names = self._spare, [sheet.name for sheet in self.sheets]
        path = spare.path if spare else self._next_path()
        is_due = not _holds(spare, rows) if spare else rows.height or not self.sheets
        try:
            if is_due:
                may_replace = (lambda: spare.is_current) if spare else (lambda: not path.exists())
                write_sheet(rows, path, new_sheet_mode(self.sheets), may_replace)
                names += [path.name] * (not spare)
            if not all(each.is_current for each in self.sheets if each is not spare or not is_due):
                raise SheetChangedError
        except SheetChangedError:
            self.warnings.append(_SAVED_MEANWHILE)
        return names

    def add(self, rows: pl.DataFrame) -> str:
        """As a new sheet, since a reviewer may have any other open."""
        path = self._next_path()
        try:
            write_sheet(rows, path, new_sheet_mode(self.sheets), lambda: not path.exists())
        except SheetChangedError:
            raise InputError(f"{path} was written meanwhile.", "Add the decisions again.") from None
        self.sheets = [*self.sheets, read_sheet(path)]
        return str(path)

    @cached_property
    def _spare(self) -> SheetFile | None:
        """The last sheet, if it holds nothing of a reviewer's. A run may write it anew."""
        own = [sheet for sheet in self.sheets if sheet.path.suffix == self.first.suffix]
        return own[-1] if own and own[-1].is_untouched else None

    def _next_path(self) -> Path:
        first, known = self.first, [sheet.path for sheet in self.sheets]
        number = max((n for n, path in sheet_paths(first) if path in known), default=0) + 1
        paths = (first.with_stem(f"{first.stem}-{n}") if n > 1 else first for n in count(number))
        return next(path for path in paths if path.name not in self.awaited)


def _holds(sheet: Sheet, rows: pl.DataFrame) -> bool:
    keys = ["record_a", "record_b", "check"]
    return sheet.table.frame.columns == rows.columns and sheet.rows[keys].equals(rows[keys])
