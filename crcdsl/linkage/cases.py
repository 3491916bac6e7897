"""From linked records to one row a case, and from cases to a capture table."""

from collections.abc import Sequence

import polars as pl

from crcdsl.core.errors import StudyError
from crcdsl.core.phrasing import counted
from crcdsl.core.result import Json
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import SQL_HINT, QueryError, identifier, literal
from crcdsl.linkage.plan import Plan


def build_cases(engine: Engine, plan: Plan, fields: Sequence[str]) -> None:
    """Leaves the view `cases`, with these of the study's fields."""
    sources = [
        {"number": source.number, "table": source.table, "column": identifier(source.name)}
        for source in plan.sources
    ]
    held = {identifier(field): _value(plan, field) for field in fields}
    if plan.dated:
        own, day = identifier(plan.dated), _value(plan, plan.dated)
        for source in plan.sources:
            is_held = plan.dated in source.fields
            held[f"_date_{source.number}"] = (
                f"{source.table}.{own}" if is_held else "cast(null as date)"
            )
            if source.reported:
                held[f"_reported_{source.number}"] = f"{source.table}.{identifier(source.reported)}"
        if plan.period:
            # A case just outside may belong in part, and then to the nearest day.
            first, last = (f"date '{each}'" for each in plan.period)
            held["_in_period"] = f"coalesce({day} between {first} and {last}, true)"
            if plan.delays:
                # Or a late list would put its cases into later months than the others do.
                dates = [
                    f"{held[f'_date_{n}']} - {days}"
                    for n, days in plan.delays
                    if plan.dated in plan.sources[n].fields
                ]
                day = f"coalesce({', '.join(dates)})"
            held[own] = f"if({day} is null, null, least(greatest({day}, {first}), {last}))"
        held["_date"] = held[own]
    engine.run("merged_cases", sources=sources, held_fields=list(held.items()))
    _derive(engine, plan)


def named_sources(plan: Plan) -> list[tuple[str, str]]:
    """For `linked_cases.sql`, which gives the ids of each kept case's records."""
    return [(source.read, literal(source.name)) for source in plan.sources]


def tabulate(engine: Engine, plan: Plan, covariates: Sequence[str]) -> pl.DataFrame:
    """The cells that hold cases. The last column is the count: `n`, or `_n` if that is taken."""
    engine.run("tabulate", **_table_columns(plan, covariates))
    return engine.fetch("select_all", table="capture_table")


def tabulate_where(
    engine: Engine, plan: Plan, covariates: Sequence[str], where: str | None
) -> pl.DataFrame:
    """The same, also split by `_kept`, which says whether the cases meet a condition."""
    try:
        table = engine.fetch(
            "tabulate_where", expression=where or "true", **_table_columns(plan, covariates)
        )
    except QueryError as error:
        raise StudyError(f"`where` cannot be computed. {error.reason}", SQL_HINT) from None
    if table["_kept"].dtype != pl.Boolean:
        raise StudyError("`where` is not a condition.", 'For example: where = "year >= 2003"')
    if open_ := table.to_series(-1).filter(table["_kept"].is_null()).sum():
        raise StudyError(
            f"`where` is neither true nor false for {counted(open_, 'case')}, for want of a value.",
            f'Say what becomes of them, as in where = "coalesce({where}, false)".',
        )
    return table


def _table_columns(plan: Plan, covariates: Sequence[str]) -> Json:
    columns = [*(source.name for source in plan.sources), *covariates]
    count = "_n" if "n" in map(str.lower, columns) else "n"
    return {"table_columns": list(map(identifier, columns)), "count": count}


def case_strata(engine: Engine, covariates: Sequence[str], where: str | None) -> pl.DataFrame:
    """For each kept case: `case_id`, the covariates, and `_kept`, which is the condition."""
    return engine.fetch(
        "case_strata", fields=list(map(identifier, covariates)), expression=where or "true"
    )


def dated_cases(
    engine: Engine, plan: Plan, covariates: Sequence[str], where: str | None, every: int = 1
) -> pl.DataFrame:
    """Cases by their `_date`, and each record's. With a period, only it decides what is `_kept`."""
    dates = ["_date", *(f"_date_{source.number}" for source in plan.sources)]
    return engine.fetch(
        "dated_cases",
        **_table_columns(plan, [*covariates, *dates, "_kept"]),
        expression=where or "true",
        condition="_wanted" if plan.period else "true",
        every=every,
    ).with_columns(pl.col("_kept").fill_null(False))


def _value(plan: Plan, field: str) -> str:
    order = plan.precedence[field]
    function = "coalesce"
    if isinstance(order, str):
        function, order = ("least" if order == "lowest" else "greatest"), plan.sources
    values = [f"{source.table}.{identifier(field)}" for source in order if field in source.fields]
    return f"{function}({', '.join(values)})"


def _derive(engine: Engine, plan: Plan) -> None:
    table, key = "merged_cases", ""
    try:
        kept = {"_kept": plan.keep or "true"}
        if plan.period:
            kept = {"_wanted": kept["_kept"], "_kept": "_wanted and _in_period"}
        for step, (name, sql) in enumerate({**plan.derive, **kept}.items()):
            key = "cases.keep" if name in kept else f"cases.derive.{name}"
            view = f"derived_{step + 1}"
            engine.run("derive", view=view, table=table, name=identifier(name), expression=sql)
            table = view
        key = "cases.derive or cases.keep"
        engine.run("cases", table=table)
    except QueryError as error:
        raise StudyError(f"{key} cannot be computed. {error.reason}", SQL_HINT) from None
