"""One model fitted to each stratum alone.

That is the model crossed with the strata, so totals add up the strata's estimates and variances.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import chdtrc

from crcdsl.core.diagnostics import MISFIT, Diagnostic
from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.phrasing import listed
from crcdsl.core.table import CaptureTable, name_levels
from crcdsl.formula.terms import Model, Variable
from crcdsl.inference.fit_warnings import POOR_FIT
from crcdsl.inference.tidy import labelled
from crcdsl.loglinear.design_matrix import observable_counts
from crcdsl.loglinear.newton import deviance
from crcdsl.loglinear.problem import Problem, pose
from crcdsl.loglinear.refusal import reason
from crcdsl.loglinear.solution import Solution
from crcdsl.loglinear.solver import solve


def solve_separately(
    table: CaptureTable, model: Model, by: Sequence[Variable]
) -> tuple[Solution, pl.DataFrame]:
    """The fit, and the test of fit in each stratum that has cases."""
    check_separable(model, by)
    levels, groups = table.groups([variable.key for variable in by])
    held = [row for row, strata in enumerate(groups) if table.counts[strata].any()]
    inner = replace(model, terms=frozenset(t for t in model.terms if t.isdisjoint(by)))
    problems = [pose(table.only(groups[row]), inner) for row in held]
    _refuse(problems, [name_levels(levels, row) for row in held])
    solution = solve(table, model.crossed(by))
    fitted, rows = solution.fitted.reshape(len(table.counts), -1), []
    for row, problem in zip(held, problems, strict=True):
        means, df = fitted[groups[row]].ravel(), problem.effective_df
        misfit = deviance(observable_counts(problem.table)[means > 0], np.log(means[means > 0]))
        rows.append((misfit, df, float(chdtrc(df, misfit))) if df else (0.0, 0, None))
    schema = pl.Schema({"deviance": pl.Float64, "df": pl.Int64, "p_value": pl.Float64})
    return solution, labelled(levels[held], pl.DataFrame(rows, schema=schema, orient="row"))


def check_separable(model: Model, by: Sequence[Variable]) -> None:
    if by and any(shape.form == "chao" for shape in model.shapes):
        raise InputError(
            "chao() cannot be fitted separately.", "Fit each level alone, with `where`."
        )
    if trends := [variable for variable in by if variable.form == "linear"]:
        hint = "Take it out of the formula, or leave out `separate`."
        raise InputError(f"A separate fit has one value of {trends[0].column}, and no trend.", hint)


def stratum_warnings(strata: pl.DataFrame) -> Iterator[Diagnostic]:
    poor = strata.filter(pl.col("p_value") < POOR_FIT).drop("deviance", "df", "p_value")
    if poor.height:
        names = listed((f"({name_levels(poor, row)})" for row in range(poor.height)), most=4)
        yield MISFIT.warning(
            "poor_fit",
            "The model fits poorly (p < {poor_fit}) where {names}. Add interactions, or merge "
            "those levels with others.",
            poor_fit=POOR_FIT,
            names=names,
        )


def _refuse(problems: Sequence[Problem], names: Sequence[str]) -> None:
    failed = [index for index, problem in enumerate(problems) if not problem.has_estimate]
    if failed:
        others = listed(f"({names[index]})" for index in failed[1:])
        raise NoEstimateError(
            f"A separate fit has no estimate, so there is no total: {reason(problems[failed[0]])}"
            + f" Nor is there an estimate where {others}." * bool(others),
            "Merge small levels, leave them out with `where`, drop a term, or use the correction "
            '"hook-regal". One fit for all strata, without `separate`, lets them share terms.',
        )
