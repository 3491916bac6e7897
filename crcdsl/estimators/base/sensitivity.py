"""The estimate under dependence among all the sources at once, which no data can test.

Such dependence changes the cell on no list and no other, so it multiplies the unobserved and leaves
the fit as it is (Aleshin-Guendel, Sadinle and Wakefield 2024).
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from string import ascii_lowercase
from typing import Annotated, ClassVar

import numpy as np
import polars as pl

from crcdsl.core.arguments import check_positive
from crcdsl.core.document import AltairChart, Chart
from crcdsl.core.options import Help
from crcdsl.core.result import Tables, plotted
from crcdsl.core.table import Flags, histories
from crcdsl.estimators.base.estimate import Estimate
from crcdsl.estimators.base.further_tables import SubgroupTables
from crcdsl.inference.false_cases import FalseCases, Ppv
from crcdsl.inference.intervals import Interval, log_se, wald
from crcdsl.loglinear.sizes import Estimator, Size

_ODDS_RATIOS = (0.5, 1, 1.5, 2, 3, 5)


class Sensitive(Estimate):
    """An estimate that rests on an odds ratio among the cases on no other list."""

    _takes_model_as_true: ClassVar[bool] = True

    def sensitivity(
        self, odds_ratios: Iterable[float] = _ODDS_RATIOS, *, ppv: Iterable[float] | None = None
    ) -> pl.DataFrame:
        """The estimate under dependence among all the sources at once, which no data can test.

        Args:
            odds_ratios: How many times larger than the model has it a pair's odds ratio is among
                the cases on no other list. Each multiplies the unobserved, so 1 changes nothing.
            ppv: In place of those, positive predictive values to try for each source in turn.

        Returns:
            The columns `odds_ratio`, `estimate`, `se`, `lower`, `upper` and `interval`, then the
            completeness of each source in turn: `completeness_a`, `completeness_b` and so on.
            With `ppv`: `source`, `ppv`, `estimate`, `lower` and `upper`, which are null where a
            source has too few records of its own for so many to be false.
        """
        if ppv is not None:
            values = list(ppv) if isinstance(ppv, Iterable) else [ppv]
            tried = [(s, v, *self._with_ppv(s, v)) for s in self.sources for v in values]
            numbers = dict.fromkeys(["ppv", "estimate", "lower", "upper"], pl.Float64)
            return pl.DataFrame(tried, pl.Schema({"source": pl.String, **numbers}), orient="row")
        total, rows = self._subgroups.total(), []
        cases = (total.counts @ histories(len(self.sources))).tolist()
        for ratio in odds_ratios if isinstance(odds_ratios, Iterable) else [odds_ratios]:
            check_positive("An odds ratio", ratio, 2, most=1e6)
            size, interval = self._under(float(ratio))
            se = size.se if size.unobserved and np.isfinite(size.variance) else None
            figures = (size.estimate, se, interval.lower, interval.upper, interval.method)
            rows.append((ratio, *figures, *(each / size.estimate for each in cases)))
        shares = [f"completeness_{letter}" for letter in ascii_lowercase[: len(cases)]]
        schema = {
            **dict.fromkeys(["odds_ratio", "estimate", "se", "lower", "upper"], pl.Float64),
            "interval": pl.String,
            **dict.fromkeys(shares, pl.Float64),
        }
        return pl.DataFrame(rows, schema=pl.Schema(schema), orient="row")

    def plot_sensitivity(self, odds_ratios: Iterable[float] = _ODDS_RATIOS) -> AltairChart:
        """An Altair chart of `sensitivity`."""
        return plotted(Chart("sensitivity", self.sensitivity(odds_ratios), observed=self.observed))

    def _with_ppv(self, source: str, value: float) -> tuple[float | None, ...]:
        """The same model on the corrected table. The bounds keep their relative distance."""
        estimator, size = self._subgroups.estimator, self._subgroups.total().size
        false = (x for x in self._captures.adjustments if isinstance(x, FalseCases))
        stated = next((each.ppv[source].mean for each in false if source in each.ppv), 1)
        share, bit = Ppv.of(source, value).mean / stated, self.sources.index(source)
        table = estimator.table
        if (1 - share) * table.by_source()[:, bit].sum() >= table.counts[:, 1 << bit].sum():
            return None, None, None
        counts = FalseCases(self.sources, {source: Ppv(share, share)}).corrected(table.counts)
        before, after = estimator.repeat(np.array([table.counts, counts])).sum(axis=1)
        if not np.isfinite(after):
            return None, None, None
        new, interval = self._under(after / before if before else 1)
        figures = (new.estimate, interval.lower, interval.upper)
        return tuple(each and float(each + counts.sum() - size.observed) for each in figures)

    def _under(self, ratio: float) -> tuple[Size, Interval]:
        """The bounds keep their distance in standard errors, so they allow for what its own do."""
        total, estimator = self._subgroups.total(), self._subgroups.estimator
        old, interval = total.size, total.interval
        if not old.unobserved:
            return old, Interval(interval.method, None, None)
        new = under_odds_ratio(old, ratio, estimator)
        if interval.method.endswith("wald"):
            return new, replace(wald(new, self.level), method=interval.method)
        # A bootstrap with failed draws has no variance, so the estimator's own stands in.
        own = old if np.isfinite(old.variance) else estimator.size(_every(estimator))
        power = log_se(under_odds_ratio(own, ratio, estimator)) / log_se(own)

        def moved(bound: float | None) -> float | None:
            if bound is None or bound == old.floor:
                return bound
            if bound < old.floor:
                # Doubt about links put it there, and a larger ratio does not lift that doubt.
                return bound + min(new.estimate - old.estimate, 0)
            share = (bound - old.floor) / (old.estimate - old.floor)
            return float(new.floor + (new.estimate - new.floor) * share**power)

        return new, Interval(interval.method, moved(interval.lower), moved(interval.upper))


def under_odds_ratio(size: Size, ratio: float, estimator: Estimator) -> Size:
    """The unobserved stay a Poisson count, and the doubt about the observed does not grow."""
    unobserved, estimated, links = ratio * size.unobserved, size.variance - size.unobserved, 0.0
    if (deviations := estimator.table.deviations) is not None:
        cells = deviations[:, :, 1:].reshape(len(deviations), -1)
        seen, unseen = cells.sum(axis=1), cells @ estimator.gradient(_every(estimator))
        estimated -= float((seen + unseen).var(ddof=1))
        links = float((seen + ratio * unseen).var(ddof=1))
    variance = ratio**2 * max(estimated, 0) + unobserved + links
    return replace(size, unobserved=unobserved, variance=variance)


def _every(estimator: Estimator) -> Flags:
    return np.ones(len(estimator.table.counts), dtype=bool)


class SensitivityTables(SubgroupTables):
    odds_ratios: Annotated[
        Sequence[float],
        Help(
            "Estimate under this dependence among all the sources too. Repeat it.",
            "X",
            flag="--odds-ratio",
        ),
    ] = ()
    ppv_values: Annotated[
        Sequence[float],
        Help("Estimate with this ppv for each list in turn too. Repeat it.", "P", flag="--try-ppv"),
    ] = ()

    def _tables(self, result: Estimate, reference: object = None) -> Tables:
        assert isinstance(result, Sensitive)
        asked = {"sensitivity": result.sensitivity(self.odds_ratios)} if self.odds_ratios else {}
        asked |= {"false_cases": result.sensitivity(ppv=self.ppv_values)} if self.ppv_values else {}
        return super()._tables(result) | asked
