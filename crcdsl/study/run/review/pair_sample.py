"""A stratified sample of pairs for the analyst to judge, and the error rates that follow.

The strata are bands of the match probability before any decision, and the order within one is a
hash of the ids. So deciding a pair never changes which others are in the sample.
"""

import hashlib
from dataclasses import dataclass

import numpy as np
import polars as pl

from crcdsl.linkage.missed_links import Assessment, PairFits, assessment_of
from crcdsl.linkage.plan import Source
from crcdsl.linkage.probabilistic.pair_model import PAIR, model_error
from crcdsl.linkage.probabilistic.scoring import NEGLIGIBLE
from crcdsl.linkage.result import LinkageResult

_BANDS = (0.01, 0.05, 0.2, 0.5, 0.95, 0.999)
_LEAST_VARIANCE = 0.005
"""Added in allocating the sample, so that the bands which the model is sure of are tested too."""
_ENOUGH = 0.8


@dataclass(frozen=True)
class PairSample:
    pairs: pl.DataFrame
    """Every pair that is not negligible: its sources and records, `probability`, `band`, whether it
    is `sampled`, and `accepted`, which is null until decided."""
    unseen: dict[tuple[Source, Source], float]
    """The true pairs that the model puts among the negligible ones, or outside the blocks."""

    @classmethod
    def of(
        cls, linkage: LinkageResult, fits: PairFits, decisions: pl.DataFrame, size: int
    ) -> "PairSample":
        parts, unseen = [], {}
        for (a, b), fit in fits.items():
            scored = fit.scored()
            kept = scored.pairs.filter(pl.col("probability") >= NEGLIGIBLE)
            unseen[a, b] = scored.shared - float(kept["probability"].sum())
            parts.append(kept.select(*PAIR, "probability", a_source=a.number, b_source=b.number))
        pairs = pl.concat(parts)
        ids = zip(*(linkage.register.ids(pairs[side]) for side in PAIR), strict=True)
        order = [hashlib.sha256(repr(each).encode()).hexdigest() for each in ids]
        band = np.searchsorted(_BANDS, pairs["probability"].to_numpy(), side="right")
        pairs = pairs.with_columns(band=band, order=pl.Series(order, dtype=pl.String))
        quota = pl.Series(_allocated(pairs, size)[band])
        pairs = pairs.with_columns(sampled=pl.col("order").rank("ordinal").over("band") <= quota)
        decided = decisions.select(pl.col(PAIR).cast(pl.Int64), "accepted")
        return cls(pairs.join(decided, on=PAIR, how="left", maintain_order="left"), unseen)

    @property
    def sampled(self) -> pl.DataFrame:
        return self.pairs.filter("sampled")

    @property
    def decided(self) -> int:
        return self.sampled["accepted"].count()

    @property
    def is_judged(self) -> bool:
        """The easy pairs of a sample are no sample, so most must be decided."""
        return self.decided >= max(_ENOUGH * self.sampled.height, 1)

    def assess(self, linkage: LinkageResult, fits: PairFits) -> list[Assessment]:
        """Each band's share of true pairs has a beta posterior. The model counts as one pair."""
        judged = pl.col("accepted").filter("sampled")
        size = judged.count() + 1
        share = (judged.sum() + pl.col("probability").mean()) / size
        pairs = self.pairs.with_columns(share=share.over("band"), size=size.over("band"))
        found = []
        for (a, b), fit in fits.items():
            own, unseen = pairs.filter(a_source=a.number, b_source=b.number), self.unseen[a, b]
            bands = own.filter(pl.col("accepted").is_null()).group_by("band", "share", "size").len()
            count, true, worth = (bands[n].to_numpy() * 1.0 for n in ("len", "share", "size"))
            variance = (true * (1 - true)) @ (count + count * (count - 1) / (worth + 1)) + unseen
            own = own.select(
                *PAIR, probability=pl.col("accepted").cast(pl.Float64).fill_null(pl.col("share"))
            )
            error = model_error(unseen, float(own["probability"].sum()) + unseen)
            uncertainty = (unseen, float(variance), error)
            found.append(assessment_of(linkage, (a, b), fit, own, unseen, uncertainty, "review"))
        return found


def _allocated(pairs: pl.DataFrame, size: int) -> np.ndarray:
    """Neyman's allocation, by band. What a small band cannot take goes to the others."""
    band, probabilities = pairs["band"].to_numpy(), pairs["probability"].to_numpy()
    counts = np.bincount(band, minlength=len(_BANDS) + 1)
    means = np.bincount(band, probabilities, len(counts)) / np.maximum(counts, 1)
    merit, quota = counts * np.sqrt(means * (1 - means) + _LEAST_VARIANCE), np.zeros_like(counts)
    for _ in range(min(size, pairs.height)):
        quota[np.argmax(np.where(quota < counts, merit / (quota + 0.5), -1))] += 1
    return quota
