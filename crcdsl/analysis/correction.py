"""`crcdsl.correct` and its result."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from crcdsl.analysis.notices import announce
from crcdsl.analysis.rows import json_rows
from crcdsl.arguments import check_positive
from crcdsl.errors import InputError
from crcdsl.estimate.tidy import labelled
from crcdsl.ingest.columns import numbers, positive_numbers
from crcdsl.ingest.levels import parse_levels
from crcdsl.ingest.numbers import parse_numbers
from crcdsl.ingest.options import ReadOptions
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import Data, read_table
from crcdsl.ingest.text import as_text
from crcdsl.phrasing import counted, listed, quoted, suggestion
from crcdsl.report.blocks import Block
from crcdsl.report.corrections import correction_blocks
from crcdsl.report.result import Result

_SHARES = ("completeness", "lower", "upper")


def correct(
    series: Data,
    completeness: Data,
    *,
    time: str = "year",
    count: str = "n",
    source: str | None = None,
    per: float = 100_000,
    read: Mapping[str, object] | None = None,
) -> "Correction":
    """Correct a series of reported cases for under-reporting.

    Completeness is interpolated in a straight line between studies. Before the first and after the
    last it stays at their values, with a warning.

    Args:
        series: A table with the time, the count and, for rates, a column `population`.
        completeness: A table with the time, `completeness` and perhaps `lower` and `upper`, as
            shares. `completeness(by="year")` of any estimate is one.
        time: The column of years, or of other numbers, in both tables.
        count: The column of reported cases.
        source: Whose completeness to use, if the table has several.
        per: The size of population that a rate is for.
        read: Settings for files, as in `fit`.
    """
    options = ReadOptions.of(read)
    studies = read_table(completeness, options, [time, *_SHARES], "The completeness")
    known = known_completeness(studies, time, source)
    result = Correction(read_table(series, options, [time, count], "The series"), known, count, per)
    result.warnings[:0] = studies.notes
    announce(result.warnings)
    return result


def known_completeness(table: RawTable, time: str, source: str | None) -> pl.DataFrame:
    """The time, then `completeness`, `lower` and `upper`."""
    if table.find("source"):
        names = as_text(table, table.column("source"))
        choices = names.drop_nulls().unique(maintain_order=True).to_list()
        if source is None and len(choices) > 1:
            problem = f"{table.origin} is for {listed(quoted(choices))}."
            raise InputError(problem, "Say which one reported the series, with `source`.")
        if source is not None and source not in choices:
            problem = f'{table.origin} has no source "{source}".'
            raise InputError(problem, suggestion(source, choices, "sources"))
        table = table if source is None else table.only((names == source).fill_null(False))
    shares = [positive_numbers(table, "completeness")] + [
        parse_numbers(table, table.column(name))
        if table.find(name)
        else pl.Series(name, [None] * table.frame.height, pl.Float64)
        for name in _SHARES[1:]
    ]
    known = pl.DataFrame([numbers(table, time), *shares])
    value, lower, upper = (pl.col(name) for name in _SHARES)
    sound = (value <= 1) & (lower > 0) & (lower <= value) & (value <= upper) & (upper <= 1)
    if (faulty := known.select(~sound.fill_null(True)).to_series()).any():
        raise InputError(
            f"{table.where(faulty)}: completeness is not a share between its bounds.",
            "Write 73% as 0.73, with 0 < lower <= completeness <= upper <= 1.",
        )
    return known


class Correction(Result):
    """A series corrected for under-reporting, as returned by `crcdsl.correct`.

    Attributes:
        table: The series' other columns, then `observed`, `completeness`, `factor`, `estimate`,
            `lower`, `upper` and `basis` (`study`, `interpolated` or `carried`). With a population,
            also `observed_rate`, `rate`, `rate_lower` and `rate_upper`.
    """

    def __init__(self, series: RawTable, known: pl.DataFrame, count: str, per: float) -> None:
        check_positive("`per`", per, 100000)
        time = known.columns[0]
        if (twice := known.filter(pl.col(time).is_duplicated())).height:
            problem = f"Completeness is given more than once for {time} {twice[time][0]:g}."
            raise InputError(problem, "Keep one row for each.")
        known, when = known.sort(time), numbers(series, time).to_numpy()
        cases, studied = numbers(series, count, "a count", 0).to_numpy(), known[time].to_numpy()
        share, lower, upper = (np.interp(when, studied, known[n].to_numpy()) for n in _SHARES)
        outside = (when < studied[0]) | (when > studied[-1])
        figures = pl.DataFrame(
            {
                "observed": cases,
                "completeness": share,
                "factor": 1 / share,
                "estimate": cases / share,
                "lower": cases / upper,
                "upper": cases / lower,
                "basis": np.select(
                    [np.isin(when, studied), outside], ["study", "carried"], "interpolated"
                ),
            }
        ).fill_nan(None)
        if series.find("population"):
            scale = per / positive_numbers(series, "population")
            names = {
                "observed": "observed_rate",
                "estimate": "rate",
                "lower": "rate_lower",
                "upper": "rate_upper",
            }
            figures = figures.with_columns(
                (figures[old] * scale).alias(new) for old, new in names.items()
            )
        labels = [c for c in series.frame if c.name != series.find(count)]
        labels = [parse_levels(series, c) if series.is_text else c for c in labels]
        self.table, self.per = labelled(pl.DataFrame(labels), figures), per
        self.warnings = list(series.notes)
        if outside.any():
            self.warnings.append(
                f"No study covers {counted(outside.sum(), 'row')} of the series, outside "
                f"{studied[0]:g} to {studied[-1]:g}. The nearest study's completeness was carried "
                "there."
            )

    def to_dict(self) -> dict[str, Any]:
        return {"per": self.per, "series": json_rows(self.table), "warnings": self.warnings}

    def _blocks(self) -> Iterable[Block]:
        return correction_blocks(self.to_dict())
