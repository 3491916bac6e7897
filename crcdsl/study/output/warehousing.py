"""Which database a study reads from, and how its runs are kept there."""

import hashlib
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import polars as pl

from crcdsl.core.errors import CrcdslError, InputError, StudyError
from crcdsl.core.result import Json, Tables
from crcdsl.engines.warehouses.connecting import from_connection, from_file, from_postgres, from_url
from crcdsl.engines.warehouses.results_schema import RUNS, Equalities, ResultsSchema
from crcdsl.engines.warehouses.warehouse import Destination, Warehouse
from crcdsl.study.config.loading import Study
from crcdsl.study.output.last_run import LastRun
from crcdsl.study.output.results import StudyResult
from crcdsl.study.output.tables import table_names
from crcdsl.study.output.warehouse_rows import UNVIEWED, empty_tables, failure_rows, run_tables

_log = logging.getLogger("crcdsl")
_STORED = pl.Schema({"results": pl.String, "study": pl.String})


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


@dataclass(frozen=True)
class ResultTables:
    """A study's place in a database."""

    warehouse: Warehouse
    study: Study
    last: LastRun
    run_id: str | None
    """None for the usual one, which is known only once the inputs are read."""

    def check(self) -> None:
        """Tries the write before any work is done, and shows the earlier runs to `last`."""
        tables = empty_tables(self.study.file.parameters) | {"failures": self._failures(None)}

        def work(schema: ResultsSchema) -> None:
            self._replaced(schema, self.run_id or "")
            self.last.look_in_tables(schema, self.study.title)
            if schema.client.can_undo:
                for name, rows in self._keyed(tables, None).items():
                    schema.append(name, rows)

        if not self.warehouse.is_new:
            self.warehouse.change(self._destination(tables), "try", work)

    def write(self, result: StudyResult) -> StudyResult:
        """Its cases get their ids here, under the lock, so that no two runs give out the same."""
        run_id, order = result.provenance["run_id"], self.last.order
        place = {n: getattr(order, n)(result.provenance) for n in ("series", "position")}
        parameters = self.study.file.parameters
        destination = self._destination(tables := run_tables(result, place, parameters))

        def work(schema: ResultsSchema) -> StudyResult:
            self.last.look_in_tables(schema, self.study.title)
            lasting = self.last.earlier_cases(result, schema).handed_on(result)
            replaced = self._replaced(schema, run_id)
            for name in [*self._keyed(tables, run_id), *destination.others]:
                schema.delete(name, replaced)
            own = tables if lasting is result else run_tables(lasting, place, parameters)
            for name, rows in self._keyed(own, run_id).items():
                schema.append(name, rows)
            return lasting

        return self.warehouse.change(destination, "write", work)

    @contextmanager
    def logging_failure(self) -> Iterator[None]:
        try:
            yield
        except CrcdslError as error:
            ((name, rows),) = self._keyed({"failures": self._failures(error)}, self.run_id).items()
            try:
                destination = Destination(self._schema, {name: rows})
                self.warehouse.change(destination, "log", lambda schema: schema.append(name, rows))
            except InputError as second:
                _log.warning("The failure is not in %s. %s", name, second.problem)
            raise

    @property
    def _schema(self) -> str:
        return str(self.study.file.database.results)

    def _failures(self, error: CrcdslError | None) -> pl.DataFrame:
        return failure_rows(error, self.study.title, self.last.provenance.get("parameters", {}))

    def _keyed(self, tables: Tables, run_id: str | None) -> Tables:
        key = {"run_id": run_id, "study": self.last.provenance["study"]["name"]}
        return {
            f"crcdsl_{name}": rows.with_columns(
                pl.lit(text, pl.String).alias(column) for column, text in key.items()
            ).select("run_id", pl.exclude("run_id"))
            for name, rows in tables.items()
        }

    def _destination(self, tables: Tables) -> Destination:
        """A rerun also clears the tables that only an earlier one wrote to."""
        viewed = [f"crcdsl_{name}" for name in tables if name not in (*UNVIEWED, "failures")]
        others = {f"crcdsl_{name}" for name in table_names() if name not in tables}
        needed = self._keyed(tables | {"failures": self._failures(None)}, None)
        return Destination(self._schema, needed, viewed, others)

    def _replaced(self, schema: ResultsSchema, run_id: str) -> list[Equalities]:
        """Studies that share a schema may each have a run of one id, such as the month."""
        stored = schema.read(RUNS, _STORED, {"run_id": run_id}).rows()
        own = [study for results, study in stored if self._is_own(results, run_id)]
        if len(own) == len(stored):
            return [{"run_id": run_id}]
        return [{"run_id": run_id, "study": study} for study in own]

    def _is_own(self, stored: str, run_id: str) -> bool:
        with suppress(json.JSONDecodeError, LookupError, TypeError):
            results = json.loads(stored)
            # The usual id is a hash of the study, whatever it is called.
            return run_id == usual_run_id(results["provenance"]) or is_same_study(
                results, self.study.title, self.last.provenance
            )
        return False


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
