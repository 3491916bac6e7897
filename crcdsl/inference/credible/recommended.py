"""The total of `estimate`, to stand beside that of a model whose interval takes it as true."""

from dataclasses import replace

import numpy as np
import polars as pl

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.table import CaptureTable, Partition
from crcdsl.inference.credible.held_out_sources import has_overlap
from crcdsl.inference.credible.pooled_posterior import PooledPosterior
from crcdsl.loglinear.shrinkage.prior import Prior

_FEW_GROUPS = 5


def recommended_total(table: CaptureTable, level: float) -> tuple[float, float, float] | None:
    """The estimate and its bounds, with the strata of one coverage added up."""
    if not has_overlap(table.counts):
        return None
    covered = np.ones((len(table.counts), 1), bool) if table.covered is None else table.covered
    kinds, labels = np.unique(covered, axis=0, return_inverse=True)
    groups, drawn = Partition(labels.ravel(), len(kinds)), table.deviations
    pooled = replace(
        table,
        strata=pl.DataFrame(),
        counts=groups.sums(table.counts),
        deviations=None if drawn is None else groups.sums(drawn.swapaxes(0, 1)).swapaxes(0, 1),
        imputed=None,
        covered=None if table.covered is None else kinds,
    )
    try:
        posterior = PooledPosterior.of(pooled, Prior(), groups=_FEW_GROUPS)
    except NoEstimateError:
        return None
    return posterior.total().estimate, *posterior.distribution(posterior.every).bounds(level)
