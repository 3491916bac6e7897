"""The outcome of a check, and the error that failures add up to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Literal

from crcdsl.core.diagnostics import DATA, FEW_CASES, NO_OVERLAP, UNCOVERED, Concern, Diagnostic
from crcdsl.core.errors import GateError
from crcdsl.core.phrasing import counted, listed, quoted

LINKED = "linked table"
"""The source of the checks that follow the linkage."""
Locator = Callable[[list[int], int], tuple[str, list[str]]]
"""From the first positions and the count of all: the place in words, and the records' ids."""
_CONCERNS: dict[str | None, Concern] = {
    "overlap": NO_OVERLAP,
    "overlap_size": FEW_CASES,
    "same_period": UNCOVERED,
    "same_area": UNCOVERED,
}
_USUAL_REMEDY = "Correct the data, or change the check if this is expected."
_REMEDIES: dict[str | None, str] = {
    "overlap": "Check the link rules, and that the sources cover one population.",
    "overlap_size": "Check the link rules, or pool years or areas to get more.",
    "same_period": "State the common `period` under [cases], or what the source `covers`.",
    "same_area": "State what the source `covers`, or `keep` the cases of the common area.",
}


@dataclass(frozen=True)
class Subject:
    """A table to check, and the words by which to report on it."""

    name: str
    table: str
    located: str | None = None
    """The same rows with `_row`, their positions."""
    locate: Locator | None = None
    position: str = "_row"
    """The column of `table` that gives a row's position."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """The user's names for columns that have an internal one. An empty one hides it."""
    families: Mapping[str, str] = field(default_factory=dict)
    """The type that a column had as it was read, where `table` holds it as text."""
    condition: str | None = None
    """The column that says which rows meet the expectations' row condition, if there is one."""


@dataclass(frozen=True)
class Check:
    """It holds positions and counts, never a record's values."""

    source: str
    suite: str
    expectation: str
    rule: str
    columns: list[str]
    severity: Literal["stop", "warn"]
    status: Literal["passed", "failed", "error"]
    unexpected: int | None = None
    rows: list[int] = field(default_factory=list)
    message: str | None = None
    name: str | None = None
    """For a built-in check, the name by which its severity is set."""
    record_ids: list[str] = field(default_factory=list)
    """Those of `rows`, if it stops a study that writes to a database or reads from one."""

    @property
    def stops(self) -> bool:
        return self.status == "error" or (self.status == "failed" and self.severity == "stop")


def gate_warnings(checks: Sequence[Check]) -> list[Diagnostic]:
    """The checks that failed and did not stop the run, each with what to do about it."""
    return [
        _CONCERNS.get(check.name, DATA).warning(
            check.name or "expectation",
            "{message} " + _REMEDIES.get(check.name, _USUAL_REMEDY),
            message=check.message,
        )
        for check in checks
        if check.message and not check.stops
    ]


def heading(source: str, columns: Sequence[str]) -> str:
    if not columns:
        return source
    return f"{source}, column{'s' * (len(columns) > 1)} {listed(quoted(columns))}"


def stop_on_failure(checks: Sequence[Check]) -> None:
    if failures := [check for check in checks if check.stops]:
        lines = "\n".join(f"- {check.message}" for check in failures)
        lesser = (f"\nWarning: {warning}" for warning in gate_warnings(checks))
        raise GateError(
            f"The gate failed on {counted(len(failures), 'check')}, so the run stopped.\n{lines}",
            "Correct the data, or the suite if it asks too much, and run again." + "".join(lesser),
            [asdict(check) for check in checks],
        )
