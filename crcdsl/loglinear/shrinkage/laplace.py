"""Laplace's method for a stratified Poisson regression with a mixture of normal priors.

Column 0 of the design is the intercept: the log of a stratum's expected unobserved count, with a
flat prior. A weighted mean of the intercepts, the pivot, is what the data say least about and is
far from normal, so it is integrated on a grid. All else is integrated by Laplace's method.

Shapes use C prior components, G grid nodes, S strata, H observable histories and P coefficients.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Self

import numpy as np

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.loglinear.shrinkage.intercepts import Intercepts
from crcdsl.loglinear.shrinkage.pair_design import PairDesign

_NODES_PER_SIDE = 8
NODES = 2 * _NODES_PER_SIDE + 1
_NODE_SPACING = 0.7
"""In local standard deviations of the pivot."""
_MAX_SPACING = 3.0
_TOLERANCE = 1e-6
"""On the squared Newton decrement, in which a stratum of less than one case counts as one."""
_MAX_ITERATIONS = 200
_MAX_RISE = 1.5
"""The most that one step adds to the log mean of a cell that is already above its count."""
_NEGLIGIBLE = 12.0
"""Components whose log evidence is this far below the best are dropped."""


@dataclass(frozen=True)
class MixturePrior:
    """The prior of all coefficients but the intercept, so the last axes have length P - 1."""

    log_weight: Floats
    """(C,)."""
    mean: Floats
    """(C, P - 1)."""
    covariance: Floats
    """(C, P - 1, P - 1), of the coefficients that the strata share."""
    stratum_variance: Floats
    """(C, P - 1), of each stratum's departure from them. Not used with one stratum."""


