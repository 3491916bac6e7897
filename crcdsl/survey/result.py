"""What the results of all survey analyses share."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

import polars as pl

from crcdsl.core.diagnostics import FEW_RESPONDENTS, Diagnostic
from crcdsl.core.document import AltairChart, Chart, Figure, Paragraph, Row
from crcdsl.core.errors import InputError
from crcdsl.core.formatting import ABSENT, decimals
from crcdsl.core.phrasing import counted, listed
from crcdsl.core.result import Json, Result, Tables, plotted


class SurveyResult(Result):
    """The result of an analysis of a survey.

    Attributes:
        respondents: How many the analysis is about.
        left_out: How many others `where` left out. They still count in the design.
        level: The confidence level.
    """

    analysis: ClassVar[str]
    respondents: int
    left_out: int
    level: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", float(self.level))

    def tables(self) -> Tables:
        """Its tidy tables, by name. None holds a respondent's answers."""
        frames = {name: getattr(self, name) for name in self._exported}
        return {name: frame for name, frame in frames.items() if frame.height}

    def to_dict(self) -> Json:
        return {"analysis": self.analysis} | super().to_dict()

    def plot(self) -> AltairChart:
        """Its main chart, by Altair."""
        return plotted(next(iter(self._figures())).chart)

    @abstractmethod
    def _figures(self) -> Iterable[Figure]:
        """Its charts, with the main one first."""

    def _whom(self, more: str) -> Paragraph:
        others = f", with {self.left_out:,} more left out" if self.left_out else ""
        return Paragraph(f"From {counted(self.respondents, 'respondent')}{others}. {more}")


def labelled(labels: Row, figures: Row) -> Json:
    if taken := [name for name in labels if name in figures]:
        raise InputError(f'The result has a column "{taken[0]}" of its own.', "Rename yours.")
    return {**labels, **figures}


def frame_of(rows: Sequence[Row]) -> pl.DataFrame:
    frame = pl.DataFrame(rows, infer_schema_length=None)
    return frame.with_columns(c.cast(pl.Float64) for c in frame if c.dtype == pl.Null)


def forest_of_rows(
    frame: pl.DataFrame,
    first_figure: str,
    column: str,
    title: str,
    *,
    share: bool = False,
    main: pl.Expr | bool = True,
) -> Chart:
    """`column` with its bounds, named by the columns that come before `first_figure`."""
    keys = frame.columns[: frame.columns.index(first_figure)]
    return Chart("shares", frame, keys=keys, main=main, column=column, title=title, share=share)


def significant(number: float | None) -> str:
    """Four digits at least, for a figure whose unit is the user's."""
    if not number:
        return ABSENT if number is None else "0"
    return decimals(number, max(3 - math.floor(math.log10(abs(number))), 0))


def in_words(labels: Row) -> str:
    """` in year 2011 and sex female`, or nothing."""
    return f" in {listed(f'{name} {level}' for name, level in labels.items())}" if labels else ""


def small_group_warnings(rows: Sequence[Row], keys: Sequence[str]) -> Iterator[Diagnostic]:
    """`rows` have `respondents` and `lower`, and are named by `keys`."""
    for code, words, remedy, found in (
        (
            "no_interval",
            "Without two clusters or people that differ, there is no interval",
            "Merge such groups with others, or do not report them.",
            [r for r in rows if r["lower"] is None],
        ),
        (
            "few_respondents",
            "Fewer than 30 respondents give a rough interval",
            "Report it as approximate, or merge groups.",
            [r for r in rows if r["respondents"] < 30],
        ),
    ):
        names = dict.fromkeys(
            ", ".join(f"{key} {row[key]}" for key in keys if key in row) or "all" for row in found
        )
        if names:
            groups = "; ".join(list(names)[:5]) + " and others" * (len(names) > 5)
            yield FEW_RESPONDENTS.warning(code, f"{words}: {{groups}}. {remedy}", groups=groups)
