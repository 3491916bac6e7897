"""Rows of a result as a printed table."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from crcdsl.report.blocks import Table
from crcdsl.report.figures import ABSENT, span

Row = Mapping[str, Any]
Cell = Callable[[Row], str]
Show = Callable[[float | None], str]


def table(rows: Sequence[Row], labels: Sequence[str], figures: Mapping[str, Cell]) -> Table:
    """`labels` are keys, printed as they are. `figures` maps a heading to its cell."""
    return Table(
        [*labels, *figures],
        [
            [
                *(ABSENT if row[label] is None else str(row[label]) for label in labels),
                *(cell(row) for cell in figures.values()),
            ]
            for row in rows
        ],
        len(labels),
    )


def value(key: str, show: Show) -> Cell:
    return lambda row: show(row[key])


def bounds(show: Show, prefix: str = "") -> Cell:
    return lambda row: span(row[f"{prefix}lower"], row[f"{prefix}upper"], show)


def named_bounds(show: Show, usual: str) -> Cell:
    """Bounds, with their method where it is not the usual one."""
    return lambda row: (
        bounds(show)(row)
        + (f" ({row['interval']})" if row["interval"] not in (usual, None) else "")
    )


def before(rows: Sequence[Row], key: str) -> list[str]:
    keys = list(rows[0])
    return keys[: keys.index(key)]
