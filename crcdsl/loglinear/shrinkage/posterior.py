"""From one table to the posterior of any union of its strata."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.loglinear.shrinkage.distribution import CountDistribution
from crcdsl.loglinear.shrinkage.laplace import NODES, Grid, integrate
from crcdsl.loglinear.shrinkage.pair_design import pair_design
from crcdsl.loglinear.shrinkage.prior import Prior

_POINTS = np.linspace(0, NODES - 1, 10 * (NODES - 1) + 1)
_SPLINE = CubicSpline(np.arange(NODES), np.eye(NODES))
_INTERPOLATION, _DERIVATIVE = _SPLINE(_POINTS).T, _SPLINE(_POINTS, 1).T
"""(nodes, points): a cubic spline, as matrices."""
_BANDWIDTH = 0.6
"""Of the kernel that smooths the points, as a share of their spacing."""
_STRATA_AT_ONCE = 100
_LEAST_WEIGHT = 1e-12
_LEAST_OBSERVED = 1e-3
"""A stratum with a smaller sum of fractional counts is taken as empty."""
_NOTHING = CountDistribution(np.ones(1), np.full(1, -100.0), np.zeros(1), np.zeros(1))


@dataclass(frozen=True)
class Posterior:
    """`strata` marks a union of strata. An empty stratum has no unobserved case."""

    counts: Floats
    """(strata, 2**sources)."""
    occupied: Flags
    possible: Flags
    """(occupied strata, 2**sources - 1): the cells that are no structural zeros."""
    grid: Grid
    weight: Floats
    """(components, points)."""
    log_evidence: float
    """The log probability of the counts under the prior, up to a constant of the table."""

    def size(self, strata: Flags) -> CountDistribution:
        """The observed and the unobserved together."""
        observed, chosen = float(self.counts[strata].sum()), self._among(strata)
        if not len(chosen):
            return _NOTHING.moved(observed)
        mean, variance, _ = self._log_expected(chosen)
        kept = self.weight > _LEAST_WEIGHT
        offset = np.full(kept.sum(), observed)
        return CountDistribution(self.weight[kept], mean[kept], variance[kept], offset)

    def log_moments(self) -> tuple[Floats, Floats]:
        """(strata,): the mean and standard deviation of the log of each expected unobserved."""
        found = np.array([[-np.inf, 0.0]] * len(self.counts))
        occupied = np.flatnonzero(self.occupied)
        for part in np.array_split(np.arange(len(occupied)), 1 + len(occupied) // _STRATA_AT_ONCE):
            each, excess = self.grid.intercepts(part), self._excess[part]
            variance = np.moveaxis(each.own + each.coupled - excess, -1, 0)
            means, variances = _at_points(np.moveaxis(each.mean + excess / 2, -1, 0), variance)
            mean = np.tensordot(means, self.weight)
            spread = np.tensordot(variances + (means - mean[:, None, None]) ** 2, self.weight)
            found[occupied[part]] = np.column_stack([mean, np.sqrt(spread)])
        return found[:, 0], found[:, 1]

    def log_ratio(self, one: Flags, other: Flags) -> tuple[float, float]:
        """The mean and variance of the log of the ratio of two separate unions' sizes."""
        both = self._among(one | other)
        intercepts = self.grid.intercepts(both)
        slopes = np.zeros(intercepts.mean.shape)
        means, poisson = np.zeros((2, *slopes.shape[:2]))
        for sign, strata in ((1, one), (-1, other)):
            unobserved = np.exp(intercepts.mean) * strata[self.occupied][both]
            size = max(self.counts[strata].sum(), 0.5) + unobserved.sum(axis=-1)
            means, poisson = means + sign * np.log(size), poisson + unobserved.sum(-1) / size**2
            slopes += sign * unobserved / size[..., None]
        within = intercepts.variance_of(slopes) + poisson
        mean = float((self._node_weight * means).sum())
        return mean, float((self._node_weight * ((means - mean) ** 2 + within)).sum())

    def fitted(self) -> Floats:
        """(strata, 2**sources - 1): about the posterior mean of each observable cell's mean."""
        found = np.zeros_like(self.counts[:, 1:])
        coefficients = np.tensordot(self._node_weight, self.grid.mean, 2)
        found[self.occupied] = softmax(
            np.where(self.possible, coefficients @ self._matrix.T, -np.inf), axis=-1
        )
        return np.asarray(found * self.counts.sum(axis=1, keepdims=True))

    def draw_log_means(self, random: np.random.Generator) -> Floats:
        """(strata, 2**sources - 1): one draw of the logs of the observable cells' means."""
        weight = np.maximum(self._node_weight, 0)
        row, node = divmod(random.choice(weight.size, p=weight.ravel() / weight.sum()), NODES)
        found = np.full(self.counts[:, 1:].shape, -100.0)
        found[self.occupied] = self.grid.draw(row, node, random) @ self._matrix.T
        return found

    def gradient(self, strata: Flags) -> Floats:
        """(strata, 2**sources - 1): the derivative of the log median expected unobserved."""
        found = np.zeros_like(self.counts[:, 1:])
        if len(chosen := self._among(strata)):
            between, within = self._slopes(chosen)
            covariance = np.tensordot(between, self.grid.mean, 2)
            covariance += self.grid.covariance_with(chosen, within)
            found[self.occupied] = covariance @ self._matrix.T
        return found

    def moves(self, changes: Floats) -> Callable[[Flags], Floats]:
        """`gradient` times each of (k, strata, 2**sources), at the cost of a union's own strata."""
        sums = changes[:, self.occupied, 1:] @ self._matrix
        at_nodes = np.tensordot(sums, self.grid.mean, ((1, 2), (2, 3)))
        return partial(self._moves, at_nodes, self.grid.covariances_along(sums))

    def _moves(
        self, at_nodes: Floats, covariances: Callable[[Indices, Floats], Floats], strata: Flags
    ) -> Floats:
        if not len(chosen := self._among(strata)):
            return np.zeros(len(at_nodes))
        between, within = self._slopes(chosen)
        return np.asarray(np.tensordot(at_nodes, between) + covariances(chosen, within))

    def _slopes(self, chosen: Indices) -> tuple[Floats, Floats]:
        """The weights of the nodes' means, (C, G), and of the chosen intercepts, (C, chosen).

        The derivative of a posterior probability with respect to a count is the covariance of the
        event with that cell's log mean. It has a part between the points and a part within each.
        """
        mean, variance, shares = self._log_expected(chosen)
        sd = np.sqrt(variance)
        ends = (mean - 6 * sd).min(), (mean + 6 * sd).max()
        median = brentq(lambda x: (self.weight * ndtr((x - mean) / sd)).sum() - 0.5, *ends)
        score = (median - mean) / sd
        density = self.weight * np.exp(-(score**2) / 2) / (sd * np.sqrt(2 * np.pi))
        above = (self.weight * (0.5 - ndtr(score))) @ _INTERPOLATION.T
        return above / density.sum(), np.vecmat(density @ _INTERPOLATION.T, shares) / density.sum()

    @property
    def _matrix(self) -> Floats:
        return pair_design(_sources(self.counts)).matrix

    def _among(self, strata: Flags) -> Indices:
        """Their places among the occupied ones."""
        return np.flatnonzero(strata[self.occupied])

    @cached_property
    def _node_weight(self) -> Floats:
        return np.asarray(self.weight @ _INTERPOLATION.T)

    @cached_property
    def _excess(self) -> Floats:
        """How much too large the variance of each occupied stratum's intercept is.

        A stratum's own size is a gamma variable. Laplace's method takes it for a log-normal, whose
        second moment is far too large when the stratum holds about one case or less.
        """
        observed = self.counts[self.occupied].sum(axis=1)
        gamma = 1 / observed - 1 / observed.sum()
        return np.asarray(gamma - np.log1p(gamma))

    def _log_expected(self, chosen: Indices) -> tuple[Floats, Floats, Floats]:
        """The mean and variance at each point of the log of a union's expected unobserved.

        That is a sum of log-normals, matched to one by two moments (Fenton and Wilkinson). The
        third value holds the strata's shares of the sum, at each node.
        """
        each = self.grid.intercepts(chosen)
        coupled = each.coupled
        logs = each.mean + (each.own + coupled) / 2
        total = np.logaddexp.reduce(logs, axis=-1)
        shares = np.exp(logs - total[..., None])
        alone = np.exp(coupled) * np.expm1(each.own - self._excess[chosen])
        variance = np.log(each.sum_over_pairs(shares) + np.vecdot(shares**2, alone))
        return *_at_points(total - variance / 2, variance), shares


