"""Parquet files, of which only some columns need be read."""

from collections.abc import Callable, Sequence
from pathlib import Path

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.engines.warehouses.python_rows import frame_of_arrow
from crcdsl.ingest.formats.decoding import read_bytes


def read_parquet(path: Path, wanted: Callable[[str], bool]) -> pl.DataFrame:
    """By Arrow, since Polars' own reader fails on some types even in a column that is not read."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    source = pa.BufferReader(read_bytes(path)) if path.suffix.lower() == ".gz" else path
    try:
        schema = pq.read_schema(source)
        header = schema.names
        # Polars takes views without a copy, but Arrow then forgets the levels of a category.
        texts = None if any(map(pa.types.is_dictionary, schema.types)) else pa.binary_view()
        # In nanoseconds, the timestamps of Spark and Hive would overflow after the year 2262.
        with pq.ParquetFile(source, coerce_int96_timestamp_unit="us", binary_type=texts) as file:
            rows = file.read(list(filter(wanted, header)) or header[:1])
    except (pa.ArrowException, OSError) as error:
        problem = f"{path.name} is not a sound Parquet file: {str(error).splitlines()[0]}"
        raise InputError(problem, "Write it again.") from None
    return with_unread(frame_of_arrow(rows), header)


def collected(frame: pl.LazyFrame, wanted: Callable[[str], bool]) -> pl.DataFrame:
    header = frame.collect_schema().names()
    places = [place for place, name in enumerate(header) if wanted(name)] or [0]
    rows = frame if len(places) >= len(header) else frame.select(pl.nth(places))
    return with_unread(rows.collect(), header)


def with_unread(frame: pl.DataFrame, header: Sequence[str]) -> pl.DataFrame:
    """A column that was not read keeps its name and its place, and has the type Null."""
    if frame.width == len(header):
        return frame
    read, blank = {column.name: column for column in frame}, pl.Series([None], dtype=pl.Null)
    nulls = blank.new_from_index(0, frame.height)
    return pl.DataFrame([read.get(name, nulls).alias(name) for name in dict.fromkeys(header)])
