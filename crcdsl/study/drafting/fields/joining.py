"""Decides which columns of different lists hold the same thing."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from crcdsl.core.phrasing import counted
from crcdsl.study.drafting.fields.recodes import PairSeedMatches
from crcdsl.study.drafting.fields.seed_matches import SeedMatches, shared_values
from crcdsl.study.drafting.lists.columns import Column
from crcdsl.study.drafting.lists.listing import Listing
from crcdsl.study.drafting.remarks import Remark, check
from crcdsl.study.drafting.vocabulary import CASE_NUMBER

_REFUTED, _CONFIRMED, _RENAMED, _RENAMED_IF_CODED = 0.25, 0.4, 0.6, 0.85
"""Limits of kappa. Two different questions can well get the same answers, so codes need more."""
_SURE_Z = 4


@dataclass(frozen=True)
class Verdict:
    a: Column
    b: Column
    joined: bool
    reason: str
    confirmed: bool = False
    """Whether the records bear it out, and not just the headers."""
    kappa: float = 0

    @property
    def by_header(self) -> bool:
        return self.a.topic == self.b.topic


@dataclass(frozen=True)
class Joined:
    """At most one column of each list."""

    columns: Sequence[Column]
    verdicts: Sequence[Verdict] = ()


def join_columns(
    listings: Sequence[Listing], seed_matches: PairSeedMatches
) -> tuple[list[Joined], list[Remark]]:
    """The groups, and remarks on the columns that were kept apart in spite of their names."""
    verdicts = [
        verdict
        for a, b in combinations(listings, 2)
        for x, y in _candidates(a, b, seed_matches[a.number, b.number])
        if (verdict := _verdict(x, y, seed_matches[a.number, b.number]))
    ]
    refusals = [verdict for verdict in verdicts if not verdict.joined]
    groups = {column: Joined([column]) for each in listings for column in each.columns}
    for verdict in sorted(verdicts, key=_strength, reverse=True):
        ours, theirs = groups[verdict.a], groups[verdict.b]
        columns = sorted([*ours.columns, *theirs.columns], key=lambda column: column.source)
        refused = any(each.a in columns and each.b in columns for each in refusals)
        if not refused and len({column.source for column in columns}) == len(columns):
            group = Joined(columns, [*ours.verdicts, *theirs.verdicts, verdict])
            groups |= dict.fromkeys(columns, group)
    remarks = {
        each.a.topic: check(
            f'"{each.a.header}" of {listings[each.a.source].label} and "{each.b.header}" of '
            f"{listings[each.b.source].label} were kept apart, as a guess: {each.reason}. If they "
            "mean the same, bring them to one form and declare them as one field."
        )
        for each in reversed(refusals)
        if not (each.a.sql or each.b.sql)
    }
    found = {id(group): group for group in groups.values() if group.verdicts}
    return list(found.values()), list(remarks.values())


def _candidates(a: Listing, b: Listing, seed_matches: SeedMatches) -> list[tuple[Column, Column]]:
    """The pairs of columns that can have a verdict."""
    named = np.equal.outer(*([column.topic for column in each.columns] for each in (a, b)))
    dates = np.equal.outer(*([column.is_date for column in each.columns] for each in (a, b)))
    found = named | (dates & seed_matches.may_concur(a.columns, b.columns, _RENAMED))
    return [(a.columns[row], b.columns[column]) for row, column in np.argwhere(found)]


def _strength(verdict: Verdict) -> tuple[bool, bool, float]:
    return verdict.by_header, verdict.confirmed, verdict.kappa


def _verdict(a: Column, b: Column, seed_matches: SeedMatches) -> Verdict | None:
    """None if nothing suggests that they are the same."""
    named = a.topic == b.topic
    if a.is_date != b.is_date:
        return Verdict(a, b, False, "only one of them holds dates") if named else None
    if not named and (a.sql or b.sql):
        return None
    if named and a.concept is CASE_NUMBER:
        return Verdict(a, b, True, "the records bear it out", True, 1)
    seen, keyed = seed_matches.concordance(a, b), seed_matches.rest_on(a, b)
    if seen:
        verb = "are close" if a.is_date and a.family == "event" else "agree"
        reason = f"they {verb} in {seen.share:.0%} of {counted(seen.pairs, 'likely pair')}"
        least = _CONFIRMED if named else _RENAMED_IF_CODED if a.is_coded else _RENAMED
        if seen.kappa >= least and (named or seen.z >= _SURE_Z):
            return Verdict(a, b, True, reason, True, seen.kappa)
        if named and seen.kappa < _REFUTED:
            chance = f", where chance gives {seen.by_chance:.0%}" * (seen.by_chance >= 0.005)
            return Verdict(a, b, False, reason.replace(" in ", " in only ", 1) + chance)
    if keyed and (named or not seen or seen.kappa >= _CONFIRMED):
        return Verdict(a, b, True, "far more records agree on them than by chance", True)
    if not named:
        return None
    if a.may_number_people:
        return Verdict(a, b, False, "nothing shows that the lists number people in the same way")
    if not _look_alike(a, b):
        return Verdict(a, b, False, "their values are not alike")
    return Verdict(a, b, True, "the values look alike, but too few pairs of records can confirm it")


def _look_alike(a: Column, b: Column) -> bool:
    if a.is_date:
        starts, ends = zip(*(np.nanquantile(each.days, [0, 1]) for each in (a, b)), strict=True)
        return bool(max(starts) <= min(ends) + 31)
    if a.is_coded or b.is_coded:
        return bool(shared_values([a], [b]) >= 0.5)
    return abs(a.share_like(r"\d") - b.share_like(r"\d")) < 0.5
