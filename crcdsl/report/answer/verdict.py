"""How far to trust a study's figures. A verdict holds no count, so it can be shared as it is."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Literal

import numpy as np

from crcdsl.core.diagnostics import DATA, Diagnostic, serious
from crcdsl.core.document import Row
from crcdsl.core.phrasing import listed
from crcdsl.core.result import Result
from crcdsl.estimators.base import Estimate
from crcdsl.estimators.combining.consensus import Consensus
from crcdsl.estimators.compare import Comparison
from crcdsl.estimators.context import dependence_assumed, fit_test, recommended_beside, shared_cases
from crcdsl.inference.fit_warnings import POOR_FIT
from crcdsl.inference.petersen import FEW_SHARED
from crcdsl.survey.size import SurveySize

Status = Literal[
    "no fault found", "not assessed", "caution", "serious", "narrow", "wide", "very wide"
]
"""The last three say how precise the estimate is, which is no fault."""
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


_NO_RIVAL = Finding("not assessed", "The study has no model with other assumptions.")
"""Agreement would prove little, so its absence does not count in the overall status."""


def verdict_rows(measured: Mapping[str, Finding], warnings: Iterable[Diagnostic]) -> list[Row]:
    """Each topic takes the worst of what was measured and what was warned of.

    A warning about the data that belongs to no topic gets a row too. It has said what was done
    about its cause, so it raises no doubt unless it is serious.
    """
    found = dict(measured)
    for concern in dict.fromkeys(each.concern for each in warnings):
        topic = concern.topic if concern.topic in (*measured, "coverage") else "other warnings"
        raised = Finding(_STATUS[concern.severity], concern.finding, concern.action)
        if concern is DATA:
            raised = replace(raised, status="not assessed")
        if topic in found and (
            _rank(raised) <= _rank(found[topic])
            or (topic == "precision" and concern.severity == "note")
        ):
            continue
        if topic in measured and measured[topic].status == "not assessed":
            raised = replace(raised, finding=f"{raised.finding} {measured[topic].finding}")
        found[topic] = raised
    # These faults make every model fit poorly, and models disagree.
    if causes := [
        t for t in ("linkage", "coverage") if t in found and found[t].status == "serious"
    ]:
        text = f"This cannot be judged until the {listed(causes)} is mended."
        for topic in found.keys() & {"dependence", "agreement"}:
            found[topic] = Finding("not assessed", text)
    rows = {OVERALL: _overall({t: x for t, x in found.items() if x is not _NO_RIVAL}), **found}
    return [{"topic": topic, **asdict(each)} for topic, each in rows.items()]


def _rank(finding: Finding) -> int:
    return _RANK.index(finding.status) if finding.status in _RANK else 0


def _overall(found: Mapping[str, Finding]) -> Finding:
    words = {"serious": "Serious", "caution": "In doubt", "not assessed": "Not assessed"}
    said = [
        f"{word}: {listed(topics)}."
        for status, word in words.items()
        if (topics := [topic for topic, each in found.items() if each.status == status])
    ]
    said = said or ["It still rests on conditions that no data can test."]
    if "precision" in found and (width := found["precision"].status) in ("wide", "very wide"):
        said.append(f"The interval is {width}.")
    return Finding(_RANK[max(map(_rank, found.values()))], " ".join(said))


_LINK_ERRORS, _VERY_POOR_FIT = 0.05, 0.001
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
    if faulty and measured["precision"].status in ("narrow", "wide"):
        text = "The interval does not allow for a serious fault."
        measured["precision"] = Finding("not assessed", text)
    if measured["linkage"].status == "no fault found":
        # The model of pairs has measured what ties, open pairs and chance links could do.
        warnings = [w for w in warnings if w.topic != "linkage" or w.severity == "serious"]
    return verdict_rows(measured, warnings)


def _linkage(model: Estimate, linkage: Row) -> Finding:
    if not linkage:
        text = "The cases came already linked, so their links could not be checked."
        return Finding("not assessed", text, "Ask how they were linked.")
    rows = linkage.get("link_errors") or ()
    sample = "Review a sample of pairs."
    if linkage.get("at_most"):
        text = "The fields cannot show how many links were missed, so the figure is an upper limit."
        return Finding(
            "not assessed", text, "Add a field that tells people apart, or a `missed_rate`."
        )
    if weak := [row["applied"] for row in rows if row["too_weak"]]:
        status: Status = "caution" if any(weak) else "not assessed"
        return Finding(status, "The fields are too weak to tell all cases apart.", sample)
    if linkage.get("stated_rates"):
        text = "The estimate allows for errors of linkage at rates that the study assumes."
        return Finding("not assessed", text, sample)
    left = [row for row in rows if not row["applied"]]
    if any(max(row["missed_rate"] or 0, row["false_rate"] or 0) > _LINK_ERRORS for row in left):
        text = f"Over {_LINK_ERRORS:.0%} of the links of two lists seem to be missed or false."
        return Finding("caution", text, "Leave out `missed_rate` to correct for them.")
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
        return Finding("no fault found", "Some lists share few cases, which widens the interval.")
    return Finding("no fault found", "Every pair of lists shares enough cases.")


def _dependence(model: Estimate) -> Finding:
    if len(model.sources) == 1:
        text = "One list cannot show whether the cases that it misses are like those it sees."
        return Finding("not assessed", text, "Add another list.")
    beside = recommended_beside(model)
    quote = "Quote the wider interval of `estimate`." if beside else "Add a sensitivity analysis."
    if len(model.sources) == 2:
        text = "Two lists cannot show whether one feeds the other."
        return Finding(
            "not assessed", text, quote if beside else "Add a third, or a sensitivity analysis."
        )
    if model.method == "estimate":
        return Finding("no fault found", "It allows for dependence between the lists.")
    p_value, sparse = fit_test(model)
    if p_value is None:
        text = "The model's assumptions about how the lists are related have no test of fit."
        return Finding("not assessed", text, quote)
    if p_value < POOR_FIT:
        return Finding(
            "serious" if p_value < _VERY_POOR_FIT and not sparse else "caution",
            "The model fits poorly: the lists are related in ways that it leaves out.",
            'Add interactions, or use method = "estimate".',
        )
    if sparse:
        text = "There are too few cases for the test of the model's fit to be trusted."
        return Finding("not assessed", text, "Compare a model with fewer strata.")
    text = "The model fits, but its interval takes it as true. Such intervals often fall short."
    return Finding("not assessed", text, quote)


def _rivals(model: Estimate, others: Iterable[Result]) -> Iterator[Estimate]:
    """Other estimates of the same cases. One that the data reject is no evidence."""
    for other in others:
        if isinstance(other, Comparison):
            yield from _rivals(model, other.results.values())
        elif (
            isinstance(other, Estimate)
            and (set(other.sources), other.where) == (set(model.sources), model.where)
            and other.allows_for == model.allows_for
            and ((p_value := fit_test(other)[0]) is None or p_value >= POOR_FIT)
            # The same assumptions again, by other strata or with another interval, confirm nothing.
            and dependence_assumed(other) != dependence_assumed(model)
        ):
            yield other


def _agreement(model: Estimate, rivals: Sequence[Estimate]) -> Finding:
    if not rivals:
        return _NO_RIVAL
    upper, report = model.upper or math.inf, "Report them all."
    bounded = [each for each in rivals if "none" not in (each.interval, model.interval)]
    if any(each.lower > upper or (each.upper or math.inf) < model.lower for each in bounded):
        return Finding("serious", "Another model's interval does not even meet this one.", report)
    return Finding(
        "no fault found", "Other models' intervals meet this one, though from the same lists."
    )


def _precision(model: Estimate) -> Finding:
    if model.interval == "none":
        return Finding("not assessed", "The estimate has no interval.", "Ask for one.")
    if model.upper is None:
        return Finding("serious", "The data set no upper bound.", "Report only the lower one.")
    _, lower, upper = recommended_beside(model) or (0, model.lower, model.upper)
    ratio, quote = (
        max(upper / lower, model.upper / model.lower),
        "Quote the interval, and not the single figure.",
    )
    whose = "Unless the model is taken as true, the" if upper > model.upper else "The"
    if ratio > _VERY_WIDE:
        return Finding("very wide", f"{whose} upper bound is over ten times the lower.", quote)
    if ratio > _WIDE:
        return Finding("wide", f"{whose} upper bound is over twice the lower.", quote)
    return Finding("narrow", "The upper bound is at most twice the lower.")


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
