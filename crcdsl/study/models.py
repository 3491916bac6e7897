"""Runs a study's models on its cases."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

from crcdsl.analysis.estimate import Estimate
from crcdsl.analysis.sample import Sample
from crcdsl.analysis.selection import Selection
from crcdsl.errors import InputError, NoEstimateError, within
from crcdsl.study.analyses import Analysis, analyse
from crcdsl.study.loading import Study

_log = logging.getLogger("crcdsl")
_FIGURES = ("observed", "estimate", "lower", "upper")


def run_models(study: Study, samples: Mapping[str, Sample]) -> dict[str, Analysis]:
    results = {}
    for name, entry in study.file.models.items():
        _log.info("Fitting the model %s", name)
        population: object = entry.population
        if isinstance(population, str):
            population = study.locate(population)
        with within(f'Model "{name}"'):
            results[name] = analyse(samples[name], entry, study.file.seed, population)
    return results


def staged_estimates(
    study: Study, name: str, result: Analysis, samples: Iterable[tuple[str | None, Sample]]
) -> list[dict[str, Any]]:
    """One model's estimate under other sets of links. After a search, it is the chosen model."""
    changes: dict[str, object] = {"interval": "lognormal", "unions": [], "odds_ratios": []}
    changes |= dict.fromkeys(["trend", "representativeness", "reference"])
    if isinstance(result, Selection):
        changes |= {"method": "fit", "formula": result.best.formula}
    entry, rows = study.file.models[name].model_copy(update=changes), []
    for rule, sample in samples:
        try:
            found: Analysis | None = analyse(sample, entry, study.file.seed, None)
        except (NoEstimateError, InputError):
            found = None
        figures = {
            key: getattr(found, key) if isinstance(found, Estimate) else None for key in _FIGURES
        }
        rows.append(
            {"model": name, "links": "certain" if rule else "possible", "after": rule, **figures}
        )
    return rows
