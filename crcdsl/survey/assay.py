"""`crcdsl.survey.serostatus`: who is seropositive, by a mixture and by a cut-off."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from crcdsl.arguments import check_share, is_whole, one_of
from crcdsl.errors import InputError, NoEstimateError
from crcdsl.ingest.reader import Data
from crcdsl.report.blocks import Block, Figure, Paragraph
from crcdsl.report.figures import ABSENT, cases, confidence, percent, span, whole
from crcdsl.report.tables import Cell, before, bounds, table, value
from crcdsl.survey.classified import MOST, Classified
from crcdsl.survey.columns import Domain
from crcdsl.survey.linearised import variances
from crcdsl.survey.mixtures import Readings
from crcdsl.survey.result import SurveyResult, frame_of, in_words, labelled
from crcdsl.survey.sample import DesignSettings, Sample, sample_of
from crcdsl.survey.shares import effective_size, prevalence_of, share_bounds
from crcdsl.survey.stages import degrees_of_freedom
from crcdsl.table import Flags

_SHARE = ("respondents", "prevalence", "se", "lower", "upper")


@dataclass(repr=False, eq=False, kw_only=True)
class Serostatus(SurveyResult):
    """The mixture's prevalence, with `lower` and `upper`, in the latest survey.

    Attributes:
        estimates: For each survey, the `prevalence` by the `mixture` and by the `cutoff`, each
            with its `threshold`, and the share of respondents on whom they are `discordant`.
        models: The `aic` and `bic` of each number of `components`.
        components: The `share`, `mean`, `sd` and `status` of the chosen ones. With `log`, means
            and deviations are those of the logarithm.
    """

    analysis = "serostatus"
    assay: str
    criterion: str
    log: bool
    estimate: float
    lower: float | None
    upper: float | None
    estimates: pl.DataFrame
    models: pl.DataFrame
    components: pl.DataFrame
    _surveys: list[Classified]
    _status: pl.DataFrame

    def status(self) -> pl.DataFrame:
        """For each row of the data, in its order: the `probability` of being seropositive, and
        whether it is above the threshold of the `mixture` and of the `cutoff`."""
        return self._status

    def _blocks(self) -> Iterator[Block]:
        yield Paragraph(
            f"Seroprevalence{in_words(self._surveys[-1].labels)}: {percent(self.estimate)} "
            f"({confidence(self.level)} logit interval {span(self.lower, self.upper, percent)})",
            strong=True,
        )
        yield self._whom(f"A normal mixture of {self._axis}, chosen by {self.criterion.upper()}.")
        rows = self.estimates.to_dicts()
        figures = {"threshold": _plain("threshold"), "prevalence": value("prevalence", percent)}
        figures |= {"interval": bounds(percent), "discordant": value("discordant", percent)}
        yield table(rows, before(rows, "threshold"), figures)
        rows = self.components.to_dicts()
        figures = {"share": value("share", percent), "mean": _plain("mean"), "sd": _plain("sd")}
        yield table(rows, before(rows, "share"), figures)
        rows = self.models.to_dicts()
        figures = {"components": value("components", whole)}
        figures |= {"AIC": value("aic", cases), "BIC": value("bic", cases)}
        yield table(rows, before(rows, "components"), figures | {"": lambda r: "*" * r["chosen"]})

    @property
    def _axis(self) -> str:
        return f"log({self.assay})" if self.log else self.assay

    def _figures(self) -> Iterator[Figure]:
        from crcdsl.report.survey_charts import mixture

        for each in reversed(self._surveys):
            chart = mixture(*each.drawn(), each.threshold, self._axis)
            yield Figure(chart, f"The assay{in_words(each.labels)}, its mixture and its threshold.")


def _plain(key: str) -> Cell:
    return lambda row: ABSENT if row[key] is None else f"{row[key]:.3g}"


def serostatus(
    data: Data,
    assay: str,
    *,
    cutoff: float | None = None,
    negative: int | None = None,
    components: int | None = None,
    criterion: str = "bic",
    log: bool = False,
    design: DesignSettings = None,
    where: str | None = None,
    level: float = 0.95,
    read: Mapping[str, object] | None = None,
) -> Serostatus:
    """Seroprevalence from a quantitative assay, by a normal mixture for each survey.

    Takes its other arguments as `prevalence` does.

    Args:
        assay: The column of readings. Higher is more positive.
        cutoff: A fixed threshold to compare with. A reading at or above it is positive.
        negative: How many of the lowest components are seronegative. Default: those whose mean
            is below `cutoff`, or the lower of two.
        components: Their number. Default: the best of 2 to 6.
        criterion: `aic` or `bic`.
        log: Whether to fit the logarithm of the readings.

    Raises:
        NoEstimateError: The readings do not show a negative and a positive group.
    """
    check_share("The level", level, 0.95)
    one_of("criterion", criterion, ("aic", "bic"))
    for name, given, least in (("components", components, 2), ("negative", negative, 1)):
        if given is not None and not is_whole(given, least, MOST + least - 2):
            hint = f"Give a whole number from {least} to {MOST + least - 2}."
            raise InputError(f"`{name}` is {given!r}.", hint)
    if cutoff is not None and not (
        isinstance(cutoff, Real) and (0 if log else -math.inf) < cutoff < math.inf
    ):
        raise InputError(f"`cutoff` is {cutoff!r}.", "Give a reading, on the assay's own scale.")
    sample = sample_of(data, design, read, assay)
    domain = Domain.of(sample.table, where)
    raw = domain.above_zero(assay, "Leave out `log`.") if log else domain.numbers(assay)
    values = np.log(np.where(domain.rows, raw, 1)) if log else raw
    edge = None if cutoff is None else math.log(cutoff) if log else float(cutoff)
    surveys, estimates = [], []
    status = np.full((3, len(raw)), np.nan)
    for labels, rows in domain.groups(sample.design.time):
        found = Classified(labels, values[rows], sample.weights[rows])
        if found.pile and (cutoff is None or negative or components):
            raise NoEstimateError(
                f"{found.pile} That is no normal component, and could be taken for a group.",
                "For a limit of the assay, give a `cutoff` and no `negative` or `components`.\n"
                "If it stands for a missing value, list it in the reading option `na`.",
            )
        found.fit(criterion, components)
        found.split(negative, edge)
        status[0, rows], status[1, rows] = found.chances(), found.positives()
        shown = found.threshold and (math.exp(found.threshold) if log else found.threshold)
        share = _mixture_share(sample, rows, found, level)
        own = [{"method": "mixture", "threshold": shown, **share}]
        if cutoff is not None:
            status[2, rows] = raw[rows] >= cutoff
            share = prevalence_of(sample.stages, sample.weights, rows, (raw >= cutoff) * 1.0, level)
            own.append(
                {"method": "cutoff", "threshold": float(cutoff)} | {k: share[k] for k in _SHARE}
            )
        gap = np.abs(status[1, rows] - status[2, rows]).mean()
        found.discordant = None if np.isnan(gap) else float(gap)
        estimates += [labelled(labels, row | {"discordant": found.discordant}) for row in own]
        surveys.append(found)
    main = next(row for row in reversed(estimates) if row["method"] == "mixture")
    frame = pl.DataFrame(status, ["probability", "mixture", "cutoff"], orient="col").fill_nan(None)
    return Serostatus(
        assay=assay,
        criterion=criterion,
        log=bool(log),
        estimate=main["prevalence"],
        lower=main["lower"],
        upper=main["upper"],
        estimates=frame_of(estimates),
        models=frame_of([row for each in surveys for row in each.models]),
        components=frame_of([row for each in surveys for row in each.components()]),
        _surveys=surveys,
        _status=frame.cast({"mixture": pl.Boolean, "cutoff": pl.Boolean}),
        level=level,
        warnings=[*sample.warnings, *(w for each in surveys for w in each.cautions(surveys[-1]))],
        **domain.counts(),
    )


def _mixture_share(sample: Sample, rows: Flags, found: Classified, level: float) -> dict[str, Any]:
    """Its variance allows for the components being estimates."""
    values = np.zeros((len(rows), 1))
    influence = Readings(found.values, found.weights).influence(found.mixture, found.negative)
    values[rows, 0] = influence * found.weights / found.weights.sum()
    share = float(found.mixture.shares[found.negative :].sum())
    se, df = math.sqrt(variances(sample.stages, values)[0]), degrees_of_freedom(sample.stages, rows)
    limits = share_bounds(share, se, df, level, effective_size(found.weights))
    figures = (len(found.values), share, se if df >= 1 else None, *limits)
    return dict(zip(_SHARE, figures, strict=True))
