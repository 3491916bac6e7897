"""Pairs of records that are very likely one case. They show which other columns agree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Self

import numpy as np
import numpy.typing as npt
import polars as pl

from crcdsl.study.drafting.fields.coincidence import ColumnPair, agreeing_rows, key_coincidence
from crcdsl.study.drafting.lists.columns import Column
from crcdsl.study.drafting.lists.listing import Listing

Rows = npt.NDArray[np.intp]

_MOST_PARTS, _LONGEST_KEY, _MOST_KEYS, _MOST_ROWS = 10, 4, 20, 5000
_TIMES_CHANCE, _FEWEST = 5, 5
_FEWEST_TO_JUDGE = 8
_WINDOWS = (0, 7, 31, 92)


@dataclass(frozen=True)
class Concordance:
    """How two columns agree in the anchors that were found without them."""

    pairs: int
    share: float
    by_chance: float

    @property
    def kappa(self) -> float:
        """Cohen's: 0 is chance, and 1 is always."""
        return (self.share - self.by_chance) / (1 - self.by_chance)

    @property
    def z(self) -> float:
        variance = self.by_chance * (1 - self.by_chance) / self.pairs
        return (self.share - self.by_chance) / math.sqrt(variance + 1 / self.pairs**2)


class SeedMatches:
    """Those of two lists, by the key that found them."""

    def __init__(self, by_key: dict[tuple[ColumnPair, ...], pl.DataFrame]) -> None:
        self.by_key = by_key
        self._keyed = {c.key for key in by_key for part in key for c in (part.a, part.b)}
        self._rows: dict[frozenset[tuple[int, str]], tuple[Rows, Rows]] = {}

    @classmethod
    def of(cls, a: Listing, b: Listing) -> Self:
        """From the shortest keys on which far more records agree than chance allows."""
        parts, found = _parts(a, b), dict[tuple[ColumnPair, ...], pl.DataFrame]()
        for size in range(1, _LONGEST_KEY + 1):
            for key in combinations(parts, size):
                repetitive = len({part.family for part in key}) < size or not _disjoint(key)
                if repetitive or len(found) >= _MOST_KEYS or any({*k} < {*key} for k in found):
                    continue
                pairs = a.records * b.records * math.prod(part.filled for part in key)
                if _TIMES_CHANCE * (by_chance := pairs * key_coincidence(key)) > a.records:
                    continue
                if (rows := agreeing_rows(key)).height >= _TIMES_CHANCE * by_chance + _FEWEST:
                    found[key] = rows
        return cls(found)

    @property
    def count(self) -> int:
        if not self.by_key:
            return 0
        rows = pl.concat(self.by_key.values())
        return min(rows["a"].n_unique(), rows["b"].n_unique())

    def rest_on(self, a: Column, b: Column) -> bool:
        return any((p.a.key, p.b.key) == (a.key, b.key) for key in self.by_key for p in key)

    def rows(self, a: Column, b: Column) -> tuple[Rows, Rows]:
        """Of the anchors that owe nothing to these columns."""
        own = frozenset({*_origins(a), *_origins(b)} & self._keyed)
        if own not in self._rows:
            found = [
                rows
                for key, rows in self.by_key.items()
                if all(own.isdisjoint({*_origins(part.a), *_origins(part.b)}) for part in key)
            ]
            rows = pl.concat(found) if found else pl.DataFrame({"a": [], "b": []})
            # A record has one partner: the one that most keys give it.
            rows = rows.group_by("a", "b").len().sort("len", "a", "b", descending=True)
            rows = rows.filter(pl.col("a").is_first_distinct() & pl.col("b").is_first_distinct())
            if 2 * (rows["len"] > 1).sum() > rows.height:
                # Those that only one key finds are then mostly false.
                rows = rows.filter(pl.col("len") > 1)
            rows = rows.gather_every(1 + rows.height // _MOST_ROWS)
            self._rows[own] = (rows["a"].to_numpy().astype(int), rows["b"].to_numpy().astype(int))
        return self._rows[own]

    def concordance(self, a: Column, b: Column) -> Concordance | None:
        """None if the anchors cannot tell. Dates agree if they are close."""
        left, right = self.rows(a, b)
        known = (a.codes[left] != 0) & (b.codes[right] != 0)
        left, right, pairs = left[known], right[known], int(known.sum())
        if pairs < _FEWEST_TO_JUDGE:
            return None
        if a.is_date:
            x, y = a.days[left], b.days[right]
            ordered, found = np.sort(y), []
            for days in _WINDOWS:
                near = np.searchsorted(ordered, x + days, "right") - np.searchsorted(
                    ordered, x - days
                )
                share = float(np.mean(np.abs(x - y) <= days))
                found.append(Concordance(pairs, share, float(near.mean()) / pairs))
        else:
            ours, theirs = a.codes[left], b.codes[right]
            levels = np.sort(theirs)
            same = np.searchsorted(levels, ours, "right") - np.searchsorted(levels, ours)
            found = [Concordance(pairs, float(np.mean(ours == theirs)), float(same.mean()) / pairs)]
        telling = [each for each in found if each.by_chance < 0.9]
        return max(telling, key=lambda each: each.kappa, default=None)


def shared_values(a: Column, b: Column) -> float:
    """The share of records whose value the other list has too, in the list where it is greater."""
    ours, theirs = a.values.drop_nulls(), b.values.drop_nulls()
    sides = ((ours, theirs), (theirs, ours))
    return max(float(x.is_in(y.implode()).sum()) / max(len(x), 1) for x, y in sides)


def _origins(column: Column) -> list[tuple[int, str]]:
    return [column.key, *((column.source, need) for need in column.needs)]


def _disjoint(key: Sequence[ColumnPair]) -> bool:
    origins = [each for part in key for c in (part.a, part.b) for each in _origins(c)]
    return len(set(origins)) == len(origins)


def _parts(a: Listing, b: Listing) -> list[ColumnPair]:
    """The most telling pairs of columns with like headers, and then of those with like values."""
    named = [
        ColumnPair(x, y)
        for x, y in product(a.columns, b.columns)
        if x.topic == y.topic and x.is_date == y.is_date and shared_values(x, y)
    ]
    taken = {column for part in named for column in (part.a, part.b)}
    rest = ([c for c in each.columns if c not in taken and c.levels > 4] for each in (a, b))
    shares = {(x, y): shared_values(x, y) for x, y in product(*rest) if x.is_date == y.is_date}
    alike = []
    for x, y in sorted(shares, key=shares.__getitem__, reverse=True):
        if shares[x, y] >= 0.1 and taken.isdisjoint((x, y)):
            alike.append(ColumnPair(x, y))
            taken |= {x, y}
    parts = [*named, *alike]
    parts += [ColumnPair(p.a, p.b, by_month=True) for p in parts if p.family == "event"]
    parts.sort(key=lambda p: (p.a.concept is None, p.filled * math.log(p.coincidence)))
    return parts[:_MOST_PARTS]
