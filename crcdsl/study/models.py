"""Runs a study's models on its cases."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from crcdsl.analysis.sample import Sample
from crcdsl.database import Database
from crcdsl.errors import InputError
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import read_table
from crcdsl.linkage.cases import tabulate_where
from crcdsl.phrasing import counted
from crcdsl.study.analyses import Analysis, analyse
from crcdsl.study.loading import Study, within
from crcdsl.study.schema import TableEntry

_log = logging.getLogger("crcdsl")


def linked_samples(database: Database, study: Study) -> dict[str, Sample]:
    """Each model's data, from the linked cases."""
    samples = {}
    for name, entry in study.file.models.items():
        with within(f'Model "{name}"'):
            table = tabulate_where(database, study.plan, study.covariates[name], entry.where)
            raw = RawTable(table.drop("_kept"), "the capture table")
            sample = Sample.read(raw, entry.sources or study.sources, table.columns[-1], None)
            samples[name] = replace(sample, where=entry.where, kept=table["_kept"]).on_its_sources()
    return samples


def table_samples(study: Study, entry: TableEntry) -> dict[str, Sample]:
    """Each model's data, from a table that is linked already."""
    raw = read_table(study.locate(entry.path), entry, entry.sources)
    samples = {}
    for name, model in study.file.models.items():
        with within(f'Model "{name}"'):
            sample = Sample.read(
                raw, model.sources or entry.sources, entry.count, None, model.where
            )
            if model.sources:
                # Rows on none of the table's sources are still refused.
                Sample.read(raw, entry.sources, entry.count, None).table([])
            samples[name] = sample.on_its_sources() if model.sources else sample
    return samples


def run_models(study: Study, samples: Mapping[str, Sample]) -> dict[str, Analysis]:
    results = {}
    for name, entry in study.file.models.items():
        _log.info("Fitting the model %s", name)
        population: object = entry.population
        if isinstance(population, str):
            population = study.locate(population)
        with within(f'Model "{name}"'):
            _refuse_missing(samples[name], study.covariates.get(name, []))
            results[name] = analyse(samples[name], entry, study.file.seed, population)
    return results


def _refuse_missing(sample: Sample, covariates: list[str]) -> None:
    for name in covariates:
        table = sample.raw.frame.filter(pl.lit(True) if sample.kept is None else sample.kept)
        if cases := table.to_series(-1).filter(table[name].is_null()).sum():
            raise InputError(
                f'"{name}" is missing for {counted(cases, "case")}, and no case is ever dropped.',
                f"Fill in the values, take {name} out of the model, or give those cases a level "
                f"of their own under [cases]: "
                f"""derive = {{ {name}_known = "coalesce({name}::text, 'unknown')" }}""",
            )
