"""How far to trust a study's figures. A verdict holds no count, so it can be shared as it is."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Literal

import numpy as np

from crcdsl.core.diagnostics import Diagnostic, serious
from crcdsl.core.document import Row
from crcdsl.core.phrasing import listed
from crcdsl.core.result import Result
from crcdsl.estimators.base import Estimate
from crcdsl.estimators.combining.consensus import Consensus
from crcdsl.estimators.compare import Comparison
from crcdsl.estimators.context import fit_test, shared_cases
from crcdsl.inference.fit_warnings import POOR_FIT
from crcdsl.inference.petersen import FEW_SHARED
from crcdsl.survey.size import SurveySize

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


_LINK_ERRORS, _VERY_POOR_FIT = 0.05, 0.001
_ESTIMATES_DIFFER = 1.5
_WIDE, _VERY_WIDE = 2, 10
"""The upper bound over the lower."""


def list_verdict(
    model: Estimate,
    others: Iterable[Result],
    linkage: Row,
    warnings: Sequence[Diagnostic],
) -> list[Row]:
    """`warnings` are of the data and of this model."""
    measured = {
        "linkage": _linkage(model, linkage),
        **({"overlaps": _overlaps(model)} if len(model.sources) > 1 else {}),
        "dependence": _dependence(model),
        "agreement": _agreement(model, list(_rivals(model, others))),
        "precision": _precision(model),
    }
    faulty = serious(warnings) or any(each.status == "serious" for each in measured.values())
    if faulty and measured["precision"].status == "no fault found":
        text = "The interval is narrow, but does not allow for a serious fault."
        measured["precision"] = Finding("not assessed", text)
    return verdict_rows(measured, warnings)


def _linkage(model: Estimate, linkage: Row) -> Finding:
    if not linkage:
        text = "The cases came already linked, so their links could not be checked."
        return Finding("not assessed", text, "Ask how they were linked.")
    rows = linkage.get("link_errors") or ()
    sample = "Review a sample of pairs."
    if any(row["too_weak"] for row in rows):
        return Finding("caution", "The fields are too weak to tell all cases apart.", sample)
    if model.allows_for and not any(row["applied"] for row in rows):
        text = "The estimate allows for errors of linkage at rates that the study assumes."
        return Finding("not assessed", text, sample)
    left = [row for row in rows if not row["applied"]]
    if any(max(row["missed_rate"] or 0, row["false_rate"] or 0) > _LINK_ERRORS for row in left):
        text = f"Over {_LINK_ERRORS:.0%} of the links of two lists seem to be missed or false."
        return Finding("caution", text, 'Set missed_rate = "estimate" under [linkage].')
    if len(rows) < math.comb(len(linkage["sources"]), 2) or not rows:
        text = "Missed links were not estimated" + " for every pair of lists" * bool(rows)
        return Finding("not assessed", f"{text}. Each one raises the estimate.", sample)
    if left:
        return Finding("no fault found", "Few links seem to be missed or false.")
    return Finding("no fault found", "The estimate is corrected for missed and false links.")


def _overlaps(model: Estimate) -> Finding:
    pairs = shared_cases(model)[np.triu_indices(len(model.sources), 1)]
    more = "Pool years or areas, or add a list."
    if pairs.max() < FEW_SHARED:
        return Finding("serious", "The lists share too few cases to estimate from.", more)
    if pairs.min() < FEW_SHARED:
        return Finding("caution", "Some of the lists share very few cases.", more)
    return Finding("no fault found", "Every pair of lists shares enough cases.")


def _dependence(model: Estimate) -> Finding:
    if len(model.sources) == 1:
        text = "One list cannot show whether the cases that it misses are like those it sees."
        return Finding("not assessed", text, "Add another list.")
    if len(model.sources) == 2:
        text = "Two lists cannot show whether one feeds the other."
        return Finding("not assessed", text, "Add a third, or a sensitivity analysis.")
    if model.method == "estimate":
        text = "It allows for dependence between each pair of lists."
        hidden = model.tables().get("hidden_sources")
        if hidden is not None and hidden["recovered"].fill_null(False).all():
            return Finding("no fault found", f"{text} It recovered each list's size from the rest.")
        return Finding("not assessed", f"{text} More is not tested.", "Add a sensitivity analysis.")
    p_value, sparse = fit_test(model)
    if p_value is None:
        text = "The model's assumptions about how the lists are related have no test of fit."
        return Finding("not assessed", text, "Add a sensitivity analysis, or other models.")
    if p_value < POOR_FIT:
        return Finding(
            "serious" if p_value < _VERY_POOR_FIT and not sparse else "caution",
            "The model fits poorly: the lists are related in ways that it leaves out.",
            'Add interactions, or use method = "estimate".',
        )
    if sparse:
        text = "There are too few cases for the test of the model's fit to be trusted."
        return Finding("not assessed", text, "Compare a model with fewer strata.")
    text = "The model fits. Dependence among all the lists at once can never be tested."
    return Finding("no fault found", text)


def _rivals(model: Estimate, others: Iterable[Result]) -> Iterator[Estimate]:
    """Other estimates of the same cases. One that the data reject is no evidence."""
    for other in others:
        if isinstance(other, Comparison):
            yield from _rivals(model, other.results.values())
        elif (
            isinstance(other, Estimate)
            and (set(other.sources), other.where) == (set(model.sources), model.where)
            and ((p_value := fit_test(other)[0]) is None or p_value >= POOR_FIT)
            # The same method again, with other options for its interval, confirms nothing.
            and not (other.method == model.method and math.isclose(other.estimate, model.estimate))
        ):
            yield other


def _agreement(model: Estimate, rivals: Sequence[Estimate]) -> Finding:
    if not rivals:
        text = "The study has no other usable estimate of the same cases."
        return Finding("not assessed", text, "Add a model with another method.")
    upper, report = model.upper or math.inf, "Report them all."
    bounded = [each for each in rivals if "none" not in (each.interval, model.interval)]
    if any(each.lower > upper or (each.upper or math.inf) < model.lower for each in bounded):
        return Finding("serious", "Another model's interval does not even meet this one.", report)
    low, high = model.estimate / _ESTIMATES_DIFFER, model.estimate * _ESTIMATES_DIFFER
    if not all(max(low, model.lower) <= each.estimate <= min(high, upper) for each in rivals):
        return Finding("caution", "Another model gives a clearly different total.", report)
    text = "Other models give totals within this interval, though from the same lists."
    return Finding("no fault found", text)


def _precision(model: Estimate) -> Finding:
    if model.interval == "none":
        return Finding("not assessed", "The estimate has no interval.", "Ask for one.")
    if model.upper is None:
        return Finding("serious", "The data set no upper bound.", "Report only the lower one.")
    quote = "Quote the interval, and not the single figure."
    if model.upper > _VERY_WIDE * model.lower:
        return Finding("serious", "The upper bound is over ten times the lower.", quote)
    if model.upper > _WIDE * model.lower:
        return Finding("caution", "The upper bound is over twice the lower.", quote)
    return Finding("no fault found", "The upper bound is at most twice the lower.")


_DISAGREE = 0.05


def survey_verdict(models: Collection[Result], warnings: Sequence[Diagnostic]) -> list[Row]:
    measured = {
        "sample size": Finding("no fault found", "No analysis warned of too few respondents."),
        "coverage": Finding(
            "not assessed",
            "A survey cannot show whom it failed to reach, or whether the answers are true.",
            "Compare with what is known locally.",
        ),
    }
    if any(isinstance(model, SurveySize) for model in models):
        measured["linkage"] = Finding(
            "not assessed",
            "Respondents' own answers say whether they were counted.",
            "Check that the question matches the count.",
        )
        measured["dependence"] = Finding(
            "not assessed",
            "Those who were counted are taken as no likelier to be interviewed.",
            "Check that recruitment did not go through the same service.",
        )
    measured["agreement"] = _agreement_of_sizes([m for m in models if isinstance(m, Consensus)])
    return verdict_rows(measured, warnings)


def _agreement_of_sizes(combined: Sequence[Consensus]) -> Finding:
    if not combined:
        text = "The study tests no figure against another method's."
        return Finding("not assessed", text, "Compare those that estimate the same thing.")
    if any(each.p_value < _DISAGREE for each in combined):
        text = "The estimates disagree beyond their intervals."
        return Finding("caution", text, "Report them all.")
    return Finding("no fault found", "The estimates of size agree within their intervals.")
