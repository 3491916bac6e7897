"""Reasons to distrust an estimate that does exist."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from crcdsl.core.diagnostics import (
    ASSUMED,
    EMPTY_OVERLAP,
    FEW_CASES,
    MISFIT,
    MODEL,
    NO_OVERLAP,
    Diagnostic,
)
from crcdsl.core.phrasing import counted, listed
from crcdsl.core.table import CaptureTable, Flags, Floats, Partition, histories, name_levels
from crcdsl.formula.terms import EQUAL, Model, Variable
from crcdsl.loglinear.design_matrix import observable_counts
from crcdsl.loglinear.existence import Limit
from crcdsl.loglinear.missing.completed import Completed
from crcdsl.loglinear.sizes import Estimator
from crcdsl.loglinear.solution import Solution

POOR_FIT = 0.05
FRAGILE = 0.1
"""The share by which one case more or less may move an estimate before it is flagged."""
HEAVY_CORRECTION = 0.1
EMPTY_STRATA = 0.2
_MANY_EXPECTED = 15


def fit_warnings(solution: Solution) -> list[Diagnostic]:
    """Warnings about the fit and its total."""
    return [
        *disjoint_sources(solution.table),
        *unmet_sources(solution.table, solution.unobserved),
        *_tiny_cells(solution),
        *_boundary(solution),
        *_heterogeneity(solution.problem.model),
        *_correction(solution.table),
    ]


def subgroup_warnings(
    estimator: Estimator, model: Model, by: Sequence[Variable]
) -> list[Diagnostic]:
    """Warnings about the totals by some covariates."""
    example = EQUAL if EQUAL in model.shapes else model.sources[0]
    found = [
        MODEL.warning(
            "no_term",
            "No term joins {variable} to a source, so the model takes its levels to be equally "
            "complete, other things being equal, and shares out the unobserved accordingly. To let "
            "completeness differ, add a term such as {example}*{variable}.",
            variable=variable,
            example=example,
        )
        for variable in by
        if _stands_alone(model, variable)
    ]
    levels, groups = estimator.table.groups([variable.key for variable in by])
    fragile = [f"({name_levels(levels, row)})" for row in _fragile(estimator, groups)]
    if fragile:
        found.append(
            MODEL.warning(
                "fragile_subgroups",
                "The totals for {fragile} rest on tiny cells: one case more or less would move "
                "each by over {share:.0%}. Merge those levels with others.",
                fragile=listed(fragile, most=4),
                share=FRAGILE,
            )
        )
    return found


def _fragile(estimator: Estimator, groups: Partition) -> Iterable[int]:
    if len(groups) < 2:
        return ()
    if isinstance(estimator, Solution | Completed):
        sizes = groups.sums(estimator.table.counts.sum(axis=1) + estimator.unobserved)
        limits = FRAGILE * np.maximum(sizes, 1)
        return np.flatnonzero(estimator.solution.steeper_than(groups, limits))
    return [i for i, strata in enumerate(groups) if _influence(estimator, strata).max() > FRAGILE]


def disjoint_sources(table: CaptureTable) -> Iterator[Diagnostic]:
    present = histories(len(table.sources))
    shared = (present.T * table.counts.sum(axis=0)) @ present
    count, group = connected_components(shared > 0)
    if count > 1:
        names = np.array(table.sources)
        groups = listed((f"({', '.join(names[group == each])})" for each in range(count)), most=12)
        yield NO_OVERLAP.warning(
            "disjoint_sources",
            "No case is shared between these groups of sources: {groups}. They may cover different "
            "populations or have failed to link; either inflates the estimate. Check their "
            "coverage and the linkage.",
            groups=groups,
        )


def unmet_sources(table: CaptureTable, unobserved: Floats) -> Iterator[Diagnostic]:
    """Pairs that share almost none of the many cases which independent lists would."""
    present, held = histories(len(table.sources)), table.by_source()
    shared = (present.T * table.counts.sum(axis=0)) @ present
    sizes = np.maximum(table.counts.sum(axis=1) + unobserved, 1)
    expected = (held.T / sizes) @ held
    # Lists that never meet inflate the estimate, so the other pairs set the scale if they can.
    if (others := np.triu(shared >= _MANY_EXPECTED, 1)).any():
        expected *= max((shared[others] / expected[others]).min(), 1)
    apart = np.triu(
        (expected / (table.dispersion or 1) > _MANY_EXPECTED) & (shared < 0.1 * expected)
    )
    if names := [" with ".join(table.sources[n] for n in pair) for pair in np.argwhere(apart)]:
        yield NO_OVERLAP.warning(
            "unmet_sources",
            "Almost no case is shared by {pairs}, where many would be. They may cover different "
            "populations or have failed to link. Check their coverage and the linkage.",
            pairs=listed(names, most=4),
        )


def _stands_alone(model: Model, variable: Variable) -> bool:
    """Whether no chain of terms leads from the covariate to the probability of capture."""
    reached = {variable.column}
    for _ in model.covariates:
        for term in model.generators:
            if any(other.column in reached for other in term):
                if not term <= set(model.covariates):
                    return False
                reached |= {other.column for other in term}
    return True


def poor_fit(deviance: float, df: int, p_value: float | None) -> Iterator[Diagnostic]:
    if p_value is not None and p_value < POOR_FIT:
        p = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
        yield MISFIT.warning(
            "poor_fit",
            "The model fits poorly (deviance {deviance:.2f} on {df} df, {p}), so the estimate may "
            "be biased and its interval too narrow. Consider more interactions.",
            deviance=deviance,
            df=df,
            p=p,
        )


def _influence(estimator: Estimator, strata: Flags) -> Floats:
    """For each cell that holds cases, the share of a total that one of them adds or takes away."""
    held = observable_counts(estimator.table) > 0
    gradient = np.where(held, np.abs(estimator.gradient(strata)), 0)
    return gradient / max(estimator.size(strata).estimate, 1)


def _tiny_cells(solution: Solution) -> Iterator[Diagnostic]:
    table, counts = solution.table, solution.table.counts[:, 1:].ravel()
    influence = _influence(solution, np.ones(len(table.counts), dtype=bool)).round(9)
    cell = int(influence.argmax())
    if influence[cell] > FRAGILE:
        stratum, history = divmod(cell, table.counts.shape[1] - 1)
        where = f" where {table.name_stratum(stratum)}" if table.strata.width else ""
        yield FEW_CASES.warning(
            "tiny_cells",
            "The estimate rests on tiny cells: [{history}]{where} holds {cases}, and one more or "
            "less would move the estimate by about {influence:.0%}. Check those cases' links, and "
            "compare a model with fewer terms.",
            history=table.name_history(history + 1),
            where=where,
            cases=counted(counts[cell], "case"),
            influence=influence[cell],
        )


def _boundary(solution: Solution) -> Iterator[Diagnostic]:
    problem, table = solution.problem, solution.table
    if (vacant := problem.vacant & table.exists).any():
        yield MODEL.warning(
            "empty_strata",
            "No case was seen{where}; the estimate assumes there is none. If there may be some, "
            "merge those levels with others.",
            where=table.where(vacant),
        )
    if (none_left := problem.strata_where(Limit.FALLS) & ~problem.vacant).any():
        yield EMPTY_OVERLAP.warning(
            "none_unobserved",
            "The model puts the unobserved cases{where} at exactly 0, because empty cells make a "
            "source look complete. The standard error leaves out that doubt; the profile interval "
            "does not. Report that interval, or use fewer terms.",
            where=table.where(none_left),
        )
    unseen = solution.unobserved * ~table.occupied
    if unseen.sum() > EMPTY_STRATA * solution.unobserved.sum():
        yield MODEL.warning(
            "unobserved_in_empty_strata",
            "The model puts {unseen:,.0f} unobserved cases{where}, where none was seen. If those "
            "levels cannot occur together, join their covariates with *.",
            unseen=unseen.sum(),
            where=table.where(unseen > 0),
        )
    if vanished := int((~problem.support.cells & table.possible[:, 1:].ravel()).sum()):
        yield EMPTY_OVERLAP.warning(
            "cells_at_zero",
            "The model fits {cells} as exactly 0, so some coefficients have no finite value. The "
            "test of fit leaves those cells out and has {effective_df} df. Merge small levels, or "
            "use fewer terms.",
            cells=counted(vanished, "empty cell"),
            effective_df=problem.effective_df,
        )


def _heterogeneity(model: Model) -> Iterator[Diagnostic]:
    for shape in model.shapes:
        if shape.form == "chao":
            yield MODEL.warning(
                "lower_bound",
                "chao() gives a lower bound: heterogeneity can make the true size any larger. "
                "Report it as a minimum.",
            )
        elif shape != EQUAL:
            yield ASSUMED.warning(
                "heterogeneity_form",
                "The estimate depends on the form that {shape} gives to heterogeneity. Other forms "
                "can fit as well and give very different totals: compare them.",
                shape=shape,
            )


def _correction(table: CaptureTable) -> Iterator[Diagnostic]:
    added = observable_counts(table).sum() - table.counts.sum()
    shared = table.counts[:, histories(len(table.sources)).sum(axis=1) > 1].sum()
    if added > HEAVY_CORRECTION * shared:
        yield FEW_CASES.warning(
            "large_correction",
            "The correction adds {cases} to overlaps that hold {shared:,.0f}, so it decides much "
            "of the estimate. Compare the fit without it.",
            cases=counted(added, "case"),
            shared=shared,
        )
