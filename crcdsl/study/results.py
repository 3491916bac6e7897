"""What `check`, `link` and `run` return."""

import json
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from crcdsl.analysis.correction import Correction
from crcdsl.analysis.notices import held
from crcdsl.report.blocks import Block, Folded, Heading, Part
from crcdsl.report.hiding import hide_small
from crcdsl.report.narrative import methods
from crcdsl.report.overlaps import overlap
from crcdsl.report.page import report_page
from crcdsl.report.result import Result, document
from crcdsl.report.sections import Sections
from crcdsl.report.spreadsheet import write_csv, write_sheets
from crcdsl.report.studies import gate_blocks, linkage_blocks
from crcdsl.study.folder import replacing
from crcdsl.study.tidy import FURTHER, OF_SURVEYS, SCHEMAS, tidy_tables

RESULTS_VERSION = 1
FRAMES = ("cases", "not_kept", "excluded", "duplicates", "links")
_OPTIONAL_FILES = (
    *(f"tables/{name}.csv" for name in (*SCHEMAS, *FURTHER, *OF_SURVEYS)),
    "linkage.sql",
    "capture_table.csv",
    *(f"{name}.parquet" for name in (*FRAMES, "capture_table")),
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


@dataclass(frozen=True)
class Layout:
    """What a report needs beside the results."""

    sources: list[str]
    overlap: pl.DataFrame
    """`history` and `cases`."""
    hide_below: int | None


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
        spark_cases: On Spark, `cases` as a Spark frame. The frames of records are then empty.
    """

    linkage: dict[str, Any]
    cases: pl.DataFrame
    not_kept: pl.DataFrame
    excluded: pl.DataFrame
    duplicates: pl.DataFrame
    links: pl.DataFrame
    table: pl.DataFrame
    sql: str
    _layout: Layout
    spark_cases: Any = field(default=None, kw_only=True)

    def tables(self) -> dict[str, pl.DataFrame]:
        """The results as tidy tables, by name. Nothing in them is hidden."""
        return dict(self._tables)

    def plot(self) -> Any:
        """An Altair chart of the overlap: Venn for two or three sources, UpSet beyond."""
        return overlap(self._layout.overlap, self._layout.sources)

    @cached_property
    def _tables(self) -> dict[str, pl.DataFrame]:
        layout = self._layout
        with held():
            return tidy_tables(
                self.to_dict(), vars(self).get("models", {}), layout.sources, layout.overlap
            )

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "linkage": self.linkage}

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the output folder. It appears whole or not at all."""
        with replacing(Path(folder), _OPTIONAL_FILES) as staging, ThreadPoolExecutor(1) as pool:
            # Drawing the report leaves cores idle.
            linkage = pool.submit(self._write_linkage, staging)
            page, tables = self._report()
            text = json.dumps(self.to_dict(), indent=2, ensure_ascii=False, allow_nan=False)
            (staging / "results.json").write_text(text + "\n", encoding="utf-8")
            (staging / "report.html").write_text(page, encoding="utf-8")
            write_sheets(tables, staging / "tables.xlsx")
            (staging / "tables").mkdir()
            for name, table in tables.items():
                write_csv(table, staging / "tables" / f"{name}.csv", marked=True)
            linkage.result()

    def _write_linkage(self, folder: Path) -> None:
        if not self.linkage:
            return
        (folder / "linkage.sql").write_text(self.sql + "\n", encoding="utf-8")
        for name in FRAMES if self.spark_cases is None else ():
            getattr(self, name).write_parquet(folder / f"{name}.parquet", compression="snappy")
        self.table.write_parquet(folder / "capture_table.parquet")
        write_csv(self.table, folder / "capture_table.csv")

    def _report(self) -> tuple[str, dict[str, pl.DataFrame]]:
        """The page, and the tables that go with it."""
        layout, tables, results = self._layout, self._tables, self.to_dict()
        first = tables["estimates"]["model"][0] if "estimates" in tables else None
        if layout.hide_below:
            tables = hide_small(tables, layout.sources, layout.hide_below)
            first = next(iter(tables["estimates"]["model"]), None) if first else None
        sections = Sections(tables, layout.sources, layout.hide_below)
        text = methods(results, results["models"][first] if first else None)
        appendix = [] if layout.hide_below else self._appendix()
        return report_page(results, sections, text, appendix), tables

    def _appendix(self) -> list[Part]:
        return []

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

    def _appendix(self) -> list[Part]:
        parts = [("Model", *each) for each in self.models.items()]
        parts += [("Correction", *each) for each in self.corrections.items()]
        folded = (Folded(f"{kind} {name}", document(part)) for kind, name, part in parts)
        return [Heading("Each analysis in full"), *folded]

    def _body(self) -> Iterator[Block]:
        yield from super()._body()
        for kind, parts in (("Model", self.models), ("Correction", self.corrections)):
            for name, part in parts.items():
                yield Heading(f"{kind} {name}")
                yield from document(part, warnings=False)
