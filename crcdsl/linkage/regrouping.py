"""The cases that other sets of links would make: fewer rules, more links, or links by chance.

A regrouped case takes the stratum of the actual case of its first record.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from crcdsl.core.table import Floats, Indices, histories
from crcdsl.linkage.result import LinkageResult

_SURE = 0.9999
_STEP, _RECORDS = ["rule_number", "a_source", "b_source"], ["a_record", "b_record"]


@dataclass
class Grouping:
    """Each array has one entry for each item, which is a record or a group of them."""

    parent: Indices
    """An earlier item of its case. The first stands for the case, and is its own parent."""
    history: Indices
    """The case's sources, for the items that stand for one, and 0 for the others."""

    def first(self, items: Indices) -> Indices:
        while ((parents := self.parent[items]) != items).any():
            items = parents
        return items

    def join(self, a: Indices, b: Indices) -> None:
        """Link items one to one, except where a case would get two records of one source."""
        a, b = self.first(a), self.first(b)
        fits = self.history[a] & self.history[b] == 0
        low, high = np.minimum(a, b)[fits], np.maximum(a, b)[fits]
        self.history[low] |= self.history[high]
        self.history[high] = 0
        self.parent[high] = low

    def join_pairs(self, pairs: pl.DataFrame) -> None:
        parts = pairs.select(*_STEP, *_RECORDS).partition_by(_STEP, as_dict=True)
        for step in sorted(parts):
            self.join(*(parts[step][side].to_numpy() for side in _RECORDS))


def unlinked(linkage: LinkageResult) -> Grouping:
    size = linkage.register.records.height + 1
    history = np.zeros(size, dtype=np.int32)
    history[linkage.members["record"].to_numpy()] = 1 << linkage.members[
        "source"
    ].to_numpy().astype(np.int32)
    return Grouping(np.arange(size, dtype=np.int32), history)  # type: ignore[arg-type]


def stages(linkage: LinkageResult) -> Iterator[tuple[str | None, Indices]]:
    """Each record's history after each certain rule, then under None with possible links too."""
    plan, grouping, pairs = linkage.register.plan, unlinked(linkage), linkage.pairs
    grouping.join_pairs(pairs.filter(rule_number=0, outcome="linked"))
    for number, rule in enumerate(plan.rules, 1):
        if rule.grade == "certain":
            grouping.join_pairs(pairs.filter(rule_number=number, outcome="linked"))
            yield rule.name, grouping.history
    possible = pairs.filter(outcome="possible").sort(
        "probability", descending=True, maintain_order=True
    )
    if possible.height:
        for keys in (["a_record", "b_source"], ["b_record", "a_source"]):
            possible = possible.unique(["rule_number", *keys], keep="first", maintain_order=True)
        grouping.join_pairs(possible)
        yield None, grouping.history


def drawn_links(
    linkage: LinkageResult, draws: int, seed: int
) -> tuple[Indices, Indices, Indices] | None:
    """Links drawn by their probabilities, or None if no link is in doubt.

    Returns each record's history under the sure links, the records whose history the draws change,
    and theirs in each draw.
    """
    doubtful = linkage.scored.filter(pl.col("probability") < _SURE)
    if doubtful.is_empty():
        return None
    sure = unlinked(linkage)
    sure.join_pairs(
        linkage.pairs.filter(pl.col("probability").fill_null(1) >= _SURE, outcome="linked")
    )
    ends = sure.first(doubtful.select(_RECORDS).to_numpy())
    items, ends = np.unique(ends, return_inverse=True)
    doubtful = doubtful.with_columns(a=ends[:, 0], b=ends[:, 1])
    parts = [_Choices.of(part) for part in doubtful.partition_by(_STEP)]
    random, found = np.random.default_rng(seed), []
    for _ in range(draws):
        grouping = Grouping(np.arange(len(items)), sure.history[items])
        for part in parts:
            chosen = part.draw(random)
            grouping.join(part.a[chosen], part.b[chosen])
        found.append(grouping.history)
    base = sure.history.copy()
    base[items] = 0
    return base, items, np.array(found)


@dataclass(frozen=True)
class _Choices:
    """The doubtful pairs of two sources. The record with more rivals chooses one, or none."""

    a: Indices
    b: Indices
    chooser: Indices
    start: Floats
    end: Floats

    @classmethod
    def of(cls, pairs: pl.DataFrame) -> "_Choices":
        chooser = pl.when(pl.len().over("a") >= pl.len().over("b")).then("a").otherwise("b")
        pairs = pairs.with_columns(chooser=chooser).with_columns(
            end=pl.col("probability").cum_sum().over("chooser")
        )
        a, b, who, end = (pairs[name].to_numpy() for name in ("a", "b", "chooser", "end"))
        return cls(a, b, who, end - pairs["probability"].to_numpy(), end)

    def draw(self, random: np.random.Generator) -> Indices:
        luck = random.random(self.chooser.max() + 1)[self.chooser]
        chosen = np.flatnonzero((self.start <= luck) & (luck < self.end))
        for side in (self.a, self.b):
            chosen = chosen[np.unique(side[chosen], return_index=True)[1]]
        return chosen


def overlaps(linkage: LinkageResult, drawn: tuple[Indices, Indices, Indices] | None) -> Floats:
    """The cases that each two sources share: as linked, or on average over `drawn_links`."""
    present = histories(len(linkage.register.plan.sources))
    if drawn is None:
        bits = 2 ** linkage.members["source"].to_numpy().astype(float)
        history = np.bincount(linkage.members["case_id"].to_numpy(), bits).astype(np.intp)
        counts = np.bincount(history, minlength=len(present)) * 1.0
    else:
        sure, _, each = drawn
        counts = np.bincount(each.ravel(), minlength=len(present)) / len(each)
        counts += np.bincount(sure, minlength=len(present))
    return np.asarray((present.T * counts) @ present)
