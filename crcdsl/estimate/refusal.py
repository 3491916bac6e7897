"""Says why a model has no estimate, and looks for a nearby model that has one."""

import numpy as np

from crcdsl.errors import NoEstimateError
from crcdsl.estimate.existence import Limit
from crcdsl.estimate.problem import Problem, pose
from crcdsl.formula.terms import Model
from crcdsl.phrasing import listed
from crcdsl.table import histories

_MODELS_TO_TRY = 40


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
    text = (
        "the fit improves without end as the number of unobserved cases grows"
        if problem.limits[first] is Limit.RISES
        else "the data do not identify the number of unobserved cases"
    )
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
    vanished = 1 + np.flatnonzero(~problem.support.cells.reshape(len(table.counts), -1)[first])
    shortest = sorted(map(int, vanished), key=int.bit_count)
    cells = listed((f"[{table.name_history(history)}]" for history in shortest), most=4)
    return f"{text}. The model needs cases in some of these empty cells{there}: {cells}."


def _simpler_model(problem: Problem) -> Model | None:
    """Breadth first, one interaction fewer at each step, then the model with none."""
    model = problem.model
    queue, seen = [model], {model}
    for current in queue:
        for term in reversed(current.generators):
            if len(term) > 1 and len(seen) <= _MODELS_TO_TRY:
                if (smaller := current.without(term)) in seen:
                    continue
                if pose(problem.table, smaller).has_estimate:
                    return smaller
                seen.add(smaller)
                queue.append(smaller)
    independent = Model.spanning(model.sources, model.covariates, [])
    return independent if pose(problem.table, independent).has_estimate else None
