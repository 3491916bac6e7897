"""From linked records to one row a case, and from cases to a capture table."""

from collections.abc import Sequence

import polars as pl

from crcdsl.database import SQL_HINT, Database, QueryError, identifier
from crcdsl.errors import StudyError
from crcdsl.linkage.cascade import source_names
from crcdsl.linkage.plan import Plan
from crcdsl.phrasing import counted


def build_cases(database: Database, plan: Plan) -> pl.DataFrame:
    """Leaves the view `cases`. Returns `case_id`, `source`, `record_id` and `kept` by record."""
    sources = [
        {"number": source.number, "table": source.table, "column": identifier(source.name)}
        for source in plan.sources
    ]
    holders: dict[str, list[str]] = {}
    for source in plan.sources:
        for field in map(identifier, source.fields):
            holders.setdefault(field, []).append(f"{source.table}.{field}")
    database.run("merged_cases", sources=sources, held_fields=list(holders.items()))
    _derive(database, plan)
    records = database.fetch("list_cases")
    if records["kept"].dtype != pl.Boolean:
        raise StudyError("cases.keep is not a condition.", 'For example: keep = "year >= 2003"')
    records = records.with_columns(source=source_names(plan, "source_number"))
    if (open_ := records.filter(pl.col("kept").is_null())).height:
        cases = counted(open_["case_id"].n_unique(), "case")
        raise StudyError(
            f"cases.keep is neither true nor false for {cases}, because a value is missing. "
            f"The first is at position {open_['_row'][0]} of {open_['source'][0]}.",
            f'Say what becomes of them, as in keep = "coalesce({plan.keep}, false)".',
        )
    return records.select("case_id", "source", "record_id", "kept")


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


def _table_columns(plan: Plan, covariates: Sequence[str]) -> dict[str, object]:
    columns = [*(source.name for source in plan.sources), *covariates]
    count = "_n" if "n" in map(str.lower, columns) else "n"
    return {"table_columns": list(map(identifier, columns)), "count": count}


def _derive(database: Database, plan: Plan) -> None:
    table, key = "merged_cases", ""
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
