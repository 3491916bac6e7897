"""The inverse of an information matrix that is block diagonal but for a border and a few rows.

A vector holds the shared coefficients and then each block's own, along its last axis. With no block
the matrix is dense, and its root is that of Cholesky.
"""

import numpy as np

from crcdsl.core.table import Floats

_LEAST = 1e-10


class InverseRoot:
    """R, where R'R is the inverse of `[[corner, border'], [border, own]] + sign * rows' rows`."""

    def __init__(
        self, corner: Floats, border: Floats, own: Floats, rows: Floats | None = None, sign: int = 1
    ) -> None:
        """`border` is (blocks * width, shared), and `own` (blocks, width, width)."""
        shared = len(corner)
        self.size = shared + len(border)
        rows = np.zeros((0, self.size)) if rows is None else rows
        self._own = _inverse_factor(own)
        # Woodbury's identity, for a root.
        scaled = self._by_block(self._own, rows[:, shared:])
        values, vectors = np.linalg.eigh(scaled @ scaled.T)
        self._rows, self._sign, self._gain = vectors.T @ scaled, sign, np.sqrt(1 + sign * values)
        across = sign * rows[:, :shared].T @ rows
        self._border = self._of_blocks(border.T + across[:, shared:])
        self._shared = _inverse_factor(corner + across[:, :shared] - self._border @ self._border.T)

    def times(self, vectors: Floats) -> Floats:
        """R v. Its squares add up to the variance of `v @ coefficients`."""
        shared, own = np.split(vectors, [len(self._shared)], axis=-1)
        own = self._of_blocks(own)
        return np.concatenate([(shared - own @ self._border.T) @ self._shared.T, own], axis=-1)

    def transposed_times(self, vectors: Floats) -> Floats:
        """R'v. Of standard normal values, it is a draw with that covariance."""
        shared, own = np.split(vectors, [len(self._shared)], axis=-1)
        shared = shared @ self._shared
        own = self._by_block(self._own.mT, self._mixed(own - shared @ self._border))
        return np.concatenate([shared, own], axis=-1)

    def solve(self, vectors: Floats) -> Floats:
        return self.transposed_times(self.times(vectors))

    def variances(self) -> Floats:
        """The diagonal of the inverse."""
        shared = len(self._shared)
        found = (self.transposed_times(np.eye(shared, self.size)) ** 2).sum(axis=0)
        rows = self._by_block(self._own.mT, self._rows) / self._gain[:, None]
        found[shared:] += (self._own**2).sum(axis=1).ravel() - self._sign * (rows**2).sum(axis=0)
        return np.asarray(found)

    def _of_blocks(self, vectors: Floats) -> Floats:
        return self._mixed(self._by_block(self._own, vectors))

    def _mixed(self, vectors: Floats) -> Floats:
        weights = self._sign / (self._gain * (1 + self._gain))
        return np.asarray(vectors - (vectors @ self._rows.T * weights) @ self._rows)

    @staticmethod
    def _by_block(matrices: Floats, vectors: Floats) -> Floats:
        split = vectors.reshape(*vectors.shape[:-1], *matrices.shape[:2])
        return np.asarray(np.einsum("bij,...bj->...bi", matrices, split)).reshape(vectors.shape)


def _inverse_factor(information: Floats) -> Floats:
    """A fit on the boundary can leave it a little short of definite."""
    try:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(information)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(information)
        least = _LEAST * np.abs(values).max(axis=-1, keepdims=True)
        return np.asarray(vectors.mT / np.sqrt(np.maximum(np.abs(values), least))[..., None])
