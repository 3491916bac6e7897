"""An estimator on one table, with the chosen interval for any group of its strata."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from crcdsl.errors import NoEstimateError
from crcdsl.estimate.intervals import (
    DRAWS,
    Interval,
    Uncertainty,
    from_likelihood,
    from_variance,
)
from crcdsl.estimate.loglinear import Solution, solve
from crcdsl.estimate.resampling import bootstrap, percentiles, simulate_strata
from crcdsl.estimate.sizes import Estimator, Size
from crcdsl.estimate.tidy import Subgroup
from crcdsl.formula.terms import Model, Variable
from crcdsl.table import CaptureTable, Flags, Floats

_NARROW = 0.9


@dataclass
class Subgroups:
    estimator: Estimator
    uncertainty: Uncertainty
    search: Callable[[Floats], Floats] | None = None
    """What a bootstrap repeats, if the model was chosen from the data."""
    conditional: bool = False
    """Whether the model was chosen from the data and the interval ignores that."""
    notices: list[str] = field(default_factory=list)
    """Warnings that came up in working out intervals."""
    _known: dict[bytes, Subgroup] = field(default_factory=dict)

    def by(self, variables: Sequence[Variable]) -> tuple[pl.DataFrame, list[Subgroup]]:
        levels, groups = self.estimator.table.groups([variable.key for variable in variables])
        for strata in groups:
            if strata.tobytes() not in self._known:
                size, interval = self._bounded(strata)
                if self.conditional or (self.search and interval.method != "bootstrap"):
                    interval = replace(interval, method=f"conditional {interval.method}")
                counts = self.estimator.table.counts[strata].sum(axis=0)
                self._known[strata.tobytes()] = Subgroup(size, interval, counts)
        return levels, [self._known[strata.tobytes()] for strata in groups]

    @cached_property
    def _draws(self) -> Floats:
        method, estimator, seed = (
            str(self.uncertainty.method),
            self.estimator,
            self.uncertainty.seed,
        )
        draws = self.uncertainty.draws or DRAWS[method]
        if method == "simulation":
            assert isinstance(estimator, Solution)
            return simulate_strata(estimator, draws, seed)
        sizes = bootstrap(estimator, self.search or estimator.repeat, draws, seed)
        if failed := int((~np.isfinite(sizes)).any(axis=1).sum()):
            self.notices.append(
                f"{failed:,} of {draws:,} bootstrap draws have no estimate. They count as lying "
                "outside the interval, which has no upper bound if they are too many."
            )
        return sizes

    def _bounded(self, strata: Flags) -> tuple[Size, Interval]:
        estimator, level = self.estimator, self.uncertainty.level
        method, size = str(self.uncertainty.method), estimator.size(strata)
        if not size.estimate and not estimator.fitted.reshape(len(strata), -1)[strata].any():
            return size, Interval(method, None, None)
        shifts = self._link_shifts(strata)
        if shifts is not None:
            # Only a variance or a bootstrap can take in the doubt about links.
            size = replace(size, variance=size.variance + float(shifts.var(ddof=1)))
            method = method if method in ("wald", "bootstrap") else "lognormal"
        # With no unobserved case the variance is 0 too, and only a profile still has a width.
        if method in ("profile", "multinomial") or not size.unobserved:
            if isinstance(estimator, Solution):
                return size, from_likelihood(estimator, strata, method, level)
            return size, _two_source_profile(estimator.table.only(strata), level)
        if method not in DRAWS:
            return size, from_variance(size, method, level)
        totals = self._draws[:, strata].sum(axis=1)
        if shifts is not None:
            totals += np.resize(shifts, len(totals))
        if method == "simulation" and strata.all():
            self._compare_simulation(size, float(totals.std()))
        if self.search:
            size = replace(size, variance=totals.var() if np.isfinite(totals).all() else np.nan)
        return size, Interval(method, *percentiles(totals, size.observed, level))

    def _link_shifts(self, strata: Flags) -> Floats | None:
        """How far each draw of the links in doubt moves the estimate, to first order."""
        deviations = self.estimator.table.deviations
        if deviations is None:
            return None
        cells = deviations[:, :, 1:].reshape(len(deviations), -1)
        return np.asarray(
            deviations[:, strata].sum(axis=(1, 2)) + cells @ self.estimator.slopes(strata)
        )

    def _compare_simulation(self, size: Size, spread: float) -> None:
        if spread < _NARROW * size.se:
            self.notices.append(
                "The simulation interval is too narrow here: it takes strata as independent and "
                "leaves out chance in the unobserved count. Its standard deviation is "
                f"{spread:,.1f} and the standard error {size.se:,.1f}. Prefer lognormal."
            )


def _two_source_profile(table: CaptureTable, level: float) -> Interval:
    """For a closed form that finds no unobserved case. Beyond two sources it has no bound."""
    if len(table.sources) == 2:
        table = table.only(table.occupied)
        table = replace(table, strata=pl.DataFrame({"stratum": range(len(table.counts))}))
        sources = [Variable(name, "source") for name in table.sources]
        strata = [Variable("stratum", "category")]
        try:
            solution = solve(table, Model.spanning(sources, strata, []).crossed(strata))
            return from_likelihood(solution, np.ones(len(table.counts), bool), "profile", level)
        except NoEstimateError:
            pass
    return Interval("none", float(table.counts.sum()), None)
