"""A run's results, or its failure, as the rows of a database's tables."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from datetime import UTC, datetime

import polars as pl

from crcdsl.core.errors import CrcdslError, GateError
from crcdsl.core.result import Json, Tables
from crcdsl.estimators.base import Estimate
from crcdsl.study.output.results import StudyResult
from crcdsl.study.output.tables import RECORD_SCHEMAS, SCHEMAS, frame, schema_of

UNVIEWED = ("case_history", "absent")
"""They are about all runs, and so have no view of the current ones."""
_RUN = schema_of("title written:t version:i results series position")
_FAILURE = schema_of(
    "title written:t parameters error source name rule message records:i record_ids"
)
_LONGEST_NAME = 50


def empty_tables(parameters: Mapping[str, object]) -> Tables:
    """Those that every run writes, even with no row."""
    found = {name: frame(name) for name in SCHEMAS}
    found |= {name: pl.DataFrame(schema=columns) for name, columns in RECORD_SCHEMAS.items()}
    found["estimates"] = found["estimates"].with_columns(verdict=pl.lit(None, pl.String))
    return {"runs": _run_row({}, parameters).clear(), **found}


def run_tables(result: StudyResult, order: Json, parameters: Mapping[str, object]) -> Tables:
    """`order` has the run's `series` and `position`."""
    results, found = result.to_dict(), empty_tables(parameters)
    run = results | order | {"results": json.dumps(results, ensure_ascii=False)}
    found["runs"] = _run_row(run, parameters)
    levels = {
        name
        for model in result.models.values()
        if isinstance(model, Estimate)
        for name in model._captures.raw.used - {model._captures.count}
    }
    for name, table in result.tables().items():
        found[name] = table if name in SCHEMAS else _plain(table, levels)
    verdicts = pl.col("model").replace_strict(
        result._statuses(), default=None, return_dtype=pl.String
    )
    found["estimates"] = found["estimates"].with_columns(verdict=verdicts)
    if result.cases.width:
        found |= {name: getattr(result, name) for name in RECORD_SCHEMAS}
        own = pl.col("run_id") == result.provenance["run_id"]
        found["case_history"] = found["case_history"].filter(own)
        covariates = result.case_covariates
        found["case_covariates"] = _plain(covariates, covariates.columns[1:], exact=["case_id"])
    return found


def failure_rows(error: CrcdslError | None, title: str, parameters: Json) -> pl.DataFrame:
    """One for each check that failed, or else for each source whose records are at fault."""
    common = {"title": title, "written": datetime.now(UTC), "error": type(error).__name__}
    common["parameters"] = json.dumps(parameters, ensure_ascii=False)
    rows = []
    for fault in _faults(error) if error else ():
        ids = json.dumps(fault["record_ids"], ensure_ascii=False) if fault["record_ids"] else None
        rows.append(fault | common | {"record_ids": ids})
    return pl.DataFrame(rows, _FAILURE)


def column_name(name: str, taken: Collection[str], suffix: str) -> str:
    """One that needs no quotes, and that every database keeps whole."""
    plain = re.sub(r"\W+", "_", name.lower()).strip("_")
    plain = plain.encode()[:_LONGEST_NAME].decode(errors="ignore")
    while not plain or plain in (*taken, "run_id", "study"):
        plain += suffix
    return plain


def _faults(error: CrcdslError) -> Iterator[Json]:
    if isinstance(error, GateError):
        for check in error.checks:
            if check["status"] == "error" or (check["status"], check["severity"]) == (
                "failed",
                "stop",
            ):
                name = check["name"] or check["expectation"]
                yield check | {"name": name, "records": check["unexpected"]}
        return
    for source, ids in (error.record_ids or {None: []}).items():
        yield {"source": source, "message": error.problem, "record_ids": ids}


def _run_row(run: Json, parameters: Mapping[str, object]) -> pl.DataFrame:
    row = pl.DataFrame([run | {"written": datetime.now(UTC)}], _RUN)
    for name, value in parameters.items():
        row = row.with_columns(pl.Series(column_name(name, row.columns, "_parameter"), [value]))
    return row


def _plain(
    table: pl.DataFrame, levels: Collection[str], exact: Collection[str] = ()
) -> pl.DataFrame:
    """Levels as text and figures as doubles, so that a column has one type in every run."""
    columns: dict[str, pl.Series] = {}
    for column in (each for each in table if each.dtype != pl.Null and not each.dtype.is_nested()):
        if column.name.removesuffix("_level") in levels:
            column = column.cast(pl.String)
        elif column.dtype.is_numeric() and column.name not in exact:
            column = column.cast(pl.Float64)
        columns[column_name(column.name, columns, "_level")] = column
    return pl.DataFrame(columns)
