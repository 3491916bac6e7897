"""The flow from records to cases, as a diagram in SVG."""

import textwrap
from collections.abc import Sequence
from html import escape

from crcdsl.core.document import Row
from crcdsl.report.display import drawable
from crcdsl.report.paper.document import Drawing

_WIDTH, _HEIGHT, _GAP, _LINE = 190, 62, 34, 17
_BUS = 3 * (_WIDTH + _GAP) - _GAP // 2
_FATES = {"excluded": "excluded", "merged": "duplicates merged"}


def flow_diagram(rows: Sequence[Row], not_kept: int | None, observed: int | None) -> Drawing:
    """`rows` are those of the table `records`. A hidden count is None."""
    shapes, step = [], _HEIGHT + 16
    for number, row in enumerate(rows):
        y, name = 2 + number * step, textwrap.wrap(row["source"], 24, max_lines=2, placeholder="…")
        parts = [row[key] for key in ("linked", "alone", "not_kept")]
        boxes = [
            [*name, f"{_count(row['records'])} records"],
            [f"{_count(row[key])} {words}" for key, words in _FATES.items()],
            [f"{_count(None if None in parts else sum(parts))} records", "entered the linkage"],
        ]
        for column, lines in enumerate(boxes):
            shapes.append(_box(x := 2 + column * (_WIDTH + _GAP), y, lines))
            end = _BUS if column == 2 else x + _WIDTH + _GAP
            shapes.append(_line(f"M{x + _WIDTH},{y + _HEIGHT / 2}H{end}", arrow=column < 2))
    y = 18 + len(rows) * step
    counts = [sum(row[key] for row in rows) for key in ("linked", "alone")]
    boxes = [
        [f"{_count(observed)} distinct cases"],
        [f"{counts[0]:,} records linked", f"{counts[1]:,} in one source alone"],
        ["Linkage", f"{_count(not_kept)} records outside", "the study's definition"][
            : 3 if not_kept != 0 else 1
        ],
    ]
    shapes.append(_line(f"M{_BUS},{2 + _HEIGHT / 2}V{y + _HEIGHT / 2}H{_BUS - _GAP / 2 + 2}"))
    for column, lines in enumerate(boxes):
        shapes.append(_box(x := 2 + column * (_WIDTH + _GAP), y, lines))
        shapes += [_line(f"M{x},{y + _HEIGHT / 2}h{-_GAP}")] * (column > 0)
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_BUS + 4}" height="{y + _HEIGHT + 2}" '
        'font-family="Helvetica, Arial, sans-serif" font-size="14" text-anchor="middle">'
        '<marker id="head" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="8" markerHeight="8" '
        f'orient="auto"><path d="M0,0L8,4L0,8z"/></marker>{"".join(shapes)}</svg>'
    )
    return Drawing(svg, "From the records of each source to the cases observed.")


def _count(count: int | None) -> str:
    return "[hidden]" if count is None else f"{count:,}"


def _box(x: float, y: float, lines: Sequence[str]) -> str:
    top = y + _HEIGHT / 2 + 5 - _LINE * (len(lines) - 1) / 2
    texts = (
        f'<text x="{x + _WIDTH / 2}" y="{top + n * _LINE}">{escape(str(drawable(line)))}</text>'
        for n, line in enumerate(lines)
    )
    frame = (
        f'<rect x="{x}" y="{y}" width="{_WIDTH}" height="{_HEIGHT}" fill="white" stroke="black"/>'
    )
    return frame + "".join(texts)


def _line(path: str, arrow: bool = True) -> str:
    head = ' marker-end="url(#head)"' * arrow
    return f'<path d="{path}" fill="none" stroke="black"{head}/>'
