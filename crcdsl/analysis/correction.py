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
            shares. Other columns that the series has too, such as a region, must match.
            `completeness(by="year")` of any estimate is one.
        time: The column of years, or of other numbers, in both tables.
        count: The column of reported cases.
        source: Whose completeness to use, if the table has several.
        per: The size of population that a rate is for.
        read: Settings for files, as in `fit`.
    """
    if not (isinstance(count, str) and isinstance(time, str)):
        raise InputError("`time` and `count` must each name a column of the series.")
    options = ReadOptions.of(read)
    studies = read_table(completeness, options, [time, *_SHARES], "The completeness")
    known = known_completeness(studies, time, source)
    result = Correction(read_table(series, options, [time, count], "The series"), known, count, per)
    result.warnings[:0], result.guesses[:0] = studies.notes, studies.guesses
    announce(result.warnings)
    return result


def known_completeness(table: RawTable, time: str, source: str | None) -> pl.DataFrame:
    """The time, then `completeness`, `lower`, `upper` and any other columns, as text."""
    if not isinstance(time, str) or time in ("source", *_SHARES):
        raise InputError(f"`time` is {time!r}.", "Name the column of years.")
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
    own = {table.find(name) for name in (time, "source", "observed", *_SHARES)}
    return known.hstack([as_text(table, c) for c in table.frame if c.name not in own])


def _interpolated(series: RawTable, known: pl.DataFrame, count: str) -> pl.DataFrame:
    """Each row's completeness, from the studies that have its levels of any shared columns."""
    time = known.columns[0]
    shared = [
        c
        for c in known.columns[4:]
        if series.find(c) not in (None, series.find(count), series.find("population"))
    ]
    when = numbers(series, time).to_numpy()
    found, basis = np.full((len(when), 3), np.nan), np.full(len(when), "", dtype=object)
    for levels, studies in known.sort(time).group_by(shared or pl.lit(0), maintain_order=True):
        if (twice := studies.filter(pl.col(time).is_duplicated())).height:
            raise InputError(
                f"Completeness is given more than once for {time} {twice[time][0]:g}.",
                "Keep one row for each, or give the series the columns that tell them apart.",
            )
        rows = np.ones(len(when), dtype=bool)
        for name, level in zip(shared, levels, strict=False):
            rows &= as_text(series, series.column(name)).eq_missing(level).to_numpy()
        studied, at = studies[time].to_numpy(), when[rows]
        found[rows] = np.column_stack(
            [np.interp(at, studied, studies[n].to_numpy()) for n in _SHARES]
        )
        outside = (at < studied[0]) | (at > studied[-1])
        basis[rows] = np.select(
            [np.isin(at, studied), outside], ["study", "carried"], "interpolated"
        )
    if (lost := pl.Series(basis == "")).any():
        problem = f"{series.where(lost)}: no study has this {listed(shared)}."
        raise InputError(problem, "Give the completeness of each.")
    return pl.DataFrame(found, _SHARES, orient="row").with_columns(basis=pl.Series(basis.tolist()))


class Correction(Result):
    """A series corrected for under-reporting, as returned by `crcdsl.correct`.

    Attributes:
        table: The series' other columns, then `observed`, `completeness`, `factor`, `estimate`,
            `lower`, `upper` and `basis` (`study`, `interpolated` or `carried`). With a population,
            also `observed_rate`, `rate`, `rate_lower` and `rate_upper`.
    """

    def __init__(self, series: RawTable, known: pl.DataFrame, count: str, per: float) -> None:
        check_positive("`per`", per, 100000)
        cases, shares = numbers(series, count, "a count", 0), _interpolated(series, known, count)
        figures = shares.fill_nan(None).select(
            observed=cases,
            completeness="completeness",
            factor=1 / pl.col("completeness"),
            estimate=pl.lit(cases) / pl.col("completeness"),
            lower=pl.lit(cases) / pl.col("upper"),
            upper=pl.lit(cases) / pl.col("lower"),
            basis="basis",
        )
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
        self.warnings, self.guesses = list(series.notes), series.guesses
        if carried := (shares["basis"] == "carried").sum():
            self.warnings.append(
                f"No study covers {counted(carried, 'row')} of the series. The completeness of the "
                "nearest study was carried there."
            )

    def plot(self) -> Any:
        """An Altair chart of the reported and the corrected cases, by the first column."""
        from crcdsl.report import charts

        time = self.table.to_series()
        figures = [
            pl.col(name) if name in self.table else pl.lit(None).alias(name)
            for name in ("observed", "estimate", "lower", "upper")
        ]
        return charts.series(self.table.select(*figures, time=time.cast(pl.String)), time.name)

    def to_dict(self) -> dict[str, Any]:
        notes = {"guesses": self.guesses, "warnings": self.warnings}
        return {"per": self.per, "series": json_rows(self.table), **notes}

    def _blocks(self) -> Iterable[Block]:
        return correction_blocks(self.to_dict())
