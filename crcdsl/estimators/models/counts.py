"""What models are fitted to: a table that is known, or cases with missing covariates."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from crcdsl.core.diagnostics import MODEL, Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import listed
from crcdsl.core.progress import tracked
from crcdsl.core.result import Json
from crcdsl.core.table import CaptureTable, Floats
from crcdsl.formula.terms import Model
from crcdsl.inference.closed_form import PooledForm
from crcdsl.inference.imputation.chained import Imputer
from crcdsl.inference.imputation.pooled import Pooled, PooledSpace
from crcdsl.inference.imputation.redrawing import Redrawn, Refill, redraw
from crcdsl.inference.intervals import Uncertainty
from crcdsl.inference.subgroups import Subgroups
from crcdsl.loglinear.lower_bound import with_convex_heterogeneity
from crcdsl.loglinear.missing.completed import Completed
from crcdsl.loglinear.missing.em import Groups
from crcdsl.loglinear.missing.identification import Visible
from crcdsl.loglinear.missing.incomplete import Allocation, Incomplete
from crcdsl.loglinear.missing.likelihood import LikelihoodSpace, MaximumLikelihood
from crcdsl.loglinear.search.space import Space
from crcdsl.loglinear.sizes import Estimator
from crcdsl.loglinear.solution import Solution
from crcdsl.loglinear.solver import solve

Fitted = Solution | Completed
Form = Callable[[CaptureTable], Estimator]
Repeat = Callable[[Floats], Floats]
_IMPUTATIONS_A_DRAW = 2
_MOST_REDRAWN_STRATA = 1_000
"""Past these, a thousand runs of the EM algorithm take minutes, and are done only on request."""


@dataclass(kw_only=True)
class Known:
    table: CaptureTable
    warnings: list[Diagnostic] = field(default_factory=list)
    missing: Json | None = None
    """What was done about missing values, as results state it."""
    visible: Visible | None = None
    lost_df: int = 0
    """The degrees of freedom that missing values take away."""
    stack: Floats | None = None
    """(tables, strata, 2**sources), if covariates or counts were filled in. `table` is its mean."""

    @property
    def usual_interval(self) -> str:
        plain = not self.table.strata.width and self.table.deviations is None and self.stack is None
        return "profile" if plain else "lognormal"

    def fit(self, model: Model) -> Fitted:
        return solve(self.table, model, self.lost_df)

    def apply(self, form: Form) -> Estimator:
        return form(self.table)

    def tables(self) -> Floats:
        """The replicate tables, (tables, strata, 2**sources). A known table is its only one."""
        linked = self.table.deviations
        filled = self.table.counts[None] if self.stack is None else self.stack
        return filled if linked is None else np.resize(filled, linked.shape) + linked

    def space(self, widest: Model) -> Space:
        return Space(self.table, widest, self.lost_df)

    def subgroups(
        self, fitted: Estimator, uncertainty: Uncertainty, search: Repeat | None = None
    ) -> Subgroups:
        return Subgroups(fitted, uncertainty, search)

    def require(self, models: Iterable[Model]) -> None:
        for model in models if self.visible else ():
            assert self.visible is not None
            self.visible.require(model)

    def identified(self, least: Model, widest: Model) -> Model:
        """The widest model less the terms that cannot be identified, with a warning of them."""
        self.require([least])
        lost = []
        while self.visible and (terms := self.visible.unidentified(widest)):
            optional = [term for term in terms if term not in least.terms]
            lost.append(optional[0] if optional else widest.ordered(widest.terms - least.terms)[-1])
            widest = replace(widest, terms=frozenset(t for t in widest.terms if not t >= lost[-1]))
        if lost:
            self.warnings.append(
                MODEL.warning(
                    "terms_unidentified",
                    "{lost} cannot be identified from the values that are known, and stayed out of "
                    "the search. To try such a term, find more of the missing values.",
                    lost=listed(map(widest.name, lost)),
                )
            )
        return widest

    def warnings_for(self, model: Model) -> list[Diagnostic]:
        return [*self.warnings, *(sorted(self.visible.warnings(model)) if self.visible else ())]


@dataclass(kw_only=True)
class Replicated(Known):
    """A stack of completed tables, on which a method's answers are pooled."""

    stack: Floats = field()
    imputer: Imputer | None = None
    allocations: Sequence[Allocation] = ()

    def fit(self, model: Model) -> Fitted:
        return Pooled(self.table, model, self.stack, self.lost_df)

    def apply(self, form: Form) -> PooledForm:
        return PooledForm(self.table, self.stack, form)

    def space(self, widest: Model) -> Space:
        return PooledSpace(self.table, widest, self.stack, self.lost_df)

    def subgroups(
        self, fitted: Estimator, uncertainty: Uncertainty, search: Repeat | None = None
    ) -> Subgroups:
        if self.imputer is None:
            if uncertainty.method in ("bootstrap", "bca"):
                raise InputError(
                    "A bootstrap cannot fill in hidden counts, draw links, or repeat an imputation "
                    "that was made elsewhere.",
                    "Use another interval.",
                )
            return Subgroups(fitted, uncertainty)
        again = partial(_impute_again, self.imputer, search or fitted.repeat)
        redrawn = partial(self._redrawn, self.imputer.data, fitted.unobserved, again, uncertainty)
        return Subgroups(fitted, uncertainty, search, redraw=redrawn)

    def _redrawn(
        self, data: Incomplete, unobserved: Floats, again: Refill, uncertainty: Uncertainty
    ) -> Redrawn:
        rows, strata, cases = (
            np.concatenate([getattr(a, key) for a in self.allocations])
            for key in ("rows", "strata", "cases")
        )
        mean = Allocation(rows, strata, cases / len(self.allocations)).summed()
        return redraw(data, mean, unobserved, again, uncertainty)


def _impute_again(
    imputer: Imputer, repeat: Repeat, rows: Floats, random: np.random.Generator
) -> Floats:
    drawn = (
        each
        for counts in tracked(rows, "Imputing again")
        for each in imputer.impute(counts, _IMPUTATIONS_A_DRAW, random)
    )
    tables = np.array([imputer.data.tabulated(each) for each in drawn])
    tables[:, :, 0] = repeat(tables)
    return tables.reshape(len(rows), _IMPUTATIONS_A_DRAW, *tables.shape[1:])


@dataclass(kw_only=True)
class Grouped(Known):
    """For maximum likelihood. `table` is any completion, and serves only for its shape."""

    groups: Groups

    @property
    def usual_interval(self) -> str:
        return "bootstrap" if len(self.table.counts) <= _MOST_REDRAWN_STRATA else "lognormal"

    def fit(self, model: Model) -> Fitted:
        return MaximumLikelihood(
            self.table, with_convex_heterogeneity(self.table, model), self.groups, self.lost_df
        )

    def space(self, widest: Model) -> Space:
        return LikelihoodSpace(self.table, widest, self.groups, self.lost_df)

    def subgroups(
        self, fitted: Estimator, uncertainty: Uncertainty, search: Repeat | None = None
    ) -> Subgroups:
        if search:
            hint = 'Use the interval "averaged", or missing="impute".'
            raise InputError("With the EM algorithm, a bootstrap cannot repeat the search.", hint)
        assert isinstance(fitted, MaximumLikelihood)
        given = (self.groups.data, fitted.allocation, fitted.unobserved, fitted.again, uncertainty)
        return Subgroups(fitted, uncertainty, redraw=partial(redraw, *given))
