"""The keys of a study file, version 1."""

import re
from typing import Any, Literal

from pydantic import Field, field_validator

from crcdsl.ingest.options import ReadOptions
from crcdsl.ingest.records import FieldType
from crcdsl.settings import Settings

STUDY_VERSION = 1


class SourceEntry(ReadOptions):
    path: str | None = None
    id: str
    rename: dict[str, str] = Field(default_factory=dict)
    recode: dict[str, dict[str, str | int | float]] = Field(default_factory=dict)
    derive: dict[str, str] = Field(default_factory=dict)
    exclude: dict[str, str] = Field(default_factory=dict)
    lacks: list[str] = Field(default_factory=list)
    invalid: Literal["error", "missing"] = "error"
    expectations: str | None = None


class RuleEntry(Settings):
    name: str | None = None
    on: str | None = None
    sql: str | None = None


class DuplicatesEntry(RuleEntry):
    sources: list[str] | None = None


class LinkEntry(RuleEntry):
    between: list[str] | None = None
    grade: Literal["certain", "possible"] = "certain"
    probabilistic: list[str] | None = None
    threshold: float = Field(0.5, ge=0.5, lt=1)
    blocks: list[str] = Field(default_factory=list)


class LinkageEntry(Settings):
    first_by: str | None = None
    missed_rate: Any = 0
    false_rate: Any = 0
    max_pairs: int | None = Field(None, ge=1)
    memory: str | None = None
    spill_folder: str | None = None
    threads: int | None = Field(None, ge=1)

    @field_validator("memory")
    @classmethod
    def _an_amount(cls, text: str) -> str:
        if not re.fullmatch(r"(?i)\d{1,6}(\.\d+)? ?[MGT]i?B", text):
            raise ValueError('should be an amount such as "8GB"')
        return text


class ReviewEntry(Settings):
    path: str = "review.csv"
    fields: list[str] | None = None


class CasesEntry(Settings):
    precedence: list[str] = Field(default_factory=list)
    precedence_by: dict[str, Any] = Field(default_factory=dict)
    derive: dict[str, str] = Field(default_factory=dict)
    keep: str | None = None
    expectations: str | None = None


class TableEntry(ReadOptions):
    path: str
    sources: list[str]
    count: str | None = None


class ModelEntry(Settings):
    method: Literal[
        "fit", "select", "two_source", "dependence", "sample_coverage", "latent_class", "compare"
    ] = "fit"
    sources: list[str] | None = None
    where: str | None = None
    by: list[str] = Field(default_factory=list)
    interval: str | None = None
    level: float = 0.95
    draws: int | None = None

    formula: str | None = None
    separate: bool = False
    correction: str | None = None
    missing: str | None = None
    imputation: str | None = None
    imputations: int | None = None
    imputed: str | None = None
    estimator: str | None = None
    classes: int = 10
    chains: int = 16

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
    duplicates: list[DuplicatesEntry] = Field(default_factory=list)
    link: list[LinkEntry] = Field(default_factory=list)
    linkage: LinkageEntry = Field(default_factory=LinkageEntry)
    review: ReviewEntry | None = None
    cases: CasesEntry = Field(default_factory=CasesEntry)
    models: dict[str, ModelEntry] = Field(default_factory=dict)
    corrections: dict[str, CorrectionEntry] = Field(default_factory=dict)
