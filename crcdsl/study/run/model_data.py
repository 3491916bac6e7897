"""The data of each model: from the linked cases, from other sets of links, or from a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeVar

import numpy as np
import polars as pl

from crcdsl.core.errors import within
from crcdsl.core.table import Floats, Indices, clipped
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import identifier
from crcdsl.estimators.base import Captures
from crcdsl.estimators.base.sources import merged_sources
from crcdsl.estimators.individual.register import RegisterInput, register_of
from crcdsl.inference.link_errors import MATCH_PROBABILITIES, EstimatedErrors, LinkErrors
from crcdsl.ingest.raw import RawTable
from crcdsl.linkage import regrouping
from crcdsl.linkage.cases import case_strata, tabulate_where
from crcdsl.linkage.result import LinkageResult
from crcdsl.study.config.loading import Study
from crcdsl.study.config.schema import TableEntry
from crcdsl.study.run.links.uncertainty import LinkUncertainty
from crcdsl.study.run.periods import Reweighting

_LINK_DRAWS = 200
T = TypeVar("T")


@dataclass(frozen=True)
class ModelData:
    """A model's cases: as it takes them, and as they were linked if it is corrected."""

    captures: Captures
    uncorrected: Captures | None = None
    as_rates: LinkErrors | None = None
    """Its whole correction, as rates that apply to the links as made."""


def linked_data(
    engine: Engine, study: Study, linkage: LinkageResult | None, uncertainty: LinkUncertainty
) -> dict[str, ModelData]:
    seed, drawn = study.file.seed, None
    if linkage and uncertainty.draws_links:
        drawn = regrouping.drawn_links(linkage, _LINK_DRAWS, seed)
    estimated = (
        uncertainty.estimated(regrouping.overlaps(linkage, drawn), seed)
        if linkage and (uncertainty.applied or uncertainty.repeats)
        else None
    )
    rates = estimated
    if linkage and drawn is not None and study.file.report.hide_below:
        rates = uncertainty.estimated(regrouping.overlaps(linkage, None), seed, also_unapplied=True)
    found = {}
    for name, entry in study.file.models.items():
        with within(f'Model "{name}"'):
            table = tabulate_where(engine, study.plan, study.covariates[name], entry.where)
            if _is_of_one_list(study, name):
                found[name] = ModelData(_register(table, entry.where))
                continue
            edges = Reweighting.of(engine, study, study.covariates[name], entry.where)
            captures = plain = _captures(study, name, table, edges)
            if linkage and drawn is not None:
                table, draws = _Strata.of(engine, study, linkage, name).tables(*drawn)
                captures = _captures(study, name, table, edges, draws)
            captures = replace(
                captures, link_errors=uncertainty.stated or _own(estimated, study, plain)
            )
            corrected = drawn is not None or captures.link_errors
            found[name] = ModelData(
                captures,
                plain if corrected else None,
                uncertainty.stated or (rates and rates.rounded()),
            )
    return found


def with_missed_links(
    study: Study, linkage: LinkageResult, uncertainty: LinkUncertainty, data: ModelData
) -> Captures:
    """What a model would take if every estimate of missed links were applied."""
    errors = uncertainty.estimated(
        regrouping.overlaps(linkage, None), study.file.seed, also_unapplied=True
    )
    plain = data.uncorrected or data.captures
    return replace(plain, link_errors=_own(errors, study, plain))


def _own(
    errors: EstimatedErrors | None, study: Study, captures: Captures
) -> EstimatedErrors | None:
    members = [list(map(study.sources.index, each)) for each in captures.lists.values()]
    return errors.merged(members) if errors else None


def staged_captures(
    engine: Engine, study: Study, linkage: LinkageResult, name: str
) -> Iterator[tuple[str | None, Captures]]:
    """One model's data after each rule, and under None with the possible links too.

    Only the call needs the engine, and not the iteration.
    """
    strata = _Strata.of(engine, study, linkage, name)
    edges = Reweighting.of(engine, study, study.covariates[name], study.file.models[name].where)
    return (
        (rule, _captures(study, name, strata.table(history), edges))
        for rule, history in regrouping.stages(linkage)
    )


def table_captures(study: Study, entry: TableEntry, raw: RawTable) -> dict[str, Captures]:
    found = {}
    for name, model in study.file.models.items():
        with within(f'Model "{name}"'):
            if _is_of_one_list(study, name):
                found[name] = register_of(raw, entry.count, model.where)
                continue
            if study.analyses[name].combines_models:
                continue
            sources = model.sources or entry.sources
            covers = _of_sources(entry.covers or {}, sources, entry.sources)
            captures = Captures.of(raw, sources, entry.count, model.where, covers)
            captures = captures.adjusted(
                _of_sources(entry.ppv or {}, sources, entry.sources), model.design
            )
            if model.sources:
                # Rows on none of the table's sources are still refused.
                Captures.of(raw, entry.sources, entry.count).cells([])
            found[name] = captures.on_its_sources() if model.sources else captures
    return found


def _is_of_one_list(study: Study, name: str) -> bool:
    return study.analyses[name].method.input is RegisterInput


def _register(table: pl.DataFrame, where: str | None) -> Captures:
    """Contacts are a field of the cases, so it does not matter which lists hold them."""
    raw = RawTable(table.drop("_kept"), "the capture table", distinct=True)
    return replace(register_of(raw, table.columns[-1]), where=where, kept=table["_kept"])


