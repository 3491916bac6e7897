"""The pairs of records worth comparing, and a random sample that stands for all the others."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.engines.protocol import Engine
from crcdsl.linkage.probabilistic.agreement import CROSSED, TO_ALIKE, levels_of
from crcdsl.linkage.probabilistic.encoding import Side

_SAMPLE = 60_000
_ENOUGH, _MORE = 500, 10_000
"""Keys on which fewer sampled pairs than the first would agree get the second number more."""


def is_seldom_sampled(pairs: int, total: int) -> bool:
    return total > _SAMPLE and 0 < pairs * _SAMPLE < _ENOUGH * total


def sample_pairs(
    sizes: tuple[int, int], seldom: Sequence[tuple[Indices, Indices]], seed: int
) -> tuple[Indices, Floats]:
    """Each pair as one number, and its weight. `seldom` has each side's keys, with 0 for none.

    In long lists, hardly any random pair shares a first name. The false pairs that do would seem
    so few that they passed for true, so they are drawn on purpose, and weighted down.
    """
    random, total = np.random.default_rng(seed), sizes[0] * sizes[1]
    drawn, rates = [np.sort(random.choice(total, min(_SAMPLE, total), replace=False))], []
    for one, other in seldom:
        held = np.bincount(other, minlength=one.max() + 1)
        partners = np.where(one > 0, held[one], 0)
        a = random.choice(len(one), _MORE, p=partners / partners.sum())
        places = (held.cumsum() - held)[one[a]] + random.integers(partners[a])
        drawn.append(a * sizes[1] + np.argsort(other, kind="stable")[places])
        rates.append(_MORE / partners.sum())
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
_FEW_VALUES = 10


@dataclass(frozen=True)
class Candidates:
    """The first `blocked` pairs are all that share a block. The rest are a sample of the others."""

    sides: Sequence[Side]
    """Two, or one for the pairs within a source."""
    blocks: Sequence[BlockKey]
    a: Indices
    b: Indices
    """Rows of the first and of the last side."""
    blocked: int
    levels: NDArray[np.int8]
    """(pairs, fields)."""
    weights: Floats
    """Of the sampled pairs, in proportion to how many each stands for."""

    @property
    def within(self) -> bool:
        return len(self.sides) == 1

    @property
    def sizes(self) -> tuple[int, int]:
        return len(self.sides[0].records), len(self.sides[-1].records)

    @cached_property
    def telling(self) -> list[bool]:
        """Which fields have many values, as a name has and a sex has not."""
        return [len(np.unique(values)) > _FEW_VALUES for values in self.sides[0].exact.T]

    @property
    def all_pairs(self) -> int:
        a, b = self.sizes
        return a * (a - 1) // 2 if self.within else a * b


def usual_blocks(sides: Sequence[Side], limit: int) -> list[BlockKey]:
    """The smallest sets of fields that are rare enough: by their loose keys, then exactly."""
    a, b = sides[0], sides[-1]
    each = max(_room(a, b), _LEAST_ROOM)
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


def candidates_of(
    engine: Engine,
    sides: Sequence[Side],
    kinds: Sequence[str],
    blocks: Sequence[BlockKey],
    seed: int,
) -> Candidates:
    one, other = sides[0], sides[-1]
    crossings, width = _crossings(one, other, kinds), len(other.records)
    joins = [(_keys(one, block), _keys(other, block)) for block in blocks]
    joins += [(one.loose[:, [f]], other.loose[:, [g]]) for f, g in crossings.items()]
    blocked = _distinct(np.concatenate([np.zeros(0, np.intp), *(_joined(*each) for each in joins)]))
    sizes = len(one.records), width
    sample, weights = sample_pairs(sizes, list(_seldom_sampled(one, other, blocks)), seed)
    outside = ~_among(sample, blocked)
    a, b = np.divmod(np.concatenate([blocked, sample[outside]]), max(width, 1))
    kept = (a < b) | (len(sides) > 1)
    a, b, weights = a[kept], b[kept], weights[outside][kept[len(blocked) :]]
    levels = np.empty((len(a), len(kinds)), np.int8, order="F")
    for field, kind in enumerate(kinds):
        x, y, key = one.exact[a, field], other.exact[b, field], one.loose[a, field]
        alike = (key == other.loose[b, field]) & (key > 0)
        levels[:, field] = levels_of(engine.driver, kind, x, y) + TO_ALIKE * (alike & (x != y))
        if field in crossings:
            levels[(key == other.loose[b, crossings[field]]) & (key > 0) & ~alike, field] = CROSSED
    return Candidates(sides, blocks, a, b, int(kept[: len(blocked)].sum()), levels, weights)


def _seldom_sampled(
    a: Side, b: Side, blocks: Sequence[BlockKey]
) -> Iterator[tuple[Indices, Indices]]:
    """For one or two fields that are no block and seldom agree by chance, each side's keys."""
    total, fields = len(a.records) * len(b.records), range(a.exact.shape[1])
    for some in (*combinations(fields, 1), *combinations(fields, 2)):
        if any(block.keys() <= set(some) and all(block.values()) for block in blocks):
            continue
        if is_seldom_sampled(_count(a.loose[:, some], b.loose[:, some]), total):
            keys = np.vstack([a.loose[:, some], b.loose[:, some]])
            codes = pl.Series(keys[:, 0] << 32 | keys[:, -1]).rank("dense").to_numpy()
            codes = np.where((keys[:, 0] > 0) & (keys[:, -1] > 0), codes, 0).astype(np.intp)
            yield codes[: len(a.records)], codes[len(a.records) :]


def _room(a: Side, b: Side) -> int:
    """The most pairs of one block. Long lists get finer blocks, or their pairs would not fit."""
    records = len(a.records) + len(b.records)
    return min(_PAIRS_A_RECORD * records, max(_AMPLE_ROOM, records))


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
    left, right = (_keyed(keys).group_by(pl.exclude("row")).len() for keys in (one, other))
    both = left.join(right, on=left.columns[:-1])
    return int((both["len"].cast(pl.Int64) * both["len_right"]).sum())


def _crossings(a: Side, b: Side, kinds: Sequence[str]) -> dict[int, int]:
    """For a text field whose values often stand in another field, that other field."""
    least, shared = max(3, 0.01 * min(len(a.records), len(b.records))), {}
    for f, g in permutations([f for f, kind in enumerate(kinds) if kind == "text"], 2):
        own = np.flatnonzero(np.bincount(a.exact[:, f])[1:]) + 1
        values = int(np.isin(own, b.exact[:, g], kind="table").sum())
        if values >= least and _count(a.loose[:, [f]], b.loose[:, [g]]) <= _room(a, b):
            shared[f, g] = values
    return dict(sorted(shared, key=shared.__getitem__))
