"""Rows of a list that are no records: numbered blank rows, sub-headings, subtotals and notes."""

import polars as pl

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.ingest.formats.layout import SUMMING
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values.text import as_text, on_all_cores

LAST_NUMBER = "([0-9]{1,18})[^0-9]*$"
_ENOUGH_RECORDS, _MOST_SHAPES = 10, 3
_NOTE = r"^([*†‡]|(note|notes|source|nb|remarque)\b|\S*\p{L}\S*( \S+){3})"
_KEEP = "If they are records, set `all_rows`."


def only_records(table: RawTable, id_column: str) -> RawTable:
    """Without the rows that are shown to be none. Those that are in doubt stay, with a warning."""
    if table.options.keeps_every_row or (found := table.find(id_column)) is None:
        return table
    others = [column for column in table.frame if column.name != found]
    ids = as_text(table, table.frame.get_column(found))
    bare = ids.is_not_null() & _without_values(table, others)
    worded = on_all_cores(ids, pl.first().str.contains(f"{SUMMING}|{_NOTE}").fill_null(False))
    records = ids.is_not_null() & ~bare & ~worded
    if not others or not records.any() or not (bare | worded).any():
        return table
    shapes = ids.str.replace_all(r"\p{L}+", "a").str.replace_all(r"\d+", "9")
    usual = shapes.filter(records).unique()
    # Only where ids are issued in one form can another form, or a higher number, tell anything.
    notes = ((bare | worded) & ~shapes.is_in(usual.implode())).fill_null(False)
    notes &= len(usual) <= _MOST_SHAPES
    spare = bare & ~notes & _after_the_last(table, ids, records) & (len(usual) <= _MOST_SHAPES)
    # One or two can well be records whose values are missing, above all if others are.
    several, long = len(others) > 1, records.sum() >= _ENOUGH_RECORDS
    unusual = several and not (bare & ~notes & ~spare).any() and (long or spare.sum() > 1)
    spare &= spare.sum() > 2 or unusual
    if notes.any():
        table.warn(
            "notes_left_out",
            "left out {rows}, taken for headings, notes or totals. {keep}",
            rows=table.rows(notes),
            keep=_KEEP,
        )
    if spare.any():
        table.warn(
            "spare_rows",
            "left out {rows}, with a number but no record. {keep}",
            rows=table.rows(spare),
            keep=_KEEP,
        )
    if several and long and (doubtful := bare & ~notes & ~spare).any():
        table.add(warning_of_bare_ids(table.rows(doubtful)))
    return table.only(~notes & ~spare)


def warning_of_bare_ids(rows: str) -> Diagnostic:
    return DATA.warning(
        "bare_ids",
        "there is only an id at {rows}, and each such row counts as a case. If it is none, remove "
        "it. If it is, set `all_rows`.",
        rows=rows,
    )


def _after_the_last(table: RawTable, ids: pl.Series, records: pl.Series) -> pl.Series:
    """The rows that come after every record, by their number or by their place in a sheet."""
    numbers = ids.str.extract(LAST_NUMBER).cast(pl.Int64)
    later = (numbers > pl.Series([numbers.filter(records).max()], dtype=pl.Int64)).fill_null(False)
    if table.is_text:
        later |= numbers.is_not_null() & (table.positions > table.positions.filter(records)[-1])
    return later


def _without_values(table: RawTable, columns: list[pl.Series]) -> pl.Series:
    """A column that is the same in every row was filled in beforehand, as the number was."""
    empty, varying = pl.repeat(True, table.frame.height, eager=True), 0
    # Dates and whole numbers come first, since they are the quickest to show that a row has values.
    for column in sorted(columns, key=_is_never_blank, reverse=True):
        if not empty.any():
            break
        if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
            empty &= column.is_null()
        elif not column.has_nulls() and (column == column.first()).all():
            continue
        elif _is_never_blank(column):
            empty &= column.is_null()
        else:
            # A formula that was filled down gives #N/A for want of a record.
            empty &= (as_text(table, column) == "#N/A").fill_null(True)
        varying += 1
    return empty & (varying > 0)


def _is_never_blank(column: pl.Series) -> bool:
    return column.dtype.is_temporal() or column.dtype.is_integer()
