"""The keys to join on, so that a rule never looks at all pairs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, islice, product

from crcdsl.engines.steps import identifier
from crcdsl.formula.conditions import AtLeast, Condition, FieldComparison, all_of, required
from crcdsl.linkage.comparisons import key_column

_MOST_ALTERNATIVES = 36
_LOOSE_KEYS = {"sounds_like": "sound({})", "day_month_swapped": "year({})"}


@dataclass(frozen=True)
class Block:
    """Pairs that share these keys."""

    keys: tuple[tuple[str, str], ...]
    """A field, and SQL on one record."""
    bucket: tuple[str, str] | None = None
    """SQL for one more key on each side. It may unnest a record into several."""

    def columns(self, side: int) -> list[str]:
        return [*(sql for _, sql in self.keys), *([self.bucket[side]] if self.bucket else [])]


def plain_block(condition: Condition, monthly: Mapping[str, bool]) -> Block:
    """The fields that must be equal."""
    keys = {}
    for part in required(condition):
        if isinstance(part, FieldComparison) and part.kind in ("equal", "same_month"):
            by_month = part.kind == "same_month" or part.field in monthly
            period = "year" if monthly.get(part.field) else "month_number"
            keys[f"{period}({key_column(part)})" if by_month else key_column(part)] = part.field
        elif isinstance(part, FieldComparison) and part.kind in _LOOSE_KEYS:
            keys[_LOOSE_KEYS[part.kind].format(key_column(part))] = part.field
    return Block(tuple(sorted((field, sql) for sql, field in keys.items())))


def finer_blocks(condition: Condition, monthly: Mapping[str, bool]) -> list[list[Block]]:
    """One list for each way in which the condition can hold. Any one block of a list will do."""
    ways = list(islice(_ways(condition), _MOST_ALTERNATIVES + 1))
    found = []
    for way in ways if len(ways) <= _MOST_ALTERNATIVES else [condition]:
        plain = plain_block(way, monthly)
        buckets = [
            _bucket(part, monthly) for part in required(way) if isinstance(part, FieldComparison)
        ]
        found.append(tuple(Block(plain.keys, each) for each in buckets if each) or (plain,))
    return [list(options) for options in dict.fromkeys(found)]


def _ways(condition: Condition) -> Iterator[Condition]:
    if not isinstance(condition, AtLeast):
        yield condition
        return
    for chosen in combinations(condition.parts, condition.needed):
        each = (list(islice(_ways(part), _MOST_ALTERNATIVES + 1)) for part in chosen)
        yield from (all_of(*way) for way in product(*each))


def _bucket(comparison: FieldComparison, monthly: Mapping[str, bool]) -> tuple[str, str] | None:
    value, reach = key_column(comparison), comparison.amount
    if comparison.other:
        return value, identifier(comparison.other)
    if comparison.kind == "overlap":
        return f"unnest({value})", f"unnest({value})"
    if comparison.kind == "months":
        value, reach = f"month_number({value})", reach + 6 * monthly.get(comparison.field, 0)
    elif comparison.kind == "days":
        value = f"date_diff('day', date '1970-01-01', {value})"
        reach = reach + {None: 0, False: 31, True: 183}[monthly.get(comparison.field)]
    elif comparison.kind == "by":
        value, reach = f"cast({value} as double)", reach * 1.000001 + 1e-8
    else:
        return None
    # A bucket is wider than a record's reach both ways, so the two ends of that reach find it.
    width = 2.000001 * reach or 1
    ends = ", ".join(f"floor(({value} {sign} {reach!r}) / {width!r})" for sign in "-+")
    return f"floor({value} / {width!r})", f"unnest(list_distinct([{ends}]))"
