"""What is to be linked, and by which rules."""

from collections.abc import Mapping
from dataclasses import dataclass

from crcdsl.formula.rule import Condition


@dataclass(frozen=True)
class Source:
    number: int
    name: str
    fields: Mapping[str, str]
    """The fields that it has, with their types."""

    @property
    def table(self) -> str:
        return f"source_{self.number}"

    @property
    def keys(self) -> str:
        return f"keys_{self.number}"


@dataclass(frozen=True)
class Rule:
    name: str
    conditions: tuple[Condition, ...]
    pairs: tuple[tuple[Source, Source], ...]
    grade: str

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(condition.field for condition in self.conditions))


@dataclass(frozen=True)
class Plan:
    sources: tuple[Source, ...]
    rules: tuple[Rule, ...]
    """In the order that they run: certain rules first."""
    derive: Mapping[str, str]
    keep: str | None
