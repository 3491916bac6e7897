"""Records that their own list says are no cases, such as a laboratory's negative results."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl

from crcdsl.core.folding import fold
from crcdsl.core.phrasing import counted, listed, quoted
from crcdsl.core.table import Flags
from crcdsl.study.drafting.fields.coincidence import key_codes
from crcdsl.study.drafting.lists.columns import FEW_LEVELS, Column
from crcdsl.study.drafting.lists.listing import Listing
from crcdsl.study.drafting.remarks import Remark, guess
from crcdsl.study.drafting.rules.list_pairs import ListPair
from crcdsl.study.drafting.vocabulary import words_of

_NO_CASE = (
    r"^(not? a case|no[nt].?case|non.?cas|discarded|ruled out|denotified|infirme|cas exclu|"
    r"descartad[oa])\b"
)
_NEGATIVE = (
    r"^(neg|negati(ve|f|vo|va|v)|-ve|non.?reacti(ve|f)|no growth|sterile|undetect\w+|rejected|"
    r"excluded?|exclu|control|contact)\b|\b(not|non) (detected|detecte|seen|isolated|confirmed)\b"
)
_DUMMY = r"^((z+|x+) ?)?(test|dummy)( ?patient)?\d*$|^patient (test|fictif)$"
_NO = r"^(no|non|n|0|false|faux)$"
_RESULT = {"result", "results", "resultat", "interpretation", "conclusion", "classification"}
_IDLE = {"test", "lab", "laboratory", "final", "case", "of", "du", "de"}
_OF_A_TEST = {
    *_RESULT,
    "status",
    "statut",
    "outcome",
    "test",
    "pcr",
    "culture",
    "smear",
    "serology",
}
_SAYS_CASE = {"positive", "positif", "confirmed", "confirme", "detected", "case"}
_FEWEST, _SELDOM, _OFTEN = 8, 0.25, 0.5
"""The matches to expect, and the shares of them that are found among non-cases and among cases."""
_FEWEST_UNNAMED, _HARDLY = 16, 0.1
"""The first two again, for a level whose words say nothing."""


@dataclass(frozen=True)
class Exclusion:
    column: Column
    values: Sequence[str]
    """In lower case."""
    remark: Remark
    is_open: bool
    """Whether only the user can tell."""

    @property
    def rows(self) -> Flags:
        return _holding(self.column, self.values)


def exclusions(
    listing: Listing, pairs: Sequence[ListPair], numbers: Sequence[Column]
) -> Iterator[Exclusion]:
    """Other lists can show that such records are cases. They cannot show the reverse.

    A register's smear-negative patients are cases too, and are on no laboratory's list.
    """
    matched, could_match = _matched(listing, pairs)
    coded = [c for c in listing.columns if 1 < c.levels <= FEW_LEVELS and not c.is_date]
    for each in chain(_dummies(listing), _by_words(listing, coded, matched)):
        could_match &= ~each.rows
        yield each
    for number in numbers:
        # A person's further rows match nothing if they hold an alias.
        could_match &= ~(number.values.is_duplicated() & number.values.is_not_null()).to_numpy()
    for column in (c for c in coded if not c.concept):
        if unmatched := _unmatched(listing, column, matched, could_match):
            could_match &= ~unmatched.rows
            yield unmatched


def _dummies(listing: Listing) -> Iterator[Exclusion]:
    """The patients that staff enter to try their system."""
    for column in (c for c in listing.columns if c.family == "surname"):
        written = column.written.str.to_lowercase()
        if odd := sorted(written.filter(written.str.contains(_DUMMY)).unique()):
            yield _asked(listing, column, odd)


def _unmatched(listing: Listing, column: Column, matched: Flags, among: Flags) -> Exclusion | None:
    """Levels that the other lists hardly ever hold, whatever their language or code."""
    rows = pl.DataFrame({"level": column.written.str.to_lowercase(), "found": matched}).filter(
        among
    )
    found, size = pl.col("found"), pl.col("len")
    levels = rows.group_by("level").agg(found.sum(), pl.len())
    expected = size * (found.sum() - found) / (size.sum() - size).clip(1)
    seldom = levels.filter(expected >= _FEWEST_UNNAMED, found <= _HARDLY * expected)
    if odd := sorted(seldom["level"].drop_nulls()):
        return _asked(listing, column, odd, " Other lists hold next to none of them.")
    return None


def _asked(listing: Listing, column: Column, odd: Sequence[str], why: str = "") -> Exclusion:
    question = f"Should the {_described(listing, column, odd)} be left out, as no cases?{why}"
    return Exclusion(column, odd, Remark(question), True)


def _described(listing: Listing, column: Column, odd: Sequence[str]) -> str:
    return (
        f"{counted(_holding(column, odd).sum(), 'record')} of {listing.label} with "
        f'{listed(quoted(odd), last="or", most=4)} in "{column.header}"'
    )


def _holding(column: Column, values: Sequence[str]) -> Flags:
    return column.written.str.to_lowercase().is_in(values).fill_null(False).to_numpy()


def _by_words(listing: Listing, coded: Sequence[Column], matched: Flags) -> Iterator[Exclusion]:
    for column in coded:
        words = set(words_of(column.header))
        is_result = bool(words & _RESULT) and words <= _RESULT | _IDLE
        asks_yes_or_no = is_result or (
            bool(words & _SAYS_CASE) and words <= _SAYS_CASE | _IDLE | {"is"}
        )
        pattern = "|".join([_NO_CASE, _NEGATIVE, *[_NO] * asks_yes_or_no])
        written = column.written.drop_nulls().unique().to_list()
        if not (
            odd := sorted({each.lower() for each in written if re.search(pattern, fold(each))})
        ):
            continue
        rows = _holding(column, odd)
        found, expected = matched[rows].sum(), rows.sum() * matched[~rows].mean()
        is_said = all(re.search(_NO_CASE, fold(each)) for each in odd)
        is_telling, is_of_test = expected >= _FEWEST, asks_yes_or_no or bool(words & _OF_A_TEST)
        if not is_said and (found >= _OFTEN * expected if is_telling else not is_of_test):
            continue
        if is_said or (is_result and is_telling and found <= _SELDOM * expected):
            what = _described(listing, column, odd)
            remark = guess(f"the {what} are no cases. Other lists hold {found:,} of them.")
            yield Exclusion(column, odd, remark, False)
        else:
            yield _asked(listing, column, odd)


def _matched(listing: Listing, pairs: Sequence[ListPair]) -> tuple[Flags, Flags]:
    """The records that are likely to be on another list, and those whose values could show it."""
    keys, known = np.zeros(listing.records, np.intp), np.zeros(listing.records, bool)
    for pair in (each for each in pairs if listing in (each.a, each.b)):
        for key in pair.seed_matches.by_key:
            ours, theirs = (key_codes(key, side) for side in (listing is pair.b, listing is pair.a))
            keys += np.isin(ours, theirs) & (ours != 0)
            known |= ours != 0
    # Where most are found by several keys, one alone is mostly chance.
    return keys > int(2 * (keys > 1).sum() > (keys > 0).sum()), known
