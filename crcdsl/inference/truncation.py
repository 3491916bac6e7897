"""Corrects a table for records that fell outside their list's window, or have yet to arrive.

For each set of lists, the cases that are on all of them are weighted: by the probability that they
belong to the period, over the probability that all those records could be seen. The table follows
from these sums by inclusion and exclusion. Incidence is taken as steady over the span of a delay.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.signal import fftconvolve
from scipy.sparse import coo_array

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.table import Floats, Indices

DRAWS = 100
_FEWEST_PAIRS, _LONGEST_DELAY, _FENCE = 5, 1100, 10
_NEAR_DAYS, _FEWEST_BEYOND = 90, 2
_LEAST_SEEN = 0.6
"""The days at each end are pooled until so much of them was seen, to keep their weights low."""
_NOISES = 4096


@dataclass(frozen=True)
class DatedCases:
    history: Indices
    days: Floats
    """(rows, sources): the number of each record's day, or NaN."""
    cases: Floats


@dataclass(frozen=True)
class Reports:
    """One list's records that had arrived by some day."""

    waited: Indices
    """The days from each record's date to that day."""
    delay: Indices
    records: Floats

    def arrived(self, random: np.random.Generator) -> Floats:
        """(1 + draws, days): the share that arrives within so many, by reverse hazards.

        No delay is taken to exceed the longest seen (Lagakos, Barraj and De Gruttola 1988).
        """
        size = min(int(self.delay.max()), _LONGEST_DELAY) + 1
        delay, waited = np.clip(self.delay, 0, size - 1), np.clip(self.waited, 0, size - 1)
        exactly = np.bincount(delay, self.records, size).astype(float)
        gone = np.bincount(np.maximum(waited, delay) + 1, self.records, size + 1)[:size]
        earlier = np.maximum((exactly - gone).cumsum() - exactly, 0)
        now, before = _resampled(exactly, random), _resampled(earlier, random)
        stays = np.where(before > 0, before / np.maximum(now + before, 1e-300), now == 0)
        stays = np.column_stack([stays[:, 1:], np.ones(len(stays))])
        return np.asarray(np.cumprod(stays[:, ::-1], axis=1)[:, ::-1], float)


