"""Runs the models of a study of surveys."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import polars as pl

from crcdsl.core.diagnostics import SHARED_SURVEY, Diagnostic
from crcdsl.core.errors import StudyError, within
from crcdsl.core.phrasing import listed, quoted
from crcdsl.core.result import Result
from crcdsl.estimators.combining.consensus import Consensus
from crcdsl.report.hiding.survey_tables import ModelRole
from crcdsl.study.config.model_entries import Analysis, analysis_of
from crcdsl.study.config.planning import check_combined, require
from crcdsl.study.config.survey_schema import SurveyFile, SurveyModelEntry
from crcdsl.study.run.estimation import with_consensus
from crcdsl.survey.analyses.serostatus import Serostatus
from crcdsl.survey.network.recruitment import RecruitmentInput
from crcdsl.survey.registry import ANALYSES
from crcdsl.survey.sampling.design import Design
from crcdsl.survey.sampling.sample import Sample, SurveyInput
from crcdsl.survey.weighing import AnySurveyInput, Survey

_log = logging.getLogger("crcdsl")
_TABULATING = ("prevalence", "mean", "shares", "recent")


def planned(file: SurveyFile, locate: Callable[[str], Path]) -> dict[str, Analysis]:
    """Checks what needs no data."""
    analyses = {}
    check_combined(file.models)
    for name, entry in file.models.items():
        with within(f'model "{name}"'):
            analyses[name] = analysis_of(entry, file.seed, locate)
            method = analyses[name].method
            if entry.column is not None and method.result is not Serostatus:
                raise StudyError(f'the method "{entry.method}" takes no `column`.', "Remove it.")
            if analyses[name].combines_models:
                if entry.survey is not None:
                    raise StudyError("a consensus takes no `survey`.", "Name its `models` instead.")
                continue
            if entry.survey is None and len(file.surveys) > 1:
                raise StudyError(
                    "it names no `survey`.", f"Name {listed(file.surveys, last='or')}."
                )
            require([source := _survey_of(file, entry)], file.surveys, "survey", "survey")
            suited = RecruitmentInput if file.surveys[source].recruitment else SurveyInput
            if method.input not in (suited, AnySurveyInput):
                raise StudyError(
                    f'the method "{entry.method}" does not suit the survey "{source}".',
                    f"That survey takes {listed(quoted(_methods_for(suited)), last='or')}.",
                )
    return analyses


def run_survey_models(
    file: SurveyFile, analyses: Mapping[str, Analysis], surveys: Mapping[str, Survey]
) -> dict[str, Result]:
    results, surveys = {}, dict(surveys)
    for name, entry in file.models.items():
        if analyses[name].combines_models:
            continue
        _log.info("Fitting the model %s", name)
        survey = surveys[source := _survey_of(file, entry)]
        with within(f'Model "{name}"'):
            results[name] = found = analyses[name].run(survey)
            if entry.column is not None:
                assert isinstance(found, Serostatus)
                assert isinstance(survey, Sample)
                surveys[source] = _with_status(
                    survey, found.status()["mixture"].alias(entry.column)
                )
    return {
        name: replace(result, _warnings=[*result.warnings, *_shared_surveys(file, result)])
        if isinstance(result, Consensus)
        else result
        for name, result in with_consensus(analyses, results).items()
    }


def roles(file: SurveyFile, analyses: Mapping[str, Analysis]) -> dict[str, ModelRole]:
    """What the hiding of small counts must know of each model."""
    first: dict[str, object] = {}
    found = {}
    for name, entry in file.models.items():
        if analyses[name].combines_models:
            found[name] = ModelRole()
            continue
        options, source = analyses[name].options, _survey_of(file, entry)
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
        names = [name for name in combined if _survey_of(file, file.models[name]) == survey]
        if len(names) > 1:
            yield SHARED_SURVEY.warning(
                "shared_survey",
                '{names} rest on the survey "{survey}", so a bias of its sample is in each. If '
                "their counts are largely of the same people, set `correlation`.",
                names=listed(quoted(names)),
                survey=survey,
            )


def _methods_for(kind: type) -> list[str]:
    return [
        name for name, each in ANALYSES.methods().items() if each.input in (kind, AnySurveyInput)
    ]


def _survey_of(file: SurveyFile, entry: SurveyModelEntry) -> str:
    return next(iter(file.surveys)) if entry.survey is None else entry.survey


def _with_status(sample: Sample, status: pl.Series) -> Sample:
    table = sample.table
    if table.find(status.name) is not None:
        problem = f'{table.origin} has a column "{status.name}" already.'
        raise StudyError(problem, "Give `column` another name.")
    status = status.cast(pl.Int8).cast(pl.String if table.is_text else pl.Int8)
    return replace(sample, table=replace(table, frame=table.frame.with_columns(status)))
