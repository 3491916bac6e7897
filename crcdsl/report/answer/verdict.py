"""The rows of a verdict. They hold no count, so they can be shared as they are."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Literal

from crcdsl.core.diagnostics import Diagnostic
from crcdsl.core.document import Row
from crcdsl.core.phrasing import listed

Status = Literal["no fault found", "not assessed", "caution", "serious"]
OVERALL = "overall"
_RANK: Sequence[Status] = ("no fault found", "not assessed", "caution", "serious")
_STATUS: Mapping[str, Status] = {"note": "not assessed", "caution": "caution", "serious": "serious"}
HEADLINES = {
    "no fault found": "The checks found no fault",
    "not assessed": "Only partly checked",
    "caution": "Use with caution",
    "serious": "Do not rely on these figures",
}
"""The overall status, in a decision maker's words."""


@dataclass(frozen=True)
class Finding:
    status: Status
    finding: str
    action: str | None = None


def verdict_rows(measured: Mapping[str, Finding], warnings: Iterable[Diagnostic]) -> list[Row]:
    """Each topic takes the worst of what was measured and what was warned of.

    A warning that belongs to no topic gets a row too, so none can hide behind a good verdict.
    """
    found = dict(measured)
    for concern in dict.fromkeys(each.concern for each in warnings):
        topic = concern.topic if concern.topic in measured else "other warnings"
        raised = Finding(_STATUS[concern.severity], concern.finding, concern.action)
        if topic in found and _rank(raised) <= _rank(found[topic]):
            continue
        if topic in measured and measured[topic].status == "not assessed":
            raised = replace(raised, finding=f"{raised.finding} {measured[topic].finding}")
        found[topic] = raised
    rows = {OVERALL: _overall(found), **found}
    return [{"topic": topic, **asdict(each)} for topic, each in rows.items()]


def _rank(finding: Finding) -> int:
    return _RANK.index(finding.status)


def _overall(found: Mapping[str, Finding]) -> Finding:
    words = {"serious": "Serious", "caution": "In doubt", "not assessed": "Not assessed"}
    said = [
        f"{word}: {listed(topics)}."
        for status, word in words.items()
        if (topics := [topic for topic, each in found.items() if each.status == status])
    ]
    status = max(found.values(), key=_rank).status
    return Finding(status, " ".join(said) or "It still rests on conditions that no data can test.")