@dataclass(frozen=True)
class Truncation:
    """Days are numbered. Arrays by draw have the estimate first."""

    data: DatedCases
    start: int
    end: int
    has_edges: bool = True
    """Whether the lists were cut at some dates, and the cases outside these two do not count."""
    reports: Mapping[int, Reports] = field(default_factory=dict)
    as_of: int = 0

    @cached_property
    def windows(self) -> list[tuple[float, float]]:
        """Each list's first and last day. A few dates far outside are slips, and no buffer."""
        found = []
        for source, days in enumerate(self.data.days.T):
            early, late = self._buffer(self.start - days), self._buffer(days - self.end)
            late = np.inf if late and source in self.reports else late
            is_cut = self.has_edges and np.isfinite(days).any()
            found.append((self.start - early, self.end + late) if is_cut else (-np.inf, np.inf))
        return found

    def tables(self, level: Indices, levels: int) -> Floats:
        """(1 + draws, levels, 2**sources), for rows that lie in these levels."""
        data, random = self.data, np.random.default_rng(0)
        found = np.zeros((1 + DRAWS, levels, 2 ** data.days.shape[1]))
        noises = np.vstack([np.zeros(_NOISES), random.standard_normal((DRAWS, _NOISES))]).T
        noise_of = random.integers(_NOISES, size=len(level))
        signs = random.choice([-1, 1], len(level))
        for lists in range(1, found.shape[2]):
            if not len(rows := np.flatnonzero(data.history & lists == lists)):
                continue
            weights, place, losses = self._weights(lists, rows)
            cases, own = data.cases[rows], weights[0, place]
            sums = coo_array((cases, (level[rows], place)), (levels, weights.shape[1])) @ weights.T
            # Whether a case belongs, and how many like it were cut off, are matters of chance.
            spread = signs[rows] * np.sign(own - 1) * np.sqrt(np.abs(own * (own - 1)) * cases)
            for source, loss in losses.items():
                part = spread * np.sqrt(loss / sum(losses.values()))[place]
                cells = level[rows], (noise_of[rows] + source) % _NOISES
                sums += coo_array((part, cells), (levels, _NOISES)) @ noises
            found[:, :, lists] = sums.T
        for bit in 1 << np.arange(data.days.shape[1]):
            without = np.flatnonzero(np.arange(found.shape[2]) & bit == 0)[1:]
            found[..., without] -= found[..., without | bit]
        return found

    def _weights(self, lists: int, rows: Indices) -> tuple[Floats, Indices, dict[int, Floats]]:
        """By draw and day, and each row's place among the days. The last is for an unknown one.

        The third value says, by day, how much of the correction is on account of each list.
        """
        first, *others = (source for source in self._order if lists >> source & 1)
        belongs = np.ones((1, 1)) * ((self._grid >= self.start) & (self._grid <= self.end))
        if self.has_edges:
            belongs = _blurred(belongs, self._delays[first, self._order[0]])
        each = {first: self._visible[first]}
        each |= {n: _blurred(self._visible[n], self._delays[first, n]) for n in others}
        seen = np.prod([*each.values()], axis=0)
        weights = _inverse_probabilities(np.broadcast_to(belongs, seen.shape), seen)
        losses = {source: np.append(1 - own[0], 0) + 1e-12 for source, own in each.items()}
        losses[first] += np.append(1 - belongs[0], 1)
        days = self.data.days[rows, first] - self._grid[0]
        place = np.clip(np.nan_to_num(days), 0, len(self._grid) - 1).astype(np.intp)
        if not self.has_edges:
            weights[:, (self._grid < self.start) | (self._grid > self.end)] = 1
        known = np.bincount(place, self.data.cases[rows] * np.isfinite(days), len(self._grid))
        usual = weights @ known / known.sum() if known.any() else np.ones(len(weights))
        place[np.isnan(days)] = len(self._grid)
        return np.column_stack([weights, usual]).round(9), place, losses

    def _buffer(self, beyond: Floats) -> float:
        """How far a list reaches past an edge, given each record's days beyond it."""
        near = min(_NEAR_DAYS, self.end - self.start + 1)
        rate = max(self.data.cases[(beyond <= 0) & (beyond > -near)].sum(), 1) / near
        within = (beyond > 0) & (beyond <= 2 * self.data.cases[beyond > 0].sum() / rate + 3)
        if self.data.cases[within].sum() < _FEWEST_BEYOND:
            return 0
        return float(beyond[within].max() + max(1 / rate - 1, 0))

    @cached_property
    def _gaps(self) -> dict[tuple[int, int], tuple[Indices, Floats]]:
        """For each two lists, the days from one's date to the other's, and the cases with each."""
        found = {}
        for a, b in combinations(range(len(self.windows)), 2):
            gaps = self.data.days[:, b] - self.data.days[:, a]
            gaps, cases = gaps[np.isfinite(gaps)], self.data.cases[np.isfinite(gaps)]
            if cases.sum() >= _FEWEST_PAIRS:
                low, high = np.quantile(gaps, [0.1, 0.9], weights=cases, method="inverted_cdf")
                fence = _FENCE * (high - low + 1) / 2
                kept = (gaps >= low - fence) & (gaps <= high + fence) & (abs(gaps) < _LONGEST_DELAY)
                found[a, b] = gaps[kept].astype(np.intp), cases[kept]
        return {pair: each for pair, each in found.items() if len(each[0])}

    @cached_property
    def _reach(self) -> int:
        return max((int(abs(gaps).max()) for gaps, _ in self._gaps.values()), default=0)

    @cached_property
    def _grid(self) -> Indices:
        return np.arange(self.start - 2 * self._reach - 1, self.end + 2 * self._reach + 2)

    @cached_property
    def _delays(self) -> dict[tuple[int, int], Floats]:
        """(1 + draws, gaps from -reach to reach). A long gap has fewer days to be seen on."""
        random, gap = np.random.default_rng(1), np.arange(-self._reach, self._reach + 1)
        sources, ends = range(len(self.windows)), np.clip(self.windows, -1e6, 1e6)
        found = {(a, b): np.tile(gap == 0, (1 + DRAWS, 1)) * 1.0 for a in sources for b in sources}
        for (a, b), (gaps, cases) in self._gaps.items():
            room = np.minimum(ends[a, 1], ends[b, 1] - gap) - np.maximum(
                ends[a, 0], ends[b, 0] - gap
            )
            counts = _resampled(
                np.bincount(gaps + self._reach, cases, len(gap)).astype(float), random
            )
            counts /= np.maximum(room + 1, room.max() / 4 + 1)
            found[a, b] = counts / counts.sum(axis=1, keepdims=True)
            found[b, a] = found[a, b][:, ::-1]
        return found

    @cached_property
    def _order(self) -> list[int]:
        """The lists, from the one whose dates come earliest. Its date is the case's."""
        gap, sources = np.arange(-self._reach, self._reach + 1), range(len(self.windows))
        lead = [sum(self._delays[a, b][0] @ gap for b in sources) for a in sources]
        return sorted(sources, key=lambda a: (np.isnan(self.data.days[:, a]).all(), -lead[a]))

    @cached_property
    def _visible(self) -> list[Floats]:
        """For each list, by draw and day, the probability that a record of that day is in it."""
        found, random = list[Floats](), np.random.default_rng(2)
        for source, (first, last) in enumerate(self.windows):
            visible = np.tile((self._grid >= first) & (self._grid <= last), (1 + DRAWS, 1)).astype(
                float
            )
            if source in self.reports:
                arrived, waited = self.reports[source].arrived(random), self.as_of - self._grid
                visible *= arrived[:, np.clip(waited, 0, arrived.shape[1] - 1)] * (waited >= 0)
            found.append(visible)
        return found


