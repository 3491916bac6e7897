"""Numbers as they are printed. One that does not exist prints as n/a."""

import math
from collections.abc import Callable

ABSENT = "n/a"


def whole(value: float | None) -> str:
    return ABSENT if value is None else f"{value:,.0f}"


def supported(
    value: float | None, lower: float | None, upper: float | None, least: float = 0
) -> str:
    """Whole cases, to the second digit of the interval's width, but with three digits at least.

    Rounding takes no value below `least`, the cases that were observed.
    """
    if value is None or not 1000 <= value < math.inf or lower is None:
        return whole(value)
    width = math.inf if upper is None else upper - lower
    places = math.floor(math.log10(max(min(width, value / 10), 10))) - 1
    return whole(max(round(value, -places), min(least, value)))


def tenths(value: float | None) -> str:
    return ABSENT if value is None else f"{value:,.1f}"


def decimals(value: float | None, places: int = 2) -> str:
    return ABSENT if value is None else f"{value:z,.{places}f}"


def percent(share: float | None) -> str:
    return ABSENT if share is None else f"{share:.1%}"


def p_text(p_value: float | None) -> str:
    return "<0.001" if p_value is not None and p_value < 0.001 else decimals(p_value, 3)


def p_equals(p_value: float | None) -> str:
    """`p = 0.020`, `p < 0.001`."""
    return f"p = {p_text(p_value)}".replace("= <", "< ")


def span(lower: float | None, upper: float | None, show: Callable[[float | None], str]) -> str:
    return ABSENT if lower is None and upper is None else f"{show(lower)} to {show(upper)}"


def confidence(level: float) -> str:
    return f"{level * 100:g}%"
