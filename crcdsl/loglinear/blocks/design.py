"""A design as one block of cells for each level of a covariate.

Every block has the same rows. Its `local` columns have coefficients of their own in each block, and
its `shared` ones the same in all. That spans what the treatment-coded design does.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from crcdsl.core.table import CaptureTable, Flags, Floats, Indices
from crcdsl.formula.terms import Model, Term, Variable
from crcdsl.loglinear.design_matrix import DesignMatrix, build_design, check_size, named_columns
from crcdsl.loglinear.existence import Support

_Values = TypeVar("_Values", Floats, Flags)
MANY_COEFFICIENTS = 100
"""Of one covariate. Up to here, a dense fit is as quick."""


@dataclass(frozen=True)
class BlockDesign:
    strata: Indices
    """(blocks, strata of a block): their rows in the table."""
    local: Floats
    """(cells of a block, local columns). The cells on no list are among them."""
    shared: Floats
    names: tuple[str, ...]
    """Of the treatment-coded coefficients, as in `DesignMatrix`."""
    terms: tuple[Term, ...]
    units: Floats
    level: Indices
    """By name, the block that it compares with the first, or 0."""
    column: Indices
    """By name, its column among the shared and then the local ones."""
    possible: Flags
    """(blocks, cells of a block): those that are no structural zeros."""
    supports: dict[bytes, Support] = field(default_factory=dict)
    """Those of single blocks that are known, by their local columns and their empty cells."""

    @cached_property
    def seen(self) -> Flags:
        """The cells of a block that can be observed."""
        histories = len(self.local) // self.strata.shape[1]
        return np.asarray(np.arange(len(self.local)) % histories > 0)

    @property
    def cells(self) -> int:
        """How many the table can show."""
        return len(self.strata) * int(self.seen.sum())

    @cached_property
    def columns(self) -> Floats:
        """The shared and then the local ones."""
        return np.hstack([self.shared, self.local])

    @cached_property
    def places(self) -> Indices:
        """Where each stratum of the table comes, counted block by block."""
        return np.argsort(self.strata.ravel())

    def by_block(self, cells: _Values) -> _Values:
        """From the observable cells, stratum by stratum, to (blocks, cells of a block)."""
        whole = np.zeros(self.possible.shape, cells.dtype)
        whole[:, self.seen] = cells.reshape(self.strata.size, -1)[self.strata].reshape(
            len(whole), -1
        )
        return whole

    def by_stratum(self, cells: _Values) -> _Values:
        """From (..., blocks, cells of a block) to (..., strata, 2**sources)."""
        split = cells.reshape(*cells.shape[:-2], self.strata.size, -1)
        return split[..., self.places, :]

    def of_blocks(self, coefficients: Floats) -> Floats:
        """From (..., names) to each block's coefficients of `columns`, (..., blocks, columns)."""
        found = np.zeros((*coefficients.shape[:-1], len(self.strata), self.columns.shape[1]))
        found[..., self.level, self.column] = coefficients
        found[..., 1:, :] += found[..., :1, :]
        return found

    def treatment_coded(self, of_blocks: Floats) -> Floats:
        """The reverse: the first block is taken from each of the others."""
        own, first = of_blocks[..., self.level, self.column], of_blocks[..., 0, self.column]
        return np.asarray(own - first * (self.level > 0))


def many_levelled(table: CaptureTable, model: Model) -> Variable | None:
    """The covariate with most levels, if it has many coefficients and no other guise."""
    columns = [variable.column for variable in model.covariates]
    plain = [v for v in model.covariates if v.form != "linear" and columns.count(v.column) == 1]
    if not plain:
        return None
    variable = max(plain, key=lambda v: table.strata[v.key].n_unique())
    terms = sum(variable in term for term in model.terms)
    is_many = (table.strata[variable.key].n_unique() - 1) * terms > MANY_COEFFICIENTS
    return variable if is_many else None


def block_design(table: CaptureTable, model: Model, *, prune: bool = True) -> BlockDesign | None:
    """None with no such covariate, if its levels differ in their strata, or if columns repeat.

    `prune` drops those that all levels share and that repeat others.
    """
    if (variable := many_levelled(table, model)) is None:
        return None
    labels = table.groups([variable.key])[1].labels
    if np.ptp(sizes := np.bincount(labels)):
        return None
    strata = np.argsort(labels, kind="stable").reshape(len(sizes), -1)
    others = table.strata.drop(variable.key)
    if others.width and not others[strata.ravel()].equals(others[np.tile(strata[0], len(sizes))]):
        return None
    inner = build_design(
        replace(table.only(labels == 0), covered=None),
        replace(
            model,
            covariates=tuple(v for v in model.covariates if v != variable),
            terms=frozenset(term for term in model.terms if variable not in term),
        ),
    )
    check_size(len(inner.names), table.counts.size, "for each level ")
    every = list(named_columns(table, model, variable))
    named = [each for each in every if each[1] in inner.names]
    if any(base not in inner.names for _, base, level, _ in every if level or not prune):
        return None
    own = {base for _, base, level, _ in named if level}
    order = np.argsort([name in own for name in inner.names], kind="stable")
    place = {inner.names[column]: index for index, column in enumerate(order)}
    column = np.array([place[base] for _, base, _, _ in named])
    shared, local = np.hsplit(_every_cell(inner)[:, order], [len(order) - len(own)])
    return BlockDesign(
        strata=strata,
        local=local,
        shared=shared,
        names=tuple(name for name, *_ in named),
        terms=tuple(term for *_, term in named),
        units=inner.units[order][column],
        level=np.array([level for _, _, level, _ in named]),
        column=column,
        possible=table.possible[strata].reshape(len(strata), -1),
    )


def _every_cell(design: DesignMatrix) -> Floats:
    strata, width = design.unseen.shape
    cells = [design.unseen[:, None], design.seen.reshape(strata, -1, width)]
    return np.concatenate(cells, axis=1).reshape(-1, width)
