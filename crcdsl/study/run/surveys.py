"""A study of surveys: read, gated and run."""

import hashlib
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from itertools import groupby
from pathlib import Path

import polars as pl

from crcdsl.core.errors import Faults, GateError, InputError, StudyError, within
from crcdsl.core.result import Json
from crcdsl.core.settings import validated
from crcdsl.gate.checks import Check, gate_warnings, stop_on_failure
from crcdsl.gate.data_docs import data_docs_page
from crcdsl.gate.suites import Suite, parse_suite
from crcdsl.gate.text_tests import takes_text
from crcdsl.ingest.formats.decoding import read_text
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import Data, read_table
from crcdsl.ingest.values import clean_text
from crcdsl.ingest.where import typed
from crcdsl.report.markup import GENERATOR
from crcdsl.study.config.loading import StudyPath, StudyText
from crcdsl.study.config.model_entries import Analysis, with_methods
from crcdsl.study.config.survey_schema import SurveyEntry, SurveyFile
from crcdsl.study.output.folder import write_page
from crcdsl.study.output.results import CheckResult, StudyResult, study_warnings
from crcdsl.study.output.survey_results import SurveyStudyResult
from crcdsl.study.output.tables import Layout
from crcdsl.study.run.inputs import check_given
from crcdsl.study.run.provenance import file_fingerprint, provenance_of
from crcdsl.study.run.survey_models import planned, roles, run_survey_models
from crcdsl.survey.network.recruitment import forest_of
from crcdsl.survey.sampling.checking import passed_suite
from crcdsl.survey.sampling.design import Design
from crcdsl.survey.sampling.sample import weighted
from crcdsl.survey.weighing import Survey

_log = logging.getLogger("crcdsl")


@dataclass(frozen=True)
class SurveyStudy:
    text: StudyText
    file: SurveyFile
    analyses: Mapping[str, Analysis]
    sources: Mapping[str, Data]
    data_docs: StudyPath | None

    @classmethod
    def of(
        cls, text: StudyText, sources: Mapping[str, Data] | None, data_docs: StudyPath | None
    ) -> "SurveyStudy":
        file = validated(with_methods(SurveyFile), text.values, StudyError, text.path.name)
        with within(text.path.name):
            for name, entry in file.surveys.items():
                if entry.design and entry.recruitment:
                    problem = f"surveys.{name} has both a `design` and a `recruitment`."
                    raise StudyError(problem, "Keep one.")
            analyses = planned(file, text.locate)
        return cls(text, file, analyses, check_given(text.path, file.surveys, sources), data_docs)

    def check(self) -> CheckResult:
        return self._outcome(*self._gated())

    def run(self) -> StudyResult:
        if not self.file.models:
            hint = 'Add [models.main] with a method, such as "prevalence", and its `outcome`.'
            raise StudyError(f"{self.text.path.name} has no model.", hint)
        tables, surveys, checks = self._gated()
        models = run_survey_models(self.file, self.analyses, surveys)
        # The models read further columns, and so make further guesses.
        outcome = self._outcome(tables, surveys, checks)
        changed: Json = {
            "_warnings": study_warnings(outcome.warnings, {"Model": models}),
            "_layout": Layout(hide_below=self.file.report.hide_below),
            "_roles": roles(self.file, self.analyses),
        }
        return SurveyStudyResult(**(vars(outcome) | changed), models=models)

    @property
    def _title(self) -> str:
        return self.file.title or self.text.path.name

    @property
    def _suites(self) -> list[str]:
        return list(
            dict.fromkeys(filter(None, (e.expectations for e in self.file.surveys.values())))
        )

    def _gated(self) -> tuple[dict[str, RawTable], dict[str, Survey], list[Check]]:
        """Every survey is read and checked before any fault is reported."""
        text, faults = self.text, Faults()
        suites = {p: parse_suite(read_text(text.locate(p), text.warnings), p) for p in self._suites}
        tables, surveys, checks = dict[str, RawTable](), dict[str, Survey](), list[Check]()
        for name, entry in self.file.surveys.items():
            _log.info("Checking %s", name)
            with faults.noted(), within(f"Survey {name}"):
                tables[name] = table = read_table(self._data(name), entry, _expected(entry), name)
                with _gathered(checks):
                    surveys[name] = _with_design(table, entry)
                    checks += surveys[name].checks
                for suite in _by_form(suites[entry.expectations]) if entry.expectations else ():
                    with _gathered(checks):
                        checks += _users(table, suite)
        faults.raise_any()
        if self.data_docs:
            write_page(data_docs_page(self._title, checks, GENERATOR), Path(self.data_docs))
        stop_on_failure(checks)
        return tables, surveys, checks

    def _data(self, name: str) -> Data:
        if (data := self.sources.get(name)) is not None:
            return data
        if (path := self.file.surveys[name].path) is None:
            raise InputError("it has no data.", f'Set `path`, or pass sources={{"{name}": frame}}.')
        return self.text.locate(path)

    def _outcome(
        self, tables: Mapping[str, RawTable], surveys: Mapping[str, Survey], checks: list[Check]
    ) -> CheckResult:
        inputs = [
            {"source": name, **_fingerprint(self._data(name), table)}
            | {"records": table.frame.height, "guesses": table.guesses}
            for name, table in tables.items()
        ]
        files = [*map(self.text.locate, self._suites)]
        files += dict.fromkeys(file for each in self.analyses.values() for file in each.files)
        provenance = provenance_of(self.text, inputs, files, self.file.seed, "svy")
        warnings = [
            *self.text.warnings,
            *(warning for table in tables.values() for warning in table.warnings),
            *(w for each in surveys.values() for w in each.warnings),
            *gate_warnings(checks),
        ]
        gate = {"passed": True, "checks": [asdict(check) for check in checks]}
        return CheckResult(title=self._title, gate=gate, provenance=provenance, _warnings=warnings)


