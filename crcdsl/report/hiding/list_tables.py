"""The tables of a study of lists that may be shared, with the small counts taken out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from crcdsl.core.result import Result, Tables
from crcdsl.inference.link_errors import EstimatedErrors, LinkErrors
from crcdsl.ingest.read_options import EVERY_CASE
from crcdsl.report.hiding.messages import hide_in_sentences
from crcdsl.report.hiding.shown_counts import ShownCounts
from crcdsl.report.hiding.suppression import hidden_parts, is_small, nulled

_OF_MODELS = (
    *("estimates", "completeness", "totals", "completeness_by", "subgroup_warnings"),
    *("caveats", "dependence", "models", "profile"),
)


@dataclass(frozen=True)
class Shared:
    """The counts that a shared report shows, and the models that follow from them."""

    overall: ShownCounts
    split: ShownCounts | None
    """By stratum, if a model has covariates."""
    models: Mapping[str, Result]
    refitted: Mapping[str, LinkErrors | None]
    """The models whose table has a hidden count, with the errors that they are corrected for."""
    left_out: Sequence[str]

    @property
    def hides_any(self) -> bool:
        return self.overall.hides_any or bool(self.split and self.split.hides_any)


def hide_small(tables: Mapping[str, pl.DataFrame], below: int) -> Tables:
    """The tables that any study has. Those that are not known to be safe are left out."""
    kept = hide_in_sentences(tables)
    if "changes" in tables:
        kept["changes"] = coarse_changes(tables["changes"], below)
    return kept


def hide_in_lists(tables: Mapping[str, pl.DataFrame], shared: Shared, below: int) -> Tables:
    """`tables` must be those of the shared models. A hidden figure is null."""
    overall = shared.overall
    kept = hide_small(tables, below) | {name: tables[name] for name in _OF_MODELS if name in tables}
    hidden = overall.ranges.hidden
    kept["overlap"] = nulled(tables["overlap"].filter(pl.col("cases") > 0), hidden, ["cases"])
    if hidden.any():
        ranges = pl.when(pl.Series(hidden)).then(pl.Series(overall.written()))
        kept["overlap"] = kept["overlap"].with_columns(range=ranges)
    elif "records" in tables:
        kept |= _linkage_tables(tables, below)
    if shared.split:
        kept["counts"] = shared.split.table()
    if "changes" in kept:
        of_shared = pl.col("model").is_in(list(shared.models)).fill_null(True)
        kept["changes"] = kept["changes"].filter(of_shared)
    if shared.refitted:
        kept |= _without_expected_counts(kept, shared)
    if isinstance(rates := next(iter(shared.refitted.values()), None), EstimatedErrors):
        figures = ("log_stays", "stays_se", "repeats", "repeats_se")
        columns = {name: getattr(rates, name) for name in figures}
        kept["link_rates"] = pl.DataFrame({"source": overall.sources, **columns})
    return kept


def coarse_changes(changes: pl.DataFrame, below: int) -> pl.DataFrame:
    """Two runs' counts would give small ones away. A step of a tenth spans `below` or more."""
    least = pl.min_horizontal("last", "now")
    large = changes.filter(pl.col("figure") == "cases", least >= 10 * below)["source"].implode()
    shown = (
        pl.when(pl.col("figure") == "completeness")
        .then(pl.col("source").is_in(large))
        .otherwise(least >= 10 * below)
    )
    change = pl.when(shown).then(pl.col("change").round(1) + 0.0)
    return changes.select("figure", "model", "source", change)


def _linkage_tables(tables: Mapping[str, pl.DataFrame], below: int) -> Tables:
    """They add up to the overlap, so they are shown only if all of that is."""
    aside = ["excluded", "merged", "not_kept"]
    small = np.asarray(is_small(tables["records"][aside].to_numpy(), below).any(axis=1))
    rules = tables["rules"].select("rule", "source_a", "source_b", "links")
    pairs = rules.partition_by("source_a", "source_b", maintain_order=True)
    return {
        "records": nulled(tables["records"], small, ["records", *aside]),
        "rules": pl.concat(
            nulled(p, hidden_parts(p[["links"]].to_numpy(), below), ["links"]) for p in pairs
        ),
    }


def _without_expected_counts(tables: Tables, shared: Shared) -> Tables:
    """A model's `observed` includes what it expects in hidden cells, which would pass for a count.

    In its place stands the total that is shown, or nothing.
    """

    def changed(name: str, **columns: pl.Expr) -> pl.DataFrame:
        refitted = pl.col("model").is_in(list(shared.refitted))
        return tables[name].with_columns(
            pl.when(refitted).then(new).otherwise(old).alias(old) for old, new in columns.items()
        )

    totals = shared.overall.totals
    # Corrected for its links, a table has fewer cases than the total that is shown.
    is_corrected = any(getattr(shared.models[name], "allows_for", ()) for name in shared.refitted)
    observed = pl.lit(None if is_corrected else totals.get(EVERY_CASE), pl.Int64)
    estimate = pl.max_horizontal("estimate", observed)
    found = {
        "estimates": changed(
            "estimates",
            observed=observed,
            unobserved=estimate - observed,
            estimate=estimate,
            lower=pl.max_horizontal("lower", observed),
        ),
        "completeness": changed(
            "completeness",
            observed=pl.col("source").replace_strict(totals, default=None, return_dtype=pl.Int64),
        ),
    }
    if (split := shared.split) and "totals" in tables:
        levels = split.levels.filter(pl.Series(split.ranges.hidden)).cast(pl.String).unpivot()
        level = pl.struct(variable="covariate", value="level")
        exact = pl.when(~level.is_in(levels.to_struct().implode())).then("observed")
        found |= {name: changed(name, observed=exact) for name in ("totals", "completeness_by")}
    return found
