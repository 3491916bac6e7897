"""Pairs of records that are very likely one case. They show which other columns agree."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
import numpy.typing as npt
import polars as pl
from scipy.sparse import csr_array

from crcdsl.core.table import Flags, Floats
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
        self._parts = {(part.a.key, part.b.key) for key in by_key for part in key}
        self._keyed = {column for part in self._parts for column in part}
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
        return (a.key, b.key) in self._parts

    def may_concur(self, ours: Sequence[Column], theirs: Sequence[Column], kappa: float) -> Flags:
        """For each two columns, False where `concordance` is sure to find a lower kappa.

        Two wide files have a quarter of a million pairs of columns, too many to judge one by one.
        """
        found = np.ones((len(ours), len(theirs)), dtype=bool)
        left, right = self._anchors(frozenset())
        for is_date in (False, True):
            rows, columns = (
                [i for i, c in enumerate(each) if c.is_date == is_date and not self._origins(c)]
                for each in (ours, theirs)
            )
            y = np.array([_compared(theirs[column])[right] for column in columns])
            has_value = np.array([theirs[column].codes[right] != 0 for column in columns])
            for row in rows if columns else ():
                has_own = ours[row].codes[left] != 0
                x, known = _compared(ours[row])[left], has_value & has_own
                pairs = np.maximum(known.sum(axis=1), 1)
                agree = np.abs(x - y) <= _WINDOWS[-1] if is_date else x == y
                # The commonest value alone gives so much agreement by chance.
                values, counts = np.unique(x[has_own], return_counts=True)
                usual = values[counts.argmax()] if len(values) else x[:1].sum()
                chance = (known & (x == usual)).sum(1) * (known & (y == usual)).sum(1) / pairs**2
                share = (agree & known).sum(axis=1) / pairs
                found[row, columns] = share >= chance + kappa * (1 - chance) - 1e-9
        return found

    def rows(self, a: Column, b: Column) -> tuple[Rows, Rows]:
        """Of the anchors that owe nothing to these columns."""
        return self._anchors(self._origins(a) | self._origins(b))

    def _origins(self, column: Column) -> frozenset[tuple[int, str]]:
        """Those that some key uses."""
        return frozenset(self._keyed.intersection(_origins(column)))

    def _anchors(self, own: frozenset[tuple[int, str]]) -> tuple[Rows, Rows]:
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


def _compared(column: Column) -> npt.NDArray[np.float64 | np.uint64]:
    return column.days if column.is_date else column.codes


def shared_values(ours: Sequence[Column], theirs: Sequence[Column]) -> Floats:
    """For each two columns, the share of records whose value the other has too.

    It is that of the list where it is greater.
    """
    held = [np.unique(c.codes[c.codes != 0], return_counts=True) for c in (*ours, *theirs)]
    values, counts = (np.concatenate(each) for each in zip(*held, strict=True))
    rows = np.arange(len(held)).repeat([len(own) for own, _ in held])
    places = np.unique(values, return_inverse=True)[1]
    matrix = csr_array((counts, (rows, places)), (len(held), len(values)))
    a, b = matrix[: len(ours)], matrix[len(ours) :]
    one, other = (
        (x @ y.sign().T).toarray().T / np.maximum(x.sum(1), 1) for x, y in ((a, b), (b, a))
    )
    return np.asarray(np.maximum(one.T, other))


def alike_by_header(a: Listing, b: Listing) -> Iterator[tuple[Column, Column]]:
    theirs = defaultdict(list)
    for column in b.columns:
        theirs[column.topic, column.is_date].append(column)
    return ((x, y) for x in a.columns for y in theirs[x.topic, x.is_date])


def _origins(column: Column) -> list[tuple[int, str]]:
    return [column.key, *((column.source, need) for need in column.needs)]


def _disjoint(key: Sequence[ColumnPair]) -> bool:
    origins = [each for part in key for c in (part.a, part.b) for each in _origins(c)]
    return len(set(origins)) == len(origins)


def _parts(a: Listing, b: Listing) -> list[ColumnPair]:
    """The most telling pairs of columns with like headers, and then of those with like values."""
    named = [ColumnPair(x, y) for x, y in alike_by_header(a, b) if shared_values([x], [y])]
    taken = {column for part in named for column in (part.a, part.b)}
    ours, theirs = ([c for c in x.columns if c not in taken and c.levels > 4] for x in (a, b))
    shares, alike = shared_values(ours, theirs) if ours and theirs else np.zeros((0, 0)), []
    for row, column in np.argwhere(shares >= 0.1)[
        np.argsort(-shares[shares >= 0.1], kind="stable")
    ]:
        x, y = ours[row], theirs[column]
        if x.is_date == y.is_date and x not in taken and y not in taken:
            alike.append(ColumnPair(x, y))
            taken |= {x, y}
    parts = [*named, *alike]
    parts += [ColumnPair(p.a, p.b, by_month=True) for p in parts if p.family == "event"]
    parts.sort(key=lambda p: (p.a.concept is None, p.filled * math.log(p.coincidence)))
    return parts[:_MOST_PARTS]
