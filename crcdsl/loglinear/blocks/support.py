"""What the data determine, as in `existence.py`, once for each pattern of a block's empty cells.

Where the cells with cases fix the shared coefficients, each block is a small problem of its own.
Otherwise there is one problem, posed on only the directions that those cells leave free.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crcdsl.core.errors import InputError
from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.loglinear.blocks.design import BlockDesign
from crcdsl.loglinear.existence import Limit, Support, find_support
from crcdsl.loglinear.linear import cleaned

_NULL = 1e-11
_MOST_FREE = 1_000
_OPPOSITE = {Limit.FALLS: Limit.RISES, Limit.RISES: Limit.FALLS}


@dataclass(frozen=True)
class BlockSupport:
    design: BlockDesign
    kinds: Indices
    """Each block's pattern. The first has one to itself, since the others are compared with it."""
    parts: list[Support | None]
    """By pattern. None where nothing is free."""
    directions: list[Floats] | None
    """If all share one part: by pattern, its coefficients along the free directions."""

    @cached_property
    def held(self) -> Flags:
        """(blocks, cells of a block): those with a positive fitted count."""
        seen = self.design.seen
        held = np.tile(seen, (len(self.parts), 1))
        if self.directions and self.parts[0]:
            held[:, seen] = self.parts[0].cells.reshape(len(held), -1)
        for kind, part in enumerate(() if self.directions else self.parts):
            held[kind, seen] = part.cells if part else True
        return held[self.kinds]

    @cached_property
    def cells(self) -> Flags:
        """The same for the observable cells, stratum by stratum."""
        return np.asarray(self.design.by_stratum(self.held.astype(float))[:, 1:].ravel() > 0)

    @cached_property
    def rank(self) -> int:
        first = np.unique(self.kinds, return_index=True)[1]
        _, local, shared = _free(self.design, self.held[first])
        lost = np.array([each.shape[1] for each in local])[self.kinds].sum() + shared.shape[1]
        return len(self.design.names) - int(lost)

    def unobserved_limits(self) -> list[Limit]:
        design = self.design
        rows = np.hstack([design.shared, design.local])[~design.seen]
        limits = np.array([self._limits(kind, rows) for kind in range(len(self.parts))])
        return list(limits[self.kinds].ravel()[np.argsort(design.strata.ravel())])

    def coefficient_limits(self) -> list[Limit]:
        design = self.design
        picks = np.eye(design.shared.shape[1] + design.local.shape[1])
        limits = [base := self._limits(0, picks)]
        for kind in range(1, len(self.parts)):
            if self.directions and self.parts[0]:
                limits.append(self.parts[0].limits(self.directions[kind] - self.directions[0]))
            else:
                limits.append(list(map(_difference, self._limits(kind, picks), base)))
        return list(np.array(limits)[self.kinds[design.level], design.column])

    def _limits(self, kind: int, rows: Floats) -> list[Limit]:
        if (part := self.parts[kind]) is None:
            return [Limit.FINITE] * len(rows)
        if self.directions:
            return part.limits(rows @ self.directions[kind])
        return part.limits(rows[:, self.design.shared.shape[1] :])


def block_support(design: BlockDesign, positive: Flags) -> BlockSupport:
    """`positive` is (blocks, cells of a block)."""
    packed = np.packbits(np.column_stack([np.arange(len(positive)) > 0, positive]), axis=1)
    _, first, kinds = np.unique(packed, axis=0, return_index=True, return_inverse=True)
    patterns, seen = positive[first], design.seen
    slopes, local, shared = _free(design, patterns)
    if not shared.size:
        parts = [
            _alone(design, pattern[seen]) if free.size else None
            for pattern, free in zip(patterns, local, strict=True)
        ]
        return BlockSupport(design, kinds.ravel(), parts, None)
    ends = shared.shape[1] + np.cumsum([free.shape[1] for free in local])
    if ends[-1] > _MOST_FREE:
        raise InputError(
            f"Empty cells leave {ends[-1]:,} combinations of the coefficients open at once; the "
            f"most that can be examined is {_MOST_FREE:,}.",
            "Merge small levels, or drop the terms of sources that share no case.",
        )
    directions = []
    for slope, free, end in zip(slopes, local, ends, strict=True):
        own = np.zeros((len(shared) + len(free), ends[-1]))
        own[:, : shared.shape[1]] = np.vstack([shared, -slope @ shared])
        own[len(shared) :, end - free.shape[1] : end] = free
        directions.append(cleaned(own))
    rows = np.hstack([design.shared, design.local])[seen]
    moves = cleaned(np.vstack([rows @ own for own in directions]))
    whole = find_support(moves, patterns[:, seen].ravel())
    return BlockSupport(design, kinds.ravel(), [whole] * len(patterns), directions)


def _alone(design: BlockDesign, positive: Flags) -> Support:
    if (key := positive.tobytes()) not in design.supports:
        design.supports[key] = find_support(design.local[design.seen], positive)
    return design.supports[key]


def _free(design: BlockDesign, patterns: Flags) -> tuple[Floats, list[Floats], Floats]:
    """The directions that leave some cells as they are.

    Returns, by pattern, the regression of the shared columns on the local ones, and the null space
    of the local ones. Then the shared directions that the local ones can offset in every pattern.
    """
    own = design.local * patterns[:, :, None]
    values, vectors = np.linalg.eigh(own.mT @ own)
    null = values < _NULL * np.maximum(values[:, -1:], 1)
    inverse = (vectors / np.where(null, np.inf, values)[:, None]) @ vectors.mT
    slopes = inverse @ own.mT @ design.shared
    rest = (design.shared - design.local @ slopes)[patterns]
    values, shared = np.linalg.eigh(rest.T @ rest)
    local = [each[:, free] for each, free in zip(vectors, null, strict=True)]
    return slopes, local, shared[:, values < _NULL * values.max(initial=1)]


def _difference(one: Limit, other: Limit) -> Limit:
    """The limit of one coefficient less another that moves independently."""
    limits = {one, _OPPOSITE.get(other, other)} - {Limit.FINITE}
    return Limit.FREE if len(limits) > 1 else next(iter(limits), Limit.FINITE)
