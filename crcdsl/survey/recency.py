"""`crcdsl.survey.recent`: incidence from recent infections and a window period."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from crcdsl.arguments import check_positive, check_share
from crcdsl.errors import InputError, NoEstimateError
from crcdsl.ingest.reader import Data
from crcdsl.report.blocks import Block, Figure, Paragraph
from crcdsl.report.figures import cases, confidence, decimals, span, whole
from crcdsl.report.tables import before, bounds, table, value
from crcdsl.survey.columns import Domain, Group, Names, names_of
from crcdsl.survey.result import SurveyResult, few_cautions, frame_of, in_words, labelled
from crcdsl.survey.sample import DesignSettings, sample_of
from crcdsl.survey.shares import prevalence_of

_DAYS, _MARGIN, _SHORTEST = 365, 10, 3
_FEW_RECENT, _MANY_RECENT = 10, 0.1
_BOUNDED = ("incidence", "lower", "upper")


@dataclass(repr=False, eq=False, kw_only=True)
class Recent(SurveyResult):
    """Infections per 100 person-years, with `lower` and `upper`, in the latest survey.

    Attributes:
        window: In days.
        estimates: For each survey: the seronegative `respondents`, how many are `recent`, their
            weighted `share`, and the `incidence`.
        groups: The same for the subgroups of `by`.
        sensitivity: The incidence under each window.
    """

    analysis = "recent"
    outcome: str
    window: float
    estimate: float
    lower: float | None
    upper: float | None
    estimates: pl.DataFrame
    groups: pl.DataFrame
    sensitivity: pl.DataFrame
    _latest: dict[str, Any]

    def _blocks(self) -> Iterator[Block]:
        yield Paragraph(
            f"Incidence{in_words(self._latest)}: {cases(self.estimate)} per 100 person-years "
            f"({confidence(self.level)} logit interval {span(self.lower, self.upper, cases)})",
            strong=True,
        )
        yield self._whom(
            f"They are taken as seronegative, and {self.outcome} as marking an infection of the "
            f"last {self.window:g} days. The intervals take that window as known."
        )
        rate = {"incidence": value("incidence", cases), "interval": bounds(cases)}
        counts = {key: value(key, whole) for key in ("respondents", "recent")}
        counts["weighted"] = lambda row: f"{decimals(100 * row['share'])}%"
        for rows in filter(None, [self.estimates.to_dicts(), self.groups.to_dicts()]):
            yield table(rows, before(rows, "respondents"), counts | rate)
        rows = self.sensitivity.to_dicts()
        yield table(rows, before(rows, "window"), {"window": lambda r: f"{r['window']:g}"} | rate)

    def _figures(self) -> Iterator[Figure]:
        from crcdsl.report.survey_charts import curves

        series = self.sensitivity.columns[: self.sensitivity.columns.index("window")]
        titles = ("Window, in days", "Per 100 person-years")
        chart = curves(self.sensitivity, "window", "incidence", series, titles)
        yield Figure(chart, "Incidence under other window periods.")


def recent(
    data: Data,
    outcome: str,
    *,
    window: float,
    seropositive: str | None = None,
    windows: Sequence[float] | None = None,
    design: DesignSettings = None,
    positive: object = None,
    by: Names = None,
    where: str | None = None,
    level: float = 0.95,
    read: Mapping[str, object] | None = None,
) -> Recent:
    """Incidence from the share of seronegative people who are in the window period.

    Takes its other arguments as `prevalence` does.

    Args:
        outcome: The column that marks a recent infection, such as RNA without antibodies.
        window: The mean number of days for which an infection shows so.
        seropositive: The column that marks those who have antibodies, and so are left out.
            Without it, every row must be seronegative.
        windows: Other windows to try. Default: 10 days less, and 10 more.
    """
    check_share("The level", level, 0.95)
    check_positive("The window, in days,", window, 56, most=3650)
    if window < _SHORTEST:
        raise InputError(f"The window is {window:g} days.", "Give it in days, not in years.")
    if windows is None:
        windows = [days for days in (window - _MARGIN, window + _MARGIN) if days > 0]
    if not isinstance(windows, list | tuple):
        raise InputError(f"`windows` is {windows!r}.", "Give a list of days, such as [46, 66].")
    for days in windows:
        check_positive("A window, in days,", days, 56, most=3700)
    sample = sample_of(data, design, read, outcome)
    domain, time = Domain.of(sample.table, where), sample.design.time
    if seropositive is not None:
        domain = Domain(sample.table, domain.rows & (domain.outcome(seropositive) == 0))
        if not domain.rows.any():
            raise NoEstimateError("No respondent is seronegative.", "Check `seropositive`.")
    marked, surveys = domain.outcome(outcome, positive), domain.groups(time)

    def row(group: Group) -> dict[str, Any]:
        found = prevalence_of(sample.stages, sample.weights, group[1], marked, level)
        counts = {"respondents": found["respondents"], "recent": found["positives"]}
        shares = (found["prevalence"], found["lower"], found["upper"])
        rates = _scaled(dict(zip(_BOUNDED, shares, strict=True)), 100 * _DAYS / window)
        return labelled(group[0], counts | {"share": shares[0]} | rates)

    estimates = list(map(row, surveys))
    groups = list(map(row, domain.groups(time, by))) if names_of(by) else []
    sensitivity = [
        labelled(labels, {"window": float(days), **_scaled(each, window / days)})
        for (labels, _), each in zip(surveys, estimates, strict=True)
        for days in sorted({window, *windows})
    ]
    cautions = few_cautions([*estimates, *groups], before(groups or estimates, "respondents"))
    return Recent(
        outcome=outcome,
        window=float(window),
        estimate=estimates[-1]["incidence"],
        lower=estimates[-1]["lower"],
        upper=estimates[-1]["upper"],
        estimates=frame_of(estimates),
        groups=frame_of(groups),
        sensitivity=frame_of(sensitivity),
        _latest=surveys[-1][0],
        level=level,
        warnings=[*sample.warnings, *cautions, *_cautions(estimates, seropositive)],
        **domain.counts(),
    )


def _scaled(row: Mapping[str, Any], factor: float) -> dict[str, Any]:
    return {key: None if row[key] is None else row[key] * factor for key in _BOUNDED}


def _cautions(rows: Sequence[Mapping[str, Any]], seropositive: str | None) -> Iterator[str]:
    if (fewest := min(row["recent"] for row in rows)) < _FEW_RECENT:
        yield f"An estimate rests on few recent infections: {fewest}."
    if (most := max(row["share"] for row in rows)) > _MANY_RECENT:
        cause = "Name the `seropositive` column, if there is one." * (seropositive is None)
        yield f"{most:.0%} are recent, and the formula holds for small shares. {cause}".strip()
