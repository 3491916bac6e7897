"""Finds a study's last run, and holds the present one against it."""

import json
import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import polars as pl

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.errors import GateError, InputError
from crcdsl.core.phrasing import counted, listed
from crcdsl.core.result import Json
from crcdsl.engines.warehouses.results_schema import Equalities, ResultsSchema
from crcdsl.gate.checks import Check
from crcdsl.report.change_text import change_sentence, parameters_text, subject_of
from crcdsl.study.config.loading import StudyPath
from crcdsl.study.output.case_ids import EarlierCases, Reader
from crcdsl.study.output.changes import (
    RunFigures,
    changes_between,
    fall_warnings,
    slow_change,
)
from crcdsl.study.output.gate_page import conclude
from crcdsl.study.output.results import LinkResult
from crcdsl.study.output.run_order import RunOrder
from crcdsl.study.output.tables import RECORD_SCHEMAS

R = TypeVar("R", bound=LinkResult)
_log = logging.getLogger("crcdsl")
_STOPPED = (
    "The last results are as they were. Check the lists. If the change is true, run once with "
    "--accept-changes, or accept_changes=True in Python."
)
_DECISIONS_LOST = (
    "The last results are as they were. Put the review sheets back. If the decisions were "
    "withdrawn on purpose, run once with --accept-changes, or accept_changes=True in Python."
)
_UNREADABLE = DATA.warning(
    "last_run_unreadable",
    "Earlier results could not be read, so this run was not compared with them. Check its counts.",
)
_NOWHERE = DATA.warning(
    "drift_unchecked",
    "`max_drift` was not checked, since there is nowhere to look for the last run. Give the run an "
    "output folder, or set `results` under [database].",
)
_NOT_ALIKE = (
    "Figures changed by more than `max_drift` since the last run. {parameters} So this one was not "
    "stopped. For the limit to hold whatever a parameter's value, list it in `drift_across` under "
    "[gate]."
)


