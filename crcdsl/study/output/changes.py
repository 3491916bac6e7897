"""What changed since a study's last run, and whether that is too much."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.result import Json
from crcdsl.engines.warehouses.results_schema import Equalities
from crcdsl.report.change_text import change_sentence, parameters_text
from crcdsl.study.output.run_order import RunOrder

USUAL_FALL = 0.25
"""A larger fall of a count gets a warning, unless the study states a limit of its own."""
_COUNTS = {
    "records": "Check that the list arrived whole.",
    "cases": "Check the list, and whether more records are now excluded, merged or not kept.",
    "links": "Check that the fields which the rules compare have kept their form.",
}
_IF_TRUE = " If the fall is true, run once with --accept-changes."
_SUMMARY = ("run_id", "provenance", "changes", "review")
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
    last_case_id: int | None = None
    rows: Equalities | None = None
    """The condition of its rows, if it is in a database."""

    @classmethod
    def of(cls, results: Json, rows: Equalities | None = None) -> Self:
        provenance = dict(results["provenance"])
        figures = {key: float(value) for key, value in _figures(results) if value is not None}
        review = (results.get("linkage") or {}).get("review") or {}
        stored = (results.get("changes"), review, results.get("last_case_id"), rows)
        return cls(provenance.get("run_id"), provenance, figures, *stored)

    def summary(self) -> Json:
        """What a backfill keeps of it, in whose place it is written."""
        figures = [[*key, value] for key, value in self.figures.items()]
        return {k: getattr(self, k) for k in _SUMMARY} | {"figures": figures}

    @property
    def later(self) -> "RunFigures | None":
        """For a backfill, the run that was the study's latest."""
        if not (kept := (self.changes or {}).get("later_run")):
            return None
        figures = {(figure, model, source): n for figure, model, source, n in kept["figures"]}
        return RunFigures(**{key: kept[key] for key in _SUMMARY}, figures=figures)

    @property
    def baselines(self) -> dict[_Key, float]:
        """What the next run is held to, beside this one's own figures.

        For a count it is the highest so far, and for any other figure the first. They start anew
        when changes are accepted, or the study file or what it studies has changed.
        """
        found, changes = dict(self.figures), self.changes
        if changes and changes["same_study"] and not changes["accepted"]:
            for row in () if changes["other_parameters"] else changes["figures"]:
                key = (row["figure"], row["model"], row["source"])
                if (baseline := row.get("baseline")) and key in found:
                    found[key] = max(baseline, found[key]) if key[0] in _COUNTS else baseline
        return found

    @property
    def cases(self) -> float:
        """Those of all sources, added up."""
        return sum(value for key, value in self.figures.items() if key[0] == "cases")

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

    def changed_inputs(self, now: Json) -> set[str]:
        """The sources whose data are no longer the same, by a later provenance."""
        hashes = [{(x["source"], x["sha256"]) for x in p["inputs"]} for p in (self.provenance, now)]
        return {source for source, _ in hashes[0] - hashes[1]}

    def is_repeated_by(self, other: Self) -> bool:
        """A retry, or a run on data that have not been updated."""
        hashes = [[each["sha256"] for each in run.provenance["inputs"]] for run in (self, other)]
        return (
            (self.run_id, self.digest, hashes[0]) == (other.run_id, other.digest, hashes[1])
            and self.provenance.get("parameters") == other.provenance.get("parameters")
            and self.figures.keys() == other.figures.keys()
            and all(math.isclose(other.figures[key], was) for key, was in self.figures.items())
        )


def changes_between(last: RunFigures, now: RunFigures, order: RunOrder) -> Json:
    rows, baselines = [], last.baselines
    for key in dict.fromkeys([*now.figures, *last.figures]):
        was, value, baseline = last.figures.get(key), now.figures.get(key), baselines.get(key)
        change = value / was - 1 if was and value is not None else None
        if key[0] == "estimate" and baseline and last.cases:
            # Lists that grow from month to month are no drift.
            baseline *= now.cases / last.cases
        rows.append(
            dict(zip(("figure", "model", "source"), key, strict=True))
            | {"last": was, "now": value, "change": 0.0 if was == value else change}
            | {"baseline": baseline}
        )
    return {
        "run_id": last.run_id,
        "same_study": last.digest == now.digest,
        "other_parameters": order.differing(last.provenance, now.provenance),
        "accepted": False,
        "figures": rows,
    }


def slow_change(row: Json, changes: Json) -> float:
    """Since the baseline, as a share. For a count, only a fall."""
    if not (changes["same_study"] and row.get("baseline") and row["now"] is not None):
        return 0
    change = float(row["now"] / row["baseline"] - 1)
    return min(change, 0) if row["figure"] in _COUNTS else change


def fall_warnings(changes: Json, limited: Collection[str]) -> Iterator[Diagnostic]:
    """Of the figures that are not `limited`. A fall that follows from another is not named."""
    fallen: list[str | None] = []
    for row in changes["figures"]:
        is_sudden = (row["change"] or 0) < -USUAL_FALL
        is_slow = slow_change(row, changes) < -USUAL_FALL and not changes["other_parameters"]
        if row["figure"] not in _COUNTS or not (is_sudden or is_slow):
            continue
        explained = row["source"] in fallen if row["source"] else bool(fallen)
        fallen.append(row["source"])
        if not explained and row["figure"] not in limited:
            yield DATA.warning(
                "fall",
                "{change} " + _COUNTS[row["figure"]] + "{other}" + _IF_TRUE * (not is_sudden),
                change=change_sentence(row, USUAL_FALL, slow=not is_sudden),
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
