"""An estimator on one table, with the chosen interval for any group of its strata."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import polars as pl
from scipy.special import ndtri

from crcdsl.core.diagnostics import MODEL, Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.progress import tracked
from crcdsl.core.table import CaptureTable, Flags, Floats, Partition, histories
from crcdsl.formula.terms import Variable
from crcdsl.inference.averaging import ModelAverage
from crcdsl.inference.borrowing import BORROWED_SD
from crcdsl.inference.closed_form import ClosedForm, PooledForm
from crcdsl.inference.imputation.redrawing import Redrawn
from crcdsl.inference.intervals import (
    DRAWS,
    Interval,
    Uncertainty,
    from_likelihood,
    from_variance,
    lognormal,
    normal_quantile,
)
from crcdsl.inference.petersen import profile_reach
from crcdsl.inference.resampling import (
    bca_shares,
    bootstrap,
    jackknife,
    percentiles,
    simulate_strata,
)
from crcdsl.inference.tidy import Subgroup
from crcdsl.loglinear.censoring.fit import CensoredFit
from crcdsl.loglinear.missing.completed import Completed
from crcdsl.loglinear.sizes import Estimator, FilledIn, Size
from crcdsl.loglinear.solution import Solution

_NARROW = 0.9


@dataclass(frozen=True)
class Subgroups:
    estimator: Estimator
    uncertainty: Uncertainty
    search: Callable[[Floats], Floats] | None = None
    """What a bootstrap repeats, if the model was chosen from the data."""
    conditional: bool = False
    """Whether the model was chosen from the data and the interval ignores that."""
    unbounded: Flags | None = None
    """The strata that a serious rival of the chosen model puts at infinity."""
    redraw: Callable[[], Redrawn] | None = None
    """The bootstrap, where covariates were filled in."""
    _known: dict[tuple[bytes, int], tuple[Size, Interval]] = field(default_factory=dict)
    _profiles: dict[tuple[bytes, str], Interval] = field(default_factory=dict, init=False)
    _splits: dict[tuple[str, ...], tuple[pl.DataFrame, list[Subgroup]]] = field(
        default_factory=dict, init=False
    )

    def by(self, variables: Sequence[Variable]) -> tuple[pl.DataFrame, list[Subgroup]]:
        if (keys := tuple(variable.key for variable in variables)) not in self._splits:
            levels, groups = self.estimator.table.groups(keys)
            found = self._together(groups) if keys else map(self.of, groups)
            self._splits[keys] = levels, list(map(self._open_ended, found) if keys else found)
        return self._splits[keys]

    def total(self) -> Subgroup:
        return self.by([])[1][0]

    def _open_ended(self, group: Subgroup) -> Subgroup:
        """A stratum that is estimated alone, and has no overlap, has no upper bound."""
        is_alone = isinstance(self.estimator, ClosedForm | PooledForm)
        shared = group.counts[np.bitwise_count(np.arange(len(group.counts))) > 1].sum()
        if not is_alone or shared >= 0.5 or self.estimator.table.lone.any():
            return group
        return replace(group, interval=replace(group.interval, upper=None), for_source=None)

    def _together(self, groups: Partition) -> Iterator[Subgroup]:
        """As `of` for each, but with one pass over the strata where a variance will do."""
        estimator, table = self.estimator, self.estimator.table
        method, level = str(self.uncertainty.method), self.uncertainty.level
        if not (
            isinstance(estimator, Solution | ClosedForm)
            and method in ("wald", "lognormal")
            and table.deviations is None
            and table.covered is None
            and not (self.search or self.conditional)
        ):
            yield from map(self.of, tracked(groups, "Subgroups"))
            return
        counts, complete = groups.sums(table.counts), table.occupied & (estimator.unobserved == 0)
        reach = np.where(groups.sums(complete), np.nan, 0)
        if isinstance(estimator, ClosedForm):
            own = profile_reach(table.counts[complete], level) if counts.shape[1] == 4 else np.inf
            np.fmax.at(reach, groups.labels[complete], own)
        figures = counts.sum(axis=1), groups.sums(estimator.unobserved), estimator.variances(groups)
        sizes = [Size(*each) for each in np.transpose(figures).tolist()]
        for group, size in enumerate(tracked(sizes, "Subgroups")):
            if math.isnan(reach[group]):
                yield self.of(groups[group])
            elif size.unobserved:
                interval = from_variance(size, method, level)
                if method != "wald" and math.isfinite(reach[group]):
                    interval = _with_reach(interval, size, reach[group])
                yield Subgroup(size, interval, counts[group])
            else:
                empty = Interval(method, None, None)
                interval = _reaching(size.observed, reach[group]) if size.observed else empty
                yield Subgroup(size, interval, counts[group])

    def of(self, strata: Flags) -> Subgroup:
        size, interval = self._remembered(strata)
        chosen = self.search or isinstance(self.estimator, ModelAverage)
        if self.conditional or (chosen and interval.method != self.uncertainty.method):
            interval = replace(interval, method=f"conditional {interval.method}")
        counts = self.estimator.table.counts[strata].sum(axis=0)
        # Filling in a covariate leaves each source's total as it is. A hidden count does not.
        filled = isinstance(self.estimator, FilledIn) and not strata.all()
        filled |= self._sources_vary
        return Subgroup(
            size, interval, counts, partial(self._remembered, strata) if filled else None
        )

    def _remembered(self, strata: Flags, source_mask: int = 0) -> tuple[Size, Interval]:
        if (key := (np.flatnonzero(strata).tobytes(), source_mask)) not in self._known:
            size, interval = self._bounded(strata, source_mask)
            self._known[key] = size, self._past_the_observed(interval, size, strata, source_mask)
        return self._known[key]

    @cached_property
    def _sources_vary(self) -> bool:
        """Whether a list's own number of cases is uncertain, as it is with false cases."""
        table = self.estimator.table
        if table.imputed is not None and abs(table.imputed.sum(axis=1)).max() > 1e-6:
            return True
        if table.deviations is None:
            return False
        drawn = table.deviations.sum(axis=1) @ histories(len(table.sources))
        return bool((drawn.std(axis=0) > 0.002 * table.by_source().sum(axis=0)).any())

    @cached_property
    def _draws(self) -> Floats:
        estimator = self.estimator
        seed = self.uncertainty.seed
        draws = self.uncertainty.enough_draws
        if self.uncertainty.method == "simulation":
            assert isinstance(estimator, Solution)
            return simulate_strata(estimator, draws, seed)
        return bootstrap(estimator, self.search or estimator.repeat, draws, seed)

    @cached_property
    def _redrawn(self) -> Redrawn:
        assert self.redraw is not None
        return self.redraw()

    def _bounded(self, strata: Flags, source_mask: int = 0) -> tuple[Size, Interval]:
        """A group's size and interval. `source_mask` adds those sources' uncertainty."""
        estimator, level = self.estimator, self.uncertainty.level
        method = str(self.uncertainty.method)
        if source_mask and isinstance(estimator, FilledIn):
            size = estimator.size_for(strata, source_mask)
        else:
            size = estimator.size(strata)
        if not size.estimate and not estimator.fitted.reshape(len(strata), -1)[strata].any():
            return size, Interval(method, None, None)
        best = estimator.best if isinstance(estimator, ModelAverage) else estimator
        if isinstance(best, CensoredFit) and (method == "profile" or not size.unobserved):
            return size, Interval("profile", *best.profile(strata, source_mask, level))
        shifts = self._shifts(strata, source_mask)
        if borrowed := estimator.unobserved[strata & estimator.table.lone].sum():
            count = len(estimator.table.draws())
            normal = np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))
            shifts = BORROWED_SD * borrowed * normal + (0 if shifts is None else shifts)
        if shifts is not None:
            size = replace(size, variance=size.variance + float(shifts.var(ddof=1)))
        if estimator.table.dispersion:
            # The observed of a sample are an estimate too, and so no floor.
            size = replace(size, certain=0)
        if method not in ("wald", "bootstrap", "bca", "averaged") and (
            shifts is not None or not isinstance(estimator, Solution)
        ):
            # The other intervals need the likelihood of counts that are known.
            method = "lognormal"
        # With no unobserved case the variance is 0 too, and only a profile still has a width.
        if method in ("profile", "multinomial") or not (
            size.unobserved or estimator.table.dispersion
        ):
            return size, self._profile(strata, method)
        if method in DRAWS:
            size, interval = self._from_draws(size, strata, shifts, source_mask)
        elif isinstance(estimator, ModelAverage):
            more = 0 if shifts is None else float(shifts.var(ddof=1))
            interval = estimator.interval(strata, level, more, source_mask)
        else:
            interval = from_variance(size, method, level)
        if self.unbounded is not None and (self.unbounded & strata).any():
            return size, replace(interval, upper=None)
        return size, interval if method in ("wald", "simulation") else self._widened(
            interval, size, strata
        )

    def _profile(self, strata: Flags, method: str) -> Interval:
        estimator, level = self.estimator, self.uncertainty.level
        estimator = estimator.best if isinstance(estimator, ModelAverage) else estimator
        if isinstance(estimator, CensoredFit):
            return Interval("profile", *estimator.profile(strata, 0, level))
        if isinstance(estimator, Solution | Completed):
            if (key := (np.flatnonzero(strata).tobytes(), method)) not in self._profiles:
                self._profiles[key] = from_likelihood(estimator.solution, strata, method, level)
            return self._profiles[key]
        return _two_source_profile(estimator.table.only(strata), level)

    def _from_draws(
        self, size: Size, strata: Flags, shifts: Floats | None, source_mask: int
    ) -> tuple[Size, Interval]:
        method = str(self.uncertainty.method)
        totals = (
            self._redrawn.sizes(strata, source_mask)
            if self.redraw
            else self._draws[:, strata].sum(axis=1)
        )
        middle = float(
            np.quantile(np.nan_to_num(totals, nan=np.inf, posinf=np.inf), 0.5, method="lower")
        )
        warnings = [*self._failures]
        if method == "simulation" and strata.all():
            warnings += _simulation_warnings(size, float(totals.std()), middle)
        elif method == "bootstrap" and not self.search and np.isfinite(middle):
            # Each stratum's draws lean a little, and over many strata that outgrows their spread.
            totals += size.estimate - middle
        if shifts is not None:
            totals += np.resize(shifts, len(totals))
        if self.search:
            size = replace(size, variance=totals.var() if np.isfinite(totals).all() else np.nan)
        level, shares = self.uncertainty.level, None
        if method == "bca":
            cases, without = self._jackknife
            shares = bca_shares(totals, size, cases, without[:, strata].sum(axis=1), level)
        lower, upper = percentiles(totals, size.floor, level, shares)
        return size, Interval(method, lower, upper, tuple(warnings))

    @cached_property
    def _failures(self) -> list[Diagnostic]:
        return [*_failed_draws(self._redrawn.found if self.redraw else self._draws)]

    @cached_property
    def _jackknife(self) -> tuple[Floats, Floats]:
        if self.redraw:
            raise InputError('With missing values there is no interval "bca".', 'Use "bootstrap".')
        return jackknife(self.estimator.table, self.search or self.estimator.repeat)

    def _widened(self, interval: Interval, size: Size, strata: Flags) -> Interval:
        """Strata that look complete add nothing to a variance, so their profile adds its reach."""
        complete = strata & self.estimator.table.occupied & (self.estimator.unobserved == 0)
        if interval.upper is None or not complete.any():
            return interval
        theirs = self._profile(complete, "profile")
        if theirs.upper is None or theirs.lower is None:
            return interval
        return _with_reach(interval, size, theirs.upper - theirs.lower)

    def _past_the_observed(
        self, interval: Interval, size: Size, strata: Flags, source_mask: int
    ) -> Interval:
        """A missed link adds an observed case too, so the total can lie below those observed."""
        table, shifts = self.estimator.table, self._shifts(strata, source_mask)
        if interval.lower is None or shifts is None or table.dispersion:
            return interval
        level, of_links = self.uncertainty.level, float(shifts.var(ddof=1))
        reach, own = normal_quantile(level) * math.sqrt(of_links), size.estimate
        if size.unobserved and size.variance > of_links:
            own = lognormal(replace(size, variance=size.variance - of_links), level).lower or own
        assert table.deviations is not None
        drawn = (table.counts[strata] + table.deviations[:, strata]).sum(axis=1)
        drawn = drawn @ histories(len(table.sources))
        longest = math.floor(np.quantile(drawn.max(axis=1), (1 - level) / 2) + 1e-6)
        lower = max(size.estimate - math.hypot(size.estimate - own, reach), longest)
        upper = interval.upper and max(interval.upper, size.estimate + reach)
        return replace(interval, lower=min(interval.lower, lower), upper=upper)

    def _shifts(self, strata: Flags, source_mask: int) -> Floats | None:
        """How far each draw of the table moves the estimate, to first order.

        For the completeness of some sources, a move in step with their own cases is none.
        """
        table = self.estimator.table
        if table.deviations is None:
            return None
        own = table.deviations[:, strata].sum(axis=1)
        shifts = own.sum(axis=1) + self._moves(strata)
        on, counts = np.arange(own.shape[1]) & source_mask > 0, table.counts[strata].sum(axis=0)
        if cases := counts @ on:
            shifts -= own @ on * (counts.sum() + self.estimator.unobserved[strata].sum()) / cases
        return np.asarray(shifts)

    def _moves(self, strata: Flags) -> Floats:
        """What each draw of the table adds to these strata's unobserved."""
        if (moves := self._stratum_moves) is not None:
            return np.asarray(moves[:, strata].sum(axis=1))
        gradient = self.estimator.gradient(strata).reshape(len(strata), -1)
        reached, draws = gradient.any(axis=1), self.estimator.table.deviations
        assert draws is not None
        return np.tensordot(draws[:, reached, 1:], gradient[reached])

    @cached_property
    def _stratum_moves(self) -> Floats | None:
        """(draws, strata). A log-linear fit gives them for all strata at once."""
        estimator = self.estimator
        best = estimator.best if isinstance(estimator, ModelAverage) else estimator
        if not isinstance(best, Solution | Completed):
            return None
        return best.solution.moves(estimator.table.draws())


