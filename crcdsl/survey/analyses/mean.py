"""`crcdsl.survey.mean`: the mean of a number, such as an age or a biomarker."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated

import polars as pl

from crcdsl.core.document import Block, Figure, Paragraph, before, bounds, table, value
from crcdsl.core.formatting import confidence, decimals, span, whole
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names
from crcdsl.core.result import Json
from crcdsl.inference.intervals import quantile
from crcdsl.ingest.reader import Data
from crcdsl.survey.network.chains import RdsInterval
from crcdsl.survey.result import (
    SurveyResult,
    forest_of_rows,
    frame_of,
    in_words,
    labelled,
    significant,
    small_group_warnings,
)
from crcdsl.survey.sampling.domain import Domain
from crcdsl.survey.sampling.sample import DesignSettings
from crcdsl.survey.weighing import (
    AnySurveyInput,
    ChainWeights,
    DescriptiveOptions,
    RecruitmentSettings,
    Survey,
    WeightedMean,
)


class Mean(SurveyResult):
    """A mean, with `se`, `lower` and `upper`. Of several surveys, it is the latest's.

    Attributes:
        estimator: `weight-share`, `horvitz-thompson`, `rds2` or `ss`.
        estimates: The `mean` in each survey, with the `sd` among people.
        groups: The same for the subgroups of `by`.
    """

    analysis = "mean"
    _exported = ("estimates", "groups")
    outcome: str
    estimator: str
    estimate: float
    se: float | None
    lower: float | None
    upper: float | None
    estimates: pl.DataFrame
    groups: pl.DataFrame
    _latest: Json
    _words: str

    def _blocks(self) -> Iterator[Block]:
        yield Paragraph(
            f"Mean of {self.outcome}{in_words(self._latest)}: {significant(self.estimate)} "
            f"({confidence(self.level)} t interval {span(self.lower, self.upper, significant)})",
            strong=True,
        )
        yield self._whom(self._words)
        figures = {
            "respondents": value("respondents", whole),
            "mean": value("mean", significant),
            "interval": bounds(significant),
            "sd": value("sd", significant),
            "design effect": value("design_effect", decimals),
        }
        for rows in (frame.to_dicts() for frame in self.tables().values()):
            yield table(rows, before(rows, "respondents"), figures)

    def _figures(self) -> Iterator[Figure]:
        for frame in reversed(self.tables().values()):
            chart = forest_of_rows(frame, "respondents", "mean", f"Mean of {self.outcome}")
            yield Figure(chart, f"Mean of {self.outcome}, with its interval.")


class MeanOptions(DescriptiveOptions):
    outcome: Annotated[str, Help("A column of numbers.", "COL")]
    by: By = None

    def run(self, survey: Survey) -> Mean:
        domain = Domain.of(survey.table, self.where)
        weighing, values = self.weighing(survey, domain.rows), domain.numbers(self.outcome)
        surveys = domain.groups(weighing.time)
        groups = [*surveys, *(domain.groups(weighing.time, self.by) if self.by else [])]
        means = weighing.means(values, [members for _, members in groups])
        rows = [
            labelled(labels, _figures(found, int(members.sum()), self.level))
            for (labels, members), found in zip(groups, means, strict=True)
        ]
        latest = rows[len(surveys) - 1]
        return Mean(
            outcome=self.outcome,
            estimator=weighing.estimator,
            estimate=latest["mean"],
            **{key: latest[key] for key in ("se", "lower", "upper")},
            estimates=frame_of(rows[: len(surveys)]),
            groups=frame_of(rows[len(surveys) :]),
            _latest=surveys[-1][0],
            _words=weighing.words,
            level=self.level,
            _warnings=[*weighing.warnings(), *small_group_warnings(rows, list(groups[-1][0]))],
            **domain.counts(),
        )


def mean(
    data: Data,
    outcome: str,
    *,
    design: DesignSettings = None,
    recruitment: RecruitmentSettings = None,
    by: Names = None,
    where: str | None = None,
    method: ChainWeights = "rds2",
    population: float | None = None,
    interval: RdsInterval | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> Mean:
    """The mean of a number among people, from a survey with a design or a respondent-driven one.

    Takes its other arguments as `prevalence` does, or with a `recruitment` as `rds` does.

    Args:
        outcome: A column of numbers.
        recruitment: For a respondent-driven sample, in place of `design`: the arguments `id`,
            `degree`, `recruiter`, `coupon`, `coupons`, `no_recruiter` and `impute_degrees` of
            `rds`, as a dictionary.

    Returns:
        The mean with its interval, and tables of `estimates` and `groups`.

    Examples:
        >>> import polars as pl
        >>> people = pl.DataFrame({"age": [20, 40] * 20, "weight": [3, 1] * 20})
        >>> crcdsl.survey.mean(people, "age", design={"weights": "weight"}).estimate
        25.0
    """
    return METHOD.call(locals())


def _figures(found: WeightedMean, count: int, level: float) -> Json:
    row: Json = {"respondents": count, "mean": found.mean}
    row |= dict.fromkeys(["se", "lower", "upper", "sd", "design_effect"])
    # Rounding leaves a trace of variance where all values are the same.
    sd = math.sqrt(found.variance)
    sd = sd if sd > 1e-14 * abs(found.mean) else 0.0
    if count > 1:
        row["sd"] = sd * math.sqrt(count / (count - 1))
    if found.se == 0 and math.isinf(found.df):
        return row | {"se": 0.0, "lower": found.mean, "upper": found.mean}
    if found.df < 1 or not found.se > 1e-9 * sd > 0:
        return row
    reach = quantile(level, found.df) * found.se
    effect = found.se**2 * (count - 1) / found.variance
    limits = {"lower": found.mean - reach, "upper": found.mean + reach}
    return row | limits | {"se": found.se, "design_effect": effect}


METHOD = Method(mean, AnySurveyInput, MeanOptions, Mean)
