"""A study's corrected series."""

from collections.abc import Mapping

import polars as pl

from crcdsl.analysis.correction import Correction, known_completeness
from crcdsl.analysis.estimate import Estimate
from crcdsl.errors import within
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import read_table
from crcdsl.study.analyses import Analysis
from crcdsl.study.loading import Study
from crcdsl.study.schema import CorrectionEntry


def run_corrections(study: Study, models: Mapping[str, Analysis]) -> dict[str, Correction]:
    results = {}
    for name, entry in study.file.corrections.items():
        with within(f'Correction "{name}"'):
            tables = []
            if entry.completeness:
                path = study.locate(entry.completeness)
                tables.append(read_table(path, entry, [entry.time, "completeness"]))
            if isinstance(model := models.get(entry.model or ""), Estimate):
                tables.append(RawTable(_estimated(model, entry), f'the model "{entry.model}"'))
            known = pl.concat(
                [known_completeness(each, entry.time, entry.source) for each in tables],
                how="diagonal",
            )
            series = read_table(study.locate(entry.series), entry, [entry.time, entry.count])
            results[name] = Correction(series, known, entry.count, entry.per)
            results[name].warnings.extend(note for each in tables for note in each.notes)
            results[name].guesses.extend(guess for each in tables for guess in each.guesses)
    return results


def _estimated(model: Estimate, entry: CorrectionEntry) -> pl.DataFrame:
    if entry.at is None:
        table = model.completeness(entry.time, of=entry.source)
    else:
        table = model.completeness(of=entry.source).with_columns(pl.lit(entry.at).alias(entry.time))
    return table.drop("source")
