"""A corrected series as a document."""

from collections.abc import Iterator

from crcdsl.report.blocks import Block, Paragraph
from crcdsl.report.figures import cases, decimals, percent, whole
from crcdsl.report.tables import Row, before, bounds, table, value


def correction_blocks(result: Row) -> Iterator[Block]:
    rows = result["series"]
    figures = {
        "observed": value("observed", whole),
        "completeness": value("completeness", percent),
        "factor": value("factor", decimals),
        "estimate": value("estimate", cases),
        "interval": bounds(cases),
    }
    rates = ""
    if "rate_upper" in rows[0]:
        rates = f", with rates per {result['per']:,.10g}"
        figures |= {
            "observed rate": value("observed_rate", decimals),
            "rate": value("rate", decimals),
        }
    yield Paragraph(f"Cases corrected for under-reporting{rates}")
    yield table(rows, before(rows, "observed"), figures | {"basis": lambda row: row["basis"]})
