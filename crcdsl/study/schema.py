"""The keys of a study file, version 1."""

from typing import Any, Literal

from pydantic import Field

from crcdsl.ingest.options import ReadOptions
from crcdsl.ingest.records import FieldType
from crcdsl.settings import Settings

STUDY_VERSION = 1


class SourceEntry(ReadOptions):
    path: str | None = None
    id: str
    rename: dict[str, str] = Field(default_factory=dict)
    recode: dict[str, dict[str, str | int | float]] = Field(default_factory=dict)
    lacks: list[str] = Field(default_factory=list)
    invalid: Literal["error", "missing"] = "error"
    expectations: str | None = None


class LinkEntry(Settings):
    name: str | None = None
    on: str
    between: list[str] | None = None
    grade: Literal["certain", "possible"] = "certain"


class CasesEntry(Settings):
    derive: dict[str, str] = Field(default_factory=dict)
    keep: str | None = None
    expectations: str | None = None


class TableEntry(ReadOptions):
    path: str
    sources: list[str]
    count: str | None = None


class ModelEntry(Settings):
    method: Literal["fit", "select", "two_source", "dependence", "sample_coverage"] = "fit"
    sources: list[str] | None = None
    where: str | None = None
    by: list[str] = Field(default_factory=list)
    interval: str | None = None
    level: float = 0.95
    draws: int | None = None

    formula: str | None = None
    separate: bool = False
    correction: str | None = None
    estimator: str | None = None

    criterion: str = "aic"
    max_order: int | None = None
    lower: str | None = None
    upper: str | None = None
    formulas: list[str] | None = None
    search: str | None = None
    test: str | None = None
    threshold: float | None = None
    choose: str = "lowest"

    unions: list[str] = Field(default_factory=list)
    trend: str | None = None
    representativeness: str | None = None
    population: Any = None
    per: float = 100_000
    reference: Any = None
    odds_ratios: list[float] = Field(default_factory=list)


class CorrectionEntry(ReadOptions):
    series: str
    time: str = "year"
    count: str = "n"
    completeness: str | None = None
    model: str | None = None
    source: str | None = None
    at: float | None = None
    per: float = 100_000


class StudyFile(Settings):
    version: Literal[1]
    title: str | None = None
    seed: int = Field(0, ge=0)
    fields: dict[str, FieldType] = Field(default_factory=dict)
    sources: dict[str, SourceEntry] = Field(default_factory=dict)
    table: TableEntry | None = None
    link: list[LinkEntry] = Field(default_factory=list)
    cases: CasesEntry = Field(default_factory=CasesEntry)
    models: dict[str, ModelEntry] = Field(default_factory=dict)
    corrections: dict[str, CorrectionEntry] = Field(default_factory=dict)
