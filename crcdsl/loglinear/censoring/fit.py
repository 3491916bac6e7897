"""One model on a table with hidden cells."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.table import CaptureTable, Flags, Floats
from crcdsl.formula.terms import Model
from crcdsl.loglinear.censoring.cells import HiddenCells
from crcdsl.loglinear.censoring.profile import CensoredProfile
from crcdsl.loglinear.censoring.space import CensoredSpace, Maximum
from crcdsl.loglinear.missing.completed import Completed, with_empty_cell
from crcdsl.loglinear.sizes import Size

_DEVIATION_DRAWS = 200
_MOSTLY_HIDDEN, _WIDE, _OPEN = 0.5, 4, 1.25


class CensoredFit(Completed):
    """`table` holds the counts that the fit expects in the hidden cells."""

    def __init__(self, table: CaptureTable, model: Model, hidden: HiddenCells) -> None:
        self.space: CensoredSpace = CensoredSpace(table, model, hidden)
        every = np.ones((1, len(self.space.terms)), dtype=bool)
        cells, _, endless = self.space.complete(every)
        if endless[0]:
            raise NoEstimateError(
                f"No estimate exists for {model}: the fit improves without end as a hidden count "
                "grows.",
                "Give its range an upper end, give the table's `totals`, or drop a term.",
            )
        try:
            super().__init__(replace(table, counts=with_empty_cell(cells, table)[0]), model)
        except NoEstimateError as error:
            if (cells[0, hidden.rows] > 0).all():
                raise
            raise NoEstimateError(
                f"{error.problem} A hidden count that may be 0 is no better than an empty cell.",
                'If the table hides no zero, set the reading option `hidden`, such as "1-4".'
                f"\n{error.hint}",
            ) from None
        self._take(scores := self.space.own(every))
        self._maximum = Maximum(self.space, scores)
        self.table = replace(self.table, imputed=with_empty_cell(self._deviations(), table))

    def size(self, strata: Flags) -> Size:
        return self._maximum.size(strata)

    def size_for(self, strata: Flags, source_mask: int) -> Size:
        return self._maximum.size(strata, source_mask)

    def profile(self, strata: Flags, source_mask: int, level: float) -> tuple[float, float | None]:
        return CensoredProfile(self._maximum, strata, source_mask).bounds(level)

    @cached_property
    def is_vague(self) -> bool:
        """Whether the likelihood is too flat or has too many maxima for a variance to hold."""
        hidden, total = self.space.hidden, self.size(np.ones(len(self.unobserved), dtype=bool))
        wide = hidden.tables is not None and (hidden.high > _WIDE * np.maximum(hidden.low, 1)).any()
        return bool(wide or (total.missing_information or 0) > _MOSTLY_HIDDEN)

    @property
    def leaves_total_open(self) -> bool:
        """Hidden counts may be most of the doubt about a total that is in little doubt."""
        if not self.is_vague:
            return False
        lower, upper = self.profile(np.ones(len(self.unobserved), dtype=bool), 0, 0.95)
        return upper is None or upper > _OPEN * lower

    def coefficient_pool(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self._with_variances((self._maximum.root**2).sum(axis=1))

    def _deviations(self) -> Floats:
        """How the completed cells could differ, (draws, cells). The tests of subgroups use them."""
        best, random = self._maximum, np.random.default_rng(0)
        noise = random.standard_normal((_DEVIATION_DRAWS, best.root.shape[1])) @ best.root.T
        logs = (best.likelihood.log_means(best.coefficients + each) for each in noise)
        drawn = [best.hidden.draw(np.minimum(each[best.hidden.rows], 12), random) for each in logs]
        return best.hidden.filled(np.array(drawn)) - best.cases
