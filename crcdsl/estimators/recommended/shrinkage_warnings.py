"""Reasons to distrust the recommended estimate."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.special import chdtrc, kl_div

from crcdsl.core.concerns import ASSUMED, MISFIT, MODEL, NOT_RECOVERED, UNTESTED
from crcdsl.core.diagnostics import Diagnostic
from crcdsl.core.phrasing import listed
from crcdsl.inference.credible.pooled_posterior import PooledPosterior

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
        yield ASSUMED.warning(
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
    if not table.occupied.all():
        yield MODEL.warning(
            "empty_strata",
            "No case was seen{where}; the estimate assumes there is none. If there may be some, "
            "merge those levels with others.",
            where=table.where(~table.occupied),
        )
    counts, fitted = table.counts[:, 1:].sum(axis=0), posterior.centre.fitted().sum(axis=0)
    # The shrunken terms are not counted, so the test errs towards silence.
    df, deviance = len(counts) - len(table.sources) - 1, 2 * kl_div(counts, fitted).sum()
    if len(table.sources) > 3 and chdtrc(df, deviance) < _POOR_FIT:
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


def recovery_warnings(hidden: pl.DataFrame | None) -> Iterator[Diagnostic]:
    if hidden is not None and (missed := hidden.filter(~pl.col("recovered"))).height:
        yield NOT_RECOVERED.warning(
            "source_not_recovered",
            "With each source hidden in turn, the method missed the known size of {source}. It may "
            "miss the total too: look for lists that feed or exclude each other, and report the "
            "estimate with its `sensitivity`.",
            source=listed(missed["source"], most=12),
        )
