"""Reads expectation suites, in the JSON that Great Expectations writes."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from great_expectations.exceptions import GreatExpectationsError
from great_expectations.expectations.expectation_configuration import ExpectationConfiguration
from great_expectations.expectations.registry import list_registered_expectation_implementations

from crcdsl.core.errors import StudyError
from crcdsl.core.installation import shipped_folder
from crcdsl.core.phrasing import nearest
from crcdsl.core.result import Json
from crcdsl.core.warnings import ignored
from crcdsl.gate import expectations  # noqa: F401 (registers our own expectations)
from crcdsl.gate.refusals import refuse_unrunnable

_SHAPE = 'A suite looks like {"expectations": [{"type": "expect_...", "kwargs": {...}}]}.'


@dataclass(frozen=True)
class Suite:
    name: str
    expectations: list[ExpectationConfiguration]


def built_in(name: str, severities: Mapping[str, str], **parameters: object) -> Suite:
    """A shipped suite. `severities` holds the user's changes, by the name of the check."""
    entries = []
    for entry in _shipped(name):
        entry["description"] = entry["description"].format(**parameters)
        # Great Expectations fills in no parameter for a column.
        entry["kwargs"] = {
            key: parameters[value["$PARAMETER"]] if isinstance(value, dict) else value
            for key, value in entry["kwargs"].items()
        }
        if (severity := severities.get(entry["meta"]["name"])) in ("stop", "warn"):
            entry["severity"] = "critical" if severity == "stop" else "warning"
        if severity != "off":
            entries.append(ExpectationConfiguration(**entry))
    return Suite(f"built-in {name}", entries)


def built_in_names() -> list[str]:
    files = sorted(shipped_folder("expectations").glob("*.json"))
    return [entry["meta"]["name"] for file in files for entry in _shipped(file.stem)]


def _shipped(name: str) -> list[Json]:
    suite = json.loads((shipped_folder("expectations") / f"{name}.json").read_bytes())
    return list(suite["expectations"])


def joined(name: str, suites: Iterable[Suite]) -> Suite:
    return Suite(name, [each for suite in suites for each in suite.expectations])


def parse_suite(text: str, name: str, parameters: Json | None = None) -> Suite:
    """The study's `parameters` take the place of the suite's own."""
    try:
        suite = json.loads(text)
    except json.JSONDecodeError as error:
        raise StudyError(f"{name}, line {error.lineno}: {error.msg}.", _SHAPE) from None
    except (RecursionError, ValueError):
        raise StudyError(f"{name} is not a suite.", _SHAPE) from None
    entries = suite.get("expectations") if isinstance(suite, dict) else None
    if not isinstance(entries, list) or not entries:
        raise StudyError(f"{name} lists no expectations.", _SHAPE)
    own = suite.get("suite_parameters")
    return suite_of(entries, name, (own if isinstance(own, dict) else {}) | (parameters or {}))


def suite_of(entries: Iterable[Json], name: str, parameters: Json | None = None) -> Suite:
    # Great Expectations' own loader logs an invalid entry and goes on without it.
    found = []
    for number, entry in enumerate(entries, 1):
        where = f"{name}, expectation {number}"
        found.append(_expectation(entry, where, parameters or {}))
        refuse_unrunnable(found[-1], where)
    return Suite(name, found)


def _expectation(entry: Json, where: str, parameters: Json) -> ExpectationConfiguration:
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
        configuration.process_suite_parameters(parameters)
        with ignored():
            configuration.to_domain_obj()
    except (GreatExpectationsError, ValueError, TypeError, KeyError, AttributeError) as error:
        faults: list[Json] = getattr(error, "errors", list)()
        reason = "; ".join(f'"{fault["loc"][0]}": {fault["msg"]}' for fault in faults)
        reason = reason or " ".join(str(error).split())
        raise StudyError(f"{where} ({entry['type']}) is not valid: {reason}", _SHAPE) from None
    return configuration
