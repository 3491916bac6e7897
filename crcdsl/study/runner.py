"""`crcdsl.check`, `crcdsl.link` and `crcdsl.run`: the stages of a study, in order."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import polars as pl

from crcdsl.analysis.notices import announce, held
from crcdsl.analysis.sample import Sample
from crcdsl.database import Database
from crcdsl.errors import InputError, NoEstimateError, StudyError
from crcdsl.ingest.reader import Data
from crcdsl.linkage.cases import tabulate
from crcdsl.study.corrections import run_corrections
from crcdsl.study.folder import check_destination
from crcdsl.study.gating import Gate, user_suites
from crcdsl.study.inputs import Input, load_inputs
from crcdsl.study.linking import link_sources
from crcdsl.study.loading import Study, StudyPath, load_study
from crcdsl.study.models import run_models, staged_estimates
from crcdsl.study.provenance import file_fingerprint, versions
from crcdsl.study.results import CheckResult, LinkResult, StudyResult
from crcdsl.study.samples import linked_samples, staged_samples, table_samples
from crcdsl.study.schema import TableEntry

Sources = Mapping[str, Data] | None


def check(
    study: StudyPath, *, sources: Sources = None, data_docs: StudyPath | None = None
) -> CheckResult:
    """Read a study's sources and put them through the gate. Nothing is linked.

    Takes its arguments as `run` does, and raises `GateError` if a check fails.
    """
    loaded = load_study(study)
    with Database(loaded.limits) as database:
        result = _outcome(*_gate_sources(database, loaded, sources, data_docs))
    announce(result.warnings)
    return result


def link(
    study: StudyPath,
    *,
    sources: Sources = None,
    out: StudyPath | None = None,
    data_docs: StudyPath | None = None,
) -> LinkResult:
    """Run a study as far as its capture table. Takes the same arguments as `run`."""
    loaded = load_study(study)
    _check_destinations(out, data_docs)
    result, *_ = _link(loaded, sources, data_docs, with_models=False)
    if out is not None:
        result.write(out)
    announce(result.warnings)
    return result


def run(
    study: StudyPath,
    *,
    sources: Sources = None,
    out: StudyPath | None = None,
    data_docs: StudyPath | None = None,
) -> StudyResult:
    """Read, check, link and tabulate a study's sources, and fit its models.

    Args:
        study: The path of a study file, or of a folder that holds `study.toml`.
        sources: Frames or paths that stand in for the paths in the file, by source.
        out: A folder to write the results to.
        data_docs: An HTML file for Great Expectations' Data Docs. A failed gate writes it too.

    Raises:
        StudyError: The study file is not valid.
        FormulaError: One of its models or rules is not valid.
        InputError: A source cannot be read.
        GateError: A check failed.
        NoEstimateError: A model has no finite estimate.
    """
    loaded = load_study(study)
    if not loaded.file.models:
        hint = 'Add [models.main] with a formula, such as formula = ".", or stop after `link`.'
        raise StudyError(f"{loaded.path.name} has no model.", hint)
    _check_destinations(out, data_docs)
    staged: list[tuple[str | None, Sample]] = []
    if loaded.file.table:
        if sources:
            raise StudyError("a study of a [table] takes no `sources`.", "Call `fit` on the frame.")
        if data_docs:
            raise StudyError("a study of a [table] has no gate.", "Leave out `data_docs`.")
        samples = table_samples(loaded, loaded.file.table)
        linked = _unlinked(loaded, loaded.file.table, next(iter(samples.values())))
    else:
        linked, samples, staged = _link(loaded, sources, data_docs, with_models=True)
    try:
        with held():
            models = run_models(loaded, samples)
            corrections = run_corrections(loaded, models)
            if staged and (first := loaded.first_estimate):
                linked.linkage["estimates"] = staged_estimates(loaded, first, models[first], staged)
    except NoEstimateError as error:
        if not loaded.file.table:
            lead = [error.hint, "`crcdsl link` shows the linkage."]
            error.hint = "\n".join([*lead, *(f"Warning: {warning}" for warning in linked.warnings)])
        raise
    result = StudyResult(**vars(linked), models=models, corrections=corrections)
    result.provenance["tables"] = [file_fingerprint(path) for path in loaded.side_files]
    for kind, parts in (("Model", models), ("Correction", corrections)):
        result.warnings.extend(
            f"{kind} {name}: {w}" for name in parts for w in parts[name].warnings
        )
    if out is not None:
        result.write(out)
    announce(result.warnings)
    return result


def _check_destinations(out: StudyPath | None, data_docs: StudyPath | None) -> None:
    if out is None:
        return
    check_destination(Path(out))
    if data_docs and Path(data_docs).resolve().is_relative_to(Path(out).resolve()):
        hint = "A failed run writes them too, and must leave the last results alone."
        raise InputError("The Data Docs cannot go in the output folder.", hint)


def _gate_sources(
    database: Database, study: Study, sources: Sources, data_docs: StudyPath | None
) -> tuple[Gate, list[Input]]:
    if study.file.table:
        raise StudyError(
            f"{study.path.name} has a [table], and no lists to check or link.", "Run it."
        )
    gate = Gate(database, study, user_suites(study), Path(data_docs) if data_docs else None)
    inputs = load_inputs(database, study, sources)
    gate.check_sources(inputs)
    return gate, inputs


def _link(
    study: Study, sources: Sources, data_docs: StudyPath | None, *, with_models: bool
) -> tuple[LinkResult, dict[str, Sample], list[tuple[str | None, Sample]]]:
    """The result, each model's data, and the first estimate's data under other sets of links."""
    if study.file.sources and not study.plan.rules:
        hint = 'Add [[link]] with a rule, such as on = "sex + birth_date".'
        raise StudyError(f"{study.path.name} has no link rule.", hint)
    with Database(study.limits) as database:
        gate, inputs = _gate_sources(database, study, sources, data_docs)
        linked = link_sources(database, gate, inputs)
        ledger = linked.ledger
        covariates = dict.fromkeys(name for names in study.covariates.values() for name in names)
        table = tabulate(database, study.plan, list(covariates))
        samples = linked_samples(database, study, ledger) if with_models else {}
        first = study.first_estimate if with_models else None
        staged = list(staged_samples(database, study, ledger, first)) if first else []
    checked = _outcome(gate, inputs)
    checked.warnings.extend(linked.warnings)
    checked.provenance["review"] = linked.sheets
    result = LinkResult(
        **vars(checked),
        linkage=linked.summary,
        cases=ledger.cases(kept=True),
        not_kept=ledger.cases(kept=False),
        excluded=ledger.register.excluded(),
        duplicates=ledger.register.duplicates(),
        links=ledger.links(),
        table=table,
        sql="\n\n".join(database.script),
    )
    return result, samples, staged


def _unlinked(study: Study, entry: TableEntry, sample: Sample) -> LinkResult:
    """A table has no records, so the gate and the linkage are empty."""
    table, empty = sample.raw.frame, pl.DataFrame()
    source = {"source": None, **file_fingerprint(study.locate(entry.path)), "records": table.height}
    gate = {"passed": True, "checks": []}
    provenance = _provenance(study, [{**source, "guesses": sample.raw.guesses}], [])
    return LinkResult(
        study.title,
        gate,
        provenance,
        [*study.notes],
        {},
        empty,
        empty,
        empty,
        empty,
        empty,
        table,
        "",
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