def _expected(entry: SurveyEntry) -> list[str]:
    if entry.recruitment:
        return [entry.recruitment.id, entry.recruitment.degree]
    return (entry.design or Design()).columns


def _with_design(table: RawTable, entry: SurveyEntry) -> Survey:
    if entry.recruitment:
        return forest_of(table, **entry.recruitment.model_dump())
    return weighted(table, entry.design or Design())


def _by_form(suite: Suite) -> list[Suite]:
    """Its runs of expectations that judge values, and of those that judge how they are written."""
    runs = groupby(suite.expectations, lambda each: takes_text(each.type))
    return [replace(suite, expectations=list(run)) for _, run in runs]


def _users(table: RawTable, suite: Suite) -> list[Check]:
    """It sees the columns that it names, typed by their values."""
    words = " ".join(str(each.kwargs) for each in suite.expectations)
    whole = any(each.type.startswith("expect_table_column") for each in suite.expectations)
    written = {each.kwargs.get("column") for each in suite.expectations if takes_text(each.type)}

    def seen(column: pl.Series) -> pl.Series:
        as_written = table.is_text and column.name in written
        return clean_text(table, column) if as_written else typed(table, column)

    columns = [
        seen(column) if column.name in words or repr(column.name) in words else column
        for column in table.frame
        if (whole or column.name in words or repr(column.name) in words)
        and column.dtype != pl.Object
    ]
    return passed_suite(table, pl.DataFrame(columns or [table.frame.to_series()]), suite, {})


@contextmanager
def _gathered(checks: list[Check]) -> Iterator[None]:
    try:
        yield
    except GateError as error:
        failed: list[Json] = error.checks
        checks += [Check(**each) for each in failed]


def _fingerprint(data: Data, table: RawTable) -> Mapping[str, str | None]:
    if table.is_file:
        return file_fingerprint(Path(data))
    rows = sorted(table.frame.select(pl.exclude(pl.Object, pl.Binary)).write_ndjson().splitlines())
    return {"file": None, "sha256": hashlib.sha256("\n".join(rows).encode()).hexdigest()}
