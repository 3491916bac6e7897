"""A design as one block of cells for each level of a covariate.

Every block has the same rows. Its `local` columns have coefficients of their own in each block, and
its `shared` ones the same in all. That spans what the treatment-coded design does.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from crcdsl.core.table import CaptureTable, Flags, Floats, Indices
from crcdsl.formula.terms import Model, Variable
from crcdsl.loglinear.design_matrix import DesignMatrix, build_design, check_size, named_columns
from crcdsl.loglinear.existence import Support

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
    units: Floats
    level: Indices
    """By name, the block that it compares with the first, or 0."""
    column: Indices
    """By name, its column among the shared and then the local ones."""
    supports: dict[bytes, Support] = field(default_factory=dict)
    """Those of single blocks that are known, by their pattern of empty cells."""

    @property
    def seen(self) -> Flags:
        """The cells of a block that can be observed."""
        histories = len(self.local) // self.strata.shape[1]
        return np.asarray(np.arange(len(self.local)) % histories > 0)

    def by_block(self, cells: Floats) -> Floats:
        """From the observable cells, stratum by stratum, to (blocks, cells of a block)."""
        whole = np.pad(cells.reshape(self.strata.size, -1), [(0, 0), (1, 0)])
        return whole[self.strata].reshape(len(self.strata), -1)

    def by_stratum(self, cells: Floats) -> Floats:
        """From (blocks, cells of a block) to (strata, 2**sources)."""
        return cells.reshape(self.strata.size, -1)[np.argsort(self.strata.ravel())]


def block_design(table: CaptureTable, model: Model) -> BlockDesign | None:
    """None unless some covariate has many coefficients, and no other guise in the model."""
    columns = [variable.column for variable in model.covariates]
    plain = [v for v in model.covariates if v.form != "linear" and columns.count(v.column) == 1]
    if not plain:
        return None
    variable = max(plain, key=lambda v: table.strata[v.key].n_unique())
    terms = sum(variable in term for term in model.terms)
    if (table.strata[variable.key].n_unique() - 1) * terms <= MANY_COEFFICIENTS:
        return None
    return by_levels(table, model, variable)


def by_levels(table: CaptureTable, model: Model, variable: Variable) -> BlockDesign | None:
    """None if the levels differ in their strata, or a level's own columns repeat others."""
    labels = table.groups([variable.key])[1].labels
    if np.ptp(sizes := np.bincount(labels)):
        return None
    strata = np.argsort(labels, kind="stable").reshape(len(sizes), -1)
    others = table.strata.drop(variable.key)
    if others.width and not others[strata.ravel()].equals(others[np.tile(strata[0], len(sizes))]):
        return None
    inner = build_design(
        table.only(labels == 0),
        replace(
            model,
            covariates=tuple(v for v in model.covariates if v != variable),
            terms=frozenset(term for term in model.terms if variable not in term),
        ),
    )
    check_size(len(inner.names), table.counts.size, "for each level ")
    named = [
        each
        for each in named_columns(table, model, variable)
        if each[2] or each[1] in inner.names  # The inner design may have pruned a column.
    ]
    if any(base not in inner.names for _, base, _ in named):
        return None
    own = {base for _, base, level in named if level}
    order = np.argsort([name in own for name in inner.names], kind="stable")
    place = {inner.names[column]: index for index, column in enumerate(order)}
    column = np.array([place[base] for _, base, _ in named])
    shared, local = np.hsplit(_every_cell(inner)[:, order], [len(order) - len(own)])
    return BlockDesign(
        strata=strata,
        local=local,
        shared=shared,
        names=tuple(name for name, _, _ in named),
        units=inner.units[order][column],
        level=np.array([level for _, _, level in named]),
        column=column,
    )


def _every_cell(design: DesignMatrix) -> Floats:
    strata, width = design.unseen.shape
    cells = [design.unseen[:, None], design.seen.reshape(strata, -1, width)]
    return np.concatenate(cells, axis=1).reshape(-1, width)
