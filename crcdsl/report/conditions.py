"""The method's conditions, each with what a study's data say of it."""

from collections.abc import Sequence

from crcdsl.core.document import Row
from crcdsl.core.formatting import p_text
from crcdsl.core.phrasing import counted, listed
from crcdsl.estimators.base import Estimate, own_conditions
from crcdsl.estimators.context import fit_test


def conditions(
    checks: Sequence[Row],
    linkage: Row,
    model: Estimate,
    pairs: Sequence[Row],
    covariates: Sequence[str],
) -> list[tuple[str, str]]:
    """Each condition of the method, with what the data say of it."""
    if own := own_conditions(model):
        return own
    two = len(model.sources) == 2
    strata = (
        f"The table is split by {listed(covariates)}. "
        if covariates
        else "The table is not split by any covariate. "
    )
    return [
        ("All records are true cases of one period and area.", _reach(checks)),
        ("All true links were found, and no others.", _links(linkage)),
        (
            "The sources overlap enough.",
            _checked(
                checks,
                ("overlap", "overlap_size"),
                "Each source shares enough cases with the others.",
            )
            or "This was not checked.",
        ),
        (
            "The model holds the dependence between sources.",
            "Two sources cannot show their dependence." if two else _dependence(model, pairs),
        ),
        (
            "Within a stratum, cases are equally easy to find.",
            f"{strata}Other differences between cases cannot be seen, and usually make the "
            "estimate too low.",
        ),
        (
            "The sources do not all interact at once."
            if not two
            else "The two sources depend on each other as the prior says."
            if model.method == "estimate"
            else "The two sources are independent.",
            "No data can test this. If it fails, any total is possible.",
        ),
    ]


def _checked(checks: Sequence[Row], names: Sequence[str], passed: str) -> str:
    ran = [check for check in checks if check["name"] in names]
    found = " ".join(check["message"].split("]. ", 1)[-1] for check in ran if check["message"])
    return (f"In doubt: {found}" if found else passed) if ran else ""


def _reach(checks: Sequence[Row]) -> str:
    found = (
        _checked(checks, [f"same_{kind}"], f"No source leaves a gap in the {kind}.")
        or f"The {kind} was not checked."
        for kind in ("period", "area")
    )
    return " ".join([*found, "The data cannot show false cases."])


def _links(linkage: Row) -> str:
    if not linkage:
        return "The cases came linked, so this was not checked."
    unsettled = linkage["ties"] + linkage["conflicts"] + linkage["possible"]
    text = (
        f"{counted(unsettled, 'pair')} of records stayed in doubt."
        if unsettled
        else "No pair of records stayed in doubt."
    )
    if expected := [
        r["chance_links"]
        for r in linkage["rules"]
        if r["chance_links"] is not None and r["grade"] == "certain"
    ]:
        text += (
            f" Of {counted(linkage['links'], 'link')}, about {sum(expected):,.1f} are expected by "
            "chance."
        )
    if not (rows := linkage.get("link_errors")):
        return f"{text} The missed links were not estimated. Each makes the estimate too high."
    share = sum(row["missed"] for row in rows) / max(sum(row["shared"] for row in rows), 1)
    how = "is" if all(row["applied"] for row in rows) else "is not wholly"
    return f"{text} About {share:.0%} of true links were missed, which {how} corrected for."


def _dependence(model: Estimate, pairs: Sequence[Row]) -> str:
    joined = [
        f"{r['source_a']} with {r['source_b']}"
        for r in pairs
        if r["p_value"] is not None and r["p_value"] < 0.05
    ]
    text = (
        f"Dependence shows for {listed(joined)}."
        if joined
        else "No pair shows dependence at the 5% level."
    )
    if (tested := model.tables().get("goodness_of_fit")) is None:
        return text
    fit = tested.row(0, named=True)
    if fit["p_value"] is None:
        return f"{text} The model is saturated, so its fit cannot be tested."
    verdict = "The model fits poorly" if fit["p_value"] < 0.05 else "The model fits"
    if fit_test(model)[1]:
        shown = "suggests a poor fit" if fit["p_value"] < 0.05 else "may miss a poor fit"
        verdict = f"With so few cases for the table's cells, the test is rough, and {shown}"
    return f"{text} {verdict} (p: {p_text(fit['p_value'])})."
