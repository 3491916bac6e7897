"""What any estimate prints: its headline and its tables."""

from collections.abc import Iterator

from crcdsl.phrasing import counted, listed
from crcdsl.report.blocks import Block, Paragraph, Table
from crcdsl.report.figures import cases, chance, confidence, decimals, percent, span, whole
from crcdsl.report.tables import Row, before, bounds, named_bounds, table, value

ESTIMATORS = {"chapman": "Chapman-Seber", "petersen": "Sekar-Deming (Petersen)"}
_FILLED = {
    "em": "allowed for by maximum likelihood",
    "proportional": "reallocated in proportion",
    "category": "taken as a level",
}
_TESTS = {"p": value("p_value", chance), "adjusted p": value("adjusted_p_value", chance)}


def two_source_blocks(result: Row) -> Iterator[Block]:
    summed = ", added up over strata" if "totals" in result else ""
    yield Paragraph(
        f"{ESTIMATORS[result['method']]} estimator on {listed(result['sources'])}{summed}"
    )
    yield from headline(result)
    yield from estimate_tables(result)


def coverage_blocks(result: Row) -> Iterator[Block]:
    yield Paragraph(
        f"Sample coverage {percent(result['coverage'])}, {result['estimator']} estimator"
    )
    yield from headline(result)
    yield from estimate_tables(result)


def latent_blocks(result: Row) -> Iterator[Block]:
    yield Paragraph(
        f"Bayesian latent class model: R-hat {decimals(result['r_hat'])}, "
        f"{whole(result['effective_draws'])} effective draws"
    )
    yield from headline(result)
    yield from estimate_tables(result)


def comparison_blocks(result: Row) -> Iterator[Block]:
    rows = result["estimators"]
    yield from restriction(result)
    yield Paragraph(f"Observed {whole(result['observed'])}")
    notes = list(dict.fromkeys(note for row in rows for note in row["notes"]))
    figures = {
        "estimate": value("estimate", cases),
        f"{confidence(result['level'])} interval": bounds(cases),
        "by": lambda row: row["interval"] or "",
        "notes": lambda row: ", ".join(str(notes.index(note) + 1) for note in row["notes"]),
    }
    yield table(rows, ["estimator"], figures)
    yield from (Paragraph(f"{number}. {note}") for number, note in enumerate(notes, 1))


def restriction(result: Row) -> Iterator[Block]:
    if result["where"] or result["left_out"]:
        where = f" where {result['where']}" if result["where"] else ""
        left_out = counted(result["left_out"], "case")
        yield Paragraph(f"Only cases on these sources{where}: {left_out} left out")


def headline(result: Row) -> Iterator[Block]:
    yield from restriction(result)
    if missing := result.get("missing"):
        yield Paragraph(_missing(missing))
    reach = span(result["lower"], result["upper"], cases)
    yield Paragraph(
        f"Estimate: {decimals(result['estimate'])} cases "
        + (
            "(no interval)"
            if result["interval"] == "none"
            else f"({confidence(result['level'])} {result['interval']} interval {reach})"
        ),
        strong=True,
    )
    yield Paragraph(
        f"Observed {whole(result['observed'])}, unobserved {decimals(result['unobserved'])}, "
        f"standard error {decimals(result['se'])}"
    )

    if result["allows_for"]:
        yield Paragraph(f"These allow for {', and for '.join(result['allows_for'])}.")


def _missing(missing: Row) -> str:
    if missing["method"] == "imputed":
        return f"Pooled over {missing['imputations']} datasets imputed elsewhere"
    gaps = listed(f"{name} for {counted(n, 'case')}" for name, n in missing["cases"].items())
    if missing["method"] != "impute":
        return f"Missing: {gaps}, {_FILLED[missing['method']]}"
    models = "; ".join(f"{name} from {terms}" for name, terms in missing["predictors"].items())
    return f"Missing: {gaps}, imputed {missing['imputations']} times ({models})"


def estimate_tables(result: Row) -> Iterator[Block]:
    interval = f"{confidence(result['level'])} interval"
    yield _completeness(result["completeness"], interval)
    for part in (*result.get("margins", {}).values(), result):
        if rows := part.get("totals"):
            figures = {
                "observed": value("observed", whole),
                "estimate": value("estimate", cases),
                interval: named_bounds(cases, result["interval"]),
            }
            if rows[0]["missing_information"] is not None:
                figures["information missing"] = value("missing_information", percent)
            yield table(rows, before(rows, "observed"), figures)
            yield _completeness(part["completeness_by"], interval)
    if rows := result.get("trend"):
        yield Paragraph(f"Trend of completeness by {rows[0]['by']} (Cochran-Armitage)")
        slope = {"points per unit": lambda row: decimals(100 * row["slope"])}
        yield table(rows, ["source"], {**slope, "z": value("z", decimals), **_TESTS})
    if rows := result.get("representativeness"):
        yield Paragraph("Representativeness: each source's cases beside all cases")
        figures = {"share": value("share", percent), "of all": value("estimated_share", percent)}
        yield table(rows, before(rows, "observed"), figures | _TESTS)
    if rows := result.get("rates"):
        yield Paragraph(f"Rates per {result['per']:,.10g}")
        figures = {"rate": value("rate", decimals), interval: bounds(decimals)}
        if len(rows) > 1:
            figures |= {
                "ratio": value("ratio", decimals),
                "its interval": bounds(decimals, "ratio_"),
            }
        figures = {"population": value("population", whole), **figures}
        yield table(rows, before(rows, "population"), figures)
    if rows := result.get("sensitivity"):
        yield Paragraph("If the two sources are not independent")
        figures = {
            "odds ratio": lambda row: f"{row['odds_ratio']:g}",
            "estimate": value("estimate", cases),
            interval: bounds(cases),
            f"completeness of {result['sources'][0]}": value("completeness_a", percent),
            f"of {result['sources'][1]}": value("completeness_b", percent),
        }
        yield table(rows, [], figures)


def _completeness(rows: list[Row], interval: str) -> Table:
    figures = {
        "observed": value("observed", whole),
        "completeness": value("completeness", percent),
        interval: bounds(percent),
    }
    return table(rows, before(rows, "observed"), figures)
