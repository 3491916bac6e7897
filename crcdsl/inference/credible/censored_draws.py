"""Draws a table's hidden counts from their posterior, by data augmentation (Tanner and Wong 1987).

Each step draws the cells' means from the posterior of one completed table, and then the hidden
counts given those means.
"""

import numpy as np

from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.table import CaptureTable, Floats
from crcdsl.inference.credible.workload import check_workload
from crcdsl.loglinear.censoring.cells import HiddenCells
from crcdsl.loglinear.missing.completed import with_empty_cell
from crcdsl.loglinear.shrinkage.posterior import Posterior, posterior_of
from crcdsl.loglinear.shrinkage.prior import Prior

_DISCARDED = 5
_FEW_TABLES = 100
_COMPLETED_TABLES, _CHEAP_TABLES = 40, 200


def completed_tables(table: CaptureTable, hidden: HiddenCells, prior: Prior, seed: int) -> Floats:
    """As many draws as are worth their time, or an error if there can be none."""
    shared = np.bitwise_count(np.arange(1, table.counts.shape[1])) > 1
    if not hidden.bounds(np.tile(shared, len(table.counts)).astype(float))[0]:
        raise NoEstimateError(
            "No estimate exists: it may be that no case is on more than one source.",
            'If the table hides no zero, set the reading option `hidden`, such as "1-4".',
        )
    if np.isinf(hidden.high).any():
        raise InputError(
            "This method needs an upper end to the range of every hidden count.",
            "State one with the reading option `hidden`, give `totals`, or use `fit`.",
        )
    few = _has_few_tables(hidden)
    times = _CHEAP_TABLES if few and len(table.counts) == 1 else _COMPLETED_TABLES
    try:
        steps = times if few else _steps_needed(hidden, times) + times
        check_workload(len(table.sources), int(table.occupied.sum()), steps)
    except InputError as error:
        hint = "Wide ranges of hidden counts take many fits. Use `fit` or `select`."
        raise InputError(error.problem, hint) from None
    return _draw_tables(table, hidden, prior, times, seed)


def _has_few_tables(hidden: HiddenCells) -> bool:
    """Whether the same tables recur, so that many draws cost little."""
    if hidden.tables is not None:
        return len(hidden.tables) <= _FEW_TABLES
    return bool(np.log1p(hidden.high - hidden.low).sum() <= np.log(_FEW_TABLES))


def _steps_needed(hidden: HiddenCells, times: int) -> int:
    return _spacing(hidden) * (times + _DISCARDED)


def _draw_tables(
    table: CaptureTable, hidden: HiddenCells, prior: Prior, times: int, seed: int
) -> Floats:
    """(times, strata, 2**sources), in random order. No stratum that may hold a case is emptied."""
    random, counts, drawn = np.random.default_rng(seed), table.counts, []
    known: dict[bytes, Posterior] = {}
    for _ in range(_steps_needed(hidden, times)):
        if (posterior := known.get(counts.tobytes())) is None:
            posterior = posterior_of(counts, prior, table.possible)
            known |= {counts.tobytes(): posterior} if _has_few_tables(hidden) else {}
        log_means = posterior.draw_log_means(random).ravel()[hidden.rows]
        proposed = with_empty_cell(hidden.filled(hidden.draw(log_means, random))[None], table)[0]
        emptied = table.occupied & ~proposed.any(axis=1)
        # Totals tie the strata together, so then none moves unless all can.
        stays = emptied | (emptied.any() and bool(hidden.tables is not None or hidden.subtotals))
        counts = np.where(stays[:, None], counts, proposed)
        drawn.append(counts)
    return np.asarray(random.permutation(np.array(drawn[:: -_spacing(hidden)][:times])))


def _spacing(hidden: HiddenCells) -> int:
    """The steps from one kept draw to the next. A walk needs more to cross a wide range."""
    covariance = hidden.moments(np.log(hidden.middle[hidden.rows])).covariance
    of_a_step = 2 * (covariance if covariance.ndim == 1 else covariance.diagonal())
    of_the_range = ((hidden.high - hidden.low + 1)[hidden.rows] ** 2 - 1) / 12
    return max(1, round(float((of_the_range / np.maximum(of_a_step, 0.1)).max())))
