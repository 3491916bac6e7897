"""`crcdsl.sql`: a study's linkage and tabulation as a script that DuckDB runs alone."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from crcdsl.core.errors import InputError, StudyError, within
from crcdsl.core.files import OWNER_ONLY, whole_file
from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import QueryError, identifier, literal, render
from crcdsl.engines.warehouses.names import source_query
from crcdsl.engines.warehouses.warehouse import Snapshot
from crcdsl.ingest.in_sql import SPARE_ROWS, Typing
from crcdsl.ingest.keys import examine_keys
from crcdsl.ingest.probe import Probe
from crcdsl.ingest.undeclared.copies import copy_name
from crcdsl.linkage.cascade import Cascade
from crcdsl.linkage.cases import build_cases, named_sources, tabulate
from crcdsl.linkage.duplicates import prepare
from crcdsl.linkage.harmonise import load_source, start_linkage
from crcdsl.linkage.pairs import Pairing
from crcdsl.linkage.plan import Source
from crcdsl.linkage.result import Register
from crcdsl.study.config.loading import Study, StudyPath, load_study, read_study
from crcdsl.study.config.parameters import Parameters
from crcdsl.study.run.inputs import Records, read_source
from crcdsl.study.run.links.linking import for_values
from crcdsl.study.run.review.identity import marks_of, marks_sql, values_of
from crcdsl.study.run.review.queue import Review

_ENCODINGS = {"cp1252": "latin-1", "utf-16-le": "utf-16"}


def sql(
    study: StudyPath, *, data: StudyPath | None = None, parameters: Parameters | None = None
) -> str:
    """A study's linkage and tabulation, as a script that DuckDB runs alone.

    Args:
        study: The path of a study file, or of a folder that holds `study.toml`.
        data: A folder for typed Parquet copies of the sources that DuckDB cannot read itself.
        parameters: Values that stand in for those under the study's `[parameters]`.

    Returns:
        The script. Its last statement selects the capture table.

    Examples:
        >>> from importlib.resources import files
        >>> demo = files("crcdsl.examples") / "hiv_children"  # synthetic records
        >>> crcdsl.sql(demo, data="copies").splitlines()[-1]
        'select * from capture_table;'
    """
    loaded = load_study(read_study(study, parameters))
    rules = loaded.plan.rules
    if not rules or any(rule.scoring for rule in (*rules, *loaded.plan.duplicates)):
        raise StudyError(
            f"{loaded.path.name} is not linked by rules alone.",
            "A script needs [[link]] rules, and no step that is probabilistic.",
        )
    with DuckDBEngine(loaded.limits) as engine:
        engine.script.append(render("script_start", {}))
        start_linkage(engine)
        findings = []
        for source in loaded.plan.sources:
            with within(f"Source {source.name}"), Snapshot() as snapshot:
                # A script that reads a file itself must know the type of every column.
                in_file = loaded.file.sources[source.name].path or loaded.file.database.path
                read = read_source(loaded, source, None, None, snapshot, whole=bool(in_file))
                typed = read.typed_source(engine)
                engine.script += _loading(loaded, typed, read, Path(data) if data else None)
                earlier = " + ".join(
                    f"(select count(*) from {s.read})" for s in loaded.plan.sources[: source.number]
                )
                load_source(engine, typed, read.frame, earlier or 0)
                probe = Probe(engine, source.eligible, read.raw)
                findings.append(examine_keys(probe, loaded.plan.keys_of(source), True, 0))
        # Later files may hold dates that are known only to the month.
        plan = for_values(engine, loaded.plan, findings)
        dates = {name: False for name, kind in plan.fields.items() if kind == "date"}
        plan = replace(plan, monthly={**dates, **plan.monthly}, reusable=True)
        cascade = Cascade(engine, plan, Pairing(engine, plan))
        for source in plan.sources:
            prepare(engine, plan, cascade.pairing, source)
        cascade.run(_decisions(engine, loaded, Register.of(engine, plan, {})))
        build_cases(engine, plan, loaded.case_fields)
        engine.run("linked_cases", named_sources=named_sources(plan))
        tabulate(engine, plan, loaded.table_covariates)
        return "\n\n".join([*engine.script, "select * from capture_table;"]) + "\n"


def _loading(study: Study, source: Source, read: Records, folder: Path | None) -> list[str]:
    """Statements that leave the records in `incoming`. They are tried, against our own reading."""
    lenient = study.file.sources[source.name].invalid == "missing"
    condition = "count(*) = 0 or count(distinct _id) < count(*)" + " or bool_or(_misread)" * (
        not lenient
    )
    condition += f" or ({SPARE_ROWS})"
    complaint = (
        f"{source.name} has no record, a faulty id, or a value that does not fit. Run crcdsl check."
    )

    def statements(query: str) -> str:
        fragments = {
            "query": query.rstrip(";"),
            "condition": condition,
            "complaint": literal(complaint),
        }
        return render("script_source", fragments)

    if direct := _direct(study, source, read):
        steps = [*direct[0], statements(direct[1])]
        if _agrees(steps, read.frame):
            return steps
    if read.frame["_id"].drop_nulls().n_unique() < max(read.frame.height, 1):
        raise InputError(complaint)
    if folder is None:
        raise InputError(
            f"DuckDB alone does not read {read.raw.origin} as crcdsl does.",
            "Give `--data DIR`, and the script will read a typed Parquet copy from there.",
        )
    path = folder.resolve() / f"crcdsl_source_{source.number}.parquet"
    try:
        with whole_file(path, OWNER_ONLY) as draft:
            read.frame.with_columns(_misread=False, _bare=False).write_parquet(draft)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error}.", "Name another folder.") from None
    return [statements(f"select * from read_parquet({literal(str(path))})")]


def _direct(study: Study, source: Source, read: Records) -> tuple[list[str], str] | None:
    """Earlier statements, and a query that types the source where it lies."""
    entry, raw, before = study.file.sources[source.name], read.raw, []
    if not (place := entry.path or study.file.database.path):
        return None
    file, column = literal(str(study.locate(place).resolve())), identifier
    guessed = {guess["setting"]: guess["value"] for guess in raw.guesses}
    if entry.table or entry.query:
        table, query = f"raw_{source.number}", source_query(entry.table, entry.query)
        before = [render("script_attach", {"file": file, "target": table, "query": query})]
    elif raw.separator:
        encoding = entry.encoding or guessed.get("encoding", "utf-8")
        header = entry.header or guessed.get("header", 1)
        names = ", ".join(f"'column_{index}': 'varchar'" for index in range(raw.frame.width))
        table = (
            f"read_csv({file}, auto_detect = false, header = false, skip = "
            f"{header}, delim = {literal(raw.separator)}, quote = '\"', escape = '\"', "
            f"encoding = {literal(_ENCODINGS.get(encoding, encoding))}, columns = {{{names}}})"
        )

        def column(name: str) -> str:
            return f"column_{raw.frame.columns.index(name)}"
    else:
        table = (
            f"read_parquet({file})" if place.lower().endswith(".parquet") else f"read_json({file})"
        )
    # Later data must fit the copies that these data fit, or a record would escape `exclude`.
    sql = " ".join([*source.derive.values(), *source.exclude.values()])
    required = [
        name
        for other, reading in read.sql.copies
        if identifier(name := copy_name(other, reading)) in sql
        and read.frame[name].null_count() == read.frame[other].null_count()
    ]
    typing = Typing(raw, read.mapping, read.sql.others, read.sql.copies, column)
    fragments = typing.fragments(required)
    fragments["columns"].append(("0", "_row"))
    return before, render("type_source", {**fragments, "table": table})


def _agrees(steps: list[str], records: pl.DataFrame) -> bool:
    ours = records.drop("_row", "_misread", strict=False).sort("_id")
    with DuckDBEngine() as trial:
        try:
            trial.execute("\n".join([render("script_start", {}), *steps]))
            theirs = trial.fetch("select_all", table="typed").sort("_id")
            return ours.equals(theirs[ours.columns].cast(ours.schema))
        except (QueryError, InputError, pl.exceptions.PolarsError):
            return False


def _decisions(engine: Engine, study: Study, register: Register) -> pl.DataFrame:
    """The script holds them by record id, with the hashes of each record's values."""
    pairs, plan = Review.of(study).decisions(engine, lambda: register).for_linkage, register.plan
    if pairs.height:
        values = values_of(engine, plan, [*pairs["a_record"], *pairs["b_record"]], merged=False)

        def side(source: int, record: int) -> str:
            name = literal(register.records["record_id"][record - 1])
            return f"{source}, {name}, {marks_of(values[record])}"

        rows = (f"({side(a, x)}, {side(b, y)}, {ok})" for a, b, x, y, ok in pairs.rows())
        fields = [marks_sql(plan, source) for source in plan.sources]
        fragments = {"sources": plan.sources, "fields": fields, "decisions": ", ".join(rows)}
        engine.script.append(render("script_decisions", fragments))
    return pairs
