"""The extended maximum-likelihood fit, or a NoEstimateError that gives the reason."""

from crcdsl.core.table import CaptureTable
from crcdsl.formula.terms import Model
from crcdsl.loglinear.blocks.design import BlockDesign
from crcdsl.loglinear.blocks.solution import solve_by_blocks
from crcdsl.loglinear.glm_solution import solve_by_glm
from crcdsl.loglinear.lower_bound import with_convex_heterogeneity
from crcdsl.loglinear.problem import Problem, pose
from crcdsl.loglinear.refusal import refusal
from crcdsl.loglinear.solution import Solution


def solve(table: CaptureTable, model: Model, lost_df: int = 0) -> Solution:
    problem = _solvable(pose(table, with_convex_heterogeneity(table, model), lost_df))
    by_blocks = isinstance(problem.design, BlockDesign)
    return solve_by_blocks(problem) if by_blocks else solve_by_glm(problem)


def _solvable(problem: Problem) -> Problem:
    if not problem.has_estimate:
        raise refusal(problem)
    return problem
