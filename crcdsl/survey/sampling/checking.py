"""Puts a survey's rows through the gate."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import polars as pl

from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.engines.steps import identifier
from crcdsl.ingest.raw import RawTable

if TYPE_CHECKING:
    from crcdsl.gate.checks import Check
    from crcdsl.gate.suites import Suite

Wanted = tuple[str, Mapping[str, object]]
"""A suite in expectations/survey, and its parameters."""


def passed(
    table: RawTable,
    frame: pl.DataFrame,
    names: Mapping[str, str],
    wanted: Iterable[Wanted],
    waived: Iterable[str] = (),
) -> list["Check"]:
    """The built-in checks, or a GateError. `names` has the user's name for columns of `frame`."""
    from crcdsl.gate.suites import built_in, joined

    off = dict.fromkeys(waived, "off")
    suites = [built_in(f"survey/{name}", off, **parameters) for name, parameters in wanted]
    aliases = dict.fromkeys(frame.columns, "") | dict(names)
    return passed_suite(table, frame, joined("built-in survey", suites), aliases)


def passed_suite(
    table: RawTable, frame: pl.DataFrame, suite: "Suite", aliases: Mapping[str, str]
) -> list["Check"]:
    from crcdsl.gate.checks import Subject, stop_on_failure
    from crcdsl.gate.validation import validate

    rows = frame.with_columns(table.positions.alias("_position"))
    with DuckDBEngine() as engine, engine.register(rows):
        columns = [(identifier(name),) * 2 for name in frame.columns]
        engine.run("as_table", table="survey")
        engine.run(
            "checked_view", view="checked", table="survey", columns=columns, position="_position"
        )
        subject = Subject(
            table.origin,
            "checked",
            "checked_located",
            lambda first, total: (table.named(first, total, most=8), []),
            aliases=aliases,
        )
        checks = validate(engine, subject, suite)
    stop_on_failure(checks)
    return checks
