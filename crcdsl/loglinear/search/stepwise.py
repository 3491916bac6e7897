"""Adds or drops one term at a time. Many tables take their steps together."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import pdtr, pdtrc

from crcdsl.core.progress import tracked
from crcdsl.core.table import Flags, Floats, Indices, histories
from crcdsl.loglinear.design_matrix import observable_counts
from crcdsl.loglinear.search.outcome import Outcome, Step
from crcdsl.loglinear.search.rule import SearchRule
from crcdsl.loglinear.search.space import Scores, Space

_ENTRIES_AT_ONCE = 4_000_000
_NEVER = 9


@dataclass
class _Trace:
    """The record of one table's walk."""

    visited: list[Scores] = field(default_factory=list)
    tried: list[Scores] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)


def take_steps(space: Space, lower: Flags, rule: SearchRule) -> Outcome:
    trace = _Trace()
    walk = _Walk(space, lower, rule, space.table.counts[None], trace)
    walk.finish()
    *earlier, last = trace.visited
    path = Scores.joined([last, *sorted(earlier, key=lambda s: s.criterion(rule.criterion)[0])])
    tried = Scores.joined(trace.tried)
    tried = tried[np.sort(np.unique(tried.models, axis=0, return_index=True)[1])]
    first = np.zeros(1, dtype=np.intp)
    if rule.test is None:
        # A criterion can rank every model that was tried.
        rivals = tried[np.flatnonzero((tried.models != last.models).any(axis=1))]
        order = np.lexsort((rivals.total, rivals.criterion(rule.criterion).round(7)))
        path = Scores.joined([last, rivals[order]])
    return Outcome(
        path[walk.usable(path, first)],
        tried[~walk.usable(tried, first)],
        partial(_repeat, space.plain, lower, rule),
        trace.steps,
    )


def _repeat(space: Space, lower: Flags, rule: SearchRule, counts: Floats) -> Floats:
    entries = len(counts) * int((~lower).sum()) * space.entries
    parts = np.array_split(counts, min(len(counts), 1 + entries // _ENTRIES_AT_ONCE))
    return np.concatenate(
        [_Walk(space, lower, rule, part).finish() for part in tracked(parts, "Searching again")]
    )


class _Walk:
    def __init__(
        self,
        space: Space,
        lower: Flags,
        rule: SearchRule,
        counts: Floats,
        trace: _Trace | None = None,
    ) -> None:
        self.space, self.lower, self.rule, self.trace = space, lower, rule, trace
        self.counts, self.observed = observable_counts(space.table, counts), counts.sum(axis=(1, 2))
        self.tables = np.arange(len(counts))
        self.current = self._fit(np.tile(lower, (len(counts), 1)), self.tables)
        # An estimate of 0 is believed only if the simplest model gives it too.
        self.may_be_zero = self.current.total == 0
        if rule.direction == "backward":
            self.current = self._fit(np.ones_like(self.current.models), self.tables)
        if trace:
            trace.visited.append(self.current[self.tables])

    def finish(self) -> Floats:
        tables = self.tables
        while len(tables):
            tables = self._step(tables)
        return self.current.unobserved

    def usable(self, scores: Scores, tables: Indices) -> Flags:
        believed = (scores.total > 0) | self.may_be_zero[tables]
        return np.asarray(np.isfinite(scores.total) & believed)

    def _fit(self, models: Flags, tables: Indices, start: Floats | None = None) -> Scores:
        scores = self.space.fit(models, self.counts[tables], self.observed[tables], start)
        if self.trace:
            self.trace.tried.append(scores[np.arange(len(tables))])
        return scores

    def _step(self, tables: Indices) -> Indices:
        """Take each table's best step. Returns the tables that had one."""
        tables, terms, p_values = self._moves(tables)
        if not len(tables):
            return tables
        old = self.current[tables]
        models = old.models ^ (np.arange(len(self.lower)) == terms[:, None])
        adds = models[np.arange(len(terms)), terms]
        new = self._fit(models, tables, None if (~adds).all() else old.coefficients)
        score = new.criterion(self.rule.criterion).round(7)
        if self.rule.test is not None and self.rule.test != "poisson":
            wide, narrow = (new, old) if adds[0] else (old, new)
            p_values = self.space.test(wide, narrow, terms, self.rule.test)[1]
        if self.rule.test:
            wanted = (p_values < self.rule.alpha) == adds
            merit = np.where(adds, p_values, -p_values)
        else:
            wanted, merit = score < old.criterion(self.rule.criterion) - 1e-6, score
            if self.space.widest.shapes:
                # A term that the others span changes no criterion, and would bar the way down.
                wanted |= ~adds & (new.df == old.df)
        sound, stuck = self.usable(new, tables), ~self.usable(old, tables) & ~adds
        # A model with no estimate must be left, by a wanted step if there is one.
        tier = np.select([wanted & (sound | stuck), stuck & sound, stuck], [0, 1, 2], _NEVER)
        order = np.lexsort((new.total, score, merit.astype(np.float32), tier, tables))
        best = order[np.unique(tables[order], return_index=True)[1]]
        best = best[tier[best] != _NEVER]
        self.current[tables[best]] = new[best]
        if self.trace and len(best):
            p_value = float(p_values[best[0]]) if self.rule.test else None
            action = "add" if adds[best[0]] else "drop"
            self.trace.steps.append(Step(action, int(terms[best[0]]), p_value, new[best]))
            self.trace.visited.append(new[best])
        return np.asarray(tables[best])

    def _moves(self, tables: Indices) -> tuple[Indices, Indices, Floats]:
        """The steps worth fitting, each as a table and a term, with any p-value known so far."""
        models = self.current.models[tables]
        moves = self.space.addable(models) & (self.rule.direction != "backward")
        moves |= self.space.generators(models) & ~self.lower & (self.rule.direction != "forward")
        p_values = np.ones(moves.shape)
        if self.rule.test == "poisson":
            p_values = self._overlap_test(tables)
            moves &= p_values < self.rule.alpha
        rows, terms = np.nonzero(moves)
        return tables[rows], terms, p_values[rows, terms]

    def _overlap_test(self, tables: Indices) -> Floats:
        """Chan, Silverman and Vincent: the nearer Poisson tail of the cases that sources share."""
        space = self.space
        named = np.array(
            [[source in term for term in space.terms] for source in space.widest.sources]
        )
        on_all = ~(~histories(len(named))[1:] @ named)
        shared = np.tile(on_all, (len(space.table.counts), 1))
        cases = (self.counts[tables] @ shared).round()
        means = space.kernel.means(self.current.coefficients[tables], self.current.cells[tables])
        expected = means @ shared
        at_least = np.where(cases > 0, pdtrc(np.maximum(cases - 1, 0), expected), 1)
        return np.asarray(np.minimum(pdtr(cases, expected), at_least))
