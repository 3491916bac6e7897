"""`crcdsl.estimate`: its options, its result, and the reasons to distrust it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
import polars as pl
from scipy.special import chdtrc, kl_div

from crcdsl.core.arguments import check_share
from crcdsl.core.diagnostics import ASSUMED, IMPRECISE, MISFIT, MODEL, UNTESTED, Diagnostic
from crcdsl.core.document import (
    Block,
    Cell,
    Paragraph,
    cases_of,
    estimated,
    estimated_bounds,
    table,
    value,
)
from crcdsl.core.errors import NoEstimateError
from crcdsl.core.formatting import ABSENT, confidence, whole
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names
from crcdsl.core.phrasing import listed
from crcdsl.core.progress import tracked
from crcdsl.core.result import Json, Result, Tables, json_rows
from crcdsl.core.table import CaptureTable, Floats
from crcdsl.estimators.base import Captures, EstimatorOptions, TableInput
from crcdsl.estimators.base.sensitivity import Sensitive, SensitivityTables
from crcdsl.estimators.beliefs import Ranges, in_words, prior_from, read_beliefs
from crcdsl.estimators.models.replicates import Filled, FilledValues
from crcdsl.inference.credible.held_out_sources import has_overlap, hide_each_source
from crcdsl.inference.credible.pooled_posterior import PooledPosterior, link_groups
from crcdsl.inference.credible.subgroups import CredibleSubgroups
from crcdsl.inference.credible.workload import check_workload
from crcdsl.inference.fit_warnings import unmet_sources
from crcdsl.inference.intervals import Interval
from crcdsl.ingest.reader import Data
from crcdsl.loglinear.shrinkage.prior import Prior
from crcdsl.loglinear.sizes import Size

_ESTIMATES_DIFFER, _BOUNDS_DIFFER = 1.25, 2.0
_STRONG_EVIDENCE = math.log(20)
_POOR_FIT = 0.01


def prior_warnings(priors: pl.DataFrame, sources: int, *, stated: bool) -> Iterator[Diagnostic]:
    """The first three rows of `priors` are the tighter, the used and the looser one."""
    estimates, lower, upper = priors.head(3).select("estimate", "lower", "upper").to_numpy().T
    if sources == 2 and not stated:
        yield UNTESTED.warning(
            "two_sources",
            "Two sources cannot show their dependence, so all that is assumed of it comes from the "
            "prior, which leans to an odds ratio near 1.5. State what you know with `belief` (1 is "
            "independence), or add a third source.",
        )
    elif (
        estimates.max() > _ESTIMATES_DIFFER * estimates.min()
        or upper[2] > _BOUNDS_DIFFER * upper[1]
    ):
        yield IMPRECISE.warning(
            "prior_matters",
            "The answer rests much on the prior: a tighter one gives {tight:,.0f} cases "
            "({tight_lower:,.0f} to {tight_upper:,.0f}), and a looser one {loose:,.0f} "
            "({loose_lower:,.0f} to {loose_upper:,.0f}). Report these too, and state what you know "
            "of the dependence with `belief`.",
            tight=estimates[0],
            tight_lower=lower[0],
            tight_upper=upper[0],
            loose=estimates[2],
            loose_lower=lower[2],
            loose_upper=upper[2],
        )


def belief_warnings(stated: PooledPosterior, default: PooledPosterior) -> Iterator[Diagnostic]:
    if default.centre.log_evidence - stated.centre.log_evidence > _STRONG_EVIDENCE:
        yield ASSUMED.warning(
            "belief_contradicted",
            "The data contradict `belief`: they are over 20 times as probable without it, and the "
            "estimate is then {estimate:,.0f}. Widen the belief, or leave it out.",
            estimate=default.total().estimate,
        )


def table_warnings(posterior: PooledPosterior) -> Iterator[Diagnostic]:
    table = posterior.table
    if (empty := ~table.occupied & table.exists).any():
        yield MODEL.warning(
            "empty_strata",
            "No case was seen{where}; the estimate assumes there is none. If there may be some, "
            "merge those levels with others.",
            where=table.where(empty),
        )
    counts, fitted = table.counts[:, 1:].sum(axis=0), posterior.centre.fitted().sum(axis=0)
    # The shrunken terms are not counted, so the test errs towards silence.
    df, deviance = len(counts) - len(table.sources) - 1, 2 * kl_div(counts, fitted).sum()
    if len(table.sources) > 3 and chdtrc(df, deviance / (table.dispersion or 1)) < _POOR_FIT:
        worst = int(np.argmax(kl_div(counts, fitted)))
        yield MISFIT.warning(
            "poor_fit",
            "The model fits poorly: [{history}] holds {counts:,.0f} cases where it expects "
            "{fitted:,.0f}, so the interval may be too narrow. Merge lists that feed each other, "
            "or compare `select` with max_order=3.",
            history=table.name_history(worst + 1),
            counts=counts[worst],
            fitted=fitted[worst],
        )


_RECOVERED = {True: "yes", False: "no", None: ABSENT}


class Shrinkage(Sensitive):
    """The recommended estimate, as returned by `crcdsl.estimate`. It is the posterior median.

    Attributes:
        priors: The total under a `tighter` prior, the one `used` and a `looser` one, and after a
            belief `without belief`. Columns: `prior`, `estimate`, `lower` and `upper`.
        hidden_sources: With four sources or more, each one's cases as estimated from the others.
            Columns: `source`, its `known` size, those `observed` on another list, `estimate`,
            `lower`, `upper`, and whether the interval `recovered` the size. Otherwise None.
        belief: The stated range of odds ratios, by pair. A dot is every pair not named.
    """

    priors: pl.DataFrame
    hidden_sources: pl.DataFrame | None
    belief: Ranges
    _pooling = "their posteriors mixed"
    _subgroups: CredibleSubgroups
    _takes_model_as_true: ClassVar[bool] = False
    _exported = (*Sensitive._exported, "priors", "hidden_sources")

    def tables(self) -> Tables:
        hidden = {} if self.hidden_sources is None else {"hidden_sources": self.hidden_sources}
        return super().tables() | {"priors": self.priors} | hidden

    def _under(self, ratio: float) -> tuple[Size, Interval]:
        return self._subgroups.under_odds_ratio(ratio)

    def _title(self) -> str:
        return "Recommended estimate: a Bayesian log-linear model of every pair of sources"

    def _citation(self) -> str:
        return (
            "as the posterior median of a Bayesian log-linear model that keeps every pair of "
            "sources and shrinks their terms towards a common value"
        )

    def _sentences(self) -> Iterator[str]:
        yield from super()._sentences()
        yield "That value has a prior which leans towards positive dependence."
        if self._by:
            yield f"The terms of the strata of {listed(self._by)} were shrunk towards each other."
        if self._subgroups.estimator.invisible.median:
            stated = self._subgroups.estimator.prior.invisible is not None
            yield (
                "The prior also allows for a class of cases that every source nearly always "
                f"misses, {'of a size that we stated' if stated else 'as known totals suggest'}."
            )
        yield from self._assumptions()

    def _assumptions(self) -> Iterator[str]:
        if self.belief:
            yield f"The prior takes the odds ratio to be {in_words(self.belief)}."
        if len(self.sources) == 2:
            yield "With two sources, their dependence comes from the prior alone."

    def _caveat(self) -> str:
        posterior = self._subgroups.estimator
        least = f"There are at least {cases_of(self._figures_row)(self.lower)}."
        if self.belief or posterior.prior.invisible is not None:
            return f"{least} The upper bound rests on what you have stated."
        return f"{least} The upper bound rests on how other studies turned out."

    def _preamble(self) -> Iterable[Block]:
        return map(Paragraph, self._assumptions())

    def _details(self) -> Iterable[Block]:
        figures: dict[str, Cell] = {
            "estimate": estimated,
            f"{confidence(self.level)} interval": estimated_bounds,
        }
        yield table(json_rows(self.priors), ["prior"], figures)
        if self.hidden_sources is not None:
            yield Paragraph("Each source hidden in turn, and its size estimated from the others")
            figures = {
                "known size": value("known", whole),
                "on another list": value("observed", whole),
                **figures,
                "recovered": lambda row: _RECOVERED[row["recovered"]],
            }
            yield table(json_rows(self.hidden_sources), ["source"], figures)


_SCALES = {"tighter": 0.5, "looser": 2.0}
_Checks = tuple[pl.DataFrame, pl.DataFrame | None, list[Diagnostic]]
"""The totals under each prior, the sources hidden in turn, and the warnings of both."""
_TABLES_FOR_OTHER_PRIORS = 5
"""They give a total alone, which few imputations settle, or a quarter of the groups of links."""


class ShrinkageOptions(FilledValues, EstimatorOptions):
    by: By = None
    belief: Annotated[
        object,
        Help(
            "What you know of the odds ratios: 1 for independence, a range such as 1..4, or a "
            "pair's own, such as A*B=2..8. Repeat it.",
            "ODDS",
            "repeated",
        ),
    ] = None
    invisible: Annotated[
        float | None,
        Help("The most of all cases that every list could nearly always miss. 0 is none.", "SHARE"),
    ] = None
    seed: Annotated[int, Help("The seed of what fills in missing or hidden values.", "N")] = 0
    _usual_imputations: ClassVar[int] = 40

    @classmethod
    def compared(cls, captures: Captures) -> dict[str, Json]:
        return {"recommended": {}}

    @classmethod
    def is_quick(cls) -> bool:
        return True

    def repeated(self, result: Result) -> "ShrinkageOptions":
        return _TotalAlone.picked(vars(self))

    @property
    def formula_texts(self) -> list[str]:
        return [".", *filter(None, [self.imputation])]

    def check(self) -> None:
        super().check()
        read_beliefs(self.belief)
        if self.invisible != 0 and self.invisible is not None:
            check_share("`invisible`", self.invisible, 0.1)

    def run(self, captures: Captures) -> Shrinkage:
        belief = read_beliefs(self.belief)
        prior = replace(prior_from(belief, captures.sources), invisible=self.invisible)
        split, counts = self.by_strata(captures, self.by, self.seed)
        table, stack, warnings = counts.table, counts.stack, counts.warnings
        if not has_overlap(table.counts):
            hint = "Check the linkage: the sources must share cases."
            raise NoEstimateError("No estimate exists: no case is on more than one source.", hint)
        _check_size(table, stack, len(self._other_priors(prior)))
        used = PooledPosterior.of(table, prior, stack)
        priors, hidden, doubts = self._examined(captures, used, stack)
        return Shrinkage(
            method="estimate",
            priors=priors,
            hidden_sources=hidden,
            belief=belief,
            missing=counts.missing,
            _captures=captures,
            _subgroups=CredibleSubgroups(used, self.uncertainty()),
            _by=split,
            _warnings=[*warnings, *unmet_sources(table, used.unobserved), *doubts],
        )

    def _other_priors(self, prior: Prior) -> dict[str, Prior]:
        others = {name: replace(prior, scale=scale) for name, scale in _SCALES.items()}
        is_stated = prior.pairs or prior.others
        return others | ({"without belief": Prior(invisible=self.invisible)} if is_stated else {})

    def _examined(self, captures: Captures, used: PooledPosterior, stack: Floats | None) -> _Checks:
        table, others = replace(used.table, imputed=None), self._other_priors(used.prior)
        # Tables that recur are fitted once.
        recur = stack is None or (
            captures.hidden_rows and len(np.unique(stack, axis=0)) <= len(stack) / 2
        )
        few = stack if stack is None or recur else stack[:_TABLES_FOR_OTHER_PRIORS]
        rivals = {
            name: PooledPosterior.of(table, others[name], few, link_groups(table) // 4)
            for name in tracked(others, "Trying other priors")
        }
        priors = self._totals({"tighter": rivals["tighter"], "used": used} | rivals)
        hidden = None if captures.hidden_rows else hide_each_source(table, self.level)
        default = rivals.get("without belief")
        warnings = [
            *prior_warnings(priors, len(table.sources), stated=default is not None),
            *(belief_warnings(used, default) if default else ()),
            *table_warnings(used),
        ]
        return priors, hidden, warnings

    def _prior(self, captures: Captures) -> Prior:
        return prior_from(read_beliefs(self.belief), captures.sources)

    def _totals(self, posteriors: Mapping[str, PooledPosterior]) -> pl.DataFrame:
        rows = []
        for name, posterior in posteriors.items():
            size, interval = CredibleSubgroups(posterior, self.uncertainty()).under_odds_ratio(1)
            # The result adds up its strata, which can differ in the last digit.
            size = posterior.size(posterior.every) if name == "used" else size
            rows.append((name, size.estimate, interval.lower, interval.upper))
        return pl.DataFrame(rows, schema=["prior", "estimate", "lower", "upper"], orient="row")


class _TotalAlone(ShrinkageOptions):
    """For a study's estimates under other links, of which only the total is kept."""

    def _examined(self, captures: Captures, used: PooledPosterior, stack: Floats | None) -> _Checks:
        return self._totals({"used": used}), None, []


