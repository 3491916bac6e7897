"""The outcome of a check, and the error that failures add up to."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Literal

from crcdsl.core.diagnostics import DATA, FEW_CASES, Diagnostic
from crcdsl.core.errors import GateError
from crcdsl.core.phrasing import counted, listed, quoted

_ON_OVERLAP = ("overlap", "overlap_size")
_USUAL_REMEDY = "Correct the data, or change the check if this is expected."
_REMEDIES: dict[str | None, str] = {
    "overlap": "Check the link rules, and that the sources cover one population.",
    "overlap_size": "Check the link rules, or pool years or areas to get more.",
    "same_period": "Restrict the cases to the common period with `keep` under [cases].",
    "same_area": "Restrict the cases to the common area with `keep` under [cases].",
}


@dataclass(frozen=True)
class Subject:
    """A table to check, and the words by which to report on it."""

    name: str
    table: str
    located: str | None = None
    """The same rows with `_row`, their positions."""
    origin: str | None = None
    unit: str = "row"
    aliases: Mapping[str, str] = field(default_factory=dict)
    """The user's names for columns that have an internal one. An empty one hides it."""
    files: Sequence[tuple[str, int]] = ()
    """As in `RawTable`."""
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

    @property
    def stops(self) -> bool:
        return self.status == "error" or (self.status == "failed" and self.severity == "stop")


def gate_warnings(checks: Sequence[Check]) -> list[Diagnostic]:
    """The checks that failed and did not stop the run, each with what to do about it."""
    return [
        (FEW_CASES if check.name in _ON_OVERLAP else DATA).warning(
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
