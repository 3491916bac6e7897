"""A study of lists, which are read, gated, linked and tabulated on its engine, or of a table."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import serious
from crcdsl.core.errors import InputError, NoEstimateError, StudyError
from crcdsl.core.result import Json, Result
from crcdsl.engines.choice import open_engine, warehouse_connection
from crcdsl.engines.protocol import Engine
from crcdsl.estimators.base import Captures, Estimate
from crcdsl.estimators.individual.register import register_of
from crcdsl.inference.link_errors import ESTIMATE
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import read_table
from crcdsl.linkage.cases import named_sources, tabulate
from crcdsl.linkage.result import LinkageResult
from crcdsl.study.config.loading import Study
from crcdsl.study.output.results import LinkResult, OfflineResult, StudyResult, study_warnings
from crcdsl.study.output.tables import RECORD_SCHEMAS, Layout
from crcdsl.study.output.warehousing import usual_run_id
from crcdsl.study.run.case_covariates import case_covariates
from crcdsl.study.run.estimation import estimate_again, run_corrections, staged_estimates
from crcdsl.study.run.gating import Gate, check_gate_entries
from crcdsl.study.run.intake import Intake
from crcdsl.study.run.job import Job
from crcdsl.study.run.links.linking import Linked, drop_records, link_sources
from crcdsl.study.run.links.uncertainty import takes_links_as_made
from crcdsl.study.run.model_data import (
    ModelData,
    linked_data,
    staged_captures,
    table_captures,
    with_missed_links,
)
from crcdsl.study.run.offline import check_offline
from crcdsl.study.run.provenance import file_fingerprint
from crcdsl.study.run.review.queue import Review
from crcdsl.study.run.sharing import shared


class _CasesJob(Job[Study]):
    """The models of a capture table, wherever it came from. `prepare` sets these attributes."""

    linked: LinkResult
    everyone: Captures | None
    """All cases, as they were linked. None if there is none."""
    data: dict[str, ModelData]

    def fit(self, name: str) -> Result:
        analysis, data = self.study.analyses[name], self.data[name]
        result = analysis.run(data.captures)
        if isinstance(result, Estimate) and result.allows_for and data.uncorrected:
            with suppress(NoEstimateError, InputError):
                plain = cast(Estimate, analysis.options.run(data.uncorrected))
                result = replace(result, uncorrected=plain.estimate)
        return result

    def finish(self, models: dict[str, Result]) -> StudyResult:
        study, linked = self.study, self.linked
        if of_links := serious(linked.warnings):
            models = {n: replace(m, _warnings=[*of_links, *m.warnings]) for n, m in models.items()}
        corrections = run_corrections(study, models)
        provenance = linked.provenance | {"tables": list(map(file_fingerprint, study.side_files))}
        analyses: dict[str, Mapping[str, Result]] = {"Model": models, "Correction": corrections}
        changed: Json = {
            "provenance": provenance | {"run_id": usual_run_id(provenance)},
            "_warnings": study_warnings(linked.warnings, analyses),
            "_shared": shared(study, self.everyone, linked, models, self.data),
        }
        return StudyResult(**(vars(linked) | changed), models=models, corrections=corrections)

    def _layout(self) -> Layout:
        captures, below = self.everyone, self.study.file.report.hide_below
        if captures is None:
            return Layout(self.study.sources, [], below)
        if not captures.hidden_rows:
            cells = replace(captures, rows_are_cases=captures.count is None).cells([])
            counts = {"history": cells.history, "cases": cells.counts.round().astype(int)}
            overlap = pl.DataFrame(counts).group_by("history").sum().sort("history")
            return Layout(captures.sources, overlap.to_dicts(), below)
        if below:
            problem = "`hide_below` needs every count, and the table already hides some."
            raise StudyError(problem, "Leave it out of [report].")
        cells, most = captures.bounding_cells([])
        ends = (np.bincount(cells.history, each) for each in (cells.counts, most))
        rows = [
            {"history": history, "cases": round(low) if low == high else None}
            for history, (low, high) in enumerate(zip(*ends, strict=True))
            if high
        ]
        return Layout(captures.sources, rows)


class ListsJob(_CasesJob):
    staged: Sequence[tuple[str | None, Captures]] = ()
    """The first estimate's data under other sets of links."""
    with_missed: Captures | None = None
    """Its data with the missed links that the study does not correct for."""

    def check(self) -> Json:
        with self._gated() as (_, intake):
            return self._outcome(intake)

    def link(self, last_sheets: Sequence[str]) -> LinkResult:
        self.prepare(last_sheets, with_models=False)
        return replace(self.linked, _shared=shared(self.study, self.everyone, self.linked, {}, {}))

    def prepare(self, last_sheets: Sequence[str], *, with_models: bool = True) -> None:
        study = self.study
        if not study.plan.rules:
            hint = 'Add [[link]] with a rule, such as on = "sex + birth_date".'
            raise StudyError(f"{study.path.name} has no link rule.", hint)
        stages: Iterable[tuple[str | None, Captures]] = ()
        covariates = None
        review = Review.of(study, self._warehouse_connection, last_sheets)
        with self._gated() as (gate, intake):
            engine, found = gate.engine, link_sources(gate, intake, review)
            study, linkage, errors = found.study, found.linkage, found.uncertainty
            self._look_at(engine, found)
            found.warnings.extend(drop_records(engine, found))
            lent = engine.lend("linked_cases", named_sources=named_sources(study.plan))
            if linkage and lent is None:
                covariates = engine.submit(partial(case_covariates, engine, study))
            table = tabulate(engine, study.plan, study.table_covariates)
            self.data = linked_data(engine, study, linkage, errors) if with_models else {}
            if with_models and linkage and (first := study.first_estimate):
                stages = staged_captures(engine, study, linkage, first)
                if takes_links_as_made(study) and not all(
                    x.is_negligible for x in errors.unapplied
                ):
                    self.with_missed = with_missed_links(study, linkage, errors, self.data[first])
            of_cases: Json = {"case_covariates": covariates.result()} if covariates else {}
        # Both wait until the engine has given its memory back, and each takes one core.
        with ThreadPoolExecutor(1) as pool:
            frames = pool.submit(_frames, linkage if lent is None else None)
            self.staged = list(stages)
        outcome, raw = self._outcome(intake), RawTable(table, "the capture table", distinct=True)
        outcome["provenance"]["review"] = found.sheets
        outcome["_warnings"] += found.warnings
        self.everyone = Captures.of(raw, study.sources, table.columns[-1]) if table.height else None
        self.linked = LinkResult(
            **outcome,
            **frames.result(),
            **of_cases,
            linkage=found.summary,
            table=table,
            sql="\n\n".join(engine.script),
            spark_cases=lent,
            _layout=self._layout(),
        )

    def fit(self, name: str) -> Result:
        try:
            return super().fit(name)
        except NoEstimateError as error:
            warnings = (f"Warning: {warning}" for warning in self.linked.warnings)
            error.hint = "\n".join([error.hint, "`crcdsl link` shows the linkage.", *warnings])
            raise
        except InputError as error:
            if self.data[name].uncorrected and self.study.file.linkage.missed_rate == ESTIMATE:
                error.hint += (
                    "\nThe model is corrected for errors of linkage, unless missed_rate = 0."
                )
            raise

    def finish(self, models: dict[str, Result]) -> StudyResult:
        study, linkage = self.study, dict(self.linked.linkage)
        if self.staged and (first := study.first_estimate):
            linkage["estimates"] = staged_estimates(study, first, models[first], self.staged)
            if self.with_missed:
                figures = estimate_again(study, first, models[first], self.with_missed)
                linkage["with_missed_links"] = {"model": first, **figures}
        return replace(super().finish(models), linkage=linkage)

    def _look_at(self, engine: Engine, found: Linked) -> None:
        """For a job that needs more of the records, while the engine still has them."""

    def check_offline(self) -> OfflineResult:
        check_gate_entries(self.study)
        expected, warnings = check_offline(self.study, self.suites)
        return OfflineResult(**self.outcome([], warnings), expected_columns=expected)

    @property
    def _warehouse_connection(self) -> object:
        return warehouse_connection(self.study.file.engine, self.connection)

    @contextmanager
    def _gated(self) -> Iterator[tuple[Gate, Intake]]:
        study, name = self.study, self.study.file.engine
        # A faulty check or suite shows before any work is done.
        check_gate_entries(study)
        suites = self.suites
        with open_engine(name, self.connection, study.limits, study.expressions) as engine:
            intake = Intake(engine, study, self._warehouse_connection)
            intake.load(self.sources)
            gate = Gate(engine, study, suites, self.checks, self.conclude)
            gate.check_sources(intake)
            yield gate, intake

    def _outcome(self, intake: Intake) -> Json:
        warnings = (w for x in intake.sources for w in (*x.warnings, *x.keys.result().warnings))
        return self.outcome([each.provenance for each in intake.sources], warnings)


