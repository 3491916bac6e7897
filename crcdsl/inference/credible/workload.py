"""Refuses at once a table that would take over ten minutes or so."""

from itertools import count

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import counted

# Seconds on one core, from tests/benchmarks/recommended.py. They depend on the table's shape alone.
_MOST_SECONDS = 600
_PER_FIT, _PER_CELL = 0.02, 2.5e-5


def check_workload(sources: int, strata: int, fits: int) -> None:
    """`strata` counts those that hold a case."""
    if _seconds(sources, strata, fits) <= _MOST_SECONDS:
        return
    most = next(n for n in count() if _seconds(sources, n + 1, fits) > _MOST_SECONDS)
    limit = counted(most, "stratum", "strata") if most else "fewer fits"
    raise InputError(
        f"The table is too large for `estimate`: {counted(strata, 'stratum', 'strata')} of "
        f"{sources} sources, fitted {fits:,} times. The limit is about ten minutes' work, which "
        f"here is {limit}.",
        "Merge levels of `by`, merge the smallest lists, or lower any `imputations`.",
    )


def _seconds(sources: int, strata: int, fits: int) -> float:
    # The more strata there are, the fewer of the prior's components stay plausible.
    blocks = 8 if strata == 1 else min(32 * strata, 12 * strata + 60)
    return fits * (_PER_FIT + _PER_CELL * blocks * (1 << sources))
