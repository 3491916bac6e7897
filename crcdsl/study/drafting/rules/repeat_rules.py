"""Rules that merge the records of one case within a list, where the list seems to hold some."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from crcdsl.core.phrasing import counted, listed
from crcdsl.study.drafting.fields.coincidence import equal_pairs, key_codes
from crcdsl.study.drafting.fields.drafted_fields import DraftedField, taken_names
from crcdsl.study.drafting.fields.shared_numbers import is_personal
from crcdsl.study.drafting.lists.listing import Listing
from crcdsl.study.drafting.naming import free_name
from crcdsl.study.drafting.remarks import check, guess
from crcdsl.study.drafting.rules.link_rules import (
    DraftedRule,
    equal,
    exact_key,
    is_scored,
    scored_fields,
)
from crcdsl.study.drafting.rules.list_pairs import Key, ListPair

_TIMES_CHANCE, _NOTABLE_SHARE, _NOTABLE = 10, 0.005, 5
_EPISODES = "If a person can be a case twice, add a condition on the date."


def own_numbers(fields: Sequence[DraftedField], listings: Sequence[Listing]) -> list[DraftedField]:
    """For each list in which a number repeats for the same person, a field of its own."""
    found: list[DraftedField] = []
    for listing in listings:
        used = {c.header for f in fields if (c := f.columns.get(listing.number))}
        own = [listing.numberings.get(listing.id.repeating or "")]
        own += [c for c in listing.columns if c.may_number_people and c.header not in used]
        repeating = (c for c in own if c and c.levels < c.values.count())
        if number := next((c for c in repeating if is_personal(c, listing)), None):
            name = free_name(f"{listing.name} number", "", taken_names([*fields, *found], listings))
            remark = guess(
                f'"{number.header}" serves only to merge repeats within {listing.label}.'
            )
            found.append(DraftedField(name, "text", None, {listing.number: number}, remark, False))
    return found


def draft_duplicates(
    listings: Sequence[Listing], pairs: Sequence[ListPair], numbers: Sequence[DraftedField]
) -> list[DraftedRule]:
    rules = []
    for listing in listings:
        name, sources = f"repeats in {listing.name}", {"sources": [listing.name]}
        for field in (each for each in numbers if listing.number in each.columns):
            reason = f"records that share this number agree on who the person is. {_EPISODES}"
            keys = sources | {"on": equal(field)}
            rules.append(DraftedRule(f"one number in {listing.name}", keys, guess(reason)))
        own = [pair for pair in pairs if pair.can_link and listing in (pair.a, pair.b)]
        for field in dict.fromkeys(
            f for pair in own for f in pair.families.get("identifier", [])[:1]
        ):
            column = field.columns[listing.number]
            if column.levels < column.values.count() and is_personal(column, listing):
                reason = f"records that share {field.name} agree on who the person is. {_EPISODES}"
                keys = sources | {"on": equal(field)}
                rules.append(
                    DraftedRule(f"same {field.name} in {listing.name}", keys, guess(reason))
                )
        if pair := max(own, key=lambda p: (is_scored(p), len(p.parts)), default=None):
            rules += [
                DraftedRule(name, sources | dict(rule.keys), rule.remark)
                for rule in _of_list(listing, pair)
            ]
    return rules


def _of_list(listing: Listing, pair: ListPair) -> list[DraftedRule]:
    keys = [exact_key([pair], dated=False), exact_key([pair])]
    counts = [(key, _repeats(listing, pair, key)) for key in keys if key]
    if is_scored(pair):
        # Repeats that were written with errors agree on only some of the fields.
        partial = [key for size in (2, 3) for key in combinations(pair.best_key[:6], size)]
        most = max(_repeats(listing, pair, key) for key in [*filter(None, keys), *partial])
        if most >= max(_NOTABLE, _NOTABLE_SHARE * listing.records):
            fields = [f.name for f in scored_fields([pair]) if pair.parts[f].family != "event"]
            fields = fields if len(fields) > 3 else [f.name for f in scored_fields([pair])]
            reason = (
                f"merging within {listing.label} is a guess: {counted(most, 'record')} look like "
                "another of its own, and each would count as a case that no other list has."
            )
            return [DraftedRule("", {"probabilistic": fields}, check(reason))]
    key, count = max(counts, key=lambda found: found[1], default=((), 0))
    if not count:
        return []
    reason = (
        f"merging within {listing.label} is a guess: it has {counted(count, 'record')} with the "
        f"same {listed(field.name for field in key)} as another. {_EPISODES}"
    )
    return [DraftedRule("", {"on": " + ".join(map(equal, key))}, check(reason))]


def _repeats(listing: Listing, pair: ListPair, key: Key) -> int:
    """The records too many, or 0 if chance could explain them."""
    codes = key_codes([pair.parts[field] for field in key], int(listing is pair.b))
    repeats = int(np.count_nonzero(codes)) - len(np.unique(codes[codes != 0]))
    by_chance = pair.chance_links(key) / (pair.a.records * pair.b.records) * equal_pairs(codes)[1]
    return repeats if repeats >= _TIMES_CHANCE * by_chance else 0
