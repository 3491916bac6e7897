"""Points from a table's models to `huggins`, where a covariate is a measurement of each case."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from crcdsl.core.diagnostics import MODEL, Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import listed
from crcdsl.core.warnings import warn
from crcdsl.estimators.base import Captures
from crcdsl.formula.strata import MAX_CELLS
from crcdsl.formula.terms import Variable

_MANY_VALUES = 50
_CASES_A_STRATUM = 5
_SLOW_CELLS = 100_000
_TOO_LARGE = ("The table would have", "The model has")


@contextmanager
def pointing_to_huggins(
    captures: Captures, covariates: Sequence[Variable]
) -> Iterator[list[Diagnostic]]:
    """Gives the warnings for the result. Before a long wait, they are raised at once."""
    linear = [variable for variable in covariates if variable.form == "linear"]
    if not linear or captures.hidden_rows:
        yield []
        return
    cells = captures.cells(covariates, incomplete=True)
    values = {
        v.column: cells.covariates[v.column].n_unique() for v in covariates if v.form != "cut"
    }
    measured = [v.column for v in linear if values[v.column] > _MANY_VALUES]
    formula = " + ".join(map(str, [*linear, *(v for v in covariates if v not in linear)]))
    advice = (
        "For measurements of each case, use "
        f"crcdsl.huggins({json.dumps(formula)}, frame, sources={json.dumps(captures.sources)})."
    )
    strata, warnings = math.prod(values.values()), []
    slow = strata << len(captures.sources) > _SLOW_CELLS
    if measured and (slow or strata * _CASES_A_STRATUM > cells.counts.sum()):
        warnings.append(
            MODEL.warning(
                "continuous_strata",
                "Each value of {measured} makes strata of its own, {strata:,} in all. Such a table "
                "is slow to fit, and too thin for the test of fit. {advice}",
                measured=listed(measured),
                strata=strata,
                advice=advice,
            )
        )
        warn(warnings * (slow and strata << len(captures.sources) <= MAX_CELLS))
    try:
        yield warnings
    except InputError as error:
        if not error.problem.startswith(_TOO_LARGE):
            raise
        raise InputError(error.problem, f"{advice} Otherwise: {error.hint}") from None
