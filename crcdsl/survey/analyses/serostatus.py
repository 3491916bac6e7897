"""`crcdsl.survey.serostatus`: who is seropositive, by a mixture and by a cut-off."""

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Annotated, Literal

import numpy as np
import polars as pl

from crcdsl.core.arguments import is_whole
from crcdsl.core.document import Block, Cell, Chart, Figure, Paragraph, before, bounds, table, value
from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.formatting import ABSENT, confidence, percent, span, tenths, whole
from crcdsl.core.method import Method
from crcdsl.core.options import Help
from crcdsl.core.result import Json
from crcdsl.core.table import Flags
from crcdsl.ingest.reader import Data
from crcdsl.survey.assay.classified import MOST, Classified
from crcdsl.survey.assay.mixtures import Readings
from crcdsl.survey.options import SurveyOptions
from crcdsl.survey.result import SurveyResult, frame_of, in_words, labelled
from crcdsl.survey.sampling.domain import Domain
from crcdsl.survey.sampling.sample import DesignSettings, Sample, SurveyInput
from crcdsl.survey.sampling.shares import effective_size, prevalence_of, share_bounds
from crcdsl.survey.sampling.stages import degrees_of_freedom, variances

_SHARE = ("respondents", "prevalence", "se", "lower", "upper")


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
    _exported = ("estimates", "models", "components")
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
        figures |= {"AIC": value("aic", tenths), "BIC": value("bic", tenths)}
        yield table(rows, before(rows, "components"), figures | {"": lambda r: "*" * r["chosen"]})

    @property
    def _axis(self) -> str:
        return f"log({self.assay})" if self.log else self.assay

    def _figures(self) -> Iterator[Figure]:
        for each in reversed(self._surveys):
            bars, lines = each.drawn()
            chart = Chart("mixture", bars, lines=lines, threshold=each.threshold, title=self._axis)
            yield Figure(chart, f"The assay{in_words(each.labels)}, its mixture and its threshold.")


def _plain(key: str) -> Cell:
    return lambda row: ABSENT if row[key] is None else f"{row[key]:.3g}"


class SerostatusOptions(SurveyOptions):
    assay: Annotated[str, Help("The column of readings.", "COL")]
    cutoff: Annotated[float | None, Help("A fixed threshold.", "X")] = None
    negative: Annotated[int | None, Help("How many components are seronegative.", "N")] = None
    components: Annotated[int | None, Help("Default: the best of 2 to 6.", "N")] = None
    criterion: Annotated[Literal["aic", "bic"], Help("What chooses their number.")] = "bic"
    log: Annotated[bool, Help("Fit the readings' logarithm.")] = False

    def check(self) -> None:
        super().check()
        for name, least in (("components", 2), ("negative", 1)):
            given, most = getattr(self, name), MOST + least - 2
            if given is not None and not is_whole(given, least, most):
                hint = f"Give a whole number from {least} to {most}."
                raise InputError(f"`{name}` is {given!r}.", hint)
        cutoff, lowest = self.cutoff, 0 if self.log else -math.inf
        if cutoff is not None and not (isinstance(cutoff, Real) and lowest < cutoff < math.inf):
            raise InputError(
                f"`cutoff` is {cutoff!r}.", "Give a reading, on the assay's own scale."
            )

    def run(self, sample: Sample) -> Serostatus:
        assay, cutoff, log = self.assay, self.cutoff, self.log
        domain = Domain.of(sample.table, self.where)
        raw = domain.above_zero(assay, "Leave out `log`.") if log else domain.numbers(assay)
        values = np.log(np.where(domain.rows, raw, 1)) if log else raw
        edge = None if cutoff is None else math.log(cutoff) if log else float(cutoff)
        surveys, estimates = [], []
        status = np.full((3, len(raw)), np.nan)
        for labels, rows in domain.groups(sample.design.time):
            found = Classified(labels, values[rows], sample.weights[rows])
            if found.pile and (cutoff is None or self.negative or self.components):
                raise NoEstimateError(
                    f"{found.pile} That is no normal component, and could be taken for a group.",
                    "For a limit of the assay, give a `cutoff` and no `negative` or `components`.\n"
                    "If it stands for a missing value, list it in the reading option `na`.",
                )
            found.fit(self.criterion, self.components)
            found.split(self.negative, edge)
            status[0, rows], status[1, rows] = found.probabilities(), found.positives()
            shown = found.threshold and (math.exp(found.threshold) if log else found.threshold)
            share = _mixture_share(sample, rows, found, self.level)
            own = [{"method": "mixture", "threshold": shown, **share}]
            if cutoff is not None:
                status[2, rows] = raw[rows] >= cutoff
                share = prevalence_of(
                    sample.stages, sample.weights, rows, (raw >= cutoff).astype(float), self.level
                )
                own.append(
                    {"method": "cutoff", "threshold": float(cutoff)} | {k: share[k] for k in _SHARE}
                )
            gap = np.abs(status[1, rows] - status[2, rows]).mean()
            found.discordant = None if np.isnan(gap) else float(gap)
            estimates += [labelled(labels, row | {"discordant": found.discordant}) for row in own]
            surveys.append(found)
        main = next(row for row in reversed(estimates) if row["method"] == "mixture")
        frame = pl.DataFrame(status, ["probability", "mixture", "cutoff"], orient="col").fill_nan(
            None
        )
        return Serostatus(
            assay=assay,
            criterion=self.criterion,
            log=bool(log),
            estimate=main["prevalence"],
            lower=main["lower"],
            upper=main["upper"],
            estimates=frame_of(estimates),
            models=frame_of([row for each in surveys for row in each.models]),
            components=frame_of([row for each in surveys for row in each.components()]),
            _surveys=surveys,
            _status=frame.cast({"mixture": pl.Boolean, "cutoff": pl.Boolean}),
            level=self.level,
            _warnings=[
                *sample.warnings,
                *(w for each in surveys for w in each.warnings(surveys[-1])),
            ],
            **domain.counts(),
        )


def serostatus(
    data: Data,
    assay: str,
    *,
    cutoff: float | None = None,
    negative: int | None = None,
    components: int | None = None,
    criterion: Literal["aic", "bic"] = "bic",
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

    Returns:
        The prevalence by the mixture, its `components`, and each respondent's `status()`.

    Raises:
        NoEstimateError: The readings do not show a negative and a positive group.

    Examples:
        >>> import numpy as np, polars as pl
        >>> readings = np.random.default_rng(0).normal([0] * 150 + [10] * 50)
        >>> result = crcdsl.survey.serostatus(pl.DataFrame({"od": readings}), "od", components=2)
        >>> round(result.estimate, 2)
        0.25
    """
    return METHOD.call(locals())


def _mixture_share(sample: Sample, rows: Flags, found: Classified, level: float) -> Json:
    """Its variance allows for the components being estimates."""
    values = np.zeros((len(rows), 1))
    influence = Readings(found.values, found.weights).influence(found.mixture, found.negative)
    values[rows, 0] = influence * found.weights / found.weights.sum()
    share = float(found.mixture.shares[found.negative :].sum())
    se, df = math.sqrt(variances(sample.stages, values)[0]), degrees_of_freedom(sample.stages, rows)
    limits = share_bounds(share, se, df, level, effective_size(found.weights))
    figures = (len(found.values), share, se if df >= 1 else None, *limits)
    return dict(zip(_SHARE, figures, strict=True))


METHOD = Method(serostatus, SurveyInput, SerostatusOptions, Serostatus)
