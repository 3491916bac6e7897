"""The posterior of a table that may itself be in doubt, through imputation or links.

Each imputation has a posterior of its own, and these are mixed. Draws of the links are too many
for that. They are sorted by their effect on the total and cut into equal groups. The middle draw
of each group is fitted, and the others move its posterior to first order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr

from crcdsl.core.progress import tracked
from crcdsl.core.table import CaptureTable, Flags, Floats
from crcdsl.inference.borrowing import BORROWED_SD
from crcdsl.loglinear.shrinkage.distribution import CountDistribution
from crcdsl.loglinear.shrinkage.invisible import InvisibleClass
from crcdsl.loglinear.shrinkage.posterior import Posterior, posterior_of
from crcdsl.loglinear.shrinkage.prior import Prior
from crcdsl.loglinear.sizes import Size

_MOST_GROUPS, _FEWEST_GROUPS, _FITTED_STRATA = 20, 4, 2_000
_ONE_SD = float(2 * ndtr(1) - 1)
_LARGEST_MOVE = 1.5
"""In the log of the unobserved. In a stratum of a fraction of a case, first order means little."""


def link_groups(table: CaptureTable) -> int:
    """How many draws of the links are fitted. Among many strata, they differ in none by much."""
    return max(_FEWEST_GROUPS, min(_FITTED_STRATA // len(table.counts), _MOST_GROUPS))


@dataclass(frozen=True)
class _Member:
    posterior: Posterior
    departures: Floats | None = None
    """(draws, strata, 2**sources): how the draws that it stands for differ from its table."""


@dataclass(frozen=True)
class PooledPosterior:
    """An estimator whose total is the posterior median."""

    table: CaptureTable
    prior: Prior
    centre: Posterior
    """That of the mean table."""
    members: Sequence[_Member]
    _parts: dict[bytes, list[tuple[CountDistribution, Floats]]] = field(default_factory=dict)
    """By group, each member's posterior, and how its draws move the log of the unobserved."""
    _sizes: dict[bytes, Size] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        table: CaptureTable,
        prior: Prior,
        stack: Floats | None = None,
        groups: int | None = None,
    ) -> Self:
        """`stack` holds imputed tables. Each then stands for one group of the draws of links."""
        centre = posterior_of(table.counts, prior, table.possible)
        if stack is not None:
            table = replace(table, imputed=stack - table.counts)
        if table.deviations is None:
            fits = [centre] if stack is None else _posteriors(stack, prior, table.possible)
            return cls(table, prior, centre, list(map(_Member, fits)))
        if groups == 1 and stack is None:
            return cls(table, prior, centre, [_Member(centre, table.deviations)])
        gradient = centre.gradient(np.ones(len(table.counts), dtype=bool))
        order = np.argsort(np.tensordot(table.deviations[..., 1:], gradient), kind="stable")
        groups = min(groups or link_groups(table), len(order))
        bases = [table.counts] * groups if stack is None else list(stack)
        if len(order) < len(bases):
            order = np.repeat(order, len(bases))
        members = []
        split = np.array_split(order, len(bases))
        for base, rows in zip(tracked(bases, "Fitting draws of the links"), split, strict=True):
            draws = base + table.deviations[rows]
            middle = np.maximum(draws[len(draws) // 2], 0)
            members.append(_Member(posterior_of(middle, prior, table.possible), draws - middle))
        return cls(table, prior, centre, members)

    @cached_property
    def every(self) -> Flags:
        return np.ones(len(self.table.counts), dtype=bool)

    def distribution(
        self, strata: Flags, source_mask: int = 0, odds_ratio: float = 1.0
    ) -> CountDistribution:
        """The posterior of a group's size, scaled for the completeness of any `source_mask`."""
        return self.invisible.added_to(self.visible(strata, source_mask, odds_ratio))

    @cached_property
    def invisible(self) -> InvisibleClass:
        """It is the same share of every stratum, so it leaves their ratios as they are."""
        return self.prior.invisible_class(len(self.table.sources), self.missed)

    @cached_property
    def missed(self) -> float:
        """The share of the visible cases that is on no list, with half a case more."""
        return 1 - max(self.table.counts.sum() - 0.5, 0) / self._visible_total

    @cached_property
    def _visible_total(self) -> float:
        return max(self.visible(self.every).quantile(0.5), float(self.table.counts.sum()))

    def visible(
        self, strata: Flags, source_mask: int = 0, odds_ratio: float = 1.0
    ) -> CountDistribution:
        """The same without the invisible class."""
        rows = np.flatnonzero(strata)
        if (key := rows.tobytes()) not in self._parts:
            sizes = [member.posterior.size(strata).coarsened() for member in self.members]
            self._parts[key] = list(zip(sizes, self._link_moves(strata), strict=True))
        on = np.arange(self.table.counts.shape[1]) & source_mask > 0
        cases = np.array([m.posterior.counts[rows][:, on].sum() for m in self.members])
        scales = cases.mean() / cases if cases.all() else np.ones(len(cases))
        parts = []
        for member, (part, moves), scale, own in zip(
            self.members, self._parts[key], scales, cases, strict=True
        ):
            if member.departures is not None:
                drawn = member.departures[:, rows].sum(axis=1)
                more = np.maximum(drawn.sum(axis=1), -part.offset[0])
                if source_mask and own:
                    factors = own / np.maximum(own + drawn @ on, own / 2)
                    more = (part.offset[0] + more) * factors - part.offset[0]
                    moves = moves + np.log(factors)
                part = part.moved(more, np.clip(moves, -_LARGEST_MOVE, _LARGEST_MOVE))
            parts.append(part.moved(log_factor=float(np.log(odds_ratio))).scaled(scale))
        joined = CountDistribution.joined(parts)
        joined = joined if self.table.deviations is None else joined.coarsened()
        if not (borrowed := self._borrowed[rows].sum()):
            return joined
        # Each stratum has its own odds, but where one list works alone they may all be off alike.
        shared = (BORROWED_SD * borrowed / self._typical[rows].sum()) ** 2
        return replace(joined, log_variance=joined.log_variance + shared)

    @cached_property
    def _typical(self) -> Floats:
        """About each stratum's unobserved."""
        return np.asarray(np.exp(self.centre.log_moments()[0]))

    @cached_property
    def _borrowed(self) -> Floats:
        """The same, but 0 where more than one list operates."""
        lone = self.table.lone
        return self._typical * lone if lone.any() else np.zeros(len(lone))

    def _link_moves(self, strata: Flags) -> list[Floats]:
        lengths = [len(m.departures) for m in self.members if m.departures is not None]
        if not lengths:
            return [np.zeros(1)] * len(self.members)
        return np.split(self._departure_moves(strata), np.cumsum(lengths)[:-1])

    @cached_property
    def _departure_moves(self) -> Callable[[Flags], Floats]:
        stacks = [m.departures for m in self.members if m.departures is not None]
        return self.centre.moves(np.concatenate(stacks))

    @cached_property
    def _imputed_moves(self) -> Callable[[Flags], Floats]:
        assert self.table.imputed is not None
        return self.centre.moves(self.table.imputed)

    def total(self, odds_ratio: float = 1.0) -> Size:
        """If the unobserved were multiplied by an odds ratio."""
        found, observed = self.distribution(self.every, 0, odds_ratio), self.table.counts.sum()
        return Size(float(observed), max(found.quantile(0.5) - observed, 0.0), _variance(found))

    @cached_property
    def unobserved(self) -> Floats:
        visible = self._visible_unobserved
        return np.asarray(visible + self._invisible_ratio * (self.table.counts.sum(1) + visible))

    @cached_property
    def _invisible_ratio(self) -> float:
        return (
            max(self.total().estimate / self._visible_total - 1, 0) if self.invisible.median else 0
        )

    @cached_property
    def _visible_unobserved(self) -> Floats:
        """Medians do not add up, so the strata take the one quantile at which they do."""
        total = self._visible_total - float(self.table.counts.sum())
        if total == 0 or len(self.every) == 1:
            return np.full(len(self.every), total)
        means, sds = np.array([m.posterior.log_moments() for m in self.members]).swapaxes(0, 1)
        target = np.log(total * len(means))
        z = brentq(lambda z: logsumexp(means + z * sds) - target, -1e6, 1e6)
        return np.asarray(np.exp(means + z * sds).mean(axis=0))

    @cached_property
    def fitted(self) -> Floats:
        return self.centre.fitted().ravel()

    def size(self, strata: Flags) -> Size:
        if (key := np.flatnonzero(strata).tobytes()) not in self._sizes:
            variance, lost = _variance(self.distribution(strata)), None
            if (imputed := self.table.imputed) is not None:
                moves = self._visible_unobserved[strata].sum() * self._imputed_moves(strata)
                moves += imputed[:, strata].sum(axis=(1, 2))
                between = float(((1 + self._invisible_ratio) * moves).var())
                lost = min(between / max(variance, 1e-300), 1.0)
            counts = (float(each[strata].sum()) for each in (self.table.counts, self.unobserved))
            observed, unobserved = counts
            self._sizes[key] = Size(observed, unobserved, variance, missing_information=lost)
        return self._sizes[key]

    def gradient(self, strata: Flags) -> Floats:
        visible = self._visible_unobserved[strata].sum() * self.centre.gradient(strata)
        return np.asarray(visible + self._invisible_ratio * (visible + strata[:, None])).ravel()

    def repeat(self, counts: Floats) -> Floats:
        tables = (replace(self.table, counts=c, deviations=None, imputed=None) for c in counts)
        return np.array([self.of(table, self.prior).unobserved for table in tables])

    def log_ratio_se(self, one: Flags, other: Flags) -> float:
        """The posterior's own. Most of the doubt about dependence is shared, and cancels."""
        means, variances = np.array([m.posterior.log_ratio(one, other) for m in self.members]).T
        a, b = (self._borrowed[x].sum() / max(self.size(x).estimate, 1) for x in (one, other))
        return float(np.sqrt(means.var() + variances.mean() + (BORROWED_SD * (a - b)) ** 2))


def _posteriors(stack: Floats, prior: Prior, possible: Flags) -> list[Posterior]:
    distinct, which = np.unique(stack, axis=0, return_inverse=True)
    found = [posterior_of(each, prior, possible) for each in tracked(distinct, "Fitting")]
    return [found[index] for index in which.ravel()]


def _variance(distribution: CountDistribution) -> float:
    """From the central 68%, because the tail of a sparse table can make the true one infinite."""
    lower, upper = distribution.bounds(_ONE_SD)
    return ((upper - lower) / 2) ** 2
