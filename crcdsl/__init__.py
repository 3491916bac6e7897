"""Capture-recapture from raw lists and a formula: how many cases did every list miss?

The names in `__all__` are the public interface. Submodules are not, but for `survey`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from crcdsl.core.errors import (
    CrcdslError,
    CrcdslWarning,
    FormulaError,
    GateError,
    InputError,
    NoEstimateError,
    StudyError,
)
from crcdsl.core.installation import __version__
from crcdsl.estimators.registry import ESTIMATORS as _ESTIMATORS
from crcdsl.integrations import namespace as _namespace  # noqa: F401 (registers frame.crc)

if TYPE_CHECKING:
    from crcdsl import survey
    from crcdsl.estimators.combining.consensus import Consensus, consensus
    from crcdsl.estimators.compare import Comparison, compare
    from crcdsl.estimators.correction import Correction, correct
    from crcdsl.estimators.dependence import Dependence, dependence
    from crcdsl.estimators.estimate import Shrinkage, estimate
    from crcdsl.estimators.individual.huggins import Huggins, huggins
    from crcdsl.estimators.individual.one_list import OneList, one_list
    from crcdsl.estimators.latent_class import LatentClass, latent_class
    from crcdsl.estimators.models.fit import Fit, fit
    from crcdsl.estimators.models.select import Selection, select
    from crcdsl.estimators.sample_coverage import SampleCoverage, sample_coverage
    from crcdsl.estimators.simulation import simulate
    from crcdsl.estimators.two_source import TwoSource, two_source
    from crcdsl.examples.catalogue import example
    from crcdsl.ingest.margins import from_margins
    from crcdsl.study.output.results import StudyResult
    from crcdsl.study.run.browser_review import review
    from crcdsl.study.run.runner import check, link, run
    from crcdsl.study.run.script import sql

# These and the estimators are loaded on first use, so that importing crcdsl costs little.
_HOMES = {
    **dict.fromkeys(["Correction", "correct"], "estimators.correction"),
    **dict.fromkeys(["check", "link", "run"], "study.run.runner"),
    "simulate": "estimators.simulation",
    "from_margins": "ingest.margins",
    "example": "examples.catalogue",
    "StudyResult": "study.output.results",
    "review": "study.run.browser_review",
    "sql": "study.run.script",
}

__all__ = [
    "Comparison",
    "Consensus",
    "Correction",
    "CrcdslError",
    "CrcdslWarning",
    "Dependence",
    "Fit",
    "FormulaError",
    "GateError",
    "Huggins",
    "InputError",
    "LatentClass",
    "NoEstimateError",
    "OneList",
    "SampleCoverage",
    "Selection",
    "Shrinkage",
    "StudyError",
    "StudyResult",
    "TwoSource",
    "__version__",
    "check",
    "compare",
    "consensus",
    "correct",
    "dependence",
    "estimate",
    "example",
    "fit",
    "from_margins",
    "huggins",
    "latent_class",
    "link",
    "one_list",
    "review",
    "run",
    "sample_coverage",
    "select",
    "simulate",
    "sql",
    "survey",
    "two_source",
]


def __getattr__(name: str) -> Any:
    if name == "survey":
        return import_module("crcdsl.survey")
    if name not in _HOMES:
        return _ESTIMATORS.attribute(__name__, name, __all__)
    return getattr(import_module(f"crcdsl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
