"""`crcdsl.survey.prevalence`: shares and totals under a design, with and without weight sharing."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from crcdsl.core.diagnostics import MODEL
from crcdsl.core.document import Block, Chart, Figure, Paragraph, before, bounds, table, value
from crcdsl.core.formatting import confidence, decimals, percent, span, whole
from crcdsl.core.method import Method
from crcdsl.core.options import By, Names
from crcdsl.core.result import Json
from crcdsl.core.table import Floats
from crcdsl.ingest.reader import Data
from crcdsl.survey.options import OutcomeColumn, Positive, SurveyOptions
from crcdsl.survey.result import (
    SurveyResult,
    frame_of,
    in_words,
    labelled,
    small_group_warnings,
)
from crcdsl.survey.sampling.domain import Domain, Group
from crcdsl.survey.sampling.sample import DesignSettings, Sample, SurveyInput
from crcdsl.survey.sampling.shares import prevalence_of


class Prevalence(SurveyResult):
    """A prevalence, with `se`, `lower` and `upper`. Of several surveys, it is the latest's.

    Attributes:
        estimator: `weight-share` if the design has `visits`, and else `horvitz-thompson`.
        estimates: One row for each survey and estimator: `prevalence`, the `total` of positive
            people and the `population`. Totals need `sizes` or `weights`.
        groups: The same for the subgroups of `by`.
    """

    analysis = "prevalence"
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
    _weights: pl.DataFrame

    def weights(self) -> pl.DataFrame:
        """For each row of the data, in its order: the design's `weight`, and that `shared`."""
        return self._weights

    def _blocks(self) -> Iterator[Block]:
        yield Paragraph(
            f"Prevalence of {self.outcome}{in_words(self._latest)}: {percent(self.estimate)} "
            f"({confidence(self.level)} logit interval {span(self.lower, self.upper, percent)})",
            strong=True,
        )
        yield self._whom(
            "Weights are shared among each person's visits. Horvitz-Thompson's figures count "
            "visits, not people, and are there to compare."
            if self.estimator == "weight-share"
            else "Horvitz-Thompson estimates, which take each person to have one chance of a draw."
        )
        for frame in self.tables().values():
            rows = frame.to_dicts()
            labels = before(rows, "respondents")
            shares = {"prevalence": value("prevalence", percent), "interval": bounds(percent)}
            effect = {"design effect": value("design_effect", decimals)}
            yield table(
                rows, labels, {"respondents": value("respondents", whole)} | shares | effect
            )
            if frame["total"].null_count() < frame.height:
                totals = {
                    "positive": value("total", whole),
                    "interval": bounds(whole, "total_"),
                    "population": value("population", whole),
                    "its interval": bounds(whole, "population_"),
                }
                yield table(rows, labels, totals)

    def _figures(self) -> Iterator[Figure]:
        for frame in reversed(self.tables().values()):
            main = pl.col("estimator") == self.estimator
            keys = frame.columns[: frame.columns.index("respondents")]
            chart = Chart("shares", frame, keys=keys, main=main)
            yield Figure(chart, f"Prevalence of {self.outcome}, with its interval.")


class PrevalenceOptions(SurveyOptions):
    outcome: OutcomeColumn
    positive: Positive = None
    by: By = None

    def run(self, sample: Sample) -> Prevalence:
        domain, time = Domain.of(sample.table, self.where), sample.design.time
        values, surveys = domain.outcome(self.outcome, self.positive), domain.groups(time)
        estimates = _rows(sample, surveys, values, self.level)
        groups = _rows(sample, domain.groups(time, self.by), values, self.level) if self.by else []
        main = next(row for row in estimates[::-1] if row["estimator"] == estimates[0]["estimator"])
        keys = before(groups or estimates, "estimator")
        lost = sample.weights[~domain.rows].sum() / sample.weights.sum()
        partial = [
            MODEL.warning(
                "totals_omit",
                "The totals omit those whom `where` left out, {lost:.0%} of the weight. Report "
                "them as a minimum.",
                lost=lost,
            )
        ] * bool(lost and sample.design.gives_totals and "null" in str(self.where).lower())
        return Prevalence(
            outcome=self.outcome,
            estimate=main["prevalence"],
            **{key: main[key] for key in ("estimator", "se", "lower", "upper")},
            estimates=frame_of(estimates),
            groups=frame_of(groups),
            _latest=surveys[-1][0],
            _weights=pl.DataFrame({"weight": sample.plain, "shared": sample.weights}),
            level=self.level,
            _warnings=[
                *sample.warnings,
                *small_group_warnings([*estimates, *groups], keys),
                *partial,
            ],
            **domain.counts(),
        )


def prevalence(
    data: Data,
    outcome: str,
    *,
    design: DesignSettings = None,
    positive: object = None,
    by: Names = None,
    where: str | None = None,
    level: float = 0.95,
    read: Mapping[str, object] | None = None,
) -> Prevalence:
    """The share and the number of people with an outcome, from a survey of venues or any other.

    Args:
        data: A frame or a path, with one row an interview.
        outcome: A column of 1/0, yes/no or the like.
        design: The columns that say how the sample was drawn: `time`, `strata`, `clusters`,
            `sizes`, `drawn`, `weights` and `visits`. Default: a simple random sample.
        positive: The value of `outcome` that counts, or several. All others are negative.
        by: Columns, or `cut(...)` of them, whose crossed levels get estimates too.
        where: A condition in SQL. Rows that fail it are left out, but stay in the design.
        level: The confidence level.
        read: Reading options.

    Returns:
        The prevalence with its interval, and tables of `estimates` and `groups`.

    Raises:
        InputError: The data or an argument cannot be used.
        GateError: The design's columns are incomplete, or contradict each other.

    Examples:
        >>> import polars as pl
        >>> people = pl.DataFrame({"infected": [1] * 10 + [0] * 30})
        >>> crcdsl.survey.prevalence(people, "infected").estimate
        0.25
    """
    return METHOD.call(locals())


def _rows(sample: Sample, groups: Sequence[Group], outcome: Floats, level: float) -> list[Json]:
    estimators = {"weight-share": sample.weights} if sample.design.visits else {}
    rows = []
    for labels, members in groups:
        for name, weights in (estimators | {"horvitz-thompson": sample.plain}).items():
            found = prevalence_of(sample.stages, weights, members, outcome, level)
            if not sample.design.gives_totals:
                found |= {key: None for key in found if key.startswith(("total", "population"))}
            rows.append(labelled(labels, {"estimator": name, **found}))
    return rows


METHOD = Method(prevalence, SurveyInput, PrevalenceOptions, Prevalence)
