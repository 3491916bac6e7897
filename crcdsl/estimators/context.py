"""The tables that put an estimate in context, for a study's report."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import polars as pl

from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.phrasing import listed
from crcdsl.core.result import Tables
from crcdsl.core.table import Floats, histories
from crcdsl.core.warnings import collected
from crcdsl.estimators.base import Estimate
from crcdsl.estimators.base.plots import as_levels, profile_curve
from crcdsl.estimators.dependence import DependenceOptions
from crcdsl.estimators.models.fit import Fit, FitOptions
from crcdsl.estimators.models.select import Selection, SelectOptions
from crcdsl.estimators.two_source import TwoSource

_MOST_LEVELS, _MOST_SOURCES_TO_SEARCH, _MOST_CELLS_TO_PROFILE = 60, 5, 1_000
# Below this, the deviance is far from chi-squared.
_CASES_PER_DF = 5


def formula_of(model: Estimate) -> str | None:
    fit = model.best if isinstance(model, Selection) else model
    return fit.formula if isinstance(fit, Fit) else None


def covariates_of(model: Estimate) -> list[str]:
    return list(dict.fromkeys(str(v) if v.form == "cut" else v.column for v in model._covariates))


def shared_cases(model: Estimate) -> Floats:
    """(sources, sources): the cases that each two sources share."""
    table = model._subgroups.estimator.table
    present = histories(len(table.sources))
    return np.asarray((present.T * table.counts.sum(axis=0)) @ present)


def fit_test(model: Estimate) -> tuple[float | None, bool]:
    """The p-value of its test of fit, if any, and whether the cases are too few to trust that."""
    fit = model.best if isinstance(model, Selection) else model
    p_value = getattr(fit, "p_value", None)
    return p_value, p_value is not None and fit.observed < _CASES_PER_DF * getattr(fit, "df", 0)


def by_each_covariate(model: Estimate) -> Iterator[tuple[str, pl.DataFrame]]:
    """`totals` and `completeness_by` for each covariate alone, with their `subgroup_warnings`."""
    for covariate in covariates_of(model):
        with collected() as warnings:
            split, subgroups = model._split(covariate)
            if subgroups.estimator.table.strata[split[covariate].key].n_unique() > _MOST_LEVELS:
                continue
            totals, ordered = as_levels(model.totals(covariate))
            tables = {
                "totals": totals,
                "completeness_by": as_levels(model.completeness(covariate))[0],
                "subgroup_warnings": pl.Series("warning", warnings, pl.String).to_frame(),
            }
        for name, table in tables.items():
            yield name, table.with_columns(covariate=pl.lit(covariate), ordered=ordered)


def context_tables(model: Estimate) -> Tables:
    """The `dependence` of its sources, rival `models` and its `profile`, where they exist."""
    captures, level, found = model._captures, model.level, {}
    if len(model.sources) == 1:
        return {}
    fit = model.best if isinstance(model, Selection) else model
    with suppress(NoEstimateError, InputError):
        found["dependence"] = DependenceOptions(level=level).run(captures).pairs
    with suppress(NoEstimateError, InputError):
        if isinstance(model, Selection):
            found["models"] = model.models.with_columns(searched=True)
        elif 2 < len(model.sources) <= _MOST_SOURCES_TO_SEARCH:
            rivals = SelectOptions(level=level).run(captures).models
            if captures.coverage:
                # A term of a list with its own coverage changes nothing, and would repeat a model.
                same = pl.struct(pl.col("estimate", "deviance").round(4), "df")
                rivals = rivals.with_columns(pl.col("weight").sum().over(same))
                rivals = rivals.filter(same.is_first_distinct())
            found["models"] = rivals.with_columns(searched=False)
    with suppress(NoEstimateError, InputError):
        if not isinstance(fit, Fit) and len(model.sources) == 2 and not model._covariates:
            fit = FitOptions(formula=".", level=level).run(captures)
        if (
            isinstance(fit, Fit)
            and not captures.is_sample
            and fit._solution.table.counts.size <= _MOST_CELLS_TO_PROFILE
        ):
            formula = pl.lit(str(fit._solution.problem.model))
            found["profile"] = profile_curve(fit._solution, level).with_columns(formula=formula)
    return found


def caveats_of(model: Estimate) -> list[str]:
    """What to know of its interval, and why its observed cases may not be those linked."""
    reasons = ", and for ".join(model._captures.adjusted_for)
    adjusted = f"Both the observed counts and the estimate allow for {reasons}." if reasons else ""
    return list(filter(None, [model._caveat(), adjusted]))


def allowed_for(model: Estimate, hiding: bool) -> list[str]:
    """Its `allows_for`. With `hiding`, without the numbers of missed and false links."""
    others = model._captures.adjusted_for
    if not hiding or others == model.allows_for:
        return model.allows_for
    return ["errors of linkage", *others]


def sources_of(model: Estimate) -> list[str]:
    """In words, with the lists that a source pools."""
    lists = model._captures.lists
    return [f"{s} ({listed(own)} pooled)" if own[1:] else s for s, own in lists.items()]


def recommended_beside(model: Estimate) -> tuple[float, float, float] | None:
    """The total of `estimate` and its bounds, if this model's interval takes it as true."""
    return model._recommended


def dependence_assumed(model: Estimate) -> object:
    """Equal for two models that differ only in their strata or their intervals."""
    fit = model.best if isinstance(model, Selection) else model
    if isinstance(fit, Fit):
        own = fit._solution.problem.model
        mains = {frozenset([source]) for source in own.sources}
        return frozenset(term for term in own.terms if term.isdisjoint(own.covariates)) - mains
    return (
        frozenset()
        if isinstance(model, TwoSource)
        else (model.method, repr(getattr(model, "belief", "")))
    )
