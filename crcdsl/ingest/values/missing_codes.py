"""Numbers such as 999 and -1, which questionnaires write for an answer that was not given."""

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import listed
from crcdsl.ingest.raw import RawTable

_HIGH = [
    *(77, 88, 777, 888, 7777, 8888),
    *(10**digits - last for digits in range(2, 10) for last in (1, 2, 3)),
    *(99.9, 99.99, 999.9, 999.99, 9999.9),
]
_LOW = [-1, -2, -3, -7, -8, -9, -66, -77, -88, -97, -98, -99, -888, -998, -999, -9998, -9999]
_FEWEST_VALUES = 5


def refuse_missing_codes(table: RawTable, numbers: pl.Series) -> None:
    """A code is one of the usual ones that stands apart from all other values of the column."""
    if table.find(numbers.name) in map(table.find, table.options.real):
        return
    counts = dict(numbers.drop_nulls().alias("value").value_counts().rows())
    others = [value for value in counts if value not in (*_HIGH, *_LOW)]
    if sum(counts[value] for value in others) < _FEWEST_VALUES:
        return
    low, high, codes = min(others), max(others), []
    for code in filter(counts.get, sorted(_HIGH)):
        # One value must lie far out. The more there are of it, the smaller a gap will do.
        if code > max(high, 10) * (3 if counts[code] < 3 else 1.25 if counts[code] < 8 else 1.1):
            codes.append(code)
        elif not codes:
            high = max(high, code)
    # A scale can run from -2 to 2, and a change from -2 to 20.
    is_scale = low == 0 and (high <= 5 or -2 in counts)
    codes += [code for code in _LOW if code in counts and low >= 0 and (code < -3 or not is_scale)]
    if codes:
        rows, words = (
            numbers.is_in([*map(float, codes)]).fill_null(False),
            ",".join(map(str, codes)),
        )
        raise InputError(
            f"{table.where(rows, numbers.name)}: {listed(codes)} stands far from the other values, "
            "and looks like a code for a missing answer.",
            f"If it is, give the reading option na={words}, or leave those rows out with `where`. "
            f"If it is a true value, give real={numbers.name}.",
        )
