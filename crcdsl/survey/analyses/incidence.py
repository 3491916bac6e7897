"""`crcdsl.survey.incidence`: incidence from the prevalence of repeated surveys."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import FEW_RESPONDENTS, MODEL, Diagnostic
from crcdsl.core.document import Block, Chart, Figure, Paragraph, before, bounds, table, value
from crcdsl.core.errors import NoEstimateError
from crcdsl.core.formatting import confidence, span, tenths, whole
from crcdsl.core.method import Method
from crcdsl.core.options import Help, Random
from crcdsl.core.phrasing import listed
from crcdsl.core.result import Json, own_figures
from crcdsl.inference.intervals import Uncertainty, quantile
from crcdsl.ingest.reader import Data
from crcdsl.survey.analyses.regress import CurveOptions, Regression, regression_of
from crcdsl.survey.modelling.binomial import Link
from crcdsl.survey.modelling.fitting import RegressionProblem
from crcdsl.survey.modelling.outside_rates import Rate
from crcdsl.survey.modelling.targets import Targets, age_limits, derivative_columns
from crcdsl.survey.modelling.two_state import Equation, Setting, drawn_rates, resampled
from crcdsl.survey.result import SurveyResult, frame_of, in_words, labelled
from crcdsl.survey.sampling.domain import whole_numbers
from crcdsl.survey.sampling.sample import DesignSettings, Sample, SurveyInput


class Incidence(SurveyResult):
    """Infections per 100 person-years, with `lower` and `upper`, in the latest survey.

    Attributes:
        rates: The mean of each outside rate.
        estimates: The `incidence` over all `ages` in each survey, and what it would be
            `without_time`, the time derivative.
        groups: The same by the formula's categories.
        by_age: `prevalence` and `incidence` at each whole age.
        projected: The `incidence` over all `ages` in each of `years`.
        projected_groups: The same by the formula's categories.
        projected_by_age: The same at each whole age.
    """

    analysis = "incidence"
    _exported = (
        "estimates",
        "groups",
        "by_age",
        "projected",
        "projected_groups",
        "projected_by_age",
        "coefficients",
    )
    formula: str
    link: str
    equation: str
    time_derivative: bool
    rates: dict[str, float]
    ages: list[float]
    draws: int
    estimate: float
    lower: float
    upper: float
    estimates: pl.DataFrame
    groups: pl.DataFrame
    by_age: pl.DataFrame
    projected: pl.DataFrame
    projected_groups: pl.DataFrame
    projected_by_age: pl.DataFrame
    _regression: Regression
    _latest: Json

    @property
    def regression(self) -> Regression:
        """The model of prevalence that it rests on."""
        return self._regression

    @property
    def coefficients(self) -> pl.DataFrame:
        """Those of the `regression`."""
        return self._regression.coefficients

    def to_dict(self) -> Json:
        return super().to_dict() | {"regression": self.regression.to_dict()}

    def _blocks(self) -> Iterator[Block]:
        yield Paragraph(
            f"Incidence{in_words(self._latest)}: {tenths(self.estimate)} per 100 person-years "
            f"({confidence(self.level)} bootstrap interval {span(self.lower, self.upper, tenths)})",
            strong=True,
        )
        yield self._whom(f"Prevalence is {self.formula}, with the {self.link} link.")
        rates = ", ".join(f"{name.replace('_', ' ')} {r:g}" for name, r in self.rates.items())
        yield Paragraph(
            f"Ages {self.ages[0]:g} to {self.ages[1]:g}, by the {self.equation} equation "
            f"{'with' if self.time_derivative else 'without'} the time derivative."
        )
        yield Paragraph(f"Rates a year: {rates}.")
        rate = {"incidence": value("incidence", tenths), "interval": bounds(tenths)}
        other = {"without time": value("without_time", tenths)} if self.time_derivative else {}
        for rows in filter(None, [self.estimates.to_dicts(), self.groups.to_dicts()]):
            count = {"respondents": value("respondents", whole)}
            yield table(rows, before(rows, "respondents"), count | rate | other)
        *keys, age = self._keys
        peaks = self.by_age.sort("incidence", descending=True)
        peaks = peaks.unique(keys, keep="first").sort(keys) if keys else peaks[:1]
        yield table(peaks.to_dicts(), keys, {f"peak {age}": value(age, whole)} | rate)
        if rows := self.projected.to_dicts():
            yield Paragraph("Projected along the fitted trend, for the nearest survey's people:")
            yield table(rows, before(rows, "incidence"), rate)

    @property
    def _keys(self) -> list[str]:
        return self.by_age.columns[: self.by_age.columns.index("prevalence")]

    def _figures(self) -> Iterator[Figure]:
        *keys, age = self._keys
        titles = (age, "Per 100 person-years")
        chart = Chart("curves", self.by_age, x=age, y="incidence", keys=keys, titles=titles)
        yield Figure(chart, "Incidence by age, with its interval.")
        if self.projected.height:
            time, years = keys[0], self.projected[keys[0]]
            along_time = {"y": "incidence", "keys": [], "titles": (time, titles[1])}
            yield Figure(
                Chart("curves", self.projected, x=time, **along_time), "Projected incidence."
            )
            shown = years.gather([0, len(years) // 2, -1]).to_list()
            rows = self.projected_by_age.filter(self.projected_by_age[time].is_in(shown))
            chart = Chart("curves", rows, x=age, y="incidence", keys=keys, titles=titles)
            yield Figure(chart, "Projected incidence by age, in the first, middle and last year.")
        yield from own_figures(self.regression)


_PER, _MOST_LOST, _FEW_DF = 100, 0.1, 10


class IncidenceOptions(Random, CurveOptions):
    age: Annotated[str, Help("The ages, in years.", "COL")] = "age"
    ages: Annotated[Sequence[float] | None, Help("Those to report on.", "FIRST LAST", "pair")] = (
        None
    )
    years: Annotated[
        Sequence[float] | None, Help("Project incidence over these.", "FIRST LAST", "pair")
    ] = None
    entry: Annotated[
        float | str, Help('Of new seronegative people, a year: 0.02 or "uniform(0, 0.03)".', "RATE")
    ] = 0
    seroreversion: Annotated[float | str, Help("Of losing antibodies.", "RATE")] = 0
    death: Annotated[float | str, Help("Of dying or leaving, for the seronegative.", "RATE")] = 0
    death_positive: Annotated[
        float | str | None, Help("For the seropositive. Default: the same.", "RATE")
    ] = None
    equation: Annotated[Equation, Help("published is that of Léon (2016).")] = "exact"
    time_derivative: Annotated[
        bool, Help("Without it, prevalence at each age is taken as steady.")
    ] = True

    @property
    def _rates(self) -> dict[str, Rate | None]:
        rates = {n: Rate.of(n, getattr(self, n)) for n in ("entry", "seroreversion", "death")}
        own = self.death_positive
        return {**rates, "death_positive": None if own is None else Rate.of("death_positive", own)}

    def run(self, sample: Sample) -> Incidence:
        search, level, rates = self.search(sample), self.level, self._rates
        draws = Uncertainty("bootstrap", level, self.draws, self.seed).enough_draws
        problem, best = search.problem, search.best
        age = problem.column_for(self.age)
        along = derivative_columns(problem, age, bool(self.time_derivative))
        limits = age_limits(problem, age, self.ages)
        targets = [surveyed := Targets.surveyed(problem, age, limits)]
        if self.years is not None:
            targets.append(Targets.projected(problem, age, limits, self.years))
        setting = Setting(search, self.equation, along, targets)

        means = drawn_rates(rates, 1, None)
        given_fit = (best, search.best.coefficients[None], np.add(*problem.counts()), means)
        centre = _PER * setting.figures(*given_fit)[0]
        steady = _PER * replace(setting, along=[age]).figures(*given_fit)[0]
        drawn = _PER * resampled(setting, rates, draws, self.seed)
        lost = np.isnan(drawn).mean(axis=0).max()
        if lost > _MOST_LOST:
            problem_ = f"The model has no finite fit in {lost:.0%} of the bootstrap's draws."
            raise NoEstimateError(problem_, "Use fewer terms, or merge small subgroups.")
        percentiles = np.nanquantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=0)
        # Few clusters give a rough spread, so the percentiles move out as a t interval's bounds do.
        stretch = quantile(level, search.df) / quantile(level, math.inf)
        lower, upper = centre + stretch * (percentiles - centre)
        figures = {"incidence": centre, "lower": lower, "upper": upper, "without_time": steady}

        def tables(each: Targets, start: int) -> tuple[list[Json], pl.DataFrame]:
            own = {key: values[start : start + each.size] for key, values in figures.items()}
            rows = [{k: float(v[i]) for k, v in own.items()} for i in range(len(each.labels))]
            curve = {"prevalence": setting.at(each.grid, best, given_fit[1], means)[0][0]}
            curve |= {key: values[len(rows) :] for key, values in own.items()}
            keys = {key: whole_numbers(each.grid[key]) for key in [*each.labels[-1], age]}
            return rows, pl.DataFrame(labelled(keys, curve)).sort(list(keys))

        rows, by_age = tables(surveyed, 0)
        counts = np.bincount(problem.cell) @ surveyed.members
        rows = [
            labelled(labels, {"respondents": int(count)} | row)
            for labels, count, row in zip(surveyed.labels, counts, rows, strict=True)
        ]
        projected, projected_groups, projected_by_age = [], [], pl.DataFrame()
        for each in targets[1:]:
            found, projected_by_age = tables(each, surveyed.size)
            found = list(map(labelled, each.labels, found))
            projected, projected_groups = found[: each.overall], found[each.overall :]
        regression = regression_of(search, level)
        latest = rows[surveyed.overall - 1]
        return Incidence(
            formula=regression.formula,
            link=best.link,
            equation=self.equation,
            time_derivative=bool(self.time_derivative),
            rates={name: float(each[0]) for name, each in means.items()},
            ages=list(limits),
            draws=draws,
            estimate=latest["incidence"],
            lower=latest["lower"],
            upper=latest["upper"],
            estimates=frame_of(rows[: surveyed.overall]),
            groups=frame_of(rows[surveyed.overall :]),
            by_age=by_age,
            projected=frame_of(projected),
            projected_groups=frame_of(projected_groups),
            projected_by_age=projected_by_age,
            _regression=regression,
            _latest=surveyed.labels[surveyed.overall - 1],
            level=level,
            _warnings=[
                *regression.warnings,
                *_warnings(rows, by_age, lost, setting),
                *_projection_warnings(projected, problem),
            ],
            **problem.domain.counts(),
        )


def incidence(
    formula: str,
    data: Data,
    *,
    age: str = "age",
    ages: Sequence[float] | None = None,
    years: Sequence[float] | None = None,
    entry: float | str = 0,
    seroreversion: float | str = 0,
    death: float | str = 0,
    death_positive: float | str | None = None,
    equation: Equation = "exact",
    time_derivative: bool = True,
    link: Link | None = None,
    design: DesignSettings = None,
    positive: object = None,
    where: str | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> Incidence:
    """Incidence by age and overall, from how prevalence changes with age and time.

    Takes its other arguments as `regress` does. Each rate is for a year: a number, or
    `uniform(low, high)`, `binomial(people, rate)` or `poisson(events, person_years)` to draw from.

    Args:
        formula: The model of prevalence, such as `infected ~ fp(age) + linear(year)`.
        age: The column of ages, in years. The design's `time` is in years too.
        ages: The first and the last to report on. Default: all in the data.
        years: The first and the last over which to project incidence, along the fitted trend.
        entry: The rate at which seronegative people join, per seronegative person.
        seroreversion: The rate at which the seropositive lose their antibodies.
        death: The rate at which the seronegative die or leave.
        death_positive: The same for the seropositive. Default: `death`.
        equation: `exact`, or `published` for equation 4.8 of Léon (2016).
        time_derivative: False takes the prevalence at each age as steady, as her figures do.
        draws: Of the bootstrap. Default: 1,000.
        seed: Their seed.

    Returns:
        Infections per 100 person-years, overall and `by_age`, with the `regression` behind them.

    Examples:
        >>> from importlib.resources import files
        >>> folder = files("crcdsl.examples") / "hepatitis_c"  # synthetic
        >>> result = crcdsl.survey.incidence(
        ...     "rna ~ linear(age) + linear(year)", folder / "venues.csv", design={"time": "year"}
        ... )
        >>> result.estimates["year"].to_list()
        [2004, 2011]
    """
    return METHOD.call(locals())


def _warnings(
    rows: Sequence[Json], by_age: pl.DataFrame, lost: float, setting: Setting
) -> Iterator[Diagnostic]:
    if (df := setting.search.df) < _FEW_DF:
        yield FEW_RESPONDENTS.warning(
            "few_degrees_of_freedom",
            "The design leaves {df:g} degrees of freedom, so the intervals are rough. Report them "
            "as approximate.",
            df=df,
        )
    if len(setting.along) == 1:
        yield MODEL.warning(
            "no_time_derivative",
            "Without the time derivative, incidence is too high wherever prevalence is falling. "
            "With two surveys or more, model the time and keep `time_derivative`.",
        )
    if any(row["incidence"] < 0 for row in rows) or (by_age["upper"] < 0).any():
        yield MODEL.warning(
            "negative_incidence",
            "Some incidences are below 0: prevalence falls faster than these rates allow. They are "
            "not rates, but a sign that the outside rates or the model are wrong. Check both "
            "before you report any.",
        )
    elif below := int((by_age["incidence"] < 0).sum()):
        yield MODEL.warning(
            "negative_curve",
            "Incidence is below 0 at {below} points of the curves. Their intervals include 0. Read "
            "them as near 0, or try a simpler formula.",
            below=below,
        )
    if lost > 0.01:
        yield MODEL.warning(
            "failed_draws",
            "The model had no finite fit in {lost:.0%} of the draws, which were left out. Try a "
            "simpler formula.",
            lost=lost,
        )


def _projection_warnings(rows: Sequence[Json], problem: RegressionProblem) -> Iterator[Diagnostic]:
    if not rows or (time := problem.time) is None:
        return
    surveys = problem.cells[time].to_numpy()
    if not all(surveys.min() <= row[time] <= surveys.max() for row in rows):
        yield MODEL.warning(
            "projection",
            "Outside {least:g} to {most:g}, the projection takes the trend and the rates to go on "
            "unchanged, and its intervals do too. Read it as a scenario.",
            least=surveys.min(),
            most=surveys.max(),
        )
    if below := [row[time] for row in rows if row["incidence"] < 0]:
        yield MODEL.warning(
            "negative_projection",
            "Projected incidence is below 0 in {below}, so do not use it there.",
            below=listed(below),
        )


METHOD = Method(incidence, SurveyInput, IncidenceOptions, Incidence)
