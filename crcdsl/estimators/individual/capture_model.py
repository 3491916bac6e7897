"""A model of each case's capture probability: how it is fitted, refused and warned of."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from crcdsl.core.diagnostics import FEW_CASES, MODEL, Diagnostic
from crcdsl.core.errors import NoEstimateError
from crcdsl.core.phrasing import counted, listed
from crcdsl.core.table import Floats
from crcdsl.estimators.base import Captures
from crcdsl.estimators.individual.case_rows import CaseRows, as_a_number, holds_numbers
from crcdsl.estimators.individual.horvitz_thompson import HorvitzThompson
from crcdsl.formula.terms import Variable
from crcdsl.loglinear.conditional.maximum import fit_conditional
from crcdsl.loglinear.conditional.regression_problem import ConditionalProblem
from crcdsl.loglinear.existence import Limit

_MANY_NUMBERS = 8
_FEW_REPEATS = 7
_FEW_CASES, _FEW_SHARE = 5, 0.01
_HEAVY, _CARRIED = 5, 0.1
"""A case is heavy at this many times the mean weight. A few such may carry this share of the total,
and one alone half of it."""
_MAX_ODDS = 1e9


@dataclass(frozen=True)
class NamedProblem:
    problem: ConditionalProblem
    names: Sequence[str]
    units: Floats
    """What each coefficient is divided by, to be in the units of the data."""


@dataclass(frozen=True)
class CaptureModel(ABC):
    covariates: tuple[Variable, ...]
    remedy: ClassVar[str]

    @abstractmethod
    def problem(self, rows: CaseRows) -> NamedProblem: ...

    @abstractmethod
    def repeats(self, rows: CaseRows) -> tuple[float, str]:
        """The cases that tell how many were missed, and words that follow "they were"."""

    def rows(self, captures: Captures, further: Sequence[Variable]) -> CaseRows:
        return CaseRows.of(captures, [*self.covariates, *further])

    def fit(
        self, captures: Captures, further: Sequence[Variable]
    ) -> tuple[HorvitzThompson, NamedProblem]:
        """`further` covariates split the rows, and do not change the fit."""
        rows = self.rows(captures, further)
        repeats, how = self.repeats(rows)
        if not repeats:
            raise NoEstimateError(
                f"No estimate exists: no case was {how}, so the data set no limit to the number "
                "that were missed.",
                "Check that the records of one case were recognised as such.",
            )
        named = self.problem(rows)
        fit = fit_conditional(named.problem)
        if (unbounded := fit.odds > _MAX_ODDS).any():
            loose = [n for n, x in zip(named.names, fit.limits, strict=True) if x != Limit.FINITE]
            why = f" The data give no finite value to {listed(loose, most=6)}." * bool(loose)
            extreme = ["Look for an extreme value, such as a code for a missing one."] * any(
                variable.form == "linear" for variable in self.covariates
            )
            raise NoEstimateError(
                "No estimate exists: under this model the capture probability of "
                f"{counted(rows.counts[unbounded].sum(), 'case')} falls to 0 or could be "
                f"anything (separation).{why}",
                " ".join([*map(as_a_number, self._bare_numbers(rows)), self.remedy, *extreme]),
            )
        return HorvitzThompson(rows, fit), named

    def warnings(self, found: HorvitzThompson) -> Iterator[Diagnostic]:
        rows, fit = found.rows, found.fit
        for variable in self._bare_numbers(rows):
            levels = rows.table.strata[variable.key].n_unique()
            yield MODEL.warning(
                "number_as_levels",
                "Each of the {levels} values of {variable} has a coefficient. {remedy}",
                levels=levels,
                variable=str(variable),
                remedy=as_a_number(variable),
            )
        if fit.complete.any():
            yield MODEL.warning(
                "separation",
                "The model takes {cases} as sure to be seen (separation), so the estimate and its "
                "interval allow for no missed case like them. Merge levels, or use fewer terms.",
                cases=counted(rows.counts[fit.complete].sum(), "case"),
            )
        repeats, how = self.repeats(rows)
        if repeats < _FEW_REPEATS:
            yield FEW_CASES.warning(
                "few_repeats",
                "Only {cases} {verb} {how}, so the estimate is unstable and its interval rough. "
                "Report it as a guess, or gather more data.",
                cases=counted(repeats, "case"),
                verb="was" if repeats == 1 else "were",
                how=how,
            )
        yield from _tiny_probabilities(found)

    def _bare_numbers(self, rows: CaseRows) -> list[Variable]:
        strata = rows.table.strata
        return [
            v
            for v in self.covariates
            if v.form == "category"
            and strata[v.key].n_unique() > _MANY_NUMBERS
            and holds_numbers(strata[v.key])
        ]


def _tiny_probabilities(found: HorvitzThompson) -> Iterator[Diagnostic]:
    weights, counts = 1 + found.fit.odds, np.maximum(found.rows.counts, 0)
    observed, total = counts.sum(), weights @ counts
    heavy = np.flatnonzero(weights > _HEAVY * total / observed)
    heavy = heavy[np.argsort(-weights[heavy], kind="stable")]
    few = max(_FEW_CASES, round(_FEW_SHARE * observed))
    taken = np.diff(np.minimum(counts[heavy].cumsum(), few), prepend=0)
    share = taken @ weights[heavy] / total
    if share > _CARRIED or (heavy.size and weights.max() / total > _CARRIED / 2):
        yield FEW_CASES.warning(
            "tiny_probabilities",
            "Tiny capture probabilities carry the estimate: {cases} of {observed:,.0f} {verb} for "
            "{share:.0%} of it, and the lowest probability is {most:.2g}. The total then rests on "
            "the model's form where there are few data. See `probabilities()`, check those cases' "
            "values, and compare with broad bands by cut() or with fewer terms.",
            cases=counted(taken.sum(), "case"),
            observed=observed,
            verb="stands" if taken.sum() == 1 else "stand",
            share=share,
            most=1 / weights.max(),
        )
