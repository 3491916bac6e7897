"""What a user believes about dependence, from odds ratios to a prior."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from numbers import Real

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import listed, suggestion
from crcdsl.loglinear.shrinkage.prior import Belief, Pair, Prior

Ranges = dict[str, list[float]]
"""By pair, the lower and the upper odds ratio."""

_OTHERS = "."
_LARGEST = 1_000
_EXAMPLES = (
    'Give 1 for independence, a range such as [1, 4], or pairs such as {"A*B": [2, 8]}. '
    'On the command line: --belief 1..4 or --belief "A*B=2..8".'
)


def read_beliefs(given: object) -> Ranges:
    """Refuses what can be refused without the sources."""
    found: Ranges = {}
    for pair, value in _entries(given):
        if pair in found:
            which = "every pair" if pair == _OTHERS else pair
            raise InputError(f"`belief` is stated twice for {which}.", _EXAMPLES)
        found[pair] = _range(value)
    return found


def prior_from(ranges: Ranges, sources: Sequence[str]) -> Prior:
    names = {f"{a}*{b}": (i, j) for (i, a), (j, b) in combinations(enumerate(sources), 2)}
    either_way = {f"{sources[j]}*{sources[i]}": (i, j) for i, j in names.values()} | names
    pairs: dict[Pair, Belief] = {}
    for text in (text for text in ranges if text != _OTHERS):
        bare = "*".join(part.strip().strip("`") for part in re.split("[*:]", text))
        if (pair := either_way.get(text) or either_way.get(bare)) is None:
            problem = f'`belief` names "{text}", which is no pair of sources.'
            raise InputError(problem, suggestion(text, names, "pairs"))
        if pair in pairs:
            raise InputError(f"`belief` is stated twice for {text}.", "Name each pair once.")
        pairs[pair] = Belief.between(*ranges[text])
    others = Belief.between(*ranges[_OTHERS]) if _OTHERS in ranges else None
    return Prior(pairs=pairs, others=others)


def in_words(ranges: Ranges) -> str:
    """`2 to 8 for A*B and 1 for every other pair`."""
    rest = "every other pair" if len(ranges) > 1 else "every pair"
    return listed(
        (
            f"{low:g}{f' to {high:g}' * (high > low)} for {rest if pair == _OTHERS else pair}"
            for pair, (low, high) in sorted(ranges.items(), key=lambda item: item[0] == _OTHERS)
        ),
        most=len(ranges),
    )


def _entries(given: object) -> Iterator[tuple[str, object]]:
    texts = [given] if isinstance(given, str) else given
    if isinstance(given, Mapping):
        yield from ((str(pair).strip(), value) for pair, value in given.items())
    elif isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts):
        for pair, _, value in (text.rpartition("=") for text in texts):
            yield pair.strip() or _OTHERS, value
    elif given is not None:
        yield _OTHERS, given


def _range(value: object) -> list[float]:
    """A comma could be a decimal one, so in text only `..` separates two numbers."""
    parts = list(value) if isinstance(value, list | tuple) else [value]
    if isinstance(value, str) and re.fullmatch(r"\s*\d+(\.\d+)?(\.\.\d+(\.\d+)?)?\s*", value):
        parts = list(map(float, value.split("..")))
    ends = [float(p) for p in parts if not isinstance(p, bool) and isinstance(p, Real)]
    if len(ends) != len(parts) or len(ends) not in (1, 2):
        raise InputError(f"`belief` holds {value!r}, which is no odds ratio or range.", _EXAMPLES)
    if not 1 / _LARGEST <= ends[0] <= ends[-1] <= _LARGEST:
        hint = f"Give odds ratios from {1 / _LARGEST:g} to {_LARGEST:,}, the lower one first."
        raise InputError(f"`belief` holds {value!r}.", hint)
    return [ends[0], ends[-1]]
