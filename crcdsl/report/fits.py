"""A fitted model as a document."""

from collections.abc import Iterator, Sequence

from crcdsl.report.blocks import Block, Paragraph, Table
from crcdsl.report.estimates import estimate_tables, headline
from crcdsl.report.figures import chance, decimals, whole
from crcdsl.report.tables import Row, before, table, value


def fit_blocks(fit: Row) -> Iterator[Block]:
    yield Paragraph(f"Model: {model_line(fit)}")
    yield from headline(fit)
    yield goodness(fit)
    if rows := fit.get("strata"):
        yield table(rows, before(rows, "deviance"), GOODNESS)
    yield from estimate_tables(fit)


GOODNESS = {
    "df": value("df", whole),
    "deviance": value("deviance", decimals),
    "p": value("p_value", chance),
}


def model_line(fit: Row) -> str:
    separate = ", fitted to each stratum alone" if "strata" in fit else ""
    correction = ", with Hook and Regal's correction" if fit["correction"] else ""
    return f"{fit['formula']}{separate}{correction}"


def goodness(fit: Row) -> Paragraph:
    test = "saturated, so its fit cannot be tested"
    if fit["p_value"] is not None:
        test = f"p = {chance(fit['p_value'])}".replace("= <", "< ")
    criteria = ", ".join(f"{name.upper()} {decimals(fit[name])}" for name in ("aic", "bic", "dic"))
    return Paragraph(f"Deviance {decimals(fit['deviance'])} on {fit['df']} df, {test}; {criteria}")


def coefficients_table(rows: Sequence[Row]) -> Table:
    figures = {
        "coefficient": lambda r: (
            r["status"] if r["estimate"] is None else decimals(r["estimate"], 3)
        ),
        "se": lambda row: decimals(row["se"], 3),
        "p": value("p_value", chance),
    }
    return table(rows, ["term"], figures)
