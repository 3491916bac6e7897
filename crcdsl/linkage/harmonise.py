"""Brings a source into the database: derived fields, exclusions, and the keys to compare."""

from collections.abc import Sequence
from itertools import count

import numpy as np
import polars as pl

from crcdsl.core.errors import StudyError
from crcdsl.core.folding import folding_tables
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import SQL_HINT, SQL_TYPES, QueryError, as_duckdb, identifier, literal
from crcdsl.linkage.comparisons import month_flag, year_only
from crcdsl.linkage.ordering import order_of_ids
from crcdsl.linkage.plan import Plan, Source

_FOLDS = {"text": "fold", "list": "fold_list"}
_COMPOSES = {"text": "composed", "list": "composed_list"}


def load_source(
    engine: Engine, source: Source, records: pl.DataFrame, before: int | str, with_ids: bool = True
) -> pl.DataFrame | None:
    """`before` is the number of records in earlier sources, or SQL for it.

    Unless `with_ids`, sound ids need not be loaded, which is slow. They are then returned, as the
    rows of `list_records.sql`. Faulty ones are always loaded, for the gate.
    """
    order, are_sound = order_of_ids(records["_id"])
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(1, len(order) + 1, dtype=np.int32)
    with_ids = with_ids or not are_sound
    with engine.register(records.with_columns(_rank=ranks)):
        harmonise(engine, source, records.columns, before, with_ids)
    return None if with_ids else records.select(record=pl.Series(ranks) + before, record_id="_id")


def harmonise(
    engine: Engine, source: Source, columns: Sequence[str], before: int | str, with_ids: bool = True
) -> None:
    """From the typed and ranked records in `incoming`."""
    table, key, held = "incoming", "", list(columns)
    views = (f"derived_{source.number}_{step}" for step in count())
    try:
        for name, sql in source.derive.items():
            key = f"derive.{name}"
            for step in _derivation(name, source.fields[name], sql, held):
                gone = [old for old in held if old.lower() in map(str.lower, step)]
                engine.run(
                    "derive_field",
                    view=(view := next(views)),
                    table=table,
                    fields=list(map(identifier, gone)),
                    columns=[(value, identifier(new)) for new, value in step.items() if value],
                )
                table = view
                held = [*(old for old in held if old not in gone), *filter(step.get, step)]
        key = "derive or exclude"
        reasons = [(literal(reason), sql) for reason, sql in source.exclude.items()]
        engine.run(
            "load_source",
            table=table,
            target=source.read,
            view=source.eligible,
            first_record=before,
            reasons=reasons,
            without_ids=not with_ids,
        )
    except QueryError as error:
        if not (source.derive or source.exclude):
            raise
        hint = f"{SQL_HINT} To give a column a type, declare it under [fields]."
        raise StudyError(f"{key} cannot be computed. {error.reason}", hint) from None


def _derivation(name: str, kind: str, sql: str, held: Sequence[str]) -> list[dict[str, str]]:
    """Steps that each set some columns, or drop those whose SQL is empty.

    A derived date is known only to the month if it moves when the dates of that kind which it is
    made from move to the end of their month. That holds whatever the expression does with them.
    """
    value, flag = f"cast((\n{sql}\n) as {SQL_TYPES[kind]})", f"_month_{name}"
    if kind != "date":
        return [{name: as_duckdb(f"nullif(trim({value}), '')" if kind == "text" else value)}]
    named = [
        d for d in held if f"_month_{d}" in held and identifier(d)[1:-1].lower() in sql.lower()
    ]
    if not named:
        return [{name: as_duckdb(value), flag: "false"}]
    starts = {f"_start_{index}": identifier(date) for index, date in enumerate(named)}
    ends = {
        date: f"if({month_flag(date)}, last_day({start}), {start})"
        for date, start in zip(named, starts, strict=True)
    }
    restored = dict(zip(named, starts, strict=True)) | dict.fromkeys([*starts, "_derived"], "")
    return [
        starts | {"_derived": as_duckdb(value)},
        ends,
        restored | {name: "_derived", flag: as_duckdb(f"coalesce(_derived != try_{value}, false)")},
    ]


def start_linkage(engine: Engine) -> None:
    engine.run("fold_macros", logged=True, **folding_tables())
    engine.run("start_linkage")


def partial_dates(engine: Engine, plan: Plan) -> dict[str, bool]:
    """For `Plan.monthly`."""
    found: dict[str, bool] = {}
    for source in plan.sources:
        dates = [name for name, kind in source.fields.items() if kind == "date"]
        tests = [t for f in dates for t in (month_flag(f), year_only(identifier(f), month_flag(f)))]
        counts = [f"count(*) filter (where {test})" for test in tests]
        row = (
            engine.fetch("tally_values", fields=counts, table=source.read, weight=1).row(0)
            if dates
            else ()
        )
        for name, months, years in zip(dates, row[::2], row[1::2], strict=False):
            found |= {name: bool(years or found.get(name))} if months else {}
    return found


def value_sql(plan: Plan, source: Source, field: str) -> str:
    """Null if the source lacks the field."""
    held = field in source.fields
    return identifier(field) if held else f"cast(null as {SQL_TYPES[plan.fields[field]]})"


def key_sql(plan: Plan, source: Source, field: str, *, exact: bool = False) -> str:
    """A value as evidence: null for a placeholder and, unless `exact`, a code in its one form."""
    value = value_sql(plan, source, field)
    named = [field, *source.inputs_of(field)]
    if unknown := [each for f in named for each in plan.unknown.get((source.number, f), ())]:
        value = f"if({' or '.join(f'({each})' for each in unknown)}, null, {value})"
    return value if exact or field not in plan.forms else as_duckdb(plan.forms[field].format(value))


def folded_sql(plan: Plan, source: Source, field: str) -> str:
    """A field's value as rules compare it."""
    function = "lower" if field in plan.plain else _FOLDS.get(plan.fields[field])
    value = key_sql(plan, source, field)
    return f"{function}({value})" if function else value


def make_keys(engine: Engine, plan: Plan, source: Source, table: str, keys: str) -> None:
    columns = {identifier(f): folded_sql(plan, source, f) for f in plan.compared}
    for field in plan.compared_exactly:
        exact = f"{_COMPOSES[plan.fields[field]]}({key_sql(plan, source, field, exact=True)})"
        columns[identifier(f"_exact_{field}")] = exact
    for field in (each for each in plan.compared if each in plan.monthly):
        columns[month_flag(field)] = month_flag(field) if field in source.fields else "false"
    engine.run(
        "keys",
        keys=keys,
        table=table,
        columns=[(sql, name) for name, sql in columns.items()],
    )


def drop_keys(engine: Engine, plan: Plan) -> None:
    """Once the rules have run, their tables would only take memory."""
    tables = [*(name for s in plan.sources for name in (s.keys, s.alias_keys)), "found", "alike"]
    engine.run("drop_tables", logged=False, fields=tables)
