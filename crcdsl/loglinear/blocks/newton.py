"""Newton's method on a block design, with the Schur complement of the blocks' own coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crcdsl.core.table import Flags, Floats
from crcdsl.loglinear.blocks.design import BlockDesign
from crcdsl.loglinear.newton import damped, deviance

_RIDGE = 1e-13
"""Holds the directions that move no cell."""


@dataclass(frozen=True)
class Inverse:
    """The inverse of an information matrix, as the roots of two parts that are uncorrelated."""

    design: BlockDesign
    local: Floats
    """(blocks, local, local): R'R is the covariance of a block's own, given the shared ones."""
    slopes: Floats
    """(blocks, local, shared): how a block's own coefficients fall as the shared ones rise."""
    residuals: Floats
    """(blocks, cells, shared): the shared columns, less what the local ones stand in for."""
    shared: Floats
    """(shared, shared): R'R is their covariance."""

    @classmethod
    def of(cls, design: BlockDesign, weights: Floats) -> "Inverse":
        """Raises LinAlgError if negative weights leave the information indefinite."""
        weighted = design.local.T * weights[:, None, :]
        information = weighted @ design.local
        local = _inverse_root(information, np.abs(weights) @ design.local**2)
        slopes = local.mT @ (local @ (weighted @ design.shared))
        residuals = design.shared - design.local @ slopes
        flat = residuals.reshape(weights.size, -1)
        scale = np.abs(weights).sum(axis=0) @ design.shared**2
        shared = _inverse_root((flat.T * weights.ravel()) @ flat, scale)
        return cls(design, local, slopes, residuals, shared)

    def times(self, values: Floats) -> tuple[Floats, Floats]:
        """The shared and the local coefficients that solve for `values @ design`."""
        shared = self.shared.T @ (self.shared @ np.tensordot(values, self.residuals, 2))
        local = np.vecmat(np.matvec(self.local, values @ self.design.local), self.local)
        return shared, local - self.slopes @ shared

    def projected(self, values: Floats) -> Floats:
        """What those coefficients give each cell."""
        return log_means(self.design, *self.times(values))

    def coefficient_variances(self) -> Floats:
        """By name. Treatment coding takes the first block from each of the others."""
        own, through = (self.local**2).sum(axis=1), self.slopes @ self.shared.T
        own[1:] += own[0]
        through[1:] -= through[0]
        common = np.tile((self.shared**2).sum(axis=0), (len(own), 1))
        found = np.hstack([common, own + (through**2).sum(axis=2)])
        return np.asarray(found[self.design.level, self.design.column])

    def unseen_roots(self, weights: Floats) -> tuple[Floats, Floats]:
        """By stratum, its weight times the log of its unobserved, in uncorrelated parts.

        They are a local part, which only the strata of one block share, and a shared one.
        """
        design = self.design
        local = design.local[~design.seen] @ self.local.mT
        shared = self.residuals[:, ~design.seen] @ self.shared.T
        local, shared = (
            each.reshape(len(weights), each.shape[2])[design.places] * weights[:, None]
            for each in (local, shared)
        )
        return local, shared


class SumVariances:
    """From some strata to the variance of their sum in each of several fits."""

    def __init__(self, design: BlockDesign, roots: Sequence[tuple[Floats, Floats]]) -> None:
        """`roots` holds each fit's `unseen_roots`."""
        self._local, self._shared = (np.hstack(each) for each in zip(*roots, strict=True))
        widths = [root[part].shape[1] for part in (0, 1) for root in roots]
        self._fits, self._count = np.tile(np.arange(len(roots)), 2).repeat(widths), len(roots)
        self._block = design.places // design.strata.shape[1]

    def __call__(self, strata: Flags) -> Floats:
        rows = np.flatnonzero(strata)
        rows = rows[np.argsort(self._block[rows], kind="stable")]
        firsts = np.flatnonzero(np.diff(self._block[rows], prepend=-1))
        own = (np.add.reduceat(self._local[rows], firsts) ** 2).sum(axis=0)
        squares = np.concatenate([own, self._shared[rows].sum(axis=0) ** 2])
        return np.bincount(self._fits, squares, self._count).astype(float)


def log_means(design: BlockDesign, shared: Floats, local: Floats) -> Floats:
    return design.shared @ shared + local @ design.local.T


def first_guess(design: BlockDesign, counts: Floats, cells: Flags) -> Floats:
    """Log means by weighted least squares on the logs of the counts, moved off zero."""
    eased = counts + min(0.5, counts[cells].mean())
    return Inverse.of(design, eased * cells).projected(eased * np.log(eased) * cells)


def fitted_logs(design: BlockDesign, counts: Floats, cells: Flags) -> Floats:
    """The log means of all cells, when some are fitted."""
    logs = maximise(design, counts, cells, first_guess(design, counts, cells))[0]
    # One more step squares the error, which the deviance is too coarse to show.
    means = np.exp(np.where(cells, logs, -np.inf))
    return logs + Inverse.of(design, means).projected(counts * cells - means)


def maximise(
    design: BlockDesign,
    counts: Floats,
    cells: Flags,
    start: Floats,
    pooled: Flags | None = None,
    pooled_count: float = 0.0,
) -> tuple[Floats, float]:
    """As `newton.maximise`, but from and to the log means of all cells, (blocks, cells).

    Only `cells` are fitted. Of the `pooled` ones, only the sum is known.
    """

    def misfit(logs: Floats) -> float:
        total = deviance(counts[cells], logs[cells])
        if pooled is not None:
            log_sum = np.logaddexp.reduce(logs[pooled], keepdims=True)
            total += deviance(np.array([pooled_count]), log_sum)
        return total

    def newton_step(logs: Floats, current: float) -> Floats | None:
        means = np.exp(np.where(cells, logs, -np.inf))
        residuals = counts * cells - means
        if pooled is None:
            step = Inverse.of(design, means).projected(residuals)
        else:
            log_sum = np.logaddexp.reduce(logs[pooled])
            shares, total = np.exp(np.where(pooled, logs - log_sum, -np.inf)), np.exp(log_sum)
            residuals += (pooled_count - total) * shares
            step = _pooled_step(design, means, residuals, shares, total, pooled_count)
        return None if np.vdot(step, residuals) < 1e-11 + 1e-14 * current else step

    return damped(misfit, newton_step, start)


def _pooled_step(
    design: BlockDesign,
    means: Floats,
    residuals: Floats,
    shares: Floats,
    total: float,
    count: float,
) -> Floats:
    """The pool adds a matrix of rank one, which Sherman and Morrison's formula inverts."""
    try:
        inverse, weight = Inverse.of(design, means + (total - count) * shares), count
    except np.linalg.LinAlgError:
        # The observed information is not always definite; the expected one is.
        inverse, weight = Inverse.of(design, means + 1e-6 * total * shares), total
    step, along = inverse.projected(residuals), inverse.projected(shares)
    length = weight * np.vdot(shares, step) / (1 + weight * np.vdot(shares, along))
    return step - float(length) * along


def _inverse_root(information: Floats, scale: Floats) -> Floats:
    ridge = np.where(scale > 0, _RIDGE * scale, 1)[..., None] * np.eye(scale.shape[-1])
    return np.asarray(np.linalg.inv(np.linalg.cholesky(information + ridge)))
