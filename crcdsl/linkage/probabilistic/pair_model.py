"""One mixture of true and false pairs, fitted by EM. See docs/reference/linkage-details.md."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import partial
from itertools import islice, repeat

import numpy as np
import polars as pl
from scipy.special import expit

from crcdsl.core.memo import Arrays, memoized
from crcdsl.core.progress import tracked
from crcdsl.core.table import Floats, Indices
from crcdsl.linkage.probabilistic.agreement import EQUAL, is_error
from crcdsl.linkage.probabilistic.candidates import Candidates
from crcdsl.linkage.probabilistic.false_pairs import Patterns, log_probabilities, with_rarity
from crcdsl.linkage.probabilistic.matching import Matching
from crcdsl.linkage.probabilistic.true_pairs import (
    MissingPatterns,
    Quality,
    TruePairs,
    log_level_shares,
)

PAIR = ("a_record", "b_record")
_PARENTS, _PARENTS_WITHIN, _FIRST_TRUST = 5, 3, 0.9
_SWAMPED, _LEAST_TRUST = 0.015, 0.02
"""The share of true pairs below which a pattern says little about them."""
_MAX_ITERATIONS, _MAX_TOGETHER, _TOLERANCE = 150, 50, 5e-4
_DEPENDENCE_FROM, _GAPS_FROM, _CLASSES_FROM, _RARITY_UNTIL = 3, 4, 10, 20
"""The iterations at which each part of the model comes in, or is last revised."""
_NEGLIGIBLE_ODDS, _IDENTIFYING, _SLIGHT = 1e-9, 0.1, 0.12
_LOG_ODDS_OF_NONE = 8
"""High, since the model has been fitted to the very pairs that it is to judge."""


@dataclass(frozen=True)
class Scored:
    pairs: pl.DataFrame
    """`a_record`, `b_record`, `probability`, the candidates' `row`, and whether they `differ`."""
    hidden: float
    """The true pairs that share no block."""

    @property
    def shared(self) -> float:
        return float(self.pairs["probability"].sum()) + self.hidden

    @property
    def inferred(self) -> float:
        """The true pairs that the model supplies, and the evidence does not settle."""
        probabilities = self.pairs["probability"].to_numpy()
        return float(probabilities @ (1 - probabilities)) + self.hidden


def model_error(inferred: float, shared: float) -> float:
    """The standard deviation of the model's own error in the number of true pairs.

    It was set on simulated errors. Where little is inferred, errors of a kind that the model lacks
    can be as large again.
    """
    return math.hypot(1, max(inferred / 2, min(inferred, 0.03 * shared)))


@dataclass(frozen=True)
class PairModel:
    candidates: Candidates
    odds: Floats
    outside: Floats
    kinds: Sequence[Indices]
    """These three are as `Matching` takes them."""
    quality: Quality | None

    def scored(
        self, linked: Sequence[int] | Indices = (), rejected: pl.DataFrame | None = None
    ) -> Scored:
        """The other pairs, given the records that are `linked` already and the `rejected` pairs."""
        found = self.candidates
        rows = np.flatnonzero(self.odds > 0)
        numbers = (found.sides[0].records[found.a[rows]], found.sides[-1].records[found.b[rows]])
        pairs = pl.DataFrame({**dict(zip(PAIR, numbers, strict=True)), "row": rows})
        pairs = pairs.with_columns(differ=found.differ[rows])
        if rejected is not None:
            pairs = pairs.join(rejected.cast(pl.Int64), on=PAIR, how="anti", maintain_order="left")
        rows = pairs["row"].to_numpy()
        if found.within:
            probabilities, hidden = _apart(self.odds[rows], self.outside, self.kinds)
        else:
            matching = Matching(found.a[rows], found.b[rows], self.kinds)
            matching.open = [
                np.where(np.isin(side.records, linked), 0.0, 1.0) for side in found.sides
            ]
            probabilities, hidden = matching.settled(self.odds[rows], self.outside)
        pairs = pairs.with_columns(probability=pl.Series(probabilities.round(6), dtype=pl.Float64))
        return Scored(pairs.filter(pl.col("probability") > 0), float(hidden.sum()))


