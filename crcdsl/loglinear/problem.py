"""A model posed on a table: what can be known before anything is fitted."""

from dataclasses import dataclass

import numpy as np

from crcdsl.core.table import CaptureTable, Flags
from crcdsl.formula.terms import Model
from crcdsl.loglinear.blocks.design import BlockDesign, block_design
from crcdsl.loglinear.blocks.kernel import BlockKernel
from crcdsl.loglinear.blocks.support import BlockSupport, block_support
from crcdsl.loglinear.design_matrix import (
    DesignMatrix,
    build_design,
    observable_counts,
)
from crcdsl.loglinear.existence import Limit, Support, find_support
from crcdsl.loglinear.kernel import Kernel


@dataclass(frozen=True)
class Problem:
    table: CaptureTable
    model: Model
    design: DesignMatrix | BlockDesign
    support: Support | BlockSupport
    limits: list[Limit]
    """Where the log of each stratum's unobserved count goes."""
    lost_df: int = 0
    """Lost degrees of freedom: the cells that were filled in, and are not known even in part."""

    def strata_where(self, limit: Limit) -> Flags:
        return np.array([each is limit for each in self.limits])

    @property
    def vacant(self) -> Flags:
        """Strata with no case, seen or fitted. Like a level that nobody has, they count as none."""
        return np.asarray(~self.support.cells.reshape(len(self.limits), -1).any(axis=1))

    @property
    def undetermined(self) -> Flags:
        """Strata whose unobserved count is infinite or could be anything."""
        return (self.strata_where(Limit.RISES) | self.strata_where(Limit.FREE)) & ~self.vacant

    @property
    def has_estimate(self) -> bool:
        return not self.undetermined.any()

    @property
    def df(self) -> int:
        """Cells less coefficients, as R's glm counts them. The criteria use it."""
        if self.table.covered is not None:
            every = np.ones((1, len(self.design.names)), dtype=bool)
            return int(kernel_of(self.table, self.design).residual_df(every)[0]) - self.lost_df
        return len(self.support.cells) - len(self.design.names) - self.lost_df

    @property
    def effective_df(self) -> int:
        """The same without cells fitted as zero, which carry no test of fit."""
        return max(int(self.support.cells.sum()) - self.support.rank - self.lost_df, 0)


def kernel_of(table: CaptureTable, design: DesignMatrix | BlockDesign) -> Kernel | BlockKernel:
    if isinstance(design, BlockDesign):
        return BlockKernel(design)
    possible = None if table.covered is None else table.possible[:, 1:].ravel()
    return Kernel(design.seen, design.unseen, possible)


def pose(table: CaptureTable, model: Model, lost_df: int = 0) -> Problem:
    if (design := block_design(table, model)) is None:
        return pose_densely(table, model, lost_df)
    support = block_support(design, design.by_block(observable_counts(table)) > 0)
    return Problem(table, model, design, support, support.unobserved_limits(), lost_df)


def pose_densely(table: CaptureTable, model: Model, lost_df: int = 0) -> Problem:
    design = build_design(table, model)
    support = find_support(design.seen, observable_counts(table) > 0)
    return Problem(table, model, design, support, support.limits(design.unseen), lost_df)
