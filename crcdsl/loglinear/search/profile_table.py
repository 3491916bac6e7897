"""The profile intervals of many models at once, on a table that is not split."""

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import chdtri

from crcdsl.core.table import Floats, Indices
from crcdsl.loglinear.design_matrix import observable_counts
from crcdsl.loglinear.kernel import Kernel
from crcdsl.loglinear.search.space import Scores, Space

_ALMOST_NONE, _ALMOST_ENDLESS = 1e-9, 1e15


def profile_table(space: Space, scores: Scores, level: float) -> Floats:
    """Bounds on each model's unobserved, (models, 2). NaN where there is no upper one."""
    design, counts = space.matrix, observable_counts(space.table)
    kernel = Kernel(np.vstack([design.seen, design.unseen]), np.zeros_like(design.unseen))
    columns, limits = space.columns(scores.models), scores.deviance + chdtri(1, 1 - level)

    def excess(log_count: Floats, rows: Indices) -> Floats:
        tables = np.column_stack([np.tile(counts, (len(rows), 1)), np.exp(log_count)])
        return np.asarray(kernel.fit(columns[rows], tables).deviance - limits[rows])

    best, rows = np.log(np.maximum(scores.total, 2 * _ALMOST_NONE)), np.arange(len(columns))
    high = np.maximum(best, 0) + 1
    while (inside := (excess(high, rows) < 0) & (high < np.log(_ALMOST_ENDLESS))).any():
        high = high + 2 * inside
    ends = (np.append(np.full(len(rows), np.log(_ALMOST_NONE)), best), np.append(best, high))
    found = find_root(excess, ends, args=(np.tile(rows, 2),), tolerances={"xatol": 1e-9})
    lower, upper = np.where(found.success, np.exp(found.x), np.nan).reshape(2, -1)
    return np.column_stack([np.nan_to_num(lower), upper])
