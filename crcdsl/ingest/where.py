"""Which rows of a table meet a condition in SQL."""

from collections.abc import Collection

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.engines.steps import SQL_HINT, QueryError
from crcdsl.ingest.probe import Probe
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.undeclared.copies import copies_for, kind_of, typed_copies
from crcdsl.ingest.undeclared.type_inference import chosen_copies
from crcdsl.ingest.undeclared.uses import parse_uses
from crcdsl.ingest.values import parse_dates, parse_levels, parse_numbers, parse_presence


def rows_where(
    table: RawTable, condition: object, sources: Collection[str | None], key: str = "`where`"
) -> pl.Series:
    """`sources` are the columns that the condition sees as 0 and 1."""
    if not isinstance(condition, str) or not condition.strip():
        raise InputError(f"{key} is {condition!r}.", "For example: where=\"region = 'north'\"")
    table.refuse_repeated(condition)
    named = [c for c in table.frame if c.name.lower() in condition.lower() and c.dtype != pl.Object]
    columns = [
        parse_presence(table, c).cast(pl.Int8) if c.name in sources else typed(table, c)
        for c in named
    ]
    parsed = parse_uses(key, condition, {column.name: kind_of(column) for column in columns})
    copies = typed_copies(table, copies_for([parsed]), {c.name: c.name for c in named})
    frame = pl.DataFrame([table.positions.alias("_row"), *columns, *copies])
    with DuckDBEngine() as engine, engine.register(frame):
        try:
            sql = parsed.seeing(chosen_copies(Probe(engine, "incoming", table), parsed, False))
            kept = engine.fetch("restrict", table="incoming", expression=sql).to_series()
        except QueryError as error:
            reason = error.reason.split("\nCandidate")[0]
            raise InputError(f"{key} cannot be computed. {reason}", SQL_HINT) from None
    if kept.dtype != pl.Boolean or len(kept) != frame.height:
        raise InputError(f"{key} is not a condition on each row.", "For example: year >= 2003")
    return kept


def typed(table: RawTable, values: pl.Series) -> pl.Series:
    """A text file has no types, and text would compare 10 as less than 9."""
    if not table.is_text:
        return values
    levels = parse_levels(table, values)
    if levels.dtype != pl.String or levels.str.contains(r"^\d+$").all():
        return levels
    for parse in (parse_numbers, parse_dates):
        if (typed := parse(table, values)).null_count() == levels.null_count():
            return typed
    return levels
