"""The pairs of records worth comparing, and a random sample that stands for all the others."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations, permutations

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crcdsl.core.memo import Arrays, memoized
from crcdsl.core.progress import tracked
from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.engines.protocol import Engine
from crcdsl.linkage.probabilistic.agreement import (
    CROSSED,
    EQUAL,
    TO_ALIKE,
    is_slip_in_date,
    levels_of,
)
from crcdsl.linkage.probabilistic.encoding import FEW_VALUES, Encoded, Side

_SAMPLE = 60_000
_ENOUGH, _MORE = 120, 6
"""Keys on which under one sampled pair in 120 would agree get a sixth as many pairs more."""


def sample_pairs(
    sizes: tuple[int, int], seldom: Sequence[tuple[Indices, Indices]], size: int
) -> tuple[Indices, Floats]:
    """Each pair as one number, and its weight. `seldom` has each side's keys, with 0 for none.

    In long lists, hardly any random pair shares a first name. The false pairs that do would seem
    so few that they passed for true, so they are drawn on purpose, and weighted down. The
    study's seed plays no part, since it must not decide a link.
    """
    random, total = np.random.default_rng(0), sizes[0] * sizes[1]
    drawn, rates = [np.sort(random.choice(total, min(size, total), replace=False))], []
    for one, other in seldom:
        held = np.bincount(other, minlength=one.max() + 1)
        partners = np.where(one > 0, held[one], 0)
        a = random.choice(len(one), size // _MORE, p=partners / partners.sum())
        places = (held.cumsum() - held)[one[a]] + random.integers(partners[a])
        drawn.append(a * sizes[1] + np.argsort(other, kind="stable")[places])
        rates.append(size // _MORE / partners.sum())
    sample = np.concatenate(drawn)
    a, b = np.divmod(sample, max(sizes[1], 1))
    expected = np.full(len(sample), len(drawn[0]) / max(total, 1))
    for (one, other), rate in zip(seldom, rates, strict=True):
        expected += rate * ((one[a] == other[b]) & (one[a] > 0))
    return sample, 1 / expected


BlockKey = Mapping[int, bool]
"""The fields that two records must share, each with whether its loose key is enough."""

_PAIRS_A_RECORD, _LEAST_ROOM, _AMPLE_ROOM = 30, 50_000, 300_000
_MOST_FIELDS_A_BLOCK = 4
_OTHER_EPISODE = 92
"""By how many days two dates must lie outside the rules' window to be of different episodes."""


@dataclass(frozen=True)
class Candidates:
    """The first `blocked` pairs are all that share a block. The rest are a sample of the others."""

    sides: Sequence[Side]
    """Two. For the pairs `within` a source there is one, or a sample and then all of it."""
    blocks: Sequence[BlockKey]
    a: Indices
    b: Indices
    """Rows of the first and of the last side."""
    blocked: int
    levels: NDArray[np.int8]
    """(pairs, fields)."""
    weights: Floats
    """Of the sampled pairs, in proportion to how many each stands for."""
    within: bool

    @property
    def sizes(self) -> tuple[int, int]:
        return len(self.sides[0].records), len(self.sides[-1].records)

    @cached_property
    def telling(self) -> list[bool]:
        """Which fields have many values, as a name has and a sex has not."""
        return [len(np.unique(values)) > FEW_VALUES for values in self.sides[0].exact.T]

    @cached_property
    def differ(self) -> Flags:
        """The blocked pairs that have some unequal value."""
        return np.asarray((self.levels[: self.blocked] > EQUAL).any(axis=1))

    @cached_property
    def all_pairs(self) -> int:
        a, b = self.sizes
        earlier = np.searchsorted(self.sides[-1].records, self.sides[0].records, side="right")
        return a * b - int(earlier.sum()) * self.within


