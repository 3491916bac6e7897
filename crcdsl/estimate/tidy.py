"""A solution as tidy tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import ndtr

from crcdsl.estimate.existence import Limit
from crcdsl.estimate.intervals import Interval, normal_quantile
from crcdsl.estimate.loglinear import Solution
from crcdsl.estimate.sizes import Size
from crcdsl.table import Floats


@dataclass(frozen=True)
class Subgroup:
    """An estimated total, with the cases behind it by capture history."""

    size: Size
    interval: Interval
    counts: Floats
    """(2**sources,)."""

    @property
    def se(self) -> float | None:
        return self.size.se if self.size.unobserved and np.isfinite(self.size.variance) else None

    def cases(self, bits: int) -> float:
        """Those on any of the sources that `bits` marks."""
        return float(self.counts[np.arange(len(self.counts)) & bits > 0].sum())


def totals(levels: pl.DataFrame, groups: Sequence[Subgroup]) -> pl.DataFrame:
    rows = [
        (
            round(group.size.observed),
            group.size.unobserved,
            group.size.estimate,
            group.se,
            group.interval.lower,
            group.interval.upper,
            group.interval.method,
        )
        for group in groups
    ]
    numbers = dict.fromkeys(["unobserved", "estimate", "se", "lower", "upper"], pl.Float64)
    schema = {"observed": pl.Int64, **numbers, "interval": pl.String}
    return labelled(levels, pl.DataFrame(rows, schema=pl.Schema(schema), orient="row"))


def completeness(
    levels: pl.DataFrame, groups: Sequence[Subgroup], sources: dict[str, int]
) -> pl.DataFrame:
    """`sources` maps a name to the bits of the lists that it unites."""
    rows = []
    for group in groups:
        for name, bits in sources.items():
            cases = group.cases(bits)
            sizes = (group.size.estimate, group.interval.upper, group.interval.lower)
            rows.append((name, round(cases), *(cases / size if size else None for size in sizes)))
    shares = dict.fromkeys(["completeness", "lower", "upper"], pl.Float64)
    schema = pl.Schema({"source": pl.String, "observed": pl.Int64, **shares})
    if levels.width:
        levels = levels[np.repeat(np.arange(len(groups)), len(sources))]
    return labelled(levels, pl.DataFrame(rows, schema=schema, orient="row"))


def coefficients(solution: Solution, level: float) -> pl.DataFrame:
    design = solution.design
    limits = solution.problem.support.limits(np.eye(len(design.names)))
    finite = np.array([limit is Limit.FINITE for limit in limits])
    value = np.where(finite, solution.coefficients / design.units, np.nan)
    se = np.where(finite, np.sqrt(solution.covariance.diagonal()) / design.units, np.nan)
    reach = normal_quantile(level) * se
    return pl.DataFrame(
        {
            "term": design.names,
            "estimate": value,
            "se": se,
            "lower": value - reach,
            "upper": value + reach,
            "z": value / se,
            "p_value": 2 * ndtr(-np.abs(value / se)),
            "status": [limit.value for limit in limits],
        }
    ).fill_nan(None)


def labelled(levels: pl.DataFrame, figures: pl.DataFrame) -> pl.DataFrame:
    """Levels beside their figures. A covariate named like a figure gets the suffix `_level`."""
    columns = [
        column.alias(f"{column.name}_level") if column.name in figures.columns else column
        for column in levels
    ]
    return pl.DataFrame([*columns, *figures])
