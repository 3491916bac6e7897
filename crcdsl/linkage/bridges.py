"""A record that says less can fit two records that contradict each other. It must not join them.

It says less by a blank, a date known only to the month, an initial, a nickname or a part of a name.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

from crcdsl.engines.steps import as_duckdb, identifier
from crcdsl.formula.conditions import AtLeast, Condition, UnlessMissing, fields_of
from crcdsl.linkage.comparisons import condition_sql, month_flag
from crcdsl.linkage.plan import Rule

_SHORTENED = ("initials", "nickname", "name_parts")


@dataclass(frozen=True)
class Bridge:
    """SQL on two records, `a` and `b`."""

    firm: str
    """Whether each says as much as the other."""
    contradict: str

    @classmethod
    def of(cls, rule: Rule, monthly: Mapping[str, bool]) -> "Bridge | None":
        """None if no record can bridge others under this rule."""
        parts, whole = list(_parts(rule.condition, monthly)), condition_sql(rule.condition, monthly)
        if rule.sql and rule.sql_fields:
            # Only its result is known, so it counts as contradicted where nothing is blank.
            sql = as_duckdb(rule.sql)
            full = [f"{x}.{identifier(f)} is not null" for f in rule.sql_fields for x in "ab"]
            parts.append(cls(_same_blanks(rule.sql_fields), " and ".join([f"not {sql}", *full])))
            whole += f" and {sql}"
        if rule.scoring or not parts:
            return None
        any_part = " or ".join(f"({part.contradict})" for part in parts)
        return cls(" and ".join(part.firm for part in parts), f"not ({whole}) and ({any_part})")


def _parts(condition: Condition, monthly: Mapping[str, bool]) -> Iterator[Bridge]:
    contradict = f"not {condition_sql(condition, monthly)}"
    if isinstance(condition, AtLeast):
        for part in condition.parts:
            yield from _parts(part, monthly)
    elif isinstance(condition, UnlessMissing):
        yield Bridge(_same_blanks(fields_of(condition)), contradict)
        yield from _parts(condition.part, monthly)
    elif condition.kind == "equal" and condition.field in monthly:
        flag = month_flag(condition.field)
        yield Bridge(f"coalesce(a.{flag} = b.{flag}, true)", contradict)
    elif condition.kind in _SHORTENED:
        equal = condition_sql(replace(condition, kind="equal"), monthly)
        yield Bridge(f"coalesce({equal}, true)", contradict)


def _same_blanks(fields: Collection[str]) -> str:
    names = map(identifier, fields)
    return " and ".join(f"(a.{name} is null) = (b.{name} is null)" for name in names)
