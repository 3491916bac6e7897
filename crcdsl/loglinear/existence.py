"""Decides what the data determine, from the pattern of empty cells alone.

Empty cells can drive coefficients to infinity. The cells whose fitted counts stay positive all the
same are the facial set, which a linear program finds (Fienberg and Rinaldo 2012).
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np
import scipy.optimize
import scipy.sparse

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.loglinear.linear import cleaned, column_basis


class Limit(Enum):
    """Where a linear function of the coefficients goes as the likelihood nears its maximum."""

    FINITE = "finite"
    FALLS = "minus infinity"
    RISES = "plus infinity"
    FREE = "not identified"


LOG_LIMITS = {Limit.FINITE: 0.0, Limit.FALLS: -np.inf, Limit.RISES: np.inf, Limit.FREE: np.nan}


@dataclass(frozen=True)
class Support:
    cells: Flags
    """The facial set: cells with a positive fitted count."""
    columns: Indices
    """Columns of the design that are independent on those cells."""
    free: Floats
    """(columns, d): directions of the coefficients that leave those cells as they are."""
    vanishing: Floats
    """(m, d): how the other cells move along those directions. Each must fall without end."""

    @property
    def rank(self) -> int:
        return len(self.columns)

    def coefficient_limits(self) -> list[Limit]:
        return self.limits(np.eye(len(self.free)))

    def limits(self, rows: Floats) -> list[Limit]:
        """The limit of `row @ coefficients`, for each row."""
        if not self.free.size:
            return [Limit.FINITE] * len(rows)
        moves = cleaned(rows @ self.free).round(10)
        distinct = {move.tobytes(): move for move in moves}
        limits = {key: self._limit(move) for key, move in distinct.items()}
        return [limits[move.tobytes()] for move in moves]

    def _limit(self, move: Floats) -> Limit:
        if not move.any():
            return Limit.FINITE
        # By Farkas's lemma, only a positive mix of the vanishing cells is bound to fall with them.
        for sign, limit in ((1, Limit.FALLS), (-1, Limit.RISES)):
            if self.vanishing.size and _in_cone(sign * move, self.vanishing):
                return limit
        return Limit.FREE


def find_support(design: Floats, positive: Flags) -> Support:
    """The support of the maximum-likelihood fit, given which cells hold a case."""
    columns, free = column_basis(design[positive])
    cells = np.ones(len(design), dtype=bool)
    if free.size and not positive.all():
        cells[~positive] = ~_can_vanish(cleaned(design[~positive] @ free))
        columns, free = column_basis(design[cells])
    vanishing = cleaned(design[~cells] @ free).round(10)
    return Support(cells, columns, free, np.unique(vanishing, axis=0) if free.size else vanishing)


def _can_vanish(moves: Floats) -> Flags:
    """Which rows some direction lowers while it raises none."""
    rows, which = np.unique(moves.round(10), axis=0, return_inverse=True)
    count, width = rows.shape
    # Maximise the sum of s, where rows @ direction + s <= 0 and 0 <= s <= 1. Each s ends at 0 or 1.
    result = scipy.optimize.linprog(
        c=np.concatenate([np.zeros(width), -np.ones(count)]),
        A_ub=scipy.sparse.hstack([scipy.sparse.csr_array(rows), scipy.sparse.eye_array(count)]),
        b_ub=np.zeros(count),
        bounds=[(None, None)] * width + [(0, 1)] * count,
    )
    if not result.success:
        raise NoEstimateError(
            f"Whether this model has an estimate could not be decided: {result.message}",
            "Try a model with fewer terms.",
        )
    return np.asarray(result.x[width:] > 0.5)[which.ravel()]


def _in_cone(target: Floats, rows: Floats) -> bool:
    _, distance = scipy.optimize.nnls(rows.T, target, maxiter=50 * sum(rows.shape))
    return bool(distance < 1e-7 * np.linalg.norm(target))
