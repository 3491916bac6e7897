"""Reads expectation suites, in the JSON that Great Expectations writes."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from great_expectations.exceptions import GreatExpectationsError
from great_expectations.expectations.expectation_configuration import ExpectationConfiguration
from great_expectations.expectations.registry import list_registered_expectation_implementations

from crcdsl.errors import StudyError
from crcdsl.phrasing import nearest
from crcdsl.shipped import shipped_folder

_SHAPE = 'A suite looks like {"expectations": [{"type": "expect_...", "kwargs": {...}}]}.'


@dataclass(frozen=True)
class Suite:
    name: str
    expectations: list[ExpectationConfiguration]
    parameters: dict[str, Any]


def built_in(name: str, **parameters: object) -> Suite:
    path: Path = shipped_folder("expectations") / f"{name}.json"
    return parse_suite(path.read_text(encoding="utf-8"), f"built-in {name}", parameters)


def parse_suite(text: str, name: str, parameters: Mapping[str, object] | None = None) -> Suite:
    try:
        suite = json.loads(text)
    except json.JSONDecodeError as error:
        raise StudyError(f"{name}, line {error.lineno}: {error.msg}.", _SHAPE) from None
    entries = suite.get("expectations") if isinstance(suite, dict) else None
    if not isinstance(entries, list) or not entries:
        raise StudyError(f"{name} lists no expectations.", _SHAPE)
    own = suite.get("suite_parameters")
    # Great Expectations' own loader logs an invalid entry and goes on without it.
    return Suite(
        name,
        [_expectation(entry, f"{name}, expectation {i}") for i, entry in enumerate(entries, 1)],
        {**(own if isinstance(own, dict) else {}), **(parameters or {})},
    )


def _expectation(entry: Any, where: str) -> ExpectationConfiguration:
    if not isinstance(entry, dict):
        raise StudyError(f"{where} is not an object.", _SHAPE)
    entry = {"kwargs": {}, **entry}
    if "expectation_type" in entry:
        entry["type"] = entry.pop("expectation_type")
    known = list_registered_expectation_implementations()
    if entry.get("type") not in known:
        close = nearest(str(entry.get("type")), known)
        problem = f'{where}: there is no expectation "{entry.get("type", "")}".'
        raise StudyError(problem, f'Did you mean "{close}"?' if close else _SHAPE)
    try:
        configuration = ExpectationConfiguration(**entry)
        configuration.to_domain_obj()
    except (GreatExpectationsError, ValueError, TypeError, KeyError, AttributeError) as error:
        faults: list[Any] = getattr(error, "errors", list)()
        reason = "; ".join(f'"{fault["loc"][0]}": {fault["msg"]}' for fault in faults)
        reason = reason or " ".join(str(error).split())
        raise StudyError(f"{where} ({entry['type']}) is not valid: {reason}", _SHAPE) from None
    return configuration
