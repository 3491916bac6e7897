"""One survey's readings, their mixture, and which of its components are positive."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import MODEL, Diagnostic
from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.phrasing import listed
from crcdsl.core.result import Json
from crcdsl.core.table import Floats
from crcdsl.survey.assay.mixtures import NormalMixture, Readings
from crcdsl.survey.result import in_words, labelled

MOST = 6
_FEWEST_VALUES, _BINS, _PILE = 20, 60, 5
_DOUBTFUL = 0.05


@dataclass
class Classified:
    """One survey's readings and their mixture."""

    labels: Json
    values: Floats
    weights: Floats
    mixture: NormalMixture = field(init=False)
    models: list[Json] = field(init=False)
    negative: int = 1
    threshold: float | None = None
    discordant: float | None = None

    @property
    def pile(self) -> str | None:
        """Says so if readings heap up at an end, as at a limit of detection."""
        counts = np.unique(self.values, return_counts=True)[1]
        for end, heap, beside in (
            ("lowest", counts[0], counts[1:4]),
            ("highest", counts[-1], counts[-4:-1]),
        ):
            if len(counts) >= _FEWEST_VALUES and heap >= max(_PILE, 3 * beside.max()):
                return f"{heap:,} readings{in_words(self.labels)} share the {end} value."
        return None

    def fit(self, criterion: str, components: int | None) -> None:
        """The size is chosen on the respondents as they are. Its fit is then weighted."""
        where = in_words(self.labels)
        if (distinct := len(np.unique(self.values))) < _FEWEST_VALUES:
            raise NoEstimateError(
                f"The assay has {distinct} distinct values{where}, too few for a mixture.",
                "Classify them by a cut-off, and estimate the prevalence of that.",
            )
        count = len(self.values)
        fits = Readings(self.values, np.ones(count)).fits(components or MOST)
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
        rows = ({"components": k, **{n: scores[n][k] for n in scores}} for k in fits if k > 1)
        self.models = [
            labelled(self.labels, r | {"chosen": r["components"] == chosen}) for r in rows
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

    def probabilities(self) -> Floats:
        return np.asarray(self.mixture.membership(self.values)[0][self.negative :].sum(axis=0))

    def positives(self) -> Floats:
        """By the threshold, since a wide component is also the likelier far below the rest."""
        if self.threshold is None:
            return np.full(len(self.values), np.nan)
        return (self.values >= self.threshold).astype(float)

    def components(self) -> Iterator[Json]:
        mixture = self.mixture
        for index, figures in enumerate(
            zip(mixture.shares, mixture.means, mixture.sds, strict=True)
        ):
            status = "negative" if index < self.negative else "positive"
            named = dict(zip(("share", "mean", "sd"), map(float, figures), strict=True))
            yield labelled(self.labels, {"component": index + 1, "status": status, **named})

    def warnings(self, latest: "Classified") -> Iterator[Diagnostic]:
        probabilities, where = self.probabilities(), in_words(self.labels)
        wrong = np.minimum(probabilities, 1 - probabilities).mean()
        if wrong > _DOUBTFUL or self.threshold is None:
            yield MODEL.warning(
                "readings_overlap",
                "The negative and positive readings{where} overlap: about {wrong:.0%} of people "
                "would be misclassified, and the prevalence leans on the components being normal. "
                "Compare the prevalence by the maker's `cutoff`.",
                where=where,
                wrong=wrong,
            )
        if self.pile:
            yield MODEL.warning(
                "readings_piled",
                "{pile} The mixture only roughly fits a limit of the assay. Compare the prevalence "
                "by a `cutoff`.",
                pile=self.pile,
            )
        if self.threshold is not None and latest.threshold is not None:
            moved = np.mean((self.values >= latest.threshold) != self.positives())
            if moved > _DOUBTFUL:
                yield MODEL.warning(
                    "threshold_moved",
                    "The latest survey's threshold would reclassify {moved:.0%} of people{where}. "
                    "Unless the assay changed, the surveys' components do not mean the same. Set "
                    "`components` and `negative`, or give a `cutoff`.",
                    moved=moved,
                    where=where,
                )
        if (self.discordant or 0) > _DOUBTFUL:
            yield MODEL.warning(
                "cutoff_disagrees",
                "The mixture and the cut-off disagree on {discordant:.0%} of people{where}. Look "
                "at the chart of the readings, and report both.",
                discordant=self.discordant,
                where=where,
            )

    def drawn(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """A weighted histogram, and the density of each status."""
        heights, edges = np.histogram(self.values, _BINS, weights=self.weights, density=True)
        grid = np.linspace(edges[0], edges[-1], 5 * _BINS)
        probabilities, density = self.mixture.membership(grid)
        parts = {
            "negative": probabilities[: self.negative],
            "positive": probabilities[self.negative :],
        }
        lines = [
            pl.DataFrame(
                {"at": grid, "density": part.sum(axis=0) * np.exp(density), "status": name}
            )
            for name, part in parts.items()
        ]
        bars = pl.DataFrame({"low": edges[:-1], "high": edges[1:], "density": heights})
        return bars, pl.concat(lines)
