"""Tests on cross-tabulations of the observed cases and of their links, which need no model."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from crcdsl.core.table import Floats
from crcdsl.inference.odds_ratio import Odds, association

_SMALL_EXPECTED, _MOST_SMALL = 5, 0.2


class ChiSquared(NamedTuple):
    chi2: float | None = None
    df: int = 0
    p_value: float | None = None
    sparse: bool = False
    """Whether the counts are too small for the test, by Cochran's rule."""


def pearson_test(counts: Floats) -> ChiSquared:
    """Without a correction for continuity. Empty rows and columns take no part."""
    held = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    if min(held.shape) < 2:
        return ChiSquared()
    # Loaded here, since that takes a third of a second.
    from scipy.stats import chi2_contingency

    statistic, p_value, df, expected = chi2_contingency(held, correction=False)
    sparse = expected.min() < 1 or (expected < _SMALL_EXPECTED).mean() > _MOST_SMALL
    return ChiSquared(float(statistic), int(df), float(p_value), bool(sparse))


AGREE, MISSING = "agree", "missing"
_EARLY_SCHEMA = pl.Schema(
    {
        "field": pl.String(),
        **{
            f"{stage}_{outcome}": pl.Int64()
            for stage in ("early", "late")
            for outcome in (AGREE, "disagree", MISSING)
        },
        "chi2": pl.Float64(),
        "df": pl.Int64(),
        "p_value": pl.Float64(),
        "sparse": pl.Boolean(),
        **dict.fromkeys(["known_p_value", "odds_ratio", "odds_lower", "odds_upper"], pl.Float64()),
    }
)


def early_against_late(
    links: pl.DataFrame, early: Collection[str], level: float = 0.95
) -> pl.DataFrame:
    """One row a field. `p_value` takes missing as an outcome, and `known_p_value` leaves it out.

    `links` has a row for each linked pair and field, or for `links` of them: the `rule`, the
    `field` and the `outcome`. That is `agree`, `missing`, or any kind of disagreement, such as a
    band of days. The odds ratio is that of disagreeing, in late pairs against early ones.
    """
    if "links" not in links:
        links = links.with_columns(links=1)
    rows = []
    for (field,), own in links.group_by("field", maintain_order=True):
        outcomes, which = np.unique(own["outcome"].fill_null(MISSING), return_inverse=True)
        counts, late = np.zeros((2, len(outcomes))), ~own["rule"].is_in(list(early)).to_numpy()
        np.add.at(counts, (late.astype(np.intp), which), own["links"].to_numpy())
        agree, known = outcomes == AGREE, outcomes != MISSING
        totals = counts @ np.array([agree, known & ~agree, ~known]).T
        odds = association(totals[:, :2].reshape(1, 4), level)
        tests = (*pearson_test(counts), pearson_test(counts[:, known]).p_value)
        ratio = (odds.odds_ratio, odds.odds_lower, odds.odds_upper)
        rows.append((field, *map(round, totals.ravel()), *tests, *ratio))
    return pl.DataFrame(rows, schema=_EARLY_SCHEMA, orient="row")


_NOTIFIED_SCHEMA = pl.Schema(
    {
        "source": pl.String(),
        **dict.fromkeys(["notified", "not_notified"], pl.Int64()),
        **dict.fromkeys(["share", "odds_ratio", "odds_lower", "odds_upper", "chi2"], pl.Float64()),
        "df": pl.Int64(),
        "p_value": pl.Float64(),
        "sparse": pl.Boolean(),
    }
)


def notified_against_not(counts: Floats, of: Mapping[str, int], level: float) -> pl.DataFrame:
    """`counts` is (levels, histories). The odds ratios compare each level with the first."""
    rows = []
    for name, source_mask in of.items():
        on = np.arange(counts.shape[1]) & source_mask > 0
        table = np.column_stack([counts[:, ~on].sum(axis=1), counts[:, on].sum(axis=1)]).round()
        test = pearson_test(table)
        for index, (lacks, holds) in enumerate(table):
            odds = association(table[[0, index]].reshape(1, 4), level) if index else Odds(1.0)
            ratio = (odds.odds_ratio, odds.odds_lower, odds.odds_upper)
            share = holds / (holds + lacks) if holds + lacks else None
            rows.append((name, round(holds), round(lacks), share, *ratio, *test))
    return pl.DataFrame(rows, schema=_NOTIFIED_SCHEMA, orient="row")
