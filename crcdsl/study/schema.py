"""The keys of a study file, version 1."""

from typing import Literal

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


class ModelEntry(Settings):
    formula: str
    by: list[str] = Field(default_factory=list)
    interval: str | None = None
    level: float = 0.95


class StudyFile(Settings):
    version: Literal[1]
    title: str | None = None
    seed: int = Field(0, ge=0)
    fields: dict[str, FieldType] = Field(default_factory=dict)
    sources: dict[str, SourceEntry]
    link: list[LinkEntry] = Field(default_factory=list)
    cases: CasesEntry = Field(default_factory=CasesEntry)
    models: dict[str, ModelEntry] = Field(default_factory=dict)
