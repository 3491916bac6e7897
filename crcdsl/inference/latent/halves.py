"""The latent class likelihood for many sources, as products of small matrices.

Within a class, a history's probability is that of its first half times that of its second. So the
histories of twelve sources are a table of 64 by 64, and the classes need no array by history.
"""

import numpy as np
from scipy.linalg import block_diag

from crcdsl.core.table import Floats

_LEAST_LOG = -40


class Halves:
    def __init__(self, on: Floats, cases: Floats) -> None:
        """`cases` is (chains, histories). The first history is the all-absent one."""
        halves = [np.unique(h, axis=0, return_inverse=True) for h in np.array_split(on, 2, axis=1)]
        (first, rows), (second, columns) = halves
        self._split, self._places = len(first), (rows * len(second) + columns)[1:]
        self._cases = np.zeros((len(cases), len(first), len(second)), np.float32)
        self._cases.reshape(len(cases), -1)[:, self._places] = cases[:, 1:]
        # A class's log probability of no source goes with the first half.
        self._design = block_diag(np.column_stack([np.ones(len(first)), first]), second)
        self._single = self._design.astype(np.float32)

    def probabilities(self, absent: Floats, log_odds: Floats) -> Floats:
        """Of each history that holds cases, (chains, histories)."""
        factors = np.exp(self._design @ _stacked(absent, log_odds).mT)
        table = factors[:, : self._split] @ factors[:, self._split :].mT
        return np.asarray(table.reshape(len(table), -1)[:, self._places])

    def expected(self, absent: Floats, log_odds: Floats) -> tuple[Floats, Floats]:
        """Each class's expected observed cases, and those of them on each source.

        It is in single precision. That only steers a Hamiltonian move, whose acceptance is exact.
        """
        stacked = _stacked(absent, log_odds).astype(np.float32)
        logs = stacked.reshape(-1, stacked.shape[2]) @ self._single.T
        factors = np.exp(np.maximum(logs, _LEAST_LOG)).reshape(*absent.shape, -1)
        first, second = factors[:, :, : self._split], factors[:, :, self._split :]
        scale = first.mT @ second
        np.divide(self._cases, scale, out=scale)
        factors *= np.concatenate([second @ scale.mT, first @ scale], axis=2)
        sums = (factors.reshape(len(logs), -1) @ self._single).reshape(stacked.shape).astype(float)
        return sums[:, :, 0], sums[:, :, 1:]


def _stacked(absent: Floats, log_odds: Floats) -> Floats:
    return np.concatenate([absent[:, :, None], log_odds], axis=2)
