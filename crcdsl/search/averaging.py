"""Weighs the models of a search into one estimate."""

from functools import cache

import numpy as np

from crcdsl.estimate.criteria import weights
from crcdsl.estimate.mixture import Mixture
from crcdsl.estimate.sizes import Estimator, Size
from crcdsl.search.space import Scores, Space

RESERVED = 1 / 3
"""The share of the interval's mixture that goes to the model with every pair.

A criterion drops dependence that is too weak to detect, though it can still bias the estimate. This
share was chosen on the three-source scenarios of tests/benchmarks/calibration.py.
"""
_MOST_MODELS = 2_000


def average(
    space: Space, ranked: Scores, criterion: str, best: Estimator, *, listed: bool
) -> Mixture:
    shares = weights(ranked.criterion(criterion))
    heavy = np.argsort(-shares, kind="stable")[: max(20, _MOST_MODELS // space.cost)]
    heavy = heavy[shares[heavy] > 1e-6]
    members = Scores.joined([ranked[heavy], _widest(space, ranked, listed)])

    @cache
    def parts(strata: bytes) -> list[Size]:
        return space.sizes(members, np.frombuffer(strata, dtype=bool))

    mixed = np.append((1 - RESERVED) * shares[heavy] / shares[heavy].sum(), RESERVED)
    return Mixture(best, shares @ ranked.unobserved, mixed, lambda strata: parts(strata.tobytes()))


def _widest(space: Space, ranked: Scores, listed: bool) -> Scores:
    """The model with every pair of the scope, or else the closest fit that has an estimate."""
    if not listed:
        pairs = np.array([len(term) <= 2 for term in space.terms]) | ranked.models.all(axis=0)
        own = space.own(pairs[None])
        if np.isfinite(own.total[0]) and own.total[0] > 0:
            return own
        within = np.flatnonzero(~(ranked.models & ~pairs).any(axis=1))
        ranked = ranked[within] if len(within) else ranked
    return ranked[np.lexsort((-ranked.total, ranked.df, ranked.deviance.round(6)))[:1]]
