"""The estimators for two sources, with their variances."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from scipy.special import chdtri, xlogy

from crcdsl.core.diagnostics import EMPTY_OVERLAP, FEW_CASES, NO_OVERLAP, Diagnostic
from crcdsl.core.table import CaptureTable, Floats
from crcdsl.inference.closed_form import ClosedForm

PairEstimator = Literal["chapman", "petersen"]
AUTHORS = {"chapman": "Chapman-Seber", "petersen": "Sekar-Deming (Petersen)"}
FEW_SHARED = 7
"""Below this many shared cases, Chapman's estimate tends to be too low."""


def chapman(counts: Floats) -> Floats:
    return counts[..., 1] * counts[..., 2] / (counts[..., 3] + 1)


def petersen(counts: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(counts.any(axis=-1), counts[..., 1] * counts[..., 2] / counts[..., 3], 0)


def pair_estimate(table: CaptureTable, estimator: PairEstimator) -> ClosedForm:
    _, first, second, both = table.counts.T
    if estimator == "chapman":
        product = (first + both + 1) * (second + both + 1) * first * second
        return ClosedForm(table, chapman, product / ((both + 1) ** 2 * (both + 2)))
    product = (first + both) * (second + both) * first * second
    return ClosedForm(table, petersen, product / np.maximum(both, 1) ** 3)


def profile_reach(counts: Floats, level: float) -> Floats:
    """The profile's upper bound on the unobserved, for strata where one source holds every case.

    It is infinite where the sources share no case. The deviance is concave in the trial count, so
    the bound of several such strata is the greatest of theirs.
    """
    alone, both = counts[:, 1] + counts[:, 2], counts[:, 3]

    def deviance(count: Floats) -> Floats:
        margins = _entropy(count + alone, both) + _entropy(count, alone + both)
        return 2 * (margins - _entropy(count, alone, both))

    low, high = np.full(len(both), -40.0), np.full(len(both), 40.0)
    for _ in range(50):
        middle = (low + high) / 2
        inside = deviance(np.exp(middle)) < chdtri(1, 1 - level)
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return np.where(both > 0, np.exp(low), np.inf)


def _entropy(*parts: Floats) -> Floats:
    """Of the parts' shares, times their total."""
    total = np.sum(parts, axis=0)
    return np.asarray(sum(-xlogy(part, part / total) for part in parts))


def pair_warnings(table: CaptureTable) -> Iterator[Diagnostic]:
    _, first, second, both = table.counts.T
    names = " and ".join(table.sources)
    if (none := (both == 0) & (first + second > 0)).any():
        yield NO_OVERLAP.warning(
            "no_shared_case",
            "{names} share no case{where}. The data then set no upper limit: take Chapman's "
            "estimate as a floor, and do not trust its interval.",
            names=names,
            where=table.where(none),
        )
    if (few := (both > 0) & (both < FEW_SHARED)).any():
        yield FEW_CASES.warning(
            "tiny_cells",
            "The estimate rests on tiny cells: {names} share fewer than {few_shared} cases{where}. "
            "Check the links, and pool strata or years to get more.",
            names=names,
            few_shared=FEW_SHARED,
            where=table.where(few),
        )
    if (nested := (both > 0) & (first * second == 0)).any():
        yield EMPTY_OVERLAP.warning(
            "nested_sources",
            "One of {names} holds every case of the other{where}, so no case is estimated to be "
            "unobserved there, and the variance leaves out that doubt. Check that one list is not "
            "fed by the other.",
            names=names,
            where=table.where(nested),
        )
