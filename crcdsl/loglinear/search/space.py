"""The models that a search may visit. A model is a row of flags, one for each term."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from crcdsl.core.table import CaptureTable, Flags, Floats, Indices
from crcdsl.formula.terms import Model, Term
from crcdsl.loglinear.blocks.design import BlockDesign, block_design
from crcdsl.loglinear.criteria import penalty
from crcdsl.loglinear.design_matrix import DesignMatrix, build_design, observable_counts
from crcdsl.loglinear.problem import kernel_of
from crcdsl.loglinear.sizes import Size


@dataclass
class Scores:
    """Fitted models, one row each."""

    models: Flags
    coefficients: Floats
    cells: Flags
    rank: Indices
    df: Indices
    deviance: Floats
    unobserved: Floats
    observed: Floats
    p_value: Floats
    """The test of fit, which is NaN for a saturated model."""
    filled: Floats
    """What a model adds to `observed` in filling in hidden counts. Criteria leave it out."""

    @property
    def total(self) -> Floats:
        """The unobserved of all strata."""
        return np.asarray(self.unobserved.sum(axis=1))

    @property
    def estimate(self) -> Floats:
        return self.observed + self.filled + self.total

    def criterion(self, name: str) -> Floats:
        return self.deviance - penalty(name, self.observed) * self.df

    def __getitem__(self, rows: Indices | Flags) -> "Scores":
        return Scores(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __setitem__(self, rows: Indices, other: "Scores") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)

    @staticmethod
    def joined(parts: Sequence["Scores"]) -> "Scores":
        return Scores(
            *(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Scores))
        )


@dataclass(frozen=True)
class TableSizes:
    """From some strata to each fit's unobserved there, and Bishop's variance."""

    unobserved: Floats
    deltas: Callable[[Flags], Floats]

    def __call__(self, strata: Flags) -> tuple[Floats, Floats]:
        unobserved = self.unobserved[:, strata].sum(axis=1)
        return unobserved, np.maximum(self.deltas(strata), 0) + unobserved


def size_of_each(sizes: Sequence[Callable[[Flags], Size]], strata: Flags) -> list[Size]:
    return [size(strata) for size in sizes]


class Space:
    cost = 1
    """How many plain fits one of its models takes."""

    def __init__(self, table: CaptureTable, widest: Model, lost_df: int = 0) -> None:
        """`lost_df` is as in `Problem`."""
        self.table, self.widest, self.lost_df = table, widest, lost_df
        self.terms = widest.ordered(widest.terms)
        self.design = self._design()
        self.kernel = kernel_of(table, self.design)
        self.entries = table.counts[:, 1:].size + len(self.design.names)
        """How many numbers one fit holds."""
        self._index = {term: index for index, term in enumerate(self.terms)}
        self.owner = np.array([self._index.get(term, -1) for term in self.design.terms])
        """The term of each column, and -1 for the intercept."""

    def _design(self) -> DesignMatrix | BlockDesign:
        return block_design(self.table, self.widest, prune=False) or self.matrix

    @cached_property
    def matrix(self) -> DesignMatrix:
        """The design written out, for what cannot go by blocks."""
        return build_design(self.table, self.widest, prune=False)

    @property
    def plain(self) -> "Space":
        """The same models, for tables that are known."""
        return self

    @cached_property
    def contains(self) -> NDArray[np.float32]:
        """(terms, terms): 1 where the row's term is the column's with one more variable."""
        contains = np.zeros((len(self.terms),) * 2, dtype=np.float32)
        for row, term in enumerate(self.terms):
            contains[row, [self._index[term - {v}] for v in term if len(term) > 1]] = 1
        return contains

    def row(self, terms: Iterable[Term]) -> Flags:
        return np.isin(np.arange(len(self.terms)), [self._index[term] for term in terms])

    def model(self, row: Flags) -> Model:
        return replace(self.widest, terms=frozenset(self.terms[i] for i in np.flatnonzero(row)))

    def columns(self, models: Flags) -> Flags:
        return np.asarray(models[:, self.owner] | (self.owner < 0))

    def addable(self, models: Flags) -> Flags:
        return np.asarray(~models & (~models @ self.contains.T == 0))

    def generators(self, models: Flags) -> Flags:
        return np.asarray(models & (models @ self.contains == 0))

    def formulas(self, models: Flags) -> list[str]:
        order = sorted(range(len(self.terms)), key=lambda index: -len(self.terms[index]))
        names = np.array([self.widest.name(self.terms[index], "*") for index in order], object)
        return [" + ".join(names[row]) for row in self.generators(models)[:, order]]

    def between(self, lower: Flags, most: int) -> Flags | None:
        """Every hierarchical model that holds `lower`, or None if there are more than `most`."""
        models = lower[None, :]
        for term in np.flatnonzero(~lower):
            wider = models[models[:, self.contains[term] > 0].all(axis=1)]
            if len(models) + len(wider) > most:
                return None
            wider[:, term] = True
            models = np.vstack([models, wider])
        return models

    def fit(
        self, models: Flags, counts: Floats, observed: Floats, start: Floats | None = None
    ) -> Scores:
        """Model i on table i, whose observable cells are `counts[i]`."""
        columns = self.columns(models)
        fits = self.kernel.fit(columns, counts, start)
        df = fits.cells.sum(axis=1) - fits.rank - self.lost_df
        deviance = fits.deviance / (self.table.dispersion or 1)
        return Scores(
            models,
            fits.coefficients,
            fits.cells,
            fits.rank,
            self.kernel.residual_df(columns) - self.lost_df,
            deviance,
            fits.unobserved,
            observed,
            np.where(df > 0, chdtrc(np.maximum(df, 1), deviance), np.nan),
            np.zeros(len(models)),
        )

    def own(self, models: Flags) -> Scores:
        """The models on the table itself."""
        counts = np.tile(observable_counts(self.table), (len(models), 1))
        return self.fit(models, counts, np.full(len(models), self.table.counts.sum()))

    def sizes_by_table(self, scores: Scores) -> TableSizes:
        means = self.kernel.means(scores.coefficients, scores.cells)
        deltas = self.kernel.delta_variances(self.columns(scores.models), means, scores.unobserved)
        return TableSizes(scores.unobserved, deltas)

    def sizes(self, scores: Scores) -> Callable[[Flags], list[Size]]:
        """From some strata of the table itself to each model's estimate for them."""
        return partial(self._sizes, self.sizes_by_table(scores))

    def _sizes(self, by_table: TableSizes, strata: Flags) -> list[Size]:
        observed = float(self.table.counts[strata].sum())
        return [Size(observed, *each) for each in np.transpose(by_table(strata)).tolist()]

    def test(
        self, wide: Scores, narrow: Scores, terms: Indices | None, kind: str
    ) -> tuple[Floats, Floats]:
        """The statistic and p-value of nested models. A Wald test needs the `terms` they differ by.

        An infinite coefficient has no Wald test, and gets the likelihood ratio's.
        """
        statistic, df = np.maximum(narrow.deviance - wide.deviance, 0), narrow.df - wide.df
        regular = (wide.cells == narrow.cells).all(axis=1)
        for term in np.unique(terms) if kind == "wald" and terms is not None else ():
            own = np.flatnonzero(self.owner == term)
            rows = (terms == term) & regular & (wide.rank - narrow.rank == len(own))
            if rows.any() and len(own):
                statistic[rows] = self._wald(wide[rows], own)
        return statistic, np.where(df > 0, chdtrc(np.maximum(df, 1), statistic), 1.0)

    def _wald(self, fits: Scores, columns: Indices) -> Floats:
        """It is the part of the term's weighted sum of squares that the others cannot take over."""
        own = np.isin(np.arange(len(self.owner)), columns)
        means = self.kernel.means(fits.coefficients, fits.cells)
        effects = np.log(self.kernel.means(fits.coefficients * own, fits.cells) + ~fits.cells)
        explained = self.kernel.explained(self.columns(fits.models) & ~own, means, effects)
        return np.asarray(np.maximum(np.vecdot(means, effects**2) - explained, 0))