@dataclass
class LastRun:
    """It is shown the earlier runs, and picks the one that the present run follows."""

    provenance: Json
    """The present run's `study` and `parameters`."""
    sources: Collection[str]
    limits: Mapping[str, float] = field(default_factory=dict)
    order: RunOrder = field(default_factory=RunOrder)
    by_line: Collection[str] = ()
    """The sources whose ids are line numbers."""
    folder: Path | None = None
    in_folder: list[RunFigures] = field(default_factory=list)
    in_tables: list[RunFigures] = field(default_factory=list)
    """The newest first."""
    searched: bool = False
    warnings: list[Diagnostic] = field(default_factory=list)

    def look_in_folder(self, folder: Path) -> None:
        self.searched, self.folder = True, folder
        if (file := folder / "results.json").is_file() and (run := self._read(file.read_bytes())):
            self.in_folder = [run, *filter(None, [run.later])]

    def look_in_tables(self, schema: ResultsSchema, title: str) -> None:
        """Back to the first run that no older one could be a better match than."""
        self.searched, self.in_tables, own = True, [], self.provenance["study"]
        for text, rows in schema.runs(title, own["sha256"]):
            if not (run := self._read(text, rows)):
                continue
            # Studies without a title all have the same one in the tables.
            if (
                run.provenance["study"].get("name", own["name"]) == own["name"]
                or self._rank(run)[-1]
            ):
                self.in_tables.append(run)
                is_ordered = bool(run.rows and run.last_case_id) and not run.later
                is_exact = self.order.position(run.provenance) == self._position
                is_sure = "name" in run.provenance["study"] or self._rank(run)[-1]
                if self._rank(run)[0] and is_sure and (is_exact or is_ordered):
                    return

    @property
    def found(self) -> RunFigures | None:
        return max([*self.in_folder, *self.in_tables], key=self._rank, default=None)

    def earlier_cases(
        self, result: LinkResult, schema: ResultsSchema | None = None
    ) -> EarlierCases:
        """A database that holds the study's runs decides the ids, and else the folder does."""
        runs, history = self.in_folder[:1], partial(_from_folder, self.folder, "case_history")
        readers: list[Reader] = [partial(_from_folder, self.folder)] * len(runs)
        if schema and self.in_tables:
            # The newest knows every record that any run has had.
            runs = [max(self.in_tables, key=self._rank), self.in_tables[0]]
            runs = runs[: 1 + (runs[0] is not runs[1])]
            readers = [partial(_from_tables, schema, run.rows or {}) for run in runs]
            rows = {"study": self.provenance["study"]["name"]}
            history = partial(_from_tables, schema, rows, "case_history")
        if not runs:
            return EarlierCases()
        # The first release did not say which was its highest.
        highest = [run.last_case_id or 0 for run in (*runs, *self.in_folder)]
        if runs[-1].last_case_id is None and result.cases.width:
            highest += [schema.highest("crcdsl_cases", "case_id")] if schema else []
            for name in ("cases", "not_kept"):
                highest += readers[0](name)["case_id"].top_k(1).to_list()
        followed = [
            (read, run.sources, run.changed_inputs(result.provenance) & {*self.by_line})
            for read, run in zip(readers, runs, strict=True)
        ]
        return EarlierCases(followed, history(), max(highest))

    @property
    def sheets(self) -> list[str]:
        """The review sheets that held its decisions."""
        return [x["file"] for x in self.found.provenance.get("review", ())] if self.found else []

    def compared(self, result: R, accept: bool, data_docs: StudyPath | None) -> R:
        """The result with its changes. Raises `GateError` if one is beyond its limit."""
        changes = None
        if last := self.found:
            now = RunFigures.of(result.to_dict())
            if not accept:
                self._require_decisions(last, now, result, data_docs)
            changes = self._changes(last, now)
            if later := self._later:
                changes = (changes or changes_between(last, now, self.order)) | {
                    "later_run": later.summary()
                }
        elif self.searched:
            _log.info("There is no earlier run to compare with")
        warnings = list(self.warnings)
        gate = result.gate
        if self.limits and not self.searched:
            warnings.append(_NOWHERE)
        if changes and (accept or changes["accepted"]):
            changes = changes | {"accepted": True}
        elif changes:
            checks, other = self._checks(changes), parameters_text(changes)
            warnings += fall_warnings(changes, self.limits)
            if other and any(check.stops for check in checks):
                warnings.append(DATA.warning("drift_not_alike", _NOT_ALIKE, parameters=other))
            elif checks and not other:
                gate = gate | {"checks": [*gate["checks"], *map(asdict, checks)]}
                _conclude(result.title, [Check(**each) for each in gate["checks"]], data_docs)
        return replace(result, changes=changes, gate=gate, _warnings=[*warnings, *result._warnings])

    def _require_decisions(
        self, last: RunFigures, now: RunFigures, result: LinkResult, data_docs: StudyPath | None
    ) -> None:
        """Sheets are files of their own, which a new checkout or container may lack."""
        # A parameter may give each year its own sheets.
        own_sheets = last.review.get("path") != now.review.get("path")
        if own_sheets and RunOrder().differing(last.provenance, now.provenance):
            return
        if lost := last.decisions_lost_by(now):
            check = Check(
                source="review",
                suite="built-in drift",
                expectation="expect_decisions_of_last_run_to_be_present",
                rule="the decisions of the last run must still be in the review sheets",
                columns=[],
                severity="stop",
                status="failed",
                unexpected=lost,
                message=f"The last run had {counted(lost, 'decision')} that this one cannot find. "
                f"They were in {listed(self.sheets)}.",
                name="decisions",
            )
            checks = [*(Check(**each) for each in result.gate["checks"]), check]
            _conclude(result.title, checks, data_docs, _DECISIONS_LOST)

    def _read(self, text: str | bytes, rows: Equalities | None = None) -> RunFigures | None:
        """None if it is damaged, or of another study."""
        try:
            run = RunFigures.of(json.loads(text), rows)
            is_ours = self._rank(run)[-1] or not run.sources.isdisjoint(self.sources)
        except (ValueError, LookupError, TypeError, AttributeError):
            self.warnings = [_UNREADABLE]
            return None
        return run if is_ours else None

    @property
    def _position(self) -> str:
        return self.order.position(self.provenance)

    def _rank(self, run: RunFigures) -> tuple[bool, bool, str, bool]:
        """The best is of the same thing, and the closest before it; then of the same file."""
        position = self.order.position(run.provenance)
        return (
            not self.order.differing(run.provenance, self.provenance),
            self._is_of_series(run),
            position if position <= self._position else "",
            run.digest == self.provenance["study"]["sha256"],
        )

    def _is_of_series(self, run: RunFigures) -> bool:
        return self.order.series(run.provenance) == self.order.series(self.provenance)

    @property
    def _later(self) -> RunFigures | None:
        """The latest run of the series, if this one is a backfill."""
        runs = [*self.in_folder, *self.in_tables]
        runs = [*runs, *filter(None, (run.later for run in runs))]
        later = {self.order.position(r.provenance): r for r in runs[::-1] if self._is_of_series(r)}
        return later[max(later)] if later and max(later) > self._position else None

    def _changes(self, last: RunFigures, now: RunFigures) -> Json | None:
        if last.is_repeated_by(now):
            # Or a retry would wipe out the warning of the run that it repeats.
            _log.info("Nothing has changed since the last run, so this one repeats it")
            return last.changes
        return changes_between(last, now, self.order)

    def _checks(self, changes: Json) -> list[Check]:
        return [
            _check(row, self.limits[row["figure"]], slow_change(row, changes))
            for row in changes["figures"]
            if row["figure"] in self.limits and None not in (row["last"], row["now"])
        ]


