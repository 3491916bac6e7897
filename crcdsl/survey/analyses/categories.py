"""`crcdsl.survey.shares`: how people divide among the categories of an outcome."""

from collections.abc import Iterator, Mapping
from typing import Annotated

import polars as pl

from crcdsl.core.document import Block, Figure, Paragraph, before, bounds, table, value
from crcdsl.core.errors import InputError
from crcdsl.core.formatting import confidence, percent, whole
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names
from crcdsl.core.phrasing import listed
from crcdsl.core.result import Json
from crcdsl.ingest.reader import Data
from crcdsl.survey.network.chains import RdsInterval
from crcdsl.survey.result import (
    SurveyResult,
    forest_of_rows,
    frame_of,
    in_words,
    labelled,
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
)

_MAX_CATEGORIES, _MAX_SHARES, _IN_HEADLINE = 50, 2000, 6
_RENAMED = {"positives": "in_category", "prevalence": "share"}


class Shares(SurveyResult):
    """The share of people in each category of an outcome.

    Attributes:
        estimator: `weight-share`, `horvitz-thompson`, `rds2` or `ss`.
        estimates: For each survey and `category`: its `share`, with `se`, `lower` and `upper`, and
            its `total` if the design has `sizes` or `weights`.
        groups: The same within each subgroup of `by`.
    """

    analysis = "shares"
    _exported = ("estimates", "groups")
    outcome: str
    estimator: str
    estimates: pl.DataFrame
    groups: pl.DataFrame
    _latest: Json
    _words: str

    def _blocks(self) -> Iterator[Block]:
        latest = self.estimates.tail(self.estimates["category"].n_unique())
        named = (f"{name} {percent(share)}" for name, share in latest["category", "share"].rows())
        yield Paragraph(
            f"Shares of {self.outcome}{in_words(self._latest)}: {listed(named, most=_IN_HEADLINE)}",
            strong=True,
        )
        yield self._whom(self._words)
        figures = {
            "respondents": value("in_category", whole),
            "share": value("share", percent),
            f"{confidence(self.level)} logit interval": bounds(percent),
        }
        if "total" in self.estimates.columns:
            figures |= {"people": value("total", whole), "interval": bounds(whole, "total_")}
        for rows in (frame.to_dicts() for frame in self.tables().values()):
            yield table(rows, before(rows, "respondents"), figures)

    def _figures(self) -> Iterator[Figure]:
        for frame in reversed(self.tables().values()):
            chart = forest_of_rows(frame, "respondents", "share", "Share", share=True)
            yield Figure(chart, f"Shares of {self.outcome}, with their intervals.")


class SharesOptions(DescriptiveOptions):
    outcome: Annotated[str, Help("A column of categories, or cut(age, 25, 35).", "COL")]
    by: By = None

    def run(self, survey: Survey) -> Shares:
        domain = Domain.of(survey.table, self.where)
        weighing = self.weighing(survey, domain.rows)
        categories = domain.categories(self.outcome, _MAX_CATEGORIES)
        surveys = domain.groups(weighing.time)
        groups = [*surveys, *(domain.groups(weighing.time, self.by) if self.by else [])]
        if (count := len(categories) * len(groups)) > _MAX_SHARES:
            problem = f"There would be {count:,} shares; the most is {_MAX_SHARES:,}."
            raise InputError(problem, "Merge categories, or use fewer subgroups.")
        members = [each for _, each in groups]
        found = {
            name: weighing.shares(inside.astype(float), members, self.level)
            for name, inside in categories.items()
        }
        rows = [
            labelled(
                labels,
                {"category": name} | {_RENAMED.get(k, k): v for k, v in each[index].items()},
            )
            for index, (labels, _) in enumerate(groups)
            for name, each in found.items()
        ]
        overall = len(surveys) * len(categories)
        return Shares(
            outcome=self.outcome,
            estimator=weighing.estimator,
            estimates=frame_of(rows[:overall]),
            groups=frame_of(rows[overall:]),
            _latest=surveys[-1][0],
            _words=weighing.words,
            level=self.level,
            _warnings=[*weighing.warnings(), *small_group_warnings(rows, list(groups[-1][0]))],
            **domain.counts(),
        )


def shares(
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
) -> Shares:
    """The share of people in each category of an outcome, such as housing or age group.

    Takes its other arguments as `mean` does.

    Args:
        outcome: A column of up to 50 categories, or `cut(...)` of a column of numbers.

    Returns:
        Tables of `estimates` and `groups`, with one row a category.

    Examples:
        >>> import polars as pl
        >>> people = pl.DataFrame({"home": ["own", "own", "hostel", "street"] * 10})
        >>> crcdsl.survey.shares(people, "home").estimates["category", "share"].rows()
        [('hostel', 0.25), ('own', 0.5), ('street', 0.25)]
    """
    return METHOD.call(locals())


METHOD = Method(shares, AnySurveyInput, SharesOptions, Shares)
