"""The posterior of a table that may itself be in doubt, through imputation or links.

Each imputation has a posterior of its own, and these are mixed. Draws of the links are too many
for that. They are sorted by their effect on the total and cut into equal groups. The middle draw
of each group is fitted, and the others move its posterior to first order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr

from crcdsl.core.table import CaptureTable, Flags, Floats
from crcdsl.loglinear.shrinkage.distribution import CountDistribution
from crcdsl.loglinear.shrinkage.posterior import Posterior, posterior_of
from crcdsl.loglinear.shrinkage.prior import Prior
from crcdsl.loglinear.sizes import Size

LINK_GROUPS = 20
_ONE_SD = float(2 * ndtr(1) - 1)
_LARGEST_MOVE = 1.5
"""In the log of the unobserved. In a stratum of a fraction of a case, first order means little."""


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
    _parts: dict[bytes, list[CountDistribution]] = field(default_factory=dict)
    _sizes: dict[bytes, Size] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        table: CaptureTable,
        prior: Prior,
        stack: Floats | None = None,
        groups: int = LINK_GROUPS,
    ) -> Self:
        """`stack` holds imputed tables. Each then stands for one group of the draws of links."""
        centre = posterior_of(table.counts, prior)
        if stack is not None:
            table = replace(table, imputed=stack - table.counts)
        if table.deviations is None:
            fits = [centre] if stack is None else _posteriors(stack, prior)
            return cls(table, prior, centre, list(map(_Member, fits)))
        gradient = centre.gradient(np.ones(len(table.counts), dtype=bool))
        order = np.argsort(np.tensordot(table.deviations[..., 1:], gradient), kind="stable")
        bases = [table.counts] * min(groups, len(order)) if stack is None else list(stack)
        if len(order) < len(bases):
            order = np.repeat(order, len(bases))
        members = []
        for base, rows in zip(bases, np.array_split(order, len(bases)), strict=True):
            draws = base + table.deviations[rows]
            middle = np.maximum(draws[len(draws) // 2], 0)
            members.append(_Member(posterior_of(middle, prior), draws - middle))
        return cls(table, prior, centre, members)

    @cached_property
    def every(self) -> Flags:
        return np.ones(len(self.table.counts), dtype=bool)

    def distribution(
        self, strata: Flags, source_mask: int = 0, odds_ratio: float = 1.0
    ) -> CountDistribution:
        """The posterior of a group's size, scaled for the completeness of any `source_mask`."""
        if (key := strata.tobytes()) not in self._parts:
            self._parts[key] = [m.posterior.size(strata).coarsened() for m in self.members]
        on = np.arange(self.table.counts.shape[1]) & source_mask > 0
        cases = np.array([m.posterior.counts[strata][:, on].sum() for m in self.members])
        scales = cases.mean() / cases if cases.all() else np.ones(len(cases))
        gradient = None if self.table.deviations is None else self.centre.gradient(strata)
        parts = []
        for member, part, scale in zip(self.members, self._parts[key], scales, strict=True):
            if member.departures is not None and gradient is not None:
                moves = np.tensordot(member.departures[..., 1:], gradient)
                more = np.maximum(member.departures[:, strata].sum(axis=(1, 2)), -part.offset[0])
                part = part.moved(more, np.clip(moves, -_LARGEST_MOVE, _LARGEST_MOVE))
            parts.append(part.moved(log_factor=float(np.log(odds_ratio))).scaled(scale))
        return CountDistribution.joined(parts)

    def total(self, odds_ratio: float = 1.0) -> Size:
        """If the unobserved were multiplied by an odds ratio."""
        found, observed = self.distribution(self.every, 0, odds_ratio), self.table.counts.sum()
        return Size(float(observed), max(found.quantile(0.5) - observed, 0.0), _variance(found))

    @cached_property
    def unobserved(self) -> Floats:
        """Medians do not add up, so the strata take the one quantile at which they do."""
        total = self.total().unobserved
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
        if (key := strata.tobytes()) not in self._sizes:
            variance, lost = _variance(self.distribution(strata)), None
            if (imputed := self.table.imputed) is not None:
                moves = imputed[..., 1:].reshape(len(imputed), -1) @ self.gradient(strata)
                between = float((moves + imputed[:, strata].sum(axis=(1, 2))).var())
                lost = min(between / max(variance, 1e-300), 1.0)
            counts = (float(each[strata].sum()) for each in (self.table.counts, self.unobserved))
            observed, unobserved = counts
            self._sizes[key] = Size(observed, unobserved, variance, missing_information=lost)
        return self._sizes[key]

    def gradient(self, strata: Flags) -> Floats:
        return np.asarray(self.unobserved[strata].sum() * self.centre.gradient(strata).ravel())

    def repeat(self, counts: Floats) -> Floats:
        tables = (replace(self.table, counts=c, deviations=None, imputed=None) for c in counts)
        return np.array([self.of(table, self.prior).unobserved for table in tables])

    def log_ratio_se(self, one: Flags, other: Flags) -> float:
        """The posterior's own. Most of the doubt about dependence is shared, and cancels."""
        means, variances = np.array([m.posterior.log_ratio(one, other) for m in self.members]).T
        return float(np.sqrt(means.var() + variances.mean()))


def _posteriors(stack: Floats, prior: Prior) -> list[Posterior]:
    distinct, which = np.unique(stack, axis=0, return_inverse=True)
    found = [posterior_of(each, prior) for each in distinct]
    return [found[index] for index in which.ravel()]


def _variance(distribution: CountDistribution) -> float:
    """From the central 68%, because the tail of a sparse table can make the true one infinite."""
    lower, upper = distribution.bounds(_ONE_SD)
    return ((upper - lower) / 2) ** 2
