"""What `check`, `link` and `run` return."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import polars as pl

from crcdsl.core.diagnostics import Diagnostic, attributed
from crcdsl.core.document import AltairChart, Block, Chart, Folded, Heading, Paragraph, Part, Row
from crcdsl.core.memo import MEMO_FILE
from crcdsl.core.phrasing import listed, quoted
from crcdsl.core.result import Json, Result, Tables, as_json, body, copied, own_figures, plotted
from crcdsl.estimators.base import Estimate
from crcdsl.estimators.correction import Correction
from crcdsl.report.answer.opening import list_answer
from crcdsl.report.answer.summary_text import estimate_blocks, verdict_blocks
from crcdsl.report.answer.verdict import HEADLINES, list_verdict
from crcdsl.report.change_text import change_blocks
from crcdsl.report.hiding.list_tables import Shared, hide_in_lists, hide_small
from crcdsl.report.hiding.messages import without_counts
from crcdsl.report.page import page_of, provenance_parts, study_parts
from crcdsl.report.paper.document import paper_of
from crcdsl.report.paper.lists import ListResults
from crcdsl.report.paper.methods import methods
from crcdsl.report.sections import Sections
from crcdsl.report.spreadsheet import write_csv
from crcdsl.report.study_text import gate_blocks, linkage_blocks
from crcdsl.study.output.folder import replacing
from crcdsl.study.output.report_files import (
    SHAREABLE,
    shareable_results,
    write_json,
    write_records,
    write_report,
    write_shareable,
)
from crcdsl.study.output.tables import (
    RECORD_SCHEMAS,
    Layout,
    answer_tables,
    exported_tables,
    frame,
    table_names,
    tidy_tables,
    warning_rows,
)

RESULTS_VERSION = 1
_REPORT_FILES = ("results.json", "report.html", "paper.docx", "tables.xlsx")
_LINKAGE_FILES = (
    "linkage.sql",
    MEMO_FILE,
    "capture_table.csv",
    *(f"{name}.parquet" for name in (*RECORD_SCHEMAS, "capture_table")),
)


def _own_files() -> Iterator[str]:
    """Every file that any study can write. To name them loads every method."""
    report = [*_REPORT_FILES, *(f"tables/{name}.csv" for name in table_names())]
    yield from (*_LINKAGE_FILES, *report, *(f"{SHAREABLE}/{name}" for name in report))


def study_warnings(
    of_data: Sequence[Diagnostic], analyses: Mapping[str, Mapping[str, Result]]
) -> list[Diagnostic]:
    """Those of a study's data, then its analyses' own. `analyses` is by kind, then by name."""
    found = list(of_data)
    for kind, parts in analyses.items():
        own = {n: [w for w in part.warnings if w not in of_data] for n, part in parts.items()}
        found += attributed(kind, own)
    return found


class CheckResult(Result):
    """The sources passed the gate.

    Attributes:
        title: The study's title.
        gate: `passed`, and `checks` with one row for each check that ran.
        provenance: Hashes of the inputs, versions and the seed.
    """

    title: str
    gate: Json
    provenance: Json

    def tables(self) -> Tables:
        """The results as tidy tables, by name. Nothing in them is hidden."""
        return copied(self._tables)

    def to_dict(self) -> Json:
        keys = ("title", "warnings", "gate", "provenance")
        return {"version": RESULTS_VERSION} | {key: as_json(getattr(self, key)) for key in keys}

    @cached_property
    def _tables(self) -> Tables:
        return tidy_tables(self.gate["checks"], {}, self.warnings, Layout(), {})

    def _blocks(self) -> Iterable[Block | Folded]:
        return [Heading(self.title), *self._body()]

    def _body(self) -> Iterator[Block]:
        return gate_blocks(self.gate, self.provenance["inputs"])


class OfflineResult(CheckResult):
    """The study has no fault that shows without its data.

    Attributes:
        expected_columns: By source, the columns beside its fields that its SQL or its suite uses.
    """

    expected_columns: dict[str, list[str]] = field(default_factory=dict)

    def to_dict(self) -> Json:
        return super().to_dict() | {"expected_columns": self.expected_columns}

    def _body(self) -> Iterator[Block]:
        yield Paragraph("The study file, its SQL and its suites have no fault. No data were read.")
        for source, names in self.expected_columns.items():
            if names:
                yield Paragraph(
                    f"Only the data can show that {source} has {listed(quoted(names))}."
                )


class LinkResult(CheckResult):
    """The sources, linked into cases.

    Attributes:
        linkage: Counts of records, links and cases.
        cases: `case_id`, `source` and `record_id`, one row for each record of a kept case,
            merged repeats among them.
        not_kept: The same for the cases that `keep` left out.
        excluded: `source`, `record_id` and `reason` for records that took no part.
        duplicates: `source`, `record_id`, `merged_into` and `rule` for those merged.
        links: The pairs of records that fitted a rule, each with its `outcome`.
        case_covariates: One row a kept case: `case_id`, its `sources`, and the models' covariates.
        case_history: The merges and splits of cases since the first run.
        absent: The records that earlier runs had and this one lacks, by a hash of their ids.
        last_case_id: The highest `case_id` that any run has given out.
        table: The capture table, split by every covariate that a model uses.
        sql: The statements that ran.
        changes: What changed since the last run. None if there is none to compare with.
        spark_cases: On Spark, `cases` as a Spark frame. The frames of records are then empty.
    """

    linkage: Json = field(default_factory=dict)
    cases: pl.DataFrame = field(default_factory=pl.DataFrame)
    not_kept: pl.DataFrame = field(default_factory=pl.DataFrame)
    excluded: pl.DataFrame = field(default_factory=pl.DataFrame)
    duplicates: pl.DataFrame = field(default_factory=pl.DataFrame)
    links: pl.DataFrame = field(default_factory=pl.DataFrame)
    case_covariates: pl.DataFrame = field(default_factory=pl.DataFrame)
    case_history: pl.DataFrame = field(default_factory=pl.DataFrame)
    absent: pl.DataFrame = field(default_factory=pl.DataFrame)
    last_case_id: int | None = None
    table: pl.DataFrame = field(default_factory=pl.DataFrame)
    sql: str = ""
    changes: Json | None = None
    spark_cases: Any = None
    _layout: Layout = field(default_factory=Layout)
    _shared: Shared | None = None

    def plot(self) -> AltairChart:
        """An Altair chart of the overlap: Venn for two or three sources, UpSet beyond."""
        overlap = frame("overlap", self._layout.overlap)
        return plotted(Chart("overlap", overlap, sources=self._layout.sources))

    def to_dict(self) -> Json:
        return {
            **super().to_dict(),
            "linkage": as_json(self.linkage),
            "changes": as_json(self.changes),
            "last_case_id": self.last_case_id,
        }

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the output folder. It appears whole or not at all."""
        # Drawing the report takes one core, and the records get the others.
        spare = max((os.cpu_count() or 1) - 1, 1)
        with replacing(Path(folder), _own_files()) as staging, ThreadPoolExecutor(spare) as pool:
            tasks = [
                partial(write_records, getattr(self, name), staging / f"{name}.parquet")
                for name in (RECORD_SCHEMAS if self.cases.width else ())
            ]
            records = list(map(pool.submit, tasks))
            self._write_linkage(staging)
            page, tables = (shown := self._as_shared())._report()
            write_report(staging, page, tables)
            if shown._models:
                (staging / "paper.docx").write_bytes(shown._paper(tables))
            if below := self._layout.hide_below:
                shared = shareable_results(self.title, below, tables, self.provenance)
                write_shareable(staging, {"version": RESULTS_VERSION} | shared)
            write_json(staging, self.to_dict())
            # The report's core is free now, and takes the files that are still waiting.
            for task, submitted in zip(tasks, records, strict=True):
                if submitted.cancel():
                    task()
            for submitted in records:
                if not submitted.cancelled():
                    submitted.result()

    def _renumbered(self, **changes: Any) -> Self:
        """With other ids for its cases. No table of the report depends on them."""
        other = replace(self, **changes)
        vars(other).update({key: vars(self)[key] for key in vars(self).keys() & {"_tables"}})
        return other

    @cached_property
    def _verdict(self) -> list[Row]:
        return []

    @property
    def _models(self) -> Mapping[str, Result]:
        return {}

    def _analyses(self) -> Iterator[tuple[str, str, Result]]:
        """Each one's kind, name and result."""
        return (("Model", name, result) for name, result in self._models.items())

    @cached_property
    def _tables(self) -> Tables:
        own = tidy_tables(
            self.gate["checks"],
            self.linkage,
            self.warnings,
            self._layout,
            self._models,
            self.changes,
            self._verdict,
        )
        return own | exported_tables((name, result) for _, name, result in self._analyses())

    def _write_linkage(self, folder: Path) -> None:
        if not self.linkage:
            return
        (folder / "linkage.sql").write_text(self.sql + "\n", encoding="utf-8")
        self.table.write_parquet(folder / "capture_table.parquet")
        write_csv(self.table, folder / "capture_table.csv")

    def _as_shared(self) -> Self:
        """Without what turns on a hidden count."""
        if not (self._shared and self._shared.hides_any):
            return self
        checks = [check for check in self.gate["checks"] if check["name"] != "overlap_size"]
        warnings = [each for each in self._warnings if each.code != "overlap_size"]
        return replace(self, gate=self.gate | {"checks": checks}, changes=None, _warnings=warnings)

    def _report(self) -> tuple[str, Tables]:
        """The page, and the tables that go with it."""
        layout, tables = self._layout, self._tables
        if (below := layout.hide_below) and self._shared:
            tables = hide_in_lists(tables | self._masked_warnings(), self._shared, below)
        elif below:
            tables = hide_small(tables | self._masked_warnings(), below)
        sections = self._sections(tables)
        own: list[Part] = []
        # These are drawn from the results, in which nothing is hidden.
        for name, result in {} if layout.hide_below else self._models.items():
            if figures := own_figures(result):
                own += [Heading(f"Model {name}"), *body(result), *figures]
        how = methods(self.linkage, self._models, layout.sources, bool(layout.hide_below))
        parts = study_parts(sections, how, own)
        if self._models and not layout.hide_below:
            parts.append(Heading("Each analysis in full"))
            parts += [Folded(f"{kind} {name}", body(r)) for kind, name, r in self._analyses()]
        parts += provenance_parts(self.provenance, bool(layout.hide_below))
        opening = sections.opening(list_answer(tables, bool(self._left_out)), self._left_out)
        return page_of(self.title, opening, parts), tables

    def _paper(self, tables: Tables) -> bytes:
        """From the tables of the report, so that it hides what they do."""
        layout = self._layout
        how = methods(self.linkage, self._models, layout.sources, bool(layout.hide_below))
        review = {} if layout.hide_below else self.linkage.get("review", {})
        found = ListResults(tables, layout.sources, review)
        parts = (how, found.paragraphs(), found.exhibits())
        return paper_of(self.title, tables, *parts, layout.hide_below, self._left_out)

    @property
    def _left_out(self) -> Sequence[str]:
        """The models that hiding takes out of the report."""
        return self._shared.left_out if self._shared else ()

    def _masked_warnings(self) -> Tables:
        masked = [each.masked(without_counts) for each in self.warnings]
        return {"warnings": frame("warnings", warning_rows(masked))} if masked else {}

    def _sections(self, tables: Tables) -> Sections:
        layout, changes = self._layout, self.changes
        if changes and layout.hide_below:
            # The id of a run is a hash of its inputs.
            changes = changes | {"run_id": None}
        return Sections(tables, layout.sources, layout.hide_below, changes)

    def _body(self) -> Iterator[Block]:
        if self.linkage:
            yield from super()._body()
            yield from linkage_blocks(self.linkage)
        for kind, name, result in self._analyses():
            yield Heading(f"{kind} {name}")
            yield from body(result)
        if self.changes:
            yield from change_blocks(self.changes, self.changes["figures"])


