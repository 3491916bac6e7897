"""The overlap of the sources as a chart: Venn for two or three, UpSet beyond."""

from collections.abc import Sequence

import altair as alt
import polars as pl

from crcdsl.core.document import AltairChart
from crcdsl.report.charts import COLOURS, INK, MARK, data

MOST_BARS = 24
_RADIUS = 85
# In pixels: each circle's centre, each source's name, and each capture history's count.
_VENN = {
    2: ([(150, 115), (250, 115)], [(130, 15), (270, 15)], [(115, 115), (285, 115), (200, 115)]),
    3: (
        [(152, 115), (248, 115), (200, 198)],
        [(120, 17), (280, 17), (200, 298)],
        [(120, 100), (280, 100), (200, 88), (200, 238), (150, 175), (250, 175), (200, 144)],
    ),
}


def overlap(rows: pl.DataFrame, sources: Sequence[str]) -> AltairChart:
    """`rows` has `history`, with a bit for each source, and `cases`, or else their `range`."""
    return (_venn if len(sources) in _VENN else _upset)(rows, sources)


def _labels(rows: pl.DataFrame) -> list[str]:
    return [
        row.get("range", "hidden") if row["cases"] is None else f"{row['cases']:,}"
        for row in rows.iter_rows(named=True)
    ]


def _venn(rows: pl.DataFrame, sources: Sequence[str]) -> AltairChart:
    centres, names, counts = _VENN[len(sources)]
    cases = dict(zip(rows["history"], _labels(rows), strict=True))

    def at(places: Sequence[tuple[int, int]], texts: Sequence[str]) -> AltairChart:
        values = [
            {"x": x, "y": y, "text": text} for (x, y), text in zip(places, texts, strict=False)
        ]
        return alt.Chart(alt.InlineData(values=values)).encode(
            alt.X("x:Q", scale=None, axis=None), alt.Y("y:Q", scale=None, axis=None)
        )

    figures = [cases.get(history, "0") for history in range(1, 2 ** len(sources))]
    return alt.layer(
        at(centres, COLOURS)
        .mark_circle(size=(2 * _RADIUS) ** 2, opacity=0.25)
        .encode(alt.Color("text:N", scale=None)),
        at(names, sources)
        .mark_text(fontSize=14, fontWeight="bold", color=INK, limit=150)
        .encode(text="text:N"),
        at(counts, figures).mark_text(fontSize=14, color=INK).encode(text="text:N"),
    ).properties(width=400, height=310 if len(sources) == 3 else 210)


def _upset(rows: pl.DataFrame, sources: Sequence[str]) -> AltairChart:
    rows = rows.filter(pl.col("cases").ne_missing(0)).sort(
        ["cases", "history"], descending=[True, False], nulls_last=True
    )
    rows = rows.head(MOST_BARS)
    rows = rows.select(
        "history", "cases", text=pl.Series(_labels(rows)), height=pl.col("cases").fill_null(0)
    ).with_row_index("place")
    dots = pl.DataFrame(
        [
            {"place": place, "source": source, "on": bool(history >> bit & 1)}
            for place, history in rows.select("place", "history").rows()
            for bit, source in enumerate(sources)
        ]
    )
    x = alt.X("place:O", axis=None)
    y = alt.Y("source:N", sort=list(sources), title=None, scale=alt.Scale(domain=list(sources)))
    bars = alt.Chart(data(rows)).encode(x, alt.Y("height:Q", title="Cases"))
    grid = alt.Chart(data(dots)).encode(x, y)
    colour = alt.condition("datum.on", alt.value(INK), alt.value("#e4e7eb"))
    top = bars.mark_bar(color=MARK) + bars.mark_text(
        angle=270, align="left", dx=3, fontSize=11
    ).encode(text="text:N")
    below = grid.mark_circle(size=90, opacity=1).encode(color=colour) + grid.transform_filter(
        "datum.on"
    ).mark_line(color=INK).encode(detail="place:O")
    width = 20 * rows.height
    return alt.vconcat(
        top.properties(width=width, height=170),
        below.properties(width=width, height=18 * len(sources)),
        spacing=4,
    )
