"""Turns of phrase shared by messages: counts, lists and spelling suggestions."""

import difflib
from collections.abc import Iterable, Sequence
from decimal import Decimal

from crcdsl.core.folding import fold

MOST_NAMED = 200
"""Of the records at fault, so many are listed for their owner."""
NAMELESS_BELOW = 100
"""A message names no value of a field that fewer records share."""


def counted(number: float | Decimal, noun: str, plural: str | None = None) -> str:
    """`1 case`, `1,200 cases`."""
    return f"{number:,.0f} {noun if number == 1 else plural or noun + 's'}"


def listed(items: Iterable[object], *, last: str = "and", most: int = 8, total: int = 0) -> str:
    """`a, b and c`. Long lists are cut; `total` is the full length of one that already was."""
    words = [str(item) for item in items]
    rest = max(total, len(words)) - min(most, len(words))
    if rest:
        return f"{', '.join(words[:most])} {last} {rest:,} more"
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def positions(
    unit: str,
    first: Sequence[int],
    total: int,
    files: Sequence[tuple[str, int]] = (),
    most: int = 8,
) -> str:
    """`lines 41 and 52`. `files` has each file's name, and the position that it starts after."""
    named: list[object] = list(first)
    for index, position in enumerate(first if files else ()):
        name, start = next(each for each in reversed(files) if each[1] < position)
        named[index] = f"{position - start} of {name}"
    return f"{unit}{'s' * (max(total, len(first)) > 1)} {listed(named, most=most, total=total)}"


def quoted(items: Iterable[object]) -> list[str]:
    return [f'"{item}"' for item in items]


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `name` most likely misspells."""
    folded = {fold(candidate): candidate for candidate in known}
    close = difflib.get_close_matches(fold(name), folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def suggestion(name: str, known: Iterable[str], kinds: str) -> str:
    """A hint for an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    if close := nearest(name, names):
        return f'Did you mean "{close}"?'
    return f"The {kinds} are {listed(quoted(names), most=20)}." if names else ""
