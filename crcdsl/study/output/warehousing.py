"""Which database a study reads from, and what it writes there."""

import hashlib
import json
from collections.abc import Mapping
from datetime import UTC, datetime

import polars as pl

from crcdsl.core.errors import StudyError
from crcdsl.core.result import Json
from crcdsl.engines.warehouses.connecting import from_connection, from_file, from_postgres, from_url
from crcdsl.engines.warehouses.warehouse import RunKey, Warehouse
from crcdsl.study.config.loading import Study
from crcdsl.study.output.tables import SCHEMAS, frame

# A role that may only insert could not make a table that an earlier release lacked.
_FOR_THE_REPORT = (
    "verdict",
    "profile",
    "conditions",
    "subgroup_warnings",
    "link_errors",
    "link_corrections",
    "changes",
)
_CASES = pl.Schema({"case_id": pl.Int64, "source": pl.String, "record_id": pl.String})


def warehouse_of(
    study: Study, connection: object, path: str | None = None, timezone: str | None = None
) -> Warehouse:
    """`path` is a source's own DuckDB file."""
    entry = study.file.database
    if path is not None:
        return from_file(study.locate(path), timezone)
    if connection is not None:
        return from_connection(connection)
    if entry.url:
        return from_url(entry.url, timezone)
    if entry.postgres:
        return from_postgres(entry.postgres)
    if entry.path:
        return from_file(study.locate(entry.path), timezone)
    raise StudyError(
        "no database is named.", "Set `url` or `path` under [database], or pass a `connection`."
    )


def usual_run_id(provenance: Json) -> str:
    """The same study on the same inputs is the same run."""
    files = [
        provenance["study"],
        *(f for key in ("inputs", "suites", "review", "tables") for f in provenance.get(key, ())),
    ]
    parts = [str(each["sha256"]) for each in files]
    parts += [json.dumps(provenance["parameters"])] if "parameters" in provenance else []
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]


def run_key(run_id: str, title: str, provenance: Json) -> RunKey:
    """Studies that share a schema may each have a run of one id, such as the month."""

    def is_own(stored: str) -> bool:
        try:
            results = json.loads(stored)
            theirs = results["provenance"]
            # The usual id is a hash of the study, whatever it is called.
            return run_id == usual_run_id(theirs) or is_same_study(results, title, provenance)
        except (json.JSONDecodeError, LookupError, TypeError):
            return False

    return RunKey(run_id, is_own)


def is_same_study(results: Json, title: str, provenance: Json) -> bool:
    """The first release stored no name, and gave every study without a title the same one."""
    ours, theirs = provenance["study"], results["provenance"]["study"]
    is_same_text = theirs["sha256"] == ours["sha256"]
    if "name" not in theirs:
        return bool(is_same_text or results["title"] == title == ours["name"])
    if theirs["name"] != ours["name"]:
        # A job may be checked out in a new place each time.
        folders = [each["name"].partition("/")[2] for each in (ours, theirs)]
        return bool(is_same_text and title != ours["name"] and folders[0] == folders[1])
    if theirs["file"] != ours["file"]:
        raise StudyError(
            f'{theirs["file"]} has the title "{title}" too, and has rows under this run id.',
            "Give each study a `title` of its own, or this run another id.",
        )
    return True


def warehouse_tables(
    run_id: str, study: str, results: Json, tables: Mapping[str, pl.DataFrame], cases: pl.DataFrame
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
        **{name: tables.get(name, frame(name)) for name in SCHEMAS if name not in _FOR_THE_REPORT},
    }
    # A role that may only insert could not add the columns that an earlier release lacked.
    found["warnings"] = found["warnings"].select("warning")
    return {
        f"crcdsl_{name}": table.with_columns(run_id=pl.lit(run_id), study=pl.lit(study)).select(
            "run_id", *table.columns, "study"
        )
        for name, table in found.items()
    }


def empty_tables() -> dict[str, pl.DataFrame]:
    tables = warehouse_tables("", "", {"title": "", "version": 0}, {}, pl.DataFrame())
    return {name: table.clear() for name, table in tables.items()}
