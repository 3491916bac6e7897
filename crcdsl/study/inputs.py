"""Reads a study's sources into the database."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from crcdsl.database import Database
from crcdsl.errors import InputError, StudyError
from crcdsl.ingest.reader import Data, read_table
from crcdsl.ingest.records import Harmony, read_records
from crcdsl.linkage.cascade import load_source
from crcdsl.linkage.plan import Source
from crcdsl.phrasing import suggestion
from crcdsl.study.loading import Study, within
from crcdsl.study.provenance import fingerprint

_log = logging.getLogger("crcdsl")


@dataclass(frozen=True)
class Input:
    """A source once it is in the database."""

    source: Source
    origin: str
    unit: str
    records: int
    columns: Mapping[str, str]
    """For a user's suite: each column of the table, with the name that the user knows it by."""
    notes: list[str]
    provenance: dict[str, Any]


def load_inputs(database: Database, study: Study, given: Mapping[str, Data] | None) -> list[Input]:
    if not isinstance(given, Mapping | None):
        raise InputError("`sources` is not a mapping.", 'For example: sources={"DO": frame}')
    for name in given or {}:
        if name not in study.file.sources:
            hint = suggestion(str(name), study.file.sources, "sources")
            raise InputError(f'{study.path.name} has no source "{name}".', hint)
    inputs: list[Input] = []
    for source in study.plan.sources:
        _log.info("Reading %s", source.name)
        before = sum(each.records for each in inputs)
        with within(f"Source {source.name}"):
            inputs.append(_load(database, study, source, (given or {}).get(source.name), before))
    return inputs


def _load(database: Database, study: Study, source: Source, data: Data, before: int) -> Input:
    entry = study.file.sources[source.name]
    if data is None:
        if entry.path is None:
            hint = f'Set `path`, or pass a frame with sources={{"{source.name}": frame}}.'
            raise StudyError("it has no data.", hint)
        data = study.locate(entry.path)
    harmony = Harmony(
        id=entry.id,
        fields={field: study.file.fields[field] for field in source.fields},
        rename=entry.rename,
        recode={f: {old: str(new) for old, new in m.items()} for f, m in entry.recode.items()},
        invalid_is_missing=entry.invalid == "missing",
    )
    expected = [harmony.column_of(name) for name in (entry.id, *source.fields)]
    raw = read_table(data, entry, expected, "the frame")
    records = read_records(raw, harmony)
    provenance = {"source": source.name, **fingerprint(data, records), "records": records.height}
    columns = {} if entry.id in source.fields else {"_id": entry.id}
    columns |= {field: field for field in source.fields}
    if entry.expectations:
        # A suite may check columns that the study has no other use for.
        used = {raw.find(name) for name in expected}
        for index, other in enumerate(raw.frame):
            taken = {name.lower() for name in (*columns.values(), "_row", "")}
            if other.name in used or other.name.lower() in taken or other.dtype == pl.Object:
                continue
            records = records.with_columns(other.alias(f"_other_{index}"))
            columns[f"_other_{index}"] = other.name
    load_source(database, source, records, before)
    return Input(source, raw.origin, raw.unit, records.height, columns, raw.notes, provenance)
