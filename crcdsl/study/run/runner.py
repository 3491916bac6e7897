"""`crcdsl.check`, `crcdsl.link` and `crcdsl.run`: the stages of a study, in order."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from crcdsl.core.errors import InputError, StudyError
from crcdsl.core.memo import remembering
from crcdsl.core.result import announce
from crcdsl.engines.choice import warehouse_connection
from crcdsl.ingest.reader import Data
from crcdsl.study.config.loading import Study, StudyPath, StudyText, load_study, read_study
from crcdsl.study.config.parameters import Parameters
from crcdsl.study.config.schema import GateEntry
from crcdsl.study.output.folder import check_destination
from crcdsl.study.output.last_run import LastRun
from crcdsl.study.output.results import CheckResult, LinkResult, StudyResult
from crcdsl.study.output.run_order import RunOrder
from crcdsl.study.output.warehousing import ResultTables, warehouse_of
from crcdsl.study.run.estimation import run_models
from crcdsl.study.run.job import Job
from crcdsl.study.run.lists import ListsJob, TableJob
from crcdsl.study.run.provenance import study_provenance

if TYPE_CHECKING:
    from crcdsl.study.config.surveys import SurveyStudy

Sources = Mapping[str, Data] | None


def check(
    study: StudyPath,
    *,
    sources: Sources = None,
    connection: object = None,
    data_docs: StudyPath | None = None,
    parameters: Parameters | None = None,
    offline: bool = False,
) -> CheckResult:
    """Read a study's sources and put them through the gate. Nothing is linked.

    Takes its arguments as `run` does, and raises `GateError` if a check fails. With `offline`, it
    reads no data, and checks the study file, its SQL and its suites alone.

    Returns:
        The `gate`, with every check that ran, and the `provenance` of the inputs.

    Examples:
        >>> from importlib.resources import files
        >>> demo = files("crcdsl.examples") / "hiv_children"  # synthetic records
        >>> crcdsl.check(demo).gate["passed"]
        True
    """
    job = _job(study, parameters, sources, connection, data_docs)
    result = job.check_offline() if offline else CheckResult(**job.check())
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
    job = _job(study, parameters, sources, connection, data_docs)
    last = _last_run(job.study, out, data_docs)
    with remembering(out):
        result = job.link(() if accept_changes else last.sheets)
        if out is not None:
            result = last.compared(result, accept_changes, data_docs)
            (result := last.earlier_cases(result).handed_on(result)).write(out)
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
    job = _job(study, parameters, sources, connection, data_docs)
    loaded, last = job.study, _last_run(job.study, out, data_docs)
    if not loaded.analyses:
        hint = 'Add [models.main] with a `method`, such as "estimate" or a survey\'s "prevalence".'
        raise StudyError(f"{loaded.path.name} has no model.", hint)
    if stored := _result_tables(loaded, connection, run_id, last):
        stored.check()
    with remembering(out):
        with stored.logging_failure() if stored else nullcontext():
            job.prepare(() if accept_changes else last.sheets)
            result = job.finish(run_models(loaded.analyses, job.fit))
            if run_id:
                result = replace(result, provenance=result.provenance | {"run_id": run_id})
            result = last.compared(result, accept_changes, data_docs)
        result = stored.write(result) if stored else last.earlier_cases(result).handed_on(result)
        if out is not None:
            result.write(out)
    announce(result)
    return result


def _job(
    study: StudyPath,
    parameters: Parameters | None,
    sources: Sources,
    connection: object,
    data_docs: StudyPath | None,
) -> "Job[Study] | Job[SurveyStudy]":
    if not (text := read_study(study, parameters)).of_surveys:
        loaded = load_study(text)
        return (TableJob if loaded.file.table else ListsJob)(loaded, sources, connection, data_docs)
    # Loaded here, with the methods for surveys.
    from crcdsl.study.config.surveys import load_surveys
    from crcdsl.study.run.surveys import SurveysJob

    if connection is not None:
        hint = "Pass a query's rows in `sources`, and write the result's `tables()` yourself."
        raise InputError("A study of surveys takes no `connection`.", hint)
    return SurveysJob(load_surveys(text), sources, connection, data_docs)


def _result_tables(
    study: StudyText, connection: object, run_id: str | None, last: LastRun
) -> ResultTables | None:
    """Where the results go in a database, if anywhere."""
    schema = study.file.database.results if isinstance(study, Study) else None
    if run_id is not None and not (schema and isinstance(run_id, str) and run_id):
        raise InputError(
            "`run_id` is text that keys the rows which a study of lists writes to a database.",
            "Name their schema with `results` under [database].",
        )
    if not (schema and isinstance(study, Study)):
        return None
    warehouse = warehouse_of(study, warehouse_connection(study.file.engine, connection))
    return ResultTables(warehouse, study, last, run_id)


def _last_run(study: StudyText, out: StudyPath | None, data_docs: StudyPath | None) -> LastRun:
    """It also refuses a folder that the run could not replace."""
    gate = study.file.gate if isinstance(study, Study) else GateEntry()
    lists = isinstance(study, Study) and (study.file.table or study.file).sources
    sources = list(lists or study.values.get("surveys", ()))
    order, by_line = RunOrder(gate.drift_across), study.by_line if isinstance(study, Study) else ()
    last = LastRun(study_provenance(study), sources, gate.drift_limits, order, by_line)
    if out is not None:
        check_destination(Path(out))
        if data_docs and Path(data_docs).resolve().is_relative_to(Path(out).resolve()):
            hint = "A failed run writes them too, and must leave the last results alone."
            raise InputError("The Data Docs cannot go in the output folder.", hint)
        last.look_in_folder(Path(out))
    return last
