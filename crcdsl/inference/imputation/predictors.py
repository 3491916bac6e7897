"""The design of an imputation model, in which one covariate may have thousands of levels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.loglinear.blocks.arrowhead import InverseRoot

MANY_LEVELS = 50


@dataclass(frozen=True)
class Predictors:
    """Coefficients are (width, classes): the shared ones, and then each level's own."""

    shared: Floats
    local: Floats
    """(rows, k): the columns that have coefficients of their own at each level."""
    level: Indices
    levels: int

    def __getitem__(self, rows: Flags | Indices) -> Self:
        return replace(
            self, shared=self.shared[rows], local=self.local[rows], level=self.level[rows]
        )

    @property
    def width(self) -> int:
        return int(self.shared.shape[1] + self.levels * self.local.shape[1])

    def distinct(self) -> tuple[Self, Indices]:
        """The rows that differ, and which of them each row is."""
        columns = np.hstack([self.shared, self.local])
        marks = (columns @ np.sqrt(np.arange(2, columns.shape[1] + 2) + np.pi)).round(11)
        keys = np.unique(marks, return_inverse=True)[1] * max(self.levels, 1) + self.level
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        return self[first], which

    def times(self, coefficients: Floats) -> Floats:
        """From (..., width, classes) to (..., rows, classes)."""
        shared, local = np.split(coefficients, [self.shared.shape[1]], axis=-2)
        found = self.shared @ shared
        for column, values in enumerate(self.local.T):
            found += local.take(self.level * len(self.local.T) + column, axis=-2) * values[:, None]
        return np.asarray(found)

    def margins(self, values: Floats) -> Floats:
        """From (rows, classes) to (width, classes)."""
        return np.vstack([self.shared.T @ values, self._by_level(values)])

    def inverse_root(self, weights: Floats, precision: Floats) -> InverseRoot:
        """Of the information under weights (rows, classes, classes), with a prior's precision."""
        (_, shared), width, classes = self.shared.shape, self.local.shape[1], weights.shape[1]
        columns = np.hstack([self.shared, self.local])[:, :, None]
        # By predictor, class, column and class.
        sums = np.stack(
            [
                self.margins((columns * each[:, None, :]).reshape(len(columns), -1))
                for each in weights.swapaxes(0, 1)
            ],
            axis=1,
        ).reshape(self.width * classes, -1)
        common, size = shared * classes, width * classes
        own = sums[common:, common:].reshape(self.levels, size, size)
        own = own + precision[shared:].reshape(self.levels, size, 1) * np.eye(size)
        corner = sums[:common, :common] + np.diag(precision[:shared].ravel())
        return InverseRoot(corner, sums[common:, :common], own)

    def _by_level(self, values: Floats) -> Floats:
        return np.asarray(self._spread @ values) if self.levels else values[:0]

    @cached_property
    def _spread(self) -> csr_array:
        """(levels * k, rows)."""
        rows, width = self.local.shape
        places = np.add.outer(self.level * width, np.arange(width)).ravel()
        entries = self.local.ravel(), (places, np.arange(rows).repeat(width))
        return csr_array(entries, (self.levels * width, rows))