def usual_blocks(sides: Sequence[Side], limit: int, effort: float) -> list[BlockKey]:
    """The smallest sets of fields that are rare enough: by their loose keys, then exactly."""
    a, b = sides[0], sides[-1]
    each = max(_room(a, b, effort), effort * _LEAST_ROOM)
    chosen: list[BlockKey] = []
    for loose in (True, False):
        for size in range(1, _MOST_FIELDS_A_BLOCK + 1):
            for fields in combinations(range(a.exact.shape[1]), size):
                if any(block.keys() <= set(fields) for block in chosen):
                    continue
                block = dict.fromkeys(fields, loose)
                if (pairs := _count(_keys(a, block), _keys(b, block))) <= min(each, limit):
                    chosen.append(block)
                    limit -= pairs
    return chosen


def unjudged_pairs(
    encoded: Encoded, blocks: Sequence[BlockKey], effort: float, *, within: bool
) -> Candidates:
    """With no levels yet but `CROSSED`. `effort` is the share of the usual sample to draw."""
    one, other = encoded.sides[0], encoded.sides[-1]
    crossings, width = _crossings(one, other, encoded.kinds, effort), len(other.records)
    joins = [(_keys(one, block), _keys(other, block)) for block in blocks]
    joins += [(one.loose[:, [f]], other.loose[:, [g]]) for f, g in crossings.items()]
    blocked = _distinct(np.concatenate([np.zeros(0, np.intp), *(_joined(*each) for each in joins)]))
    sizes, sampled = (len(one.records), width), round(effort * _SAMPLE)
    seldom = list(_seldom_sampled(one, other, blocks)) if math.prod(sizes) > sampled else []
    sample, weights = sample_pairs(sizes, seldom, sampled)
    outside = ~_among(sample, blocked)
    a, b = np.divmod(np.concatenate([blocked, sample[outside]]), max(width, 1))
    kept = (one.records[a] < other.records[b]) | (not within)
    a, b, weights = a[kept], b[kept], weights[outside][kept[len(blocked) :]]
    levels = np.zeros((len(a), len(encoded.kinds)), np.int8, order="F")
    for field, crossed in crossings.items():
        key = one.loose[a, field]
        is_elsewhere = (key == other.loose[b, crossed]) & (key != other.loose[b, field])
        levels[is_elsewhere & (key > 0), field] = CROSSED
    count = int(kept[: len(blocked)].sum())
    return Candidates(encoded.sides, blocks, a, b, count, levels, weights, within)


def judged(engine: Engine, encoded: Encoded, several: Sequence[Candidates]) -> list[Candidates]:
    """With their levels. Two values that meet in several of them are compared once."""
    arguments = (encoded.words, encoded.nicknames, encoded.kinds, several)
    levels = memoized("levels", arguments, partial(_levels, engine, encoded.kinds, several))
    return [replace(pairs, levels=own) for pairs, own in zip(several, levels, strict=True)]


def _levels(engine: Engine, kinds: Sequence[str], several: Sequence[Candidates]) -> Arrays:
    ends = np.cumsum([len(pairs.a) for pairs in several])[:-1]
    for field, kind in enumerate(tracked(kinds, "Comparing the fields")):
        x = np.concatenate([pairs.sides[0].exact[pairs.a, field] for pairs in several])
        y = np.concatenate([pairs.sides[-1].exact[pairs.b, field] for pairs in several])
        found = zip(
            np.split(levels_of(engine, kind, x, y), ends), np.split(x != y, ends), strict=True
        )
        for pairs, (levels, differ) in zip(several, found, strict=True):
            key, own = pairs.sides[0].loose[pairs.a, field], pairs.levels[:, field]
            alike = (key == pairs.sides[-1].loose[pairs.b, field]) & (key > 0)
            own[:] = np.where(own == CROSSED, own, levels + TO_ALIKE * (alike & differ))
    return [pairs.levels for pairs in several]


