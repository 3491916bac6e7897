"""Altair charts of tidy tables."""

from collections.abc import Sequence

import altair as alt
import polars as pl

from crcdsl.core.document import AltairChart

INK, MARK, PALE = "#1f2933", "#0b6fa4", "#9aa5b1"
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#555555"]
WIDTH = 360
_LETTER, _LABEL_ROOM = 7, 300
"""In pixels."""


def data(frame: pl.DataFrame) -> alt.InlineData:
    return alt.InlineData(values=frame.to_dicts())


def _labels(names: pl.Series) -> alt.Axis:
    """With room of its own, since the reader's fonts may be wider than those that were measured."""
    room = min(_LETTER * max(map(len, names.cast(pl.String).drop_nulls()), default=0), _LABEL_ROOM)
    return alt.Axis(labelLimit=0.85 * _LABEL_ROOM, minExtent=room + 10, ticks=False, domain=False)


def forest(
    rows: pl.DataFrame, title: str, *, share: bool = False, line: float | None = None
) -> AltairChart:
    """`rows` has `label`, `value`, `lower`, `upper`, and `main` for those that stand out."""
    rows = rows.drop_nulls("value")
    values = rows.select("value", "lower", "upper").to_numpy().ravel()
    values = values[values > 0]
    scale = alt.Scale(domain=[0, 1]) if share else alt.Scale(zero=False)
    if not share and len(values) and values.max() > 20 * values.min():
        scale = alt.Scale(type="log")
    y = alt.Y("label:N", sort=None, title=None, axis=_labels(rows["label"]))
    axis = alt.Axis(format="%" if share else ",~f", tickCount=5)
    colour = alt.condition("datum.main", alt.value(MARK), alt.value(PALE))
    base = alt.Chart(data(rows)).encode(y=y, color=colour)
    layers = [
        base.mark_point(filled=True, size=70, opacity=1).encode(
            alt.X("value:Q", title=title, scale=scale, axis=axis)
        ),
        base.transform_filter("isValid(datum.upper)")
        .mark_rule(strokeWidth=2)
        .encode(x="lower:Q", x2="upper:Q"),
    ]
    if line:
        layers.append(
            alt.Chart(alt.InlineData(values=[{"at": line}]))
            .mark_rule(strokeDash=[4, 3])
            .encode(x="at:Q")
        )
    return alt.layer(*layers).properties(width=WIDTH, height=alt.Step(24))


def completeness(rows: pl.DataFrame) -> AltairChart:
    """`rows` has `source`, `completeness`, `lower` and `upper`."""
    named = rows.select("lower", "upper", label="source", value="completeness", main=True)
    return forest(named, "Share of all cases on the list", share=True)


def completeness_by(rows: pl.DataFrame, covariate: str, *, ordered: bool) -> AltairChart:
    """The same with `level`. Levels that are `ordered`, such as years, are joined by lines."""
    sources = rows["source"].unique(maintain_order=True).to_list()
    palette = (
        alt.Scale(domain=sources, range=COLOURS)
        if len(sources) <= len(COLOURS)
        else alt.Scale(scheme="paired")
    )
    base = alt.Chart(data(rows.select("level", "source", "completeness", "lower", "upper"))).encode(
        x=alt.X(
            "level:N",
            sort=None,
            title=covariate,
            axis=alt.Axis(labelAngle=0 if rows["level"].n_unique() < 7 else -45),
        ),
        xOffset=alt.XOffset("source:N", sort=sources, scale=alt.Scale(paddingOuter=1)),
        color=alt.Color("source:N", scale=palette, title=None),
    )
    shape = alt.Shape("source:N", scale=alt.Scale(domain=sources), title=None)
    y = alt.Y(
        "completeness:Q",
        title="Completeness",
        scale=alt.Scale(domain=[0, 1]),
        axis=alt.Axis(format="%", tickCount=5),
    )
    layers = [
        base.mark_point(filled=True, size=70, opacity=1).encode(y=y, shape=shape),
        base.mark_rule(strokeWidth=2).encode(y="lower:Q", y2="upper:Q"),
        *([base.mark_line(opacity=0.5).encode(y=y)] if ordered else []),
    ]
    return alt.layer(*layers).properties(width=WIDTH + 80, height=200)


def pair_weights(rows: pl.DataFrame) -> AltairChart:
    """`rows` has each `field`, how its `values` compare, and the `weight` of that."""
    kinds = rows["values"].unique(maintain_order=True).to_list()
    marks = alt.Chart(data(rows.select("field", "values", "weight"))).mark_point(
        filled=True, size=70
    )
    points = marks.encode(
        alt.X("weight:Q", title="Weight against (left) and for (right) a link"),
        alt.Y("field:N", sort=None, title=None, axis=_labels(rows["field"])),
        alt.Color("values:N", scale=alt.Scale(domain=kinds, range=COLOURS), title=None),
        alt.Shape("values:N", scale=alt.Scale(domain=kinds), title=None),
    )
    zero = alt.Chart(alt.InlineData(values=[{"at": 0}])).mark_rule().encode(x="at:Q")
    return (points + zero).properties(width=WIDTH, height=alt.Step(24))


