"""Reads a study's sources into the database."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from crcdsl.database import Database
from crcdsl.errors import Faults, InputError, StudyError, within
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import Data, read_table
from crcdsl.ingest.records import Harmony, note_twins, read_records
from crcdsl.ingest.text import without_na
from crcdsl.linkage.harmonise import load_source
from crcdsl.linkage.plan import Source
from crcdsl.phrasing import suggestion
from crcdsl.study.loading import Study
from crcdsl.study.provenance import fingerprint
from crcdsl.study.schema import SourceEntry

_log = logging.getLogger("crcdsl")


@dataclass(frozen=True)
class Input:
    """A source once it is in the database."""

    source: Source
    origin: str
    unit: str
    records: int
    columns: Sequence[str]
    """Those that a user's suite sees."""
    monthly: Sequence[str]
    """The fields in which some date is known only to the month."""
    invalid: Mapping[str, int]
    """By field, the values that did not fit its type."""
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
    faults = Faults()
    database.run("start_linkage")
    for source in study.plan.sources:
        _log.info("Reading %s", source.name)
        before = sum(each.records for each in inputs)
        with faults.noted(), within(f"Source {source.name}"):
            inputs.append(_load(database, study, source, (given or {}).get(source.name), before))
    faults.raise_any()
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
        fields={f: study.file.fields[f] for f in source.fields if f not in entry.derive},
        rename=entry.rename,
        recode={f: {old: str(new) for old, new in m.items()} for f, m in entry.recode.items()},
        invalid_is_missing=entry.invalid == "missing",
    )
    expected = [harmony.column_of(name) for name in (entry.id, *harmony.fields)]
    raw = read_table(data, entry, expected, "the frame")
    records, invalid = read_records(raw, harmony)
    if not (
        entry.derive or entry.exclude or any(source in r.sources for r in study.plan.duplicates)
    ):
        note_twins(raw, records[list(harmony.fields)])
    provenance = {
        "source": source.name,
        **fingerprint(data, records),
        "records": records.height,
        "invalid": invalid,
        "guesses": raw.guesses,
    }
    dates = [field for field, kind in source.fields.items() if kind == "date"]
    records = records.with_columns(
        pl.lit(False).alias(f"_month_{f}") for f in dates if f"_month_{f}" not in records
    )
    others = _other_columns(raw, entry, harmony, records["_id"], expected)
    load_source(database, source, records.hstack(others), before)
    names = list(
        dict.fromkeys(
            [
                *source.fields,
                *(c.name for c in others if c.name.lower() not in map(str.lower, entry.derive)),
            ]
        )
    )
    monthly = [field for field in dates if records[f"_month_{field}"].any()]
    return Input(
        source, raw.origin, raw.unit, records.height, names, monthly, invalid, raw.notes, provenance
    )


def _other_columns(
    raw: RawTable, entry: SourceEntry, harmony: Harmony, ids: pl.Series, used: Sequence[str]
) -> list[pl.Series]:
    """The columns beside the fields that the source's SQL names, or that its suite could check."""
    sql = " ".join([*entry.derive.values(), *entry.exclude.values()]).lower()
    skipped, taken = set(map(raw.find, used)), {name.lower() for name in harmony.fields}
    renamed = {raw.find(old): new for old, new in entry.rename.items()}
    found = []
    for column in [ids.alias(entry.id), *(c for c in raw.frame if c.name not in skipped)]:
        name = renamed.get(column.name, column.name)
        wanted = entry.expectations or name.lower() in sql
        if (
            wanted
            and name[:1] not in "_"
            and name.lower() not in taken
            and column.dtype != pl.Object
        ):
            taken.add(name.lower())
            found.append((without_na(raw, column) if raw.is_text else column).alias(name))
    return found
