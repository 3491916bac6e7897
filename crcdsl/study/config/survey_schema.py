"""The keys of a study of surveys, version 1."""

from typing import ClassVar, Literal

from pydantic import Field

from crcdsl.core.settings import Settings
from crcdsl.ingest.read_options import ReadOptions, TimeZone
from crcdsl.study.config.parameters import Value
from crcdsl.study.config.schema import ReportEntry
from crcdsl.survey.network.recruitment import Recruitment
from crcdsl.survey.sampling.design import Design


class SurveyEntry(ReadOptions):
    holds_records: ClassVar[bool] = True

    path: str | None = None
    design: Design | None = None
    recruitment: Recruitment | None = None
    expectations: str | None = None


class SurveyModelEntry(Settings):
    """Its other keys are the options of its method."""

    method: str
    survey: str | None = None
    column: str | None = Field(None, description="A name for the status, for later models.")


class SurveyFile(Settings):
    version: Literal[1]
    title: str | None = None
    seed: int = Field(0, ge=0)
    mask: bool | None = None
    timezone: TimeZone | None = None
    parameters: dict[str, Value] = Field(default_factory=dict)
    report: ReportEntry = ReportEntry()
    surveys: dict[str, SurveyEntry] = Field(min_length=1)
    models: dict[str, SurveyModelEntry] = Field(default_factory=dict)

    def survey_of(self, model: SurveyModelEntry) -> str:
        return next(iter(self.surveys)) if model.survey is None else model.survey
