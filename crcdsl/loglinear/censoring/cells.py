"""What is known of a table's hidden cells, and what a model then expects of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import linprog
from scipy.special import gammaln, logsumexp

from crcdsl.core.table import Floats, Indices
from crcdsl.loglinear.linear import column_basis

_MOST_TRIED, _MOST_TABLES = 1_000_000, 20_000
_MOST_EXTREMES = 6
_WINDOW_SDS = 9
_LARGEST_MEAN = 1e8


@dataclass(frozen=True)
class HiddenMoments:
    """Of the hidden counts, given what is known of them."""

    log_probability: float
    mean: Floats
    covariance: Floats
    """(hidden,) where the counts are independent, and else (hidden, hidden)."""

    def times(self, values: Floats) -> Floats:
        """The covariance times a vector or a matrix."""
        if self.covariance.ndim == 1:
            return np.asarray((values.T * self.covariance).T)
        return self.covariance @ values


@dataclass(frozen=True)
class HiddenCells:
    low: Floats
    high: Floats
    """(cells,), in the order of the design. The two are equal where a count is shown."""
    tables: Floats | None = None
    """(tables, hidden): where totals tie the hidden counts together, every way that they can be."""
    subtotals: Sequence[tuple[Indices, float]] = ()
    """Separate groups of hidden counts, each with its sum. Only `draw` allows for them."""

    @cached_property
    def rows(self) -> Indices:
        return np.flatnonzero(self.low < self.high)

    @cached_property
    def middle(self) -> Floats:
        """A table that fits what is known."""
        high = np.where(np.isinf(self.high), 1.5 * self.low, self.high)
        return self.filled(
            ((self.low + high) / 2)[self.rows] if self.tables is None else self.tables.mean(0)
        )

    @cached_property
    def extremes(self) -> Floats:
        """(tables, cells). The likelihood can have a maximum at each end of what totals allow."""
        if self.tables is None:
            return np.zeros((0, len(self.low)))
        ends = np.column_stack([self.tables.argmin(axis=0), self.tables.argmax(axis=0)])
        return self.filled(self.tables[list(dict.fromkeys(ends.ravel()))[:_MOST_EXTREMES]])

    def filled(self, hidden: Floats) -> Floats:
        """From (..., hidden) to (..., cells)."""
        found = np.tile(self.low, (*hidden.shape[:-1], 1))
        found[..., self.rows] = hidden
        return found

    def bounds(self, weights: Floats) -> tuple[float, float]:
        """The least and the most of `weights @ counts`."""
        if self.tables is not None:
            sums = weights @ self.low + (self.tables - self.low[self.rows]) @ weights[self.rows]
            return float(sums.min()), float(sums.max())
        ends = np.array([self.low, self.high])[:, weights != 0] * weights[weights != 0]
        return float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum())

    def moments(self, log_means: Floats) -> HiddenMoments:
        """`log_means` are those of the hidden cells."""
        values, shares, log_probability = self._distribution(log_means)
        if self.tables is None:
            mean = (shares * values).sum(axis=1)
            return HiddenMoments(
                log_probability, mean, (shares * (values - mean[:, None]) ** 2).sum(1)
            )
        gaps = values - shares @ values
        return HiddenMoments(log_probability, shares @ values, (gaps.T * shares) @ gaps)

    def draw(self, log_means: Floats, random: np.random.Generator) -> Floats:
        if self.subtotals:
            drawn = replace(self, subtotals=()).draw(log_means, random)
            low, high = self.low[self.rows], self.high[self.rows]
            for own, total in self.subtotals:
                drawn[own] = _given_sum(log_means[own], low[own], high[own], total, random)
            return drawn
        values, shares, _ = self._distribution(log_means)
        chosen = (shares.cumsum(axis=-1)[..., :-1] < random.random((*shares.shape[:-1], 1))).sum(-1)
        return np.asarray(
            values[np.arange(len(values)), chosen] if self.tables is None else values[chosen]
        )

    def _distribution(self, log_means: Floats) -> tuple[Floats, Floats, float]:
        """The possible counts, their probabilities, and the log probability of any of them."""
        means = np.exp(np.minimum(log_means, 300))
        if self.tables is not None:
            values, logs = self.tables, self.tables @ log_means - self._log_factorials
        else:
            # Of a wide range, only the part around the mean has any probability.
            low, high = self.low[self.rows], self.high[self.rows]
            centre = np.clip(np.minimum(means, _LARGEST_MEAN), low, high).round()
            reach = np.ceil(_WINDOW_SDS * np.sqrt(centre) + 20)
            first, last = np.maximum(low, centre - reach), np.minimum(high, centre + reach)
            values = first[:, None] + np.arange((last - first).max(initial=0) + 1)
            logs = values * log_means[:, None] - gammaln(values + 1)
            logs[values > last[:, None]] = -np.inf
        top = logs.max(axis=-1, keepdims=True)
        shares = np.exp(logs - top)
        total = shares.sum(axis=-1, keepdims=True)
        return values, shares / total, float((top + np.log(total)).sum() - means.sum())

    @cached_property
    def _log_factorials(self) -> Floats:
        assert self.tables is not None
        return np.asarray(gammaln(self.tables + 1).sum(axis=1))

    def with_totals(self, sums: Floats, totals: Floats) -> Self | None:
        """Given that `sums @ counts` are the totals. None if no table has them.

        Where too many tables do, the totals only narrow each range.
        """
        own, rest = sums[:, self.rows], totals - sums @ self.filled(np.zeros(len(self.rows)))
        limits, ends = np.array([self.low, self.high]).T[self.rows], []
        for pick in np.eye(len(self.rows)):
            least, most = (linprog(s * pick, A_eq=own, b_eq=rest, bounds=limits) for s in (1, -1))
            if not least.success:
                return None
            top = np.floor(1e-6 - most.fun) if most.success else np.inf
            ends.append((np.ceil(least.fun - 1e-6) + 0.0, top))
        low, high = np.array(ends).T
        if (low > high).any():
            return None
        tables = _whole_solutions(own, rest, low, high)
        if tables is None:
            return replace(self, low=self.filled(low), high=self.filled(high))
        if not len(tables):
            return None
        low, high = tables.min(axis=0), tables.max(axis=0)
        return type(self)(self.filled(low), self.filled(high), tables[:, low < high])


def _given_sum(
    log_means: Floats, low: Floats, high: Floats, total: float, random: np.random.Generator
) -> Floats:
    """Poisson counts within their ranges and with this sum, each drawn given those before it."""
    spare = round(total - low.sum())
    extra = np.arange(spare + 1)
    # Given the sum, only the ratios of the means matter. At this scale no weight underflows.
    log_means = log_means - logsumexp(log_means) + np.log(max(total, 1))
    logs = np.outer(log_means, extra) - gammaln(low[:, None] + extra + 1)
    logs[low[:, None] + extra > high[:, None]] = -np.inf
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    # The weight with which the counts after each can take each amount.
    later = [(extra == 0) * 1.0]
    for own in weights[:0:-1]:
        later.append((joint := np.convolve(own, later[-1])[: spare + 1]) / joint.max())
    drawn = low.copy()
    for index, (own, rest) in enumerate(zip(weights, reversed(later), strict=True)):
        chances = own[: spare + 1] * rest[spare::-1]
        taken = int(random.choice(spare + 1, p=chances / chances.sum()))
        drawn[index], spare = drawn[index] + taken, spare - taken
    return drawn


def _whole_solutions(sums: Floats, totals: Floats, low: Floats, high: Floats) -> Floats | None:
    """The totals decide the widest cells, once the others are set. None if there are too many."""
    order = np.argsort(low - high, kind="stable")
    decided = order[column_basis(sums[:, order])[0]]
    free = np.setdiff1d(order, decided)
    widths = (high - low)[free] + 1
    if np.log(widths).sum() > math.log(_MOST_TRIED):
        return None
    shape = list(map(int, widths))
    tables = np.zeros((math.prod(shape), len(low)))
    tables[:, free] = low[free] + np.indices(shape).reshape(len(free), len(tables)).T
    tables[:, decided] = ((totals - tables @ sums.T) @ np.linalg.pinv(sums[:, decided]).T).round()
    fits = (tables @ sums.T == totals).all(axis=1) & ((low <= tables) & (tables <= high)).all(
        axis=1
    )
    return tables[fits] if fits.sum() <= _MOST_TABLES else None
