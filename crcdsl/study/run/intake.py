"""Brings all sources into the engine, which reads them where they lie if it can."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from crcdsl.core.errors import Faults, InputError, StudyError, within
from crcdsl.core.phrasing import counted
from crcdsl.core.result import Json
from crcdsl.engines.protocol import Engine, Place, RemoteTable
from crcdsl.engines.steps import identifier
from crcdsl.gate.suites import parse_suite
from crcdsl.ingest.formats.decoding import read_text
from crcdsl.ingest.in_sql import SPARE_ROWS, Typing
from crcdsl.ingest.keys import examine_keys
from crcdsl.ingest.not_cases import doubt_of_bare_ids
from crcdsl.ingest.probe import Probe, count_of
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import Data
from crcdsl.ingest.undeclared.copies import copy_name
from crcdsl.ingest.values.instants import zone_warning
from crcdsl.linkage.comparisons import month_flag
from crcdsl.linkage.harmonise import harmonise, start_linkage
from crcdsl.linkage.plan import Plan, Source
from crcdsl.study.config.loading import Study
from crcdsl.study.run.inputs import (
    LoadedSource,
    check_given,
    column_mapping,
    load_one,
    read_source,
)
from crcdsl.study.run.source_sql import SourceSql, expectation_sql

_log = logging.getLogger("crcdsl")


def load_inputs(
    engine: Engine, study: Study, given: Mapping[str, Data] | None, connection: object = None
) -> list[LoadedSource]:
    given, faults = check_given(study.path, study.sources, given), Faults()
    inputs: list[LoadedSource] = []
    with within(study.path.name):
        engine.check_translation(_expressions(study))
    start_linkage(engine)
    # A source is held whole while it is typed, and its size is not known yet.
    engine.make_room(None)
    for source in study.plan.sources:
        _log.info("Reading %s", source.name)
        before, data = sum(each.records for each in inputs), given.get(source.name)
        entry = study.file.sources[source.name]
        path = entry.path and (entry.path if "://" in entry.path else str(study.locate(entry.path)))
        with faults.noted(), within(f"Source {source.name}"):
            place = Place(data, entry.table, entry.query, path)
            inputs.append(_load(engine, study, source, place, connection, before))
    faults.raise_any()
    engine.make_room(0)
    return inputs


def _checks(study: Study, source: Source) -> dict[str, str]:
    """The SQL of the user's checks on a source, each with what to call it."""
    found = {
        check.sql: f"check[{number}]"
        for number, check in enumerate(study.file.check, 1)
        if check.sql and source.name in (check.sources or study.file.sources)
    }
    if path := study.file.sources[source.name].expectations:
        suite = parse_suite(read_text(study.locate(path), []), path)
        for number, each in enumerate(suite.expectations, 1):
            sql = expectation_sql(each.type, each.kwargs)
            found.setdefault(sql, f"expectation {number} of {path}")
    return found


def _load(
    engine: Engine, study: Study, source: Source, place: Place, connection: object, before: int
) -> LoadedSource:
    checks = _checks(study, source)
    if remote := engine.attach(place):
        raw, sql, provenance = _load_remote(engine, study, source, remote, checks, before)
    else:
        read = read_source(study, source, place.data, connection, checks)
        raw, sql, provenance = read.raw, read.sql, load_one(engine, read, before)
    dates = {field: month_flag(field) for field, kind in source.fields.items() if kind == "date"}
    monthly = Probe(engine, source.read, raw).counts(dates)
    eligible = Probe(engine, source.eligible, raw, by_id=remote is not None)
    # The examination outlasts this call, and must not keep the records in memory.
    emptied = replace(raw, frame=raw.frame.clear(), lines=None, stored={}, warnings=[])
    keys, records = _keys(study.plan, source), provenance["records"]
    examine = partial(examine_keys, replace(eligible, raw=emptied), keys, study.plan.mask, records)
    return LoadedSource(
        source,
        raw.origin,
        raw.unit,
        raw.files,
        records,
        sql.typed_checks(eligible),
        [field for field in dates if monthly[field]],
        engine.submit(examine),
        provenance["invalid"],
        raw.warnings,
        provenance,
    )


