"""`crcdsl.survey.serostatus`: who is seropositive, by a mixture and by a cut-off."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from crcdsl.arguments import check_share, is_whole, one_of
from crcdsl.errors import InputError, NoEstimateError
from crcdsl.ingest.reader import Data
from crcdsl.phrasing import listed
from crcdsl.report.blocks import Block, Figure, Paragraph
from crcdsl.report.figures import ABSENT, cases, confidence, percent, span, whole
from crcdsl.report.tables import Cell, before, bounds, table, value
from crcdsl.survey.columns import Domain
from crcdsl.survey.linearised import variances
from crcdsl.survey.mixtures import Mixture, Readings
from crcdsl.survey.result import SurveyResult, frame_of, in_words, labelled
from crcdsl.survey.sample import DesignSettings, Sample, sample_of
from crcdsl.survey.shares import effective_size, prevalence_of, share_bounds
from crcdsl.survey.stages import degrees_of_freedom
from crcdsl.table import Flags, Floats

_MOST, _FEWEST_VALUES, _BINS = 6, 20, 60
_DOUBTFUL = 0.05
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
    _surveys: list["_Classified"]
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
        if given is not None and not is_whole(given, least, _MOST + least - 2):
            hint = f"Give a whole number from {least} to {_MOST + least - 2}."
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
        found = _Classified(labels, values[rows], sample.weights[rows])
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
        warnings=[*sample.warnings, *(w for each in surveys for w in each.cautions())],
        **domain.counts(),
    )


def _mixture_share(
    sample: Sample, rows: Flags, found: "_Classified", level: float
) -> dict[str, Any]:
    """Its variance allows for the components being estimates."""
    values = np.zeros((len(rows), 1))
    influence = Readings(found.values, found.weights).influence(found.mixture, found.negative)
    values[rows, 0] = influence * found.weights / found.weights.sum()
    share = float(found.mixture.shares[found.negative :].sum())
    se, df = math.sqrt(variances(sample.stages, values)[0]), degrees_of_freedom(sample.stages, rows)
    limits = share_bounds(share, se, df, level, effective_size(found.weights))
    figures = (len(found.values), share, se if df >= 1 else None, *limits)
    return dict(zip(_SHARE, figures, strict=True))


@dataclass
class _Classified:
    """One survey's readings and their mixture."""

    labels: dict[str, Any]
    values: Floats
    weights: Floats
    mixture: Mixture = field(init=False)
    models: list[dict[str, Any]] = field(init=False)
    negative: int = 1
    threshold: float | None = None
    discordant: float | None = None

    def fit(self, criterion: str, components: int | None) -> None:
        """The size is chosen on the respondents as they are. Its fit is then weighted."""
        where = in_words(self.labels)
        if (distinct := len(np.unique(self.values))) < _FEWEST_VALUES:
            raise NoEstimateError(
                f"The assay has {distinct} distinct values{where}, too few for a mixture.",
                "Classify them by a cut-off, and estimate the prevalence of that.",
            )
        count = len(self.values)
        fits = Readings(self.values, np.ones(count)).fits(components or _MOST)
        deviance = {
            k: -2 * float(each.membership(self.values)[1].sum()) for k, each in fits.items()
        }
        scores = {
            name: {size: deviance[size] + price * (3 * size - 1) for size in fits}
            for name, price in (("aic", 2), ("bic", math.log(count)))
        }
        chosen = components or min(fits, key=scores[criterion].__getitem__)
        if chosen == 1 or chosen not in fits:
            raise NoEstimateError(
                f"The readings{where} do not show {components or 'two'} groups.",
                "Use a cut-off, or set `components` to another number.",
            )
        self.mixture = Readings(self.values, self.weights).refit(fits[chosen])
        self.models = [
            labelled(
                self.labels,
                {
                    "components": size,
                    **{n: scores[n][size] for n in scores},
                    "chosen": size == chosen,
                },
            )
            for size in fits
            if size > 1
        ]

    def split(self, negative: int | None, cutoff: float | None) -> None:
        means = self.mixture.means
        if negative is None and cutoff is not None:
            negative = int((means < cutoff).sum())
        facts = (
            f"The components{in_words(self.labels)} have means {listed(f'{m:.3g}' for m in means)}"
        )
        hint = "Set `negative` to how many of the lowest are seronegative, or give a `cutoff`."
        if negative is None and len(means) > 2:
            raise InputError(f"{facts}, and the data cannot say which are positive.", hint)
        self.negative = 1 if negative is None else negative
        if not 0 < self.negative < len(means):
            raise NoEstimateError(f"{facts}, which leaves them all on one side.", hint)
        self.threshold = self.mixture.threshold(self.negative)

    def chances(self) -> Floats:
        return np.asarray(self.mixture.membership(self.values)[0][self.negative :].sum(axis=0))

    def positives(self) -> Floats:
        """By the threshold, since a wide component is also the likelier far below the rest."""
        if self.threshold is None:
            return np.full(len(self.values), np.nan)
        return (self.values >= self.threshold).astype(float)

    def components(self) -> Iterator[dict[str, Any]]:
        mixture = self.mixture
        for index, figures in enumerate(
            zip(mixture.shares, mixture.means, mixture.sds, strict=True)
        ):
            status = "negative" if index < self.negative else "positive"
            named = dict(zip(("share", "mean", "sd"), map(float, figures), strict=True))
            yield labelled(self.labels, {"component": index + 1, "status": status, **named})

    def cautions(self) -> Iterator[str]:
        chances, where = self.chances(), in_words(self.labels)
        wrong = np.minimum(chances, 1 - chances).mean()
        if wrong > _DOUBTFUL or self.threshold is None:
            yield (
                f"The negative and positive readings{where} overlap: about {wrong:.0%} of people "
                "would be misclassified, and the prevalence leans on the components being normal."
            )
        if (self.discordant or 0) > _DOUBTFUL:
            yield f"The mixture and the cut-off disagree on {self.discordant:.0%} of people{where}."

    def drawn(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """A weighted histogram, and the density of each status."""
        heights, edges = np.histogram(self.values, _BINS, weights=self.weights, density=True)
        grid = np.linspace(edges[0], edges[-1], 5 * _BINS)
        chances, density = self.mixture.membership(grid)
        parts = {"negative": chances[: self.negative], "positive": chances[self.negative :]}
        lines = [
            pl.DataFrame(
                {"at": grid, "density": part.sum(axis=0) * np.exp(density), "status": name}
            )
            for name, part in parts.items()
        ]
        bars = pl.DataFrame({"low": edges[:-1], "high": edges[1:], "density": heights})
        return bars, pl.concat(lines)
