"""Which suites run on which of a study's tables."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from itertools import count, groupby

from crcdsl.core.phrasing import counted
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import QueryError, as_duckdb, identifier
from crcdsl.gate.checks import LINKED, Check, Subject
from crcdsl.gate.column_types import family_of
from crcdsl.gate.suites import Suite, built_in, built_in_names, joined, suite_of
from crcdsl.gate.validation import could_not_run, validate
from crcdsl.study.config import short_checks
from crcdsl.study.config.loading import Study
from crcdsl.study.config.planning import require
from crcdsl.study.config.schema import CheckEntry
from crcdsl.study.run.inputs import column_mapping
from crcdsl.study.run.intake import Intake, LoadedSource
from crcdsl.study.run.source_sql import expectation_sql

_log = logging.getLogger("crcdsl")
_MET = "_condition_met"


def check_gate_entries(study: Study) -> None:
    key = f"{study.path.name}: gate.severity"
    require(study.file.gate.severity, built_in_names(), key, "check")
    for key, entries in (("check", study.file.check), ("cases.check", study.file.cases.check)):
        for number, check in enumerate(entries, 1):
            suite_of(short_checks.expectations(check), f"{study.path.name}: {key}[{number}]")


def _truth(sql: str) -> str:
    return as_duckdb(f"cast((\n{sql}\n) as boolean)")


@dataclass
class Gate:
    """Each stage runs all its checks, then stops the run if any of them says so."""

    engine: Engine
    study: Study
    suites: Mapping[str, Suite]
    checks: list[Check]
    conclude: Callable[[], None]
    _views: Iterator[int] = field(default_factory=count)

    def check_sources(self, intake: Intake) -> None:
        file = self.study.file
        for each in intake.sources:
            source, entry = each.source, file.sources[each.source.name]
            _log.info("Checking %s", source.name)
            read = Subject(source.name, source.read, locate=each.raw.located)
            if column := each.raw.find(column_mapping(self.study, source).column_of(entry.id)):
                read = replace(
                    read, families={entry.id.lower(): family_of(each.raw.frame[column].dtype)}
                )
            ids = "_record" if source in intake.ids else "_id"
            own = {"_id": ids, "_misread": "_misread" if each.invalid else "false"}
            seen = replace(self._view(read, own), aliases={"_id": entry.id, "_misread": ""})
            self._run(seen, self._built_in("source", mostly=1 - file.gate.max_invalid))
            eligible = replace(read, table=source.eligible)
            self._check_fields(eligible, source.fields)
            if entry.expectations:
                self._run_own(eligible, each, self.suites[entry.expectations])
            for check in file.check:
                if (
                    source.name in (check.sources or file.sources)
                    and check.field not in entry.lacks
                ):
                    typed = each.typed_checks.get(check.sql or "")
                    self._run_short(eligible, check, typed.sql if typed else None)
        self.conclude()

    def check_cases(self, intake: Intake, records: Sequence[int]) -> None:
        """`records` counts each source's that were neither excluded nor merged."""
        _log.info("Checking the %s", LINKED)
        file, sources = self.study.file, self.study.sources
        self._run(Subject(LINKED, "linked_records"), self._built_in("linked_records"))
        conserved = self._built_in("all_cases", sources=sources, records=list(records))
        self._run(Subject(LINKED, "all_cases"), conserved)
        cases = Subject(
            LINKED, "cases", locate=partial(self._cases_located, intake), position="case_id"
        )
        self._run(
            cases, self._built_in("cases", sources=sources, min_overlap=file.gate.min_overlap)
        )
        everywhere = [name for name in sources if name not in self.study.covers]
        for kind, column in self.study.reach if everywhere else ():
            self._run(
                cases,
                self._built_in(kind, column=column, sources=everywhere, mask=self.study.plan.mask),
            )
        if file.cases.expectations:
            names = ("case_id", *sources, *file.fields, *file.cases.derive)
            seen = self._view(cases, {name: identifier(name) for name in names})
            self._run(seen, self.suites[file.cases.expectations])
        for check in file.cases.check:
            self._run_short(cases, check, check.sql)
        self.conclude()

    def _cases_located(self, intake: Intake, cases: list[int], total: int) -> tuple[str, list[str]]:
        """By their first records, whose numbers they have. A run that stops gives out no id."""
        places, ids = [], []
        for each in intake.sources:
            found = self.engine.fetch("gate_record_rows", table=each.source.read, records=cases)
            if rows := found.to_series().to_list():
                place, own = each.raw.located(rows, len(rows))
                places.append(place)
                ids += [f"{each.source.name}:{name}" for name in own]
        return f"{counted(total, 'case')}, with records at {'; '.join(places)}", ids

    def _check_fields(self, subject: Subject, fields: Mapping[str, str]) -> None:
        """Under plain names, since Great Expectations does not quote every odd one."""
        entry, suites = self.study.file.gate, []
        aliases = {f"field_{number}": name for number, name in enumerate(fields)}
        for column, name in aliases.items():
            suites.append(
                self._built_in("field", column=column, mostly=1 - entry.most_missing(name))
            )
            if fields[name] == "date":
                suites.append(
                    self._built_in(
                        "date_field",
                        column=column,
                        earliest=entry.earliest.isoformat(),
                        latest=(entry.latest or date.today()).isoformat(),
                        latest_in_words=entry.latest or "today",
                    )
                )
        seen = self._view(subject, {column: identifier(name) for column, name in aliases.items()})
        self._run(replace(seen, aliases=aliases), joined("built-in fields", suites))

    def _run_own(self, subject: Subject, loaded: LoadedSource, suite: Suite) -> None:
        """One expectation may take a column for numbers, and the next for text."""
        typed = (loaded.typed_checks[expectation_sql(e.type, e.kwargs)] for e in suite.expectations)
        for (columns, condition), run in groupby(
            zip(typed, suite.expectations, strict=True),
            lambda each: (each[0].columns, each[0].condition),
        ):
            part = replace(suite, expectations=[expectation for _, expectation in run])
            values = {name: identifier(column) for name, column in columns.items()}
            if condition:
                values[_MET] = _truth(condition)
            self._run_on(replace(subject, condition=condition and _MET), values, part)

    def _run_short(self, subject: Subject, entry: CheckEntry, sql: str | None) -> None:
        suite = suite_of(short_checks.expectations(entry), self.study.path.name)
        subject = replace(subject, aliases={short_checks.COLUMN: entry.field or ""})
        value = identifier(entry.field) if entry.field else _truth(str(sql))
        self._run_on(subject, {short_checks.COLUMN: value}, suite)

    def _run_on(self, subject: Subject, columns: Mapping[str, str], suite: Suite) -> None:
        """`columns` hold SQL of the user's, which may not run."""
        try:
            seen = self._view(subject, columns)
        except QueryError as error:
            self.checks.extend(could_not_run(subject, suite, error.reason))
        else:
            self._run(seen, suite)

    def _built_in(self, name: str, **parameters: object) -> Suite:
        return built_in(name, self.study.file.gate.severity, **parameters)

    def _run(self, subject: Subject, suite: Suite) -> None:
        self.checks.extend(validate(self.engine, subject, suite))

    def _view(self, base: Subject, columns: Mapping[str, str]) -> Subject:
        """`columns` gives the SQL of each."""
        view = f"checked_{next(self._views)}"
        named = [(sql, identifier(n)) for n, sql in columns.items()]
        self.engine.run(
            "checked_view",
            logged=False,
            view=view,
            table=base.table,
            columns=named,
            position=base.position,
        )
        return replace(base, table=view, located=f"{view}_located")