def fit_pairs(
    alike: Sequence[Candidates], quality: Quality | None = None, rough: bool = False
) -> list[PairModel]:
    """A model for each. They have the same fields, and learn the errors of true pairs together.

    With `quality`, those errors are taken as known. A `rough` fit stops while the fields of false
    pairs are still taken as independent.
    """
    arguments = (alike, quality, rough)
    arrays = iter(memoized("pairs", arguments, partial(_learnt, *arguments)))

    def model(pairs: Candidates) -> PairModel:
        odds, outside, *kinds = islice(arrays, 4)
        return PairModel(pairs, odds, outside, kinds, Quality(*islice(arrays, 3)))

    return [model(pairs) if pairs.blocked else _no_model(pairs) for pairs in alike]


def _learnt(alike: Sequence[Candidates], quality: Quality | None, rough: bool) -> Arrays:
    """The EM algorithm. It gives the arrays of one model after another."""
    fits = [_Fit(pairs, quality) for pairs in alike if pairs.blocked]
    window, shared = 12 if quality else 22, []
    most = _DEPENDENCE_FROM if rough else _MAX_ITERATIONS if len(alike) == 1 else _MAX_TOGETHER
    for iteration in tracked(range(most), "Learning how pairs agree"):
        for fit in fits:
            fit.step(iteration)
        counts = [fit.counts() for fit in fits] if quality is None else []
        for fit, own, pooled in zip(fits, counts, repeat(np.sum(counts, axis=0))):
            fit.true_pairs.learn(own, pooled - own)
            if iteration == _CLASSES_FROM:
                fit.true_pairs.split()
        shared.append(sum(fit.shared for fit in fits))
        if iteration > 2 * window and np.ptp(shared[-window:]) < max(_TOLERANCE * shared[-1], 0.02):
            break
    return [array for fit in fits for array in fit.arrays()]


def _no_model(pairs: Candidates) -> PairModel:
    kinds = [np.zeros(size, np.intp) for size in pairs.sizes]
    return PairModel(pairs, np.zeros(0), np.zeros(np.minimum(pairs.sizes, 1)), kinds, None)


class _Fit:
    """The state of the EM algorithm for two sources, or one."""

    def __init__(self, pairs: Candidates, quality: Quality | None) -> None:
        self.pairs, self.gaps, count = pairs, MissingPatterns(pairs), pairs.blocked
        self.true_pairs = TruePairs(pairs, self.gaps, quality)
        self.matching = Matching(pairs.a[:count], pairs.b[:count], self.gaps.of)
        self.probabilities, self.shared = _sharing_an_identifier(pairs), min(pairs.sizes) / 10

    def step(self, iteration: int) -> None:
        pairs, gaps = self.pairs, self.gaps
        # The model of false pairs takes longest and moves least.
        if iteration in (_DEPENDENCE_FROM, 6, 9, 14) or iteration % 10 == 0:
            self.ratios = self._ratios(iteration)
        seen, unseen = self.true_pairs.likelihoods()
        free = math.prod(max(size - self.shared, 1) for size in pairs.sizes)
        prior = gaps.affinity * self.shared / (pairs.all_pairs if pairs.within else free)
        self.odds = self.ratios * seen[self.true_pairs.row] * prior.ravel()[gaps.cell]
        self.outside = unseen[gaps.joint_of] * prior
        self.probabilities, self.hidden = (
            _apart(self.odds, self.outside, gaps.of)
            if pairs.within
            else self.matching.step(self.odds, self.outside)
        )
        self.shared = max(self.probabilities.sum() + self.hidden.sum(), 1e-3)
        if iteration >= _GAPS_FROM:
            gaps.learn(self.probabilities, self.hidden)

    def _ratios(self, iteration: int) -> Floats:
        """For each blocked pair, all of the likelihood ratio but its states among true pairs."""
        pairs, probabilities = self.pairs, self.probabilities
        if iteration <= (_DEPENDENCE_FROM if pairs.within else _RARITY_UNTIL):
            self._patterns = Patterns(pairs, with_rarity(pairs, probabilities))
        # At first, true pairs would pass for dependence among false ones.
        parents = (_PARENTS_WITHIN if pairs.within else _PARENTS) if iteration else 0
        false = (
            1 - _as_repeats(pairs, probabilities, iteration)
            if pairs.within
            else _known_false(pairs, probabilities, self.true_pairs.row)
        )
        logs = log_level_shares(self._patterns.levels, self._patterns.sums(probabilities))
        logs -= log_probabilities(self._patterns, false, parents)
        return np.asarray(np.exp(np.minimum(logs, 200))[self._patterns.of])

    def counts(self) -> Floats:
        by_gaps = np.bincount(self.gaps.joint_of.ravel(), self.hidden.ravel()).astype(float)
        return self.true_pairs.counts(self.probabilities, by_gaps)

    def arrays(self) -> Arrays:
        """Those of its `PairModel`, in order."""
        # In clean lists, the few pairs by which look-alikes exceed their mean would pass for
        # errors. Where the model infers many, the fields are too weak to show that there are none.
        pairs = self.pairs
        erring = is_error(pairs.levels[: pairs.blocked]).any(axis=1)
        differing = self.probabilities[erring]
        is_slight = not pairs.within and differing.sum() + self.hidden.sum() < _SLIGHT * self.shared
        has_errors = probability_of_any(differing) if is_slight else 1
        odds, quality = np.where(erring, has_errors * self.odds, self.odds), self.true_pairs.quality
        odds[odds <= _NEGLIGIBLE_ODDS] = 0
        return [odds, has_errors * self.outside, *self.gaps.of, *astuple(quality)]


