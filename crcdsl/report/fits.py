"""A fitted model as a document."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from crcdsl.report.blocks import Block, Paragraph, Table
from crcdsl.report.figures import cases, chance, confidence, decimals, percent, span, whole

Row = Mapping[str, Any]


def fit_blocks(fit: Row) -> Iterator[Block]:
    yield Paragraph(f"Model: {fit['formula']}")
    yield from headline(fit)
    test = "saturated, so its fit cannot be tested"
    if fit["p_value"] is not None:
        test = f"p = {chance(fit['p_value'])}".replace("= <", "< ")
    criteria = ", ".join(f"{name.upper()} {decimals(fit[name])}" for name in ("aic", "bic", "dic"))
    yield Paragraph(f"Deviance {decimals(fit['deviance'])} on {fit['df']} df, {test}; {criteria}")
    yield from subgroup_tables(fit)


def headline(result: Row) -> Iterator[Block]:
    bounds = span(result["lower"], result["upper"], cases)
    yield Paragraph(
        f"Estimate: {decimals(result['estimate'])} cases "
        f"({confidence(result['level'])} {result['interval']} interval {bounds})",
        strong=True,
    )
    yield Paragraph(
        f"Observed {whole(result['observed'])}, unobserved {decimals(result['unobserved'])}, "
        f"standard error {decimals(result['se'])}"
    )


def subgroup_tables(result: Row) -> Iterator[Block]:
    yield completeness_table(result["completeness"], result["level"])
    if "totals" in result:
        yield totals_table(result["totals"], result["level"], result["interval"])
        yield completeness_table(result["completeness_by"], result["level"])


def completeness_table(rows: Sequence[Row], level: float) -> Table:
    labels = _before(rows[0], "observed")
    return Table(
        [*labels, "observed", "completeness", f"{confidence(level)} interval"],
        [
            [
                *(str(row[label]) for label in labels),
                whole(row["observed"]),
                percent(row["completeness"]),
                span(row["lower"], row["upper"], percent),
            ]
            for row in rows
        ],
        len(labels),
    )


def totals_table(rows: Sequence[Row], level: float, method: str) -> Table:
    labels = _before(rows[0], "observed")
    return Table(
        [*labels, "observed", "estimate", f"{confidence(level)} interval"],
        [
            [
                *(str(row[label]) for label in labels),
                whole(row["observed"]),
                cases(row["estimate"]),
                span(row["lower"], row["upper"], cases)
                + (f" ({row['interval']})" if row["interval"] != method else ""),
            ]
            for row in rows
        ],
        len(labels),
    )


def coefficients_table(rows: Sequence[Row]) -> Table:
    return Table(
        ["term", "coefficient", "se", "p"],
        [
            [
                row["term"],
                row["status"] if row["estimate"] is None else decimals(row["estimate"], 3),
                decimals(row["se"], 3),
                chance(row["p_value"]),
            ]
            for row in rows
        ],
    )


def _before(row: Row, key: str) -> list[str]:
    keys = list(row)
    return keys[: keys.index(key)]
