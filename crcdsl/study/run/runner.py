"""`crcdsl.check`, `crcdsl.link` and `crcdsl.run`: the stages of a study, in order."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from crcdsl.core.diagnostics import serious
from crcdsl.core.errors import InputError, NoEstimateError, StudyError
from crcdsl.core.result import Json, announce
from crcdsl.ingest.reader import Data
from crcdsl.study.config.loading import Study, StudyPath, StudyText, load_study, read_study
from crcdsl.study.config.parameters import Parameters
from crcdsl.study.config.schema import GateEntry
from crcdsl.study.output.folder import check_destination
from crcdsl.study.output.last_run import LastRun
from crcdsl.study.output.results import CheckResult, LinkResult, StudyResult, study_warnings
from crcdsl.study.output.warehousing import (
    empty_tables,
    run_key,
    usual_run_id,
    warehouse_of,
    warehouse_tables,
)
from crcdsl.study.run import pipeline
from crcdsl.study.run.estimation import (
    estimate_again,
    run_corrections,
    run_models,
    staged_estimates,
)
from crcdsl.study.run.provenance import file_fingerprint, study_provenance
from crcdsl.study.run.sharing import shared

if TYPE_CHECKING:
    from crcdsl.study.run.surveys import SurveyStudy

Sources = Mapping[str, Data] | None


def check(
    study: StudyPath,
    *,
    sources: Sources = None,
    connection: object = None,
    data_docs: StudyPath | None = None,
    parameters: Parameters | None = None,
) -> CheckResult:
    """Read a study's sources and put them through the gate. Nothing is linked.

    Takes its arguments as `run` does, and raises `GateError` if a check fails.

    Returns:
        The `gate`, with every check that ran, and the `provenance` of the inputs.

    Examples:
        >>> from importlib.resources import files
        >>> demo = files("crcdsl.examples") / "hiv_children"  # synthetic records
        >>> crcdsl.check(demo).gate["passed"]
        True
    """
    if (text := read_study(study, parameters)).of_surveys:
        result = _surveys(text, sources, data_docs, connection).check()
    else:
        result = pipeline.checked(pipeline.Job(load_study(text), sources, connection, data_docs))
    announce(result)
    return result


def link(
    study: StudyPath,
    *,
    sources: Sources = None,
    connection: object = None,
    out: StudyPath | None = None,
    data_docs: StudyPath | None = None,
    parameters: Parameters | None = None,
    accept_changes: bool = False,
) -> LinkResult:
    """Run a study as far as its capture table. Takes its arguments as `run` does.

    Returns:
        The `cases`, their capture `table`, and the account of the `linkage`.

    Examples:
        >>> from importlib.resources import files
        >>> demo = files("crcdsl.examples") / "hiv_children"  # synthetic records
        >>> crcdsl.link(demo).linkage["cases"]
        213
    """
    loaded = load_study(read_study(study, parameters))
    _check_destinations(out, data_docs)
    last = _last_run(loaded, out)
    job = pipeline.Job(
        loaded, sources, connection, data_docs, () if accept_changes else last.sheets
    )
    found = pipeline.linked(job, with_models=False)
    result = replace(found.result, _shared=shared(loaded, found.everyone, found.result, {}, {}))
    if out is not None:
        result = last.compared(result, accept_changes, data_docs)
        result.write(out)
    announce(result)
    return result


def run(
    study: StudyPath,
    *,
    sources: Sources = None,
    connection: object = None,
    out: StudyPath | None = None,
    data_docs: StudyPath | None = None,
    run_id: str | None = None,
    parameters: Parameters | None = None,
    accept_changes: bool = False,
) -> StudyResult:
    """Read, check, link and tabulate a study's sources, and fit its models.

    A study of surveys has nothing to link, and uses no database.

    Args:
        study: The path of a study file, or of a folder that holds `study.toml`.
        sources: Frames or paths that stand in for the paths in the file, by source.
        connection: A SQLAlchemy engine or connection, or an open connection of ADBC or DuckDB, in
            place of the study's `[database]`. For Spark, a session.
        out: A folder to write the results to. The run is compared with the one that it replaces.
        data_docs: An HTML file for Great Expectations' Data Docs. A failed gate writes it too.
        run_id: The key of the rows written to a database. Default: a hash of the study and inputs.
        parameters: Values that stand in for those under the study's `[parameters]`.
        accept_changes: Whether the changes since the last run are known to be true. They then
            neither warn nor fail the gate.

    Returns:
        All that `link` does, with each of the `models` by its name.

    Raises:
        StudyError: The study file is not valid.
        FormulaError: One of its models or rules is not valid.
        InputError: A source cannot be read.
        GateError: A check failed.
        NoEstimateError: A model has no finite estimate.

    Examples:
        >>> from importlib.resources import files
        >>> demo = files("crcdsl.examples") / "hiv_children"  # synthetic records
        >>> round(crcdsl.run(demo).models["main"].estimate)
        366
    """
    text = read_study(study, parameters)
    _check_destinations(out, data_docs)
    if text.of_surveys:
        result = _surveys(text, sources, data_docs, connection, run_id).run()
        result = _last_run(text, out).compared(result, accept_changes, data_docs)
    else:
        job = pipeline.Job(load_study(text), sources, connection, data_docs)
        result = _run_lists(job, out, run_id, accept_changes)
    if out is not None:
        result.write(out)
    announce(result)
    return result


def _surveys(
    text: StudyText, sources: Sources, data_docs: StudyPath | None, *for_databases: object
) -> "SurveyStudy":
    from crcdsl.study.run.surveys import SurveyStudy

    if any(each is not None for each in for_databases):
        hint = "Pass a query's rows in `sources`, and write the result's `tables()` yourself."
        raise InputError("A study of surveys takes no `connection` or `run_id`.", hint)
    return SurveyStudy.of(text, sources, data_docs)


def _run_lists(
    job: pipeline.Job, out: StudyPath | None, run_id: str | None, accept_changes: bool
) -> StudyResult:
    loaded = job.study
    if not loaded.file.models:
        hint = 'Add [models.main] with a formula, such as formula = ".", or stop after `link`.'
        raise StudyError(f"{loaded.path.name} has no model.", hint)
    schema = loaded.file.database.results
    if run_id is not None and not (schema and isinstance(run_id, str) and run_id):
        raise InputError(
            "`run_id` is text that keys the rows written to a database.",
            "Name their schema with `results` under [database].",
        )
    last = _last_run(loaded, out)
    if schema:
        warehouse = warehouse_of(loaded, job.warehouse)
        key = run_key(run_id or "", loaded.title, last.provenance)
        warehouse.check(schema, key, empty_tables())
        last.look_in_tables(warehouse, schema, loaded.title)
    job = job if accept_changes else replace(job, last_sheets=last.sheets)
    result = last.compared(_estimated(job, run_id), accept_changes, job.data_docs)
    if not schema:
        return result
    run_id = str(result.provenance["run_id"])
    tables = warehouse_tables(
        run_id, last.provenance["study"]["name"], result.to_dict(), result.tables(), result.cases
    )
    warehouse.write(schema, run_key(run_id, loaded.title, last.provenance), tables)
    return result


def _last_run(study: StudyText, out: StudyPath | None) -> LastRun:
    gate = study.file.gate if isinstance(study, Study) else GateEntry()
    lists = study.values.get("table", {}).get("sources") or study.values.get("sources")
    sources = list(lists or study.values.get("surveys", ()))
    last = LastRun(study_provenance(study), sources, gate.drift_limits, gate.drift_across)
    if out is not None:
        last.look_in_folder(Path(out))
    return last


def _estimated(job: pipeline.Job, run_id: str | None) -> StudyResult:
    loaded = job.study
    if loaded.file.table:
        if job.sources:
            raise StudyError("a study of a [table] takes no `sources`.", "Call `fit` on the frame.")
        if job.data_docs:
            raise StudyError("a study of a [table] has no gate.", "Leave out `data_docs`.")
        found = pipeline.unlinked(loaded, loaded.file.table)
    else:
        found = pipeline.linked(job, with_models=True)
    linked, linkage = found.result, dict(found.result.linkage)
    try:
        models = run_models(loaded, found.data, serious(linked.warnings))
        corrections = run_corrections(loaded, models)
        if found.staged and (first := loaded.first_estimate):
            linkage["estimates"] = staged_estimates(loaded, first, models[first], found.staged)
            if found.with_missed:
                figures = estimate_again(loaded, first, models[first], found.with_missed)
                linkage["with_missed_links"] = {"model": first, **figures}
    except NoEstimateError as error:
        if not loaded.file.table:
            lead = [error.hint, "`crcdsl link` shows the linkage."]
            error.hint = "\n".join([*lead, *(f"Warning: {warning}" for warning in linked.warnings)])
        raise
    provenance = linked.provenance | {"tables": list(map(file_fingerprint, loaded.side_files))}
    provenance["run_id"] = run_id or usual_run_id(provenance)
    changed: Json = {"linkage": linkage, "provenance": provenance}
    changed["_warnings"] = study_warnings(
        linked.warnings, {"Model": models, "Correction": corrections}
    )
    changed["_shared"] = shared(loaded, found.everyone, linked, models, found.data)
    if loaded.file.table and found.everyone:
        # A table of cases may have columns that no model used, such as names.
        used = found.everyone.raw.used
        changed["table"] = linked.table[[name for name in linked.table.columns if name in used]]
    return StudyResult(**(vars(linked) | changed), models=models, corrections=corrections)


def _check_destinations(out: StudyPath | None, data_docs: StudyPath | None) -> None:
    if out is None:
        return
    check_destination(Path(out))
    if data_docs and Path(data_docs).resolve().is_relative_to(Path(out).resolve()):
        hint = "A failed run writes them too, and must leave the last results alone."
        raise InputError("The Data Docs cannot go in the output folder.", hint)
