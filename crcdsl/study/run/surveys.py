"""A study of surveys: read, gated and run."""

import hashlib
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import polars as pl

from crcdsl.core.diagnostics import SHARED_SURVEY, Diagnostic
from crcdsl.core.errors import Faults, GateError, InputError, StudyError, within
from crcdsl.core.phrasing import listed, quoted
from crcdsl.core.result import Json, Result
from crcdsl.estimators.combining.consensus import Consensus
from crcdsl.gate.checks import Check
from crcdsl.gate.suites import Suite
from crcdsl.gate.text_tests import takes_text
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import Data, read_table
from crcdsl.ingest.values import clean_text
from crcdsl.ingest.where import typed
from crcdsl.report.hiding.survey_tables import ModelRole
from crcdsl.study.config.model_entries import Analysis
from crcdsl.study.config.survey_schema import SurveyEntry, SurveyFile
from crcdsl.study.config.surveys import SurveyStudy
from crcdsl.study.output.results import StudyResult, study_warnings
from crcdsl.study.output.survey_results import SurveyStudyResult
from crcdsl.study.output.tables import Layout
from crcdsl.study.run.inputs import check_given
from crcdsl.study.run.job import Job
from crcdsl.study.run.provenance import file_fingerprint
from crcdsl.survey.analyses.serostatus import Serostatus
from crcdsl.survey.network.recruitment import forest_of
from crcdsl.survey.sampling.checking import passed_suite
from crcdsl.survey.sampling.design import Design
from crcdsl.survey.sampling.sample import Sample, weighted
from crcdsl.survey.weighing import Survey

_log = logging.getLogger("crcdsl")
_TABULATING = ("prevalence", "mean", "shares", "recent")


class SurveysJob(Job[SurveyStudy]):
    tables: dict[str, RawTable]
    surveys: dict[str, Survey]

    def check(self) -> Json:
        self.prepare(())
        return self._outcome()

    def prepare(self, last_sheets: Sequence[str]) -> None:
        """Every survey is read and checked before any fault is reported."""
        study, suites, faults = self.study, self.suites, Faults()
        check_given(study.path, study.file.surveys, self.sources)
        self.tables, self.surveys = {}, {}
        for name, entry in study.file.surveys.items():
            _log.info("Checking %s", name)
            with faults.noted(), within(f"Survey {name}"):
                table = read_table(self._data(name), entry, _expected(entry), name)
                self.tables[name] = table
                with _gathered(self.checks):
                    self.surveys[name] = _with_design(table, entry)
                    self.checks += self.surveys[name].checks
                for suite in _by_form(suites[entry.expectations]) if entry.expectations else ():
                    with _gathered(self.checks):
                        self.checks += _users(table, suite)
        faults.raise_any()
        self.conclude()

    def fit(self, name: str) -> Result:
        entry = self.study.file.models[name]
        survey = self.surveys[source := self.study.file.survey_of(entry)]
        found = self.study.analyses[name].run(survey)
        if entry.column is not None:
            assert isinstance(found, Serostatus)
            assert isinstance(survey, Sample)
            status = found.status()["mixture"].alias(entry.column)
            self.surveys[source] = _with_status(survey, status)
        return found

    def finish(self, models: dict[str, Result]) -> StudyResult:
        file = self.study.file
        for name, model in models.items():
            if isinstance(model, Consensus):
                warnings = [*model.warnings, *_shared_surveys(file, model)]
                models[name] = replace(model, _warnings=warnings)
        # Only now, since the models read further columns, and so make further guesses.
        outcome = self._outcome()
        outcome["_warnings"] = study_warnings(outcome["_warnings"], {"Model": models})
        return SurveyStudyResult(
            **outcome,
            models=models,
            _protocol={
                "surveys": {
                    name: entry.model_dump(include={"design", "recruitment"})
                    for name, entry in file.surveys.items()
                },
                "models": {
                    name: {key: vars(entry).get(key) for key in ("method", "outcome", "where")}
                    for name, entry in file.models.items()
                },
            },
            _layout=Layout(hide_below=file.report.hide_below),
            _roles=_roles(file, self.study.analyses),
        )

    def _data(self, name: str) -> Data:
        if (data := (self.sources or {}).get(name)) is not None:
            return data
        if (path := self.study.file.surveys[name].path) is None:
            raise InputError("it has no data.", f'Set `path`, or pass sources={{"{name}": frame}}.')
        return self.study.locate(path)

    def _outcome(self) -> Json:
        inputs = [
            {"source": name, **_fingerprint(self._data(name), table)}
            | {"records": table.frame.height, "guesses": table.guesses}
            for name, table in self.tables.items()
        ]
        warnings = [warning for table in self.tables.values() for warning in table.warnings]
        warnings += [warning for survey in self.surveys.values() for warning in survey.warnings]
        return self.outcome(inputs, warnings)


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


def _roles(file: SurveyFile, analyses: Mapping[str, Analysis]) -> dict[str, ModelRole]:
    """What the hiding of small counts must know of each model."""
    first: dict[str, object] = {}
    found = {}
    for name, entry in file.models.items():
        if analyses[name].combines_models:
            found[name] = ModelRole()
            continue
        options, source = analyses[name].options, file.survey_of(entry)
        survey, where = file.surveys[source], getattr(options, "where", None)
        design = survey.design or Design()
        found[name] = ModelRole(
            subject=(source, getattr(options, "outcome", None)),
            is_restricted=first.setdefault(source, where) != where,
            is_simple=not (survey.recruitment or {*design.columns} - {design.time}),
            tabulates=entry.method in _TABULATING and not survey.recruitment,
        )
    return found


def _shared_surveys(file: SurveyFile, consensus: Consensus) -> Iterator[Diagnostic]:
    combined = [name for name in consensus.table["name"] if name in file.models]
    for survey in file.surveys:
        names = [name for name in combined if file.survey_of(file.models[name]) == survey]
        if len(names) > 1:
            yield SHARED_SURVEY.warning(
                "shared_survey",
                '{names} rest on the survey "{survey}", so a bias of its sample is in each. If '
                "their counts are largely of the same people, set `correlation`.",
                names=listed(quoted(names)),
                survey=survey,
            )


def _with_status(sample: Sample, status: pl.Series) -> Sample:
    table = sample.table
    if table.find(status.name) is not None:
        problem = f'{table.origin} has a column "{status.name}" already.'
        raise StudyError(problem, "Give `column` another name.")
    status = status.cast(pl.Int8).cast(pl.String if table.is_text else pl.Int8)
    return replace(sample, table=replace(table, frame=table.frame.with_columns(status)))
