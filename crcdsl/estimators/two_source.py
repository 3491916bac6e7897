"""`crcdsl.two_source`: its options and its result."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Literal

import numpy as np

from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names, Random
from crcdsl.core.phrasing import listed
from crcdsl.core.result import Json
from crcdsl.estimators.base import Captures, EstimatorOptions, TableInput
from crcdsl.estimators.base.sensitivity import Sensitive, SensitivityTables, under_odds_ratio
from crcdsl.estimators.models.replicates import Filled, FilledValues
from crcdsl.inference.borrowing import covering_estimate
from crcdsl.inference.intervals import Interval, from_variance
from crcdsl.inference.petersen import (
    AUTHORS,
    PairEstimator,
    pair_warnings,
)
from crcdsl.ingest.reader import Data
from crcdsl.loglinear.sizes import Size

PairInterval = Literal["lognormal", "wald", "bootstrap"]


class TwoSource(Sensitive):
    """An estimate from two sources, as returned by `crcdsl.two_source`."""

    def _under(self, ratio: float) -> tuple[Size, Interval]:
        size = under_odds_ratio(self._subgroups.total().size, ratio, self._subgroups.estimator)
        method = "wald" if self.interval == "wald" else "lognormal"
        if not size.unobserved:
            return size, Interval(method, None, None)
        return size, from_variance(size, method, self.level)

    def _title(self) -> str:
        summed = ", added up over strata" if self._by else ""
        return f"{AUTHORS[self.method]} estimator on {listed(self.sources)}{summed}"

    def _citation(self) -> str:
        cited = "Chapman 1951" if self.method == "chapman" else "Hook and Regal 1995"
        return f"with the {AUTHORS[self.method]} estimator ({cited})"


class TwoSourceOptions(FilledValues, Random, EstimatorOptions):
    by: By = None
    estimator: Annotated[PairEstimator, Help("Chapman's has less bias.")] = "chapman"
    interval: Annotated[PairInterval | None, Help("Default: lognormal.")] = None

    @classmethod
    def compared(cls, captures: Captures) -> dict[str, Json]:
        return {"Chapman": {}} if len(captures.sources) == 2 else {}

    def run(self, captures: Captures) -> TwoSource:
        if len(captures.sources) != 2:
            raise InputError(
                f"This estimator takes two sources, not {len(captures.sources)}.",
                'Merge some, as in "HOSP = FHDH + Gecsa", or see every pair with `dependence`.',
            )
        split, counts = self.by_strata(captures, self.by, self.seed)
        table, form = (
            counts.table,
            counts.apply(partial(covering_estimate, estimator=self.estimator)),
        )
        if table.lone.any() and not table.counts[:, 3].any():
            raise NoEstimateError(
                "No estimate exists: the sources share no case.", "Check the linkage."
            )
        if (absent := ~np.isfinite(form.unobserved)).any():
            raise NoEstimateError(
                "No maximum-likelihood estimate exists: the sources share no "
                f"case{table.where(absent)}.",
                "Check the linkage. Chapman's estimator gives a floor all the same.",
            )
        return TwoSource(
            method=self.estimator,
            _captures=captures,
            missing=counts.missing,
            _subgroups=counts.subgroups(form, self.uncertainty("lognormal")),
            _by=split,
            _warnings=[*counts.warnings, *pair_warnings(table.only(~table.lone))],
        )


def two_source(
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    covers: Mapping[str, str] | None = None,
    ppv: Mapping[str, object] | None = None,
    design: Mapping[str, object] | None = None,
    estimator: PairEstimator = "chapman",
    missing: Filled | None = None,
    imputation: str | None = None,
    imputations: int | None = None,
    imputed: str | None = None,
    interval: PairInterval | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> TwoSource:
    """Estimate from two independent sources, in each stratum of `by`, and add up the strata.

    Args:
        estimator: `"chapman"` (Chapman and Seber) or `"petersen"` (Sekar and Deming).
        interval: `"lognormal"` (the default), `"wald"` or `"bootstrap"`.

    The other arguments are those of `fit`.

    Returns:
        The estimate, with its `totals()`, `completeness()` and `sensitivity()`.

    Examples:
        >>> import polars as pl
        >>> table = pl.DataFrame({"A": [1, 0, 1], "B": [0, 1, 1], "n": [60, 30, 20]})
        >>> crcdsl.two_source(table, sources=["A", "B"], count="n", estimator="petersen").estimate
        200.0
    """
    return METHOD.call(locals())


METHOD = Method(two_source, TableInput, TwoSourceOptions, TwoSource, SensitivityTables)
