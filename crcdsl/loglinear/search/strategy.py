"""Runs the search that a rule asks for, or that the number of models allows."""

from dataclasses import replace

import numpy as np

from crcdsl.core.errors import InputError
from crcdsl.core.table import Flags
from crcdsl.loglinear.search.heterogeneity import distinct
from crcdsl.loglinear.search.outcome import Outcome
from crcdsl.loglinear.search.ranking import rank_models
from crcdsl.loglinear.search.rule import SearchRule
from crcdsl.loglinear.search.space import Space
from crcdsl.loglinear.search.stepwise import take_steps

_USUAL_ENTRIES = 6_000_000
_MOST_ENTRIES = 40_000_000
_USUAL_MODELS = 40_000


def search_scope(space: Space, lower: Flags, rule: SearchRule) -> tuple[SearchRule, Outcome]:
    """The rule that ran, with its search filled in, and what it found."""
    if rule.direction not in (None, "all"):
        outcome = take_steps(space, lower, rule)
        if space.widest.shapes and len((ranked := outcome.ranked).models):
            outcome = replace(outcome, ranked=ranked[distinct(space, ranked.models)])
        return replace(rule, search=rule.direction), outcome
    insists = rule.direction == "all" or rule.choose != "lowest"
    each = space.entries * space.cost
    most = _MOST_ENTRIES // each if insists else min(_USUAL_MODELS, _USUAL_ENTRIES // each)
    models = space.between(lower, max(most, 1))
    if models is not None:
        return search_all(space, models, rule)
    if insists:
        raise InputError(
            f"The scope holds more than {most:,} models, too many to fit them all.",
            'Narrow it with `max_order`, `lower` or `upper`, or take steps with the search "both".',
        )
    return search_scope(space, lower, replace(rule, search="both"))


def search_all(space: Space, models: Flags, rule: SearchRule) -> tuple[SearchRule, Outcome]:
    """Of two ways to write one model, that without a term for heterogeneity is kept."""
    if space.widest.shapes:
        shaped = space.row(term for term in space.terms if any(v.is_shape for v in term))
        models = models[np.argsort(models @ shaped, kind="stable")]
        models = models[distinct(space, models)]
    return replace(rule, search="all"), rank_models(space, models, rule)
