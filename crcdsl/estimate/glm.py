"""The reported fit, by statsmodels. This is the only module that relies on it."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM

from crcdsl.errors import NoEstimateError
from crcdsl.estimate.newton import first_guess, maximise
from crcdsl.table import Floats


def fit_poisson(design: Floats, counts: Floats, names: Sequence[str]) -> Any:
    """statsmodels' result for a design of full rank whose maximum is known to be finite."""
    # Its warnings concern saturated models, which are ordinary here; convergence is checked below.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        model = GLM(
            pd.Series(counts, name="cases"), pd.DataFrame(design, columns=names), family=Poisson()
        )
        # Its iterations are undamped and can run away, so a failure gets a second, better start.
        result = _converged(model, None) or _converged(
            model, maximise(design, counts, first_guess(design, counts))[0]
        )
    if result is None:
        raise NoEstimateError("The fit did not converge.", "Try a model with fewer terms.")
    return result


def _converged(model: Any, start: Floats | None) -> Any:
    try:
        result = model.fit(start_params=start, tol_criterion="params", tol=1e-9, maxiter=100)
    except (ValueError, np.linalg.LinAlgError):
        return None
    return result if result.converged else None
