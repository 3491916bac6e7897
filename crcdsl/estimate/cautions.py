"""Reasons to distrust an estimate that does exist."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from crcdsl.estimate.design import observable_counts
from crcdsl.estimate.existence import Limit
from crcdsl.estimate.loglinear import Solution
from crcdsl.formula.terms import Model, Variable
from crcdsl.phrasing import counted, listed
from crcdsl.table import CaptureTable, Flags, Floats, histories, name_levels

POOR_FIT = 0.05
FRAGILE = 0.1
"""The share by which one case more or less may move an estimate before it is flagged."""


def cautions(solution: Solution) -> list[str]:
    """Warnings about the fit and its total."""
    return [
        *disjoint_sources(solution.table),
        *_poor_fit(solution),
        *_tiny_cells(solution),
        *_boundary(solution),
    ]


def subgroup_cautions(solution: Solution, by: Sequence[Variable]) -> list[str]:
    """Warnings about the totals by some covariates."""
    found = [
        f"No term joins {variable} to a source, so the model takes its levels to be equally "
        "complete and shares out the unobserved in proportion to the observed. To let "
        f"completeness differ, add a term such as {solution.problem.model.sources[0]}*{variable}."
        for variable in by
        if _stands_alone(solution.problem.model, variable)
    ]
    levels, groups = solution.table.groups([variable.key for variable in by])
    fragile = [
        f"({name_levels(levels, row)})"
        for row, strata in enumerate(groups)
        if len(groups) > 1 and _influence(solution, strata).max() > FRAGILE
    ]
    if fragile:
        found.append(
            f"The totals for {listed(fragile, most=4)} rest on tiny cells: one case more or less "
            f"would move each by over {FRAGILE:.0%}."
        )
    return found


def disjoint_sources(table: CaptureTable) -> Iterator[str]:
    present = histories(len(table.sources))
    shared = (present.T * table.counts.sum(axis=0)) @ present
    count, group = connected_components(shared > 0)
    if count > 1:
        names = np.array(table.sources)
        groups = listed((f"({', '.join(names[group == each])})" for each in range(count)), most=12)
        yield (
            f"No case is shared between these groups of sources: {groups}. They may cover "
            "different populations or have failed to link; either inflates the estimate."
        )


def _stands_alone(model: Model, variable: Variable) -> bool:
    return not any(
        len(term) > 1 and any(other.column == variable.column for other in term)
        for term in model.terms
    )


def _poor_fit(solution: Solution) -> Iterator[str]:
    p_value = solution.p_value
    if p_value is not None and p_value < POOR_FIT:
        chance = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
        yield (
            f"The model fits poorly (deviance {solution.deviance:.2f} on "
            f"{solution.problem.effective_df} df, {chance}), so the estimate may be biased and "
            "its interval too narrow. Consider more interactions."
        )


def _influence(solution: Solution, strata: Flags) -> Floats:
    """For each cell that holds cases, the share of a total that one of them adds or takes away."""
    slope = solution.design.seen @ (solution.covariance @ solution.gradient(strata))
    held = observable_counts(solution.table) > 0
    return np.where(held, np.abs(slope), 0) / max(solution.size(strata).estimate, 1)


def _tiny_cells(solution: Solution) -> Iterator[str]:
    table, counts = solution.table, observable_counts(solution.table)
    influence = _influence(solution, np.ones(len(table.counts), dtype=bool)).round(9)
    cell = int(influence.argmax())
    if influence[cell] > FRAGILE:
        stratum, history = divmod(cell, table.counts.shape[1] - 1)
        where = f" where {table.name_stratum(stratum)}" if table.strata.width else ""
        yield (
            f"The estimate rests on tiny cells: [{table.name_history(history + 1)}]{where} holds "
            f"{counted(counts[cell], 'case')}, and one more or less would move the estimate by "
            f"about {influence[cell]:.0%}."
        )


def _boundary(solution: Solution) -> Iterator[str]:
    problem, table = solution.problem, solution.table

    def named(strata: Flags) -> str:
        return listed((f"({table.name_stratum(s)})" for s in np.flatnonzero(strata)), most=4)

    if problem.vacant.any():
        yield f"No case was seen where {named(problem.vacant)}; the estimate assumes there is none."
    if (none_left := problem.strata_where(Limit.FALLS) & ~problem.vacant).any():
        where = f" where {named(none_left)}" if table.strata.width else ""
        yield (
            f"The model puts the unobserved cases{where} at exactly 0, because empty cells make a "
            "source look complete. The standard error leaves out that doubt; the profile "
            "interval does not."
        )
    if vanished := int((~problem.support.cells).sum()):
        yield (
            f"The model fits {counted(vanished, 'empty cell')} as exactly 0, so some coefficients "
            f"have no finite value. The test of fit leaves those cells out and has "
            f"{problem.effective_df} df."
        )
