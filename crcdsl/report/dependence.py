"""The pairs of sources as a document."""

from collections.abc import Iterator

from crcdsl.report.blocks import Block, Paragraph
from crcdsl.report.estimates import ESTIMATORS, restriction
from crcdsl.report.figures import ABSENT, cases, chance, confidence, decimals, percent, whole
from crcdsl.report.tables import Row, before, bounds, named_bounds, table, value


def dependence_blocks(result: Row) -> Iterator[Block]:
    pairs = [_lettered(row) for row in result["pairs"]]
    parts = [pairs, *([list(map(_lettered, result["pairs_by"]))] if "pairs_by" in result else [])]
    level = confidence(result["level"])
    usual = next((row["interval"] for row in pairs if row["interval"]), "interval")
    yield from restriction(result)
    yield Paragraph(
        f"{ESTIMATORS[result['estimator']]} estimate from each pair. "
        f"All sources together saw {whole(result['observed'])} cases."
    )
    figures = {
        "on a": value("observed_a", whole),
        "on b": value("observed_b", whole),
        "both": value("both", whole),
        "estimate": value("estimate", cases),
        f"{level} {usual}": named_bounds(cases, usual),
        "a holds": value("completeness_a", percent),
        "b holds": value("completeness_b", percent),
    }
    yield from (table(rows, before(rows, "observed_a"), figures) for rows in parts)
    if len(result["sources"]) > 2:
        yield Paragraph(
            "Wittes's odds ratio, among cases on some other source. Above 1, the pair's estimate "
            "is too low."
        )
        figures = {
            "odds ratio": _odds_ratio,
            f"{level} interval": bounds(decimals, "odds_"),
            "p": value("p_value", chance),
            "test": lambda row: row["test"] or ABSENT,
        }
        yield from (table(rows, before(rows, "observed_a"), figures) for rows in parts)


def _odds_ratio(row: Row) -> str:
    return "infinite" if row["odds_ratio"] is None and row["test"] else decimals(row["odds_ratio"])


def _lettered(row: Row) -> Row:
    headings = {"source_a": "source a", "source_b": "source b"}
    return {headings.get(key, key): cell for key, cell in row.items()}
