"""`crcdsl.survey.multiplier`: a service's count over a survey's share of its users."""

from collections.abc import Iterator, Mapping
from typing import Annotated

from crcdsl.core.arguments import check_positive
from crcdsl.core.document import Block, Figure
from crcdsl.core.errors import InputError
from crcdsl.core.method import Method
from crcdsl.core.options import Help
from crcdsl.ingest.reader import Data
from crcdsl.survey.network.chains import RdsInterval
from crcdsl.survey.options import Positive
from crcdsl.survey.result import forest_of_rows, frame_of
from crcdsl.survey.sampling.domain import Domain
from crcdsl.survey.sampling.sample import DesignSettings
from crcdsl.survey.size import SizeOptions, SurveySize
from crcdsl.survey.weighing import AnySurveyInput, ChainWeights, RecruitmentSettings, Survey


class Multiplier(SurveySize):
    """The size of a population by the multiplier method, with `se`, `lower` and `upper`."""

    analysis = "multiplier"
    _exported = ("estimates",)
    outcome: str

    def _blocks(self) -> Iterator[Block]:
        yield from self._opening("the multiplier method", f'counted for "{self.outcome}"')

    def _figures(self) -> Iterator[Figure]:
        chart = forest_of_rows(self.estimates, "count", "estimate", "People")
        yield Figure(chart, "The size of the population, with its interval.")


class MultiplierOptions(SizeOptions):
    outcome: Annotated[str, Help("1/0 or yes/no: did they use the service?", "COL")]
    count: Annotated[float, Help("How many different people used it, by its records.", "N")]
    positive: Positive = None

    def check(self) -> None:
        super().check()
        check_positive("The count of people", self.count, 1200, most=1e10)
        if self.count < 1:
            raise InputError(f"The count is {self.count:g}.", "Give a number of people.")

    def run(self, survey: Survey) -> Multiplier:
        domain = Domain.of(survey.table, self.where)
        marked = domain.outcome(self.outcome, self.positive)
        ratio = self.ratio(survey, domain, marked, float(self.count), f'"{self.outcome}"')
        row = ratio.figures()
        return Multiplier(
            outcome=self.outcome,
            estimator=ratio.weighing.estimator,
            **{key: row[key] for key in ("count", "share", "estimate", "se", "lower", "upper")},
            estimates=frame_of([{"outcome": self.outcome} | row]),
            _words=ratio.weighing.words,
            level=self.level,
            _warnings=ratio.warnings(row),
            **domain.counts(),
        )


def multiplier(
    data: Data,
    outcome: str,
    *,
    count: float,
    design: DesignSettings = None,
    recruitment: RecruitmentSettings = None,
    positive: object = None,
    where: str | None = None,
    method: ChainWeights = "ss",
    interval: RdsInterval | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> Multiplier:
    """The size of a population: a service's count of users, over their share in a survey.

    Takes its other arguments as `mean` does.

    Args:
        outcome: The column that says who used the service, or received the object handed out.
        count: How many different people of the population did, by the service's records.
        positive: The value of `outcome` that counts, or several.
        method: The weights of a respondent-driven sample: `ss` or `rds2`. Successive sampling
            needs no guess of the population here, since the count sets its scale.

    Returns:
        The size with its interval, and the `share` behind it.

    Raises:
        InputError: More respondents used the service than it counted.
        NoEstimateError: None did.

    Examples:
        >>> import polars as pl
        >>> people = pl.DataFrame({"clinic": [1] * 50 + [0] * 150})
        >>> crcdsl.survey.multiplier(people, "clinic", count=1200).estimate
        4800.0
    """
    return METHOD.call(locals())


METHOD = Method(multiplier, AnySurveyInput, MultiplierOptions, Multiplier)
