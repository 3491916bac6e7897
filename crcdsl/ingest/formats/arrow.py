"""Frames from Arrow, with text in place of the values that Polars cannot hold."""

from datetime import date

import polars as pl

from crcdsl.engines.warehouses.python_rows import frame_of_arrow
from crcdsl.ingest.raw import distinct_names

_FIRST_DAY, _LAST_DAY = ((day - date(1970, 1, 1)).days for day in (date.min, date.max))
_A_DAY = {"ms": 86_400_000, "us": 86_400_000_000}


def from_arrow(data: object) -> tuple[pl.DataFrame, dict[str, str]]:
    """The frame, and `RawTable.repeated`."""
    import pyarrow as pa

    table = pa.table(data)
    names, repeated = distinct_names(table.column_names)
    return frame_of_arrow(table.rename_columns(names)), repeated


def with_endless_dates_as_text(frame: pl.DataFrame) -> pl.DataFrame:
    """Databases have the date `infinity`. As text, it is refused by row, or listed in `na`."""
    changed = []
    for column in frame.select(pl.selectors.date() | pl.selectors.datetime()):
        counts = column.to_physical()
        if (unit := getattr(column.dtype, "time_unit", None)) == "ns":
            early, late = counts < 2 - 2**63, counts > 2**63 - 2
        else:
            day = _A_DAY.get(str(unit), 1)
            early, late = counts < _FIRST_DAY * day, counts >= (_LAST_DAY + 1) * day
        if (early | late).any():
            text = pl.select(pl.when(~(early | late)).then(column)).to_series().cast(pl.String)
            changed.append(text.set(early, "-infinity").set(late, "infinity").alias(column.name))
    return frame.with_columns(changed) if changed else frame
