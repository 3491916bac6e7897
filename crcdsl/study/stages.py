"""Reading, the gate, linkage and tabulation, on the study's engine."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from crcdsl.analysis.sample import Sample
from crcdsl.database import Database
from crcdsl.errors import StudyError
from crcdsl.extras import optional
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import Data
from crcdsl.linkage.cases import tabulate
from crcdsl.study.gating import Gate, user_suites
from crcdsl.study.inputs import Input, load_inputs
from crcdsl.study.linking import link_sources
from crcdsl.study.loading import Study, StudyPath
from crcdsl.study.provenance import file_fingerprint, versions
from crcdsl.study.results import FRAMES, CheckResult, Layout, LinkResult
from crcdsl.study.samples import linked_samples, staged_samples, table_samples
from crcdsl.study.schema import TableEntry


@dataclass(frozen=True)
class Job:
    study: Study
    sources: Mapping[str, Data] | None
    connection: object
    data_docs: StudyPath | None


@dataclass(frozen=True)
class Tabulated:
    result: LinkResult
    samples: dict[str, Sample]
    """Each model's data."""
    staged: list[tuple[str | None, Sample]] = field(default_factory=list)
    """The first estimate's data under other sets of links."""


def checked(job: Job) -> CheckResult:
    with _gated(job) as (gate, inputs):
        return _outcome(gate, inputs)


def linked(job: Job, *, with_models: bool) -> Tabulated:
    study = job.study
    if study.file.sources and not study.plan.rules:
        hint = 'Add [[link]] with a rule, such as on = "sex + birth_date".'
        raise StudyError(f"{study.path.name} has no link rule.", hint)
    with _gated(job) as (gate, inputs):
        database: Any = gate.database
        ledger, sheets, staged = None, [], []
        frames: dict[str, Any] = dict.fromkeys(FRAMES, pl.DataFrame())
        if study.file.engine == "spark":
            from crcdsl.study import spark_linking

            summary, warnings = spark_linking.link_sources(database, gate, inputs)
            frames["spark_cases"] = database.frame("linked_cases")
        else:
            found = link_sources(database, gate, inputs)
            ledger, summary, warnings, sheets = (
                found.ledger,
                found.summary,
                found.warnings,
                found.sheets,
            )
        table = tabulate(database, study.plan, study.table_covariates)
        samples = linked_samples(database, study, ledger) if with_models else {}
        if with_models and ledger and (first := study.first_estimate):
            staged = list(staged_samples(database, study, ledger, first))
    # Only now, when the database has given its memory back.
    if ledger:
        frames = {
            "cases": ledger.cases(kept=True),
            "not_kept": ledger.cases(kept=False),
            "excluded": ledger.register.excluded(),
            "duplicates": ledger.register.duplicates(),
            "links": ledger.links(),
        }
    outcome = _outcome(gate, inputs)
    outcome.warnings.extend(warnings)
    outcome.provenance["review"] = sheets
    raw = RawTable(table, "the capture table", distinct=True)
    layout = _layout(
        study, Sample.read(raw, study.sources, table.columns[-1], None) if table.height else None
    )
    script = "\n\n".join(database.script)
    result = LinkResult(
        **vars(outcome), linkage=summary, table=table, sql=script, _layout=layout, **frames
    )
    return Tabulated(result, samples, staged)


def unlinked(study: Study, entry: TableEntry) -> Tabulated:
    """A table has no records, so the gate and the linkage are empty."""
    samples = table_samples(study, entry)
    raw = next(iter(samples.values())).raw
    source = {
        "source": None,
        **file_fingerprint(study.locate(entry.path)),
        "records": raw.frame.height,
        "guesses": raw.guesses,
    }
    frames: dict[str, Any] = dict.fromkeys(FRAMES, pl.DataFrame())
    result = LinkResult(
        study.title,
        {"passed": True, "checks": []},
        _provenance(study, [source], []),
        [*study.notes],
        {},
        table=raw.frame,
        sql="",
        _layout=_layout(study, Sample.read(raw, entry.sources, entry.count, None)),
        **frames,
    )
    return Tabulated(result, samples)


@contextmanager
def _gated(job: Job) -> Iterator[tuple[Gate, list[Input]]]:
    study = job.study
    if study.file.table:
        raise StudyError(
            f"{study.path.name} has a [table], and no lists to check or link.", "Run it."
        )
    suites, on_spark = user_suites(study), study.file.engine == "spark"
    if on_spark:
        for module in ("pyspark", "sqlglot"):
            optional(module, "spark", 'engine = "spark"')
        from crcdsl.spark.engine import SparkDatabase
        from crcdsl.study import spark_inputs, spark_linking
    with SparkDatabase(job.connection) if on_spark else Database(study.limits) as database:
        if on_spark and isinstance(database, SparkDatabase):
            spark_linking.check_translatable(database, study)
            inputs = spark_inputs.load_inputs(database, study, job.sources)
        else:
            inputs = load_inputs(database, study, job.sources, job.connection)
        gate = Gate(database, study, suites, Path(job.data_docs) if job.data_docs else None)
        gate.check_sources(inputs)
        yield gate, inputs


def _layout(study: Study, sample: Sample | None) -> Layout:
    overlap = pl.DataFrame(schema={"history": pl.Int64, "cases": pl.Int64})
    if sample is not None:
        cells = replace(sample, rows_are_cases=sample.count is None).cells([])
        counts = pl.DataFrame({"history": cells.history, "cases": cells.counts.round().astype(int)})
        overlap = counts.group_by("history").sum().sort("history")
    return Layout(
        list(sample.sources) if sample else study.sources, overlap, study.file.report.hide_below
    )


def _outcome(gate: Gate, inputs: Sequence[Input]) -> CheckResult:
    study = gate.study
    return CheckResult(
        title=study.title,
        gate={"passed": True, "checks": [asdict(check) for check in gate.checks]},
        provenance=_provenance(study, [each.provenance for each in inputs], gate.suites),
        warnings=[
            *study.notes,
            *(note for each in inputs for note in each.notes),
            *(check.message for check in gate.checks if check.message),
        ],
    )


def _provenance(study: Study, inputs: Sequence[object], suites: Iterable[str]) -> dict[str, object]:
    return {
        "study": file_fingerprint(study.path),
        "inputs": inputs,
        "suites": [file_fingerprint(study.locate(path)) for path in suites],
        "versions": versions(),
        "seed": study.file.seed,
    }