def _resampled(counts: Floats, random: np.random.Generator) -> Floats:
    """The counts, and then Bayesian bootstraps of them."""
    return np.vstack([counts, random.gamma(counts, size=(DRAWS, len(counts)))])


def _blurred(values: Floats, delays: Floats) -> Floats:
    """For each day, the mean value on the days that lie these delays later."""
    reach = delays.shape[1] // 2
    padded = np.pad(values, [(0, 0), (reach, reach)], mode="edge")
    found = fftconvolve(padded, delays[:, ::-1], mode="valid", axes=1)
    return np.asarray(np.clip(found, 0, 1).round(10))


def _inverse_probabilities(belongs: Floats, seen: Floats) -> Floats:
    """By draw and day: the first over the second, which is pooled where it is low."""
    pooled, days = seen.copy(), np.arange(seen.shape[1])
    least = _LEAST_SEEN * (seen * (belongs > 0)).max(axis=1, keepdims=True)
    if not least.all():
        raise NoEstimateError(
            "Some lists have no day in common.", "Check their dates, and `period`."
        )
    for way in (slice(None), slice(None, None, -1)):
        whole, part = belongs[:, way].cumsum(axis=1), (belongs * seen)[:, way].cumsum(axis=1)
        enough = (whole > 0) & (part >= least * whole) & (seen[:, way] >= least)
        last = np.where(enough.any(axis=1), enough.argmax(axis=1), days[-1])[:, None]
        share = np.take_along_axis(part, last, 1) / np.take_along_axis(whole, last, 1)
        pooled[:, way] = np.where(days <= last, share, pooled[:, way])
    return np.asarray(belongs / np.maximum(pooled, least / 2))
