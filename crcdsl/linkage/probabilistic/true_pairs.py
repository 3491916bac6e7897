"""How two records of one case agree. A poor record is poor in many fields at once."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from crcdsl.core.table import Floats, Indices
from crcdsl.linkage.probabilistic.agreement import (
    ALIKE,
    CROSSED,
    DIFFERENT,
    EQUAL,
    IN_STATE,
    LEVELS,
    MISSING,
    NEAR,
    STATE_OF,
    STATES,
)
from crcdsl.linkage.probabilistic.candidates import Candidates

_CLASSES = 3
_PRIOR_PAIRS = 4
"""Each class starts with this many pairs' worth of the pooled rates, so that none falls to 0."""
_BORROWED, _BORROWED_MIX = 500, 50
"""How many pairs the other sources' are worth at most."""


def shares(counts: Floats) -> Floats:
    return np.asarray(counts / counts.sum(axis=-1, keepdims=True))


def distinct_rows(rows: Indices, base: int = STATES) -> tuple[Indices, Indices]:
    """The distinct rows of whole numbers below `base`, in order, and which of them each row is."""
    which, at_once = np.zeros(len(rows), np.intp), 10 if base <= STATES else 6
    for start in range(0, rows.shape[1], at_once):
        keys = which
        for column in rows.T[start : start + at_once][::-1]:
            keys = keys * base + column
        # Rows are many and patterns few, so hashing beats sorting.
        known = (series := pl.Series(keys)).unique().sort()
        which = series.replace_strict(known, np.arange(len(known))).to_numpy()
    some = np.zeros(which.max(initial=-1) + 1, np.intp)
    some[which] = np.arange(len(rows))
    return rows[some], which


class MissingPatterns:
    """Which fields each record lacks. Two records of one case often lack the same ones."""

    def __init__(self, pairs: Candidates) -> None:
        sides = [distinct_rows((pairs.sides[s].exact == 0).astype(np.intp)) for s in (0, -1)]
        self.patterns, self.of = [rows for rows, _ in sides], [which for _, which in sides]
        either = self.patterns[0][:, None] | self.patterns[1][None]
        self.joint, index = distinct_rows(either.reshape(-1, either.shape[2]))
        """The fields that a pair lacks."""
        self.joint_of = index.reshape(either.shape[:2])
        a, b = pairs.a[: pairs.blocked], pairs.b[: pairs.blocked]
        self.cell = self.of[0][a] * either.shape[1] + self.of[1][b]
        self.affinity = np.ones(either.shape[:2])
        """How much commoner two patterns are together among true pairs than by chance."""

    def learn(self, probabilities: Floats, hidden: Floats) -> None:
        """One round of proportional fitting: to the shared gaps, then to each list's own gaps."""
        (x, y), (p, q) = self.patterns, (np.bincount(of) / len(of) for of in self.of)
        found = np.bincount(self.cell, probabilities, hidden.size).reshape(hidden.shape) + hidden
        expected = found.sum() * self.affinity * np.outer(p, q)
        both = [((table @ y) * x).sum(axis=0) + 2 for table in (found, expected)]
        self.affinity *= np.exp((x * 0.5 * np.log(both[0] / both[1])) @ y.T)
        for _ in range(3):
            self.affinity /= (self.affinity @ q)[:, None]
            self.affinity /= p @ self.affinity


@dataclass(frozen=True)
class Quality:
    """Latent classes of true pairs. Within a class, the fields are independent."""

    rates: Floats
    """(classes, fields, states), among the pairs that have the field."""
    lacking: Floats
    """(classes, fields)."""
    sizes: Floats

    def joint(self, rows: Floats) -> Floats:
        """The probability of each class and row, given its gaps. A row marks the states allowed."""
        lacks = rows[..., MISSING]
        logs = lacks @ np.log(self.lacking).T + (1 - lacks) @ np.log1p(-self.lacking).T
        by_field = rows.transpose(1, 0, 2) @ self.rates.transpose(1, 2, 0) + lacks.T[..., None]
        return np.asarray(shares(self.sizes * np.exp(logs)) * by_field.prod(axis=0))


