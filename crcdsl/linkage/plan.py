"""What is to be linked, and by which rules."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from crcdsl.formula.conditions import AtLeast, comparisons, fields_of

_BASE_LIMIT, _LIMIT_A_RECORD = 10_000_000, 10
REVIEW = "review"
"""The name of rule 0, which holds the analyst's accepted links."""


@dataclass(frozen=True)
class Source:
    number: int
    name: str
    fields: Mapping[str, str] = field(compare=False)
    """The fields that it has, with their types."""
    derive: Mapping[str, str] = field(default_factory=dict, compare=False)
    exclude: Mapping[str, str] = field(default_factory=dict, compare=False)

    @property
    def read(self) -> str:
        """All its records."""
        return f"read_{self.number}"

    @property
    def eligible(self) -> str:
        """Those that are not excluded."""
        return f"eligible_{self.number}"

    @property
    def table(self) -> str:
        """The same, with duplicates merged."""
        return f"source_{self.number}"

    @property
    def keys(self) -> str:
        return f"keys_{self.number}"


@dataclass(frozen=True)
class Scoring:
    """The settings of a probabilistic step."""

    fields: tuple[str, ...]
    threshold: float
    blocks: tuple[AtLeast, ...]


@dataclass(frozen=True)
class Rule:
    name: str
    condition: AtLeast
    pairs: tuple[tuple[Source, Source], ...]
    """A rule for duplicates pairs a source with itself."""
    grade: str = "certain"
    sql: str | None = None
    sql_fields: tuple[str, ...] = ()
    scoring: Scoring | None = None

    @property
    def conditions(self) -> list[AtLeast]:
        return [self.condition, *(self.scoring.blocks if self.scoring else ())]

    @property
    def fields(self) -> list[str]:
        named = [name for condition in self.conditions for name in fields_of(condition)]
        scored = self.scoring.fields if self.scoring else ()
        return list(dict.fromkeys([*scored, *named, *self.sql_fields]))

    @property
    def sources(self) -> list[Source]:
        return list(dict.fromkeys(source for pair in self.pairs for source in pair))


@dataclass(frozen=True)
class Plan:
    sources: tuple[Source, ...]
    fields: Mapping[str, str]
    rules: tuple[Rule, ...]
    """In the order that they run: certain rules first. They count from 1."""
    duplicates: tuple[Rule, ...]
    derive: Mapping[str, str]
    keep: str | None
    precedence: Mapping[str, Sequence[Source] | str]
    """For each field, its sources in order, or `lowest` or `highest`."""
    first_by: str | None = None
    max_pairs: int | None = None
    seed: int = 0
    mask: bool = False
    nicknames: tuple[tuple[str, str], ...] = ()
    """Pairs of a formal name and a familiar one."""
    monthly: frozenset[str] = frozenset()
    """The fields in which some date is known only to the month. The data decide it."""
    plain: frozenset[str] = frozenset()
    """The text fields that are known to need no more folding than lower case."""

    def for_data(self, monthly: Iterable[str], plain: Iterable[str] = ()) -> "Plan":
        return replace(self, monthly=frozenset(monthly), plain=frozenset(plain))

    def pair_limit(self, records: int) -> int:
        """The most pairs that one rule may compare between two sources of so many records."""
        return self.max_pairs or _BASE_LIMIT + _LIMIT_A_RECORD * records

    @property
    def kinds(self) -> set[str]:
        """Of all the comparisons in its rules."""
        conditions = [c for rule in (*self.duplicates, *self.rules) for c in rule.conditions]
        return {comparison.kind for each in conditions for comparison in comparisons(each)}

    @property
    def compared(self) -> list[str]:
        rules = (*self.duplicates, *self.rules)
        return list(dict.fromkeys(name for rule in rules for name in rule.fields))

    @property
    def compared_exactly(self) -> list[str]:
        conditions = [c for rule in (*self.duplicates, *self.rules) for c in rule.conditions]
        return list(
            dict.fromkeys(c.field for each in conditions for c in comparisons(each) if c.exact)
        )

    @property
    def rule_names(self) -> list[str]:
        """By number."""
        return [REVIEW, *(rule.name for rule in self.rules)]
