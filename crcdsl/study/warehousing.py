"""Which database a study reads from, and what it writes there."""

import hashlib
import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import duckdb
import polars as pl

from crcdsl.errors import InputError, StudyError
from crcdsl.study.loading import Study
from crcdsl.study.tidy import SCHEMAS, empty
from crcdsl.warehouse.duck import DuckDB
from crcdsl.warehouse.postgres import Postgres

_FOR_THE_REPORT = ("profile", "conditions")
_CASES = pl.Schema({"case_id": pl.Int64, "source": pl.String, "record_id": pl.String})


def warehouse_of(study: Study, connection: object, path: str | None = None) -> DuckDB | Postgres:
    """`path` is a source's own DuckDB file."""
    entry = study.file.database
    if path is not None:
        return DuckDB(study.locate(path))
    if isinstance(connection, duckdb.DuckDBPyConnection):
        return DuckDB(connection)
    if hasattr(connection, "adbc_connection"):
        return Postgres(connection)
    if connection is not None:
        raise InputError(
            f"`connection` is a {type(connection).__name__}.", "Pass a DuckDB or ADBC connection."
        )
    if entry.postgres:
        return Postgres(entry.postgres)
    if entry.path:
        return DuckDB(study.locate(entry.path))
    raise StudyError(
        "no database is named.",
        "Set `path` or `postgres` under [database], or pass a `connection`.",
    )


def usual_run_id(provenance: Mapping[str, Any]) -> str:
    """The same study on the same inputs is the same run."""
    files = [
        provenance["study"],
        *(f for key in ("inputs", "suites", "review", "tables") for f in provenance.get(key, ())),
    ]
    return hashlib.sha256(" ".join(str(each["sha256"]) for each in files).encode()).hexdigest()[:16]


def warehouse_tables(
    run_id: str, results: Mapping[str, Any], tables: Mapping[str, pl.DataFrame], cases: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    """Empty ones too, so that a rerun clears what an earlier one wrote."""
    run = {
        "title": results["title"],
        "written": datetime.now(UTC),
        "version": results["version"],
        "results": json.dumps(results, ensure_ascii=False),
    }
    found = {
        "runs": pl.DataFrame([run]),
        "cases": cases if cases.width else pl.DataFrame(schema=_CASES),
        **{name: tables.get(name, empty(name)) for name in SCHEMAS if name not in _FOR_THE_REPORT},
    }
    return {
        f"crcdsl_{name}": table.with_columns(run_id=pl.lit(run_id)).select("run_id", *table.columns)
        for name, table in found.items()
    }
