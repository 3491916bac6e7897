"""The design matrix of a model on a capture table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.table import CaptureTable, Floats, histories
from crcdsl.formula.terms import Model, Term, Variable
from crcdsl.loglinear.linear import column_basis

MAX_ENTRIES = 60_000_000
STRUCTURAL = "structural zeros"
"""Their indicator. It falls without end, which takes them out of the fit like an empty margin."""


@dataclass(frozen=True)
class DesignMatrix:
    """Treatment coding: a source is 1 where present, and a covariate's first level is the base."""

    names: tuple[str, ...]
    terms: tuple[Term, ...]
    """The term that each column belongs to."""
    units: Floats
    """What one unit of each column is worth: trends are scaled to run from 0 to 1."""
    seen: Floats
    """(strata * (2**sources - 1), columns): the observable cells, stratum by stratum."""
    unseen: Floats
    """(strata, columns): the cell on no list."""


@dataclass(frozen=True)
class _Column:
    name: str
    values: Floats
    """Broadcasts to (strata, histories)."""
    unit: float = 1.0


def observable_counts(table: CaptureTable, counts: Floats | None = None) -> Floats:
    """What a model is fitted to, in the order of `DesignMatrix.seen`.

    `counts` stands in for the table's own, and may be a stack of them.
    """
    counts = table.counts if counts is None else counts
    if table.corrected:
        # These cells make the denominator of the saturated model's estimate.
        even = histories(len(table.sources)).sum(axis=1) % 2 == 0
        counts = counts + (even & counts.any(axis=-1, keepdims=True) & table.possible)
    return counts[..., 1:].reshape(*counts.shape[:-2], -1)


def build_design(table: CaptureTable, model: Model, *, prune: bool = True) -> DesignMatrix:
    """`prune` drops the columns that earlier ones already span."""
    terms = model.ordered(model.terms)
    widths = {variable: _width(table, variable) for variable in model.variables}
    width = 1 + sum(math.prod(widths[variable] for variable in term) for term in terms)
    check_size(width, table.counts.size)
    coded = {variable: _coded(table, variable) for variable in model.variables}
    matrix = np.ones((width, *table.counts.shape))
    names, owners, units = ["Intercept"], [frozenset[Variable]()], [1.0]
    for term in terms:
        for columns in product(*(coded[variable] for variable in model.factors(term))):
            for column in columns:
                matrix[len(names)] *= column.values
            names.append(":".join(column.name for column in columns))
            owners.append(term)
            units.append(math.prod(column.unit for column in columns))
    if table.covered is not None:
        matrix = np.concatenate([matrix, ~table.possible[None]])
        names, owners, units = [*names, STRUCTURAL], [*owners, owners[0]], [*units, 1.0]
    kept = np.arange(width := len(names))
    guises = len({variable.column for variable in model.covariates}) < len(model.covariates)
    if prune and (guises or model.shapes):
        # `year` already spans `linear(year)`, and `.^2` spans `darroch()`.
        kept, _ = column_basis(matrix.reshape(width, -1).T)
        matrix = matrix[kept]
    return DesignMatrix(
        names=tuple(names[index] for index in kept),
        terms=tuple(owners[index] for index in kept),
        units=np.array(units)[kept],
        seen=matrix[:, :, 1:].reshape(len(kept), -1).T,
        unseen=matrix[:, :, 0].T.copy(),
    )


def check_size(width: int, cells: int, which: str = "") -> None:
    if width * cells > MAX_ENTRIES:
        raise InputError(
            f"The model has {width:,} coefficients {which}on {cells:,} cells: "
            f"too large to fit. Their product may be {MAX_ENTRIES:,} at most.",
            "Group levels, for instance with cut(age, 1, 5), or use fewer terms.",
        )


def named_columns(
    table: CaptureTable, model: Model, blocks: Variable
) -> Iterator[tuple[str, str, int, Term]]:
    """Each column's name, that without its level of `blocks`, the level's rank, and its term."""
    names = {v: [c.name for c in _coded(table, v)] for v in model.variables if v != blocks}
    names[blocks] = [f"{blocks}[{level}]" for level in table.strata[blocks.key].unique().sort()[1:]]
    yield "Intercept", "Intercept", 0, frozenset()
    for term in model.ordered(model.terms):
        factors = model.factors(term)
        for choice in product(*(enumerate(names[variable], 1) for variable in factors)):
            parts = dict(zip(factors, choice, strict=True))
            name, level = ":".join(n for _, n in choice), parts.pop(blocks, (0, ""))[0]
            yield name, ":".join(n for _, n in parts.values()) or "Intercept", level, term


def _width(table: CaptureTable, variable: Variable) -> int:
    if variable.form in ("category", "cut"):
        return table.strata[variable.key].n_unique() - 1
    return len(_coded(table, variable))


def _coded(table: CaptureTable, variable: Variable) -> list[_Column]:
    if variable.form == "source":
        present = histories(len(table.sources))[:, table.sources.index(variable.column)]
        return [_Column(str(variable), present.astype(float))]
    if variable.is_shape:
        return _shape(variable, histories(len(table.sources)).sum(axis=1).astype(float))
    values = table.strata[variable.key]
    if variable.form == "linear":
        numbers = values.cast(pl.Float64).to_numpy()
        span = float(np.ptp(numbers))
        trend = (numbers - numbers.min())[:, None]
        # Through n values, a polynomial of degree n - 1 is already free.
        powers = list(variable.powers.items())[: values.n_unique() - 1]
        return [_Column(name, (trend / span) ** power, span**power) for name, power in powers]
    return [
        _Column(f"{variable}[{level}]", (values == level).to_numpy().astype(float)[:, None])
        for level in values.unique().sort()[1:]
    ]


def _shape(variable: Variable, lists: Floats) -> list[_Column]:
    """Functions of the number of lists that a case is on. Each is 0 on none."""
    if variable.form == "chao":
        return [_Column(f"chao()[{k:g}]", np.maximum(lists - k + 1, 0)) for k in variable.breaks]
    if variable.form == "poisson":
        values = variable.breaks[0] ** lists - 1
    elif variable.form == "gamma":
        values = -np.log1p(lists / variable.breaks[0])
    else:
        values = lists**2 / 2 if variable.form == "darroch" else lists
    unit = float(np.abs(values).max())
    return [_Column(str(variable), values / unit, unit)]
