"""Rewrites as a view what Great Expectations cannot run in SQL, or runs differently on Spark."""

import re
from dataclasses import replace
from itertools import count

import polars as pl
from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

from crcdsl.core.result import Json
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import as_duckdb, identifier, literal
from crcdsl.gate.checks import Subject
from crcdsl.gate.row_conditions import condition_sql
from crcdsl.gate.text_tests import TextTest, takes_text, text_test

COLUMN_KEYS = ("column", "column_A", "column_B", "column_list")
_CONDITION_KEYS = ("row_condition", "condition_parser")
_IN_ORDER = {"increasing": ">", "decreasing": "<"}
_OF_PAIRS = {"a_to_be_greater_than_b": ">", "to_be_equal": "="}
_IGNORED = {"both_values_are_missing": "and", "either_value_is_missing": "or"}
_NUMBERS = count()


def columns_of(expectation: ExpectationConfiguration) -> list[str]:
    given = [expectation.kwargs[key] for key in COLUMN_KEYS if key in expectation.kwargs]
    return [str(name) for each in given for name in (each if isinstance(each, list) else [each])]


def needs_rewriting(expectation: ExpectationConfiguration) -> bool:
    kind, arguments = expectation.type, expectation.kwargs
    special = arguments.get("row_condition") or arguments.get("quantile_ranges")
    return bool(special or takes_text(kind) or _verdict(kind, arguments))


def rewritten(
    engine: Engine, subject: Subject, expectation: ExpectationConfiguration
) -> tuple[Subject, ExpectationConfiguration]:
    """The view holds the rows that meet the condition, and the columns that are judged."""
    kind = expectation.type
    arguments = {k: v for k, v in expectation.kwargs.items() if k not in _CONDITION_KEYS}
    form = as_duckdb("cast({} as varchar)") if takes_text(kind) else "{}"
    columns = {name: form.format(identifier(name)) for name in columns_of(expectation)}
    condition = subject.condition or condition_sql(expectation.kwargs)
    subject = _view(engine, subject, columns or {"counted": "1"}, condition)
    verdict = _verdict(kind, arguments)
    if test := text_test(kind, arguments):
        verdict = _verdict_of_test(engine, subject, arguments["column"], test)
    if ranges := arguments.get("quantile_ranges"):
        # Spark fails on a quantile that is written as a whole number.
        arguments["quantile_ranges"] = {
            **ranges,
            "quantiles": list(map(float, ranges["quantiles"])),
        }
    if verdict:
        # A row that is not judged does not count toward `mostly`.
        judged = f"case when not ({_ignored(arguments)}) then {verdict} end"
        subject, kind = _view(engine, subject, {"met": judged}), "expect_column_values_to_be_in_set"
        arguments = {"column": "met", "value_set": [True], "mostly": arguments.get("mostly", 1)}
    return subject, ExpectationConfiguration(type=kind, kwargs=arguments)


def _ignored(arguments: Json) -> str:
    if "column" in arguments:
        return f"{identifier(arguments['column'])} is null"
    a, b = identifier(arguments["column_A"]), identifier(arguments["column_B"])
    joined = _IGNORED.get(arguments.get("ignore_row_if") or "both_values_are_missing")
    return f"{a} is null {joined} {b} is null" if joined else "false"


def _verdict(kind: str, arguments: Json) -> str | None:
    """SQL for whether a row passes."""
    column = identifier(str(arguments.get("column")))
    if found := re.fullmatch(r"expect_column_values_to_(not_)?match_(regex|like_pattern).*", kind):
        matched = _matches(column, found[2], arguments, any_one=bool(found[1]))
        return as_duckdb(f"not ({matched})" if found[1] else matched)
    if sign := _OF_PAIRS.get(kind.removeprefix("expect_column_pair_values_")):
        a, b = identifier(arguments["column_A"]), identifier(arguments["column_B"])
        return as_duckdb(f"coalesce({a} {sign}{'=' * bool(arguments.get('or_equal'))} {b}, false)")
    if sign := _IN_ORDER.get(kind.removeprefix("expect_column_values_to_be_")):
        before = f"lag({column} ignore nulls) over (order by _row)"
        return f"coalesce({column} {sign}{'=' * (not arguments.get('strictly'))} {before}, true)"
    if kind.endswith("_not_be_outliers") and arguments.get("method", "iqr") == "iqr":
        value = f"cast({column} as double)"
        low, high = (f"quantile_cont({value}, {share}) over ()" for share in (0.25, 0.75))
        reach = f"{float(arguments.get('multiplier', 1.5))} * ({high} - {low})"
        return f"{value} between {low} - {reach} and {high} + {reach}"
    return None


def _matches(column: str, key: str, arguments: Json, *, any_one: bool) -> str:
    patterns = map(literal, arguments.get(f"{key}_list") or [arguments[key]])
    escape = f" escape {literal(arguments['escape'])}" if arguments.get("escape") else ""
    tests = (
        f"regexp_matches({column}, {each})" if key == "regex" else f"{column} like {each}{escape}"
        for each in patterns
    )
    return (" and " if arguments.get("match_on") == "all" and not any_one else " or ").join(tests)


def _verdict_of_test(engine: Engine, subject: Subject, column: str, test: TextTest) -> str:
    texts = engine.fetch("gate_texts", table=subject.table, expression=identifier(column))["judged"]
    failing = pl.Series("failing", [text for text in texts if not test(text)], pl.String)
    with engine.register(failing.to_frame()):
        engine.run("as_table", logged=False, table=f"{subject.table}_failing")
    return f"{identifier(column)} not in (select failing from {subject.table}_failing)"


def _view(
    engine: Engine, base: Subject, columns: dict[str, str], condition: str | None = None
) -> Subject:
    view = f"restated_{next(_NUMBERS)}"
    engine.run(
        "checked_view",
        logged=False,
        view=view,
        table=base.located,
        columns=[(sql, identifier(name)) for name, sql in columns.items()],
        position="_row",
        condition=condition and as_duckdb(condition),
    )
    return replace(base, table=view, located=f"{view}_located", condition=None)
