"""`crcdsl.sample_coverage` and its result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from crcdsl.analysis.estimate import Estimate
from crcdsl.analysis.notices import announce, held
from crcdsl.analysis.sample import Sample
from crcdsl.analysis.sources import Names
from crcdsl.analysis.subgroups import Subgroups
from crcdsl.arguments import one_of
from crcdsl.errors import InputError, NoEstimateError
from crcdsl.estimate import coverage
from crcdsl.estimate.cautions import disjoint_sources
from crcdsl.estimate.closed_form import with_delta_variance
from crcdsl.estimate.intervals import Uncertainty
from crcdsl.ingest.reader import Data
from crcdsl.report.blocks import Block
from crcdsl.report.estimates import coverage_blocks

INTERVALS = ("bootstrap", "lognormal", "wald")


def sample_coverage(
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    estimator: str | None = None,
    interval: str | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> "SampleCoverage":
    """Chao's sample coverage estimate for three sources or more, in each stratum of `by`.

    Args:
        estimator: `"dependent"`, `"one-step"` or `"independent"`. The default is the first if it
            exists and coverage is at least 55%, and else the second.
        interval: `"bootstrap"` (the default), `"lognormal"` or `"wald"`.

    The other arguments are those of `fit`.
    """
    sample = Sample.read(data, sources, count, read, where)
    result = SampleCoverage(sample, by, estimator, Uncertainty(interval, level, draws, seed))
    announce(result.warnings)
    return result


class SampleCoverage(Estimate):
    """An estimate by sample coverage, as returned by `crcdsl.sample_coverage`.

    Attributes:
        estimator: Which of the three estimators it is.
        coverage: The share of a source's cases that others hold too, averaged over sources.
    """

    def __init__(
        self, sample: Sample, by: Names, estimator: str | None, uncertainty: Uncertainty
    ) -> None:
        uncertainty.check(INTERVALS)
        if len(sample.sources) < 3:
            raise InputError("Sample coverage takes three sources or more.", "Use `two_source`.")
        split, table = sample.split(by)
        shares, any_case = coverage.overlap(table.counts).coverage, table.occupied
        if (absent := any_case & ~(shares > 0)).any():
            raise NoEstimateError(
                "No estimate exists: a source has no case, or none is "
                f"shared{table.where(absent)}.",
                "Check the linkage, or merge small levels.",
            )
        low = any_case & (shares < coverage.LOW_COVERAGE)
        endless = ~np.isfinite(coverage.unobserved(table.counts, "dependent"))
        self.estimator = estimator or ("one-step" if (low | endless).any() else "dependent")
        one_of("estimator", self.estimator, coverage.ESTIMATORS)
        if self.estimator == "dependent" and endless.any():
            raise NoEstimateError(
                "No estimate exists: the correction for dependence has no "
                f"end{table.where(endless)}.",
                'The estimator "one-step" gives a bound.',
            )
        form = with_delta_variance(table, partial(coverage.unobserved, estimator=self.estimator))
        subgroups = Subgroups(form, replace(uncertainty, method=uncertainty.method or INTERVALS[0]))
        super().__init__("coverage", sample, subgroups, split, list(split.values()))
        self.coverage = float(coverage.overlap(table.counts.sum(axis=0)).coverage)
        self.warnings.extend(disjoint_sources(table))
        if self.estimator == "one-step":
            self.warnings.append(
                "The one-step estimate corrects for only part of the dependence. It is a lower "
                "bound if the sources depend on each other positively, and else an upper one."
            )
        elif self.estimator == "dependent" and low.any():
            self.warnings.append(
                f"Coverage is under 55%{table.where(low)}: the estimate is unstable."
            )
        if (floored := any_case & (form.unobserved == 0)).any():
            self.warnings.append(f"The formula finds no unobserved case{table.where(floored)}.")
        with held():
            self._total()

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "estimator": self.estimator, "coverage": self.coverage}

    def _blocks(self) -> Iterable[Block]:
        return coverage_blocks(self.to_dict())
