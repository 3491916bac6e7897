"""Shares and means from either kind of survey: one with a design, or a respondent-driven one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from crcdsl.core.diagnostics import Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.options import Help, declared
from crcdsl.core.result import Json
from crcdsl.core.settings import validated
from crcdsl.core.table import Flags, Floats
from crcdsl.survey.network.chain_estimator import (
    BootstrapOptions,
    ChainEstimator,
    Population,
    check_population,
)
from crcdsl.survey.network.chains import BOOTSTRAPS, NAMES, Chains
from crcdsl.survey.network.recruitment import Forest, Recruitment, forest_of
from crcdsl.survey.sampling.sample import Sample, SurveyInput
from crcdsl.survey.sampling.shares import prevalence_of
from crcdsl.survey.sampling.stages import degrees_of_freedom, variances

Survey = Sample | Forest
RecruitmentSettings = Mapping[str, object] | None
ChainWeights = Literal["rds2", "ss"]
ChainMethod = Annotated[
    ChainWeights, Help("With a recruitment. ss is successive sampling.", key="estimator")
]


class AnySurveyInput(SurveyInput):
    recruitment: Annotated[
        RecruitmentSettings,
        Help(
            "For a respondent-driven sample, in place of a design: id, degree, and recruiter or "
            "else coupon and coupons, such as degree=contacts. Repeat it.",
            "KEY=COLS",
            "design",
        ),
    ] = None

    def resolve(self, columns: Sequence[object] = ()) -> Survey:  # type: ignore[override]
        if self.recruitment is None:
            return super().resolve(columns)
        if self.design is not None:
            raise InputError("There is both a `design` and a `recruitment`.", "Keep one.")
        given = validated(Recruitment, self.recruitment, InputError, "recruitment")
        return forest_of(self.table([given.id, given.degree, *columns]), **given.model_dump())


@dataclass(frozen=True)
class WeightedMean:
    mean: float
    se: float
    """NaN if there is none."""
    df: float
    variance: float
    """Among people."""

    @classmethod
    def of(cls, values: Floats, weights: Floats, se: float, df: float) -> "WeightedMean":
        mean = float(np.average(values, weights=weights))
        return cls(mean, se, df, float(np.average((values - mean) ** 2, weights=weights)))


@dataclass(frozen=True)
class DesignWeighing:
    sample: Sample

    @property
    def time(self) -> str | None:
        return self.sample.design.time

    @property
    def estimator(self) -> str:
        return "weight-share" if self.sample.design.visits else "horvitz-thompson"

    @property
    def words(self) -> str:
        design = self.sample.design
        if design.visits:
            return "Weights are shared among each person's visits."
        if design.numbers or design.strata or design.clusters:
            return "The weights and the variance are those of the design."
        return "With no design, they are taken as a simple random sample."

    def shares(self, outcome: Floats, groups: Sequence[Flags], level: float) -> list[Json]:
        sample = self.sample
        rows = [prevalence_of(sample.stages, sample.weights, g, outcome, level) for g in groups]
        absent = ("population",) if sample.design.gives_totals else ("population", "total")
        return [{k: v for k, v in row.items() if not k.startswith(absent)} for row in rows]

    def means(self, values: Floats, groups: Sequence[Flags]) -> Iterator[WeightedMean]:
        for rows in groups:
            weights = self.sample.weights * rows
            influence = weights * (values - np.average(values, weights=weights)) / weights.sum()
            se = float(np.sqrt(variances(self.sample.stages, influence[:, None])[0]))
            yield WeightedMean.of(values, weights, se, degrees_of_freedom(self.sample.stages, rows))

    def warnings(self) -> list[Diagnostic]:
        return self.sample.warnings


@dataclass(frozen=True)
class ChainWeighing:
    forest: Forest
    known: Flags
    method: str
    options: BootstrapOptions
    population: float | None
    counted: Flags | None = None
    """Those whose number `population` is, if not everyone."""
    time = None

    @property
    def estimator(self) -> str:
        return self.method

    @property
    def words(self) -> str:
        bootstrap = BOOTSTRAPS[self.options.interval_of(self.method)]
        return f"They are weighted by {NAMES[self.method]}, with the {bootstrap} bootstrap."

    def along(self, outcome: Floats, level: float) -> ChainEstimator:
        """The bootstrap follows who recruits whom by that outcome."""
        chains = Chains.of(self.forest, outcome, self.known, self.population, self.counted)
        options = self.options
        interval = options.interval_of(self.method)
        return ChainEstimator(
            chains, self.method, interval, options.enough_draws, options.seed, level
        )

    def shares(self, outcome: Floats, groups: Sequence[Flags], level: float) -> list[Json]:
        return self.along(outcome, level).shares(np.column_stack(groups)[self.forest.order])

    def means(self, values: Floats, groups: Sequence[Flags]) -> Iterator[WeightedMean]:
        middle, order = np.median(values[self.known]), self.forest.order
        high = values > middle if (values[self.known] > middle).any() else values >= middle
        estimator = self.along(high.astype(float), self.options.level)
        members, values = np.column_stack(groups)[order].astype(float), values[order]
        errors = estimator.ratios(members * values[:, None], members)[1]
        for rows, se in zip(members.T, errors, strict=True):
            se = 0.0 if estimator.is_census else float(se)
            yield WeightedMean.of(values, estimator.weights * rows, se, estimator.df)

    def warnings(self) -> list[Diagnostic]:
        estimator = self.along(self.known.astype(float), self.options.level)
        return [*self.forest.warnings, *estimator.warnings(self.population, None)]


Weighing = DesignWeighing | ChainWeighing


class AnySurveyOptions(BootstrapOptions):
    method: ChainMethod = "rds2"

    def for_design(self, sample: Sample) -> DesignWeighing:
        options = declared(type(self))
        for name in (name for name in ("method", "population", "interval") if name in options):
            if getattr(self, name) != options[name].default:
                raise InputError(
                    f"`{name}` is {getattr(self, name)!r}, but the survey has no `recruitment`.",
                    "Remove it, or say who recruited whom.",
                )
        return DesignWeighing(sample)


class DescriptiveOptions(AnySurveyOptions):
    population: Population = None

    def weighing(self, survey: Survey, known: Flags) -> Weighing:
        if isinstance(survey, Sample):
            return self.for_design(survey)
        check_population(self.population, self.method, len(known))
        return ChainWeighing(survey, known, self.method, self, self.population)
