"""The data of each model: from the linked cases, from other sets of links, or from a table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crcdsl.core.errors import within
from crcdsl.core.table import Floats, Indices
from crcdsl.engines.protocol import Engine
from crcdsl.estimators.base import Captures
from crcdsl.estimators.individual.register import RegisterInput, register_of
from crcdsl.inference.link_errors import EstimatedErrors, LinkErrors
from crcdsl.ingest.raw import RawTable
from crcdsl.linkage import regrouping
from crcdsl.linkage.cases import case_strata, tabulate_where
from crcdsl.linkage.result import LinkageResult
from crcdsl.study.config.loading import Study
from crcdsl.study.config.schema import TableEntry
from crcdsl.study.run.links.uncertainty import LinkUncertainty

_LINK_DRAWS = 200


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
            captures = plain = _captures(study, name, table)
            if linkage and drawn is not None:
                table, draws = _Strata.of(engine, study, linkage, name).tables(*drawn)
                captures = replace(_captures(study, name, table), draws=draws)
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
    return (
        (rule, _captures(study, name, strata.table(history)))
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
            captures = Captures.of(raw, model.sources or entry.sources, entry.count, model.where)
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


def _captures(study: Study, name: str, table: pl.DataFrame) -> Captures:
    entry = study.file.models[name]
    raw = RawTable(table.drop("_kept"), "the capture table", distinct=True)
    captures = Captures.of(raw, entry.sources or study.sources, table.columns[-1])
    captures, derived = replace(captures, where=entry.where, kept=table["_kept"]), study.plan.derive
    if study.plan.keep:
        captures = captures.filtered_by(study.plan.keep, derived, defines_cases=True)
    return (
        captures.filtered_by(entry.where, derived) if entry.where else captures
    ).on_its_sources()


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
        return self._frame(*self._count(self.of_record, history))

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
        return self._frame(cells, np.ceil(counts.mean(axis=0)).astype(np.intp)), counts

    def _count(self, levels: Indices, history: Indices) -> tuple[Indices, Indices]:
        level, own = pl.col("level"), pl.col("history")
        cases = pl.LazyFrame({"level": levels, "history": history}).filter(level >= 0, own > 0)
        cells = cases.group_by(cell=level * 2 ** len(self.sources) + own)
        counts = cells.len("count").sort("cell").collect()
        return counts["cell"].to_numpy(), counts["count"].to_numpy().astype(np.intp)

    def _frame(self, cells: Indices, counts: Indices) -> pl.DataFrame:
        on = [pl.Series(name, cells >> bit & 1) for bit, name in enumerate(self.sources)]
        return pl.DataFrame(
            [*on, *self.levels[cells >> len(self.sources)], pl.Series("_n", counts)]
        )
