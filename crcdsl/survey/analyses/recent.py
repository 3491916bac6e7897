"""`crcdsl.survey.recent`: incidence from recent infections and a window period."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Annotated

import numpy as np
import polars as pl

from crcdsl.core.arguments import check_positive
from crcdsl.core.diagnostics import FEW_RESPONDENTS, MODEL, UNSUPPORTED, Diagnostic
from crcdsl.core.document import Block, Chart, Figure, Paragraph, before, bounds, table, value
from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.formatting import confidence, decimals, span, tenths, whole
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names
from crcdsl.core.result import Json
from crcdsl.core.table import Flags
from crcdsl.ingest.reader import Data
from crcdsl.survey.assay.recency import RecencyTest, RecentShare, Tested
from crcdsl.survey.options import OutcomeColumn, Positive, SurveyOptions
from crcdsl.survey.result import (
    SurveyResult,
    frame_of,
    in_words,
    labelled,
    small_group_warnings,
)
from crcdsl.survey.sampling.domain import Domain
from crcdsl.survey.sampling.sample import DesignSettings, Sample, SurveyInput


class Recent(SurveyResult):
    """Infections per 100 person-years, with `lower` and `upper`, in the latest survey.

    Attributes:
        window: In days.
        tested: Among whom the outcome marks a recent infection.
        estimates: For each survey: the `respondents`, how many are `recent`, their weighted
            `share` of those tested, and the `incidence`.
        groups: The same for the subgroups of `by`.
        sensitivity: The incidence under each window.
    """

    analysis = "recent"
    _exported = ("estimates", "groups", "sensitivity")
    outcome: str
    tested: str
    window: float
    window_se: float
    false_recent: float
    false_recent_se: float
    estimate: float
    lower: float | None
    upper: float | None
    estimates: pl.DataFrame
    groups: pl.DataFrame
    sensitivity: pl.DataFrame
    _latest: Json

    def _blocks(self) -> Iterator[Block]:
        plain = self.tested == "seronegative" and not (self.false_recent or self.window_se)
        yield Paragraph(
            f"Incidence{in_words(self._latest)}: {tenths(self.estimate)} per 100 person-years "
            f"({confidence(self.level)} {'logit ' * plain}interval "
            f"{span(self.lower, self.upper, tenths)})",
            strong=True,
        )
        yield self._whom(
            f"Among the {self.tested}, {self.outcome} marks an infection as recent for "
            f"{self.window:g} days ({_doubt(self.window_se)})."
        )
        if self.false_recent:
            doubt = _doubt(100 * self.false_recent_se, "%")
            yield Paragraph(f"The false-recent rate is {100 * self.false_recent:g}% ({doubt}).")
        rate = {"incidence": value("incidence", tenths), "interval": bounds(tenths)}
        counts = {key: value(key, whole) for key in ("respondents", "recent")}
        counts["weighted"] = lambda row: f"{decimals(100 * row['share'])}%"
        for rows in filter(None, [self.estimates.to_dicts(), self.groups.to_dicts()]):
            yield table(rows, before(rows, "respondents"), counts | rate)
        rows = self.sensitivity.to_dicts()
        yield table(rows, before(rows, "window"), {"window": lambda r: f"{r['window']:g}"} | rate)

    def _figures(self) -> Iterator[Figure]:
        series = self.sensitivity.columns[: self.sensitivity.columns.index("window")]
        titles = ("Window, in days", "Per 100 person-years")
        chart = Chart(
            "curves", self.sensitivity, x="window", y="incidence", keys=series, titles=titles
        )
        yield Figure(chart, "Incidence under other window periods.")


def _doubt(se: float, unit: str = "") -> str:
    return f"standard error {se:g}{unit}" if se else "taken as known"


_MARGIN, _SHORTEST = 10, 3
_POOL = " Report it only with its interval, or pool groups."
_FEW_RECENT, _MANY_RECENT, _MANY_OF_POSITIVE = 10, 0.1, 0.4


class RecentOptions(SurveyOptions):
    outcome: OutcomeColumn
    window: Annotated[float, Help("For how long an infection shows as recent.", "DAYS")]
    seropositive: Annotated[str | None, Help("Marks those with antibodies.", "COL")] = None
    windows: Annotated[Sequence[float] | None, Help("Another to try. Repeat it.", "DAYS")] = None
    window_se: Annotated[float, Help("The window's standard error.", "DAYS")] = 0
    false_recent: Annotated[
        float, Help("The share of those not recent who test as recent, such as 0.01.", "SHARE")
    ] = 0
    false_recent_se: Annotated[float, Help("Its standard error.", "SHARE")] = 0
    tested: Annotated[Tested, Help("Who took the test of recency.")] = "seronegative"
    horizon: Annotated[
        float, Help("For the seropositive: after how long a recent result is false.", "DAYS")
    ] = 730
    positive: Positive = None
    by: By = None

    def check(self) -> None:
        super().check()
        check_positive("The window, in days,", self.window, 56, most=3650)
        if self.window < _SHORTEST:
            problem = f"The window is {self.window:g} days."
            raise InputError(problem, "Give it in days, not in years.")
        if not isinstance(self.windows, list | tuple | None):
            problem = f"`windows` is {self.windows!r}."
            raise InputError(problem, "Give a list of days, such as [46, 66].")
        for days in self.windows or ():
            check_positive("A window, in days,", days, 56, most=3700)
        self._check_test()

    def _check_test(self) -> None:
        false = self.false_recent
        _check_from_zero("false_recent", false, 0.5, "Give a share, such as 0.01 for 1%.")
        hint = "Give it as a share too, and only with a `false_recent` above 0."
        if self.false_recent_se != 0:
            _check_from_zero("false_recent_se", self.false_recent_se, false**0.5 / 2, hint)
        hint = "Give it in days, and below the window."
        _check_from_zero("window_se", self.window_se, self.window, hint)
        check_positive("The horizon, in days,", self.horizon, 730, most=36500)
        if self.tested == "seronegative":
            return
        if self.seropositive is None:
            raise InputError("Nothing says who is seropositive.", "Name `seropositive`.")
        false_days = self._test.false_bounds[1] * self.horizon
        if (shortest := min([self.window, *(self.windows or ())])) <= false_days:
            raise NoEstimateError(
                f"False results may fill {false_days:.0f} days of the horizon, and a window is "
                f"only {shortest:g}, so the test cannot tell who is recent.",
                "Check `false_recent` and its standard error: 1% is written 0.01.",
            )

    @property
    def _test(self) -> RecencyTest:
        figures = ("window", "window_se", "false_recent", "false_recent_se", "horizon", "level")
        return RecencyTest(self.tested, *(float(getattr(self, name)) for name in figures))

    def _people(self, sample: Sample) -> tuple[Domain, Flags]:
        """Those whom the analysis is about, and those of them who were tested."""
        domain = Domain.of(sample.table, self.where)
        if self.seropositive is None:
            return domain, domain.rows
        positive = domain.outcome(self.seropositive) == 1
        if not (negative := domain.rows & ~positive).any():
            raise NoEstimateError("No respondent is seronegative.", "Check `seropositive`.")
        if self.tested == "seropositive":
            return domain, positive
        return Domain(sample.table, negative), negative

    def run(self, sample: Sample) -> Recent:
        test, time, (domain, tested) = self._test, sample.design.time, self._people(sample)
        surveys = domain.groups(time)
        groups = [*surveys, *(domain.groups(time, self.by) if self.by else [])]
        for labels, members in groups if self.tested == "seropositive" else ():
            if len(np.unique(tested[members])) < 2:
                raise NoEstimateError(
                    f"All respondents{in_words(labels)} have the same serostatus.",
                    "Check `seropositive`, or merge small subgroups.",
                )
        marked = Domain(sample.table, tested).outcome(self.outcome, self.positive)
        found = [test.measured(sample, members, tested, marked) for _, members in groups]
        rows = [
            labelled(
                labels,
                {key: getattr(each, key) for key in ("respondents", "recent", "share")}
                | test.incidence(each),
            )
            for (labels, _), each in zip(groups, found, strict=True)
        ]
        sensitivity = [
            labelled(labels, {"window": days} | replace(test, window=days).incidence(each))
            for (labels, _), each in zip(surveys, found, strict=False)
            for days in self._windows(test)
        ]
        latest = rows[len(surveys) - 1]
        below = [
            g[0] for g, each in zip(groups, found, strict=True) if each.share < test.false_recent
        ]
        return Recent(
            outcome=self.outcome,
            tested=self.tested,
            window=test.window,
            window_se=test.window_se,
            false_recent=test.false_recent,
            false_recent_se=test.false_recent_se,
            estimate=latest["incidence"],
            lower=latest["lower"],
            upper=latest["upper"],
            estimates=frame_of(rows[: len(surveys)]),
            groups=frame_of(rows[len(surveys) :]),
            sensitivity=frame_of(sensitivity),
            _latest=surveys[-1][0],
            level=self.level,
            _warnings=[
                *(
                    UNSUPPORTED.warning(
                        "below_false_recent",
                        "Fewer people test as recent{where} than false results alone would give, "
                        "so incidence is shown as 0. Check that `false_recent` suits this "
                        "population.",
                        where=in_words(labels),
                    )
                    for labels in below[:1]
                ),
                *sample.warnings,
                *small_group_warnings(rows, list(groups[-1][0])),
                *_warnings(found[: len(surveys)], test, self.seropositive),
            ],
            **domain.counts(),
        )

    def _windows(self, test: RecencyTest) -> list[float]:
        others = self.windows
        if others is None:
            least = test.false_bounds[1] * test.horizon * (test.tested == "seropositive")
            others = [d for d in (test.window - _MARGIN, test.window + _MARGIN) if d > least]
        return sorted({test.window, *map(float, others)})


def recent(
    data: Data,
    outcome: str,
    *,
    window: float,
    seropositive: str | None = None,
    windows: Sequence[float] | None = None,
    window_se: float = 0,
    false_recent: float = 0,
    false_recent_se: float = 0,
    tested: Tested = "seronegative",
    horizon: float = 730,
    design: DesignSettings = None,
    positive: object = None,
    by: Names = None,
    where: str | None = None,
    level: float = 0.95,
    read: Mapping[str, object] | None = None,
) -> Recent:
    """Incidence from the share of people whose infection a test shows to be recent.

    Takes its other arguments as `prevalence` does.

    Args:
        outcome: The column that marks a recent infection, such as RNA without antibodies.
        window: The mean number of days for which an infection shows so.
        seropositive: The column that marks those who have antibodies. Without it, every row must
            be seronegative.
        windows: Other windows to try. Default: 10 days less, and 10 more.
        window_se: The window's standard error, in days.
        false_recent: Of those tested who were not recently infected, the share who test as recent.
        false_recent_se: Its standard error.
        tested: `seronegative`, for a marker that comes before antibodies; or `seropositive`, for
            one such as their avidity (Kassanjee and others 2012).
        horizon: For the seropositive, the days after infection from which a recent result is false.

    Returns:
        Infections per 100 person-years, with their `sensitivity` to the window.

    Examples:
        >>> import polars as pl
        >>> people = pl.DataFrame({"rna": [1] * 10 + [0] * 490})
        >>> round(crcdsl.survey.recent(people, "rna", window=73).estimate, 1)
        10.0
    """
    return METHOD.call(locals())


def _check_from_zero(name: str, given: object, below: float, hint: str) -> None:
    if isinstance(given, bool) or not (isinstance(given, Real) and 0 <= float(given) < below):
        raise InputError(f"`{name}` is {given!r}.", hint)


def _warnings(
    found: Sequence[RecentShare], test: RecencyTest, seropositive: str | None
) -> Iterator[Diagnostic]:
    negative = test.tested == "seronegative"
    if (fewest := min(each.recent for each in found)) < _FEW_RECENT:
        hint = ' If the test is one for the seropositive, set `tested` to "seropositive".'
        hint *= negative and not fewest and seropositive is not None
        yield FEW_RESPONDENTS.warning(
            "few_recent",
            "An estimate rests on few recent infections: {fewest}.{hint}",
            fewest=fewest,
            hint=hint or _POOL,
        )
    if negative and (most := max(each.share for each in found)) > _MANY_RECENT:
        cause = (
            "Name the `seropositive` column, if there is one."
            if seropositive is None
            else "Check the outcome."
        )
        yield MODEL.warning(
            "many_recent",
            "{most:.0%} are recent, and the formula holds for small shares. {cause}",
            most=most,
            cause=cause,
        )
    if not negative and (most := max(each.share for each in found)) > _MANY_OF_POSITIVE:
        yield MODEL.warning(
            "many_recent",
            "{most:.0%} of the seropositive are recent, which is rare. Check the outcome.",
            most=most,
        )
    if test.false_recent and not test.false_recent_se:
        yield MODEL.warning(
            "false_recent_known",
            "The interval takes the false-recent rate as known. Give its `false_recent_se`.",
        )
    if not (negative or test.false_recent):
        yield MODEL.warning(
            "no_false_recent",
            "Some long-infected people test as recent, and each raises the estimate. Give the "
            "test's `false_recent` rate.",
        )


METHOD = Method(recent, SurveyInput, RecentOptions, Recent)
