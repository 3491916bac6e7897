"""What a fit to incomplete cases shares, whichever method made it."""

from abc import abstractmethod

import numpy as np

from crcdsl.core.table import CaptureTable, Flags, Floats
from crcdsl.formula.terms import Model
from crcdsl.loglinear.search.space import Scores, Space
from crcdsl.loglinear.sizes import FilledIn, Size
from crcdsl.loglinear.solver import solve


class Completed(FilledIn):
    """`solution` is the plain fit to the mean completed table."""

    space: Space

    def __init__(self, table: CaptureTable, model: Model, lost_df: int = 0) -> None:
        self.table, self.solution = table, solve(table, model, lost_df)
        self.fitted, self.gradient = self.solution.fitted, self.solution.gradient
        self.repeat = self.solution.repeat

    def _take(self, scores: Scores) -> None:
        self.unobserved: Floats = scores.unobserved[0]
        self.deviance, self.df = float(scores.deviance[0]), int(scores.df[0])
        self.effective_df = self.solution.effective_df
        self.p_value = None if np.isnan(scores.p_value[0]) else float(scores.p_value[0])

    def _with_variances(self, variances: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """`coefficient_pool` of a maximum-likelihood fit, from the variances of all its columns."""
        place = {name: index for index, name in enumerate(self.space.design.names)}
        own = variances[[place[name] for name in self.solution.problem.design.names]]
        values, if_known = self.solution.coefficient_moments()
        lost = 1 - if_known / np.maximum(own, 1e-300)
        return values, own, np.full(len(own), np.inf), np.clip(lost, 0, 1)

    @abstractmethod
    def size(self, strata: Flags) -> Size: ...

    @abstractmethod
    def coefficient_pool(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each coefficient's value, variance, degrees of freedom and missing information."""


def with_empty_cell(cells: Floats, table: CaptureTable) -> Floats:
    """From (tables, observable cells) to (tables, strata, 2**sources)."""
    return np.pad(cells.reshape(len(cells), len(table.counts), -1), [(0, 0), (0, 0), (1, 0)])
