"""Conditions as SQL expressions on two records, `a` and `b`."""

from collections.abc import Mapping

from crcdsl.engines.steps import as_duckdb, identifier
from crcdsl.formula.conditions import AtLeast, Condition, FieldComparison, UnlessMissing
from crcdsl.linkage.plan import Rule

# The last test is slow, and the cheap ones before it settle most pairs.
EDITS = (
    "case when abs(length({a}) - length({b})) > {amount:.0f} then false "
    "when levenshtein({a}, {b}) > 2 * {amount:.0f} then false "
    "else damerau_levenshtein({a}, {b}) <= {amount:.0f} end"
)
TURNED = "year({a}) = year({b}) and month({a}) = day({b}) and day({a}) = month({b})"
_TESTS = {
    "equal": "{a} = {b}",
    "crossed": "{a} = {b}",
    "same_month": "month_number({a}) = month_number({b})",
    "days": "abs(date_diff('day', {b}, {a})) <= {amount:.0f}",
    "months": "{a} <= {b} + interval {amount:.0f} month and {b} <= {a} + interval {amount:.0f} "
    "month",
    # The margin keeps 0.4 within 0.1 of 0.3, which binary fractions would not.
    "by": "abs(cast({a} as double) - {b}) <= {amount!r} + 1e-9",
    "similar": "jaro_winkler_similarity({a}, {b}) >= {amount!r} - 1e-9",
    "edits": EDITS,
    "overlap": "list_has_any({a}, {b})",
    "sounds_like": "sound({a}) = sound({b})",
    "nickname": "list_has_any(formal_names({a}), formal_names({b})) or {a} = {b}",
    "name_parts": "parts_agree({a}, {b})",
    "initials": "initials_agree({a}, {b})",
    "day_month_swapped": "{a} = {b} or (" + TURNED + ")",
}
# For when one of two dates is known only to the month, and so is held as its first day.
_MONTH_TESTS = {
    "equal": _TESTS["same_month"],
    "day_month_swapped": _TESTS["same_month"],
    "days": "date_diff('day', {b_end}, {a}) <= {amount:.0f} "
    "and date_diff('day', {a_end}, {b}) <= {amount:.0f}",
    "months": "abs(month_number({a}) - month_number({b})) <= {amount:.0f}",
}
# Likewise for one that is known only to the year, and is held as its middle day.
_YEAR_TESTS = {
    **dict.fromkeys(("equal", "same_month", "day_month_swapped"), "year({a}) = year({b})"),
    "days": "abs(date_diff('day', {b}, {a})) <= {amount:.0f} + 183",
    "months": "abs(month_number({a}) - month_number({b})) <= {amount:.0f} + 6",
}


def month_flag(field: str) -> str:
    return identifier(f"_month_{field}")


def year_only(date: str, flag: str) -> str:
    """A date that is known only to its year has the flag of a month, and stands on 2 July."""
    return f"({flag} and day({date}) = 2)"


def key_column(comparison: FieldComparison) -> str:
    return identifier(f"_exact_{comparison.field}" if comparison.exact else comparison.field)


def rule_sql(rule: Rule, monthly: Mapping[str, bool]) -> str:
    """What is left to test of two records that share a block, whose keys settle the equalities."""
    parts = [
        condition_sql(part, monthly)
        for part in rule.condition.parts
        if not (
            isinstance(part, FieldComparison) and part.kind == "equal" and part.field not in monthly
        )
    ]
    return "\n    and ".join([*parts, *([as_duckdb(rule.sql)] if rule.sql else [])]) or "true"


def condition_sql(condition: Condition, monthly: Mapping[str, bool]) -> str:
    """Never true for want of a value, except under `unless_missing`."""
    if isinstance(condition, UnlessMissing):
        # A part that cannot be judged is let pass, but one that disagrees is not.
        return f"coalesce({condition_sql(condition.part, monthly)}, true)"
    if isinstance(condition, AtLeast):
        return _at_least(condition, [condition_sql(part, monthly) for part in condition.parts])
    a, b = (f"{side}.{key_column(condition)}" for side in "ab")
    b = f"b.{identifier(condition.other)}" if condition.other else b
    test = _TESTS[condition.kind].format(a=a, b=b, amount=condition.amount)
    if condition.field in monthly and condition.kind in _MONTH_TESTS:
        flags = [f"{side}.{month_flag(condition.field)}" for side in "ab"]
        a_end, b_end = (f"if({f}, last_day({d}), {d})" for f, d in zip(flags, (a, b), strict=True))
        loose = _MONTH_TESTS[condition.kind].format(
            a=a, b=b, a_end=a_end, b_end=b_end, amount=condition.amount
        )
        test = f"if({' or '.join(flags)}, {loose}, {test})"
    if monthly.get(condition.field) and condition.kind in _YEAR_TESTS:
        flags = [f"{side}.{month_flag(condition.field)}" for side in "ab"]
        loose = _YEAR_TESTS[condition.kind].format(a=a, b=b, amount=condition.amount)
        test = f"if({' or '.join(map(year_only, (a, b), flags))}, {loose}, {test})"
    return f"({test})"


def usable_sql(condition: Condition) -> str:
    """Whether one record has the values that the condition needs."""
    if isinstance(condition, AtLeast):
        return _at_least(condition, list(map(usable_sql, condition.parts)))
    if isinstance(condition, UnlessMissing):
        return "true"
    return f"({identifier(condition.field)} is not null)"


def agreement_sql(field: str, kind: str, monthly: Mapping[str, bool]) -> str:
    """Whether two records agree. It is null if either lacks the value."""
    one, other = (f"{side}.{identifier(field)}" for side in "ab")
    if field in monthly:
        flags = f"a.{month_flag(field)} or b.{month_flag(field)}"
        return f"if({flags}, month_number({one}) = month_number({other}), {one} = {other})"
    if kind in ("text", "list"):
        fold = "fold" if kind == "text" else "fold_list"
        return f"if({one} = {other}, true, {fold}({one}) = {fold}({other}))"
    return f"({one} = {other})"


def _at_least(condition: AtLeast, parts: list[str]) -> str:
    """Null where the parts that are null could turn it either way."""
    if condition.needs_all or condition.needed == 1:
        return f"({(' and ' if condition.needs_all else ' or ').join(parts or ['true'])})"
    sure, possible = (
        " + ".join(f"cast(coalesce({part}, {unknown}) as integer)" for part in parts)
        for unknown in ("false", "true")
    )
    needed = condition.needed
    return f"(case when {sure} >= {needed} then true when {possible} < {needed} then false end)"
