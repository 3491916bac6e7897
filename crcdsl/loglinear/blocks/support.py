"""What the data determine, as in `existence.py`, once for each pattern of a block's empty cells.

Where the cells with cases fix the shared coefficients, each block is a small problem of its own.
Otherwise there is one problem, posed on only the directions that those cells leave free.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from crcdsl.core.errors import InputError
from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.loglinear.blocks.design import BlockDesign
from crcdsl.loglinear.existence import LOG_LIMITS, Limit, Support, find_support
from crcdsl.loglinear.linear import cleaned

_NULL = 1e-11
_MOST_FREE = 1_000
_OPPOSITE = {Limit.FALLS: Limit.RISES, Limit.RISES: Limit.FALLS}


@dataclass(frozen=True)
class BlockSupport:
    design: BlockDesign
    kinds: Indices
    """Each block's pattern. The first has one to itself, since the others are compared with it."""
    possible: Flags
    """By pattern, the cells of a block that can be observed there."""
    parts: list[Support | None]
    """By pattern. None where nothing is free."""
    directions: list[Floats] | None
    """If all share one part: by pattern, its coefficients along the free directions."""

    @cached_property
    def held(self) -> Flags:
        """(blocks, cells of a block): those with a positive fitted count."""
        held = self.possible.copy()
        if self.directions and self.parts[0]:
            held[self.possible] = self.parts[0].cells
        for kind, part in enumerate(() if self.directions else self.parts):
            held[kind, self.possible[kind]] = part.cells if part else True
        return held[self.kinds]

    @cached_property
    def cells(self) -> Flags:
        """The same for the observable cells, stratum by stratum."""
        return np.asarray(self.design.by_stratum(self.held)[:, 1:].ravel())

    @cached_property
    def rank(self) -> int:
        first = np.unique(self.kinds, return_index=True)[1]
        _, local, shared = _free(self.design, self.held[first])
        lost = np.array([each.shape[1] for each in local])[self.kinds].sum() + shared.shape[1]
        return len(self.design.names) - int(lost)

    def unobserved_limits(self) -> list[Limit]:
        exists = self.design.by_stratum(self.design.possible)[:, 0]
        return list(np.where(exists, self._by_stratum(lambda limit: limit), np.array(Limit.FALLS)))

    def log_limits(self) -> Floats:
        """By stratum, 0 if the unobserved count is finite, and else the limit of its log."""
        is_held = self.design.by_stratum(self.held).any(axis=1)
        return np.where(is_held, self._by_stratum(LOG_LIMITS.__getitem__), -np.inf)

    def _by_stratum(self, form: Callable[[Limit], object]) -> NDArray[np.generic]:
        rows = self.design.columns[~self.design.seen]
        limits = np.array(
            [[*map(form, self._limits(kind, rows))] for kind in range(len(self.parts))]
        )
        return np.asarray(limits[self.kinds].ravel()[self.design.places])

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
    marks = [np.arange(len(positive)) > 0, positive, design.possible]
    packed = np.packbits(np.column_stack(marks), axis=1)
    keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, first, kinds = np.unique(keys, return_index=True, return_inverse=True)
    patterns, possible = positive[first], design.possible[first] & design.seen
    slopes, local, shared = _free(design, patterns)
    if not shared.size:
        parts = [
            _alone(design, design.local[cells], pattern[cells]) if free.size else None
            for pattern, cells, free in zip(patterns, possible, local, strict=True)
        ]
        return BlockSupport(design, kinds, possible, parts, None)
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
    moves = np.array([design.columns @ own for own in directions])[possible]
    whole = find_support(cleaned(moves), patterns[possible])
    return BlockSupport(design, kinds, possible, [whole] * len(patterns), directions)


def _alone(design: BlockDesign, rows: Floats, positive: Flags) -> Support:
    if (
        key := f"{rows.shape}".encode() + rows.tobytes() + positive.tobytes()
    ) not in design.supports:
        design.supports[key] = find_support(rows, positive)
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