@dataclass(frozen=True)
class Grid:
    """Given a component and a node, the coefficients are about normal."""

    pivot: Floats
    """(C, G), increasing along G."""
    log_density: Floats
    """(C, G), of the component, the pivot and the counts, up to a constant of the table."""
    mean: Floats
    """(C, G, S, P)."""
    own: Floats
    """(C, G, S, P): each stratum's covariance with its intercept, were the strata not coupled."""
    coupling: Floats
    """(C, G, P, P)."""
    with_pivot: Floats
    """(C, G, S, P): the covariance with the pivot, over its standard deviation."""
    blocks: Floats
    """(C, S, P, P): those of `_Covariance`, at the central node."""
    shares: Floats
    """(S,): the weight of each intercept in the pivot."""

    def intercepts(self, strata: Indices) -> Intercepts:
        """Given the pivot."""
        own, along = self.own[:, :, strata], self.with_pivot[:, :, strata, :1]
        loadings = np.concatenate([own, along], axis=-1)
        return Intercepts(self.mean[:, :, strata, 0], own[..., 0], loadings, self._core)

    @cached_property
    def _core(self) -> Floats:
        core = np.pad(self.coupling, [(0, 0), (0, 0), (0, 1), (0, 1)])
        core[..., -1, -1] = -1
        return core

    def draw(self, component: int, node: int, random: np.random.Generator) -> Floats:
        """(S, P): coefficients given a node, with the covariance of the central one."""
        blocks, coupling = self.blocks[component], self.coupling[component, _NODES_PER_SIDE]
        own = np.matvec(_root(blocks), random.standard_normal(blocks.shape[:2]))
        noise = own + blocks @ (_root(coupling) @ random.standard_normal(len(coupling)))
        # The node fixes the pivot, so the noise along it is taken out.
        along = self.with_pivot[component, _NODES_PER_SIDE]
        noise -= along * (noise[:, 0] @ self.shares) / (along[:, 0] @ self.shares)
        return np.asarray(self.mean[component, node] + noise)

    def covariance_with(self, strata: Indices, weights: Floats) -> Floats:
        """(S, P): with some intercepts, weighted by (C, strata), at the central node and over C."""
        own, coupled, explained = self._parts(strata, weights)
        found = np.matvec(self.blocks, coupled[:, None]).sum(axis=0)
        found[strata] += own
        return np.asarray(found - np.tensordot(explained, self.with_pivot[:, _NODES_PER_SIDE], 1))

    def covariances_along(self, sums: Floats) -> Callable[[Indices, Floats], Floats]:
        """`covariance_with` times each of (k, S, P), at the cost of the strata that it is given."""
        through = np.tensordot(sums, self.blocks, ((1, 2), (1, 2)))
        along = np.tensordot(sums, self.with_pivot[:, _NODES_PER_SIDE], ((1, 2), (1, 2)))
        return partial(self._covariances, sums, through, along)

    def _covariances(
        self, sums: Floats, through: Floats, along: Floats, strata: Indices, weights: Floats
    ) -> Floats:
        own, coupled, explained = self._parts(strata, weights)
        shared = np.tensordot(through, coupled) - along @ explained
        return np.asarray(np.tensordot(sums[:, strata], own) + shared)

    def _parts(self, strata: Indices, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """What goes to those strata alone, through the coupling, and through the pivot."""
        middle = _NODES_PER_SIDE
        own = self.own[:, middle][:, strata] * weights[..., None]
        coupled = np.matvec(self.coupling[:, middle], own.sum(axis=1))
        along = self.with_pivot[:, middle, :, 0][:, strata]
        return own.sum(axis=0), coupled, np.vecdot(along, weights)


@dataclass(frozen=True)
class _Penalty:
    """The prior precision of the stacked strata is kron(I, within) - kron(ones, between)."""

    constant: Floats
    mean: Floats
    within: Floats
    between: Floats

    @classmethod
    def of(cls, prior: MixturePrior, strata: int) -> Self:
        if strata == 1:
            within = np.linalg.inv(prior.covariance)
            between = np.zeros_like(within)
            log_determinant = np.linalg.slogdet(within)[1]
        else:
            own = prior.stratum_variance[:, :, None] * np.eye(prior.mean.shape[1])
            within, pooled = np.linalg.inv(own), np.linalg.inv(own + strata * prior.covariance)
            between = (within - pooled) / strata
            log_determinant = (strata - 1) * np.linalg.slogdet(within)[1]
            log_determinant += np.linalg.slogdet(pooled)[1]
        edge = ((0, 0), (1, 0), (1, 0))
        return cls(
            prior.log_weight + log_determinant / 2,
            np.pad(prior.mean, edge[:2])[:, None],
            np.pad(within, edge),
            np.pad(between, edge),
        )

    def take(self, rows: Indices) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def gradient(self, coefficients: Floats) -> Floats:
        gap = coefficients - self.mean
        return np.asarray(gap @ self.within - gap.sum(axis=1, keepdims=True) @ self.between)


class _Covariance:
    """The inverse hessian, by Woodbury's identity, so that the work is linear in the strata.

    Its block (s, t) is `blocks[s] * (s == t) + blocks[s] @ coupling @ blocks[t]`.
    """

    def __init__(self, design: PairDesign, means: Floats, penalty: _Penalty) -> None:
        self.means, information = means, design.information(means)
        self._hessian = information + penalty.within[:, None]
        self.blocks: Floats = np.asarray(np.linalg.inv(self._hessian), dtype=float)
        self._core = np.eye(information.shape[-1]) - penalty.between @ self.blocks.sum(axis=1)
        self.coupling = penalty.between[:, None]
        if information.shape[1] > 1:
            self.coupling = np.linalg.solve(self._core, penalty.between)[:, None]

    def times(self, vectors: Floats) -> Floats:
        own = self.blocks @ vectors[..., None]
        shared = self.blocks @ (self.coupling @ own.sum(axis=1, keepdims=True))
        return np.asarray(own + shared)[..., 0]

    def hessian_log_determinant(self) -> Floats:
        blocks = np.linalg.slogdet(self._hessian)[1].sum(axis=1)
        return np.asarray(blocks + np.linalg.slogdet(self._core)[1])

    def within_strata(self) -> Floats:
        """(C, S, P, P)."""
        return self.blocks + self.blocks @ self.coupling @ self.blocks


@dataclass(frozen=True)
class _Node:
    """The mode at one value of the pivot, for each component."""

    mode: Floats
    pivot: Floats
    pivot_variance: Floats
    tangent: Floats
    """The derivative of the mode with respect to the pivot."""
    log_density: Floats
    mean: Floats
    own: Floats
    coupling: Floats
    with_pivot: Floats

    def take(self, rows: Indices) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


class _Regression:
    def __init__(self, design: PairDesign, counts: Floats, possible: Flags) -> None:
        self.design, self.matrix, self.counts = design, design.matrix, counts
        self._possible = possible
        self.contrast = np.zeros((len(counts), self.matrix.shape[1]))
        self.contrast[:, 0] = counts.sum(axis=1) / counts.sum()
        self._log_counts = np.log1p(counts)
        self._lightness = np.minimum(counts.sum(axis=1, keepdims=True), 1)

    def maximise(
        self, penalty: _Penalty, start: Floats, step: Floats | None = None
    ) -> tuple[Floats, _Covariance]:
        """The mode. If a first `step` is given, the pivot stays where that step leads."""
        coefficients, target = start, None
        if step is not None:
            target = _inner(start + step, self.contrast)
            coefficients = start + self._damped(start @ self.matrix.T, step)
        for _ in range(_MAX_ITERATIONS):
            log_means = coefficients @ self.matrix.T
            means = np.exp(log_means) * self._possible
            gradient = (self.counts - means) @ self.matrix - penalty.gradient(coefficients)
            covariance = _Covariance(self.design, means, penalty)
            step = covariance.times(gradient)
            if target is not None:
                direction = covariance.times(self.contrast)
                shortfall = target - _inner(coefficients + step, self.contrast)
                multiplier = (shortfall / _inner(direction, self.contrast))[:, None, None]
                step = step + multiplier * direction
                gradient = gradient + multiplier * self.contrast
            if np.abs(_inner(step, gradient / self._lightness)).max() < _TOLERANCE:
                return coefficients + step, covariance
            coefficients = coefficients + self._damped(log_means, step)
        raise NoEstimateError(
            f"The posterior's mode was not found in {_MAX_ITERATIONS} steps.",
            "Merge small levels or small lists, and widen any `belief` that the data contradict.",
        )

    def node(self, penalty: _Penalty, mode: Floats, covariance: _Covariance) -> _Node:
        direction = covariance.times(self.contrast)
        variance = _inner(direction, self.contrast)
        tangent = direction / variance[:, None, None]
        log_means = mode @ self.matrix.T
        means = np.exp(log_means) * self._possible
        # Centred on the counts, to keep precision in large tables.
        log_likelihood = self.counts * (log_means - self._log_counts) + (self.counts - means)
        log_density = (
            penalty.constant
            + log_likelihood.sum(axis=(1, 2))
            - _inner(mode - penalty.mean, penalty.gradient(mode)) / 2
            - (covariance.hessian_log_determinant() + np.log(variance)) / 2
        )
        # The mean differs from the mode by a term in the third derivatives. Over many thin strata
        # these differences add up.
        given_pivot = covariance.within_strata() - direction[..., None] * tangent[..., None, :]
        skew = -(covariance.means * self.design.cell_variance(given_pivot)) @ self.matrix / 2
        shift = covariance.times(skew) - tangent * _inner(direction, skew)[:, None, None]
        return _Node(
            mode=mode,
            pivot=_inner(mode, self.contrast),
            pivot_variance=variance,
            tangent=tangent,
            log_density=log_density,
            mean=mode + shift,
            own=covariance.blocks[..., 0].copy(),
            coupling=covariance.coupling[:, 0],
            with_pivot=direction / np.sqrt(variance)[:, None, None],
        )

    def _damped(self, log_means: Floats, step: Floats) -> Floats:
        room = _MAX_RISE + np.maximum(self._log_counts - log_means, 0)
        excess = (step @ self.matrix.T * self._possible / room).max(axis=(1, 2), keepdims=True)
        return np.asarray(step / np.maximum(excess, 1))


def integrate(
    design: PairDesign, counts: Floats, possible: Flags, prior: MixturePrior, start: Floats
) -> Grid:
    """The posterior, for counts (S, H) with no empty stratum, from a start (S, P)."""
    regression, penalty = _Regression(design, counts, possible), _Penalty.of(prior, len(counts))
    mode, covariance = regression.maximise(penalty, np.tile(start, (len(prior.mean), 1, 1)))
    centre = regression.node(penalty, mode, covariance)
    evidence = centre.log_density + np.log(centre.pivot_variance) / 2
    kept = np.flatnonzero(evidence > evidence.max() - _NEGLIGIBLE)
    twice, rows = np.tile(kept, 2), np.arange(len(kept))
    sides = np.repeat([-1, 1], len(kept))
    steps = _walk(regression, penalty.take(twice), centre.take(twice), sides)
    nodes = [step.take(rows) for step in reversed(steps)]
    nodes += [centre.take(kept), *(step.take(rows + len(kept)) for step in steps)]
    names = [field.name for field in fields(Grid) if field.name not in ("blocks", "shares")]
    stacked = {name: np.stack([getattr(node, name) for node in nodes], axis=1) for name in names}
    return Grid(**stacked, blocks=covariance.blocks[kept], shares=regression.contrast[:, 0])


def _walk(regression: _Regression, penalty: _Penalty, node: _Node, sides: Indices) -> list[_Node]:
    """Nodes away from the mode. Their spacing follows the curvature, but changes slowly."""
    nodes, spacing = [], _NODE_SPACING * np.sqrt(node.pivot_variance)
    for _ in range(_NODES_PER_SIDE):
        spacing = np.minimum(spacing, _MAX_SPACING)
        step = (sides * spacing)[:, None, None] * node.tangent
        node = regression.node(penalty, *regression.maximise(penalty, node.mode, step))
        nodes.append(node)
        spacing = np.clip(_NODE_SPACING * np.sqrt(node.pivot_variance), spacing / 2, spacing * 2)
    return nodes


def _root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[..., None, :])


def _inner(first: Floats, second: Floats) -> Floats:
    return np.asarray((first * second).sum(axis=(-2, -1)))
