"""Capture-recapture from raw lists and a formula: how many cases did every list miss?

The names in `__all__` are the public interface. Submodules are not, but for `survey`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from crcdsl.errors import (
    CrcdslError,
    CrcdslWarning,
    FormulaError,
    GateError,
    InputError,
    NoEstimateError,
    StudyError,
)
from crcdsl.integrations import namespace as _namespace
from crcdsl.version import __version__

if TYPE_CHECKING:
    from crcdsl import survey
    from crcdsl.analysis.compare import Comparison, compare
    from crcdsl.analysis.correction import Correction, correct
    from crcdsl.analysis.coverage import SampleCoverage, sample_coverage
    from crcdsl.analysis.dependence import Dependence, dependence
    from crcdsl.analysis.fit import Fit, fit
    from crcdsl.analysis.latent_class import LatentClass, latent_class
    from crcdsl.analysis.select import select
    from crcdsl.analysis.selection import Selection
    from crcdsl.analysis.simulate import simulate
    from crcdsl.analysis.two_source import TwoSource, two_source
    from crcdsl.examples.catalogue import example
    from crcdsl.study.results import StudyResult
    from crcdsl.study.runner import check, link, run
    from crcdsl.study.script import sql

_namespace.install()

# Loaded on first use, so that importing crcdsl costs nothing.
_HOMES = {
    "Correction": "analysis.correction",
    "correct": "analysis.correction",
    "SampleCoverage": "analysis.coverage",
    "sample_coverage": "analysis.coverage",
    "Dependence": "analysis.dependence",
    "dependence": "analysis.dependence",
    "select": "analysis.select",
    "Selection": "analysis.selection",
    "TwoSource": "analysis.two_source",
    "two_source": "analysis.two_source",
    "Comparison": "analysis.compare",
    "compare": "analysis.compare",
    "LatentClass": "analysis.latent_class",
    "latent_class": "analysis.latent_class",
    "simulate": "analysis.simulate",
    "Fit": "analysis.fit",
    "fit": "analysis.fit",
    "example": "examples.catalogue",
    "StudyResult": "study.results",
    "check": "study.runner",
    "link": "study.runner",
    "run": "study.runner",
    "sql": "study.script",
}

__all__ = [
    "Comparison",
    "Correction",
    "CrcdslError",
    "CrcdslWarning",
    "Dependence",
    "Fit",
    "FormulaError",
    "GateError",
    "InputError",
    "LatentClass",
    "NoEstimateError",
    "SampleCoverage",
    "Selection",
    "StudyError",
    "StudyResult",
    "TwoSource",
    "__version__",
    "check",
    "compare",
    "correct",
    "dependence",
    "example",
    "fit",
    "latent_class",
    "link",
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
        raise AttributeError(f"module 'crcdsl' has no attribute {name!r}")
    return getattr(import_module(f"crcdsl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