def _with_reach(interval: Interval, size: Size, reach: float) -> Interval:
    if interval.upper is None or not reach:
        return interval
    return replace(
        interval, upper=size.estimate + math.hypot(interval.upper - size.estimate, reach)
    )


def _failed_draws(sizes: Floats) -> Iterator[Diagnostic]:
    if failed := int((~np.isfinite(sizes.reshape(len(sizes), -1))).any(axis=1).sum()):
        yield MODEL.warning(
            "failed_draws",
            "{failed:,} of {sizes:,} bootstrap draws have no estimate. They count as lying outside "
            "the interval, which has no upper bound if they are too many. Use fewer terms or "
            "strata, or compare `estimate`.",
            failed=failed,
            sizes=len(sizes),
        )


def _simulation_warnings(size: Size, sd: float, middle: float) -> Iterator[Diagnostic]:
    if middle - size.estimate > sd / 2:
        yield MODEL.warning(
            "simulation_too_high",
            "The simulation interval lies too high: its draws centre on {middle:,.0f}, since each "
            "stratum's log-normal leans upwards. Prefer lognormal.",
            middle=middle,
        )
    if sd < _NARROW * size.se:
        yield MODEL.warning(
            "simulation_too_narrow",
            "The simulation interval is too narrow here: it takes strata as independent and leaves "
            "out chance in the unobserved count. Its standard deviation is {sd:,.1f} and the "
            "standard error {se:,.1f}. Prefer lognormal.",
            sd=sd,
            se=size.se,
        )


def _two_source_profile(table: CaptureTable, level: float) -> Interval:
    """For a closed form that finds no unobserved case. Beyond two sources it has no bound."""
    observed, reach = float(table.counts.sum()), math.inf
    if len(table.sources) == 2:
        reach = float(profile_reach(table.counts[table.occupied], level).max())
    return _reaching(observed, reach)


def _reaching(observed: float, reach: float) -> Interval:
    if math.isinf(reach):
        return Interval("none", observed, None)
    return Interval("profile", observed, observed + reach)
