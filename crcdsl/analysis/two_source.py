"""`crcdsl.two_source` and its result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from crcdsl.analysis.estimate import Estimate
from crcdsl.analysis.notices import announce, held
from crcdsl.analysis.sample import Sample
from crcdsl.analysis.sources import Names, unions
from crcdsl.analysis.subgroups import Subgroups
from crcdsl.arguments import check_positive, one_of
from crcdsl.errors import InputError, NoEstimateError
from crcdsl.estimate import two_source as estimators
from crcdsl.estimate.intervals import Uncertainty, from_variance
from crcdsl.ingest.reader import Data
from crcdsl.report.blocks import Block
from crcdsl.report.estimates import two_source_blocks

INTERVALS = ("lognormal", "wald", "bootstrap")
_ODDS_RATIOS = (0.5, 1, 1.5, 2, 3, 5)


def two_source(
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    estimator: str = "chapman",
    interval: str | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> "TwoSource":
    """Estimate from two independent sources, in each stratum of `by`, and add up the strata.

    Args:
        estimator: `"chapman"` (Chapman and Seber) or `"petersen"` (Sekar and Deming).
        interval: `"lognormal"` (the default), `"wald"` or `"bootstrap"`.

    The other arguments are those of `fit`.
    """
    sample = Sample.read(data, sources, count, read, where)
    result = TwoSource(sample, by, estimator, Uncertainty(interval, level, draws, seed))
    announce(result.warnings)
    return result


class TwoSource(Estimate):
    """An estimate from two sources, as returned by `crcdsl.two_source`."""

    def __init__(self, sample: Sample, by: Names, estimator: str, uncertainty: Uncertainty) -> None:
        one_of("estimator", estimator, estimators.ESTIMATORS)
        uncertainty.check(INTERVALS)
        if len(sample.sources) != 2:
            raise InputError(
                f"This estimator takes two sources, not {len(sample.sources)}.",
                'Merge some, as in "HOSP = FHDH + Gecsa", or see every pair with `dependence`.',
            )
        split, table = sample.split(by)
        form = estimators.two_source(table, estimator)
        if (absent := ~np.isfinite(form.unobserved)).any():
            raise NoEstimateError(
                "No maximum-likelihood estimate exists: the sources share no "
                f"case{table.where(absent)}.",
                "Check the linkage. Chapman's estimator gives a floor all the same.",
            )
        subgroups = Subgroups(form, replace(uncertainty, method=uncertainty.method or INTERVALS[0]))
        super().__init__(estimator, sample, subgroups, split, list(split.values()))
        self.warnings.extend(estimators.cautions(table))
        with held():
            self._total()

    def sensitivity(self, odds_ratios: Iterable[float] = _ODDS_RATIOS) -> pl.DataFrame:
        """The estimate if the sources' odds ratio were each of these. Independence is 1.

        Columns: `odds_ratio`, `estimate`, `se`, `lower`, `upper`, `interval`, and the completeness
        of each source, `completeness_a` and `completeness_b`.
        """
        total, rows = self._total(), []
        method = "wald" if self.interval == "wald" else "lognormal"
        cases = [total.cases(bits) for bits in unions(None, self.sources).values()]
        for ratio in odds_ratios if isinstance(odds_ratios, Iterable) else [odds_ratios]:
            check_positive("An odds ratio", ratio, 2, most=1e6)
            size = estimators.under_odds_ratio(total.size, float(ratio))
            spread: tuple[float | None, ...] = (None, None, None)
            if size.unobserved:
                bounds = from_variance(size, method, self.level)
                spread = (size.se, bounds.lower, bounds.upper)
            shares = (each / size.estimate for each in cases)
            rows.append((ratio, size.estimate, *spread, method, *shares))
        schema = {
            **dict.fromkeys(["odds_ratio", "estimate", "se", "lower", "upper"], pl.Float64),
            "interval": pl.String,
            **dict.fromkeys(["completeness_a", "completeness_b"], pl.Float64),
        }
        return pl.DataFrame(rows, schema=pl.Schema(schema), orient="row")

    def _blocks(self) -> Iterable[Block]:
        return two_source_blocks(self.to_dict())
