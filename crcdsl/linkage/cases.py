"""From linked records to one row a case, and from cases to a capture table."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import polars as pl

from crcdsl.database import SQL_HINT, Database, QueryError, identifier
from crcdsl.errors import StudyError
from crcdsl.linkage.comparisons import agreement_sql
from crcdsl.linkage.plan import Plan
from crcdsl.phrasing import counted


def build_cases(database: Database, plan: Plan) -> dict[str, int]:
    """Leaves the view `cases`. Returns, by field, the cases whose sources disagree on it."""
    sources = [
        {"number": source.number, "table": source.table, "column": identifier(source.name)}
        for source in plan.sources
    ]
    database.run(
        "merged_cases",
        sources=sources,
        held_fields=[
            (identifier(field), _value(plan, field), _disagree(plan, field))
            for field in plan.fields
        ],
    )
    _derive(database, plan)
    if not plan.fields:
        return {}
    return dict(
        zip(plan.fields, database.fetch("disagreements", fields=plan.fields).row(0), strict=True)
    )


def tabulate(database: Database, plan: Plan, covariates: Sequence[str]) -> pl.DataFrame:
    """The cells that hold cases. The last column is the count: `n`, or `_n` if that is taken."""
    database.run("tabulate", **_table_columns(plan, covariates))
    return database.fetch("select_all", table="capture_table")


def tabulate_where(
    database: Database, plan: Plan, covariates: Sequence[str], where: str | None
) -> pl.DataFrame:
    """The same, also split by `_kept`, which says whether the cases meet a condition."""
    try:
        table = database.fetch(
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


def _table_columns(plan: Plan, covariates: Sequence[str]) -> dict[str, Any]:
    columns = [*(source.name for source in plan.sources), *covariates]
    count = "_n" if "n" in map(str.lower, columns) else "n"
    return {"table_columns": list(map(identifier, columns)), "count": count}


def case_strata(database: Database, covariates: Sequence[str], where: str | None) -> pl.DataFrame:
    """For each kept case: `case_id`, the covariates, and `_kept`, which is the condition."""
    return database.fetch(
        "case_strata", fields=list(map(identifier, covariates)), expression=where or "true"
    )


def _value(plan: Plan, field: str) -> str:
    order = plan.precedence[field]
    function = "coalesce"
    if isinstance(order, str):
        function, order = ("least" if order == "lowest" else "greatest"), plan.sources
    values = [f"{source.table}.{identifier(field)}" for source in order if field in source.fields]
    return f"{function}({', '.join(values)})"


def _disagree(plan: Plan, field: str) -> str:
    holders = [source.table for source in plan.sources if field in source.fields]
    tests = [
        agreement_sql(field, plan.fields[field], a, b, plan.monthly)
        for a, b in combinations(holders, 2)
    ]
    return f"not ({' and '.join(tests or ['true'])})"


def _derive(database: Database, plan: Plan) -> None:
    table, key = "case_fields", ""
    try:
        for step, (name, sql) in enumerate([*plan.derive.items(), ("_kept", plan.keep or "true")]):
            key = "cases.keep" if name == "_kept" else f"cases.derive.{name}"
            view = f"derived_{step + 1}"
            database.run("derive", view=view, table=table, name=identifier(name), expression=sql)
            table = view
        key = "cases.derive or cases.keep"
        database.run("cases", table=table)
    except QueryError as error:
        raise StudyError(f"{key} cannot be computed. {error.reason}", SQL_HINT) from None
