"""Completes a list of counted cells into the table that a model is fitted to."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from crcdsl.errors import InputError
from crcdsl.formula.terms import Variable, plain_number
from crcdsl.phrasing import listed
from crcdsl.table import CaptureTable, Cells

MAX_CELLS = 2_000_000
_MAX_DRAWN_CELLS = 20_000_000


def complete_table(cells: Cells, covariates: Sequence[Variable]) -> CaptureTable:
    """Cross the levels of the covariates, and fill the cells that hold no case with zeros.

    Levels are those that some case has, so rows with a count of zero change nothing.
    Guises of one column, such as `age` and `cut(age, 5)`, are not crossed with each other.
    """
    axes: list[pl.DataFrame] = []
    codes = []
    for column in dict.fromkeys(variable.column for variable in covariates):
        guises = {v.key: v for v in covariates if v.column == column}
        values = pl.DataFrame([_levels(cells.covariates[column], v) for v in guises.values()])
        rank = values.to_struct().rank("dense").to_numpy().astype(np.intp) - 1
        axes.append(values[np.unique(rank, return_index=True)[1]])
        codes.append(rank)
    shape = [axis.height for axis in axes]
    strata, width = math.prod(shape), 2 ** len(cells.sources)
    if strata * width > MAX_CELLS:
        sizes = listed(f"{axis.columns[0]} has {axis.height:,} levels" for axis in axes)
        raise InputError(
            f"The table would have {strata * width:,} cells ({sizes}); the most is {MAX_CELLS:,}.",
            "Group levels, for instance with cut(age, 1, 5), or use fewer covariates.",
        )
    counts = np.zeros((strata, width))
    stratum = np.ravel_multi_index(codes, shape) if axes else np.zeros_like(cells.history)
    np.add.at(counts, (stratum, cells.history), cells.counts)
    grid = np.unravel_index(np.arange(strata), shape) if axes else ()
    columns = [column for axis, rows in zip(axes, grid, strict=True) for column in axis[rows]]
    deviations = None
    if cells.draws is not None:
        draws = cells.draws[: max(20, _MAX_DRAWN_CELLS // counts.size)]
        deviations = np.tile(-counts, (len(draws), 1, 1))
        np.add.at(deviations, (np.arange(len(draws))[:, None], stratum, cells.history), draws)
    return CaptureTable(cells.sources, pl.DataFrame(columns), counts, deviations=deviations)


def _levels(values: pl.Series, variable: Variable) -> pl.Series:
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
