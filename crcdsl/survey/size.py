"""A known number of people, over the share of the population that a survey finds them to be."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import FEW_RESPONDENTS, MODEL, UNSUPPORTED, Diagnostic
from crcdsl.core.document import Block, Paragraph
from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.formatting import confidence, percent, span, supported, whole
from crcdsl.core.phrasing import counted
from crcdsl.core.result import Json
from crcdsl.core.table import Flags, Floats
from crcdsl.survey.network import diagnostics
from crcdsl.survey.result import SurveyResult
from crcdsl.survey.sampling.domain import Domain
from crcdsl.survey.sampling.sample import Sample
from crcdsl.survey.weighing import (
    AnySurveyOptions,
    ChainMethod,
    ChainWeighing,
    DesignWeighing,
    Survey,
    Weighing,
)


class SurveySize(SurveyResult):
    """The size of a population, with `se`, `lower` and `upper`.

    Attributes:
        estimator: That of the share: `weight-share`, `horvitz-thompson`, `rds2` or `ss`.
        count: How many people were counted outside the survey.
        share: The share of the population that the survey finds them to be.
        estimates: One row: those figures, the respondents `in_both`, and the share's bounds.
    """

    estimator: str
    count: float
    share: float
    estimate: float
    se: float | None
    lower: float | None
    upper: float | None
    estimates: pl.DataFrame
    _words: str

    def _opening(self, method: str, whom: str) -> Iterator[Block]:
        row = self.estimates.row(0, named=True)
        show = partial(supported, lower=self.lower, upper=self.upper)
        yield Paragraph(
            f"Population size by {method}: {show(self.estimate)} "
            f"({confidence(self.level)} interval {span(self.lower, self.upper, show)})",
            strong=True,
        )
        yield self._whom(self._words)
        yield Paragraph(
            f"{whole(self.count)} people are {whom}. So are {whole(row['in_both'])} respondents, "
            f"who stand for {percent(self.share)} of the population "
            f"({span(row['share_lower'], row['share_upper'], percent)})."
        )
        yield Paragraph(
            "The interval allows for the survey's sampling alone. It takes the count and the "
            "answers as right, and those counted as no likelier to be interviewed than their "
            "weights say."
        )


_FEW_IN_BOTH = 10


class SizeOptions(AnySurveyOptions):
    method: ChainMethod = "ss"

    def ratio(
        self, survey: Survey, domain: Domain, marked: Floats, count: float, name: str
    ) -> "SizeRatio":
        """`marked` says which respondents are among the `count`, and `name` says so in words."""
        weighing: Weighing
        if isinstance(survey, Sample):
            weighing = self.for_design(survey)
        else:
            weighing = ChainWeighing(survey, domain.rows, self.method, self, count, marked > 0)
        if len(surveys := domain.groups(weighing.time)) > 1:
            [(column, latest)] = surveys[-1][0].items()
            raise InputError(
                f"A count belongs to one time, and the data hold {len(surveys)} surveys.",
                f'Choose one by setting `where`, such as: "{column}" = {latest!r}',
            )
        ratio = SizeRatio(weighing, domain.rows, marked, count, name, self.level)
        ratio.check()
        return ratio


@dataclass(frozen=True)
class SizeRatio:
    weighing: Weighing
    rows: Flags
    marked: Floats
    count: float
    name: str
    level: float

    @property
    def in_both(self) -> int:
        return int(self.marked.sum())

    @property
    def _has_repeats(self) -> bool:
        """At venues, one person may be interviewed twice."""
        weighing = self.weighing
        return isinstance(weighing, DesignWeighing) and bool(weighing.sample.design.visits)

    @property
    def least(self) -> float:
        """The people who are known to exist."""
        return self.count + (0 if self._has_repeats else int(self.rows.sum()) - self.in_both)

    def check(self) -> None:
        if self.in_both > self.count and not self._has_repeats:
            raise InputError(
                f"{counted(self.in_both, 'respondent')} answered yes to {self.name}, but the count "
                f"is only {whole(self.count)}.",
                "Check the count, and that the question names the same service and period.",
            )
        if not self.in_both:
            raise NoEstimateError(
                f"No respondent answered yes to {self.name}, so the size has no upper limit.",
                "Use a larger count, such as that of a longer period.",
            )
        if self.weighing.estimator == "ss" and self.in_both >= self.count:
            raise NoEstimateError(
                f"All {whole(self.count)} people counted for {self.name} are respondents, as if "
                "the sample were the whole population.",
                "Check that the count is of all the users, and not of those who were interviewed.",
            )

    def figures(self) -> Json:
        """The interval is the share's, turned over, so it is symmetric in the log of the rest."""
        [found] = self.weighing.shares(self.marked, [self.rows], self.level)
        share, se = found["prevalence"], found["se"]
        if found["lower"] and (most := self.count / found["lower"]) < self.least - 0.5:
            raise NoEstimateError(
                f"The count over the share is at most {whole(most)}, but {whole(self.least)} "
                "people were counted or interviewed.",
                "The count is too low or the share too high: check both, and the weights.",
            )

        def size(share: float | None) -> float | None:
            return max(self.count / share, self.least) if share else None

        return {
            "count": self.count,
            "in_both": self.in_both,
            "share": share,
            "share_lower": found["lower"],
            "share_upper": found["upper"],
            "design_effect": found["design_effect"],
            "estimate": size(share),
            "se": None if se is None else self.count * se / share**2,
            "lower": size(found["upper"]),
            "upper": size(found["lower"]),
        }

    def at_size(self, size: float) -> Weighing:
        """For other shares of the same population."""
        if isinstance(self.weighing, DesignWeighing):
            return self.weighing
        whole_size = size * len(self.rows) / self.rows.sum()
        return replace(self.weighing, population=whole_size, counted=None)

    def _impossible(self, row: Json) -> list[Diagnostic]:
        if (raw := self.count / row["share"]) >= self.least - 0.5:
            return []
        return [
            UNSUPPORTED.warning(
                "size_below_count",
                "The count over the share is {raw}, fewer than the {least} people who were counted "
                "or interviewed, so that number is shown. The count is too low or the share too "
                "high: check both before using this.",
                raw=whole(raw),
                least=whole(self.least),
            )
        ]

    def warnings(self, row: Json) -> list[Diagnostic]:
        found = [*self._impossible(row), *self._of_survey(row["estimate"])]
        if row["lower"] is None:
            found.append(
                FEW_RESPONDENTS.warning(
                    "no_interval",
                    "Without two clusters or people that differ, there is no interval. Do not "
                    "report the size alone: check the design and the answers.",
                )
            )
        if self.in_both < _FEW_IN_BOTH:
            found.append(
                FEW_RESPONDENTS.warning(
                    "few_in_both",
                    "Only {respondents} answered yes to {name}, so the estimate is unstable and "
                    "tends to be too high. Rely on the interval.",
                    respondents=counted(self.in_both, "respondent"),
                    name=self.name,
                )
            )
        if self.in_both > self.count / 2 and not self._has_repeats:
            found.append(
                MODEL.warning(
                    "count_mostly_respondents",
                    "{in_both:,} of the {count} people counted are respondents, so the survey "
                    "would hold most of the population. If not, the count is too low. Check it.",
                    in_both=self.in_both,
                    count=whole(self.count),
                )
            )
        return found

    def _of_survey(self, size: float) -> list[Diagnostic]:
        if isinstance(weighing := self.weighing, DesignWeighing):
            return list(weighing.warnings())
        forest, estimator = weighing.forest, weighing.along(self.marked, self.level)
        chains, weights, tree = estimator.chains, estimator.weights, forest.tree
        path = diagnostics.running(chains, weights, np.arange(len(tree)), tree)
        bottleneck = diagnostics.bottleneck_p(chains, weights, tree, estimator.seed)
        return [
            *forest.warnings,
            *diagnostics.warnings(path, diagnostics.homophily(chains), bottleneck),
            *estimator.warnings(size, bottleneck),
        ]
