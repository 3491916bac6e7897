"""`crcdsl.sample_coverage`: the estimators of Chao and Tsay (1998).

Coverage is the share of a list's cases that the other lists hold too, averaged over lists. It
stands in for the share of all cases that was seen, and each pair's covariation corrects for
dependence.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np

from crcdsl.core.diagnostics import EMPTY_OVERLAP, FEW_CASES, MODEL
from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.formatting import percent
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names, Random
from crcdsl.core.result import Json
from crcdsl.core.table import Floats, histories
from crcdsl.estimators.base import Captures, Estimate, EstimatorOptions, SubgroupTables, TableInput
from crcdsl.estimators.models.replicates import Filled, FilledValues
from crcdsl.inference.closed_form import with_delta_variance
from crcdsl.inference.fit_warnings import disjoint_sources
from crcdsl.ingest.reader import Data

CoverageInterval = Literal["bootstrap", "lognormal", "wald"]
CoverageEstimator = Literal["dependent", "one-step", "independent"]
_LOW_COVERAGE = 0.55


@dataclass(frozen=True)
class _Overlap:
    """The estimate N solves N = independent + slope * N - offset."""

    coverage: Floats
    independent: Floats
    slope: Floats
    offset: Floats


def _overlap(counts: Floats) -> _Overlap:
    """`counts` is (..., 2**sources)."""
    sources = counts.shape[-1].bit_length() - 1
    present, bits = histories(sources), 1 << np.arange(sources)
    first, second = np.triu_indices(sources, 1)
    listed, alone = counts @ present, counts[..., bits]
    shared = counts @ (present[:, first] & present[:, second])
    # The cases of each of two lists that no third list holds.
    apart = alone[..., first] + alone[..., second] + 2 * counts[..., bits[first] | bits[second]]
    with np.errstate(divide="ignore", invalid="ignore"):
        coverage = 1 - (alone / listed).mean(axis=-1)
        together = shared / (listed[..., first] * listed[..., second])
        return _Overlap(
            coverage,
            (counts.sum(axis=-1) - alone.mean(axis=-1)) / coverage,
            (apart * together).sum(axis=-1) / (sources * coverage),
            apart.sum(axis=-1) / (sources * coverage),
        )


def _unobserved(counts: Floats, estimator: CoverageEstimator) -> Floats:
    """Never below 0. Not finite where the estimate does not exist."""
    parts = _overlap(counts)
    size = parts.independent
    with np.errstate(divide="ignore", invalid="ignore"):
        if estimator == "dependent":
            size = np.where(
                parts.slope < 1 - 1e-9, (size - parts.offset) / (1 - parts.slope), np.inf
            )
        for _ in range(2 if estimator == "one-step" else 0):
            size = parts.independent + parts.slope * size - parts.offset
    return np.where(counts.any(axis=-1), np.maximum(size - counts.sum(axis=-1), 0), 0)


class SampleCoverage(Estimate):
    """An estimate by sample coverage, as returned by `crcdsl.sample_coverage`.

    Attributes:
        estimator: Which of the three estimators it is.
        coverage: The share of a source's cases that others hold too, averaged over sources.
    """

    estimator: str
    coverage: float

    def _title(self) -> str:
        return f"Sample coverage {percent(self.coverage)}, {self.estimator} estimator"

    def _citation(self) -> str:
        return f"with the {self.estimator} sample coverage estimator of Chao and Tsay (1998)"


class CoverageOptions(FilledValues, Random, EstimatorOptions):
    by: By = None
    estimator: Annotated[CoverageEstimator | None, Help("Default: by the coverage.")] = None
    interval: Annotated[CoverageInterval | None, Help("Default: bootstrap.")] = None
    _takes_coverage: ClassVar[bool] = False

    @classmethod
    def compared(cls, captures: Captures) -> dict[str, Json]:
        return {"sample coverage": {}} if len(captures.sources) > 2 else {}

    def run(self, captures: Captures) -> SampleCoverage:
        if len(captures.sources) < 3:
            raise InputError("Sample coverage takes three sources or more.", "Use `two_source`.")
        split, counts = self.by_strata(captures, self.by, self.seed)
        table, filled = (
            counts.table,
            counts.table.counts[None] if counts.stack is None else counts.stack,
        )
        shares, any_case = _overlap(table.counts).coverage, table.occupied
        if (absent := np.max(filled.any(axis=2) & ~(_overlap(filled).coverage > 0), axis=0)).any():
            raise NoEstimateError(
                "No estimate exists: a source has no case, or none is "
                f"shared{table.where(absent)}.",
                "Check the linkage, or merge small levels.",
            )
        low = any_case & (shares < _LOW_COVERAGE)
        endless = np.max(~np.isfinite(_unobserved(filled, "dependent")), axis=0)
        estimator = self.estimator or ("one-step" if (low | endless).any() else "dependent")
        if estimator == "dependent" and endless.any():
            raise NoEstimateError(
                "No estimate exists: the correction for dependence has no "
                f"end{table.where(endless)}.",
                'The estimator "one-step" gives a bound.',
            )
        unobserved = partial(_unobserved, estimator=estimator)
        form = counts.apply(partial(with_delta_variance, repeat=unobserved))
        warnings = [*counts.warnings, *disjoint_sources(table)]
        if estimator == "one-step":
            warnings.append(
                MODEL.warning(
                    "one_step_bound",
                    "The one-step estimate corrects for only part of the dependence. It is a lower "
                    "bound if the sources depend on each other positively, and else an upper one. "
                    "Report it as a bound, and see which with `dependence`.",
                )
            )
        elif estimator == "dependent" and low.any():
            warnings.append(
                FEW_CASES.warning(
                    "low_coverage",
                    "Coverage is under 55%{where}: the estimate is unstable. Compare `estimate`.",
                    where=table.where(low),
                )
            )
        if (floored := any_case & (form.unobserved == 0)).any():
            warnings.append(
                EMPTY_OVERLAP.warning(
                    "none_unobserved",
                    "The formula finds no unobserved case{where}. Do not take the lists as "
                    "complete: compare `estimate`.",
                    where=table.where(floored),
                )
            )
        usual = "bootstrap" if counts.stack is None else "lognormal"
        return SampleCoverage(
            method="coverage",
            estimator=estimator,
            coverage=float(_overlap(table.counts.sum(axis=0)).coverage),
            _captures=captures,
            missing=counts.missing,
            _subgroups=counts.subgroups(form, self.uncertainty(usual)),
            _by=split,
            _warnings=warnings,
        )


def sample_coverage(
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    covers: Mapping[str, str] | None = None,
    ppv: Mapping[str, object] | None = None,
    design: Mapping[str, object] | None = None,
    estimator: CoverageEstimator | None = None,
    missing: Filled | None = None,
    imputation: str | None = None,
    imputations: int | None = None,
    imputed: str | None = None,
    interval: CoverageInterval | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> SampleCoverage:
    """Chao's sample coverage estimate for three sources or more, in each stratum of `by`.

    Args:
        estimator: `"dependent"`, `"one-step"` or `"independent"`. The default is the first if it
            exists and coverage is at least 55%, and else the second.
        interval: `"bootstrap"` (the default), `"lognormal"` (the default where values or counts are
            filled in) or `"wald"`.

    The other arguments are those of `fit`.

    Returns:
        The estimate, with the `coverage` and the `estimator` that was used.

    Examples:
        >>> table = crcdsl.example("hiv_children_2010")
        >>> result = crcdsl.sample_coverage(table, sources=["DO", "EPF", "LABO"], count="n")
        >>> round(result.coverage, 2), result.estimator
        (0.66, 'dependent')
    """
    return METHOD.call(locals())


METHOD = Method(sample_coverage, TableInput, CoverageOptions, SampleCoverage, SubgroupTables)
