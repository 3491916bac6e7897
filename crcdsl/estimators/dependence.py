"""`crcdsl.dependence`: its options and its result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple
from itertools import combinations
from typing import Annotated, Literal

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import MODEL, UNTESTED
from crcdsl.core.document import (
    AltairChart,
    Block,
    Paragraph,
    Row,
    before,
    bounds,
    estimated,
    named_bounds,
    table,
    value,
)
from crcdsl.core.formatting import (
    ABSENT,
    confidence,
    decimals,
    p_text,
    percent,
    whole,
)
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names
from crcdsl.core.result import Tables, json_rows, plotted
from crcdsl.core.table import CaptureTable
from crcdsl.estimators.base import Captures, EstimatorOptions, TableInput, TableResult
from crcdsl.estimators.base.plots import estimates_chart
from crcdsl.inference.odds_ratio import association
from crcdsl.inference.petersen import AUTHORS, FEW_SHARED, PairEstimator, pair_estimate
from crcdsl.inference.subgroups import Subgroups
from crcdsl.inference.tidy import labelled
from crcdsl.ingest.reader import Data

DependenceInterval = Literal["lognormal", "wald"]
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


class Dependence(TableResult):
    """The pairs of sources side by side, as returned by `crcdsl.dependence`.

    Attributes:
        pairs: One row a pair: `source_a`, `source_b`, `observed_a`, `observed_b` and `both`; its
            `estimate`, `se`, `lower`, `upper`, `interval`, `completeness_a` and `completeness_b`;
            `odds_ratio`, `odds_lower`, `odds_upper`, `p_value` and `test`. With `by`, estimates
            add up the strata and odds ratios are Mantel and Haenszel's.
        pairs_by: With `by`, the same for each stratum. Otherwise None.
        observed: Cases on at least one source.
    """

    method: str = "dependence"
    estimator: str
    observed: int
    level: float
    pairs: pl.DataFrame
    pairs_by: pl.DataFrame | None

    def plot(self) -> AltairChart:
        """An Altair forest plot of each pair's estimate."""
        pair = pl.concat_str("source_a", "source_b", separator=", ")
        return plotted(estimates_chart(self.pairs, pair, self.observed))

    def tables(self) -> Tables:
        return {"pairs": self.pairs} | (
            {} if self.pairs_by is None else {"pairs_by": self.pairs_by}
        )

    def _blocks(self) -> Iterable[Block]:
        headings = {"source_a": "source a", "source_b": "source b"}
        parts = [json_rows(each.rename(headings)) for each in self.tables().values()]
        level = confidence(self.level)
        usual = next((row["interval"] for row in parts[0] if row["interval"]), "interval")
        yield from self._restriction()
        yield Paragraph(
            f"{AUTHORS[self.estimator]} estimate from each pair. "
            f"All sources together saw {whole(self.observed)} cases."
        )
        figures = {
            "on a": value("observed_a", whole),
            "on b": value("observed_b", whole),
            "both": value("both", whole),
            "estimate": estimated,
            f"{level} {usual}": named_bounds(usual),
            "a holds": value("completeness_a", percent),
            "b holds": value("completeness_b", percent),
        }
        yield from (table(rows, before(rows, "observed_a"), figures) for rows in parts)
        if len(self.sources) > 2:
            yield Paragraph(
                "Wittes's odds ratio, among cases on some other source. Above 1, the pair's "
                "estimate is too low."
            )
            figures = {
                "odds ratio": _odds_ratio,
                f"{level} interval": bounds(decimals, "odds_"),
                "p": value("p_value", p_text),
                "test": lambda row: row["test"] or ABSENT,
            }
            yield from (table(rows, before(rows, "observed_a"), figures) for rows in parts)


def _odds_ratio(row: Row) -> str:
    return "infinite" if row["odds_ratio"] is None and row["test"] else decimals(row["odds_ratio"])


class DependenceOptions(EstimatorOptions):
    by: By = None
    estimator: Annotated[PairEstimator, Help("Chapman's has less bias.")] = "chapman"
    interval: Annotated[DependenceInterval | None, Help("Default: lognormal.")] = None

    def run(self, captures: Captures) -> Dependence:
        captures.require_whole_population()
        split, whole_table = captures.split(self.by)
        pairs, pairs_by = self._pairs(whole_table), None
        if split:
            levels, groups = whole_table.groups([variable.key for variable in split.values()])
            levels.columns = list(split)
            figures = pl.concat(self._pairs(whole_table.only(strata)) for strata in groups)
            pairs_by = labelled(levels[np.arange(figures.height) // pairs.height], figures)
        warnings = []
        if len(captures.sources) == 2:
            warnings.append(
                UNTESTED.warning(
                    "two_sources",
                    "Two sources cannot show their dependence: that takes a third. Add one, or see "
                    "what each odds ratio would imply with `sensitivity`.",
                )
            )
        if few := (pairs["both"] < FEW_SHARED).sum():
            warnings.append(
                MODEL.warning(
                    "sparse_pairs",
                    "Pairs that share fewer than {few_shared} cases ({few} of {pairs}) have "
                    "estimates that rest on tiny cells. Rely on the other pairs, or use fewer "
                    "strata.",
                    few_shared=FEW_SHARED,
                    few=few,
                    pairs=pairs.height,
                )
            )
        return Dependence(
            estimator=self.estimator,
            observed=whole_table.observed,
            level=self.level,
            _captures=captures,
            pairs=pairs,
            pairs_by=pairs_by,
            _warnings=warnings,
        )

    def _pairs(self, table: CaptureTable) -> pl.DataFrame:
        rows = []
        for first, second in combinations(range(len(table.sources)), 2):
            pair = table.pair(first, second)
            elsewhere = np.arange(table.counts.shape[1]) & ~(1 << first | 1 << second) > 0
            odds = association(table.two_by_two(first, second, elsewhere), self.level)
            counts = (*pair.by_source().sum(axis=0), pair.counts[:, 3].sum())
            rows.append((*pair.sources, *map(round, counts), *self._estimate(pair), *astuple(odds)))
        return pl.DataFrame(rows, schema=_SCHEMA, orient="row")

    def _estimate(self, pair: CaptureTable) -> tuple[float | str | None, ...]:
        form = pair_estimate(pair, self.estimator)
        if not np.isfinite(form.unobserved).all() or not pair.observed:
            return (None,) * 7
        total = Subgroups(form, self.uncertainty("lognormal")).total()
        limits, shares = total.interval, pair.by_source().sum(axis=0) / total.size.estimate
        return (total.size.estimate, total.se, limits.lower, limits.upper, limits.method, *shares)


def dependence(
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    covers: Mapping[str, str] | None = None,
    ppv: Mapping[str, object] | None = None,
    design: Mapping[str, object] | None = None,
    estimator: PairEstimator = "chapman",
    interval: DependenceInterval | None = None,
    level: float = 0.95,
    read: Mapping[str, object] | None = None,
) -> Dependence:
    """For every pair of sources, its two-source estimate and Wittes's odds ratio.

    Takes the arguments of `two_source`, with any number of sources.

    Returns:
        A table of `pairs`. An odds ratio above 1 means that the pair's estimate is too low.

    Examples:
        >>> table = crcdsl.example("hiv_children_2010")
        >>> result = crcdsl.dependence(table, sources=["DO", "EPF", "LABO"], count="n")
        >>> result.pairs.select("source_a", "source_b", "both").row(0)
        ('DO', 'EPF', 56)
    """
    return METHOD.call(locals())


METHOD = Method(dependence, TableInput, DependenceOptions, Dependence)
