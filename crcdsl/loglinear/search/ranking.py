"""Fits every model of a list, and ranks them."""

from functools import partial

import numpy as np

from crcdsl.core.progress import tracked
from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.loglinear.design_matrix import observable_counts
from crcdsl.loglinear.search.outcome import Outcome
from crcdsl.loglinear.search.rule import SearchRule
from crcdsl.loglinear.search.space import Scores, Space

SHORTLIST = 128
"""How many of the best models compete again in each draw of a bootstrap."""
TIE = 1e-6
_ENTRIES_AT_ONCE = 2_000_000


def rank_models(space: Space, models: Flags, rule: SearchRule) -> Outcome:
    scores = space.own(models)
    order, usable = _order(scores, len(models), rule)
    ranked, set_aside = scores[order[0][: usable.sum()]], scores[~usable[0]]
    # A model that empty cells rule out here is ruled out in every draw too.
    rivals = _shortlist(ranked, rule)
    return Outcome(ranked, set_aside, partial(_repeat, space.plain, rivals, rule))


def _shortlist(ranked: Scores, rule: SearchRule) -> Flags:
    by_criterion = np.argsort(ranked.criterion(rule.criterion).round(7), kind="stable")
    rows = np.union1d(by_criterion[:SHORTLIST], np.arange(len(by_criterion))[:SHORTLIST])
    return np.asarray(ranked.models[rows])


def _repeat(space: Space, models: Flags, rule: SearchRule, counts: Floats) -> Floats:
    entries = len(counts) * len(models) * space.entries
    found = []
    parts = np.array_split(counts, min(len(counts), 1 + entries // _ENTRIES_AT_ONCE))
    for part in tracked(parts, "Searching again"):
        scores = _fit_all(space, models, part)
        order, usable = _order(scores, len(models), rule)
        tables = np.arange(len(part))
        ranked = order + len(models) * tables[:, None]
        score = scores.criterion(rule.criterion)[ranked]
        tied = (np.abs(score - score[:, :1]) < TIE) & np.take_along_axis(usable, order, axis=1)
        # The data cannot choose among tied models, so each takes its turn.
        turn = tables % np.maximum(tied.cumprod(axis=1).sum(axis=1), 1)
        found.append(scores.unobserved[ranked[tables, turn]])
    return np.concatenate(found)


def _fit_all(space: Space, models: Flags, counts: Floats) -> Scores:
    """Table by table, every model."""
    return space.fit(
        np.tile(models, (len(counts), 1)),
        np.repeat(observable_counts(space.table, counts), len(models), axis=0),
        np.repeat(counts.sum(axis=(1, 2)), len(models)),
    )


def _order(scores: Scores, models: int, rule: SearchRule) -> tuple[Indices, Flags]:
    """For each table, its models from best to worst, and which of them can be used."""
    total = scores.total.reshape(-1, models)
    usable = np.isfinite(total) & (total > 0)
    # An estimate of 0 is believed only if no model gives another.
    usable |= (total == 0) & ~usable.any(axis=1, keepdims=True)
    keys = [scores.total, -scores.df, scores.criterion(rule.criterion).round(7)]
    if rule.choose == "parsimonious":
        keys.append(np.where(scores.p_value < rule.alpha, 1, -scores.df))
    return np.lexsort([*(key.reshape(total.shape) for key in keys), ~usable]), usable
