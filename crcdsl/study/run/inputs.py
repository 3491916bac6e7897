"""Reads one of a study's sources on this machine."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from crcdsl.core.errors import InputError, StudyError
from crcdsl.core.phrasing import suggestion
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import literal
from crcdsl.engines.warehouses.python_rows import Wanted, every_column
from crcdsl.engines.warehouses.warehouse import Snapshot
from crcdsl.ingest.not_cases import only_records
from crcdsl.ingest.probe import Probe
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import Data, read_table
from crcdsl.ingest.records import ColumnMapping, read_records, warn_of_twins
from crcdsl.ingest.undeclared.copies import typed_copies
from crcdsl.ingest.values import as_text, without_na
from crcdsl.linkage.plan import Source
from crcdsl.study.config.loading import Study
from crcdsl.study.config.used_columns import used_columns
from crcdsl.study.output.warehousing import warehouse_of
from crcdsl.study.run.provenance import fingerprint
from crcdsl.study.run.source_sql import SourceSql


@dataclass(frozen=True)
class Records:
    """A source once it is read and typed."""

    raw: RawTable
    mapping: ColumnMapping
    frame: pl.DataFrame
    declared: Sequence[str]
    """The columns of `frame` that come from the id and the fields."""
    sql: SourceSql
    invalid: Mapping[str, int]
    data: Data

    def typed_source(self, engine: Engine) -> Source:
        if not self.sql.copies:
            return self.sql.source
        with engine.register(self.frame):
            return self.sql.typed_source(Probe(engine, "incoming", self.raw))

    def fingerprint(self) -> dict[str, str | None]:
        """That of its file, or else of the values that bear on the cases."""
        source = self.sql.source
        dates = [f"_month_{field}" for field, kind in source.fields.items() if kind == "date"]
        sql = " ".join([*source.derive.values(), *source.exclude.values()]).lower()
        used = [name for name in self.sql.others if name.lower().replace('"', '""') in sql]
        flags = (pl.lit(False).alias(flag) for flag in dates if flag not in self.declared)
        return fingerprint(self.data, self.frame.select(*self.declared, *used).with_columns(flags))


def check_given(
    study: Path, names: Collection[str], given: Mapping[str, Data] | None
) -> Mapping[str, Data]:
    if not isinstance(given, Mapping | None):
        raise InputError("`sources` is not a mapping.", 'For example: sources={"DO": frame}')
    for name in given or {}:
        if name not in names:
            hint = suggestion(str(name), names, "sources")
            raise InputError(f'{study.name} has no source "{name}".', hint)
    return given or {}


def column_mapping(study: Study, source: Source) -> ColumnMapping:
    entry = study.file.sources[source.name]
    return ColumnMapping(
        id=entry.id,
        fields={f: study.file.fields[f] for f in source.fields if f not in entry.derive},
        rename=entry.rename,
        recode={f: {old: str(new) for old, new in m.items()} for f, m in entry.recode.items()},
        invalid_is_missing=entry.invalid == "missing",
    )


def read_source(
    study: Study,
    source: Source,
    data: Data,
    connection: object,
    snapshot: Snapshot,
    checks: Mapping[str, str] | None = None,
    *,
    whole: bool = False,
) -> Records:
    """`checks` is as for `SourceSql`. Unless `whole`, unused columns may be left unread."""
    entry, mapping = study.file.sources[source.name], column_mapping(study, source)
    expected = [mapping.column_of(name) for name in (entry.id, *mapping.fields)]
    if data is None and not (entry.table or entry.query):
        if entry.path is None:
            hint = f'Set `path`, `table` or `query`, or pass sources={{"{source.name}": frame}}.'
            raise StudyError("it has no data.", hint)
        data = study.locate(entry.path)

    def read(wanted: Wanted) -> RawTable:
        if data is not None:
            return read_table(data, entry, expected, "the frame", wanted)
        warehouse = warehouse_of(study, connection, entry.path, entry.timezone)
        key = warehouse.file and (warehouse.file, entry.timezone)
        fetched = snapshot.read(warehouse, key, entry.table, entry.query, wanted)
        raw = read_table(fetched, entry, expected, entry.table or "the query")
        return replace(raw, is_file=True)

    wanted = every_column if whole else used_columns(study, entry, expected, checks or ())
    is_stored = data is None or type(data).__name__ == "DuckDBPyRelation"
    raw = read(wanted) if is_stored else _only_records(read, wanted, expected[0])
    if (is_stored or study.file.database.results) and raw.find(expected[0]):
        ids = {"_row": raw.positions, "_id": as_text(raw, raw.column(expected[0]))}
        # An id that is also a field, such as a national number, identifies a person.
        is_plain = not entry.mask and expected[0] not in expected[1:]
        raw = replace(raw, ids=pl.DataFrame(ids), names_ids=is_stored and is_plain)
    records, invalid = read_records(raw, mapping)
    if not (
        entry.derive or entry.exclude or any(source in r.sources for r in study.plan.duplicates)
    ):
        warn_of_twins(raw, records[list(mapping.fields)])
    declared = records.drop("_row").columns
    dates = [field for field, kind in mapping.fields.items() if kind == "date"]
    records = records.with_columns(
        pl.lit(False).alias(f"_month_{f}") for f in dates if f"_month_{f}" not in records
    )
    sql, id_column = SourceSql.of(raw, entry, source, mapping, checks or {}), raw.find(expected[0])
    words = " ".join([*entry.derive.values(), *entry.exclude.values(), *(checks or {})])
    others = [
        (records["_id"] if old == id_column else _other(raw, raw.frame[old], words)).alias(new)
        for new, old in sql.others.items()
    ]
    frame = records.hstack([*others, *typed_copies(raw, sql.copies, sql.others)])
    return Records(raw, mapping, frame, declared, sql, invalid, data)


def _only_records(read: Callable[[Wanted], RawTable], wanted: Wanted, id_column: str) -> RawTable:
    """A row that looks blank may have values in the columns that were not read."""
    raw = read(wanted)
    known = len(raw.warnings)
    records = only_records(raw, id_column)
    if len(records.warnings) == known or all(
        wanted(column.name) or column.dtype != pl.Null for column in raw.frame
    ):
        return records
    try:
        return only_records(read(every_column), id_column)
    except InputError:
        del raw.warnings[known:]
        raw.warn(
            "bare_ids",
            "some rows have only an id in the columns that the study uses, and the other columns "
            "could not be read. They count as cases: remove any that is none, and set `all_rows`.",
        )
        return raw


def _other(raw: RawTable, values: pl.Series, sql: str) -> pl.Series:
    if values.dtype != pl.String:
        return values
    # SQL that looks for 'None' must be able to find it.
    sought = {word for word in raw.na if literal(word) in sql and raw.options.na is None}
    raw.real_words.setdefault(values.name, set()).update(sought)
    return without_na(raw, values)
