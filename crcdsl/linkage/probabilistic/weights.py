"""What a model of pairs has learnt, as the match weights of Fellegi and Sunter (1969).

The model lets fields depend on each other, so these are each field's weights taken alone.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crcdsl.core.result import Json
from crcdsl.core.table import Floats, Indices
from crcdsl.linkage.probabilistic import agreement
from crcdsl.linkage.probabilistic.agreement import DIFFERENT, EQUAL, MISSING, STATE_OF, STATES
from crcdsl.linkage.probabilistic.candidates import Candidates
from crcdsl.linkage.probabilistic.scoring import NEGLIGIBLE, FittedPairs
from crcdsl.linkage.probabilistic.true_pairs import shares

_STATES = {
    EQUAL: "equal",
    agreement.ALIKE: "same sound or year",
    agreement.NEAR: "close",
    agreement.CROSSED: "in another field",
    DIFFERENT: "different",
}
_BANDS = 20


def _states(pairs: Candidates, levels: NDArray[np.int8]) -> Indices:
    """Among few values, such as F and M, none is close to another."""
    states = STATE_OF[levels]
    return np.asarray(np.where((states > EQUAL) & ~np.array(pairs.telling), DIFFERENT, states))


@dataclass(frozen=True)
class MatchWeights:
    fit: FittedPairs
    true: Floats
    false: Floats
    """(fields, states): the shares of such pairs, among those that have the field."""
    seen: Indices
    """The same, as the number of scored pairs."""

    @classmethod
    def of(cls, fit: FittedPairs) -> Self | None:
        """None if it had no pair to learn from."""
        pairs, scored, quality = fit.model.candidates, fit.scored().pairs, fit.model.quality
        if quality is None:
            return None
        outside = pairs.weights * (pairs.all_pairs - pairs.blocked) / (pairs.weights.sum() or 1)
        false = np.concatenate([np.ones(pairs.blocked), outside])
        false[scored["row"].to_numpy()] -= scored["probability"].to_numpy()
        states = _states(pairs, pairs.levels).T
        counts = np.array([np.bincount(own, false, STATES) for own in states]) + 0.5
        counts[:, MISSING] = 0
        seen = np.array([np.bincount(own[: pairs.blocked], minlength=STATES) for own in states])
        true, few = np.tensordot(quality.sizes, quality.rates, 1), ~np.array(pairs.telling)
        true[few, DIFFERENT] = 1 - true[few, EQUAL]
        return cls(fit, true, shares(counts), seen)

    @property
    def fields(self) -> list[str]:
        names = self.fit.fields
        return [
            f"{name}, {'end' if name in names[:n] else 'start'}" if names.count(name) > 1 else name
            for n, name in enumerate(names)
        ]

    @property
    def prior(self) -> float:
        """The weight of a pair before any field is compared."""
        return float(
            np.log2(max(self.fit.scored().shared, 1) / self.fit.model.candidates.all_pairs)
        )

    def of_pairs(self, rows: Indices) -> Floats:
        """(pairs, fields), for some rows of the candidates."""
        pairs = self.fit.model.candidates
        states = _states(pairs, pairs.levels[rows])
        return np.asarray(self._weights[np.arange(states.shape[1]), states])

    def rows(self) -> list[Json]:
        figures = {"true_share": self.true, "false_share": self.false, "weight": self._weights}
        return [
            {"field": name, "values": words}
            | {key: round(float(table[field, state]), 9) for key, table in figures.items()}
            for field, name in enumerate(self.fields)
            for state, words in _STATES.items()
            if self.seen[field, state]
        ]

    def score_rows(self) -> list[Json]:
        """How many pairs have a probability in each band."""
        found = self.fit.scored().pairs.filter(pl.col("probability") >= NEGLIGIBLE)["probability"]
        counts, _ = np.histogram(found.to_numpy(), _BANDS, (0, 1))
        return [
            {"lower": band / _BANDS, "upper": (band + 1) / _BANDS, "pairs": int(count)}
            for band, count in enumerate(counts)
        ]

    @property
    def _weights(self) -> Floats:
        """In bits. A missing value says nothing."""
        has_value = np.arange(STATES) != MISSING
        ratios = np.divide(self.true, self.false, out=np.ones_like(self.true), where=has_value)
        return np.asarray(np.log2(ratios))
