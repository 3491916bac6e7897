"""Estimators that are a formula in the counts, applied to each stratum alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crcdsl.core.table import CaptureTable, Flags, Floats, Partition
from crcdsl.inference.imputation.rubin import RubinPool, with_spread
from crcdsl.loglinear.sizes import Estimator, Size


@dataclass(frozen=True)
class ClosedForm:
    table: CaptureTable
    repeat: Callable[[Floats], Floats]
    """From counts, (..., 2**sources), to the unobserved."""
    stratum_variances: Floats
    """(strata,)."""

    @cached_property
    def unobserved(self) -> Floats:
        return self.repeat(self.table.counts)

    @property
    def fitted(self) -> Floats:
        return self.table.counts[:, 1:].ravel()

    def size(self, strata: Flags) -> Size:
        parts = (self.table.counts, self.unobserved, self.stratum_variances)
        return Size(*(float(part[strata].sum()) for part in parts))

    def variances(self, groups: Partition) -> Floats:
        return groups.sums(self.stratum_variances)

    def gradient(self, strata: Flags) -> Floats:
        return np.asarray((self._derivatives * strata[:, None]).ravel())

    @cached_property
    def _derivatives(self) -> Floats:
        """By central differences. An empty cell has no variance, so it needs no derivative."""
        counts = self.table.counts
        derivatives = np.zeros_like(counts)
        for history in np.flatnonzero(counts.any(axis=0)):
            nudge = 1e-5 * counts * (np.arange(counts.shape[1]) == history)
            rise = self.repeat(counts + nudge) - self.repeat(counts - nudge)
            np.divide(
                rise,
                2 * nudge[:, history],
                out=derivatives[:, history],
                where=nudge[:, history] > 0,
            )
        return derivatives[:, 1:]


class PooledForm(RubinPool):
    """A closed form on each table of a stack. Derivatives are those at their mean."""

    def __init__(
        self, mean: CaptureTable, stack: Floats, form: Callable[[CaptureTable], Estimator]
    ) -> None:
        self.table, self.stack, self._centre = with_spread(mean, stack), stack, form(mean)
        self._forms = [form(replace(mean, counts=counts)) for counts in stack]
        self.unobserved: Floats = np.mean([each.unobserved for each in self._forms], axis=0)
        self.fitted, self.gradient = self._centre.fitted, self._centre.gradient
        self.repeat = self._centre.repeat

    def sizes_by_table(self, strata: Flags) -> tuple[Floats, Floats]:
        sizes = [each.size(strata) for each in self._forms]
        return np.array([x.unobserved for x in sizes]), np.array([x.variance for x in sizes])


def with_delta_variance(table: CaptureTable, repeat: Callable[[Floats], Floats]) -> ClosedForm:
    """The estimator with a variance of Bishop's kind."""
    form = ClosedForm(table, repeat, np.zeros(len(table.counts)))
    delta = form.gradient(np.ones(len(table.counts), dtype=bool)) ** 2 * form.fitted
    return ClosedForm(
        table, repeat, delta.reshape(len(table.counts), -1).sum(axis=1) + form.unobserved
    )
