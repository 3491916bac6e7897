"""`crcdsl.dependence` and its result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, replace
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl

from crcdsl.analysis.notices import announce
from crcdsl.analysis.rows import json_rows
from crcdsl.analysis.sample import Sample
from crcdsl.analysis.sources import Names
from crcdsl.analysis.subgroups import Subgroups
from crcdsl.arguments import one_of
from crcdsl.estimate import two_source
from crcdsl.estimate.intervals import Uncertainty
from crcdsl.estimate.odds import association
from crcdsl.estimate.tidy import labelled
from crcdsl.ingest.reader import Data
from crcdsl.report.blocks import Block
from crcdsl.report.dependence import dependence_blocks
from crcdsl.report.result import Result
from crcdsl.table import CaptureTable, Flags

INTERVALS = ("lognormal", "wald")
_SCHEMA = pl.Schema(
    {
        **dict.fromkeys(["source_a", "source_b"], pl.String),
        **dict.fromkeys(["observed_a", "observed_b", "both"], pl.Int64),
        **dict.fromkeys(["estimate", "se", "lower", "upper"], pl.Float64),
        "interval": pl.String,
        **dict.fromkeys(["completeness_a", "completeness_b"], pl.Float64),
        **dict.fromkeys(["odds_ratio", "odds_lower", "odds_upper", "p_value"], pl.Float64),
        "test": pl.String,
    }
)


def dependence(
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    estimator: str = "chapman",
    interval: str | None = None,
    level: float = 0.95,
    read: Mapping[str, object] | None = None,
) -> "Dependence":
    """For every pair of sources, its two-source estimate and Wittes's odds ratio.

    Takes the arguments of `two_source`, with any number of sources.
    """
    sample = Sample.read(data, sources, count, read, where)
    result = Dependence(sample, by, estimator, Uncertainty(interval, level))
    announce(result.warnings)
    return result


class Dependence(Result):
    """The pairs of sources side by side, as returned by `crcdsl.dependence`.

    Attributes:
        pairs: One row a pair: `source_a`, `source_b`, `observed_a`, `observed_b` and `both`; its
            `estimate`, `se`, `lower`, `upper`, `interval`, `completeness_a` and `completeness_b`;
            `odds_ratio`, `odds_lower`, `odds_upper`, `p_value` and `test`. With `by`, estimates
            add up the strata and odds ratios are Mantel and Haenszel's.
        pairs_by: With `by`, the same for each stratum. Otherwise None.
        observed: Cases on at least one source.
    """

    def __init__(self, sample: Sample, by: Names, estimator: str, uncertainty: Uncertainty) -> None:
        one_of("estimator", estimator, two_source.ESTIMATORS)
        uncertainty.check(INTERVALS)
        split, table = sample.split(by)
        self._uncertainty = replace(uncertainty, method=uncertainty.method or INTERVALS[0])
        self.method, self.estimator, self.level = "dependence", estimator, uncertainty.level
        self.sources, self.observed = list(sample.sources), table.observed
        self.where, self.left_out = sample.where, sample.left_out
        self.pairs = self._pairs(table, np.ones(len(table.counts), dtype=bool))
        self.pairs_by: pl.DataFrame | None = None
        if split:
            levels, groups = table.groups([variable.key for variable in split.values()])
            levels.columns = list(split)
            figures = pl.concat(self._pairs(table, strata) for strata in groups)
            self.pairs_by = labelled(
                levels[np.arange(figures.height) // self.pairs.height], figures
            )
        self.warnings, self.guesses = list(sample.raw.notes), sample.raw.guesses
        if len(self.sources) == 2:
            self.warnings.append("Two sources cannot show their dependence: that takes a third.")
        if few := (self.pairs["both"] < two_source.FEW_SHARED).sum():
            self.warnings.append(
                f"Pairs that share fewer than {two_source.FEW_SHARED} cases ({few} of "
                f"{self.pairs.height}) have estimates that rest on tiny cells."
            )

    def plot(self) -> Any:
        """An Altair forest plot of each pair's estimate."""
        from crcdsl.analysis.plots import estimates_chart

        pair = pl.concat_str("source_a", "source_b", separator=", ")
        return estimates_chart(self.pairs, pair, self.observed)

    def to_dict(self) -> dict[str, Any]:
        keys = (
            "method",
            "estimator",
            "sources",
            "observed",
            "level",
            "where",
            "left_out",
            "guesses",
            "warnings",
        )
        result = {key: getattr(self, key) for key in keys} | {"pairs": json_rows(self.pairs)}
        return result if self.pairs_by is None else result | {"pairs_by": json_rows(self.pairs_by)}

    def _blocks(self) -> Iterable[Block]:
        return dependence_blocks(self.to_dict())

    def _pairs(self, table: CaptureTable, strata: Flags) -> pl.DataFrame:
        table, rows = table.only(strata), []
        for first, second in combinations(range(len(self.sources)), 2):
            pair = table.pair(first, second)
            elsewhere = np.arange(table.counts.shape[1]) & ~(1 << first | 1 << second) > 0
            odds = association(table.two_by_two(first, second, elsewhere), self.level)
            counts = (*pair.by_source().sum(axis=0), pair.counts[:, 3].sum())
            rows.append((*pair.sources, *map(round, counts), *self._estimate(pair), *astuple(odds)))
        return pl.DataFrame(rows, schema=_SCHEMA, orient="row")

    def _estimate(self, pair: CaptureTable) -> tuple[float | str | None, ...]:
        form = two_source.two_source(pair, self.estimator)
        if not np.isfinite(form.unobserved).all() or not pair.observed:
            return (None,) * 7
        (total,) = Subgroups(form, self._uncertainty).by([])[1]
        bounds, shares = total.interval, pair.by_source().sum(axis=0) / total.size.estimate
        return (total.size.estimate, total.se, bounds.lower, bounds.upper, bounds.method, *shares)
