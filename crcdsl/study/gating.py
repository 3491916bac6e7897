"""Which suites run on which of a study's tables."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from crcdsl.database import Database, identifier
from crcdsl.gate.checks import Check, Subject, stop_on_failure
from crcdsl.gate.suites import Suite, built_in, parse_suite
from crcdsl.gate.validation import validate
from crcdsl.ingest.decoding import read_text
from crcdsl.study.inputs import Input
from crcdsl.study.loading import Study

_log = logging.getLogger("crcdsl")
_LINKED = "linked table"


def user_suites(study: Study) -> dict[str, Suite]:
    """By path. They are read first, so that a faulty one shows before any work is done."""
    paths = [entry.expectations for entry in study.file.sources.values()]
    paths.append(study.file.cases.expectations)
    return {
        path: parse_suite(read_text(study.locate(path), study.notes), path)
        for path in dict.fromkeys(filter(None, paths))
    }


@dataclass
class Gate:
    """Each stage runs all its checks, then stops the run if any of them says so."""

    database: Database
    study: Study
    suites: Mapping[str, Suite]
    checks: list[Check] = field(default_factory=list)

    def check_sources(self, inputs: Sequence[Input]) -> None:
        for each in inputs:
            name, table = each.source.name, each.source.read
            _log.info("Checking %s", name)
            entry = self.study.file.sources[name]
            subject = Subject(name, table, table, each.origin, each.unit, {"_id": entry.id})
            self._run(subject, built_in("source"))
            if entry.expectations:
                eligible = replace(subject, table=each.source.eligible)
                seen = self._view(
                    eligible, f"checked_{table}", {c: c for c in each.columns}, "_row"
                )
                self._run(seen, self.suites[entry.expectations])
        stop_on_failure(self.checks)

    def check_cases(self, records: int) -> None:
        """`records` counts those that were neither excluded nor merged."""
        _log.info("Checking the %s", _LINKED)
        file = self.study.file
        self._run(Subject(_LINKED, "case_records"), built_in("linked_records", records=records))
        cases = Subject(_LINKED, "cases", unit="case")
        self._run(cases, built_in("cases"))
        for number, name in enumerate(file.sources):
            seen = self._view(cases, f"presence_{number}", {name: "present"}, "case_id")
            self._run(replace(seen, aliases={"present": name}), built_in("presence"))
        if file.cases.expectations:
            names = ("case_id", *file.sources, *file.fields, *file.cases.derive)
            seen = self._view(cases, "checked_cases", {name: name for name in names}, "case_id")
            self._run(seen, self.suites[file.cases.expectations])
        stop_on_failure(self.checks)

    def _run(self, subject: Subject, suite: Suite) -> None:
        self.checks.extend(validate(self.database, subject, suite))

    def _view(self, base: Subject, view: str, columns: Mapping[str, str], position: str) -> Subject:
        named = [(identifier(column), identifier(name)) for column, name in columns.items()]
        self.database.run(
            "checked_view", view=view, table=base.table, columns=named, position=position
        )
        return replace(base, table=view, located=f"{view}_located")
