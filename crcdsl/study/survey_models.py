"""Runs the models of a study of surveys."""

import inspect
import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from crcdsl import survey
from crcdsl.errors import StudyError, within
from crcdsl.ingest.raw import RawTable
from crcdsl.phrasing import listed, quoted
from crcdsl.study.planning import require
from crcdsl.study.survey_schema import SurveyFile, SurveyModelEntry
from crcdsl.survey.result import SurveyResult
from crcdsl.survey.sample import Sample

_log = logging.getLogger("crcdsl")
_OWN_KEYS = {"serostatus": {"column"}, "rds": {"estimator"}}
_FROM_THE_SURVEY = {"data", "id", "degree"}

Gated = Sample | RawTable
"""A survey with its design, or a respondent-driven one."""


def check_models(file: SurveyFile) -> None:
    """Checks what needs no data."""
    for name, entry in file.models.items():
        with within(f'model "{name}"'):
            takes = inspect.signature(getattr(survey, entry.method)).parameters
            own = {"survey", "method", *takes, *_OWN_KEYS.get(entry.method, ())}
            if foreign := sorted(entry.model_fields_set - own):
                keys = listed(quoted(k for k in SurveyModelEntry.model_fields if k in own), most=20)
                problem = f'the method "{entry.method}" takes no `{foreign[0]}`.'
                raise StudyError(problem, f"Its keys are {keys}.")
            needed = {key for key, each in takes.items() if each.default is each.empty}
            if absent := sorted(needed - _FROM_THE_SURVEY - entry.model_fields_set):
                raise StudyError(f'the method "{entry.method}" needs `{absent[0]}`.', "Add it.")
            if entry.survey is None and len(file.surveys) > 1:
                raise StudyError(
                    "it names no `survey`.", f"Name {listed(file.surveys, last='or')}."
                )
            require([source := _survey_of(file, entry)], file.surveys, "survey", "survey")
            if (entry.method == "rds") != bool(file.surveys[source].recruitment):
                raise StudyError(
                    f'the method "{entry.method}" does not suit the survey "{source}".',
                    'A survey with a `recruitment` takes the method "rds", and no other does.',
                )


def run_models(file: SurveyFile, surveys: Mapping[str, Gated]) -> dict[str, SurveyResult]:
    results, surveys = {}, dict(surveys)
    for name, entry in file.models.items():
        _log.info("Fitting the model %s", name)
        source, function = _survey_of(file, entry), getattr(survey, entry.method)
        arguments = entry.model_dump(exclude_unset=True, exclude={"method", "survey", "column"})
        if "estimator" in arguments:
            arguments["method"] = arguments.pop("estimator")
        if "seed" in inspect.signature(function).parameters:
            arguments["seed"] = file.seed
        if recruitment := file.surveys[source].recruitment:
            arguments |= recruitment.model_dump()
        with within(f'Model "{name}"'):
            results[name] = found = function(data=surveys[source], **arguments)
            if entry.column is not None:
                status = found.status()["mixture"].alias(entry.column)
                surveys[source] = _with_status(surveys[source], status)
    return results


def _survey_of(file: SurveyFile, entry: SurveyModelEntry) -> str:
    return next(iter(file.surveys)) if entry.survey is None else entry.survey


def _with_status(sample: Any, status: pl.Series) -> Sample:
    table: RawTable = sample.table
    if table.find(status.name) is not None:
        problem = f'{table.origin} has a column "{status.name}" already.'
        raise StudyError(problem, "Give `column` another name.")
    status = status.cast(pl.Int8).cast(pl.String if table.is_text else pl.Int8)
    found: Sample = replace(sample, table=replace(table, frame=table.frame.with_columns(status)))
    return found