class TruePairs:
    """The EM steps for `quality`. They count the true pairs that share no block, too."""

    def __init__(self, pairs: Candidates, gaps: MissingPatterns, known: Quality | None) -> None:
        states, self.row = distinct_rows(STATE_OF[pairs.levels[: pairs.blocked]])
        self._seen, ways = np.eye(STATES)[states], _unblocked(pairs)
        self._gap_of, way_of = np.nonzero(gaps.joint @ ways.T == 0)
        lacks, way = gaps.joint[self._gap_of], ways[way_of]
        self._unseen = np.zeros((*lacks.shape, STATES))
        self._unseen[..., MISSING], self._unseen[..., EQUAL] = lacks, way == 2
        self._unseen[..., ALIKE] = way == 1
        self._unseen[..., NEAR] = self._unseen[..., DIFFERENT] = (lacks == 0) & (way == 0)
        self._start = np.zeros((states.shape[1], STATES))
        self._start[:, [EQUAL, NEAR, DIFFERENT]] = 0.75, 0.1, 0.1
        for state, share in ((ALIKE, 0.05), (CROSSED, 0.02)):
            self._start[:, state] = share * (states == state).any(axis=0) + 1e-9
        lacking = np.full((1, states.shape[1]), 0.2)
        self.quality = known or Quality(shares(self._start)[None], lacking, np.ones(1))

    def likelihoods(self) -> tuple[Floats, Floats]:
        """Given the gaps, the probability of each row of states, and of sharing no block."""
        self._by_class = [self.quality.joint(rows) for rows in (self._seen, self._unseen)]
        seen, unseen = (table.sum(axis=1) for table in self._by_class)
        return seen, np.bincount(self._gap_of, unseen).astype(float)

    def counts(self, probabilities: Floats, hidden: Floats) -> Floats:
        """The true pairs by class, field and state. `hidden` is by joint pattern of gaps."""
        seen, unseen = self._by_class
        seen = shares(seen + 1e-300) * np.bincount(self.row, probabilities)[:, None]
        totals = np.bincount(self._gap_of, unseen.sum(axis=1))
        unseen = unseen * (hidden / np.maximum(totals, 1e-300))[self._gap_of, None]
        outside = np.tensordot(unseen.T, self._unseen, 1)
        outside[..., [NEAR, DIFFERENT]] *= shares(self.quality.rates[..., [NEAR, DIFFERENT]])
        return np.asarray(np.tensordot(seen.T, self._seen, 1) + outside)

    def learn(self, own: Floats, others: Floats) -> None:
        """From its `counts`, and those of other sources.

        Two short lists share too few cases to tell their errors from relatives. So they borrow the
        classes, but keep more of their own mix of them.
        """
        others = others / max(others[:, 0].sum(), _BORROWED)
        mix = (own + _BORROWED_MIX * others)[:, 0].sum(axis=1)
        counts = own + _BORROWED * others
        sizes, lacking = counts[:, 0].sum(axis=1), counts[..., MISSING].copy()
        counts[..., MISSING] = 0
        pooled = shares(counts.sum(axis=0) + _PRIOR_PAIRS * self._start)
        usual = (lacking.sum(axis=0) + 0.5) / (sizes.sum() + 1)
        self.quality = Quality(
            shares(counts + _PRIOR_PAIRS * pooled),
            (lacking + _PRIOR_PAIRS * usual) / (sizes + _PRIOR_PAIRS)[:, None],
            shares(mix + 1),
        )

    def split(self) -> None:
        """From one class to several, clean to poor. The fixed start needs no random numbers."""
        worse = np.exp(np.linspace(-1, 1, _CLASSES))[:, None, None]
        rates = shares(self.quality.rates * np.where(np.arange(STATES) == EQUAL, 1, worse))
        lacking = np.tile(self.quality.lacking, (_CLASSES, 1))
        self.quality = Quality(rates, lacking, shares(np.ones(_CLASSES)))


def log_level_shares(levels: Indices, probabilities: Floats) -> Floats:
    """The log probability of each pattern of levels given its states. All classes share it."""
    total = np.zeros(len(levels))
    for column in levels.T:
        used = np.bincount(column, minlength=LEVELS) > 0
        counts = np.bincount(column, probabilities, LEVELS) + 0.5 * used + 1e-12
        total += np.log(counts / (counts @ IN_STATE)[STATE_OF])[column]
    return total


def _unblocked(pairs: Candidates) -> Indices:
    """Each way to share no block, (ways, fields): a field is equal (2), alike (1) or neither."""
    ways = np.zeros((1, 0), np.intp)
    for field in range(pairs.levels.shape[1]):
        ways = np.column_stack([np.repeat(ways, 3, axis=0), np.tile(np.arange(3), len(ways))])
        for block in (block for block in pairs.blocks if max(block) == field):
            needed = [2 - loose for loose in block.values()]
            ways = ways[(ways[:, list(block)] < needed).any(axis=1)]
    return ways
