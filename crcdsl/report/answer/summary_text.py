"""A study's answer in sentences, from its tidy tables. The terminal and the report share them."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from crcdsl.core.document import (
    Block,
    Heading,
    Paragraph,
    Row,
    cases_of,
    estimated,
    estimated_bounds,
    unseen,
)
from crcdsl.core.formatting import confidence, whole
from crcdsl.estimators.base.estimate_text import completeness_table, estimate_sentence
from crcdsl.report.answer.verdict import HEADLINES

Named = Mapping[str, pl.DataFrame]


def rows_of(tables: Named, name: str) -> list[Row]:
    return [*tables[name].to_dicts()] if name in tables else []


def estimate_blocks(tables: Named, lead: str) -> Iterator[Block]:
    """The estimate of the model `lead`, each source's completeness, and the other estimates."""
    estimates = rows_of(tables, "estimates")
    main = next(row for row in estimates if row["model"] == lead)
    where = f", where {main['where']}" if main["where"] else ""
    headline = upper_limit(tables, main) or estimate_sentence(main)
    yield Paragraph(f"{headline}, by the model {lead}{where}.", strong=True)
    yield from map(Paragraph, caveat_sentences(tables, main))
    yield Paragraph(" ".join([*seen_sentences(main), *correction_sentences(tables, lead)]))
    yield completeness_table(tables["completeness"].filter(model=lead).drop("model"), main["level"])
    if others := [_brief(row) for row in estimates if row is not main]:
        yield Paragraph(f"Other models: {'; '.join(others)}.")


def upper_limit(tables: Named, main: Row) -> str | None:
    """The headline where missed links could not be counted. Each one has raised the figures."""
    if not any(r["at_most"] for r in rows_of(tables, "link_corrections")):
        return None
    if main["upper"] is None or main["interval"] == "none":
        return f"At most about {estimated(main)} cases"
    upper = cases_of(main)(main["upper"])
    return f"At most {upper} cases (the top of a {confidence(main['level'])} interval)"


def caveat_sentences(tables: Named, main: Row) -> list[str]:
    """Under a headline of "at most", no lower bound is firm."""
    rows = [] if upper_limit(tables, main) else rows_of(tables, "caveats")
    return [row["caveat"] for row in rows if row["model"] == main["model"]]


def verdict_blocks(verdict: Sequence[Row]) -> Iterator[Block]:
    overall, *topics = verdict
    yield Heading(f"How far to trust it: {HEADLINES[overall['status']].lower()}")
    for row in topics:
        yield Paragraph(f"- {row['topic'].capitalize()} ({row['status']}): {advice(row)}")


def method_text(row: Row) -> str:
    """Of a row of `estimates`. After a search, its formula need not give its total."""
    if row["method"] == "select":
        return f"a search, led by {row['formula']}"
    return str(row["formula"] or row["method"])


def advice(row: Row) -> str:
    return " ".join(filter(None, [row["finding"], row["action"]]))


def seen_sentences(main: Row) -> Iterator[str]:
    if main["unobserved"] is None:
        return
    seen, missed = whole(main["observed"]), unseen(main)
    if main["method"] == "one_list":
        yield f"The list saw {seen} cases, and missed about {missed}."
    else:
        yield f"The lists saw {seen} cases, so about {missed} were on none of them."
    if main["lower"] is not None and main["lower"] < main["observed"] - 0.5:
        yield "The interval reaches below that, since a missed link counts one case twice."


def correction_sentences(tables: Named, model: str) -> Iterator[str]:
    for row in rows_of(tables, "link_corrections"):
        if row["model"] != model:
            continue
        main = next(each for each in rows_of(tables, "estimates") if each["model"] == model)
        if row["at_most"]:
            yield (
                f"The links give {estimated(main)} cases, but the fields cannot show how "
                "many links were missed, and each one raises that figure."
            )
        elif row["applied"]:
            other = cases_of(main)(row["uncorrected"])
            yield f"This is corrected for errors of linkage. Uncorrected, it is {other}."
        else:
            other = cases_of(main)(row["corrected"])
            yield f"This takes the links as made. Corrected for their errors, it is {other}."
    late = rows_of(tables, "late_reports")
    for source in dict.fromkeys(row["source"] for row in late):
        own = [row for row in late if row["source"] == source and row["year"]][-1]
        yield (
            f"For {own['year']}, {source} has {whole(own['so_far'])} cases so far, and about "
            f"{whole(own['eventual'])} once its late reports are in, which the figures allow for."
        )


def _brief(row: Row) -> str:
    where = f" where {row['where']}" if row["where"] else ""
    return f"{row['model']} {estimated(row)} ({estimated_bounds(row)}){where}"
