"""What changed since a study's last run, and whether that is too much."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.result import Json
from crcdsl.report.change_text import change_sentence, parameters_text

USUAL_FALL = 0.25
"""A larger fall of a count gets a warning, unless the study states a limit of its own."""
_COUNTS = {
    "records": "Check that the list arrived whole.",
    "cases": "Check the list, and whether more records are now excluded, merged or not kept.",
    "links": "Check that the fields which the rules compare have kept their form.",
}
_Key = tuple[str, str | None, str | None]
"""A figure, with its model and its source."""


@dataclass(frozen=True)
class RunFigures:
    """What is compared of a run, from its JSON. The first release's holds all of it."""

    run_id: str | None
    provenance: Json
    figures: Mapping[_Key, float]
    changes: Json | None
    review: Json
    """The counts of its review."""

    @classmethod
    def of(cls, results: Json) -> Self:
        provenance = dict(results["provenance"])
        figures = {key: float(value) for key, value in _figures(results) if value is not None}
        review = (results.get("linkage") or {}).get("review") or {}
        return cls(provenance.get("run_id"), provenance, figures, results.get("changes"), review)

    @property
    def digest(self) -> object:
        return self.provenance["study"]["sha256"]

    @property
    def sources(self) -> set[str]:
        return {source for _, _, source in self.figures if source}

    def decisions_lost_by(self, other: Self) -> int:
        """How many of this run's decisions the other lacks. The first release kept only counts."""
        before, after = (
            {
                key
                for sheet in run.provenance.get("review", ())
                for key in sheet.get("decisions", ())
            }
            for run in (self, other)
        )
        if before:
            return len(before - after)
        return max(
            int(self.review.get("accepted", 0) + self.review.get("rejected", 0)) - len(after), 0
        )

    def is_repeated_by(self, other: Self) -> bool:
        """A retry, or a run on data that have not been updated."""
        hashes = [[each["sha256"] for each in run.provenance["inputs"]] for run in (self, other)]
        return (
            (self.run_id, self.digest, hashes[0]) == (other.run_id, other.digest, hashes[1])
            and self.provenance.get("parameters") == other.provenance.get("parameters")
            and self.figures.keys() == other.figures.keys()
            and all(math.isclose(other.figures[key], was) for key, was in self.figures.items())
        )


def other_parameters(last: Json, now: Json, across: Sequence[str]) -> Json:
    """From two provenances, the last values of the parameters that differ."""
    before, after = last.get("parameters", {}), now.get("parameters", {})
    return {n: was for n, was in before.items() if n not in across and after.get(n, was) != was}


def changes_between(last: RunFigures, now: RunFigures, across: Sequence[str]) -> Json:
    rows = []
    for key in dict.fromkeys([*now.figures, *last.figures]):
        was, value = last.figures.get(key), now.figures.get(key)
        change = value / was - 1 if was and value is not None else None
        rows.append(
            dict(zip(("figure", "model", "source"), key, strict=True))
            | {"last": was, "now": value, "change": 0.0 if was == value else change}
        )
    return {
        "run_id": last.run_id,
        "same_study": last.digest == now.digest,
        "other_parameters": other_parameters(last.provenance, now.provenance, across),
        "accepted": False,
        "figures": rows,
    }


def fall_warnings(changes: Json, limited: Collection[str]) -> Iterator[Diagnostic]:
    """Of the figures that are not `limited`. A fall that follows from another is not named."""
    fallen: list[str | None] = []
    for row in changes["figures"]:
        if row["figure"] not in _COUNTS or (row["change"] or 0) >= -USUAL_FALL:
            continue
        explained = row["source"] in fallen if row["source"] else bool(fallen)
        fallen.append(row["source"])
        if not explained and row["figure"] not in limited:
            yield DATA.warning(
                "fall",
                "{change} " + _COUNTS[row["figure"]] + "{other}",
                change=change_sentence(row, USUAL_FALL),
                other=f" {parameters_text(changes)}".rstrip(),
            )


def _figures(results: Json) -> Iterator[tuple[_Key, float | None]]:
    linkage = results.get("linkage") or {}
    # An analysis of a survey has no one figure.
    models = {n: m for n, m in results.get("models", {}).items() if "analysis" not in m}
    shares = {name: model.get("completeness", ()) for name, model in models.items()}
    for each in results["provenance"]["inputs"]:
        if each["source"]:
            yield ("records", None, each["source"]), each["records"]
    for each in linkage.get("sources", ()):
        yield ("cases", None, each["source"]), each["linked"] + each["alone"]
    # A table of counts has no linkage.
    for each in () if linkage else next(filter(None, shares.values()), ()):
        yield ("cases", None, each["source"]), each["observed"]
    yield ("links", None, None), linkage.get("links")
    for name, model in models.items():
        yield ("estimate", name, None), model.get("estimate")
        for each in shares[name]:
            yield ("completeness", name, each["source"]), each["completeness"]