def _of_sources(
    given: Mapping[str, T], sources: Sequence[str], every: Sequence[str]
) -> dict[str, T]:
    """Without what is said of the lists that a model leaves out."""
    used = {*chain(*merged_sources(sources, every).values())}
    return {name: value for name, value in given.items() if name in used or name not in every}


def _captures(
    study: Study,
    name: str,
    table: pl.DataFrame,
    edges: Reweighting | None,
    draws: Floats | None = None,
) -> Captures:
    """`draws` are the table's counts under links that are drawn by their probabilities."""
    entry, derived = study.file.models[name], study.plan.derive
    words, sources = (
        (MATCH_PROBABILITIES,) * (draws is not None),
        entry.sources or study.sources,
    )
    if edges:
        (table, draws), words = (
            _reweighted(study.sources, table, draws, edges),
            (*words, *edges.words),
        )
    raw = RawTable(table.drop("_kept"), "the capture table", distinct=True)
    covers = _of_sources(
        {s: identifier(x) for s, x in study.covers.items()}, sources, study.sources
    )
    captures = Captures.of(raw, sources, table.columns[-1], covers=covers)
    captures = replace(captures.only(table["_kept"], entry.where), draws=draws, drawn_for=words)
    if study.plan.keep:
        captures = captures.filtered_by(study.plan.keep, derived, defines_cases=True)
    captures = captures.filtered_by(entry.where, derived) if entry.where else captures
    entries = study.file.sources
    ppv = {s: v for s, own in captures.lists.items() if (v := entries[own[0]].ppv) is not None}
    return captures.on_its_sources().adjusted(ppv, entry.design)


def _reweighted(
    sources: Sequence[str], table: pl.DataFrame, draws: Floats | None, edges: Reweighting
) -> tuple[pl.DataFrame, Floats]:
    """The cells that then hold cases, and draws of their counts."""
    keys = pl.concat([edges.levels, table[edges.levels.columns]], how="vertical_relaxed")
    level = keys.to_struct().rank("dense").to_numpy().astype(np.intp) - 1
    first, own = np.unique(level, return_index=True)[1], edges.levels.height
    rows = table.to_series(-1).to_numpy()[None] if draws is None else draws
    counts = np.zeros((max(len(rows), len(edges.added) - 1), len(first), 2 ** len(sources)))
    history = table[sources].to_numpy().astype(np.intp) @ (1 << np.arange(len(sources)))
    counts[:, level[own:], history] = rows
    mean = counts.mean(axis=0)
    mean[level[:own]] += edges.added[0]
    counts[:, level[:own]] += np.resize(edges.added[1:], (len(counts), *edges.added.shape[1:]))
    kept = clipped(mean)
    cells = np.flatnonzero(kept)
    drawn = (counts - counts.mean(axis=0) + kept).reshape(len(counts), -1)[:, cells]
    strata = _Strata(list(sources), keys[first], level)
    return strata.frame(cells, np.ceil(kept.ravel()[cells]).astype(np.intp)), drawn


@dataclass(frozen=True)
class _Strata:
    sources: list[str]
    levels: pl.DataFrame
    """A model's covariates and `_kept`."""
    of_record: Indices
    """The row of `levels` that each record's case has, or -1 if the study does not keep it."""

    @classmethod
    def of(cls, engine: Engine, study: Study, linkage: LinkageResult, name: str) -> "_Strata":
        cases = case_strata(engine, study.covariates[name], study.file.models[name].where)
        columns = cases.columns[1:]
        levels = cases.select(columns).unique().sort(columns)
        placed = cases.join(levels.with_row_index("_level"), on=columns, nulls_equal=True)
        level = np.full(linkage.register.records.height + 1, -1, dtype=np.intp)
        level[placed["case_id"].to_numpy()] = placed["_level"].to_numpy()
        return cls(study.sources, levels, level[linkage.case_of])

    def table(self, history: Indices) -> pl.DataFrame:
        return self.frame(*self._count(self.of_record, history))

    def tables(
        self, sure: Indices, records: Indices, drawn: Indices
    ) -> tuple[pl.DataFrame, Floats]:
        """The cells that any draw fills, and their counts in each, (draws, cells)."""
        base = self._count(self.of_record, sure)
        parts = [self._count(self.of_record[records], history) for history in drawn]
        cells = np.unique(np.concatenate([cells for cells, _ in (base, *parts)]))
        counts = np.zeros((len(drawn), len(cells)))
        counts[:, np.searchsorted(cells, base[0])] = base[1]
        for row, (own, cases) in zip(counts, parts, strict=True):
            row[np.searchsorted(cells, own)] += cases
        return self.frame(cells, np.ceil(counts.mean(axis=0)).astype(np.intp)), counts

    def _count(self, levels: Indices, history: Indices) -> tuple[Indices, Indices]:
        level, own = pl.col("level"), pl.col("history")
        cases = pl.LazyFrame({"level": levels, "history": history}).filter(level >= 0, own > 0)
        cells = cases.group_by(cell=level * 2 ** len(self.sources) + own)
        counts = cells.len("count").sort("cell").collect()
        return counts["cell"].to_numpy(), counts["count"].to_numpy().astype(np.intp)

    def frame(self, cells: Indices, counts: Indices) -> pl.DataFrame:
        on = [pl.Series(name, cells >> bit & 1) for bit, name in enumerate(self.sources)]
        return pl.DataFrame(
            [*on, *self.levels[cells >> len(self.sources)], pl.Series("_n", counts)]
        )
