"""What the results of all survey analyses share."""

import json
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import polars as pl

from crcdsl.analysis.notices import announce
from crcdsl.errors import InputError
from crcdsl.phrasing import counted, listed
from crcdsl.report.blocks import Figure, Paragraph
from crcdsl.report.result import Result
from crcdsl.report.tables import Row


@dataclass(repr=False, eq=False, kw_only=True)
class SurveyResult(Result):
    """Its fields are its JSON keys.

    Attributes:
        respondents: How many the analysis is about.
        left_out: How many others `where` left out. They still count in the design.
        level: The confidence level.
    """

    analysis: ClassVar[str]
    respondents: int
    left_out: int
    level: float
    warnings: list[str]

    def __post_init__(self) -> None:
        self.level = float(self.level)
        self.warnings = list(dict.fromkeys(self.warnings))
        announce(self.warnings)

    def tables(self) -> dict[str, pl.DataFrame]:
        """Its tidy tables, by name. None holds a respondent's answers."""
        frames = {key: each for key, each in self._public() if isinstance(each, pl.DataFrame)}
        return {key: frame for key, frame in frames.items() if frame.height}

    def to_dict(self) -> dict[str, Any]:
        return {"analysis": self.analysis} | {
            key: json.loads(each.write_json()) if isinstance(each, pl.DataFrame) else each
            for key, each in self._public()
        }

    def plot(self) -> Any:
        """Its main chart, by Altair."""
        return next(iter(self._figures())).chart

    @abstractmethod
    def _figures(self) -> Iterable[Figure]:
        """Its charts, with the main one first."""

    def _public(self) -> Iterator[tuple[str, Any]]:
        return ((f.name, getattr(self, f.name)) for f in fields(self) if f.name[0] != "_")

    def _whom(self, more: str) -> Paragraph:
        others = f", with {self.left_out:,} more left out" if self.left_out else ""
        return Paragraph(f"From {counted(self.respondents, 'respondent')}{others}. {more}")


def figures_of(result: SurveyResult) -> list[Figure]:
    return list(result._figures())


def labelled(labels: Mapping[str, Any], figures: Mapping[str, Any]) -> dict[str, Any]:
    if taken := [name for name in labels if name in figures]:
        raise InputError(f'The result has a column "{taken[0]}" of its own.', "Rename yours.")
    return {**labels, **figures}


def frame_of(rows: Sequence[Row]) -> pl.DataFrame:
    frame = pl.DataFrame(rows, infer_schema_length=None)
    return frame.with_columns(c.cast(pl.Float64) for c in frame if c.dtype == pl.Null)


def in_words(labels: Mapping[str, Any]) -> str:
    """` in year 2011 and sex female`, or nothing."""
    return f" in {listed(f'{name} {level}' for name, level in labels.items())}" if labels else ""


def few_cautions(rows: Sequence[Row], keys: Sequence[str]) -> Iterator[str]:
    """`rows` have `respondents` and `lower`, and are named by `keys`."""
    for words, found in (
        (
            "Without two clusters or people that differ, there is no interval",
            [r for r in rows if r["lower"] is None],
        ),
        (
            "Fewer than 30 respondents give a rough interval",
            [r for r in rows if r["respondents"] < 30],
        ),
    ):
        names = dict.fromkeys(
            ", ".join(f"{key} {row[key]}" for key in keys if key in row) or "all" for row in found
        )
        if names:
            yield f"{words}: {'; '.join(list(names)[:5])}{' and others' * (len(names) > 5)}."
