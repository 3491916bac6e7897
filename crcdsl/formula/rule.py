"""The link-rule language: from a rule's text to a checked condition on two records."""

from collections.abc import Mapping
from dataclasses import dataclass

from crcdsl.formula.syntax import parse
from crcdsl.formula.tree import Call, Chain, Name, Node, Number, Text
from crcdsl.phrasing import nearest


@dataclass(frozen=True)
class Equal:
    field: str


@dataclass(frozen=True)
class Within:
    field: str
    unit: str
    """`days`, `months`, or `by` for numbers."""
    reach: float


Condition = Equal | Within

_UNITS = {"date": ("days", "months"), "integer": ("by",), "number": ("by",)}
_MAX_DATE_REACH = 100_000


def parse_rule(text: str, fields: Mapping[str, str]) -> tuple[Condition, ...]:
    """The conditions that must all hold. `fields` maps each field to its declared type."""
    source, tree = parse(text, list(fields), ["+"])
    return tuple(dict.fromkeys(_conditions(source, tree, fields)))


def _conditions(source: Text, node: Node, fields: Mapping[str, str]) -> list[Condition]:
    if isinstance(node, Chain):
        parts = [node.first, *(operand for _, operand in node.rest)]
        return [condition for part in parts for condition in _conditions(source, part, fields)]
    if isinstance(node, Name):
        return [Equal(source.resolve(node, "field"))]
    if not isinstance(node, Call):
        raise source.error(node, "A field or a comparison is expected here.")
    if node.function.name != "within":
        close = nearest(node.function.name, ["within"])
        hint = "Did you mean within?" if close else "A rule runs no code. Its function is within()."
        raise source.error(node.function, f'There is no function "{node.function.name}".', hint)
    return [_within(source, node, fields)]


def _within(source: Text, node: Call, fields: Mapping[str, str]) -> Within:
    example = "For example: within(diagnosed, days=30), within(age, by=1)"
    if len(node.arguments) != 1 or not isinstance(name := node.arguments[0], Name):
        raise source.error(node, "within() takes a field and one named distance.", example)
    field = source.resolve(name, "field")
    units = _UNITS.get(fields[field])
    if units is None:
        problem = f'within() compares dates or numbers, and "{field}" is {fields[field]}.'
        raise source.error(name, problem, "Check its type under [fields].")
    if len(node.keywords) != 1 or (unit := next(iter(node.keywords))) not in units:
        choices = " or ".join(f"{each}=" for each in units)
        raise source.error(node, f"within() on a {fields[field]} field takes {choices}.", example)
    reach = node.keywords[unit]
    if not isinstance(reach, Number) or reach.value < 0:
        raise source.error(reach, "The distance must be a number, 0 or more.")
    if unit != "by" and (reach.value % 1 or reach.value > _MAX_DATE_REACH):
        raise source.error(reach, f"This must be a whole number, {_MAX_DATE_REACH:,} at most.")
    return Within(field, unit, reach.value)
