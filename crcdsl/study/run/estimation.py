"""Runs a study's models, and corrects its series."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import polars as pl

from crcdsl.core.errors import InputError, NoEstimateError, StudyError, within
from crcdsl.core.phrasing import listed, quoted
from crcdsl.core.result import Json, Result
from crcdsl.estimators.base import Captures, Estimate, EstimatorOptions
from crcdsl.estimators.combining.consensus import ConsensusOptions
from crcdsl.estimators.combining.given_estimates import GivenEstimates, is_a_size
from crcdsl.estimators.correction import Correction, corrected, known_completeness
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import read_table
from crcdsl.study.config.loading import Study
from crcdsl.study.config.model_entries import Analysis
from crcdsl.study.config.schema import CorrectionEntry

_log = logging.getLogger("crcdsl")
_FIGURES = ("observed", "estimate", "lower", "upper")


def run_models(analyses: Mapping[str, Analysis], fit: Callable[[str], Result]) -> dict[str, Result]:
    """The models that take data, by `fit`, and then those that combine them."""
    results = {}
    for name in (name for name, each in analyses.items() if not each.combines_models):
        _log.info("Fitting the model %s", name)
        with within(f'Model "{name}"'):
            results[name] = fit(name)
    found = dict(results)
    for name, analysis in analyses.items():
        if isinstance(options := analysis.options, ConsensusOptions):
            with within(f'Model "{name}"'):
                names = options.of if options.of is not None else _usual(analyses, results)
                given = GivenEstimates.of({each: results[each] for each in names}, ReadOptions())
                found[name] = replace(options, of=None).run(given)
    return found


def _usual(analyses: Mapping[str, Analysis], results: Mapping[str, Result]) -> list[str]:
    """Those that estimate a size, if nothing suggests that they are of different populations."""
    names = [name for name, result in results.items() if is_a_size(result)]
    # A survey's condition is among its options, and that of lists in its result.
    holders = [results[n] if hasattr(results[n], "where") else analyses[n].options for n in names]
    if len({getattr(holder, "where", None) for holder in holders}) > 1:
        raise StudyError(
            f"the models {listed(quoted(names))} differ in `where`, so they may be of different "
            "populations.",
            "Name those to combine with `models`.",
        )
    return names


def staged_estimates(
    study: Study, name: str, result: Result, stages: Iterable[tuple[str | None, Captures]]
) -> list[Json]:
    """One model's estimate after each rule, and with the possible links."""
    return [
        {"model": name, "links": "certain" if rule else "possible", "after": rule}
        | estimate_again(study, name, result, captures)
        for rule, captures in stages
    ]


def estimate_again(study: Study, name: str, result: Result, captures: Captures) -> Json:
    """A model's figures under other links. After a search, they are the chosen model's."""
    options = study.analyses[name].options
    assert isinstance(options, EstimatorOptions)
    try:
        found = options.repeated(result).run(captures)
        return {key: getattr(found, key) for key in _FIGURES}
    except (NoEstimateError, InputError):
        return dict.fromkeys(_FIGURES)


def run_corrections(study: Study, models: Mapping[str, Result]) -> dict[str, Correction]:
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
            results[name] = corrected(series, known, entry.count, entry.per, tables)
    return results


def _estimated(model: Estimate, entry: CorrectionEntry) -> pl.DataFrame:
    if entry.at is None:
        table = model.completeness(entry.time, of=entry.source)
    else:
        table = model.completeness(of=entry.source).with_columns(pl.lit(entry.at).alias(entry.time))
    return table.drop("source")
