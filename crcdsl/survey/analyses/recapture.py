"""`crcdsl.survey.recapture`: capture-recapture in which one source is a weighted sample."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Annotated

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import FAVOURED_LIST, Diagnostic
from crcdsl.core.document import Block, Figure, bounds, estimated, estimated_bounds, table, value
from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.formatting import percent, whole
from crcdsl.core.method import Method
from crcdsl.core.options import Help, Names, as_names
from crcdsl.core.phrasing import listed, quoted
from crcdsl.core.result import Json
from crcdsl.core.table import MAX_SOURCES, Cells, Floats
from crcdsl.ingest.cells import cases_in, read_cells
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import Data, read_table
from crcdsl.ingest.values import parse_presence
from crcdsl.survey.network.chains import RdsInterval
from crcdsl.survey.result import forest_of_rows, frame_of
from crcdsl.survey.sampling.domain import Domain
from crcdsl.survey.sampling.sample import DesignSettings
from crcdsl.survey.size import SizeOptions, SizeRatio, SurveySize
from crcdsl.survey.weighing import AnySurveyInput, ChainWeights, RecruitmentSettings, Survey

_RARE = 0.05


class Recapture(SurveySize):
    """The size of a population from lists and a survey, with `se`, `lower` and `upper`.

    Attributes:
        lists: For each `source`: its `count`, its `completeness` with bounds, and the `estimate`
            that it would give alone.
    """

    analysis = "recapture"
    _exported = ("estimates", "lists")
    sources: list[str]
    lists: pl.DataFrame

    def _blocks(self) -> Iterator[Block]:
        yield from self._opening("capture-recapture", f"on {listed(self.sources, last='or')}")
        figures = {
            "people": value("count", whole),
            "respondents": value("in_both", whole),
            "completeness": value("completeness", percent),
            "interval": bounds(percent, "completeness_"),
            "size by it alone": estimated,
            "its interval": estimated_bounds,
        }
        yield table(self.lists.to_dicts(), ["source"], figures)

    def _figures(self) -> Iterator[Figure]:
        together = self.estimates.select(pl.lit("all lists").alias("source"), pl.all())
        rows = pl.concat([self.lists, together], how="diagonal_relaxed")
        main = pl.int_range(pl.len()) == self.lists.height
        chart = forest_of_rows(rows, "count", "estimate", "People", main=main)
        yield Figure(chart, "The size of the population, by each list alone and by all.")


class RecaptureOptions(SizeOptions):
    lists: Annotated[
        Data,
        Help("A file of the lists, linked: one row a person, or one row a cell.", form="file"),
    ]
    sources: Annotated[
        Names, Help("The columns, in both files, that say who is on each list.", "A,B", "names")
    ]
    count: Annotated[str | None, Help("The column of counts in the lists.", "NAME")] = None

    @property
    def columns(self) -> list[str]:
        if isinstance(self.sources, str):
            return [name.strip() for name in self.sources.split(",")]
        return as_names(self.sources, "sources")

    def check(self) -> None:
        super().check()
        if isinstance(self.lists, Real):
            hint = "Give a capture table. For a single count, use `multiplier`."
            raise InputError(f"`lists` is the number {self.lists}.", hint)
        if not 0 < len(set(self.columns)) == len(self.columns) <= MAX_SOURCES:
            hint = f"Name 1 to {MAX_SOURCES} lists, each once. The survey is not one of them."
            raise InputError(f"`sources` is {self.sources!r}.", hint)
        if not isinstance(self.count, str | None) or self.count in self.columns:
            raise InputError(f"`count` is {self.count!r}.", "Name the column of counts, as text.")

    def run(self, survey: Survey) -> Recapture:
        domain, names = Domain.of(survey.table, self.where), self.columns
        cells, read_warnings = self._cells()
        on = {name: domain.outcome(name) for name in names}
        counts = {n: float(cells.counts @ (cells.history >> j & 1)) for j, n in enumerate(names)}
        any_list, total = np.max(list(on.values()), axis=0), float(cells.counts.sum())
        ratio = self.ratio(survey, domain, any_list, total, listed(quoted(names), last="or"))
        row = ratio.figures()
        sizes = {"": row["estimate"], "_lower": row["upper"], "_upper": row["lower"]}
        lists = [
            {"source": name, "count": counts[name], "in_both": int(on[name].sum())}
            | {f"completeness{end}": size and counts[name] / size for end, size in sizes.items()}
            | self._alone(survey, domain, on[name], counts[name], name)
            for name in names
        ]
        return Recapture(
            sources=names,
            estimator=ratio.weighing.estimator,
            **{key: row[key] for key in ("count", "share", "estimate", "se", "lower", "upper")},
            estimates=frame_of([row]),
            lists=frame_of(lists),
            _words=ratio.weighing.words,
            level=self.level,
            _warnings=[
                *read_warnings,
                *_disagreements(ratio, row["estimate"], on, counts),
                *ratio.warnings(row),
            ],
            **domain.counts(),
        )

    def _cells(self) -> tuple[Cells, list[Diagnostic]]:
        names = self.columns
        expected = [*names, *filter(None, [self.count])]
        raw = read_table(self.lists, ReadOptions.of(None), expected, "The table of lists")
        on_any = np.any([parse_presence(raw, raw.column(name)) for name in names], axis=0)
        if (unlisted := pl.Series(~on_any) & (cases_in(raw, self.count) > 0)).any():
            raise InputError(
                f"{raw.where(unlisted)}: these people are on none of the lists.",
                "Remove them from `lists`. Those whom only the survey found belong in its data.",
            )
        return read_cells(raw, {name: [name] for name in names}, self.count, {}), raw.warnings

    def _alone(
        self, survey: Survey, domain: Domain, marked: Floats, count: float, name: str
    ) -> Json:
        keys = ("estimate", "lower", "upper")
        try:
            row = self.ratio(survey, domain, marked, count, f'"{name}"').figures()
        except NoEstimateError:
            return dict.fromkeys(keys)
        return {key: row[key] for key in keys}


def recapture(
    data: Data,
    lists: Data,
    *,
    sources: Names,
    count: str | None = None,
    design: DesignSettings = None,
    recruitment: RecruitmentSettings = None,
    where: str | None = None,
    method: ChainWeights = "ss",
    interval: RdsInterval | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> Recapture:
    """Capture-recapture between one or more lists and a weighted or respondent-driven sample.

    The size is the number on any list, over the survey's weighted share of such people. The lists
    may depend on each other in any way. Takes its other arguments as `multiplier` does.

    Args:
        data: The survey, with a column for each list that says whether the respondent is on it.
        lists: The lists' capture table, as a frame or a path: one row a person, or one row a cell.
        sources: The lists' columns, which have the same names in both.
        count: The column of counts in `lists`, if a row is a cell.

    Returns:
        The size with its interval, and the completeness of the `lists`.

    Examples:
        >>> import polars as pl
        >>> lists = pl.DataFrame({"clinic": [1, 0, 1], "prison": [0, 1, 1], "n": [400, 400, 200]})
        >>> people = pl.DataFrame({"clinic": [1] * 30 + [0] * 170})
        >>> people = people.with_columns(prison=pl.Series([0] * 20 + [1] * 30 + [0] * 150))
        >>> crcdsl.survey.recapture(people, lists, sources=["clinic", "prison"], count="n").estimate
        4000.0
    """
    return METHOD.call(locals())


def _disagreements(
    ratio: SizeRatio, size: float, on: Mapping[str, Floats], counts: Mapping[str, float]
) -> Iterator[Diagnostic]:
    """Among listed people, each list's share is known, so the survey can be held to it."""
    if len(on) < 2:
        return
    weighing, listed_ones = ratio.at_size(size), ratio.marked > 0
    for name, marked in on.items():
        [found] = weighing.shares(marked, [listed_ones], 1 - _RARE / len(on))
        known = counts[name] / ratio.count
        if found["lower"] is not None and not found["lower"] <= known <= found["upper"]:
            yield FAVOURED_LIST.warning(
                "list_favoured",
                '"{name}" holds {known:.0%} of listed people, but the survey finds '
                "{prevalence:.0%}, which is beyond chance. The sample or its answers favour some "
                "list, so the size may be biased: check each list's question and count.",
                name=name,
                known=known,
                prevalence=found["prevalence"],
            )


METHOD = Method(recapture, AnySurveyInput, RecaptureOptions, Recapture)
