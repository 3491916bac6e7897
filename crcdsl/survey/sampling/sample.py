"""A survey's rows with their design: read, gated and weighted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.options import Help
from crcdsl.core.phrasing import counted, listed, quoted
from crcdsl.core.table import Floats
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values import parse_levels
from crcdsl.survey.sampling import checking
from crcdsl.survey.sampling.design import Design
from crcdsl.survey.sampling.domain import SurveyData, numbered, numbers_of
from crcdsl.survey.sampling.stages import Draw, Stage, nested

if TYPE_CHECKING:
    from crcdsl.gate.checks import Check

DesignSettings = Mapping[str, object] | None
_MAX_DRAWN, _LARGE_FRACTION = 10**6, 0.1


@dataclass(frozen=True)
class Sample:
    table: RawTable
    design: Design
    stages: list[Stage]
    plain: Floats
    """The weight of each visit."""
    weights: Floats
    """The same, shared among a person's visits."""
    checks: list["Check"]

    @property
    def warnings(self) -> list[Diagnostic]:
        found = list(self.table.warnings)
        if lonely := sum(int(stage.lonely.sum()) for stage in self.stages):
            found.append(
                DATA.warning(
                    "lonely_units",
                    "In {clusters}, only one unit was drawn out of several. Each is compared with "
                    "the rest of its stratum, so the intervals may be a little wide. To avoid "
                    "that, merge each with a similar one.",
                    clusters=counted(lonely, "cluster"),
                )
            )
        design, last = self.design, self.stages[-1]
        taken = (last.reach * last.fraction)[last.group[last.unit]]
        if len(np.unique(last.unit)) < len(last.unit) and taken.mean() > _LARGE_FRACTION:
            found.append(
                DATA.warning(
                    "whole_clusters",
                    'The design says that everyone in each drawn "{clusters}" was interviewed. If '
                    "not, the intervals are too narrow: add their numbers to `sizes`.",
                    clusters=design.clusters[-1],
                )
            )
        if (
            design.time
            and parse_levels(self.table, self.table.column(design.time)).dtype == pl.String
        ):
            found.append(
                DATA.warning(
                    "time_as_text",
                    '"{time}" is text, so the survey that is last in the alphabet is taken as the '
                    "latest. Give years.",
                    time=design.time,
                )
            )
        return found


class SurveyInput(SurveyData):
    design: Annotated[
        DesignSettings,
        Help(
            "How the sample was drawn: time, strata, clusters, sizes, drawn.CLUSTER, weights or "
            "visits, such as clusters=venue,half_day. Repeat it.",
            "KEY=COLS",
            "design",
        ),
    ] = None

    def resolve(self, columns: Sequence[object] = ()) -> Sample:
        design = Design.of(self.design)
        return weighted(self.table([*columns, *design.columns]), design)


def weighted(table: RawTable, design: Design) -> Sample:
    if (
        design.weights
        and (idle := (numbers_of(table, design.weights) == 0).fill_null(False)).any()
        and not idle.all()
    ):
        table.warn(
            "zero_weights",
            "left out {rows}, whose weight is 0, as no part of the sample.",
            rows=table.rows(idle),
        )
        table = table.only(~idle)
    gated = _Gated(table, design)
    checks = gated.check()
    frame, draws = gated.frame, list(gated.draws())
    plain = np.ones(frame.height)
    if design.weights:
        plain = gated.values(design.weights)
    elif design.sizes:
        plain = np.prod([draw.size / draw.drawn for draw in draws if draw.size is not None], axis=0)
    shared = plain / gated.values(design.visits) if design.visits else plain
    strata = numbered(frame.select(gated.keys(0)))
    return Sample(table, design, nested(strata, draws), plain, shared, checks)


@dataclass
class _Gated:
    """The design's columns under plain names, with what the gate compares them to."""

    table: RawTable
    design: Design
    names: dict[str, str] = field(default_factory=dict)
    wanted: list[checking.Wanted] = field(default_factory=list)

    def __post_init__(self) -> None:
        table, design = self.table, self.design
        columns = [parse_levels(table, table.column(name)) for name in design.labels]
        columns += [numbers_of(table, name) for name in design.numbers]
        self.names = {f"column_{number}": each.name for number, each in enumerate(columns)}
        self.own = {name: key for key, name in self.names.items()}
        plain = (
            each.to_physical().alias(key) for key, each in zip(self.names, columns, strict=True)
        )
        self.frame = pl.DataFrame({"_all": np.zeros(table.frame.height)}).with_columns(plain)

    def keys(self, depth: int) -> list[str]:
        """The columns that name a cluster of that depth, or a stratum at 0."""
        return ["_all", *list(self.names)[: len(self.design.outer) + depth]]

    def values(self, name: str) -> Floats:
        return self.frame[self.own[name]].to_numpy()

    def check(self) -> list["Check"]:
        design = self.design
        self.wanted = [("respondents", {}), *(("present", {"column": key}) for key in self.names)]
        for suite, name in (("weights", design.weights), ("visits", design.visits)):
            self.wanted += [(suite, {"column": self.own[name]})] if name else []
        for depth, cluster in enumerate(self._levels):
            drawn = pl.col(self.keys(depth + 1)[-1]).n_unique() if cluster else pl.len()
            drawn = drawn.over(self.keys(depth))
            if stated := design.drawn.get(cluster or ""):
                self._count(stated, depth, drawn)
                drawn = pl.col(self.own[stated]).clip(upper_bound=_MAX_DRAWN).floor()
            self.frame = self.frame.with_columns(drawn.cast(pl.Float64).alias(f"_drawn_{depth}"))
            if design.sizes:
                self._count(design.sizes[depth], depth, pl.col(f"_drawn_{depth}"))
        certain = pl.col(self.own[design.sizes[0]]) == 1 if design.sizes else pl.lit(False)
        self.frame = self.frame.with_columns(_compared=(pl.col("_drawn_0") > 1) | certain)
        self.wanted.append(("strata", {"units": self._units(0)}))
        return checking.passed(self.table, self.frame, self.names, self.wanted)

    def draws(self) -> Iterator[Draw]:
        for depth, cluster in enumerate(self._levels):
            yield Draw(
                numbered(self.frame.select(self.keys(depth + 1))) if cluster else None,
                self.frame[f"_drawn_{depth}"].to_numpy(),
                self.values(self.design.sizes[depth]) if self.design.sizes else None,
            )

    @property
    def _levels(self) -> Sequence[str | None]:
        """What each stage drew. None stands for the rows."""
        clusters = self.design.clusters
        return [*clusters, None] if len(self.design.sizes) > len(clusters) else clusters or [None]

    def _units(self, depth: int) -> str:
        return f'values of "{cluster}"' if (cluster := self._levels[depth]) else "respondents"

    def _count(self, name: str, depth: int, least: pl.Expr) -> None:
        column, keys = self.own[name], self.keys(depth)
        helpers = {key: f"_{key}_{len(self.wanted)}" for key in ("usual", "least")}
        usual = pl.col(column).drop_nulls().mode().max().over(keys)
        self.frame = self.frame.with_columns(
            usual.alias(helpers["usual"]), least.alias(helpers["least"])
        )
        place = listed(quoted(self.names[key] for key in keys[1:])) or "the survey"
        words = {"place": place, "units": self._units(depth)}
        self.wanted.append(("count", {"column": column, **helpers, **words}))
