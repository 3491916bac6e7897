"""Reading, the gate, linkage and tabulation, on the study's engine."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np
import polars as pl

from crcdsl.core.document import Row
from crcdsl.core.errors import StudyError
from crcdsl.core.result import Json
from crcdsl.engines.choice import open_engine, warehouse_connection
from crcdsl.estimators.base import Captures
from crcdsl.estimators.individual.register import register_of
from crcdsl.gate.checks import gate_warnings
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import Data, read_table
from crcdsl.linkage.cases import lent_cases, tabulate
from crcdsl.linkage.result import LinkageResult
from crcdsl.study.config.loading import Study, StudyPath
from crcdsl.study.config.schema import TableEntry
from crcdsl.study.output.results import CheckResult, LinkResult
from crcdsl.study.output.tables import Layout
from crcdsl.study.run.gating import Gate, user_suites
from crcdsl.study.run.inputs import LoadedSource
from crcdsl.study.run.intake import load_inputs
from crcdsl.study.run.links.linking import link_sources
from crcdsl.study.run.model_data import (
    ModelData,
    linked_data,
    staged_captures,
    table_captures,
    with_missed_links,
)
from crcdsl.study.run.provenance import file_fingerprint, provenance_of


@dataclass(frozen=True)
class Job:
    study: Study
    sources: Mapping[str, Data] | None
    connection: object
    data_docs: StudyPath | None
    last_sheets: Sequence[str] = ()
    """The review sheets whose decisions the last run had."""

    @property
    def warehouse(self) -> object:
        """The caller's connection to one, if any."""
        return warehouse_connection(self.study.file.engine, self.connection)


@dataclass(frozen=True)
class Tabulated:
    result: LinkResult
    everyone: Captures | None
    """All its cases, as they were linked. None if there is none."""
    data: dict[str, ModelData]
    """Each model's data."""
    staged: list[tuple[str | None, Captures]] = field(default_factory=list)
    """The first estimate's data under other sets of links."""
    with_missed: Captures | None = None
    """Its data with the missed links that the study does not correct for."""


def checked(job: Job) -> CheckResult:
    with _gated(job) as (gate, inputs):
        return _outcome(gate, inputs)


def linked(job: Job, *, with_models: bool) -> Tabulated:
    study = job.study
    if study.file.sources and not study.plan.rules:
        hint = 'Add [[link]] with a rule, such as on = "sex + birth_date".'
        raise StudyError(f"{study.path.name} has no link rule.", hint)
    with _gated(job) as (gate, inputs):
        engine, found = gate.engine, link_sources(gate, inputs, job.last_sheets)
        with_missed, linkage, lent = None, found.linkage, lent_cases(gate.engine, study.plan)
        stages: Iterable[tuple[str | None, Captures]] = ()
        table = tabulate(engine, study.plan, study.table_covariates)
        data = linked_data(engine, study, linkage, found.uncertainty) if with_models else {}
        if with_models and linkage and (first := study.first_estimate):
            stages = staged_captures(engine, study, linkage, first)
            if found.uncertainty.unapplied and not found.uncertainty.stated:
                with_missed = with_missed_links(study, linkage, found.uncertainty, data[first])
    # Both wait until the engine has given its memory back, and each takes one core.
    with ThreadPoolExecutor(1) as pool:
        frames = pool.submit(_frames, linkage if lent is None else None)
        staged = list(stages)
    outcome, raw = _outcome(gate, inputs), RawTable(table, "the capture table", distinct=True)
    everyone = Captures.of(raw, study.sources, table.columns[-1]) if table.height else None
    result = LinkResult(
        title=outcome.title,
        gate=outcome.gate,
        provenance=outcome.provenance | {"review": found.sheets},
        linkage=found.summary,
        table=table,
        sql="\n\n".join(engine.script),
        spark_cases=lent,
        _layout=_layout(study, everyone),
        _warnings=[*outcome.warnings, *found.warnings],
        **frames.result(),
    )
    return Tabulated(result, everyone, data, staged, with_missed)


def _frames(linkage: LinkageResult | None) -> Json:
    if linkage is None:
        return {}
    return {
        "cases": linkage.cases(kept=True),
        "not_kept": linkage.cases(kept=False),
        "excluded": linkage.register.excluded(),
        "duplicates": linkage.register.duplicates(),
        "links": linkage.links(),
    }


def unlinked(study: Study, entry: TableEntry) -> Tabulated:
    """A table has no records, so the gate and the linkage are empty."""
    raw = read_table(study.locate(entry.path), entry, entry.sources)
    captures = table_captures(study, entry, raw)
    everyone = (
        Captures.of(raw, entry.sources, entry.count)
        if entry.sources
        else register_of(raw, entry.count)
    )
    source = {
        "source": None,
        **file_fingerprint(study.locate(entry.path)),
        "records": raw.frame.height,
        "guesses": raw.guesses,
    }
    result = LinkResult(
        title=study.title,
        gate={"passed": True, "checks": []},
        provenance=provenance_of(study, [source], [], study.file.seed),
        table=raw.frame,
        _layout=_layout(study, everyone),
        _warnings=study.warnings,
    )
    return Tabulated(result, everyone, {name: ModelData(each) for name, each in captures.items()})


@contextmanager
def _gated(job: Job) -> Iterator[tuple[Gate, list[LoadedSource]]]:
    study = job.study
    if study.file.table:
        raise StudyError(
            f"{study.path.name} has a [table], and no lists to check or link.", "Run it."
        )
    suites = user_suites(study)
    with open_engine(study.file.engine, job.connection, study.limits) as engine:
        inputs = load_inputs(engine, study, job.sources, job.warehouse)
        gate = Gate(engine, study, suites, Path(job.data_docs) if job.data_docs else None)
        gate.check_sources(inputs)
        yield gate, inputs


def _layout(study: Study, captures: Captures | None) -> Layout:
    if captures is None:
        return Layout(study.sources, [], study.file.report.hide_below)
    if captures.hidden_rows:
        return Layout(captures.sources, _censored_overlap(study, captures))
    cells = replace(captures, rows_are_cases=captures.count is None).cells([])
    counts = pl.DataFrame({"history": cells.history, "cases": cells.counts.round().astype(int)})
    overlap = counts.group_by("history").sum().sort("history").to_dicts()
    return Layout(captures.sources, overlap, study.file.report.hide_below)


def _censored_overlap(study: Study, captures: Captures) -> list[Row]:
    if study.file.report.hide_below:
        raise StudyError(
            "`hide_below` needs every count, and the table already hides some.",
            "Leave it out of [report].",
        )
    cells, most = captures.bounding_cells([])
    ends = (np.bincount(cells.history, each) for each in (cells.counts, most))
    return [
        {"history": history, "cases": round(low) if low == high else None}
        for history, (low, high) in enumerate(zip(*ends, strict=True))
        if high
    ]


def _outcome(gate: Gate, inputs: Sequence[LoadedSource]) -> CheckResult:
    study, read = gate.study, [each.provenance for each in inputs]
    return CheckResult(
        title=study.title,
        gate={"passed": True, "checks": [asdict(check) for check in gate.checks]},
        provenance=provenance_of(study, read, map(study.locate, gate.suites), study.file.seed),
        _warnings=[
            *study.warnings,
            *(warning for x in inputs for warning in (*x.warnings, *x.keys.result().warnings)),
            *gate_warnings(gate.checks),
        ],
    )
