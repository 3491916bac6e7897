"""A link rule in English, for a reviewer or a journal."""

from crcdsl.core.phrasing import listed
from crcdsl.formula.conditions import AtLeast, Condition, FieldComparison, UnlessMissing

_WORDS = {
    "equal": "the same {field}",
    "same_month": "{field} in the same month",
    "days": "{field} within {amount:g} day{s}",
    "months": "{field} within {amount:g} month{s}",
    "by": "{field} within {amount:g}",
    "similar": "a Jaro-Winkler similarity of {field} of at least {amount:g}",
    "edits": "{field} within {amount:g} edit{s}",
    "overlap": "an item of {field} in common",
    "crossed": "{field} standing as {other}",
    "sounds_like": "a {field} that sounds alike",
    "nickname": "the same {field} or its nickname",
    "name_parts": "the same parts of {field}",
    "initials": "the same {field} or its initials",
    "day_month_swapped": "the same {field}, or its day and month exchanged",
}


def in_english(condition: Condition) -> str:
    """What two records must have: `the same sex and born, and seen within 7 days`."""
    if isinstance(condition, FieldComparison):
        return _WORDS[condition.kind].format(**vars(condition), s="s" * (condition.amount != 1))
    if isinstance(condition, UnlessMissing):
        return f"{_nested(condition.part)} unless missing"
    if not condition.needs_all:
        parts = listed(map(_nested, condition.parts), last="or", most=99)
        return f"either {parts}" if condition.needed == 1 else f"{condition.needed} of {parts}"
    equal = [p for p in condition.parts if isinstance(p, FieldComparison) and p.kind == "equal"]
    same = [f"the same {listed((part.field for part in equal), most=99)}"] * bool(equal)
    return ", and ".join([*same, *(_nested(p) for p in condition.parts if p not in equal)])


def _nested(part: Condition) -> str:
    is_plain = not isinstance(part, AtLeast) or len(part.parts) == 1
    return in_english(part) if is_plain else f"({in_english(part)})"
