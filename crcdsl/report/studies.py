"""The gate and the linkage of a study as a document."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from crcdsl.phrasing import counted
from crcdsl.report.blocks import Block, Heading, Paragraph, Table
from crcdsl.report.figures import whole


def gate_blocks(gate: Mapping[str, Any], inputs: Sequence[Mapping[str, Any]]) -> Iterator[Block]:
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


def linkage_blocks(linkage: Mapping[str, Any]) -> Iterator[Block]:
    yield Heading("Linkage")
    left_out = linkage["cases_not_kept"]
    yield Paragraph(
        f"{counted(linkage['records'], 'record')} make "
        + counted(linkage["cases"] + left_out, "case")
        + (f", of which the study keeps {linkage['cases']:,}." if left_out else ".")
    )
    keys = ("records", "linked", "alone", "not_kept")
    yield Table(
        ["source", *(key.replace("_", " ") for key in keys)],
        [[row["source"], *(whole(row[key]) for key in keys)] for row in linkage["sources"]],
    )
    outcomes = [key for key in ("possible", "ties", "conflicts") if linkage[key]]
    yield Table(
        ["rule", "between", "links", *outcomes, "lack a key"],
        [
            [
                row["rule"],
                f"{row['source_a']}, {row['source_b']}",
                *(whole(row[key]) for key in ("links", *outcomes)),
                f"{row['missing_key_a']:,}, {row['missing_key_b']:,}",
            ]
            for row in linkage["rules"]
        ],
        labels=2,
    )
