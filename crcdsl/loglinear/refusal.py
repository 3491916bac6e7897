"""Says why a model has no estimate, and looks for a nearby model that has one."""

import numpy as np

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.phrasing import listed
from crcdsl.core.table import CaptureTable, Flags, histories
from crcdsl.formula.terms import EQUAL, Model, Term
from crcdsl.loglinear.existence import Limit
from crcdsl.loglinear.problem import Problem, pose

_MODELS_TO_TRY = 40
RISES = "the fit improves without end as the number of unobserved cases grows"
FREE = "the data do not identify the number of unobserved cases"


def refusal(problem: Problem) -> NoEstimateError:
    if simpler := _simpler_model(problem):
        hint = f"A model that has an estimate: {simpler}"
        if problem.model.covariates:
            hint += "\nMerging small levels of a covariate may also help."
    else:
        hint = "No simpler model has one either. Check the linkage: the sources must share cases."
    return NoEstimateError(f"No estimate exists for {problem.model}: {reason(problem)}", hint)


def reason(problem: Problem) -> str:
    """One or two sentences on what the table lacks."""
    table, strata = problem.table, np.flatnonzero(problem.undetermined)
    first = int(strata[0])
    text = RISES if problem.limits[first] is Limit.RISES else FREE
    if table.strata.width:
        text += " where " + listed((f"({table.name_stratum(s)})" for s in strata), most=3)
    there = f" where {table.name_stratum(first)}" if table.strata.width else ""
    present = histories(len(table.sources))
    on_source = table.by_source()[first]
    if not on_source.all():
        absent = [name for name, cases in zip(table.sources, on_source, strict=True) if not cases]
        return f"{text}. No case{there} is on {listed(absent, last='or')}."
    if not table.counts[first, present.sum(axis=1) > 1].any():
        return f"{text}. No case{there} is on more than one source."
    if (problem.support.cells == table.possible[:, 1:].ravel()).all():
        return f"{text}. Its terms can stand in for that number, whatever the counts."
    return f"{text}. {needed_cells(table, problem.support.cells, first)}"


def needed_cells(table: CaptureTable, cells: Flags, stratum: int) -> str:
    """Names the cells fitted as 0, in `stratum` if it has any."""
    vanished = ~cells.reshape(len(table.counts), -1) & table.possible[:, 1:]
    stratum = stratum if vanished[stratum].any() else int(vanished.any(axis=1).argmax())
    shortest = sorted(map(int, 1 + np.flatnonzero(vanished[stratum])), key=int.bit_count)
    names = listed((f"[{table.name_history(history)}]" for history in shortest), most=4)
    there = f" where {table.name_stratum(stratum)}" if table.strata.width else ""
    return f"The model needs cases in some of these empty cells{there}: {names}."


def _optional(term: Term) -> bool:
    return len(term) > 1 or any(variable.is_shape and variable != EQUAL for variable in term)


def _simpler_model(problem: Problem) -> Model | None:
    """Breadth first, one interaction fewer at each step, then the model with none."""
    model = problem.model
    queue, seen = [model], {model}
    for current in queue:
        for term in reversed(current.generators):
            if _optional(term) and len(seen) <= _MODELS_TO_TRY:
                if (smaller := current.without(term)) in seen:
                    continue
                if pose(problem.table, smaller).has_estimate:
                    return smaller
                seen.add(smaller)
                queue.append(smaller)
    independent = Model.spanning(model.sources, model.covariates, [])
    return independent if pose(problem.table, independent).has_estimate else None
