"""The keys of a study file, version 1."""

import re
from datetime import date
from typing import Any, ClassVar, Literal, cast

from pydantic import Field, field_validator

from crcdsl.core.phrasing import listed
from crcdsl.core.settings import Settings
from crcdsl.engines.choice import EngineName
from crcdsl.ingest.read_options import ReadOptions, TimeZone
from crcdsl.ingest.records import FieldType
from crcdsl.study.config.parameters import Value

STUDY_VERSION = 1
_MAX_MISSING = 0.5
_DRIFTING = ("records", "cases", "links", "completeness", "estimate")


class SourceEntry(ReadOptions):
    holds_records: ClassVar[bool] = True

    path: str | None = None
    table: str | None = None
    query: str | None = None
    id: str
    rename: dict[str, str] = Field(default_factory=dict)
    recode: dict[str, dict[str, str | int | float]] = Field(default_factory=dict)
    derive: dict[str, str] = Field(default_factory=dict)
    exclude: dict[str, str] = Field(default_factory=dict)
    lacks: list[str] = Field(default_factory=list)
    invalid: Literal["error", "missing"] = "error"
    expectations: str | None = None
    covers: str | None = None
    ppv: object = None
    reported: str | None = None

    @field_validator("hidden", "totals")
    @classmethod
    def _of_counts_alone(cls, setting: object) -> object:
        if setting is not None:
            raise ValueError("is for a [table] of counts, and a source holds records")
        return setting


class RuleEntry(Settings):
    name: str | None = None
    on: str | None = None
    sql: str | None = None
    probabilistic: list[str] | None = None
    threshold: float = Field(0.5, ge=0.5, lt=1)


class DuplicatesEntry(RuleEntry):
    sources: list[str] | None = None


class LinkEntry(RuleEntry):
    between: list[str] | None = None
    grade: Literal["certain", "possible"] = "certain"
    blocks: list[str] = Field(default_factory=list)


class LinkageEntry(Settings):
    first_by: str | None = None
    nicknames: str | None = None
    missed_rate: object = "estimate"
    false_rate: object = 0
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
    table: bool = False
    fields: list[str] | None = None
    sample: int | None = Field(None, ge=20, le=100_000)


class CheckEntry(Settings):
    field: str | None = None
    min: object = None
    max: object = None
    values: list[object] | None = None
    matches: str | None = None
    required: bool = False
    unique: bool = False
    sql: str | None = None
    mostly: float = Field(1, gt=0, le=1)
    severity: Literal["stop", "warn"] = "stop"


class SourceCheckEntry(CheckEntry):
    sources: list[str] | None = None


class GateEntry(Settings):
    severity: dict[str, Literal["stop", "warn", "off"]] = Field(default_factory=dict)
    max_invalid: float = Field(0.05, ge=0, le=1)
    max_missing: Any = _MAX_MISSING
    earliest: date = date(1900, 1, 2)
    latest: date | None = None
    period: str | None = None
    area: str | None = None
    min_overlap: int = Field(7, ge=1, le=10**15)
    max_drift: object = None
    drift_across: list[str] = Field(default_factory=list)

    @field_validator("max_drift")
    @classmethod
    def _shares_by_figure(cls, given: object) -> object:
        if isinstance(given, dict) and not given.keys() <= {*_DRIFTING}:
            raise ValueError(f"should have no keys but {listed(_DRIFTING)}")
        if not _are_shares(given):
            raise ValueError("should be a share from 0 to 1, or one for each figure")
        return given

    @field_validator("max_missing")
    @classmethod
    def _shares(cls, given: object) -> object:
        if not _are_shares(given):
            raise ValueError("should be a share from 0 to 1, or one for each field")
        return given

    def most_missing(self, field: str) -> float:
        given = self.max_missing
        return float(given.get(field, _MAX_MISSING) if isinstance(given, dict) else given)

    @property
    def drift_limits(self) -> dict[str, float]:
        given = self.max_drift
        if isinstance(given, int | float):
            return dict.fromkeys(_DRIFTING, given)
        return given if isinstance(given, dict) else {}


def _are_shares(given: object) -> bool:
    shares = given.values() if isinstance(given, dict) else [given]
    return all(type(share) in (int, float) and 0 <= cast(float, share) <= 1 for share in shares)


class PeriodEntry(Settings):
    field: str
    start: date = Field(alias="from")
    end: date = Field(alias="to")


class EpisodeEntry(Settings):
    field: str
    days: int = Field(ge=0, le=36_500)


class CasesEntry(Settings):
    period: PeriodEntry | None = None
    as_of: date | None = None
    episode: EpisodeEntry | None = None
    check: list[CheckEntry] = Field(default_factory=list)
    precedence: list[str] = Field(default_factory=list)
    precedence_by: dict[str, object] = Field(default_factory=dict)
    derive: dict[str, str] = Field(default_factory=dict)
    keep: str | None = None
    expectations: str | None = None


class DatabaseEntry(Settings):
    path: str | None = None
    url: str | None = None
    postgres: str | None = None
    results: str | None = Field(None, min_length=1)


class ReportEntry(Settings):
    hide_below: int | None = Field(None, ge=2, le=1000)


class TableEntry(ReadOptions):
    path: str
    sources: list[str] = Field(default_factory=list)
    count: str | None = None
    covers: dict[str, str] | None = None
    ppv: dict[str, object] | None = None


class ModelEntry(Settings):
    """Its other keys are the options of its method."""

    method: str = "fit"
    sources: list[str] | None = None
    where: str | None = None
    design: dict[str, object] | None = None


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
    mask: bool | None = None
    timezone: TimeZone | None = None
    parameters: dict[str, Value] = Field(default_factory=dict)
    engine: EngineName = "duckdb"
    database: DatabaseEntry = Field(default_factory=DatabaseEntry)
    fields: dict[str, FieldType] = Field(default_factory=dict)
    sources: dict[str, SourceEntry] = Field(default_factory=dict)
    table: TableEntry | None = None
    gate: GateEntry = Field(default_factory=GateEntry)
    check: list[SourceCheckEntry] = Field(default_factory=list)
    duplicates: list[DuplicatesEntry] = Field(default_factory=list)
    link: list[LinkEntry] = Field(default_factory=list)
    linkage: LinkageEntry = Field(default_factory=LinkageEntry)
    review: ReviewEntry | None = None
    cases: CasesEntry = Field(default_factory=CasesEntry)
    models: dict[str, ModelEntry] = Field(default_factory=dict)
    report: ReportEntry = Field(default_factory=ReportEntry)
    corrections: dict[str, CorrectionEntry] = Field(default_factory=dict)
