"""`crcdsl.correct` and its result."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from crcdsl.core.arguments import check_positive
from crcdsl.core.diagnostics import MODEL
from crcdsl.core.document import (
    AltairChart,
    Block,
    Chart,
    Paragraph,
    before,
    estimated,
    estimated_bounds,
    table,
    value,
)
from crcdsl.core.errors import InputError
from crcdsl.core.formatting import decimals, percent, whole
from crcdsl.core.phrasing import counted, listed, quoted, suggestion
from crcdsl.core.result import Json, Result, Tables, announce, json_rows, plotted
from crcdsl.inference.tidy import labelled
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import Data, read_table
from crcdsl.ingest.values import (
    as_text,
    parse_levels,
    parse_numbers,
    positive_numbers,
    required_numbers,
)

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

    Returns:
        A `table` of the series, with each row's completeness and corrected count.

    Examples:
        >>> import polars as pl
        >>> series = pl.DataFrame({"year": [2000, 2001, 2002], "n": [50, 60, 70]})
        >>> studies = pl.DataFrame({"year": [2000, 2002], "completeness": [0.5, 0.7]})
        >>> crcdsl.correct(series, studies).table["estimate"].round().to_list()
        [100.0, 100.0, 100.0]
    """
    if not (isinstance(count, str) and isinstance(time, str)):
        raise InputError("`time` and `count` must each name a column of the series.")
    options = ReadOptions.of(read)
    studies = read_table(completeness, options, [time, *_SHARES], "The completeness")
    known = known_completeness(studies, time, source)
    reported = read_table(series, options, [time, count], "The series")
    announce(result := corrected(reported, known, count, per, [studies]))
    return result


def known_completeness(studies: RawTable, time: str, source: str | None) -> pl.DataFrame:
    """The time, then `completeness`, `lower`, `upper` and any other columns, as text."""
    if not isinstance(time, str) or time in ("source", *_SHARES):
        raise InputError(f"`time` is {time!r}.", "Name the column of years.")
    if studies.find("source"):
        names = as_text(studies, studies.column("source"))
        choices = names.drop_nulls().unique(maintain_order=True).to_list()
        if source is None and len(choices) > 1:
            problem = f"{studies.origin} is for {listed(quoted(choices))}."
            raise InputError(problem, "Say which one reported the series, with `source`.")
        if source is not None and source not in choices:
            problem = f'{studies.origin} has no source "{source}".'
            raise InputError(problem, suggestion(source, choices, "sources"))
        studies = studies if source is None else studies.only((names == source).fill_null(False))
    shares = [positive_numbers(studies, "completeness")] + [
        parse_numbers(studies, studies.column(name))
        if studies.find(name)
        else pl.Series(name, [None] * studies.frame.height, pl.Float64)
        for name in _SHARES[1:]
    ]
    known = pl.DataFrame([required_numbers(studies, time), *shares])
    share, lower, upper = (pl.col(name) for name in _SHARES)
    sound = (share <= 1) & (lower > 0) & (lower <= share) & (share <= upper) & (upper <= 1)
    if (faulty := known.select(~sound.fill_null(True)).to_series()).any():
        raise InputError(
            f"{studies.where(faulty)}: completeness is not a share between its bounds.",
            "Write 73% as 0.73, with 0 < lower <= completeness <= upper <= 1.",
        )
    own = {studies.find(name) for name in (time, "source", "observed", *_SHARES)}
    return known.hstack([as_text(studies, c) for c in studies.frame if c.name not in own])


def _interpolated(series: RawTable, known: pl.DataFrame, count: str) -> pl.DataFrame:
    """Each row's completeness, from the studies that have its levels of any shared columns."""
    time = known.columns[0]
    shared = [
        c
        for c in known.columns[4:]
        if series.find(c) not in (None, series.find(count), series.find("population"))
    ]
    when = required_numbers(series, time).to_numpy()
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

    per: float
    table: pl.DataFrame
    guesses: list[Json]
    _exported = ("series",)

    def plot(self) -> AltairChart:
        """An Altair chart of the reported and the corrected cases, by the first column."""
        time = self.table.to_series()
        rows = self.table.select(
            "observed", "estimate", "lower", "upper", time=time.cast(pl.String)
        )
        return plotted(Chart("series", rows, time=time.name))

    def tables(self) -> Tables:
        return {"series": self.table}

    def to_dict(self) -> Json:
        return {
            "series" if key == "table" else key: each for key, each in super().to_dict().items()
        }

    def _blocks(self) -> Iterable[Block]:
        rows = json_rows(self.table)
        figures = {
            "observed": value("observed", whole),
            "completeness": value("completeness", percent),
            "factor": value("factor", decimals),
            "estimate": estimated,
            "interval": estimated_bounds,
        }
        rates = ""
        if "rate_upper" in rows[0]:
            rates = f", with rates per {self.per:,.10g}"
            figures |= {
                "observed rate": value("observed_rate", decimals),
                "rate": value("rate", decimals),
            }
        yield Paragraph(f"Cases corrected for under-reporting{rates}")
        yield table(rows, before(rows, "observed"), figures | {"basis": lambda row: row["basis"]})


def corrected(
    series: RawTable, known: pl.DataFrame, count: str, per: float, studies: Sequence[RawTable]
) -> Correction:
    """`studies` are the tables that `known` was read from."""
    check_positive("`per`", per, 100000)
    reported, shares = (
        required_numbers(series, count, "a count", 0),
        _interpolated(series, known, count),
    )
    figures = shares.fill_nan(None).select(
        observed=reported,
        completeness="completeness",
        factor=1 / pl.col("completeness"),
        estimate=pl.lit(reported) / pl.col("completeness"),
        lower=pl.lit(reported) / pl.col("upper"),
        upper=pl.lit(reported) / pl.col("lower"),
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
    warnings = [warning for each in (*studies, series) for warning in each.warnings]
    if carried := (shares["basis"] == "carried").sum():
        warnings.append(
            MODEL.warning(
                "completeness_carried",
                "No study covers {rows} of the series. The completeness of the nearest study was "
                "carried there. Say so beside those figures, or add a study of that time.",
                rows=counted(carried, "row"),
            )
        )
    return Correction(
        per=per,
        table=labelled(pl.DataFrame(labels), figures),
        guesses=[guess for each in (*studies, series) for guess in each.guesses],
        _warnings=warnings,
    )
