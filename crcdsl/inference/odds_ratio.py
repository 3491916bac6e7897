"""Wittes's odds ratio of two sources, among the cases that some other source holds."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # It loads `stats` on first use, which takes a third of a short command.
from scipy.special import ndtri

from crcdsl.core.table import Floats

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
    varied = square.sum(axis=1).all(axis=1) & square.sum(axis=2).all(axis=1)
    # Corrected counts can leave a stratum with less than one case, which has no variance.
    square = square[varied & (cells.sum(axis=1) > 1)]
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
        low, high = scipy.stats.contingency.odds_ratio(whole).confidence_interval(level)
        upper = float(high) if math.isfinite(high) else None
        p_value = float(scipy.stats.fisher_exact(whole).pvalue)
        return Odds(ratio, float(low), upper, p_value, "exact")
    if len(square) == 1:
        test = "chi-squared"
        p_value = float(scipy.stats.chi2_contingency(square[0], correction=False).pvalue)
    else:
        # Loaded here, since that takes a second.
        from statsmodels.stats.contingency_tables import StratifiedTable

        strata = StratifiedTable(np.moveaxis(square, 0, -1))
        test, p_value = "Mantel-Haenszel", float(strata.test_null_odds().pvalue)
    if not ratio:
        # Half a case in each cell gives the one bound that exists.
        eased = association(square.reshape(-1, 4) + 0.5, level) if len(square) == 1 else Odds()
        if ratio is None:
            return Odds(None, eased.odds_lower, None, p_value, test)
        return Odds(ratio, 0.0, eased.odds_upper, p_value, test)
    if len(square) == 1:
        woolf = math.exp(ndtri((1 + level) / 2) * math.sqrt((1 / square).sum()))
        return Odds(ratio, ratio / woolf, ratio * woolf, p_value, test)
    # Robins, Breslow and Greenland's interval.
    lower, upper = strata.oddsratio_pooled_confint(1 - level)
    return Odds(ratio, float(lower), float(upper), p_value, test)
