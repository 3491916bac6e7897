"""Runs suites on tables of an engine.

No data context is made: one would replace the context of a job that uses Great Expectations itself.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from great_expectations.core import ExpectationValidationResult
from great_expectations.core.batch import Batch
from great_expectations.expectations.expectation_configuration import ExpectationConfiguration
from great_expectations.validator.validator import Validator

from crcdsl.core.phrasing import MOST_NAMED, counted
from crcdsl.core.result import Json
from crcdsl.core.warnings import silenced
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import QueryError
from crcdsl.gate.checks import Check, Subject, heading
from crcdsl.gate.column_types import family_of, wanted_families
from crcdsl.gate.expectations import FINDINGS
from crcdsl.gate.rewriting import COLUMN_KEYS, columns_of, needs_rewriting, rewritten
from crcdsl.gate.suites import Suite

_NO_COLUMN = 'there is no column "{}". A suite sees the fields by the study\'s names.'
_NO_RULE = (*COLUMN_KEYS, "batch_id", "result_format", "catch_exceptions")
# Other observed values, such as a maximum, are some record's value.
_SAFE_TO_SHOW = re.compile("_count_|_proportion_|table_columns")


class _QuietValidator(Validator):
    def _determine_progress_bars(self) -> bool:
        return False


class _CouldNotRunError(Exception):
    pass


def validate(engine: Engine, subject: Subject, suite: Suite) -> list[Check]:
    """Plain expectations share one pass. Any that does not pass there is run alone, for details.

    So one that cannot run takes no other with it.
    """
    plain = {
        index: _quicker(each)
        for index, each in enumerate(suite.expectations)
        if not (needs_rewriting(each) or wanted_families(each.type, each.kwargs))
    }
    with silenced("great_expectations"):
        try:
            outcomes = _outcomes(engine, subject.table, list(plain.values()), "BOOLEAN_ONLY")
            passed = {index for index, each in zip(plain, outcomes, strict=True) if each.success}
        except _CouldNotRunError:
            passed = set()
        return [
            _passed(subject, suite, each) if i in passed else _check(engine, subject, suite, each)
            for i, each in enumerate(suite.expectations)
        ]


def _quicker(expectation: ExpectationConfiguration) -> ExpectationConfiguration:
    """One that passes only if this does. Counting values takes half as long as finding repeats."""
    if expectation.type != "expect_column_values_to_be_unique":
        return expectation
    return ExpectationConfiguration(
        type="expect_column_proportion_of_unique_values_to_be_between",
        kwargs={"column": expectation.kwargs["column"], "min_value": 1},
    )


def could_not_run(subject: Subject, suite: Suite, reason: str) -> list[Check]:
    return [_error(_passed(subject, suite, each), _reason(reason)) for each in suite.expectations]


def _passed(subject: Subject, suite: Suite, expectation: ExpectationConfiguration) -> Check:
    return Check(
        source=subject.name,
        suite=suite.name,
        expectation=expectation.type,
        rule=expectation.description or _in_words(expectation),
        columns=list(filter(None, (subject.aliases.get(n, n) for n in columns_of(expectation)))),
        severity="stop" if expectation.severity.value == "critical" else "warn",
        status="passed",
        name=expectation.meta.get("name") if suite.name.startswith("built-in ") else None,
    )


def _lead(check: Check) -> str:
    return (
        f"{heading(check.source, check.columns)}: {check.rule} [{check.name or check.expectation}]."
    )


def _error(check: Check, reason: str) -> Check:
    return replace(
        check, status="error", message=f"{_lead(check)} The check could not run: {reason}"
    )


def _check(
    engine: Engine, subject: Subject, suite: Suite, expectation: ExpectationConfiguration
) -> Check:
    check = _passed(subject, suite, expectation)
    try:
        if families := wanted_families(expectation.type, expectation.kwargs):
            found = _family(engine, subject, expectation.kwargs["column"])
            failed = replace(check, status="failed", message=f"{_lead(check)} Found {found}.")
            as_read = subject.families.get(expectation.kwargs["column"].lower())
            return check if found in families or as_read in families else failed
        if needs_rewriting(expectation):
            subject, expectation = rewritten(engine, subject, expectation)
        passed, result = _evaluate(engine, subject.table, expectation, "BASIC")
    except _CouldNotRunError as error:
        return _error(check, str(error))
    except QueryError as error:
        return _error(check, _reason(error.reason))
    if passed:
        return check
    lead = " ".join([_lead(check), *(result.get("details") or {}).get(FINDINGS, ())])
    unexpected = result.get("unexpected_count")
    if expectation.type == "unexpected_rows_expectation":
        unexpected = result.get("observed_value")
    rows = _rows(engine, subject, expectation) if unexpected else []
    if rows and subject.locate:
        place, ids = subject.locate(rows, unexpected or 0)
        lead += f" Not so at {place}."
        check = replace(check, record_ids=ids[:MOST_NAMED] * (check.severity == "stop"))
    elif unexpected:
        lead += f" Not so for {counted(unexpected, 'value')}."
    elif _SAFE_TO_SHOW.search(expectation.type):
        lead += f" Found {result.get('observed_value')}."
    return replace(check, status="failed", unexpected=unexpected, rows=rows, message=lead)


def _family(engine: Engine, subject: Subject, column: str) -> str:
    for name, dtype in engine.fetch("gate_columns", table=subject.table).schema.items():
        if name.lower() == column.lower():
            return family_of(dtype)
    raise _CouldNotRunError(_NO_COLUMN.format(column))


def _rows(engine: Engine, subject: Subject, expectation: ExpectationConfiguration) -> list[int]:
    """The positions of some failing rows. They cost a second query, so only failures pay it."""
    if subject.located is None:
        return []
    detail = {
        "result_format": "COMPLETE",
        "unexpected_index_column_names": ["_row"],
        "partial_unexpected_count": MOST_NAMED,
        "return_unexpected_index_query": False,
        # Checks across rows, such as compound uniqueness, give whole rows but no index.
        "include_unexpected_rows": "column_list" in expectation.kwargs,
    }
    try:
        _, result = _evaluate(engine, subject.located, expectation, detail)
    except _CouldNotRunError:
        return []
    found = (
        result.get("unexpected_index_list")
        or result.get("unexpected_rows")
        or result.get("details", {}).get("unexpected_rows")
    )
    return sorted({row["_row"] for row in found or [] if "_row" in row})


def _evaluate(
    engine: Engine,
    table: str,
    expectation: ExpectationConfiguration,
    result_format: object,
) -> tuple[bool, Json]:
    (outcome,) = _outcomes(engine, table, [expectation], result_format)
    # A check that raised comes back as a plain failure, with one or several exceptions attached.
    attached = outcome.exception_info or {}
    for info in [attached] if "raised_exception" in attached else attached.values():
        if info["raised_exception"]:
            raise _CouldNotRunError(_reason(info["exception_message"]))
    return bool(outcome.success), outcome.result


def _outcomes(
    engine: Engine,
    table: str,
    expectations: Sequence[ExpectationConfiguration],
    result_format: object,
) -> list[ExpectationValidationResult]:
    """In the order of `expectations`, which the library does not keep."""
    if not expectations:
        return []
    try:
        with engine.batch(table) as (runner, data):
            # Our own expectations run their steps by this.
            runner.fetch = partial(engine.fetch, table=table)
            validator = _QuietValidator(runner, batches=[Batch(data=data)])
            copies: list[Json] = [
                {**each.to_json_dict(), "meta": {"index": index}}
                for index, each in enumerate(expectations)
            ]
            for copy in copies:
                # A suite's own format could hide the count, or fetch whole rows.
                copy["kwargs"].pop("result_format", None)
            ready = [ExpectationConfiguration(**copy) for copy in copies]
            outcomes: list[Any] = validator.graph_validate(ready, {"result_format": result_format})
            by_index = {each.expectation_config.meta["index"]: each for each in outcomes}
            return [by_index[index] for index in range(len(expectations))]
    except Exception as error:
        # A user's suite reaches arbitrary corners of the library.
        raise _CouldNotRunError(_reason(str(error))) from None


def _reason(message: str) -> str:
    absent = r'[Cc]olumn "(.*?)" (in BatchData does not exist|not found|referenced that exists)'
    if found := re.search(absent, message):
        return _NO_COLUMN.format(found[1])
    if "No provider found" in message:
        return "Great Expectations cannot run this expectation on a SQL database."
    if "Conversion Error" in message or "CAST_INVALID_INPUT" in message:
        # DuckDB would quote the value.
        return "the column and the expectation have different types."
    if re.search(r"(Invalid Input|Out of Range) Error", message):
        return "DuckDB refused its pattern, or the value of some record."
    return message.strip().split("\n")[0][:300]


def _in_words(expectation: ExpectationConfiguration) -> str:
    words = expectation.type.replace("_", " ")
    settings = [
        f"{key} = {json.dumps(value, default=str, ensure_ascii=False)[:100]}"
        for key, value in expectation.kwargs.items()
        if key not in _NO_RULE and value is not None
    ]
    return f"{words} ({', '.join(settings)})" if settings else words