def _keys(plan: Plan, source: Source) -> dict[str, str]:
    """The fields that rules compare, and those that they are derived from."""
    sql = " ".join(source.derive.get(field, "") for field in plan.compared)
    return {
        field: kind
        for field, kind in source.fields.items()
        if field in plan.compared or re.search(rf"(?i)(?<!\w){re.escape(field)}(?!\w)", sql)
    }


def _expressions(study: Study) -> Iterator[tuple[str, str]]:
    """The study's own SQL, each after its name."""
    file, plan = study.file, study.plan
    named = {f'the rule "{rule.name}"': rule.sql for rule in (*plan.duplicates, *plan.rules)}
    for source in plan.sources:
        for key, part in (("derive", source.derive), ("exclude", source.exclude)):
            named |= {f"sources.{source.name}.{key}.{name}": sql for name, sql in part.items()}
    named |= {f"cases.derive.{name}": sql for name, sql in plan.derive.items()}
    named |= {f"models.{name}.where": model.where for name, model in file.models.items()}
    for key, checks in (("check", file.check), ("cases.check", file.cases.check)):
        named |= {f"{key}[{number}]": check.sql for number, check in enumerate(checks, 1)}
    return ((name, sql) for name, sql in (named | {"cases.keep": plan.keep}).items() if sql)


def _load_remote(
    engine: Engine,
    study: Study,
    source: Source,
    remote: RemoteTable,
    checks: Mapping[str, str],
    before: int,
) -> tuple[RawTable, SourceSql, Json]:
    entry, mapping = study.file.sources[source.name], column_mapping(study, source)
    if "%y" in str(entry.date_format) or str(entry.date_format).startswith(("excel", "sas")):
        problem = f"on {engine.name}, a date needs a year of four digits."
        raise StudyError(problem, "Convert it with `query`.")
    raw = RawTable(remote.columns(), entry.table or entry.path or "the frame", entry, is_file=True)
    sql = SourceSql.of(raw, entry, source, mapping, checks)
    columns = remote.load(Typing(raw, mapping, sql.others, sql.copies).fragments())
    probe = Probe(engine, "incoming", raw, by_id=True)
    zones = {name: identifier(name) for name in columns if name.startswith("_zone_")}
    found = probe.figures(
        {name: count_of(flag) for name, flag in zones.items()}
        | {"misread": count_of("_misread"), "bare": count_of("_bare"), "records": "count(*)"}
        | {"spare": f"if({SPARE_ROWS}, 1, 0)"}
    )
    if found["spare"]:
        raise InputError(
            f"{raw.origin} goes on after its last record: there is only an id at "
            f"{probe.rows('_bare')}.",
            "Leave such rows out with `query`. If they are records, set `all_rows`.",
        )
    if found["bare"]:
        raw.add(doubt_of_bare_ids(probe.rows("_bare")))
    if misread := found["misread"]:
        lost = f"{counted(misread, 'record')}, at {probe.rows('_misread')}"
        if not mapping.invalid_is_missing:
            raise InputError(
                f"{raw.origin}: a value does not fit its type in {lost}.",
                f'Correct it, or set `invalid = "missing"`. On {engine.name}, dates as text are '
                "ISO unless `date_format` says otherwise, and 2.000 needs `decimal`.",
            )
        raw.warn(
            "invalid_values",
            "values that did not fit their type counted as missing, in {lost}. Correct them, or "
            "list them under `na`.",
            lost=lost,
        )
    for name in filter(found.get, zones):
        column = name.removeprefix("_zone_").removeprefix(copy_name("", "date"))
        how = "are dated as written, or else in UTC"
        raw.add(zone_warning(column, how, probe.rows(zones[name])))
    harmonise(engine, sql.typed_source(probe), columns, before)
    provenance = {
        "source": source.name,
        "file": None,
        "sha256": remote.digest(source.read, found["records"]),
        "records": found["records"],
        "invalid": {"any field": misread} if misread else {},
        "guesses": raw.guesses,
    }
    return raw, sql, provenance