def _from_folder(folder: Path | None, name: str, **equal: str) -> pl.DataFrame:
    """Empty if it is not there: a user may have removed the files that hold ids."""
    columns = RECORD_SCHEMAS[name]
    if not (file := Path(folder or "", f"{name}.parquet")).is_file():
        return pl.DataFrame(schema=columns)
    try:
        rows = pl.scan_parquet(file.read_bytes()).select(list(columns)).cast(columns)
        return rows.filter(True, **equal).collect()
    except (OSError, pl.exceptions.PolarsError):
        problem = f"{file} cannot be read, and the cases would lose their ids."
        raise InputError(problem, "Put it back or make it readable, or else delete it.") from None


def _from_tables(schema: ResultsSchema, rows: Equalities, name: str, **equal: str) -> pl.DataFrame:
    return schema.read(f"crcdsl_{name}", RECORD_SCHEMAS[name], {**rows, **equal})


def _check(row: Json, limit: float, since_baseline: float) -> Check:
    # There is no share of nothing, so any rise from zero is too much.
    sudden = row["change"] is None or abs(row["change"]) > limit + 1e-9
    failed = sudden or abs(since_baseline) > limit + 1e-9
    return Check(
        source=row["source"] or "linked table",
        suite="built-in drift",
        expectation="expect_change_since_last_run_to_be_within",
        rule=f"the {subject_of(row)} must be within {limit * 100:g}% of the last and the baseline",
        columns=[],
        severity="stop",
        status="failed" if failed else "passed",
        message=change_sentence(row, limit, slow=not sudden) if failed else None,
        name="drift",
    )


def _conclude(
    title: str, checks: Sequence[Check], data_docs: StudyPath | None, hint: str = _STOPPED
) -> None:
    """The Data Docs are written again, since they were made before these checks."""
    try:
        conclude(title, checks, data_docs)
    except GateError as error:
        raise GateError(error.problem, hint, error.checks) from None
