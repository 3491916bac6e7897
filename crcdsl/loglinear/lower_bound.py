"""Chao's lower bound as a log-linear model, whose coefficients may not be negative.

Under any heterogeneity, the log count is convex in the number of lists. `chao()` has a hinge
at each number from 3 on, and keeps it straight from 0 to 2, which gives the fewest
unobserved.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from crcdsl.core.table import CaptureTable
from crcdsl.formula.terms import Model
from crcdsl.loglinear.design_matrix import build_design, observable_counts
from crcdsl.loglinear.kernel import Kernel


def with_convex_heterogeneity(table: CaptureTable, model: Model) -> Model:
    """The model with only the hinges that the constrained maximum of the likelihood uses.

    That maximum is the best of the unconstrained fits in which no hinge is negative.
    """
    chao = next((shape for shape in model.shapes if shape.form == "chao"), None)
    if chao is None:
        return model
    design = build_design(table, model, prune=False)
    hinges = np.array([chao in term for term in design.terms])
    choices = np.array(list(product((False, True), repeat=len(chao.breaks))))
    models = np.ones((len(choices), len(hinges)), dtype=bool)
    models[:, hinges] = choices
    counts = np.tile(observable_counts(table), (len(models), 1))
    fits = Kernel(design.seen, design.unseen).fit(models, counts)
    # A hinge that reaches no case would fall without end.
    reached = counts[0] @ design.seen[:, hinges] > 0
    allowed = (~choices | (reached & (fits.coefficients[:, hinges] > 0))).all(axis=1)
    score = np.where(allowed, fits.deviance + 1e-7 * choices.sum(axis=1), np.inf)
    kept = tuple(k for k, used in zip(chao.breaks, choices[score.argmin()], strict=True) if used)
    terms = model.terms - {frozenset([chao])} | {frozenset([replace(chao, breaks=kept)])}
    return replace(model, terms=terms)
