"""How far to trust the figures of a study of surveys."""

from collections.abc import Collection, Sequence

from crcdsl.core.diagnostics import Diagnostic
from crcdsl.core.document import Row
from crcdsl.core.result import Result
from crcdsl.estimators.combining.consensus_result import Consensus
from crcdsl.report.answer.verdict import Finding, verdict_rows
from crcdsl.survey.sizing.size_result import SurveySize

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
    measured["agreement"] = _agreement([m for m in models if isinstance(m, Consensus)])
    return verdict_rows(measured, warnings)


def _agreement(combined: Sequence[Consensus]) -> Finding:
    if not combined:
        text = "The study tests no figure against another method's."
        return Finding("not assessed", text, "Compare those that estimate the same thing.")
    if any(each.p_value < _DISAGREE for each in combined):
        text = "The estimates disagree beyond their intervals."
        return Finding("caution", text, "Report them all.")
    return Finding("no fault found", "The estimates of size agree within their intervals.")
