"""Fits a study's models to its capture table."""

import logging

import polars as pl

from crcdsl.analysis.fit import Fit, fit_formula
from crcdsl.analysis.sample import Sample
from crcdsl.errors import InputError
from crcdsl.ingest.raw import RawTable
from crcdsl.phrasing import counted
from crcdsl.study.loading import Study, within

_log = logging.getLogger("crcdsl")


def fit_models(study: Study, table: pl.DataFrame) -> dict[str, Fit]:
    fits = {}
    for name, entry in study.file.models.items():
        _log.info("Fitting the model %s", name)
        with within(f'Model "{name}"'):
            _refuse_missing(table, study.covariates[name])
            raw = RawTable(table, "the capture table")
            sample = Sample(raw, tuple(study.file.sources), table.columns[-1])
            fits[name] = fit_formula(sample, entry.formula, entry.by, entry.interval, entry.level)
    return fits


def _refuse_missing(table: pl.DataFrame, covariates: list[str]) -> None:
    for name in covariates:
        if cases := table.to_series(-1).filter(table[name].is_null()).sum():
            raise InputError(
                f'"{name}" is missing for {counted(cases, "case")}, and no case is ever dropped.',
                f"Fill in the values, take {name} out of the model, or give those cases a level "
                f"of their own under [cases]: "
                f"""derive = {{ {name}_known = "coalesce({name}::text, 'unknown')" }}""",
            )
