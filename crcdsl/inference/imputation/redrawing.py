"""A bootstrap in which the missing values are filled in again for each draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crcdsl.core.table import Flags, Floats
from crcdsl.inference.intervals import Uncertainty
from crcdsl.loglinear.missing.incomplete import Allocation, Incomplete

Refill = Callable[[Floats, np.random.Generator], Floats]
"""From counts of the data's rows, (draws, rows), to what `Redrawn.found` holds."""


@dataclass(frozen=True)
class Redrawn:
    truth: Floats
    """(draws, strata, 2**sources): each draw's cases, before their values were hidden."""
    found: Floats
    """(draws, completions, strata, 2**sources), with the estimated unobserved in the first cell."""

    def sizes(self, strata: Flags, source_mask: int = 0) -> Floats:
        """A group's size in each draw. `source_mask` scales it by those sources' errors."""
        found = self.found[:, :, strata].sum(axis=2)
        sizes, on = found.sum(axis=2), np.arange(found.shape[2]) & source_mask > 0
        if source_mask:
            cases = found[:, :, on].sum(axis=2)
            true = self.truth[:, strata][:, :, on].sum(axis=(1, 2))
            sizes = sizes * np.divide(
                true[:, None], cases, out=np.ones_like(cases), where=cases * true[:, None] > 0
            )
        means, sound = sizes.mean(axis=1), np.isfinite(sizes).all(axis=1) & (sizes > 0).all(axis=1)
        if sizes.shape[1] > 1 and sound.sum() > 1:
            # Few imputations add noise of their own. Analysis of variance takes it out.
            logs = np.log(sizes[sound])
            between = logs.mean(axis=1).var(ddof=1)
            within = logs.var(axis=1, ddof=1).mean() / logs.shape[1]
            shrink = np.sqrt(max(1 - within / between, 0)) if between > 0 else 1
            means[sound] = np.exp(logs.mean() + shrink * (logs.mean(axis=1) - logs.mean()))
        return np.asarray(means)


def redraw(
    data: Incomplete,
    allocation: Allocation,
    unobserved: Floats,
    again: Refill,
    uncertainty: Uncertainty,
) -> Redrawn:
    """Each stratum is drawn from its completed and unobserved cases, whose gaps then reopen."""
    random, draws = np.random.default_rng(uncertainty.seed), uncertainty.enough_draws
    rows = np.zeros((draws, len(data.counts)))
    truth = np.zeros((draws, len(unobserved), 2 ** len(data.sources)))
    for stratum, unseen in enumerate(unobserved):
        own = allocation.strata == stratum
        weights = np.append(allocation.cases[own], unseen).round(6)
        if weights.any():
            sizes = np.floor(weights.sum() + random.random(draws)).astype(np.int64)
            drawn = random.multinomial(sizes, weights / weights.sum())[:, :-1]
            np.add.at(rows.T, allocation.rows[own], drawn.T)
            np.add.at(truth[:, stratum].T, data.history[allocation.rows[own]], drawn.T)
    return Redrawn(truth, again(rows, random))
