"""Finds a study's last run, and holds the present one against it."""

import json
import logging
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.errors import GateError
from crcdsl.core.phrasing import counted, listed
from crcdsl.core.result import Json
from crcdsl.engines.warehouses.warehouse import Warehouse
from crcdsl.gate.checks import Check, stop_on_failure
from crcdsl.gate.data_docs import data_docs_page
from crcdsl.report.change_text import change_sentence, parameters_text, subject_of
from crcdsl.report.markup import GENERATOR
from crcdsl.study.config.loading import StudyPath
from crcdsl.study.output.changes import (
    RunFigures,
    changes_between,
    fall_warnings,
    other_parameters,
)
from crcdsl.study.output.folder import write_page
from crcdsl.study.output.results import LinkResult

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
    """Earlier results are offered to it, the likeliest first."""

    provenance: Json
    """The present run's `study` and `parameters`."""
    sources: Collection[str]
    limits: Mapping[str, float] = field(default_factory=dict)
    across: Sequence[str] = ()
    found: RunFigures | None = None
    searched: bool = False
    warnings: list[Diagnostic] = field(default_factory=list)

    def offer(self, text: str | bytes) -> bool:
        """True if no older run could be a better match."""
        try:
            run = RunFigures.of(json.loads(text))
            rank = self._rank(run)
        except (ValueError, LookupError, TypeError, AttributeError):
            self.warnings = [_UNREADABLE]
            return False
        if not rank[1] and run.sources.isdisjoint(self.sources):
            return False
        if self.found is None or rank > self._rank(self.found):
            self.found = run
        return all(rank)

    def look_in_folder(self, folder: Path) -> None:
        self.searched = True
        if (file := folder / "results.json").is_file():
            self.offer(file.read_bytes())

    def look_in_tables(self, warehouse: Warehouse, schema: str, title: str) -> None:
        """Unless the folder held a run with the same parameters."""
        self.searched = True
        own = self.provenance["study"]

        def offer(text: str) -> bool:
            with suppress(ValueError, LookupError, TypeError):
                theirs = json.loads(text)["provenance"]["study"]
                # Studies without a title all have the same one in the tables.
                if theirs["name"] != own["name"] and theirs["sha256"] != own["sha256"]:
                    return False
            return self.offer(text)

        if self.found is None or not self._rank(self.found)[0]:
            warehouse.recall(schema, title, own["sha256"], offer)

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
        if own_sheets and other_parameters(last.provenance, now.provenance, ()):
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

    def _rank(self, run: RunFigures) -> tuple[bool, bool]:
        others = other_parameters(run.provenance, self.provenance, self.across)
        return not others, run.digest == self.provenance["study"]["sha256"]

    def _changes(self, last: RunFigures, now: RunFigures) -> Json | None:
        if last.is_repeated_by(now):
            # Or a retry would wipe out the warning of the run that it repeats.
            _log.info("Nothing has changed since the last run, so this one repeats it")
            return last.changes
        return changes_between(last, now, self.across)

    def _checks(self, changes: Json) -> list[Check]:
        return [
            _check(row, self.limits[row["figure"]])
            for row in changes["figures"]
            if row["figure"] in self.limits and None not in (row["last"], row["now"])
        ]


def _check(row: Json, limit: float) -> Check:
    # There is no share of nothing, so any rise from zero is too much.
    failed = row["change"] is None or abs(row["change"]) > limit + 1e-9
    return Check(
        source=row["source"] or "linked table",
        suite="built-in drift",
        expectation="expect_change_since_last_run_to_be_within",
        rule=f"the {subject_of(row)} must be within {limit * 100:g}% of the last run's",
        columns=[],
        severity="stop",
        status="failed" if failed else "passed",
        message=change_sentence(row, limit) if failed else None,
        name="drift",
    )


def _conclude(
    title: str, checks: Sequence[Check], data_docs: StudyPath | None, hint: str = _STOPPED
) -> None:
    """The Data Docs are written again, since they were made before these checks."""
    if data_docs:
        write_page(data_docs_page(title, checks, GENERATOR), Path(data_docs))
    try:
        stop_on_failure(checks)
    except GateError as error:
        raise GateError(error.problem, hint, error.checks) from None
