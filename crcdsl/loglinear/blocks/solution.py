"""A fit by blocks. Its cost is in proportion to the number of levels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crcdsl.core.table import Flags, Floats, Indices, Partition
from crcdsl.loglinear.blocks.design import BlockDesign
from crcdsl.loglinear.blocks.newton import Inverse, SumVariances, first_guess, fitted_logs, maximise
from crcdsl.loglinear.blocks.support import BlockSupport
from crcdsl.loglinear.design_matrix import observable_counts
from crcdsl.loglinear.existence import Limit
from crcdsl.loglinear.glm import GlmResults
from crcdsl.loglinear.glm_solution import solve_by_glm
from crcdsl.loglinear.newton import deviance
from crcdsl.loglinear.problem import Problem, pose_densely
from crcdsl.loglinear.solution import Refit, Solution


@dataclass(frozen=True)
class BlockSolution(Solution):
    blocks: BlockDesign
    logs: Floats
    """(blocks, cells of a block): the log means."""
    inverse: Inverse

    @cached_property
    def _dense_glm(self) -> GlmResults:
        problem = self.problem
        return solve_by_glm(pose_densely(problem.table, problem.model, problem.lost_df)).glm

    @property
    def glm(self) -> GlmResults:
        """The same fit by statsmodels, which is made on first use."""
        return self._dense_glm

    def coefficient_moments(self) -> tuple[Floats, Floats]:
        design, inverse = self.blocks, self.inverse
        shared, local = inverse.times(design.by_block(self.fitted) * self.logs)
        values = design.treatment_coded(np.hstack([np.tile(shared, (len(local), 1)), local]))
        return values, inverse.coefficient_variances()

    def log_variances(self) -> Floats:
        return np.asarray(
            (np.hstack(self.inverse.unseen_roots(np.ones(len(self.unobserved)))) ** 2).sum(1)
        )

    def delta_variances(self, groups: Partition) -> Floats:
        group, _, local, shared = self._roots(groups)
        own = np.bincount(group, (local**2).sum(axis=1), len(groups))
        return np.asarray(own + (shared**2).sum(axis=1))

    def _delta_variance(self, strata: Flags) -> float:
        return float(self._sum_variances(strata)[0])

    @cached_property
    def _sum_variances(self) -> SumVariances:
        return SumVariances(self.blocks, [self.inverse.unseen_roots(self.unobserved)])

    def moves(self, changes: Floats) -> Floats:
        design, cells = self.blocks, changes[..., 1:]
        logs = [design.by_stratum(self.inverse.projected(design.by_block(c)))[:, 0] for c in cells]
        return np.asarray(logs * self.unobserved)

    def weighted_gradient(self, weights: Floats) -> Floats:
        design, values = self.blocks, np.zeros_like(self.logs)
        values[:, ~design.seen] = (weights * self.unobserved)[design.strata]
        return design.by_stratum(self.inverse.projected(values))[:, 1:].ravel()

    def steeper_than(self, groups: Partition, limits: Floats) -> Flags:
        """A group's own blocks are examined exactly. Cauchy and Schwarz bound all the others."""
        design, inverse = self.blocks, self.inverse
        group, block, local, shared = self._roots(groups)
        held = design.by_block(observable_counts(self.table)) > 0
        reach = (inverse.residuals @ inverse.shared.T) * held[:, :, None]
        own = np.vecmat(local, inverse.local[block]) @ design.local.T * held[block]
        steepest = np.zeros(len(groups))
        np.maximum.at(steepest, group, np.abs(own + np.matvec(reach[block], shared[group])).max(1))
        found = steepest > limits
        bound = np.linalg.norm(shared, axis=1) * np.linalg.norm(reach, axis=2).max()
        for row in np.flatnonzero(~found & (bound > limits)):
            found[row] = self.steepest(groups[row]) > limits[row]
        return found

    def _roots(self, groups: Partition) -> tuple[Indices, Indices, Floats, Floats]:
        """Each group's expected unobserved, in uncorrelated parts.

        Returns each group and block that meet, with their local part. Then each group's shared one.
        """
        blocks, width = self.blocks.strata.shape
        local, shared = self.inverse.unseen_roots(self.unobserved)
        keys = groups.labels * blocks + self.blocks.places // width
        pairs, which = np.unique(keys, return_inverse=True)
        group, block = np.divmod(pairs, blocks)
        return group, block, Partition(which, len(pairs)).sums(local), groups.sums(shared)

    def refit(self, strata: Flags) -> Refit:
        design, support = self.blocks, self.problem.support
        assert isinstance(support, BlockSupport)
        pooled = np.zeros(self.logs.shape, dtype=bool)
        pooled[:, ~design.seen] = strata[design.strata]
        touched = np.asarray(pooled.any(axis=1))
        # Cells of other blocks stay at zero, unless a shared coefficient is what holds them there.
        is_open = (touched | bool(support.directions))[:, None]
        cells = np.where(is_open, design.seen & design.possible, support.held)
        counts, logs = design.by_block(observable_counts(self.table)), self.logs
        interior, rest = (cells == support.held).all(), 0.0
        place = (np.cumsum(strata) - 1)[design.strata]
        if not design.shared.size:
            # No other block can move.
            rest = self.deviance - _misfit(counts[touched], logs[touched], support.held[touched])
            pooled, cells, place = pooled[touched], cells[touched], place[touched]
            counts, logs = counts[touched], logs[touched]
        place = place[pooled[:, ~design.seen]]

        def misfit(shares: Floats, count: float) -> float:
            filled, whole = counts.copy(), cells | pooled
            filled[pooled] = shares[place]
            start = logs if interior else first_guess(design, filled, whole)
            start, found = maximise(design, filled, whole, start)
            if len(shares) > 1:
                _, found = maximise(design, counts, cells, start, pooled, count)
            return found + rest

        return misfit


def solve_by_blocks(problem: Problem) -> BlockSolution:
    design, support = problem.design, problem.support
    assert isinstance(design, BlockDesign)
    assert isinstance(support, BlockSupport)
    counts = design.by_block(observable_counts(problem.table))
    logs = fitted_logs(design, counts, support.held)
    means = np.exp(np.where(support.held, logs, -np.inf))
    finite = problem.strata_where(Limit.FINITE)
    return BlockSolution(
        problem=problem,
        fitted=design.by_stratum(means)[:, 1:].ravel(),
        unobserved=np.exp(np.where(finite, design.by_stratum(logs)[:, 0], -np.inf)),
        deviance=_misfit(counts, logs, support.held) if support.held.sum() > support.rank else 0.0,
        blocks=design,
        logs=logs,
        inverse=Inverse.of(design, means),
    )


def _misfit(counts: Floats, logs: Floats, cells: Flags) -> float:
    return deviance(counts[cells], logs[cells])
