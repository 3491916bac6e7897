"""What models are fitted to where a table hides some counts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crcdsl.core.diagnostics import MODEL, UNSUPPORTED, Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import suggestion
from crcdsl.core.table import CaptureTable, Cells, Floats, histories
from crcdsl.estimators.base import Captures
from crcdsl.estimators.models.counts import Fitted, Known, Repeat
from crcdsl.formula.strata import complete_table, levels_by_row
from crcdsl.formula.terms import Model, Variable
from crcdsl.inference.credible.censored_draws import completed_tables
from crcdsl.inference.intervals import Uncertainty
from crcdsl.inference.subgroups import Subgroups
from crcdsl.ingest.hidden.range_notation import range_in_words
from crcdsl.ingest.read_options import EVERY_CASE
from crcdsl.loglinear.censoring.cells import HiddenCells
from crcdsl.loglinear.censoring.fit import CensoredFit
from crcdsl.loglinear.censoring.space import CensoredSpace
from crcdsl.loglinear.missing.completed import with_empty_cell
from crcdsl.loglinear.search.space import Space
from crcdsl.loglinear.shrinkage.prior import Prior
from crcdsl.loglinear.sizes import Estimator

_INTERVALS = ("profile", "lognormal", "wald")
_MOST_CELLS_TO_PROFILE = 400


@dataclass(kw_only=True)
class Censored(Known):
    """`table` has each hidden count in the middle of its range, and serves for its shape."""

    hidden: HiddenCells

    @property
    def usual_interval(self) -> str:
        return "profile" if self.table.counts.size <= _MOST_CELLS_TO_PROFILE else "lognormal"

    def fit(self, model: Model) -> Fitted:
        return CensoredFit(self.table, model, self.hidden)

    def space(self, widest: Model) -> Space:
        return CensoredSpace(self.table, widest, self.hidden)

    def subgroups(
        self, fitted: Estimator, uncertainty: Uncertainty, search: Repeat | None = None
    ) -> Subgroups:
        if uncertainty.method not in _INTERVALS:
            raise InputError(
                f'The interval "{uncertainty.method}" cannot allow for hidden counts.',
                'Leave out `interval`, or use "profile" or "lognormal".',
            )
        return Subgroups(fitted, uncertainty)


def censored(captures: Captures, covariates: Sequence[Variable]) -> Known:
    """For the likelihood of the ranges, which serves where nothing else is uncertain."""
    cells, most = captures.bounding_cells(covariates)
    low, high = (complete_table(each, covariates) for each in (cells, replace(cells, counts=most)))
    return _censored(captures, low, high.counts)


def drawn_cells(
    captures: Captures, columns: Sequence[Variable], incomplete: bool, prior: Prior, seed: int
) -> tuple[Cells, Known]:
    """The cases by these columns, with draws of the hidden counts, and what is said of those.

    While they are drawn, a missing value is a level like any other.
    """
    cells, most = captures.bounding_cells(columns, incomplete=incomplete)
    levels, stratum = levels_by_row(cells, columns), np.zeros_like(cells.history)
    if columns:
        stratum = levels.to_struct().rank("dense").to_numpy().astype(np.intp) - 1
    first = np.unique(stratum, return_index=True)[1]
    low, high = np.zeros((2, len(first), 2 ** len(cells.sources)))
    for table, ends in ((low, cells.counts), (high, most)):
        np.add.at(table, (stratum, cells.history), ends)
    strata = levels[first] if columns else levels
    found = _censored(captures, CaptureTable(cells.sources, strata, low), high)
    stack = found.table.counts[None]
    if isinstance(found, Censored):
        of_cell = found.hidden.rows % (low.shape[1] - 1) + 1
        subtotals = [
            (own, total - low[low[:, history] == high[:, history], history].sum())
            for history, total in captures.history_totals.items()
            if len(own := np.flatnonzero(of_cell == history))
        ]
        stack = completed_tables(
            found.table, replace(found.hidden, subtotals=subtotals), prior, seed
        )
    rows, history = np.nonzero(stack.any(axis=0))
    draws, values = stack[:, rows, history], cells.covariates[first[rows]] if columns else levels
    return Cells(
        cells.sources, history, draws.mean(axis=0), values, draws if len(draws) > 1 else None
    ), found


def _censored(captures: Captures, table: CaptureTable, high: Floats) -> Known:
    """A cell that adds up several rows lies between the sums of their ends."""
    assert captures.ranges is not None
    hidden, warnings = HiddenCells(table.counts[:, 1:].ravel(), high[:, 1:].ravel()), []
    if (rows := captures.hidden_rows) > len(hidden.rows):
        warnings.append(
            MODEL.warning(
                "ranges_added",
                "{rows:,} hidden counts were added up into {cells:,}, whose ranges are wide. Put "
                "every covariate of the table in the model or in `by` to use them all.",
                rows=rows,
                cells=len(hidden.rows),
            )
        )
    if totals := captures.raw.options.totals:
        hidden = _with_totals(hidden, captures, table, totals)
        if hidden.tables is None:
            warnings.append(
                MODEL.warning(
                    "totals_only_narrow",
                    "Too many tables have these totals to go through them all, so the totals only "
                    "narrowed the ranges. The interval is wider than it need be. Report it as "
                    "cautious, or ask the publisher for the counts.",
                )
            )
    table = replace(table, counts=with_empty_cell(hidden.middle[None], table)[0])
    least, most = hidden.bounds(np.ones(len(hidden.low)))
    stated = {
        "method": "censored",
        "counts": rows,
        "ranges": {mark: range_in_words(each) for mark, each in captures.ranges.meanings.items()},
        "totals": dict(totals or {}),
        "least_observed": round(least),
        "most_observed": round(most) if math.isfinite(most) else None,
        "left_out_at_least": captures.ranges.hidden.sum() > rows,
    }
    if not len(hidden.rows):
        return Known(table=table, missing=stated)
    return Censored(table=table, missing=stated, warnings=warnings, hidden=hidden)


def _with_totals(
    hidden: HiddenCells, captures: Captures, table: CaptureTable, totals: Mapping[str, int]
) -> HiddenCells:
    if captures.kept is not None and not captures.kept.all():
        hint = "Set the reading option `totals` to none, or use every row."
        raise InputError("`totals` are those of the whole table, and some rows are left out.", hint)
    on = histories(len(table.sources))[1:].T
    sums = {EVERY_CASE: on.any(axis=0)} | dict(zip(table.sources, on, strict=True))
    for name in totals.keys() - sums.keys():
        hint = f"{suggestion(name, sums, 'totals')} To use no totals, set the option to none."
        raise InputError(f'`totals` has "{name}", which is not a source.', hint)
    matrix = np.tile([sums[name] for name in totals], len(table.counts)) * 1.0
    if (found := hidden.with_totals(matrix, np.array([*totals.values()], float))) is None:
        raise InputError(
            f"No counts within the hidden ranges of {captures.raw.origin} add up to `totals`.",
            "Check the totals and the ranges. Totals that were rounded or corrected cannot be "
            "used: set the option to none.",
        )
    return found


def hidden_warnings(fitted: Fitted) -> Iterator[Diagnostic]:
    if isinstance(fitted, CensoredFit) and fitted.leaves_total_open:
        yield UNSUPPORTED.warning(
            "total_left_open",
            "The hidden counts leave the total largely open: values far from the estimate may fit "
            "as well. Report the interval (a profile or an average, not one from the standard "
            "error), compare `estimate`, and ask the publisher for the counts.",
        )