def of_one_episode(
    pairs: Candidates, encoded: Encoded, windows: Mapping[str, float], episode: float
) -> Candidates:
    """Pairs whose dates lie far outside the `windows` are left out, as no evidence either way.

    So are those that lie more than the days of an `episode` apart.
    """
    one, other, kinds = pairs.sides[0], pairs.sides[-1], encoded.kinds
    a, b, levels = pairs.a, pairs.b, pairs.levels
    count, same_episode = pairs.blocked, np.ones(len(a), bool)
    same_episode[:count] = ~(np.abs(one.days[a[:count]] - other.days[b[:count]]) > episode)
    for field, name in enumerate(encoded.fields):
        if name in windows and kinds[field] == "date":
            gap = (
                encoded.days[one.exact[a[:count], field]]
                - encoded.days[other.exact[b[:count], field]]
            )
            is_far = np.abs(gap) > windows[name] + _OTHER_EPISODE
            same_episode[:count] &= ~is_far | is_slip_in_date(levels[:count, field])
    count -= int((~same_episode).sum())
    a, b, levels = a[same_episode], b[same_episode], np.asfortranarray(levels[same_episode])
    return replace(pairs, a=a, b=b, blocked=count, levels=levels)


def _seldom_sampled(
    a: Side, b: Side, blocks: Sequence[BlockKey]
) -> Iterator[tuple[Indices, Indices]]:
    """For one or two fields that are no block and seldom agree by chance, each side's keys."""
    total, fields = len(a.records) * len(b.records), range(a.exact.shape[1])
    for some in (*combinations(fields, 1), *combinations(fields, 2)):
        if any(block.keys() <= set(some) and all(block.values()) for block in blocks):
            continue
        if 0 < _count(a.loose[:, some], b.loose[:, some]) * _ENOUGH < total:
            f, g = some[0], some[-1]
            one, other = (pl.Series(x.loose[:, f] << 32 | x.loose[:, g]) for x in (a, b))
            known = one.filter((a.loose[:, f] > 0) & (a.loose[:, g] > 0)).unique().sort()
            codes = pl.int_range(1, len(known) + 1, eager=True)
            one, other = (x.replace_strict(known, codes, default=0) for x in (one, other))
            yield one.to_numpy(), other.to_numpy()


def _room(a: Side, b: Side, effort: float) -> int:
    """The most pairs of one block. Long lists get finer blocks, or their pairs would not fit."""
    sizes = len(a.records), len(b.records)
    return min(_PAIRS_A_RECORD * sum(sizes), max(round(effort * _AMPLE_ROOM), 2 * min(sizes)))


def _keys(side: Side, block: BlockKey) -> Indices:
    return np.column_stack([(side.loose if block[f] else side.exact)[:, f] for f in block])


def _distinct(values: Indices) -> Indices:
    """NumPy's own is ten times as slow on large numbers."""
    return pl.Series(values).unique().sort().to_numpy()


def _among(values: Indices, ordered: Indices) -> Flags:
    return np.asarray(np.append(ordered, -1)[np.searchsorted(ordered, values)] == values)


def _keyed(keys: Indices) -> pl.DataFrame:
    frame = pl.DataFrame(list(keys.T)).with_columns(row=np.arange(len(keys)))
    return frame.filter(pl.all_horizontal(pl.exclude("row") > 0))


def _joined(one: Indices, other: Indices) -> Indices:
    """Each pair as one number."""
    left = _keyed(one)
    pairs = left.join(_keyed(other), on=left.columns[:-1])
    return (pairs["row"] * len(other) + pairs["row_right"]).to_numpy()


def _count(one: Indices, other: Indices) -> int:
    left = _keyed(one).group_by(pl.exclude("row")).len()
    both = pl.DataFrame(list(other.T)).join(left, on=left.columns[:-1])
    return int(both["len"].cast(pl.Int64).sum())


def _crossings(a: Side, b: Side, kinds: Sequence[str], effort: float) -> dict[int, int]:
    """For a text field whose values often stand in another field, that other field."""
    least, shared = max(3, 0.01 * min(len(a.records), len(b.records))), {}
    for f, g in permutations([f for f, kind in enumerate(kinds) if kind == "text"], 2):
        own = np.flatnonzero(np.bincount(a.exact[:, f])[1:]) + 1
        values = int(np.isin(own, b.exact[:, g], kind="table").sum())
        if values >= least and _count(a.loose[:, [f]], b.loose[:, [g]]) <= _room(a, b, effort):
            shared[f, g] = values
    return dict(sorted(shared, key=shared.__getitem__))
