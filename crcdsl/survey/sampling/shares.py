"""Weighted shares and totals, with their intervals."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from crcdsl.core.result import Json
from crcdsl.core.table import Flags, Floats
from crcdsl.inference.intervals import quantile
from crcdsl.survey.sampling.stages import Stage, degrees_of_freedom, variances

Bounds = tuple[float | None, float | None]


def effective_size(weights: Floats) -> float:
    """Kish's."""
    return float(weights.sum() ** 2 / (weights @ weights))


def share_bounds(share: float, se: float, df: float, level: float, size: float) -> Bounds:
    """On the logit scale. If all or none are positive, exact binomial for an effective `size`."""
    if df < 1 or (0 < share < 1 and se < 1e-9):
        return None, None
    if 0 < share < 1:
        reach = quantile(level, df) * se / (share * (1 - share))
        return float(expit(logit(share) - reach)), float(expit(logit(share) + reach))
    # Few clusters say less than their people would.
    size *= min(quantile(level, max(size - 1, 1)) / quantile(level, df), 1) ** 2
    edge = float(((1 - level) / 2) ** (1 / size))
    return (edge, 1.0) if share else (0.0, 1 - edge)


def prevalence_of(
    stages: Sequence[Stage], weights: Floats, rows: Flags, outcome: Floats, level: float
) -> Json:
    """The share of `rows` that have the outcome, their total, and the whole's."""
    weights = weights * rows
    total, missed = float(weights @ outcome), float(weights @ (1 - outcome))
    share, whole = total / (total + missed), total + missed
    values = np.column_stack([(outcome - share) / whole, outcome, np.ones(len(rows))])
    se, total_se, whole_se = map(float, np.sqrt(variances(stages, values * weights[:, None])))
    df, count = degrees_of_freedom(stages, rows), int(rows.sum())
    lower, upper = share_bounds(share, se, df, level, effective_size(weights))
    if math.isinf(df):
        lower = upper = share
    has_variance = lower is not None and 0 < share < 1
    found = {
        "respondents": count,
        "positives": int(outcome[rows].sum()),
        "prevalence": share,
        "se": se if has_variance else None,
        "lower": lower,
        "upper": upper,
        "design_effect": se**2 * (count - 1) / (share * (1 - share)) if has_variance else None,
        **_total("total", total, total_se, df, level),
        **_total("population", whole, whole_se, df, level),
    }
    if not total and upper is not None:
        found |= {"total_lower": 0.0, "total_upper": upper * whole}
    return found


def _total(name: str, total: float, se: float, df: float, level: float) -> Json:
    """Its interval is symmetric in the logarithm."""
    found: Json = dict.fromkeys([name, f"{name}_se", f"{name}_lower", f"{name}_upper"])
    if df < 1 or not total:
        return found | {name: total}
    factor = math.exp(min(quantile(level, df) * se / total, 300))
    return dict(zip(found, (total, se, total / factor, total * factor), strict=True))
