"""Brings all sources into the engine, which reads them where they lie if it can."""

import logging
import re
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial

from crcdsl.core.diagnostics import Diagnostic
from crcdsl.core.errors import Faults, within
from crcdsl.core.result import Json
from crcdsl.engines.protocol import Engine, HeldTable, Place
from crcdsl.engines.warehouses.warehouse import Snapshot
from crcdsl.gate.suites import parse_suite
from crcdsl.ingest.formats.decoding import read_text
from crcdsl.ingest.in_engine import read_in_engine
from crcdsl.ingest.keys import KeyFindings, examine_keys
from crcdsl.ingest.probe import Probe
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import Data
from crcdsl.ingest.records import read_records
from crcdsl.linkage.harmonise import harmonise, load_source, start_linkage
from crcdsl.linkage.plan import Source
from crcdsl.linkage.result import HeldIds
from crcdsl.study.config.loading import Study
from crcdsl.study.run.inputs import check_given, column_mapping, read_source
from crcdsl.study.run.source_sql import SourceSql, TypedCheck, expectation_sql

_log = logging.getLogger("crcdsl")
_Read = tuple[RawTable, SourceSql, Mapping[str, int], Mapping[str, str | None]]
"""A source as it was read, its SQL, its invalid values by field, and its fingerprint."""


@dataclass(frozen=True)
class LoadedSource:
    """A source once it is in the engine."""

    source: Source
    raw: RawTable
    """Without its rows. It names their positions."""
    records: int
    typed_checks: Mapping[str, TypedCheck]
    """By the SQL of each check, as `expectation_sql` gives it for an expectation."""
    keys: Future[KeyFindings]
    """They are examined while the run goes on."""
    invalid: Mapping[str, int]
    """By field, the values that did not fit its type."""
    warnings: list[Diagnostic]
    provenance: Json


@dataclass
class Intake:
    engine: Engine
    study: Study
    connection: object
    """The caller's connection to a warehouse, if any."""
    sources: list[LoadedSource] = field(default_factory=list)
    ids: HeldIds = field(default_factory=dict)

    @property
    def records(self) -> int:
        return sum(each.records for each in self.sources)

    def load(self, given: Mapping[str, Data] | None) -> None:
        """Every source is read before any fault is reported."""
        study, engine, faults = self.study, self.engine, Faults()
        given = check_given(study.path, study.sources, given)
        start_linkage(engine)
        # A source is held whole while it is typed, and its size is not known yet.
        engine.make_room(None)
        with Snapshot() as snapshot:
            for source in study.plan.sources:
                _log.info("Reading %s", source.name)
                with faults.noted(), within(f"Source {source.name}", source.name):
                    self.sources.append(self._loaded(source, given.get(source.name), snapshot))
        faults.raise_any()
        engine.make_room(0)

    def _loaded(self, source: Source, data: Data, snapshot: Snapshot) -> LoadedSource:
        study, engine, entry = self.study, self.engine, self.study.file.sources[source.name]
        path = entry.path and (entry.path if "://" in entry.path else str(study.locate(entry.path)))
        held = engine.attach(Place(data, entry.table, entry.query, path))
        raw, sql, invalid, digest = (
            self._in_engine(source, held) if held else self._here(source, data, snapshot)
        )
        records = engine.fetch("count_rows", table=source.read).item()
        # The examination outlasts this call, and must not keep the records in memory.
        emptied = replace(raw, frame=raw.frame.clear(), lines=None, stored={}, warnings=[])
        keys = (Probe(engine, source.eligible, emptied), study.plan.keys_of(source))
        provenance = {"records": records, "invalid": invalid, "guesses": raw.guesses}
        return LoadedSource(
            source,
            emptied,
            records,
            sql.typed_checks(Probe(engine, source.eligible, raw)),
            engine.submit(partial(examine_keys, *keys, study.plan.mask, records)),
            invalid,
            raw.warnings,
            {"source": source.name, **digest, **provenance},
        )

    def _here(self, source: Source, data: Data, snapshot: Snapshot) -> _Read:
        engine, checks = self.engine, _checks(self.study, source)
        read = read_source(self.study, source, data, self.connection, snapshot, checks)
        typed, digest = read.typed_source(engine), engine.submit(read.fingerprint)
        checked = any(re.search(r"(?i)\b_id\b", check.sql) for check in read.sql.checks)
        if (ids := load_source(engine, typed, read.frame, self.records, checked)) is not None:
            self.ids[source] = ids
        return read.raw, read.sql, read.invalid, digest.result()

    def _in_engine(self, source: Source, held: HeldTable) -> _Read:
        engine, entry = self.engine, self.study.file.sources[source.name]
        origin, mapping = (
            entry.table or entry.path or "the frame",
            column_mapping(self.study, source),
        )
        raw = RawTable(held.columns(), origin, entry, is_file=True, by_id=True)
        # A column that is missing, or of no use as its field, shows before any record is touched.
        read_records(raw, mapping)
        sql = SourceSql.of(raw, entry, source, mapping, _checks(self.study, source))
        columns, invalid = read_in_engine(engine, held, raw, mapping, sql.others, sql.copies)
        harmonise(engine, sql.typed_source(Probe(engine, "incoming", raw)), columns, self.records)
        return raw, sql, invalid, {"file": None, "sha256": held.digest(source.read)}


def _checks(study: Study, source: Source) -> dict[str, str]:
    """The SQL of the user's checks on a source, each with what to call it."""
    found = {
        check.sql: f"check[{number}]"
        for number, check in enumerate(study.file.check, 1)
        if check.sql and source.name in (check.sources or study.file.sources)
    }
    if path := study.file.sources[source.name].expectations:
        suite = parse_suite(read_text(study.locate(path), []), path, study.file.parameters)
        for number, each in enumerate(suite.expectations, 1):
            sql = expectation_sql(each.type, each.kwargs)
            found.setdefault(sql, f"expectation {number} of {path}")
    return found
