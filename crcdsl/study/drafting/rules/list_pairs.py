"""What two lists share, and how well it tells their cases apart."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from crcdsl.study.drafting.fields.coincidence import ColumnPair, agreeing_rows, key_coincidence
from crcdsl.study.drafting.fields.drafted_fields import DraftedField
from crcdsl.study.drafting.fields.seed_matches import SeedMatches
from crcdsl.study.drafting.lists.listing import Listing
from crcdsl.study.drafting.rules.delays import Delay, delay_of
from crcdsl.study.drafting.vocabulary import CASE_NUMBER, NATIONAL_ID

Key = Sequence[DraftedField]

_LEAST_OVERLAP = 0.1
"""Of the shorter list. Fields that would do for such an overlap are not at fault for a smaller."""
_USUAL_AGREEMENT = 0.95
_HOPELESS = 0.2
"""The most links by chance for each true one."""


@dataclass(frozen=True, eq=False)
class ListPair:
    a: Listing
    b: Listing
    seed_matches: SeedMatches
    fields: Sequence[DraftedField]
    """All of the study's."""

    @cached_property
    def parts(self) -> Mapping[DraftedField, ColumnPair]:
        """The keys that both have, less those that only restate others."""
        a, b = self.a.number, self.b.number
        shared = [field for field in self.fields if field.is_key and {a, b} <= {*field.columns}]
        parts = {field: ColumnPair(field.columns[a], field.columns[b]) for field in shared}
        held = {column.key for part in parts.values() for column in (part.a, part.b)}
        return {
            field: part
            for field, part in parts.items()
            if not any(
                c.needs and held.issuperset((c.source, need) for need in c.needs)
                for c in (part.a, part.b)
            )
        }

    @cached_property
    def families(self) -> dict[str, list[DraftedField]]:
        """In each, the most telling field is first."""
        found: dict[str, list[DraftedField]] = {}
        for field, part in self.parts.items():
            found.setdefault(part.family, []).append(field)
        return {family: sorted(fields, key=self.weakness) for family, fields in found.items()}

    @property
    def best_key(self) -> Key:
        return [fields[0] for fields in self.families.values()]

    def weakness(self, field: DraftedField) -> float:
        part = self.parts[field]
        seen = self.seed_matches.concordance(part.a, part.b)
        return part.filled * (seen.share if seen else 1) * math.log(part.coincidence)

    def restates(self, field: DraftedField) -> bool:
        """Whether both have it, but derived from fields that they share anyway."""
        return field not in self.parts and {self.a.number, self.b.number} <= {*field.columns}

    def discordant(self, field: DraftedField) -> float:
        """About how many true pairs differ in this field, or lack it."""
        part = self.parts[field]
        seen = self.seed_matches.concordance(part.a, part.b)
        agreeing = seen.share * seen.pairs / (seen.pairs + 0.5) if seen else _USUAL_AGREEMENT
        return self.links * (1 - part.filled * agreeing)

    def agreeing(self, key: Key) -> int:
        """The values of the key that both lists have."""
        return agreeing_rows([self.parts[field] for field in key]).height

    def chance_links(self, key: Key) -> float:
        """The pairs of different people that are expected to agree on all of it."""
        if any(field.concept in (NATIONAL_ID, CASE_NUMBER) for field in key):
            return 0
        return self.a.records * self.b.records * key_coincidence([self.parts[f] for f in key])

    @cached_property
    def delay(self) -> Delay | None:
        """Of the date of an event, if they share one."""
        if "event" not in self.families:
            return None
        dates = self.parts[self.families["event"][0]]
        others = [self.parts[f] for f in self.best_key if f.concept and self.parts[f] is not dates]
        return delay_of(dates, others)

    def widening(self, field: DraftedField, days: int) -> float:
        """How many times as often two dates are so close as they are equal."""
        return self.parts[field].within(days) / self.parts[field].coincidence

    @property
    def unlinked(self) -> float:
        """The share of pairs in which neither record has a true partner to take it first."""
        return math.prod(max(1 - self.seen_links / x.records, 0.5) for x in (self.a, self.b))

    @cached_property
    def seen_links(self) -> float:
        """About how many cases the lists are seen to share."""
        if not (key := self.best_key):
            return 0
        return max(
            self.seed_matches.count,
            self.agreeing(key) - self.chance_links(key),
            self.delay.links if self.delay else 0,
        )

    @property
    def links(self) -> float:
        return max(self.seen_links, _LEAST_OVERLAP * min(self.a.records, self.b.records), 1)

    @cached_property
    def false_share(self) -> float:
        """The links by chance for each true one, if all fields must agree as true pairs do."""
        if not self.parts:
            return math.inf
        by_chance = self.chance_links(self.best_key) * self.unlinked
        if self.delay:
            by_chance *= self.widening(self.families["event"][0], self.delay.days)
        return by_chance / self.links

    @property
    def can_link(self) -> bool:
        return self.false_share <= _HOPELESS
