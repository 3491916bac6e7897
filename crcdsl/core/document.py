"""The parts of a document, before it is drawn for a terminal or a browser."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from crcdsl.core.formatting import ABSENT, span, supported

AltairChart = Any
"""Any of Altair's kinds of chart."""
Row = Mapping[str, Any]
Cell = Callable[[Row], str]
Show = Callable[[float | None], str]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    strong: bool = False


@dataclass(frozen=True)
class WarningBlock:
    text: str


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    """How many leading columns are words. The rest are figures, aligned to the right."""


Block = Heading | Paragraph | WarningBlock | Table


class Chart:
    """A tidy table, and the `kind` of chart to make of it: one of `report.display.CHARTS`."""

    def __init__(self, kind: str, rows: pl.DataFrame, **options: object) -> None:
        self.kind, self.rows, self.options = kind, rows, options


@dataclass(frozen=True)
class Figure:
    chart: Chart
    caption: str


@dataclass(frozen=True)
class Folded:
    """Evidence: a page folds it away, and a command prints it only with `--verbose`."""

    summary: str
    blocks: Sequence[Block]


Part = Block | Figure | Folded
"""What a page can show, and a terminal cannot always."""


def table(rows: Sequence[Row], labels: Sequence[str], figures: Mapping[str, Cell]) -> Table:
    """`labels` are keys, printed as they are. `figures` maps a heading to its cell."""
    words = [[ABSENT if row[key] is None else str(row[key]) for key in labels] for row in rows]
    cells = [[cell(row) for cell in figures.values()] for row in rows]
    return Table([*labels, *figures], list(map(operator.add, words, cells)), len(labels))


def value(key: str, show: Show) -> Cell:
    return lambda row: show(row[key])


def bounds(show: Show, prefix: str = "") -> Cell:
    return lambda row: span(row[f"{prefix}lower"], row[f"{prefix}upper"], show)


def cases_of(row: Row) -> Show:
    """Shows a number of cases as precisely as the row's interval supports."""
    least = row.get("observed") or 0
    return lambda value: supported(value, row["lower"], row["upper"], least)


def estimated(row: Row) -> str:
    return cases_of(row)(row["estimate"])


def estimated_bounds(row: Row) -> str:
    return bounds(cases_of(row))(row)


def unseen(row: Row) -> str:
    """The estimate less the cases observed. Where nothing is rounded further, the three add up."""
    return supported(
        max(round(row["estimate"]) - round(row["observed"]), 0), row["lower"], row["upper"]
    )


def named_bounds(usual: str, plain: Cell = estimated_bounds) -> Cell:
    """Bounds, with their method where it is not the usual one."""
    return lambda row: (
        plain(row) + (f" ({row['interval']})" if row["interval"] not in (usual, None) else "")
    )


def before(rows: Sequence[Row], key: str) -> list[str]:
    keys = list(rows[0])
    return keys[: keys.index(key)]
