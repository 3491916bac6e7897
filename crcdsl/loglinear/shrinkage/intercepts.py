"""The joint normal distribution of some strata's intercepts, at each component and node.

Their covariance is a diagonal matrix plus one of low rank. It is never written out for many strata,
so that the work stays in proportion to them. Shapes are as in `laplace.py`, with n strata.
"""

from dataclasses import dataclass

import numpy as np

from crcdsl.core.table import Floats

_FEW = 48
_SLIGHT = 0.005
"""Below this covariance, three terms of the series of its exponential are right to 2e-8."""
_ROWS_AT_ONCE = 64


@dataclass(frozen=True)
class Intercepts:
    """The covariance is `diag(own) + loadings @ core @ loadings.mT`."""

    mean: Floats
    own: Floats
    """(C, G, n), like `mean`."""
    loadings: Floats
    """(C, G, n, rank)."""
    core: Floats

    @property
    def coupled(self) -> Floats:
        """(C, G, n): the diagonal of the part of low rank."""
        return np.asarray(np.vecdot(self.loadings @ self.core, self.loadings))

    def variance_of(self, weights: Floats) -> Floats:
        """(C, G): that of a weighted sum."""
        summed = np.vecmat(weights, self.loadings)
        shared = np.vecdot(np.vecmat(summed, self.core), summed)
        return np.asarray(np.vecdot(weights**2, self.own) + shared)

    def sum_over_pairs(self, weights: Floats) -> Floats:
        """(C, G): of two strata's weights times the exponential of their entry of low rank."""
        if weights.shape[-1] <= _FEW:
            entries = self.loadings @ self.core @ self.loadings.mT
            return np.asarray(np.vecdot(np.vecmat(weights, np.exp(entries)), weights))
        return np.array(list(map(_by_series, self.loadings, self.core, weights)))


def _by_series(loadings: Floats, core: Floats, weights: Floats) -> Floats:
    """Among many strata most covariances are slight. Strata with a larger one are summed singly."""
    basis, triangle = np.linalg.qr(loadings)
    values, vectors = np.linalg.eigh(triangle @ core @ triangle.mT)
    right = basis @ vectors
    # By Cauchy and Schwarz, no entry exceeds the larger of its two strata's norms.
    is_large = np.asarray((np.matvec(right**2, np.abs(values)) > _SLIGHT).any(axis=0))
    slight, left = weights * ~is_large, right * values[:, None]
    first, second = np.vecmat(slight, right), (right.mT * slight[:, None]) @ right
    total = slight.sum(axis=1) ** 2 + np.vecdot(first**2, values)
    total += np.vecdot(np.vecmat(values, second**2), values) / 2
    large = np.flatnonzero(is_large)
    for rows in np.array_split(large, 1 + len(large) // _ROWS_AT_ONCE):
        entries = np.exp(left[:, rows] @ right.mT)
        total += np.vecdot(np.vecmat(weights[:, rows], entries), weights + slight)
    return np.asarray(total)
