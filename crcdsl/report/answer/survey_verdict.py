"""How far to trust the figures of a study of surveys."""

from collections.abc import Collection, Sequence

from crcdsl.core.document import Row
from crcdsl.core.result import Result
from crcdsl.estimators.combining.consensus_result import Consensus
from crcdsl.report.answer.verdict import Finding, Sign, verdict_rows
from crcdsl.survey.sizing.size_result import SurveySize

_DISAGREE = 0.05
SIGNS = {
    "sample size": [
        Sign(
            [
                "give a rough interval",
                "Too few respondents to show",
                "there is no interval",
                "few recent infections",
                "answered yes to",
                "degrees of freedom, so",
            ],
            "caution",
            "A figure rests on few respondents or clusters.",
        )
    ],
    "coverage": [
        Sign(
            [
                "may not have converged",
                "trees differ",
                "recruit their like",
                "of the weight. Check",
            ],
            "caution",
            "The chains of recruitment may not represent the population.",
        )
    ],
    "dependence": [Sign(["favour some list"], "caution", "The sample favours some list.")],
    "agreement": [
        Sign(["estimates disagree"], "caution", "The estimates disagree beyond their intervals."),
        Sign(["rest on the survey"], "caution", "Some estimates share a survey, and so its bias."),
    ],
}


def survey_verdict(
    models: Collection[Result], warnings: Sequence[str], leading: Sequence[str]
) -> list[Row]:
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
    return verdict_rows(measured, SIGNS, warnings, leading)


def _agreement(combined: Sequence[Consensus]) -> Finding:
    if not combined:
        text = "The study tests no figure against another method's."
        return Finding("not assessed", text, "Compare those that estimate the same thing.")
    if any(each.p_value < _DISAGREE for each in combined):
        text = "The estimates disagree beyond their intervals."
        return Finding("caution", text, "Report them all.")
    return Finding("no fault found", "The estimates of size agree within their intervals.")