def _at_points(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """From the nodes, along the last axis."""
    mean = mean @ _INTERPOLATION
    smoothing = (_BANDWIDTH * np.gradient(mean, axis=-1)) ** 2
    return mean, np.maximum(variance @ _INTERPOLATION, 0) + smoothing


def posterior_of(counts: Floats, prior: Prior, possible: Flags | bool = True) -> Posterior:
    """For counts (strata, 2**sources), which need not be whole."""
    sources, occupied = _sources(counts), np.asarray(counts.sum(axis=1) >= _LEAST_OBSERVED)
    design, seen = pair_design(sources), counts[occupied, 1:]
    observed = seen.sum(axis=1, keepdims=True)
    cells = np.broadcast_to(possible, counts.shape)[occupied, 1:]
    # Start from independent sources that miss half of the cases.
    listed = (seen @ design.matrix[:, 1 : sources + 1] + 0.5) / (2 * observed + 1)
    start = np.zeros((len(seen), design.matrix.shape[1]))
    start[:, 1 : sources + 1] = np.log(listed / (1 - listed))
    start[:, :1] = np.log(observed / np.exp(start @ design.matrix.T).sum(axis=1, keepdims=True))
    grid = integrate(design, seen, cells, prior.mixture(sources, stratified=len(seen) > 1), start)
    logs = grid.log_density @ _INTERPOLATION
    weight = np.exp(logs - logs.max()) * np.abs(grid.pivot @ _DERIVATIVE)
    evidence = float(logs.max()) + math.log(weight.sum())
    return Posterior(counts, occupied, cells, grid, weight / weight.sum(), evidence)


def _sources(counts: Floats) -> int:
    return int(counts.shape[1]).bit_length() - 1
