"""Levels of agreement: how two values of a field compare."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crcdsl.core.table import Flags, Indices
from crcdsl.engines.protocol import Engine
from crcdsl.linkage.comparisons import EDITS, TURNED

MISSING, EQUAL, CROSSED, DIFFERENT, NEAR, ALIKE = range(6)
STATES = 6
"""A value is `CROSSED` if the other record has it in another field. Unequal values are `ALIKE` if
they have one sound or one year, and else `NEAR` if they pass any test below."""

_MOST_TESTS = 10
RARITY_EDGES = np.array([1, 2, 4, 8, 16, 32, 64, 128, 256, 1024, 4096, 16384])
STATE_OF = np.repeat(
    [MISSING, EQUAL, CROSSED, DIFFERENT, NEAR, ALIKE, EQUAL],
    [1, 1, 1, 1, _MOST_TESTS, 1 + _MOST_TESTS, 1 + len(RARITY_EDGES)],
)
"""A level refines a state: by the test that was passed, or by how rare an equal value is."""
LEVELS, IN_STATE = len(STATE_OF), np.eye(STATES)[STATE_OF]
TO_ALIKE = 1 + _MOST_TESTS
"""Added to the level of unequal values that are alike."""
FIRST_RARITY = LEVELS - 1 - len(RARITY_EDGES)

_ONE_EDIT, _TWO_EDITS = (
    EDITS.format(a="a.word", b="b.word", amount=1),
    "levenshtein(a.word, b.word) <= 2",
)
_SIMILAR = "jaro_winkler_similarity(a.word, b.word) >= {}"
_DAYS = "abs(a.whole_date - b.whole_date) <= {}"
_TESTS = {
    "text": [
        "a.joined = b.joined or a.word_parts = b.word_parts",
        "list_has_any(a.formal, b.formal)",
        "(a.has_initial and abbreviates(a.word_parts, b.word_parts))"
        " or (b.has_initial and abbreviates(b.word_parts, a.word_parts))",
        _ONE_EDIT,
        "len(a.word_parts) != len(b.word_parts) and nested(a.word_parts, b.word_parts)",
        _SIMILAR.format(0.92),
        "a.word_sound = b.word_sound",
        _TWO_EDITS,
        _SIMILAR.format(0.8),
        "a.word[:2] = b.word[:2]",
    ],
    "date": [
        f"a.whole_date = b.whole_date or ({TURNED.format(a='a.whole_date', b='b.whole_date')})",
        "(a.whole_date is null or b.whole_date is null)"
        " and coalesce(month_number(a.any_date) = month_number(b.any_date),"
        " a.any_year = b.any_year)",
        *map(_DAYS.format, (3, 7, 14)),
        _ONE_EDIT,
        "abs(a.any_date - b.any_date) <= 31",
        "abs(a.any_date - b.any_date) <= 366",
        _TWO_EDITS,
    ],
    "integer": ["abs(a.amount - b.amount) <= 1", _ONE_EDIT, "abs(a.amount - b.amount) <= 3"],
    "number": [f"abs(a.amount - b.amount) <= {x} * abs(a.amount + b.amount)" for x in (0.01, 0.05)],
    "list": ["list_has_any(string_split(a.word, '|'), string_split(b.word, '|'))"],
}


def levels_of(engine: Engine, kind: str, a: Indices, b: Indices) -> Indices:
    """For pairs of codes in the table `words`, with 0 for no value. Each is compared once."""
    unequal = (a != b) & (a > 0) & (b > 0)
    distinct, back = np.unique(a[unequal] << 32 | b[unequal], return_inverse=True)
    with engine.register(pl.DataFrame({"a_code": distinct >> 32, "b_code": distinct % 2**32})):
        passed = engine.fetch("near_levels", fields=_TESTS[kind]).to_series().to_numpy()
    levels = np.where((a > 0) & (a == b), EQUAL, MISSING)
    levels[unequal] = DIFFERENT + passed[back]
    return levels


def is_slip_in_date(levels: NDArray[np.int8]) -> Flags:
    """Whether two dates that differ have day and month exchanged, or one wrong digit."""
    passed = np.where(STATE_OF[levels] == ALIKE, levels - TO_ALIKE, levels) - DIFFERENT
    return np.isin(passed, [1, 1 + _TESTS["date"].index(_ONE_EDIT)])


def is_error(levels: NDArray[np.int8]) -> Flags:
    """Whether values differ by more than the first test allows, which is a way of writing."""
    return (levels > EQUAL) & ~np.isin(levels, [DIFFERENT + 1, DIFFERENT + 1 + TO_ALIKE])
