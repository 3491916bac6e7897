"""Corrects a table for records that fell outside their list's window, or have yet to arrive.

For each set of lists, the cases that are on all of them are weighted: by the probability that they
belong to the period, over the probability that all those records could be seen. The table follows
from these sums by inclusion and exclusion. Incidence is taken as steady over the span of a delay.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.signal import fftconvolve
from scipy.sparse import coo_array

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.table import Floats, Indices

DRAWS = 100
_FEW, _LONGEST_DELAY, _FENCE = 5, 1100, 10
_NEAR_DAYS, _FEWEST_BEYOND = 90, 2
_LEAST_SEEN = 0.6
"""The days at each end are pooled until so much of them was seen, to keep their weights low."""
_MOST_WEIGHT = 100
_NOISES, _RANDOM_PAIRS, _FAR, _LEAST_RELATED = 4096, 20_000, 1 / 8, 1 / 4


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
    breaks: Sequence[int] = ()
    """The days on which a level of time, such as a month, starts. No days are pooled across one."""

    @cached_property
    def delays(self) -> dict[int, int]:
        """The lists from the earliest on, with the mean days by which they date a case later."""
        gap = np.arange(-self._reach, self._reach + 1)
        return {n: round(self._delays[self._order[0], n][0] @ gap) for n in self._order}

    @property
    def long_delay(self) -> int:
        """The days within which two lists date nine in ten of their cases."""
        each = (_quantiles(abs(gaps), cases, [0.9])[0] for gaps, cases in self._gaps.values())
        return int(max(each, default=0))

    def thin_days(self) -> list[int]:
        """A day of each level of time in which too few cases were seen to make up for the rest."""
        found, day = set[int](), np.fmin.reduce(self.data.days, axis=1)
        inside = (day >= self.start) & (day <= self.end)
        for lists in range(1, 2 ** len(self.windows) * bool(self.breaks)):
            if cases := self.data.cases[inside & (self.data.history & lists == lists)].sum():
                first, belongs, each = self._chances(lists)
                seen, level = np.prod([x[0] for x in each.values()], axis=0), self._levels(first)
                due, came = (np.bincount(level, x) for x in (belongs[0], belongs[0] * seen))
                due, came = (x * cases / came.sum() for x in (due, came))
                is_thin = (came < _LEAST_SEEN / 2 * due) & (came < _FEW) & (due - came > _FEW)
                found |= {[self.start, *self.breaks][n] for n in np.flatnonzero(is_thin)}
        return sorted(found)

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
        first, belongs, each = self._chances(lists)
        seen = np.prod([*each.values()], axis=0)
        belongs = np.broadcast_to(belongs, seen.shape)
        weights = _inverse_probabilities(belongs, seen, self._levels(first))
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

    def _chances(self, lists: int) -> tuple[int, Floats, dict[int, Floats]]:
        """The earliest of these lists. By draw and its day: that a case belongs, and is in each."""
        first, *others = (source for source in self._order if lists >> source & 1)
        belongs = np.ones((1, 1)) * ((self._grid >= self.start) & (self._grid <= self.end))
        if self.has_edges:
            belongs = _blurred(belongs, self._delays[first, self._order[0]])
        each = {n: _blurred(self._visible[n], self._delays[first, n]) for n in others}
        return first, belongs, {first: self._visible[first], **each}

    def _levels(self, source: int) -> Indices:
        """For each day of this list, the level of time that its cases have."""
        day = self._grid - self.delays[source] * self.has_edges
        return np.searchsorted(self.breaks, day, side="right")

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
        found, days = {}, [_unless_heaped(own, self.data.cases) for own in self.data.days.T]
        for a, b in combinations(range(len(days)), 2):
            if self.data.cases[both := np.isfinite(days[b] - days[a])].sum() < _FEW:
                continue
            gaps, cases = _related(days[a][both], days[b][both], self.data.cases[both])
            if cases.sum() >= _FEW:
                low, high = _quantiles(gaps, cases, [0.1, 0.9])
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


def _quantiles(values: Floats | Indices, weights: Floats, shares: Sequence[float]) -> Floats:
    return np.asarray(np.quantile(values, shares, weights=weights, method="inverted_cdf"))


def _unless_heaped(days: Floats, cases: Floats) -> Floats:
    """NaN on a day of the month that stands for all of it, such as the 1st. It shows no delay."""
    dates, known = np.nan_to_num(days).astype("datetime64[D]"), np.isfinite(days)
    of_month = (dates - dates.astype("datetime64[M]")).astype(np.intp)
    counts = np.bincount(of_month, cases * known, 31)
    # The days of a short period are all common, but none stands out from its neighbours.
    usual = np.maximum(np.roll(counts, 1), np.roll(counts, -1)).clip(counts.sum() / 30)
    return np.where((counts > 2 * usual + 4 * np.sqrt(usual) + 2)[of_month], np.nan, days)


def _related(one: Floats, other: Floats, cases: Floats) -> tuple[Floats, Floats]:
    """The gaps between two lists' dates, and their cases without those that have a wrong date.

    Wrong dates give the gaps of random pairs. Far gaps on both sides show how many there are.
    """
    gaps, random = other - one, np.random.default_rng(3)
    a, b = random.choice(len(gaps), (2, _RANDOM_PAIRS), p=cases / cases.sum())
    low, high = np.quantile(chance := other[b] - one[a], [_FAR, 1 - _FAR])
    fewer, more = sorted([cases[gaps < low].sum(), cases[gaps > high].sum()])
    if fewer < 2:
        return gaps, cases
    far = fewer + min(more, fewer + 2 * np.sqrt(fewer))
    # The bands of gaps double in width, so that each holds enough to be judged.
    middle = _quantiles(gaps, cases, [0.5])[0]
    off = np.append(gaps, chance) - middle
    band = np.unique(np.sign(off) * np.ceil(np.log2(1 + abs(off))), return_inverse=True)[1]
    own, size = band[: len(gaps)], band.max() + 1
    held = np.bincount(own, cases, size)
    wrong = np.bincount(band[len(gaps) :], minlength=size) / _RANDOM_PAIRS * far / (2 * _FAR)
    is_beyond = held > wrong + 2 * np.sqrt(wrong + wrong**2 / far)
    left = cases * (is_beyond * (1 - wrong / np.maximum(held, 1e-300)))[own]
    kept = (left > 0) & (left.sum() >= _LEAST_RELATED * cases.sum())
    return gaps[kept], left[kept]


def _resampled(counts: Floats, random: np.random.Generator) -> Floats:
    """The counts, and then Bayesian bootstraps of them."""
    return np.vstack([counts, random.gamma(counts, size=(DRAWS, len(counts)))])


def _blurred(values: Floats, delays: Floats) -> Floats:
    """For each day, the mean value on the days that lie these delays later."""
    reach = delays.shape[1] // 2
    padded = np.pad(values, [(0, 0), (reach, reach)], mode="edge")
    found = fftconvolve(padded, delays[:, ::-1], mode="valid", axes=1)
    return np.asarray(np.clip(found, 0, 1).round(10))


def _inverse_probabilities(belongs: Floats, seen: Floats, level: Indices) -> Floats:
    """By draw and day: the first over the second, which is pooled within the days' levels."""
    least = _LEAST_SEEN * (seen * (belongs > 0)).max(axis=1, keepdims=True)
    if not least.all():
        raise NoEstimateError(
            "Some lists have no day in common.", "Check their dates, and `period`."
        )
    starts = np.flatnonzero(np.diff(level)) + 1
    parts = zip(np.split(belongs, starts, axis=1), np.split(seen, starts, axis=1), strict=True)
    pooled = np.hstack([_pooled(*each, least) for each in parts])
    return np.asarray(belongs / np.maximum(pooled, least / (_MOST_WEIGHT if len(starts) else 2)))


def _pooled(belongs: Floats, seen: Floats, least: Floats) -> Floats:
    """The days at each end get their mean, until it reaches `least`."""
    pooled, days = seen.copy(), np.arange(seen.shape[1])
    for way in (slice(None), slice(None, None, -1)):
        whole, part = belongs[:, way].cumsum(axis=1), (belongs * seen)[:, way].cumsum(axis=1)
        enough = (whole > 0) & (part >= least * whole) & (seen[:, way] >= least)
        last = np.where(enough.any(axis=1), enough.argmax(axis=1), days[-1])[:, None]
        share = np.take_along_axis(part, last, 1) / (np.take_along_axis(whole, last, 1) + 1e-300)
        pooled[:, way] = np.where(days <= last, share, pooled[:, way])
    return pooled
