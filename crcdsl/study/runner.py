"""`crcdsl.check`, `crcdsl.link` and `crcdsl.run`: the stages of a study, in order."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import polars as pl

from crcdsl.analysis.notices import announce
from crcdsl.database import Database
from crcdsl.errors import NoEstimateError, StudyError
from crcdsl.ingest.reader import Data
from crcdsl.linkage.cascade import link_records
from crcdsl.linkage.cases import build_cases, tabulate
from crcdsl.linkage.hazards import hazards
from crcdsl.linkage.summary import linkage_cautions, summarise
from crcdsl.study.folder import check_destination
from crcdsl.study.gating import Gate, user_suites
from crcdsl.study.inputs import Input, load_inputs
from crcdsl.study.loading import Study, StudyPath, load_study, within
from crcdsl.study.models import fit_models
from crcdsl.study.provenance import file_fingerprint, versions
from crcdsl.study.results import CheckResult, LinkResult, StudyResult

Sources = Mapping[str, Data] | None


def check(study: StudyPath, *, sources: Sources = None) -> CheckResult:
    """Read a study's sources and put them through the gate. Nothing is linked.

    Takes `study` and `sources` as `run` does, and raises `GateError` if a check fails.
    """
    with Database() as database:
        result = _outcome(*_gate_sources(database, load_study(study), sources))
    announce(result.warnings)
    return result


def link(study: StudyPath, *, sources: Sources = None, out: StudyPath | None = None) -> LinkResult:
    """Run a study as far as its capture table. Takes the same arguments as `run`."""
    result = _link(load_study(study), sources, out)
    if out is not None:
        result.write(out)
    announce(result.warnings)
    return result


def run(study: StudyPath, *, sources: Sources = None, out: StudyPath | None = None) -> StudyResult:
    """Read, check, link and tabulate a study's sources, and fit its models.

    Args:
        study: The path of a study file, or of a folder that holds `study.toml`.
        sources: Frames or paths that stand in for the paths in the file, by source.
        out: A folder to write the results to.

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
    linked = _link(loaded, sources, out)
    try:
        result = StudyResult(**vars(linked), models=fit_models(loaded, linked.table))
    except NoEstimateError as error:
        lead = [error.hint, "`crcdsl link` shows the linkage."]
        error.hint = "\n".join([*lead, *(f"Warning: {warning}" for warning in linked.warnings)])
        raise
    for name, model in result.models.items():
        result.warnings.extend(f"Model {name}: {warning}" for warning in model.warnings)
    if out is not None:
        result.write(out)
    announce(result.warnings)
    return result


def _gate_sources(database: Database, study: Study, sources: Sources) -> tuple[Gate, list[Input]]:
    gate = Gate(database, study, user_suites(study))
    inputs = load_inputs(database, study, sources)
    gate.check_sources(inputs)
    return gate, inputs


def _link(study: Study, sources: Sources, out: StudyPath | None) -> LinkResult:
    if not study.plan.rules:
        hint = 'Add [[link]] with a rule, such as on = "sex + birth_date".'
        raise StudyError(f"{study.path.name} has no link rule.", hint)
    if out is not None:
        check_destination(Path(out))
    with Database() as database:
        gate, inputs = _gate_sources(database, study, sources)
        links = link_records(database, study.plan)
        with within(study.path.name):
            records = build_cases(database, study.plan)
        gate.check_cases(inputs)
        doubts = hazards(database, study.plan)
        covariates = dict.fromkeys(name for names in study.covariates.values() for name in names)
        table = tabulate(database, study.plan, list(covariates))
    summary = summarise(study.plan, links, records)
    checked = _outcome(gate, inputs)
    checked.warnings.extend([*doubts, *linkage_cautions(study.plan, summary)])
    return LinkResult(
        **vars(checked),
        linkage=summary,
        cases=records.filter("kept").drop("kept"),
        not_kept=records.filter(~pl.col("kept")).drop("kept"),
        links=links.pairs,
        table=table,
        sql="\n\n".join(database.script),
    )


def _outcome(gate: Gate, inputs: Sequence[Input]) -> CheckResult:
    study = gate.study
    return CheckResult(
        title=study.file.title or study.path.name,
        gate={"passed": True, "checks": [asdict(check) for check in gate.checks]},
        provenance={
            "study": file_fingerprint(study.path),
            "inputs": [each.provenance for each in inputs],
            "suites": [file_fingerprint(study.locate(path)) for path in gate.suites],
            "versions": versions(),
            "seed": study.file.seed,
        },
        warnings=[
            *study.notes,
            *(note for each in inputs for note in each.notes),
            *(check.message for check in gate.checks if check.message),
        ],
    )
