"""Two sources, of which only one operates in some strata.

There it is taken to be as complete as in the strata that have both.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crcdsl.core.table import CaptureTable, Flags, Floats, histories
from crcdsl.inference.closed_form import ClosedForm
from crcdsl.inference.petersen import PairEstimator, pair_estimate
from crcdsl.loglinear.sizes import Estimator, Size

BORROWED_SD = 0.5
"""Of the log odds that a list misses a case, between where it operates alone and elsewhere."""
_ON = histories(2)


def covering_estimate(table: CaptureTable, estimator: PairEstimator) -> Estimator:
    if not table.lone.any():
        return pair_estimate(table, estimator)
    shared = replace(table, counts=table.counts * ~table.lone[:, None])
    return Borrowing(table, pair_estimate(shared, estimator))


@dataclass(frozen=True)
class Borrowing:
    table: CaptureTable
    shared: ClosedForm
    """On the table without the strata of one source."""

    @cached_property
    def unobserved(self) -> Floats:
        return self.repeat(self.table.counts)

    @property
    def fitted(self) -> Floats:
        return self.table.counts[:, 1:].ravel()

    def repeat(self, counts: Floats) -> Floats:
        lone = self.table.lone[:, None]
        unobserved = self.shared.repeat(both := counts * ~lone)
        size = (both.sum(axis=-1) + unobserved).sum(axis=-1)[..., None, None]
        odds = size / np.maximum((both @ _ON).sum(axis=-2, keepdims=True), 1e-300) - 1
        return np.asarray(unobserved + ((counts * lone) @ _ON * odds).sum(axis=-1))

    def gradient(self, strata: Flags) -> Floats:
        lone, held = self.table.lone, self.shared.table.by_source().sum(axis=0)
        size, cases = self.shared.size(~lone).estimate, self.table.by_source()[strata & lone].sum(0)
        of_size = self.shared.gradient(~lone).reshape(-1, 3) + 1
        found = of_size * (cases / held).sum() - _ON[1:] @ (cases * size / held**2)
        found = found * ~lone[:, None] + np.outer(strata & lone, _ON[1:] @ (size / held - 1))
        return np.asarray(found.ravel() + self.shared.gradient(strata))

    def size(self, strata: Flags) -> Size:
        own, unobserved = self.shared.size(strata), float(self.unobserved[strata].sum())
        more = (self.gradient(strata) ** 2 - self.shared.gradient(strata) ** 2) @ self.fitted
        variance = own.variance + float(more) + unobserved - own.unobserved
        return Size(float(self.table.counts[strata].sum()), unobserved, max(variance, 0))
