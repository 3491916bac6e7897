"""The models that a search may visit. A model is a row of flags, one for each term."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from crcdsl.core.table import CaptureTable, Flags, Floats, Indices
from crcdsl.formula.terms import Model, Term
from crcdsl.loglinear.criteria import penalty
from crcdsl.loglinear.design_matrix import build_design, observable_counts
from crcdsl.loglinear.kernel import Kernel
from crcdsl.loglinear.sizes import Size

_CELLS_AT_ONCE = 1_000_000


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


class Space:
    cost = 1
    """How many plain fits one of its models takes."""

    def __init__(self, table: CaptureTable, widest: Model, lost_df: int = 0) -> None:
        """`lost_df` is as in `Problem`."""
        self.table, self.widest, self.lost_df = table, widest, lost_df
        self.terms = widest.ordered(widest.terms)
        self.design = build_design(table, widest, prune=False)
        self.kernel = Kernel(self.design.seen, self.design.unseen)
        self._index = {term: index for index, term in enumerate(self.terms)}
        self.owner = np.array([self._index.get(term, -1) for term in self.design.terms])
        """The term of each column, and -1 for the intercept."""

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
        return Scores(
            models,
            fits.coefficients,
            fits.cells,
            fits.rank,
            counts.shape[1] - self._widths(columns) - self.lost_df,
            fits.deviance,
            fits.unobserved,
            observed,
            np.where(df > 0, chdtrc(np.maximum(df, 1), fits.deviance), np.nan),
            np.zeros(len(models)),
        )

    def own(self, models: Flags) -> Scores:
        """The models on the table itself."""
        counts = np.tile(observable_counts(self.table), (len(models), 1))
        return self.fit(models, counts, np.full(len(models), self.table.counts.sum()))

    def sizes_by_table(self, scores: Scores, strata: Flags) -> tuple[Floats, Floats]:
        """Each fit's unobserved in some strata, and Bishop's variance."""
        unobserved = scores.unobserved[:, strata]
        gradients = (unobserved @ self.design.unseen[strata])[:, None, :]
        variances, rows = np.zeros(len(gradients)), np.arange(len(gradients))
        for part in np.array_split(rows, 1 + scores.cells.size // _CELLS_AT_ONCE):
            means = self.kernel.means(scores.coefficients[part], scores.cells[part])
            models = self.columns(scores.models[part])
            variances[part] = self.kernel.covariance(models, means, gradients[part])[:, 0, 0]
        return unobserved.sum(axis=1), np.maximum(variances, 0) + unobserved.sum(axis=1)

    def sizes(self, scores: Scores, strata: Flags) -> list[Size]:
        """Each model's estimate for some strata of the table itself."""
        observed = float(self.table.counts[strata].sum())
        found = self.sizes_by_table(scores, strata)
        return [Size(observed, *each) for each in zip(*(f.tolist() for f in found), strict=True)]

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
        values = fits.coefficients[:, columns]
        picks = np.tile(np.eye(len(self.owner))[columns], (len(values), 1, 1))
        means = self.kernel.means(fits.coefficients, fits.cells)
        covariance = self.kernel.covariance(self.columns(fits.models), means, picks)
        return np.asarray(np.vecdot(values, np.linalg.solve(covariance, values[..., None])[..., 0]))

    def _widths(self, columns: Flags) -> Indices:
        """The number of coefficients, less any that the model's other terms span."""
        if self.kernel.independent:
            return np.asarray(columns.sum(axis=1))
        distinct, which = np.unique(columns, axis=0, return_inverse=True)
        ranks = np.array([np.linalg.matrix_rank(self.design.seen[:, each]) for each in distinct])
        return np.asarray(ranks[which.ravel()])
