"""Conditions as SQL expressions on two records, `a` and `b`."""

from crcdsl.database import identifier
from crcdsl.formula.rule import Condition, Equal

_WITHIN = {
    "days": "abs({a} - {b}) <= {reach:.0f}",
    "months": "greatest({a}, {b}) <= least({a}, {b}) + interval {reach:.0f} month",
    # The margin keeps 0.4 within 0.1 of 0.3, which binary fractions would not.
    "by": "abs(cast({a} as double) - {b}) <= {reach!r} + 1e-9",
}


def comparison(condition: Condition) -> str:
    """True only if both values are there: missing never equals missing."""
    a, b = (f"{side}.{identifier(condition.field)}" for side in "ab")
    if isinstance(condition, Equal):
        return f"{a} = {b}"
    close = _WITHIN[condition.unit].format(a=a, b=b, reach=condition.reach)
    # greatest() and least() skip nulls.
    return f"{a} is not null and {b} is not null and {close}"
