"""A solution as tidy tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import stdtr

from crcdsl.core.errors import InputError
from crcdsl.core.table import Floats, histories
from crcdsl.inference.intervals import Interval, quantile
from crcdsl.loglinear.design_matrix import STRUCTURAL
from crcdsl.loglinear.existence import Limit
from crcdsl.loglinear.sizes import Size
from crcdsl.loglinear.solution import Solution


@dataclass(frozen=True)
class Subgroup:
    """An estimated total, with the cases behind it by capture history."""

    size: Size
    interval: Interval
    counts: Floats
    """(2**sources,)."""
    for_source: Callable[[int], tuple[Size, Interval]] | None = None
    """Where cases were filled in, the size and bounds that give some sources' completeness."""

    @property
    def se(self) -> float | None:
        return self.size.se if self.size.unobserved and np.isfinite(self.size.variance) else None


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
            group.size.missing_information,
        )
        for group in groups
    ]
    numbers = dict.fromkeys(["unobserved", "estimate", "se", "lower", "upper"], pl.Float64)
    schema = {
        "observed": pl.Int64,
        **numbers,
        "interval": pl.String,
        "missing_information": pl.Float64,
    }
    return labelled(levels, pl.DataFrame(rows, schema=pl.Schema(schema), orient="row"))


def completeness(
    levels: pl.DataFrame, groups: Sequence[Subgroup], sources: Mapping[str, int]
) -> pl.DataFrame:
    """`sources` maps a name to the mask of the lists that it unites."""
    rows = []
    on = np.arange(len(groups[0].counts))[:, None] & list(sources.values()) > 0
    held = (np.array([group.counts for group in groups]) @ on).tolist()
    for group, own in zip(groups, held, strict=True):
        for (name, source_mask), cases in zip(sources.items(), own, strict=True):
            bounds = group.for_source(source_mask)[1] if group.for_source else group.interval
            sizes = (group.size.estimate, bounds.upper, bounds.lower)
            rows.append((name, round(cases), *(min(cases / n, 1) if n else None for n in sizes)))
    shares = dict.fromkeys(["completeness", "lower", "upper"], pl.Float64)
    schema = pl.Schema({"source": pl.String, "observed": pl.Int64, **shares})
    if levels.width:
        levels = levels[np.repeat(np.arange(len(groups)), len(sources))]
    return labelled(levels, pl.DataFrame(rows, schema=schema, orient="row"))


def coefficients(solution: Solution, pool: Sequence[Floats], level: float) -> pl.DataFrame:
    """`pool` is each coefficient's value, variance, degrees of freedom and missing information."""
    design, (values, variances, df, lost) = solution.problem.design, pool
    limits = solution.problem.support.coefficient_limits()
    finite = np.array([limit is Limit.FINITE for limit in limits])
    value = np.where(finite, values / design.units, np.nan)
    se = np.where(np.isnan(value), np.nan, np.sqrt(np.maximum(variances, 0)) / design.units)
    reach = np.array([quantile(level, each) for each in df]) * se
    status = np.where(
        finite & np.isnan(value), "not finite in every imputation", [x.value for x in limits]
    )
    return (
        pl.DataFrame(
            {
                "term": design.names,
                "estimate": value,
                "se": se,
                "lower": value - reach,
                "upper": value + reach,
                "z": value / se,
                "p_value": 2 * stdtr(df, -np.abs(value / se)),
                "status": status,
                "missing_information": np.where(np.isnan(value), np.nan, lost),
            }
        )
        .fill_nan(None)
        .filter(pl.col("term") != STRUCTURAL)
    )


def labelled(levels: pl.DataFrame, figures: pl.DataFrame) -> pl.DataFrame:
    """Levels beside their figures. A covariate named like a figure gets the suffix `_level`."""
    columns = [
        column.alias(f"{column.name}_level") if column.name in figures.columns else column
        for column in levels
    ]
    return pl.DataFrame([*columns, *figures])


def cells(solution: Solution, hidden: Iterable[int]) -> pl.DataFrame:
    """`hidden` are observable cells, by their row of the design."""
    table = solution.table
    strata, width = table.counts.shape
    on = np.tile(histories(len(table.sources)), (strata, 1)).astype(np.int64)
    predicted = np.column_stack([solution.unobserved, solution.fitted.reshape(strata, -1)])
    counts = np.where(on.any(axis=1) & table.possible.ravel(), table.counts.ravel(), np.nan)
    counts[np.flatnonzero(on.any(axis=1))[list(hidden)]] = np.nan
    observed = pl.Series("observed", counts).fill_nan(None)
    columns = [
        *(column.gather(np.repeat(np.arange(strata), width)) for column in table.strata),
        *map(pl.Series, table.sources, on.T),
    ]
    if taken := {column.name for column in columns} & {"observed", "predicted"}:
        raise InputError(f'The data have a column "{min(taken)}", as this table has.', "Rename it.")
    return pl.DataFrame([*columns, observed, pl.Series("predicted", predicted.ravel())])
