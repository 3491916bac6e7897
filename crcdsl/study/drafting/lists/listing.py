"""One of the user's lists, with the columns that could become fields."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.progress import tracked
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values import as_text
from crcdsl.study.drafting.lists.columns import Column, read_column
from crcdsl.study.drafting.lists.first_reading import open_list
from crcdsl.study.drafting.lists.record_ids import RecordId, choose_id, numbers_records
from crcdsl.study.drafting.naming import free_name


@dataclass(frozen=True, eq=False)
class Listing:
    number: int
    name: str
    path: Path
    table: RawTable
    other_sheets: Sequence[str]
    id: RecordId
    columns: Sequence[Column]
    numberings: Mapping[str, Column]
    """The columns that number its records."""
    set_aside: Mapping[str, str]
    """The columns that cannot be fields, each with the reason."""

    @property
    def records(self) -> int:
        return self.table.frame.height

    @property
    def label(self) -> str:
        """What remarks call it: its file, unless the source had to be named otherwise."""
        return self.path.name if free_name(self.path.stem, "", ()) == self.name else self.name


def read_listing(number: int, name: str, path: Path, settings: Mapping[str, object]) -> Listing:
    table, other_sheets = open_list(path, settings)
    record_id, table = choose_id(table)
    own = record_id.repeating or record_id.name
    ids = as_text(table, table.frame[own]).fill_null("") if own in table.frame else None
    columns, numberings, set_aside = [], {}, {}
    for header in tracked(table.frame.columns, f"Reading the columns of {name}"):
        try:
            column = read_column(table, number, header)
        except InputError:
            set_aside[header] = _why_unusable(table, header)
            continue
        if reason := "the id" if header == own else numbers_records(column, ids):
            numberings[header], set_aside[header] = column, reason
        else:
            columns.append(column)
    set_aside.pop(record_id.name, None)
    return Listing(
        number, name, path, table, other_sheets, record_id, columns, numberings, set_aside
    )


def _why_unusable(table: RawTable, header: str) -> str:
    if header in table.repeated:
        return "its name stands twice"
    values = table.frame[header]
    if values.dtype.is_nested() or values.dtype in (pl.Object, pl.Binary, pl.Duration):
        return "no single values"
    return "its name cannot be used" if header == "*" or header.startswith("^") else "no values"


def with_dates_settled(listings: Sequence[Listing]) -> list[Listing]:
    """Dates that can be read in several ways take the way that the other dates suggest."""
    settled = list(listings)
    for at, listing in enumerate(listings):
        dates = [column for each in settled for column in each.columns if column.is_date]
        columns = [_settled(c, dates) if len(c.readings) > 1 else c for c in listing.columns]
        settled[at] = replace(listing, columns=columns)
    return settled


def _settled(column: Column, dates: Sequence[Column]) -> Column:
    beside = [
        c.readings[0].options for c in dates if c.source == column.source and not c.readings[1:]
    ]
    elsewhere = [c.values for c in dates if c.source != column.source and c.family == column.family]
    known = pl.concat([column.values.clear(), *elsewhere]).unique().implode()
    readings = sorted(
        column.readings,
        key=lambda each: (each.options not in beside, -each.dates.is_in(known).sum()),
    )
    values = pl.select(pl.when(column.values.is_not_null()).then(readings[0].dates)).to_series()
    best, second = (int(each.dates.is_in(known).sum()) for each in readings[:2])
    is_settled = readings[0].options in beside or best >= 1.5 * second + 3
    return replace(column, values=values, readings=readings, is_settled=is_settled)
