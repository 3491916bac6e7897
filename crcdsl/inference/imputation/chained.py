"""Multiple imputation by chained equations."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from crcdsl.core.progress import tracked
from crcdsl.core.table import Floats, Indices, histories
from crcdsl.formula.strata import axis_of
from crcdsl.formula.terms import Term, Variable, closure
from crcdsl.inference.imputation.imputation_models import (
    Multinomial,
    check_size,
    check_width,
    matched_donors,
)
from crcdsl.inference.imputation.predictors import MANY_LEVELS, Predictors
from crcdsl.loglinear.missing.incomplete import Allocation, Incomplete, State

ROUNDS = 10


class Imputer:
    def __init__(
        self, data: Incomplete, analysis: Collection[Term], given: Collection[Term]
    ) -> None:
        """`analysis` holds the terms of the models, and `given` those of the user's formula."""
        self.data, self._analysis, self._given = data, analysis, given
        named = [variable for term in given for variable in term if variable.form != "source"]
        self._variables = sorted({*data.covariates, *named}, key=str)
        self.targets = sorted(data.missing_cases, key=lambda name: (data.missing_cases[name], name))

    @cached_property
    def predictors(self) -> dict[str, list[Term]]:
        """A term that joins a column to others makes those others predict it."""
        found = {}
        for target in self.targets:
            terms = [*self._given, *(frozenset([variable]) for variable in self._variables)]
            terms += [term for term in self._analysis if any(v.column == target for v in term)]
            rest = closure(frozenset(v for v in term if v.column != target) for term in terms)
            found[target] = sorted(rest, key=lambda term: (len(term), sorted(map(str, term))))
        return found

    def impute(
        self, counts: Floats, times: int, random: np.random.Generator
    ) -> Iterator[Allocation]:
        """Completions of the rows, given these whole counts of them."""
        state = self.data.state
        gaps = np.any([state[name] < 0 for name in self.targets], axis=0)
        whole, open_ = np.flatnonzero(~gaps & (counts > 0)), np.flatnonzero(gaps & (counts > 0))
        if len(self.targets) == 1 and self._classes[self.targets[0]] is not None:
            yield from self._at_once(whole, open_, counts, times, random)
            return
        # Each incomplete case needs values of its own.
        rows = np.concatenate([whole, np.repeat(open_, counts[open_].round().astype(np.intp))])
        weights = np.where(gaps[rows], 1, counts[rows])
        for _ in tracked(range(times), "Imputing"):
            yield Allocation(rows, self.data.stratum(self._chain(rows, weights, random)), weights)

    def _at_once(
        self,
        whole: Indices,
        open_: Indices,
        counts: Floats,
        times: int,
        random: np.random.Generator,
    ) -> Iterator[Allocation]:
        """One categorical column needs one fit, and no chain."""
        (target,), data = self.targets, self.data
        _, examples = self._classes[target] or ((), ())
        known, wanted = (
            {name: index[rows] for name, index in data.state.items()} for rows in (whole, open_)
        )
        seen = self._design(target, data.history[whole], known)
        model = self._multinomial(target, seen, known[target], counts[whole])
        design = self._design(target, data.history[open_], wanted)
        rows = np.concatenate([whole, np.repeat(open_, len(examples))])
        state = {name: index[rows] for name, index in data.state.items()}
        state[target][len(whole) :] = np.tile(examples, len(open_))
        strata = data.stratum(state)
        for _ in tracked(range(times), "Imputing"):
            drawn = random.multinomial(
                counts[open_].round().astype(np.int64), model.shares(design, random)
            )
            yield Allocation(rows, strata, np.concatenate([counts[whole], drawn.ravel()]))

    def _chain(self, rows: Indices, weights: Floats, random: np.random.Generator) -> State:
        state = {name: index[rows] for name, index in self.data.state.items()}
        history, unknown = self.data.history[rows], {name: state[name] < 0 for name in self.targets}
        for name, gaps in unknown.items():
            # A resampled table can lack every known value of a rare column.
            pool = state[name][~gaps] if (~gaps).any() else np.arange(len(self.data.values[name]))
            state[name][gaps] = random.choice(pool, gaps.sum())
        modes: dict[str, Floats] = {}
        for _ in range(ROUNDS if len(self.targets) > 1 else 1):
            for name, gaps in unknown.items():
                if gaps.all() or not gaps.any():
                    continue
                design, known = self._design(name, history, state), state[name][~gaps]
                if (coding := self._classes[name]) is None:
                    check_size(name, design, 1)
                    values = self._numbers(name)[known]
                    donors = matched_donors(
                        design[~gaps], values, weights[~gaps], design[gaps], random
                    )
                    state[name][gaps] = known[donors]
                    continue
                model = self._multinomial(
                    name, design[~gaps], known, weights[~gaps], modes.get(name)
                )
                modes[name] = model.mode
                state[name][gaps] = coding[1][model.classes(design[gaps], random)]
        return state

    def _multinomial(
        self,
        name: str,
        design: Predictors,
        known: Indices,
        cases: Floats,
        start: Floats | None = None,
    ) -> Multinomial:
        """Rows with the same predictors are added up."""
        classes, examples = self._classes[name] or (known, known)
        distinct, which = design.distinct()
        check_size(name, distinct, len(examples))
        counts = np.zeros((len(distinct.level), len(examples)))
        np.add.at(counts, (which, classes[known]), cases)
        return Multinomial.fitted(distinct, counts, start)

    @cached_property
    def _classes(self) -> dict[str, tuple[Indices, Indices] | None]:
        """Each value's class and each class's first value, or None for a column under linear()."""
        found: dict[str, tuple[Indices, Indices] | None] = {}
        for name in self.targets:
            guises = [variable for variable in self._variables if variable.column == name]
            classes = axis_of(self.data.values[name], guises)[1]
            numeric = any(variable.form == "linear" for variable in guises)
            found[name] = None if numeric else (classes, np.unique(classes, return_index=True)[1])
        return found

    def _numbers(self, name: str) -> Floats:
        return self.data.values[name].cast(pl.Float64).to_numpy()

    @cached_property
    def _trends(self) -> dict[Variable, Floats]:
        """For each covariate under linear(), its columns at each of its column's values."""
        found = {}
        for variable in (each for each in self._variables if each.form == "linear"):
            numbers, index = self._numbers(variable.column), self.data.state[variable.column]
            seen, weights = numbers[index[index >= 0]], self.data.counts[index >= 0]
            centre = np.average(seen, weights=weights)
            sd = np.sqrt(np.average((seen - centre) ** 2, weights=weights)) or 1
            found[variable] = ((numbers - centre) / sd)[:, None] ** [*variable.powers.values()]
        return found

    @cached_property
    def _levels(self) -> dict[Variable, tuple[int, Indices]]:
        """For each other covariate, how many it has, and that of each of its column's values."""
        others = [variable for variable in self._variables if variable not in self._trends]
        axes = {each: axis_of(self.data.values[each.column], [each]) for each in others}
        return {variable: (levels.height, codes) for variable, (levels, codes) in axes.items()}

    def _design(self, target: str, history: Indices, state: State) -> Predictors:
        """The terms of a predictor that has many levels, and more than the target, are local."""
        coding, ones = self._classes[target], np.ones((len(history), 1))
        least = max(MANY_LEVELS, len(coding[1]) if coding else 0)
        counts = {v: n for v, (n, _) in self._levels.items() if v.column != target and n > least}
        widest = max(counts, key=counts.__getitem__, default=None)
        shared, local = [ones], [ones[:, :0]]
        for term in self.predictors[target]:
            block = ones
            for variable in sorted((v for v in term if v != widest), key=str):
                columns = self._columns(variable, history, state)
                check_width(block.shape[1] * columns.shape[1], target)
                block = (block[:, :, None] * columns[:, None, :]).reshape(
                    len(history), block.shape[1] * columns.shape[1]
                )
            (local if widest in term else shared).append(block)
        if widest is None:
            return Predictors(np.hstack(shared), local[0], np.zeros_like(history), 0)
        count, codes = self._levels[widest]
        return Predictors(np.hstack(shared), np.hstack(local), codes[state[widest.column]], count)

    def _columns(self, variable: Variable, history: Indices, state: State) -> Floats:
        if variable.is_shape:
            lists = histories(len(self.data.sources)).sum(axis=1)
            return np.asarray(np.eye(len(self.data.sources))[lists[history] - 1])
        if variable.form == "source":
            return np.eye(2).take(history >> self.data.sources.index(variable.column) & 1, axis=0)
        if variable in self._trends:
            return self._trends[variable][state[variable.column]]
        count, codes = self._levels[variable]
        check_width(count, f"{variable} alone")
        return np.eye(count)[codes[state[variable.column]]]

    def formulas(self, order: Sequence[str]) -> dict[str, str]:
        """Each imputed column's predictors, in words."""

        def name(term: Term) -> str:
            return ":".join(map(str, sorted(term, key=lambda v: (v.column not in order, str(v)))))

        return {
            target: " + ".join(map(name, terms)) or "1" for target, terms in self.predictors.items()
        }
