"""Completes a list of counted cells into the table that a model is fitted to."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import listed
from crcdsl.core.table import CaptureTable, Cells, Indices
from crcdsl.formula.terms import Variable, plain_number

MAX_CELLS = 2_000_000
_MAX_DRAWN_CELLS = 20_000_000


def complete_table(cells: Cells, covariates: Sequence[Variable]) -> CaptureTable:
    """Cross the levels of the covariates, and fill the cells that hold no case with zeros.

    Levels are those that some case has, so rows with a count of zero change nothing.
    Guises of one column, such as `age` and `cut(age, 5)`, are not crossed with each other.
    """
    columns = dict.fromkeys(variable.column for variable in covariates)
    axes = [axis_of(cells.covariates[column], covariates) for column in columns]
    strata = crossed([levels for levels, _ in axes], len(cells.sources))
    counts = np.zeros((max(strata.height, 1), 2 ** len(cells.sources)))
    stratum = np.zeros_like(cells.history)
    if axes:
        stratum = np.asarray(
            np.ravel_multi_index([c for _, c in axes], [x.height for x, _ in axes])
        )
    np.add.at(counts, (stratum, cells.history), cells.counts)
    deviations = None
    if cells.draws is not None:
        draws = cells.draws[: max(20, _MAX_DRAWN_CELLS // counts.size)]
        deviations = np.tile(-counts, (len(draws), 1, 1))
        np.add.at(deviations, (np.arange(len(draws))[:, None], stratum, cells.history), draws)
    return CaptureTable(cells.sources, strata, counts, deviations=deviations)


def axis_of(values: pl.Series, covariates: Sequence[Variable]) -> tuple[pl.DataFrame, Indices]:
    """The levels that a column's guises take together, and the level of each value."""
    guises = {v.key: v for v in covariates if v.column == values.name}
    levels = pl.DataFrame([levels_of(values, variable) for variable in guises.values()])
    rank = levels.to_struct().rank("dense").to_numpy().astype(np.intp) - 1
    return levels[np.unique(rank, return_index=True)[1]], rank


def crossed(axes: Sequence[pl.DataFrame], sources: int) -> pl.DataFrame:
    shape = [axis.height for axis in axes]
    if (cells := math.prod(shape) * 2**sources) > MAX_CELLS:
        sizes = listed(f"{axis.columns[0]} has {axis.height:,} levels" for axis in axes)
        raise InputError(
            f"The table would have {cells:,} cells ({sizes}); the most is {MAX_CELLS:,}.",
            "Group levels, for instance with cut(age, 1, 5), or use fewer covariates.",
        )
    grid = np.unravel_index(np.arange(math.prod(shape)), shape) if axes else ()
    return pl.DataFrame([c for axis, rows in zip(axes, grid, strict=True) for c in axis[rows]])


def levels_of(values: pl.Series, variable: Variable) -> pl.Series:
    if variable.form != "cut":
        return values
    edges = [plain_number(edge) for edge in variable.breaks]
    bands = [
        f"<{edges[0]}",
        *(f"{low} to <{high}" for low, high in pairwise(edges)),
        f">={edges[-1]}",
    ]
    band = np.searchsorted(variable.breaks, values.cast(pl.Float64).to_numpy(), side="right")
    return pl.Series(variable.key, bands, dtype=pl.Enum(bands)).gather(band)


def levels_by_row(cells: Cells, covariates: Sequence[Variable]) -> pl.DataFrame:
    """A column for each covariate, null where the value is missing."""
    found = {}
    for variable in covariates:
        values = cells.covariates[variable.column]
        found[variable.key] = pl.when(values.is_not_null()).then(levels_of(values, variable))
    return pl.select(levels.alias(key) for key, levels in found.items())
