"""The estimators of a respondent-driven sample, and its bootstraps, on arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.survey.network.degrees import imputed_degrees
from crcdsl.survey.network.recruitment import Forest
from crcdsl.survey.network.successive import MAX_COPIES, PseudoPopulation, successive_weights

RdsMethod = Literal["rds1", "rds2", "ss"]
RdsInterval = Literal["tree", "salganik", "gile", "robust"]
NAMES = {"rds1": "RDS-I", "rds2": "RDS-II", "ss": "successive sampling"}
BOOTSTRAPS = {"tree": "tree", "salganik": "Salganik", "gile": "Gile", "robust": "robust"}
_BATCH_VALUES, _FEWEST_BRANCHES = 2_000_000, 4


@dataclass(frozen=True)
class Chains:
    """Respondents in an order that puts recruiters first."""

    recruiter: Indices
    degree: Floats
    outcome: Floats
    known: Flags
    """Who is in the analysis. The others still hold the trees together."""
    imputed: Flags
    """Whose degree is."""
    population: float | None
    counted: Flags
    """Those whose number `population` is: everyone, or the users of a service."""

    @classmethod
    def of(
        cls,
        forest: Forest,
        outcome: Floats,
        known: Flags,
        population: float | None,
        counted: Flags | None = None,
    ) -> Self:
        """The arrays are by row of the data."""
        rows = forest.order
        degree, outcome, known = forest.degree[rows], outcome[rows], known[rows]
        return cls(
            np.where(forest.recruiter < 0, -1, np.argsort(rows)[forest.recruiter])[rows],
            imputed_degrees(degree, forest.ties[rows], _groups(outcome, known)),
            outcome,
            known,
            np.isnan(degree),
            population,
            np.ones(len(rows), bool) if counted is None else counted[rows],
        )

    @cached_property
    def group(self) -> Indices:
        return _groups(self.outcome, self.known)

    @cached_property
    def kinds(self) -> Floats:
        """(respondents, 4): a negative recruited by a negative, a positive by a negative, ..."""
        counted = (self.recruiter >= 0) & self.known & self.known[self.recruiter]
        kind = 2 * self.outcome[self.recruiter] + self.outcome
        return np.asarray((kind[:, None] == np.arange(4)) * counted[:, None] * 1.0)

    def weights(self, method: str, copies: Floats) -> Floats:
        """For `copies` of each respondent, (draws, respondents). NaN if RDS-I does not exist."""
        if method == "ss":
            return copies * self.known * self._successive
        weights = copies * self.known / self.degree
        if method == "rds2":
            return weights
        moves, groups = copies @ self.kinds, np.array([1 - self.outcome, self.outcome]) * self.known
        with np.errstate(divide="ignore", invalid="ignore"):
            joins = moves[:, [2, 1]] / (moves[:, [2, 0]] + moves[:, [3, 1]])
            # At equilibrium each group's share is that of the other's recruits who join it.
            scale = np.where(joins.min(axis=1, keepdims=True) > 0, joins, np.nan) / (
                copies @ groups.T
            )
        return np.asarray(weights * (scale @ groups))

    def own_weights(self, method: str) -> Floats:
        return np.asarray(self.weights(method, np.ones((1, len(self.degree))))[0])

    @cached_property
    def _successive(self) -> Floats:
        totals = np.array([self.population], float)
        return np.asarray(
            successive_weights(self.degree, self.counted[None].astype(float), totals)[0]
        )

    @property
    def choices(self) -> int:
        """The tree bootstrap's degrees of freedom. An only recruit is always drawn again."""
        return len(self.recruiter) - len(np.unique(self.recruiter))

    @cached_property
    def branches(self) -> Indices:
        """Each one's tree, or its subtree where a few trees hold nearly everyone."""
        roots, branch = self.recruiter < 0, np.arange(len(self.recruiter))
        while True:
            for place in np.flatnonzero(~roots):
                branch[place] = branch[self.recruiter[place]]
            sizes = np.bincount(branch)
            if sizes.sum() ** 2 >= _FEWEST_BRANCHES * (sizes @ sizes) or sizes.max() == 1:
                return branch
            roots = roots | (self.recruiter == sizes.argmax())
            branch[roots] = np.flatnonzero(roots)

    def errors(
        self, method: str, interval: str, parts: Floats, wholes: Floats, draws: int, seed: int
    ) -> Floats:
        """How far the bootstrap's estimates of some ratios fall from its truth, (draws, ratios).

        `parts` and `wholes` are (respondents, ratios). NaN where a draw has nobody of a whole.
        """

        def ratios(weights: Floats) -> Floats:
            with np.errstate(invalid="ignore"):
                return np.asarray(weights @ parts / (weights @ wholes))

        found = self._weighted_draws(method, interval, draws, np.random.default_rng(seed))
        return np.vstack([ratios(drawn) - ratios(truth) for drawn, truth in found])

    def _weighted_draws(
        self, method: str, interval: str, draws: int, random: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Batches of weights: in each draw, and in the population that it was drawn from."""
        width = len(self.degree) * (MAX_COPIES if interval in ("gile", "robust") else 1)
        batch = max(1, _BATCH_VALUES // width)
        for size in np.diff([*range(0, draws, batch), draws]):
            if interval in ("gile", "robust"):
                pseudo = PseudoPopulation(self.recruiter, self.degree, self.group, self._successive)
                people, copies = pseudo.sampled(size, random)
                own = successive_weights(self.degree, copies * self.counted, people @ self.counted)
                yield copies * own, people
            else:
                copies = (self._trees if interval == "tree" else self._walks)(size, random)
                yield self.weights(method, copies), self.own_weights(method)

    def _trees(self, draws: int, random: np.random.Generator) -> Floats:
        """Seeds with replacement, then each copy's recruits with replacement, and so on."""
        copies = np.zeros((draws, len(self.degree) + 1), np.int64)
        copies[:, -1] = 1
        order = np.argsort(self.recruiter, kind="stable")
        recruiters, first = np.unique(self.recruiter[order], return_index=True)
        for recruiter, recruits in zip(recruiters, np.split(order, first[1:]), strict=True):
            even = np.full(len(recruits), 1 / len(recruits))
            copies[:, recruits] = random.multinomial(copies[:, recruiter] * len(recruits), even)
        return copies[:, :-1].astype(float)

    def _walks(self, draws: int, random: np.random.Generator) -> Floats:
        """One chain, whose next member is drawn from the recruits of the last one's group."""
        everyone = np.flatnonzero(self.known)
        pools = [np.flatnonzero(self.kinds[:, 2 * g : 2 * g + 2].any(axis=1)) for g in (0, 1)]
        pools = [pool if len(pool) else everyone for pool in pools]
        sizes, joined = np.array([len(pool) for pool in pools]), np.concatenate(pools)
        copies, last = np.zeros((draws, len(self.degree))), random.choice(everyone, draws)
        for _ in everyone:
            copies[np.arange(draws), last] += 1
            group = self.outcome[last].astype(int)
            last = joined[group * sizes[0] + random.integers(sizes[group])]
        return copies


def _groups(outcome: Floats, known: Flags) -> Indices:
    """The negative, the positive, and those outside the analysis, as far as there are any."""
    return np.unique(np.where(known, outcome, 2), return_inverse=True)[1]
