"""The tables that any estimate prints."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from crcdsl.core.document import (
    Block,
    Paragraph,
    Row,
    Table,
    before,
    bounds,
    estimated,
    estimated_bounds,
    named_bounds,
    table,
    value,
)
from crcdsl.core.formatting import (
    confidence,
    decimals,
    p_text,
    percent,
    whole,
)
from crcdsl.core.result import Tables, json_rows

_TESTS = {"p": value("p_value", p_text), "adjusted p": value("adjusted_p_value", p_text)}


def estimate_sentence(row: Row) -> str:
    """`row` has the `estimate`, and its `interval` with its `level` and bounds."""
    reach = f"{row['interval']} interval {estimated_bounds(row)}"
    reach = "no interval" if row["interval"] == "none" else f"{confidence(row['level'])} {reach}"
    return f"Estimate: {estimated(row)} cases ({reach})"


def subgroup_blocks(
    completeness: pl.DataFrame, parts: Sequence[Tables], level: float, usual: str
) -> Iterator[Block]:
    """Each part has `totals` and `completeness_by`, or nothing. `usual` is the total's interval."""
    interval = f"{confidence(level)} interval"
    yield completeness_table(completeness, level)
    for part in filter(None, parts):
        rows = json_rows(part["totals"])
        figures = {
            "observed": value("observed", whole),
            "estimate": estimated,
            interval: named_bounds(usual),
        }
        if rows[0]["missing_information"] is not None:
            figures["information missing"] = value("missing_information", percent)
        yield table(rows, before(rows, "observed"), figures)
        yield completeness_table(part["completeness_by"], level)


def further_blocks(
    tables: Mapping[str, pl.DataFrame], level: float, per: float | None, sources: Sequence[str]
) -> Iterator[Block]:
    interval = f"{confidence(level)} interval"
    asked = {name: json_rows(each) for name, each in tables.items()}
    if rows := asked.get("trend"):
        yield Paragraph(f"Trend of completeness by {rows[0]['by']} (Cochran-Armitage)")
        slope = {"points per unit": lambda row: decimals(row["slope"] and 100 * row["slope"])}
        yield table(rows, ["source"], {**slope, "z": value("z", decimals), **_TESTS})
    if rows := asked.get("representativeness"):
        yield Paragraph("Representativeness: each source's cases beside all cases")
        figures = {"share": value("share", percent), "of all": value("estimated_share", percent)}
        yield table(rows, before(rows, "observed"), figures | _TESTS)
    if rows := asked.get("notified"):
        yield Paragraph("Observed cases that each source holds, against those that it lacks")
        figures = {
            "holds": value("notified", whole),
            "lacks": value("not_notified", whole),
            "odds ratio": value("odds_ratio", decimals),
            interval: bounds(decimals, "odds_"),
            "p": value("p_value", p_text),
        }
        yield table(rows, before(rows, "notified"), figures)
    if rows := asked.get("under_reporting"):
        yield Paragraph(
            "Observed under-reporting: the share of the cases seen that each source missed"
        )
        keys = before(rows, "observed")
        rows = [row | {key: "all" for key in keys if row[key] is None} for row in rows]
        figures = {key: value(key, whole) for key in ("observed", "missed")}
        yield table(
            rows, keys, figures | {"share": value("share", percent), interval: bounds(percent)}
        )
    if rows := asked.get("false_cases"):
        yield Paragraph("If a source had this positive predictive value")
        figures = {"ppv": value("ppv", percent), "estimate": estimated}
        yield table(rows, ["source"], figures | {interval: estimated_bounds})
    if rows := asked.get("rates"):
        yield Paragraph(f"Rates per {per:,.10g}")
        figures = {"rate": value("rate", decimals), interval: bounds(decimals)}
        if len(rows) > 1:
            figures |= {
                "ratio": value("ratio", decimals),
                "its interval": bounds(decimals, "ratio_"),
            }
        figures = {"population": value("population", whole), **figures}
        yield table(rows, before(rows, "population"), figures)
    if rows := asked.get("sensitivity"):
        two = len(sources) == 2
        yield Paragraph(
            "If the two sources are not independent"
            if two and rows[0]["interval"] != "credible"
            else "If all the sources interact at once, beyond what the model holds"
        )
        figures = {
            "odds ratio": lambda row: f"{row['odds_ratio']:g}",
            "estimate": estimated,
            interval: estimated_bounds,
        }
        shares = [key for key in rows[0] if key.startswith("completeness")]
        for index, (source, key) in enumerate(zip(sources, shares, strict=True)):
            figures[f"{'completeness ' * (index == 0)}of {source}"] = value(key, percent)
        yield table(rows, [], figures)
    if rows := asked.get("coefficients"):
        figures = {
            "coefficient": lambda row: (
                row["status"] if row["estimate"] is None else decimals(row["estimate"], 3)
            ),
            "se": lambda row: decimals(row["se"], 3),
            "p": value("p_value", p_text),
        }
        yield table(rows, ["term"], figures)


def completeness_table(shares: pl.DataFrame, level: float) -> Table:
    rows = json_rows(shares)
    figures = {
        "observed": value("observed", whole),
        "completeness": value("completeness", percent),
        f"{confidence(level)} interval": bounds(percent),
    }
    return table(rows, before(rows, "observed"), figures)
