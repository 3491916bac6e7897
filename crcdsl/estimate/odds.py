"""Wittes's odds ratio of two sources, among the cases that some other source holds."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc
from scipy.stats import fisher_exact
from scipy.stats.contingency import odds_ratio

from crcdsl.estimate.intervals import normal_quantile
from crcdsl.table import Floats

_SMALL_EXPECTED = 5
_MOST_FOR_EXACT = 20_000


@dataclass(frozen=True)
class Odds:
    """A ratio or a bound that would be infinite is None."""

    odds_ratio: float | None = None
    odds_lower: float | None = None
    odds_upper: float | None = None
    p_value: float | None = None
    test: str | None = None


def association(cells: Floats, level: float) -> Odds:
    """`cells` is (strata, 4): neither, first alone, second alone, both."""
    square = cells.reshape(-1, 2, 2)
    square = square[square.sum(axis=1).all(axis=1) & square.sum(axis=2).all(axis=1)]
    if not len(square):
        return Odds()
    total = square.sum(axis=(1, 2))
    expected = (
        square.sum(axis=2)[:, :, None] * square.sum(axis=1)[:, None, :] / total[:, None, None]
    )
    neither, first, second, both = square.reshape(-1, 4).T
    alike, unlike = neither * both / total, first * second / total
    ratio = float(alike.sum() / unlike.sum()) if unlike.any() else None
    sparse = expected.min() < _SMALL_EXPECTED or not square.all()
    if len(square) == 1 and sparse and total[0] <= _MOST_FOR_EXACT:
        whole = square[0].round().astype(np.int64)
        low, high = odds_ratio(whole).confidence_interval(level)
        upper = float(high) if math.isfinite(high) else None
        return Odds(ratio, float(low), upper, float(fisher_exact(whole).pvalue), "exact")
    # With one stratum, these are Pearson's test and Woolf's interval.
    variance = (expected[:, 0, 0] * expected[:, 1, 1] / total).sum()
    p_value = float(chdtrc(1, (both - expected[:, 1, 1]).sum() ** 2 / variance))
    test = "chi-squared" if len(square) == 1 else "Mantel-Haenszel"
    if not ratio:
        # Half a case in each cell gives the one bound that exists.
        eased = association(square.reshape(-1, 4) + 0.5, level) if len(square) == 1 else Odds()
        if ratio is None:
            return Odds(None, eased.odds_lower, None, p_value, test)
        return Odds(ratio, 0.0, eased.odds_upper, p_value, test)
    share = (neither + both) / total
    mixed = alike / alike.sum() + unlike / unlike.sum()
    log_variance = mixed @ (share / alike.sum() + (1 - share) / unlike.sum()) / 2
    factor = math.exp(normal_quantile(level) * math.sqrt(log_variance))
    return Odds(ratio, ratio / factor, ratio * factor, p_value, test)
