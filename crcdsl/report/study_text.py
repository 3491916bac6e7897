"""The gate and the linkage of a study as a document."""

from collections.abc import Iterator, Sequence

from crcdsl.core.document import (
    Block,
    Cell,
    Heading,
    Paragraph,
    Row,
    Table,
    bounds,
    estimated,
    estimated_bounds,
    table,
    value,
)
from crcdsl.core.formatting import ABSENT, decimals, p_text, percent, tenths, whole
from crcdsl.core.phrasing import counted, listed


def gate_blocks(gate: Row, inputs: Sequence[Row]) -> Iterator[Block]:
    checks = gate["checks"]
    passed = sum(check["status"] == "passed" for check in checks)
    read = ", ".join(f"{each['source']} ({counted(each['records'], 'record')})" for each in inputs)
    linked = len({check["source"] for check in checks}) > len(inputs)
    yield Heading("Gate")
    yield Paragraph(
        f"{passed} of {counted(len(checks), 'check')} passed, on {read}"
        + (" and the linked table." if linked else ".")
        + (" The others only warn." if passed < len(checks) else "")
    )


def linkage_blocks(linkage: Row) -> Iterator[Block]:
    yield Heading("Linkage")
    yield from _records(linkage)
    yield from _rules(linkage)
    if linkage["implied"]:
        pairs = counted(linkage["implied"], "pair")
        yield Paragraph(f"In cases of three records or more, no rule supports {pairs} directly.")
    if torn := [row for row in linkage["disagreements"] if row["cases"]]:
        fields = listed((f"{row['field']} ({row['cases']:,})" for row in torn), most=20)
        yield Paragraph(f"Cases whose sources disagree, so that precedence decides: {fields}.")
    yield from link_error_blocks(linkage.get("link_errors", ()))
    if (other := linkage.get("with_missed_links")) and other["estimate"]:
        yield Paragraph(
            f"Corrected for these, the model {other['model']} would give "
            f"{estimated(other)} ({estimated_bounds(other)})."
        )
    if rows := linkage.get("late_reports"):
        yield Paragraph("Cases reported so far, and expected once the late reports are in:")
        figures = {"so far": value("so_far", whole), "eventually": value("eventual", whole)}
        yield table(rows, ["source", "year"], figures)
    if review := linkage.get("review"):
        yield Paragraph(
            f"Review: {review['accepted']:,} accepted, {review['rejected']:,} rejected and "
            f"{review['open']:,} open, in {listed(review['sheets'])}."
        )
        yield from map(Paragraph, filter(None, [agreement_sentence(review)]))
    if rows := linkage.get("estimates"):
        yield Paragraph(f"The estimate of the model {rows[0]['model']} as links are added:")
        rows = [
            {"after": row["after"] or "possible links"} | {k: row[k] for k in row if k != "after"}
            for row in rows
        ]
        figures = {"observed": value("observed", whole), "estimate": estimated}
        yield table(rows, ["after"], figures | {"lognormal interval": estimated_bounds})


def agreement_sentence(review: Row) -> str:
    if not (twice := review.get("reviewed_twice")):
        return ""
    kappa = f" (kappa {decimals(review['kappa'])})" * (review["kappa"] is not None)
    rest = f" They still differ on {review['disputed']:,}, left in doubt." * bool(
        review["disputed"]
    )
    return f"Two reviewers agreed on {review['agreed']:,} of {counted(twice, 'pair')}{kappa}.{rest}"


def link_error_blocks(rows: Sequence[Row]) -> Iterator[Block]:
    if not rows:
        return
    judged = "a reviewed sample" if rows[0]["basis"] == "review" else "how the records agree"
    yield Paragraph(f"Errors of linkage, estimated from {judged}:")
    figures = {
        "links": value("links", whole),
        "missed": lambda row: f"{row['missed']:,.0f} ({percent(row['missed_rate'])})",
        "false": lambda row: f"{row['false']:,.0f} ({percent(row['false_rate'])})",
        "true links": value("shared", whole),
        "standard error": value("se", tenths),
        "corrected for": lambda row: "yes" if row["applied"] else "no",
    }
    named = [{**row, "between": f"{row['source_a']}, {row['source_b']}"} for row in rows]
    yield table(named, ["between"], figures)


def late_link_blocks(rows: Sequence[Row]) -> Iterator[Block]:
    if not rows:
        return
    yield Paragraph(
        "On the fields that no rule compares, false links disagree more often than true ones. An "
        "odds ratio above 1 means that the links of later rules disagree more than the first's."
    )

    def disagree(stage: str) -> Cell:
        keys = (f"{stage}_disagree", f"{stage}_agree")
        return lambda row: f"{row[keys[0]]:,} of {row[keys[0]] + row[keys[1]]:,}"

    figures = {
        "first rule": disagree("early"),
        "later rules": disagree("late"),
        "odds ratio": value("odds_ratio", decimals),
        "95% interval": bounds(decimals, "odds_"),
        "p": lambda row: "too few" if row["sparse"] else p_text(row["known_p_value"]),
    }
    yield table(rows, ["field"], figures)


def _records(linkage: Row) -> Iterator[Block]:
    left_out = linkage["cases_not_kept"]
    yield Paragraph(
        f"{counted(linkage['records'], 'record')} make "
        + counted(linkage["cases"] + left_out, "case")
        + (f", of which the study keeps {linkage['cases']:,}." if left_out else ".")
    )
    removed = [key for key in ("excluded", "merged") if linkage[key]]
    keys = ("records", *removed, "linked", "alone", "not_kept")
    yield table(
        linkage["sources"], ["source"], {k.replace("_", " "): value(k, whole) for k in keys}
    )
    if rows := linkage["exclusions"]:
        yield table(rows, ["source", "reason"], {"excluded": value("records", whole)})
    if rows := linkage["duplicates"]:
        yield table(rows, ["source", "rule"], {"merged": value("merged", whole)})


def _rules(linkage: Row) -> Iterator[Block]:
    outcomes = ["links", *(key for key in ("possible", "ties", "conflicts") if linkage[key])]
    figures: dict[str, Cell] = {key: value(key, whole) for key in outcomes}
    figures["by chance"] = value("chance_links", tenths)
    figures["lack a key"] = lambda row: f"{row['missing_key_a']:,} and {row['missing_key_b']:,}"
    rows = [{**row, "between": f"{row['source_a']}, {row['source_b']}"} for row in linkage["rules"]]
    yield table(rows, ["rule", "between"], figures)
    if rows := linkage["agreement"]:
        yield Paragraph("Links that agree on each field, of those with both values:")
        rules, fields = (list(dict.fromkeys(row[key] for row in rows)) for key in ("rule", "field"))
        shares = {
            (row["field"], row["rule"]): f"{row['agree']:,} of {row['agree'] + row['disagree']:,}"
            for row in rows
        }
        body = [[field, *(shares.get((field, rule), ABSENT) for rule in rules)] for field in fields]
        yield Table(["field", *rules], body)