def _check_size(table: CaptureTable, stack: Floats | None, other_priors: int) -> None:
    tables = link_groups(table) * (table.deviations is not None) if stack is None else len(stack)
    fits = 1 + tables + other_priors * (1 + min(tables // 4, _TABLES_FOR_OTHER_PRIORS))
    check_workload(len(table.sources), int(table.occupied.sum()), fits)


def estimate(
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    covers: Mapping[str, str] | None = None,
    ppv: Mapping[str, object] | None = None,
    design: Mapping[str, object] | None = None,
    belief: float | Sequence[float] | Mapping[str, float | Sequence[float]] | None = None,
    invisible: float | None = None,
    missing: Filled | None = None,
    imputation: str | None = None,
    imputations: int | None = None,
    imputed: str | None = None,
    level: float = 0.95,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> Shrinkage:
    """The recommended estimate of how many cases there are. It needs no choice of model.

    It keeps the dependence of every pair of sources, and shrinks what the data leave open towards
    a common value.

    Args:
        by: Covariates to report by. Their strata borrow strength from each other.
        belief: What you know of the odds ratio of two sources: a number, or a range that you are
            95% sure of. `1` is independence, `(1, 4)` holds for every pair, and
            `{"A*B": (2, 8)}` for one. In a mapping, `"."` is every other pair.
        invisible: The share of all cases that you are 97.5% sure is not exceeded by those that
            every list nearly always misses. `0` is none. Default: as in studies of known size.
        missing: What to do where a covariate is unknown: `"impute"`, `"proportional"` or
            `"category"`. Without it, that is an error.
        imputations: How many times to impute. Default: 40.
        seed: The seed of the imputations, and of hidden counts. Nothing else is random.

    The other arguments are those of `fit`.

    Returns:
        The posterior median and a credible interval, with `totals()`, `completeness()`,
        `sensitivity()`, the total under other `priors`, and the check by `hidden_sources`.

    Raises:
        InputError: The data or an argument cannot be used, or the table is too large.
        NoEstimateError: The sources share no case.

    Examples:
        >>> table = crcdsl.example("hiv_children_2010")
        >>> result = crcdsl.estimate(table, sources=["DO", "EPF", "LABO"], count="n")
        >>> result.observed, round(result.estimate)
        (213, 332)
    """
    return METHOD.call(locals())


METHOD = Method(estimate, TableInput, ShrinkageOptions, Shrinkage, SensitivityTables)