class StudyResult(LinkResult):
    """A whole run.

    Attributes:
        models: Each model's result, by its name in the study file.
        corrections: Likewise for corrected series.
        verdict: How far to trust the first estimate, by `topic`, with a `status`, a `finding` and
            an `action`. It is empty if no model estimates a total.
    """

    models: dict[str, Any]
    corrections: dict[str, Correction] = field(default_factory=dict)

    @property
    def verdict(self) -> pl.DataFrame:
        return frame("verdict", self._verdict)

    def to_dict(self) -> Json:
        models = {name: model.to_dict() for name, model in self.models.items()}
        corrections = {name: each.to_dict() for name, each in self.corrections.items()}
        own = {"verdict": as_json(self.verdict), "models": models, "corrections": corrections}
        return super().to_dict() | own

    @cached_property
    def _verdict(self) -> list[Row]:
        lead = self._layout.lead(self.models)
        return self._verdict_on(*lead) if lead else []

    def _verdict_on(self, name: str, model: Estimate) -> list[Row]:
        others = [each for key, each in self.models.items() if key != name]
        return list_verdict(model, others, self.linkage, [*self._of_data, *model.warnings])

    def _statuses(self) -> dict[str, str]:
        """The overall verdict on each estimate. A consensus has that of the first."""
        own = {n: self._verdict_on(n, m) for n, m in self.models.items() if isinstance(m, Estimate)}
        return {n: rows[0]["status"] for n in self.models if (rows := own.get(n, self._verdict))}

    @property
    def _of_data(self) -> list[Diagnostic]:
        """The warnings that are not an analysis's own."""
        return [each for each in self.warnings if not each.of_analysis]

    def _as_shared(self) -> Self:
        if self._shared is None:
            return self
        study, models = super()._as_shared(), dict(self._shared.models)
        warnings = study_warnings(study._of_data, {"Model": models})
        return replace(study, models=models, corrections={}, _warnings=warnings)

    def _blocks(self) -> Iterable[Block | Folded]:
        if not (answer := list(self._answer())):
            return super()._blocks()
        overall = self._verdict[0]
        alarm = [Paragraph(f"{HEADLINES['serious']}.", strong=True)]
        return [
            Heading(self.title),
            *alarm * (overall["status"] == "serious"),
            *answer,
            *verdict_blocks(self._verdict),
            Folded("the evidence, and every analysis in full", list(self._body())),
        ]

    def _answer(self) -> Iterator[Block]:
        """Nothing, if no model estimates a total."""
        if lead := self._layout.lead(self.models):
            tables = answer_tables(self.linkage, self._layout, self.models)
            yield from estimate_blocks(tables, lead[0])

    @property
    def _models(self) -> Mapping[str, Result]:
        return self.models

    def _analyses(self) -> Iterator[tuple[str, str, Result]]:
        yield from super()._analyses()
        yield from (("Correction", name, result) for name, result in self.corrections.items())
