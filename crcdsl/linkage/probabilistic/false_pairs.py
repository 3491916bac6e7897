"""How records of different cases agree.

Strangers who share a town share a postcode too, and relatives a surname. Taking the fields as
independent would make such pairs look true, and lowered the estimate by a quarter in trials.
"""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from crcdsl.core.table import Floats, Indices
from crcdsl.linkage.probabilistic.agreement import (
    EQUAL,
    FIRST_RARITY,
    IN_STATE,
    LEVELS,
    MISSING,
    RARITY_EDGES,
    STATE_OF,
    STATES,
)
from crcdsl.linkage.probabilistic.candidates import Candidates
from crcdsl.linkage.probabilistic.true_pairs import distinct_rows, shares

_PRIOR_BY_LEVEL = 4


def with_rarity(pairs: Candidates, probabilities: Floats) -> Indices:
    """The levels, with equal values split by how many other cases have them."""
    levels, (one, other) = pairs.levels.copy(), (pairs.sides[0], pairs.sides[-1])
    # Within a source, the last side has every record of the first.
    first = np.searchsorted(other.records, one.records) if pairs.within else None
    a = pairs.a if first is None else first[pairs.a]
    b = pairs.b + len(one.records) * (first is None)
    linked = np.flatnonzero(probabilities > 0.5)
    size = len(other.records) + len(one.records) * (first is None)
    links = coo_array((np.ones(len(linked)), (a[linked], b[linked])), (size, size))
    case = connected_components(links, directed=False)[1].astype(np.intp)
    joined = np.union1d(a[linked], b[linked])
    for field, column in enumerate(levels.T):
        equal = np.flatnonzero(column == EQUAL)
        values = np.concatenate([side.exact[:, field] for side in (one, other)[pairs.within :]])
        cases = np.bincount(values)
        np.subtract.at(cases, values[joined], 1)
        np.add.at(cases, np.unique(values[joined] << 32 | case[joined]) >> 32, 1)
        others = cases[values[a[equal]]] - 2 + (case[a[equal]] == case[b[equal]])
        column[equal] = FIRST_RARITY + np.searchsorted(RARITY_EDGES, others, side="right")
    return np.asarray(levels)


class Patterns:
    """The distinct patterns of levels, which are far fewer than the pairs."""

    def __init__(self, pairs: Candidates, levels: Indices) -> None:
        self.levels, which = distinct_rows(levels, LEVELS)
        self.of = which[: pairs.blocked]
        """Each blocked pair's pattern."""
        weights = pairs.weights * (pairs.all_pairs - pairs.blocked) / (pairs.weights.sum() or 1)
        self._sampled = [
            np.bincount(which[pairs.blocked :], weights**power, len(self.levels))
            for power in (1, 2)
        ]

    def sums(self, values: Floats) -> Floats:
        """From the blocked pairs to the patterns."""
        return np.bincount(self.of, values, len(self.levels)).astype(float)

    def false_pairs(self, false: Floats) -> tuple[Floats, Floats]:
        """By pattern, the sum of the pairs' weights and that of their squares."""
        return self.sums(false) + self._sampled[0], self.sums(false**2) + self._sampled[1]


def log_probabilities(patterns: Patterns, false: Floats, parents: int) -> Floats:
    """Of each pattern among false pairs, given its gaps. Each blocked pair stands for `false` ones.

    Each field is conditioned on up to `parents` others, one more at a time, and each finer table is
    shrunk towards the one before.
    """
    levels, (weights, squares) = patterns.levels, patterns.false_pairs(false)
    states, total = STATE_OF.astype(np.int8)[levels.T], np.zeros(len(levels))
    for field, earlier in _chain(states, weights):
        if not len(known := np.flatnonzero(states[field] != MISSING)):
            continue
        level, weight = levels[known, field], weights[known]
        rates = shares(np.bincount(level, weight, LEVELS).astype(float)[None] + 0.5)
        keys = [states[other, known] for other in earlier[:parents]]
        if keys:
            keys.insert(2, levels[known, earlier[0]])
        context = np.zeros(len(known), np.intp)
        for key in keys:
            finer = context * LEVELS + key
            used = np.bincount(finer) > 0
            context = (used.cumsum() - 1)[finer]
            coarser = rates[np.flatnonzero(used) // LEVELS]
            rates = _refined(coarser, context, level, weight, squares[known])
        total[known] += np.log(rates[context, level])
    return total


def _refined(
    rates: Floats, context: Indices, level: Indices, weight: Floats, squares: Floats
) -> Floats:
    """Each context's rates, moved by its observed over its expected pairs: by state, then level."""
    found = np.bincount(context * LEVELS + level, weight, rates.size).reshape(rates.shape)
    size = found.sum(axis=1, keepdims=True)
    # A sampled pair stands for many, but is only one observation.
    unit = np.bincount(context, squares)[:, None] / np.maximum(size, 1e-9)
    prior = np.where(np.arange(STATES) == EQUAL, 1, np.maximum(unit, 1))
    ratio = (found @ IN_STATE + prior) / (size * rates @ IN_STATE + prior)
    rates, prior = shares(rates * ratio[:, STATE_OF]), _PRIOR_BY_LEVEL * prior[:, STATE_OF]
    return shares(rates * (found + prior) / (size * rates + prior))


def _chain(states: NDArray[np.int8], weights: Floats) -> list[tuple[int, list[int]]]:
    """The fields in order, each with those before it, by their mutual information."""
    information = np.zeros((len(states),) * 2)
    for f, g in combinations(range(len(states)), 2):
        table = np.bincount(states[f] * STATES + states[g], weights, STATES**2)
        table = table.reshape(STATES, STATES)[1:, 1:]
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / max(table.sum(), 1)
        information[f, g] = information[g, f] = (table * np.log((table + 1) / (expected + 1))).sum()
    order = [int(information.sum(axis=1).argmax())]
    while rest := [field for field in range(len(states)) if field not in order]:
        order.append(rest[information[np.ix_(rest, order)].max(axis=1).argmax()])
    return [
        (field, [order[i] for i in np.argsort(-information[field, order[:n]], kind="stable")])
        for n, field in enumerate(order)
    ]