def _frames(linkage: LinkageResult | None) -> Json:
    if linkage is None:
        return {}
    return {
        "cases": linkage.cases(kept=True),
        "not_kept": linkage.cases(kept=False),
        "excluded": linkage.register.excluded(),
        "duplicates": linkage.register.duplicates(),
        "links": linkage.links(),
        **{name: pl.DataFrame(schema=RECORD_SCHEMAS[name]) for name in ("case_history", "absent")},
        "last_case_id": int(linkage.case_of.max()),
    }


class TableJob(_CasesJob):
    """A table has no records, so the gate and the linkage are empty."""

    def check(self) -> Json:
        raise StudyError(f"{self.study.path.name} has a [table], and no lists to check.", "Run it.")

    def prepare(self, last_sheets: Sequence[str]) -> None:
        study, entry = self.study, self.study.file.table
        assert entry is not None
        if self.sources:
            raise StudyError("a study of a [table] takes no `sources`.", "Call `fit` on the frame.")
        if self.data_docs:
            raise StudyError("a study of a [table] has no gate.", "Leave out `data_docs`.")
        raw = read_table(path := study.locate(entry.path), entry, entry.sources)
        self.data = {n: ModelData(each) for n, each in table_captures(study, entry, raw).items()}
        self.everyone = (
            Captures.of(raw, entry.sources, entry.count)
            if entry.sources
            else register_of(raw, entry.count)
        )
        source = {"source": None, **file_fingerprint(path), "records": raw.frame.height}
        outcome = self.outcome([source | {"guesses": raw.guesses}], [])
        self.linked = LinkResult(**outcome, table=raw.frame, _layout=self._layout())

    def finish(self, models: dict[str, Result]) -> StudyResult:
        """A table of cases may have columns that no model used, such as names."""
        result, used = super().finish(models), self.everyone.raw.used if self.everyone else ()
        return replace(result, table=result.table[[c for c in result.table.columns if c in used]])
