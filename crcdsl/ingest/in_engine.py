"""Reads a source that stays in its engine, by the same reader as any other.

Each distinct value of a column comes here once, and the engine gets back what it was read as.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain

import polars as pl

from crcdsl.core.errors import Faults, InputError
from crcdsl.engines.protocol import Engine, HeldTable
from crcdsl.engines.steps import SQL_TYPES, identifier, literal
from crcdsl.ingest.formats.parquet import with_unread
from crcdsl.ingest.in_sql import SPARE_ROWS, Typing
from crcdsl.ingest.not_cases import warning_of_bare_ids
from crcdsl.ingest.probe import Probe, count_of, matches
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import with_missing_values
from crcdsl.ingest.records import ColumnMapping, read_records
from crcdsl.ingest.undeclared.copies import Copies, typed_copies
from crcdsl.ingest.values import missing_spellings
from crcdsl.ingest.values.words import GARBLED

_ODD = r"^$|^[^\pL\pN]|[^\pL\pM\pN]$|[.,]0+$|00:00:00|^(1[34]|2[45])[0-9]{2}-|" + GARBLED
"""Any other text reads as itself. So names and identifiers mostly stay in the engine."""


@dataclass(frozen=True)
class _Column:
    """A column of the source, and all that is read from it."""

    name: str
    key: str
    """Its name in the table `ranked`."""
    mapping: ColumnMapping
    others: Mapping[str, str]
    copies: Copies


@dataclass
class _Reading:
    engine: Engine
    raw: RawTable
    selected: list[tuple[str, str]] = field(default_factory=list)
    """The SQL and the name of each column of the result."""
    misread: list[str] = field(default_factory=list)
    invalid: dict[str, int] = field(default_factory=dict)

    def read(self, column: _Column) -> None:
        """Leaves the table of its values' readings."""
        odd, lookup = self._not_plain(column), f"reading{column.key}"
        written, rows, records = self.engine.fetch(
            "values_to_read", field=column.key, condition=odd
        ).sort("first_row")
        frame = with_unread(written.alias(column.name).to_frame(), self.raw.frame.columns)
        table = with_missing_values(replace(self.raw, frame=frame, lines=rows, weights=records))
        typed, invalid = read_records(table, column.mapping)
        typed = typed.drop("_row", "_id").hstack(
            [*typed_copies(table, column.copies, column.others)]
        )
        self.invalid |= invalid
        self.misread += [f"coalesce({lookup}._misread, false)"] * bool(invalid)
        for name in (name for name in typed.columns if name != "_misread"):
            value = f"{lookup}.{identifier(name)}"
            if odd != "true":
                plain = f"cast(ranked.{column.key} as {SQL_TYPES[column.mapping.fields[name]]})"
                value = f"if({lookup}._is_read, {value}, {plain})"
            self.selected.append((value, name))
        readings = typed.with_columns(_written=written, _is_read=True)
        with self.engine.register(readings):
            self.engine.run("as_table", logged=False, table=lookup)

    def _not_plain(self, column: _Column) -> str:
        """The condition on values that a cast would not read as the reader does."""
        dtype, mapping = self.raw.frame[column.name].dtype, column.mapping
        casts = {pl.String: ["text"], pl.Date: ["date"]}.get(dtype.base_type(), [])
        casts = ["text", "integer"] if dtype.is_integer() else casts
        if not casts or column.copies or any(kind not in casts for kind in mapping.fields.values()):
            return "true"
        text, recodes = f"cast({column.key} as varchar)", map(mapping.recode.get, mapping.fields)
        named = [*missing_spellings(self.raw, column.name), *chain(*filter(None, recodes))]
        same = (f"lower({text}) = lower({literal(word.strip())})" for word in named)
        return " or ".join([f"{text} is null", matches(text, _ODD), *same])


def read_in_engine(
    engine: Engine,
    held: HeldTable,
    raw: RawTable,
    mapping: ColumnMapping,
    others: Mapping[str, str],
    copies: Copies,
) -> tuple[list[str], dict[str, int]]:
    """Leaves `incoming`, like the frame of `read_records`. `raw` is the table without its rows.

    `others` are further columns to carry along, by the names that they get. Returns the columns of
    `incoming`, and by field the number of values that did not fit.
    """
    typing, columns = Typing(raw, mapping, others), _columns(raw, mapping, others, copies)
    held.rank([*typing.identity(), *typing.carried(), *((_key(raw, c), c.key) for c in columns)])
    _check_bare_ids(Probe(engine, "ranked", raw))
    reading, faults = _Reading(engine, raw), Faults()
    for column in columns:
        with faults.noted():
            reading.read(column)
    faults.raise_any()
    found = {name: f"ranked.{identifier(name)}" for name in ("_id", *others)}
    found |= {f"_month_{name}": "false" for name, kind in mapping.fields.items() if kind == "date"}
    found |= {name: sql for sql, name in reading.selected}
    found["_misread"] = " or ".join(reading.misread) or "false"
    named = [(sql, identifier(name)) for name, sql in found.items()]
    engine.run("take_readings", logged=False, columns=named, fields=[c.key for c in columns])
    return list(found), reading.invalid


def _columns(
    raw: RawTable, mapping: ColumnMapping, others: Mapping[str, str], copies: Copies
) -> list[_Column]:
    """Those from which anything is read."""
    found = []
    for number, name in enumerate(raw.frame.columns):
        fields = {f: k for f, k in mapping.fields.items() if raw.find(mapping.column_of(f)) == name}
        own = {new: old for new, old in others.items() if old == name}
        typed = {key: asked for key, asked in copies.items() if key[0] in own}
        if fields or typed:
            found.append(_Column(name, f"_{number}", replace(mapping, fields=fields), own, typed))
    return found


def _key(raw: RawTable, column: _Column) -> str:
    """Times are cut to the minute, or nearly every record would have one of its own."""
    value = identifier(column.name)
    return (
        f"date_trunc('minute', {value})" if raw.frame[column.name].dtype == pl.Datetime else value
    )


def _check_bare_ids(probe: Probe) -> None:
    """No row can be left out here, since rows have no order."""
    found = probe.figures({"bare": count_of("_bare"), "spare": f"if({SPARE_ROWS}, 1, 0)"})
    if found["spare"]:
        raise InputError(
            f"{probe.raw.origin} goes on after its last record: there is only an id at "
            f"{probe.rows('_bare')}.",
            "Leave such rows out with `query`. If they are records, set `all_rows`.",
        )
    if found["bare"]:
        probe.raw.add(warning_of_bare_ids(probe.rows("_bare")))
