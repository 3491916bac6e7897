"""Rubin's (1987) rules, and the likelihood-ratio test of Meng and Rubin (1992)."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, fdtrc

from crcdsl.core.table import CaptureTable, Flags, Floats
from crcdsl.loglinear.sizes import FilledIn, Size


@dataclass(frozen=True)
class Pool:
    estimate: Floats
    variance: Floats
    df: Floats
    missing_information: Floats


def pool(estimates: Floats, variances: Floats) -> Pool:
    """Over the first axis, which is the imputations."""
    times = len(estimates)
    between = (1 + 1 / times) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    share = between / np.maximum(total, 1e-300)
    df = (times - 1) / np.maximum(share, 1e-8) ** 2
    return Pool(estimates.mean(axis=0), total, df, share + (1 - share) * 2 / (df + 3))


def pooled_size(
    found: tuple[Floats, Floats], observed: Floats, scale: Floats | float = 1.0
) -> Size:
    """`found` is each table's unobserved and variance, and `scale` multiplies its total."""
    unobserved, variances = found
    result = pool((observed + unobserved) * scale, variances * scale**2)
    return Size(
        float((observed * scale).mean()),
        float((unobserved * scale).mean()),
        float(result.variance),
        float(result.df),
        float((observed * scale).min()),
        float(result.missing_information),
    )


def with_spread(mean: CaptureTable, stack: Floats) -> CaptureTable:
    """The mean of some completed tables, with how they differ from it."""
    return replace(mean, imputed=(stack - mean.counts) * np.sqrt(1 + 1 / len(stack)))


class RubinPool(FilledIn):
    """A method that was applied to each table of a stack."""

    stack: Floats
    """(tables, strata, 2**sources)."""

    @abstractmethod
    def sizes_by_table(self, strata: Flags) -> tuple[Floats, Floats]:
        """Each table's unobserved cases in these strata, and the variance of their total."""

    def size(self, strata: Flags) -> Size:
        return pooled_size(self.sizes_by_table(strata), self.stack[:, strata].sum(axis=(1, 2)))

    def size_for(self, strata: Flags, source_mask: int) -> Size:
        counts = self.stack[:, strata].sum(axis=1)
        cases = counts @ (np.arange(counts.shape[1]) & source_mask > 0)
        scale = cases.mean() / cases if cases.all() else 1.0
        return pooled_size(self.sizes_by_table(strata), counts.sum(axis=1), scale)


def meng_rubin(own: Floats, pooled: Floats, df: Floats, times: int) -> tuple[Floats, Floats]:
    """The F statistic and its p-value, from two means of the likelihood-ratio statistic.

    `own` is at each imputation's own estimates, and `pooled` at their averages.
    """
    k = np.maximum(df, 1)
    increase = np.maximum((times + 1) / (k * (times - 1)) * (own - pooled), 1e-12)
    statistic, t = np.maximum(pooled, 0) / (k * (1 + increase)), k * (times - 1)
    below = np.where(
        t > 4,
        4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2,
        t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2,
    )
    p_value = np.where(
        below > 1e8, chdtrc(k, k * statistic), fdtrc(k, np.minimum(below, 1e8), statistic)
    )
    return statistic, np.where(df > 0, p_value, np.nan)