def pair_scores(rows: pl.DataFrame) -> AltairChart:
    """`rows` has the `pairs` of each band from `lower` to `upper`, and the `threshold`."""
    bands = rows.group_by("lower", "upper", maintain_order=True).agg(pl.col("pairs").sum())
    x = alt.X("lower:Q", title="Probability of being one case", axis=alt.Axis(format="%"))
    y = alt.Y("pairs:Q", title="Pairs", scale=alt.Scale(type="sqrt"), axis=alt.Axis(tickCount=5))
    bars = alt.Chart(data(bands)).mark_bar(color=MARK, stroke="white")
    limits = alt.Chart(data(rows.select("threshold").unique())).mark_rule(strokeDash=[4, 3])
    chart = bars.encode(x, y, x2="upper:Q", y2=alt.datum(0)) + limits.encode(x="threshold:Q")
    return chart.properties(width=WIDTH + 80, height=200)


def profile(rows: pl.DataFrame) -> AltairChart:
    """`rows` has `size`, `rise` in deviance, and the `limit` within which sizes are plausible."""
    base = alt.Chart(data(rows))
    curve = base.mark_line(color=MARK, interpolate="monotone").encode(
        alt.X("size:Q", title="Total number of cases", scale=alt.Scale(zero=False)),
        alt.Y("rise:Q", title="Rise in deviance"),
    )
    limit = base.mark_rule(strokeDash=[4, 3]).encode(y="max(limit):Q")
    return (curve + limit).properties(width=WIDTH + 80, height=200)


def sensitivity(rows: pl.DataFrame, observed: float) -> AltairChart:
    """`rows` has `odds_ratio`, `estimate`, `lower` and `upper`."""
    axis = alt.Axis(values=rows["odds_ratio"].to_list(), format="~g")
    base = alt.Chart(data(rows.select("odds_ratio", "estimate", "lower", "upper"))).encode(
        alt.X(
            "odds_ratio:Q",
            title="Odds ratio among all the sources at once (1 is the model's own)",
            scale=alt.Scale(type="log", nice=False, padding=12),
            axis=axis,
        )
    )
    y = alt.Y("estimate:Q", title="Estimated cases (dashed: observed)")
    return alt.layer(
        base.mark_line(color=MARK, opacity=0.5).encode(y),
        base.mark_point(filled=True, color=MARK, size=60, opacity=1).encode(y),
        base.transform_filter("isValid(datum.upper)")
        .mark_rule(color=MARK, strokeWidth=2)
        .encode(y="lower:Q", y2="upper:Q"),
        alt.Chart(alt.InlineData(values=[{"at": observed}]))
        .mark_rule(strokeDash=[4, 3])
        .encode(y="at:Q"),
    ).properties(width=WIDTH + 80, height=200)


def flow(rows: pl.DataFrame, fates: Sequence[str]) -> AltairChart:
    """`rows` has `source`, and a column of counts for each of `fates`."""
    long = rows.unpivot(list(fates), index="source", variable_name="fate", value_name="n")
    long = long.with_columns(pl.col("fate").str.replace("_", " ")).with_row_index("order")
    names = long["fate"].unique(maintain_order=True).to_list()
    scale = alt.Scale(domain=names, range=[MARK, "#8ec5e4", INK, "#fbe7b2", "#d9772b"])
    return (
        alt.Chart(data(long))
        .mark_bar()
        .encode(
            alt.X("n:Q", title="Records", axis=alt.Axis(tickCount=6)),
            alt.Y("source:N", sort=None, title=None),
            alt.Color("fate:N", scale=scale, title=None, legend=alt.Legend(orient="bottom")),
            alt.Order("order:Q"),
        )
        .properties(width=WIDTH + 80, height=alt.Step(28))
    )


def series(rows: pl.DataFrame, time: str) -> AltairChart:
    """`rows` has `time`, `observed`, `estimate`, `lower` and `upper`."""
    base = alt.Chart(data(rows)).encode(x=alt.X("time:O", title=time))
    return alt.layer(
        base.mark_bar(color=PALE).encode(
            alt.Y("observed:Q", title="Cases: reported, and corrected")
        ),
        base.mark_point(filled=True, color=MARK, opacity=1).encode(y="estimate:Q"),
        base.mark_rule(color=MARK).encode(y="lower:Q", y2="upper:Q"),
    ).properties(width=WIDTH + 80, height=200)


def frequencies(rows: pl.DataFrame) -> AltairChart:
    """`rows` has `times`, and the cases `observed` and `expected`."""
    base = alt.Chart(data(rows)).encode(
        x=alt.X("times:N", sort=None, title="Times seen", axis=alt.Axis(labelAngle=0))
    )
    # On this scale a gap of one size is about as surprising at every count.
    scale = alt.Scale(type="sqrt")
    y = alt.Y("observed:Q", title="Cases: observed (bars), fitted (points)", scale=scale)
    return alt.layer(
        base.mark_bar(color=PALE).encode(y),
        base.mark_line(color=MARK, opacity=0.5).encode(y="expected:Q"),
        base.mark_point(filled=True, color=MARK, size=60, opacity=1).encode(y="expected:Q"),
    ).properties(width=WIDTH + 80, height=240)
