"""`crcdsl.compare` and its result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from crcdsl.analysis.coverage import SampleCoverage
from crcdsl.analysis.estimate import Estimate
from crcdsl.analysis.fit import fit_formula
from crcdsl.analysis.latent_class import LatentClass
from crcdsl.analysis.missing import Preparation
from crcdsl.analysis.notices import announce, held
from crcdsl.analysis.rows import json_rows
from crcdsl.analysis.sample import Sample
from crcdsl.analysis.select import Candidates, select_among
from crcdsl.analysis.two_source import TwoSource
from crcdsl.errors import NoEstimateError
from crcdsl.estimate.intervals import Uncertainty
from crcdsl.ingest.reader import Data
from crcdsl.report.blocks import Block
from crcdsl.report.estimates import comparison_blocks
from crcdsl.report.result import Result
from crcdsl.search.rule import Rule

_FORMULAS = {
    "independent sources": ".",
    "all pairs": ".^2",
    "Chao's lower bound": ". + chao()",
    "Poisson heterogeneity": ". + poisson()",
    "Darroch heterogeneity": ". + darroch()",
    "Gamma heterogeneity": ". + gamma()",
}
_FIGURES = ("estimate", "lower", "upper", "interval")


def compare(
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    where: str | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> "Comparison":
    """Every estimator that applies to these sources, side by side, each with its defaults.

    The arguments are those of `fit`.
    """
    sample = Sample.read(data, sources, count, read, where)
    result = Comparison(sample, Uncertainty(None, level, draws, seed))
    announce(result.warnings)
    return result


class Comparison(Result):
    """Estimators side by side, as returned by `crcdsl.compare`.

    Attributes:
        table: `estimator`, `estimate`, `lower`, `upper`, `interval`, and `notes`, which holds its
            warnings or why it has no estimate.
        results: Each estimator's whole result, by its name.
    """

    def __init__(self, sample: Sample, uncertainty: Uncertainty) -> None:
        uncertainty.check(())
        self.observed, self.level = sample.table([]).observed, uncertainty.level
        self.where, self.left_out = sample.where, sample.left_out
        self.guesses = sample.raw.guesses
        self.warnings, rows = list(sample.raw.notes), []
        self.results: dict[str, Estimate] = {}
        for name, make in _estimators(sample, uncertainty).items():
            try:
                with held():
                    result = self.results[name] = make()
                    figures = [getattr(result, key) for key in _FIGURES]
                notes = [warning for warning in result.warnings if warning not in self.warnings]
            except NoEstimateError as error:
                figures, notes = [None] * len(_FIGURES), [error.problem]
            rows.append((name, *figures, notes))
        if not self.results:
            raise NoEstimateError(
                rows[0][-1][0], "Check the linkage: the sources must share cases."
            )
        text, number = pl.String(), pl.Float64()
        types = (text, number, number, number, text, pl.List(text))
        schema = pl.Schema(zip(("estimator", *_FIGURES, "notes"), types, strict=True))
        self.table = pl.DataFrame(rows, schema=schema, orient="row")

    def plot(self) -> Any:
        """An Altair forest plot of the estimators."""
        from crcdsl.analysis.plots import estimates_chart

        return estimates_chart(self.table, pl.col("estimator"), self.observed)

    def to_dict(self) -> dict[str, Any]:
        keys = ("observed", "level", "where", "left_out", "guesses", "warnings")
        return {
            "method": "compare",
            **{key: getattr(self, key) for key in keys},
            "estimators": json_rows(self.table),
        }

    def _blocks(self) -> Iterable[Block]:
        return comparison_blocks(self.to_dict())


def _estimators(sample: Sample, uncertainty: Uncertainty) -> dict[str, Callable[[], Estimate]]:
    plain = replace(uncertainty, draws=None)
    fit = partial(fit_formula, sample, by=None, uncertainty=plain, preparation=Preparation())
    if len(sample.sources) == 2:
        return {
            "Petersen": partial(fit, "."),
            "Chapman": partial(TwoSource, sample, None, "chapman", plain),
        }
    found: dict[str, Callable[[], Estimate]] = {
        "averaged over pairwise models": partial(
            select_among, sample, None, Candidates(), Rule(), plain, Preparation()
        ),
        **{name: partial(fit, formula) for name, formula in _FORMULAS.items()},
        "sample coverage": partial(SampleCoverage, sample, None, None, uncertainty),
    }
    return (
        found
        if sample.allows_for
        else found | {"latent classes": partial(LatentClass, sample, uncertainty)}
    )
