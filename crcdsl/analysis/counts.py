"""What models are fitted to: a table that is known, or cases with missing covariates."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crcdsl.analysis.subgroups import Subgroups
from crcdsl.errors import InputError
from crcdsl.estimate.intervals import Uncertainty
from crcdsl.estimate.loglinear import Solution, solve
from crcdsl.estimate.lower_bound import with_upward_bends
from crcdsl.formula.terms import Model
from crcdsl.missing.chained import Imputer
from crcdsl.missing.em import Groups
from crcdsl.missing.fitted import Completed
from crcdsl.missing.identification import Visible
from crcdsl.missing.incomplete import Allocation
from crcdsl.missing.likelihood import LikelihoodSpace, MaximumLikelihood
from crcdsl.missing.pooled import Pooled, PooledSpace
from crcdsl.missing.resampling import Redrawn, redraw
from crcdsl.phrasing import listed
from crcdsl.search.space import Space
from crcdsl.table import CaptureTable, Floats

Fitted = Solution | Completed
Repeat = Callable[[Floats], Floats]
_IMPUTATIONS_A_DRAW = 2


@dataclass(kw_only=True)
class Known:
    table: CaptureTable
    notes: list[str] = field(default_factory=list)
    missing: dict[str, Any] | None = None
    """What was done about missing values, as results state it."""
    visible: Visible | None = None

    @property
    def usual_interval(self) -> str:
        plain = not self.table.strata.width and self.table.deviations is None
        return "profile" if plain else "lognormal"

    def fit(self, model: Model) -> Fitted:
        return solve(self.table, model)

    def space(self, widest: Model) -> Space:
        return Space(self.table, widest)

    def subgroups(
        self, fitted: Fitted, uncertainty: Uncertainty, search: Repeat | None = None
    ) -> Subgroups:
        return Subgroups(fitted, uncertainty, search)

    def require(self, models: Iterable[Model]) -> None:
        for model in models if self.visible else ():
            assert self.visible is not None
            self.visible.require(model)

    def identified(self, least: Model, widest: Model) -> Model:
        """The widest model less the terms that cannot be identified, with a note of them."""
        self.require([least])
        lost = []
        while self.visible and (terms := self.visible.unidentified(widest)):
            optional = [term for term in terms if term not in least.terms]
            lost.append(optional[0] if optional else widest.ordered(widest.terms - least.terms)[-1])
            widest = replace(widest, terms=frozenset(t for t in widest.terms if not t >= lost[-1]))
        if lost:
            self.notes.append(
                f"{listed(map(widest.name, lost))} cannot be identified from the values that are "
                "known, and stayed out of the search."
            )
        return widest

    def cautions(self, model: Model) -> list[str]:
        return [*self.notes, *(sorted(self.visible.cautions(model)) if self.visible else ())]


@dataclass(kw_only=True)
class Imputed(Known):
    stack: Floats
    """(imputations, strata, 2**sources). `table` is their mean."""
    imputer: Imputer | None = None
    allocations: Sequence[Allocation] = ()

    def fit(self, model: Model) -> Fitted:
        return Pooled(self.table, model, self.stack)

    def space(self, widest: Model) -> Space:
        return PooledSpace(self.table, widest, self.stack)

    def subgroups(
        self, fitted: Fitted, uncertainty: Uncertainty, search: Repeat | None = None
    ) -> Subgroups:
        imputer = self.imputer
        if imputer is None:
            if uncertainty.method in ("bootstrap", "bca"):
                hint = "Let crcdsl impute, or use another interval."
                raise InputError("A bootstrap must impute again in each draw.", hint)
            return Subgroups(fitted, uncertainty)

        def again(rows: Floats, random: np.random.Generator) -> Floats:
            drawn = (
                each
                for counts in rows
                for each in imputer.impute(counts, _IMPUTATIONS_A_DRAW, random)
            )
            tables = np.array([imputer.data.tabulated(each) for each in drawn])
            tables[:, :, 0] = (search or fitted.repeat)(tables)
            return tables.reshape(len(rows), _IMPUTATIONS_A_DRAW, *tables.shape[1:])

        def redrawn() -> Redrawn:
            rows, strata, cases = (
                np.concatenate([getattr(a, key) for a in self.allocations])
                for key in ("rows", "strata", "cases")
            )
            mean = Allocation(rows, strata, cases / len(self.allocations)).summed()
            return redraw(
                imputer.data,
                mean,
                fitted.unobserved,
                again,
                uncertainty.enough_draws,
                uncertainty.seed,
            )

        return Subgroups(fitted, uncertainty, search, redraw=redrawn)


@dataclass(kw_only=True)
class Grouped(Known):
    """For maximum likelihood. `table` is any completion, and serves only for its shape."""

    groups: Groups
    dimension: int

    @property
    def usual_interval(self) -> str:
        return "bootstrap"

    def fit(self, model: Model) -> Fitted:
        return MaximumLikelihood(
            self.table, with_upward_bends(self.table, model), self.groups, self.dimension
        )

    def space(self, widest: Model) -> Space:
        return LikelihoodSpace(self.table, widest, self.groups, self.dimension)

    def subgroups(
        self, fitted: Fitted, uncertainty: Uncertainty, search: Repeat | None = None
    ) -> Subgroups:
        if search:
            hint = 'Use the interval "averaged", or missing="impute".'
            raise InputError("With the EM algorithm, a bootstrap cannot repeat the search.", hint)
        assert isinstance(fitted, MaximumLikelihood)

        def redrawn() -> Redrawn:
            return redraw(
                self.groups.data,
                fitted.allocation,
                fitted.unobserved,
                lambda rows, _: fitted.again(rows)[:, None],
                uncertainty.enough_draws,
                uncertainty.seed,
            )

        return Subgroups(fitted, uncertainty, redraw=redrawn)
