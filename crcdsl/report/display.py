"""Draws what a result says of itself. `core/result.py` finds this module by its name."""

from importlib import import_module

import polars as pl

from crcdsl.core.document import AltairChart, Chart
from crcdsl.report.markup import as_html
from crcdsl.report.terminal import as_text

__all__ = ["CHARTS", "as_html", "as_text", "drawable", "drawn"]

CHARTS = {
    **dict.fromkeys(["forest", "completeness", "completeness_by"], "charts"),
    **dict.fromkeys(["profile", "sensitivity", "flow", "series", "frequencies"], "charts"),
    **dict.fromkeys(["pair_weights", "pair_scores"], "charts"),
    **dict.fromkeys(["shares", "curves", "mixture", "running"], "survey_charts"),
    "overlap": "overlaps",
}
"""Each kind of chart is a function of one of these modules. They load Altair, which is slow."""


_SYMBOLS = {
    **{code: chr(0x2400 + code) for code in range(0x20) if chr(code) not in "\t\n"},
    **dict.fromkeys([0xFFFE, 0xFFFF], "\ufffd"),
}


def drawn(chart: Chart) -> AltairChart:
    module = import_module(f"crcdsl.report.{CHARTS[chart.kind]}")
    rows, options = drawable(chart.rows), {k: drawable(v) for k, v in chart.options.items()}
    return getattr(module, chart.kind)(rows, **options)


def drawable(value: object) -> object:
    """With a symbol for each character that SVG cannot hold, on which the renderer would abort."""
    if isinstance(value, str):
        return value.translate(_SYMBOLS)
    if isinstance(value, list | tuple):
        return [drawable(each) for each in value]
    if isinstance(value, pl.DataFrame):
        texts = value.select(pl.selectors.string(include_categorical=True) | pl.selectors.enum())
        symbols = {chr(code): symbol for code, symbol in _SYMBOLS.items()}
        columns = (column.cast(pl.String).str.replace_many(symbols) for column in texts)
        return value.with_columns(columns).rename(lambda name: name.translate(_SYMBOLS))
    return value
