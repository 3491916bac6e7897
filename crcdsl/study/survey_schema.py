"""The keys of a study of surveys, version 1."""

from typing import Any, ClassVar, Literal

from pydantic import Field

from crcdsl.ingest.options import ReadOptions
from crcdsl.settings import Settings
from crcdsl.survey.design import Design


class RecruitmentEntry(Settings):
    id: str
    degree: str
    recruiter: str | None = None
    coupon: str | None = None
    coupons: list[str] | None = None
    no_recruiter: list[Any] = Field(default_factory=lambda: ["seed"])


class SurveyEntry(ReadOptions):
    holds_records: ClassVar[bool] = True

    path: str | None = None
    design: Design | None = None
    recruitment: RecruitmentEntry | None = None
    expectations: str | None = None


class SurveyModelEntry(Settings):
    """The arguments of the function that `method` names, with its defaults."""

    method: Literal["prevalence", "serostatus", "regress", "incidence", "recent", "rds"]
    survey: str | None = None
    outcome: str | None = None
    positive: Any = None
    by: list[str] | None = None
    where: str | None = None
    level: float | None = None
    draws: int | None = None

    assay: str | None = None
    cutoff: float | None = None
    negative: int | None = None
    components: int | None = None
    criterion: str | None = None
    log: bool | None = None
    column: str | None = Field(None, description="A name for the status, for later models.")

    formula: str | None = None
    link: str | None = None
    age: str | None = None
    ages: list[float] | None = None
    entry: Any = None
    seroreversion: Any = None
    death: Any = None
    death_positive: Any = None
    equation: str | None = None
    time_derivative: bool | None = None

    window: float | None = None
    windows: list[float] | None = None
    seropositive: str | None = None

    estimator: Literal["rds1", "rds2", "ss"] | None = None
    population: float | None = None
    order: str | None = None
    interval: str | None = None


class SurveyFile(Settings):
    version: Literal[1]
    title: str | None = None
    seed: int = Field(0, ge=0)
    mask: bool = False
    surveys: dict[str, SurveyEntry] = Field(min_length=1)
    models: dict[str, SurveyModelEntry] = Field(default_factory=dict)
