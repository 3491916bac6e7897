"""Newton's method on a block design, with the Schur complement of the blocks' own coefficients."""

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


def log_means(design: BlockDesign, shared: Floats, local: Floats) -> Floats:
    return design.shared @ shared + local @ design.local.T


def first_guess(design: BlockDesign, counts: Floats, cells: Flags) -> Floats:
    """Log means by weighted least squares on the logs of the counts, moved off zero."""
    eased = counts + min(0.5, counts[cells].mean())
    return Inverse.of(design, eased * cells).projected(eased * np.log(eased) * cells)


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
