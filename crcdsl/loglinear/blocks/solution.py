"""A fit by blocks. Its cost is in proportion to the number of levels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crcdsl.core.progress import tracked
from crcdsl.core.table import Flags, Floats, Indices, Partition
from crcdsl.loglinear.blocks.design import BlockDesign
from crcdsl.loglinear.blocks.newton import Inverse, first_guess, maximise
from crcdsl.loglinear.blocks.support import BlockSupport, block_support
from crcdsl.loglinear.design_matrix import observable_counts
from crcdsl.loglinear.existence import LOG_LIMITS, Limit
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
        own = (inverse.local**2).sum(axis=1)
        through = inverse.slopes @ inverse.shared.T
        # Treatment coding takes the first block from each of the others.
        local[1:] -= local[0]
        own[1:] += own[0]
        through[1:] -= through[0]
        values, variances = (
            np.hstack([np.tile(common, (len(local), 1)), each])[design.level, design.column]
            for common, each in (
                (shared, local),
                ((inverse.shared**2).sum(axis=0), own + (through**2).sum(axis=2)),
            )
        )
        return values, variances

    def log_variances(self) -> Floats:
        strata = len(self.unobserved)
        return self._variances(np.ones(strata), np.arange(strata), strata)

    def delta_variances(self, groups: Partition) -> Floats:
        return self._variances(self.unobserved, groups.labels, len(groups))

    def _delta_variance(self, strata: Flags) -> float:
        return float(self._variances(self.unobserved, strata.astype(np.intp), 2)[1])

    def weighted_gradient(self, weights: Floats) -> Floats:
        design, values = self.blocks, np.zeros_like(self.logs)
        values[:, ~design.seen] = (weights * self.unobserved)[design.strata]
        return design.by_stratum(self.inverse.projected(values))[:, 1:].ravel()

    def steeper_than(self, groups: Partition, limits: Floats) -> Flags:
        """A group's own blocks are examined exactly. Cauchy and Schwarz bound all the others."""
        design, inverse = self.blocks, self.inverse
        group, block, local, shared = self._roots(self.unobserved, groups.labels, len(groups))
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

    def _variances(self, weights: Floats, labels: Indices, groups: int) -> Floats:
        group, _, local, shared = self._roots(weights, labels, groups)
        own = np.bincount(group, (local**2).sum(axis=1), groups)
        return np.asarray(own + (shared**2).sum(axis=1))

    def _roots(
        self, weights: Floats, labels: Indices, groups: int
    ) -> tuple[Indices, Indices, Floats, Floats]:
        """Each group's weighted sum of the logs of the unobserved, in uncorrelated parts.

        Returns each group and block that meet, with their local part. Then each group's shared one.
        """
        design, inverse, blocks = self.blocks, self.inverse, len(self.logs)
        weights, labels = weights[design.strata][:, :, None], labels[design.strata]
        pairs, which = np.unique(labels * blocks + np.arange(blocks)[:, None], return_inverse=True)
        local = np.zeros((len(pairs), design.local.shape[1]))
        np.add.at(local, which.reshape(labels.shape), weights * design.local[~design.seen])
        shared = np.zeros((groups, design.shared.shape[1]))
        np.add.at(shared, labels, weights * inverse.residuals[:, ~design.seen])
        group, block = np.divmod(pairs, blocks)
        return group, block, np.matvec(inverse.local[block], local), shared @ inverse.shared.T

    def repeat(self, counts: Floats) -> Floats:
        found = []
        for cells in tracked(observable_counts(self.table, counts), "Refitting"):
            design, table = self.blocks, self.blocks.by_block(cells)
            support = block_support(design, table > 0)
            logs = design.by_stratum(_fit(design, table, support.held)[0])[:, 0]
            limits = np.array([LOG_LIMITS[limit] for limit in support.unobserved_limits()])
            limits[~support.cells.reshape(len(limits), -1).any(axis=1)] = -np.inf
            found.append(np.exp(np.where(limits == 0, logs, limits)))
        return np.array(found)

    def refit(self, strata: Flags) -> Refit:
        design, support = self.blocks, self.problem.support
        assert isinstance(support, BlockSupport)
        pooled = np.zeros(self.logs.shape, dtype=bool)
        pooled[:, ~design.seen] = strata[design.strata]
        touched = np.asarray(pooled.any(axis=1))
        # Cells of other blocks stay at zero, unless a shared coefficient is what holds them there.
        cells = np.where((touched | bool(support.directions))[:, None], design.seen, support.held)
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
    logs, means = _fit(design, counts, support.held)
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


def _fit(design: BlockDesign, counts: Floats, cells: Flags) -> tuple[Floats, Floats]:
    """The log means of all cells, and the means of those that are fitted."""
    logs = maximise(design, counts, cells, first_guess(design, counts, cells))[0]
    # One more step squares the error, which the deviance is too coarse to show.
    means = np.exp(np.where(cells, logs, -np.inf))
    logs = logs + Inverse.of(design, means).projected(counts * cells - means)
    return logs, np.exp(np.where(cells, logs, -np.inf))


def _misfit(counts: Floats, logs: Floats, cells: Flags) -> float:
    return deviance(counts[cells], logs[cells])
