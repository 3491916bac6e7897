"""A study's sources on Spark. Tables, queries, frames and Parquet stay there."""

import logging
from collections.abc import Mapping
from typing import Any

from crcdsl.database import identifier
from crcdsl.errors import Faults, InputError, StudyError, within
from crcdsl.ingest.in_sql import Typing
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import Data
from crcdsl.linkage.harmonise import harmonise
from crcdsl.linkage.plan import Source
from crcdsl.phrasing import counted
from crcdsl.spark.engine import SparkDatabase, explained
from crcdsl.study.inputs import (
    Input,
    check_given,
    harmony_of,
    load_one,
    other_columns,
    seen_columns,
)
from crcdsl.study.loading import Study

_log = logging.getLogger("crcdsl")


def load_inputs(
    database: SparkDatabase, study: Study, given: Mapping[str, Data] | None
) -> list[Input]:
    given, faults = check_given(study.path, study.sources, given), Faults()
    inputs: list[Input] = []
    database.run("start_linkage")
    for source in study.plan.sources:
        _log.info("Reading %s", source.name)
        before, data = sum(each.records for each in inputs), given.get(source.name)
        with faults.noted(), within(f"Source {source.name}"):
            if (frame := _on_spark(database, study, source, data)) is None:
                inputs.append(load_one(database, study, source, data, None, before))
            else:
                inputs.append(_load(database, study, source, frame, before))
    faults.raise_any()
    return inputs


def _on_spark(database: SparkDatabase, study: Study, source: Source, data: Data) -> Any:
    """None for a file that one machine reads, such as a workbook."""
    entry, session = study.file.sources[source.name], database.session
    if data is not None:
        return data if hasattr(data, "sparkSession") else None
    with explained("reading"):
        if (entry.table or entry.query) and not entry.path:
            return session.table(entry.table) if entry.table else session.sql(str(entry.query))
        if entry.path and entry.path.rstrip("/").endswith(".parquet"):
            return session.read.parquet(
                entry.path if "://" in entry.path else str(study.locate(entry.path))
            )
    return None


def _load(database: SparkDatabase, study: Study, source: Source, frame: Any, before: int) -> Input:
    entry, harmony = study.file.sources[source.name], harmony_of(study, source)
    if "%y" in str(entry.date_format) or str(entry.date_format).startswith(("excel", "sas")):
        raise StudyError(
            "on Spark, a date needs a year of four digits.", "Convert it with `query`."
        )
    raw = RawTable(
        database.collected(frame.limit(0)),
        entry.table or entry.path or "the frame",
        entry,
        is_file=True,
    )
    others = other_columns(raw, entry, harmony)
    fragments = Typing(raw, harmony, others).fragments()
    database.name("raw", frame)
    typed = database.ranked(database.query("type_source", table="raw", **fragments))
    database.name("incoming", typed.withColumn("_row", typed["_rank"]))
    harmonise(database, source, typed.columns, before)
    dates = [field for field, kind in harmony.fields.items() if kind == "date"]
    flags = [identifier(f"_month_{field}") for field in dates]
    *monthly, misread, records = database.fetch(
        "unusable_records",
        keys=source.read,
        fields=[f"not {flag}" for flag in (*flags, "_misread")],
    ).row(0)
    if misread and not harmony.invalid_is_missing:
        first = database.collected(
            database.frame(source.read).filter("_misread").selectExpr("min(_row)")
        ).item()
        raise InputError(
            f"{raw.origin}: a value does not fit its type in {counted(misread, 'record')}. The "
            f"first is row {first}, in the order of ids.",
            'Correct it, or set `invalid = "missing"`. On Spark, dates as text are ISO unless '
            "`date_format` says otherwise.",
        )
    invalid = {"any field": misread} if misread else {}
    if misread:
        raw.note(
            "values that did not fit their type counted as missing, in "
            f"{counted(misread, 'record')}."
        )
    provenance = {
        "source": source.name,
        "file": None,
        "sha256": _digest(database, source, records),
        "records": records,
        "invalid": invalid,
        "guesses": raw.guesses,
    }
    months = [field for field, count in zip(dates, monthly, strict=True) if count]
    return Input(
        source,
        raw.origin,
        "row",
        records,
        seen_columns(source, others),
        months,
        invalid,
        raw.notes,
        provenance,
    )


def _digest(database: SparkDatabase, source: Source, records: int) -> str:
    """Of the records' own hashes, combined on Spark in any order."""
    total = "cast(sum(cast(xxhash64(to_json(struct(*))) as decimal(38))) as string)"
    return str(
        database.collected(
            database.frame(source.read).selectExpr(
                f"sha2(concat({records}, coalesce({total}, '')), 256)"
            )
        ).item()
    )
