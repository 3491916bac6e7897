"""What `check`, `link` and `run` return."""

import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from crcdsl.analysis.correction import Correction
from crcdsl.report.blocks import Block, Caution, Heading
from crcdsl.report.markup import as_page
from crcdsl.report.result import Result, document
from crcdsl.report.spreadsheet import write_csv
from crcdsl.report.studies import gate_blocks, linkage_blocks
from crcdsl.study.folder import replacing

RESULTS_VERSION = 1
_FRAMES = ("cases", "not_kept", "excluded", "duplicates", "links")
_LINKAGE_FILES = (
    "linkage.sql",
    "capture_table.csv",
    *(f"{name}.parquet" for name in (*_FRAMES, "capture_table")),
)


@dataclass(repr=False, eq=False)
class CheckResult(Result):
    """The sources passed the gate.

    Attributes:
        title: The study's title.
        gate: `passed`, and `checks` with one row for each check that ran.
        provenance: Hashes of the inputs, versions and the seed.
        warnings: Reasons to read the result with care.
    """

    title: str
    gate: dict[str, Any]
    provenance: dict[str, Any]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return {
            "version": RESULTS_VERSION,
            "title": self.title,
            "warnings": self.warnings,
            "gate": self.gate,
            "provenance": self.provenance,
        }

    def _blocks(self) -> Iterable[Block]:
        return [Heading(self.title), *self._body()]

    def _body(self) -> Iterator[Block]:
        return gate_blocks(self.gate, self.provenance["inputs"])


@dataclass(repr=False, eq=False)
class LinkResult(CheckResult):
    """The sources, linked into cases.

    Attributes:
        linkage: Counts of records, links and cases.
        cases: `case_id`, `source` and `record_id`, one row for each record of a kept case.
        not_kept: The same for the cases that `keep` left out.
        excluded: `source`, `record_id` and `reason` for records that took no part.
        duplicates: `source`, `record_id`, `merged_into` and `rule` for those merged.
        links: The pairs of records that fitted a rule, each with its `outcome`.
        table: The capture table, split by every covariate that a model uses.
        sql: The statements that ran.
    """

    linkage: dict[str, Any]
    cases: pl.DataFrame
    not_kept: pl.DataFrame
    excluded: pl.DataFrame
    duplicates: pl.DataFrame
    links: pl.DataFrame
    table: pl.DataFrame
    sql: str

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "linkage": self.linkage}

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the output folder. It appears whole or not at all."""
        results = json.dumps(self.to_dict(), indent=2, ensure_ascii=False, allow_nan=False)
        page = as_page(self.title, [*map(Caution, self.warnings), *self._body()])
        with replacing(Path(folder), _LINKAGE_FILES) as staging:
            (staging / "results.json").write_text(results + "\n", encoding="utf-8")
            (staging / "report.html").write_text(page, encoding="utf-8")
            if not self.linkage:
                return
            (staging / "linkage.sql").write_text(self.sql + "\n", encoding="utf-8")
            for name in _FRAMES:
                getattr(self, name).write_parquet(staging / f"{name}.parquet", compression="snappy")
            self.table.write_parquet(staging / "capture_table.parquet")
            write_csv(self.table, staging / "capture_table.csv")

    def _body(self) -> Iterator[Block]:
        if self.linkage:
            yield from super()._body()
            yield from linkage_blocks(self.linkage)


@dataclass(repr=False, eq=False)
class StudyResult(LinkResult):
    """A whole run.

    Attributes:
        models: Each model's result, by its name in the study file.
        corrections: Likewise for corrected series.
    """

    models: dict[str, Any]
    corrections: dict[str, Correction] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        models = {name: model.to_dict() for name, model in self.models.items()}
        corrections = {name: each.to_dict() for name, each in self.corrections.items()}
        return {**super().to_dict(), "models": models, "corrections": corrections}

    def _body(self) -> Iterator[Block]:
        yield from super()._body()
        for kind, parts in (("Model", self.models), ("Correction", self.corrections)):
            for name, part in parts.items():
                yield Heading(f"{kind} {name}")
                yield from document(part, warnings=False)