def probability_of_any(probabilities: Floats) -> float:
    """That some of these pairs are true, and not all false, by the ratio of the two likelihoods."""
    log_ratio = -(np.log1p(-np.minimum(probabilities, 1 - 1e-9)) + probabilities).sum()
    return float(expit(log_ratio - _LOG_ODDS_OF_NONE))


def _sharing_an_identifier(pairs: Candidates) -> Floats:
    """Starting probabilities: high where a value is shared far more often than within a source.

    From zero, pairs that share an identifier and little else would teach that false pairs do.
    """
    start, sides = np.zeros(pairs.blocked), () if pairs.within else pairs.sides
    for field, levels in enumerate(pairs.levels[: pairs.blocked].T if sides else ()):
        counts = [np.bincount(side.exact[:, field])[1:].astype(float) for side in sides]
        rate = min((each @ (each - 1) + 1) / max(each.sum() ** 2, 1) for each in counts)
        chance = rate * counts[0].sum() * counts[1].sum() / max((levels == EQUAL).sum(), 1)
        if chance < _IDENTIFYING:
            start[levels == EQUAL] = 1 - chance
    return start


def _known_false(pairs: Candidates, probabilities: Floats, pattern: Indices) -> Floats:
    """The false pairs that each pair of two sources stands for.

    Relatives and poor true pairs look alike, so a model that learnt from both would lose the true
    ones to the relatives. But a record that has its partner is false with all others, and has as
    many relatives as any. So those pairs teach it, in proportion to how few they are. Only in a
    pattern that false pairs swamp do all pairs count, or their noise would pass for true ones.
    """
    shorter = (pairs.a, pairs.b)[pairs.sizes[1] < pairs.sizes[0]][: pairs.blocked]
    taken = np.minimum(np.bincount(shorter, probabilities, min(pairs.sizes)), 1)
    free, usual = 1 - taken[shorter] + probabilities, 1 - taken.mean()
    share = (np.bincount(pattern, probabilities) / np.bincount(pattern))[pattern]
    trust = _LEAST_TRUST + (1 - _LEAST_TRUST) / (1 + (share / _SWAMPED) ** 2)
    weights = np.maximum(1 - free, 0) + trust * np.maximum(free - probabilities, 0)
    return np.asarray(weights / (1 - usual + trust * usual))


def _as_repeats(pairs: Candidates, probabilities: Floats, iteration: int) -> Floats:
    """How far the pairs of one source are kept out of the model of false pairs.

    There, relatives do not give themselves away by having other partners. So the false
    pairs get a first share of every pattern, which grows where repeats cannot explain its number.
    After that their share is squared, or it would creep up until it took in the repeats too.
    """
    if iteration > _DEPENDENCE_FROM:
        return 1 - (1 - probabilities) ** 2
    # Relatives differ in something.
    return probabilities * np.where(pairs.differ, _FIRST_TRUST, 1)


def _apart(odds: Floats, outside: Floats, kinds: Sequence[Indices]) -> tuple[Floats, Floats]:
    """Within a source, a record can have several repeats, so its pairs do not compete."""
    return odds / (1 + odds), outside * np.outer(*map(np.bincount, kinds)) / 2
