"""What is to be linked, and by which rules."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from crcdsl.core.folding import fold
from crcdsl.formula.conditions import AtLeast, FieldComparison, comparisons, fields_of, required

_BASE_LIMIT, _LIMIT_A_RECORD = 10_000_000, 10
REVIEW = "review"
"""The name of rule 0, which holds the analyst's accepted links."""
_DAYS = {"equal": 1, "days": 1, "same_month": 31, "months": 31}
_BIRTH_DATE = r"^(dob|ddn|born)$|birth(?!.?(place|name|country|town))|^(date|annee).*naiss"


def is_birth_date(field: str) -> bool:
    """By its name."""
    return bool(re.search(_BIRTH_DATE, fold(field)))


@dataclass(frozen=True)
class Source:
    number: int
    name: str
    fields: Mapping[str, str] = field(compare=False)
    """The fields that it has, with their types."""
    derive: Mapping[str, str] = field(default_factory=dict, compare=False)
    exclude: Mapping[str, str] = field(default_factory=dict, compare=False)
    reported: str | None = field(default=None, compare=False)
    """The field that says when a record reached it."""

    def inputs_of(self, derived: str) -> list[str]:
        """The other fields that the SQL of a derived one names."""
        sql, others = self.derive.get(derived, ""), (f for f in self.fields if f != derived)
        return [f for f in others if re.search(rf"(?i)(?<!\w){re.escape(f)}(?!\w)", sql)]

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

    @property
    def alias_keys(self) -> str:
        """Those of each record that was merged, under its case's number."""
        return f"alias_keys_{self.number}"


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
    mask: bool = False
    dated: str | None = None
    """The field that places a case in time."""
    period: tuple[date, date] | None = None
    episode: tuple[str, int] | None = None
    """A date, and the most days by which the records of one case may differ in it."""
    delays: tuple[tuple[int, int], ...] = ()
    """With a period: each source's number, from the earliest on, and its usual delay in days."""
    nicknames: tuple[tuple[str, str], ...] = ()
    """Pairs of a formal name and a familiar one."""
    monthly: Mapping[str, bool] = field(default_factory=dict)
    """The fields in which some date is known only to the month. True if some only to the year."""
    plain: frozenset[str] = frozenset()
    """The text fields that are known to need no more folding than lower case."""
    unknown: Mapping[tuple[int, str], Sequence[str]] = field(default_factory=dict)
    """By source and field, the conditions of the values that stand for none."""
    heaped: Mapping[tuple[int, str], Sequence[str]] = field(default_factory=dict)
    """The same for the dates that stand for their year."""
    forms: Mapping[str, str] = field(default_factory=dict)
    """For the codes that are written in several ways, the SQL of their one form."""
    gathered: bool = True
    """Whether this machine has room for a row a record, and so for evidence on the links."""
    reusable: bool = False
    """Whether the script must serve other data too, and so skip no step that these allow."""

    def keys_of(self, source: Source) -> dict[str, str]:
        """The fields that rules compare, and those that they are derived from, with their types."""
        wanted = {*self.compared, *(n for name in self.compared for n in source.inputs_of(name))}
        return {name: kind for name, kind in source.fields.items() if name in wanted}

    def windows(self, sources: Collection[Source]) -> dict[str, float]:
        """The dates of events that every rule of these sources holds close, with the most days."""
        rules = [r for r in self.rules if r.grade == "certain" and {*sources} <= {*r.sources}]
        held = [
            {
                part.field: _DAYS[part.kind] * max(part.amount, 1)
                for part in required(rule.condition)
                if isinstance(part, FieldComparison) and part.kind in _DAYS
            }
            for rule in rules
        ]
        events = (f for f, kind in self.fields.items() if kind == "date" and not is_birth_date(f))
        return {f: max(h[f] for h in held) for f in events if held and all(f in h for h in held)}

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
