"""The data of each model: from the linked cases, from other sets of links, or from a table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crcdsl.analysis.sample import Sample
from crcdsl.database import Database
from crcdsl.errors import within
from crcdsl.estimate.link_errors import LinkErrors
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import read_table
from crcdsl.linkage import regrouping
from crcdsl.linkage.cases import case_strata, tabulate_where
from crcdsl.linkage.ledger import Ledger
from crcdsl.study.loading import Study
from crcdsl.study.schema import TableEntry
from crcdsl.table import Floats, Indices

_LINK_DRAWS = 200


def linked_samples(database: Database, study: Study, ledger: Ledger | None) -> dict[str, Sample]:
    drawn = regrouping.by_chance(ledger, _LINK_DRAWS, study.file.seed) if ledger else None
    rates = study.file.linkage
    errors = LinkErrors.of(rates.missed_rate, rates.false_rate, study.file.seed)
    samples = {}
    for name, entry in study.file.models.items():
        with within(f'Model "{name}"'):
            table = tabulate_where(database, study.plan, study.covariates[name], entry.where)
            sample = _sample(study, name, table)
            if ledger and drawn is not None:
                table, draws = _Strata.of(database, study, ledger, name).tables(*drawn)
                sample = replace(_sample(study, name, table), draws=draws)
            samples[name] = replace(sample, link_errors=errors)
    return samples


def staged_samples(
    database: Database, study: Study, ledger: Ledger, name: str
) -> Iterator[tuple[str | None, Sample]]:
    """One model's data after each rule, and under None with the possible links too."""
    strata = _Strata.of(database, study, ledger, name)
    for rule, history in regrouping.stages(ledger):
        yield rule, _sample(study, name, strata.table(history))


def table_samples(study: Study, entry: TableEntry) -> dict[str, Sample]:
    raw = read_table(study.locate(entry.path), entry, entry.sources)
    samples = {}
    for name, model in study.file.models.items():
        with within(f'Model "{name}"'):
            sample = Sample.read(
                raw, model.sources or entry.sources, entry.count, None, model.where
            )
            if model.sources:
                # Rows on none of the table's sources are still refused.
                Sample.read(raw, entry.sources, entry.count, None).cells([])
            samples[name] = sample.on_its_sources() if model.sources else sample
    return samples


def _sample(study: Study, name: str, table: pl.DataFrame) -> Sample:
    entry, raw = (
        study.file.models[name],
        RawTable(table.drop("_kept"), "the capture table", distinct=True),
    )
    sample = Sample.read(raw, entry.sources or study.sources, table.columns[-1], None)
    return replace(sample, where=entry.where, kept=table["_kept"]).on_its_sources()


@dataclass(frozen=True)
class _Strata:
    sources: list[str]
    levels: pl.DataFrame
    """A model's covariates and `_kept`."""
    of_record: Indices
    """The row of `levels` that each record's case has, or -1 if the study does not keep it."""

    @classmethod
    def of(cls, database: Database, study: Study, ledger: Ledger, name: str) -> "_Strata":
        cases = case_strata(database, study.covariates[name], study.file.models[name].where)
        levels = cases.drop("case_id").unique().sort(pl.all())
        cases = cases.join(levels.with_row_index("_level"), on=levels.columns, nulls_equal=True)
        level = np.full(ledger.register.records.height + 1, -1, dtype=np.intp)
        level[cases["case_id"].to_numpy()] = cases["_level"].to_numpy()
        return cls(study.sources, levels, level[ledger.case_of])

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
        cells = pl.Series(
            "cell", (levels << len(self.sources) | history)[(levels >= 0) & (history > 0)]
        )
        counts = cells.value_counts().sort("cell")
        return counts["cell"].to_numpy(), counts["count"].to_numpy().astype(np.intp)

    def _frame(self, cells: Indices, counts: Indices) -> pl.DataFrame:
        on = [pl.Series(name, cells >> bit & 1) for bit, name in enumerate(self.sources)]
        return pl.DataFrame(
            [*on, *self.levels[cells >> len(self.sources)], pl.Series("_n", counts)]
        )
