"""Records that their own list says are no cases, such as a laboratory's negative results."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from crcdsl.core.folding import fold
from crcdsl.core.phrasing import counted, listed, quoted
from crcdsl.core.table import Flags
from crcdsl.engines.steps import literal
from crcdsl.study.drafting.fields.coincidence import key_codes
from crcdsl.study.drafting.lists.columns import FEW_LEVELS, Column
from crcdsl.study.drafting.lists.listing import Listing
from crcdsl.study.drafting.remarks import Remark, guess
from crcdsl.study.drafting.rules.list_pairs import ListPair
from crcdsl.study.drafting.vocabulary import words_of

_NO_CASE = (
    r"^(not? a case|no[nt].?case|non.?cas|discarded|ruled out|denotified|infirme|cas exclu)\b"
)
_NEGATIVE = (
    r"^(neg|negati(ve|f|vo|va|v)|-ve|non.?reacti(ve|f)|no growth|sterile|undetect\w+|rejected|"
    r"excluded?|exclu|control|contact)\b|\b(not|non) (detected|detecte|seen|isolated|confirmed)\b"
)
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


@dataclass(frozen=True)
class Exclusion:
    column: Column
    values: str
    """As a list in SQL, in lower case."""
    remark: Remark
    is_open: bool
    """Whether only the user can tell."""


def exclusions(listing: Listing, pairs: Sequence[ListPair]) -> Iterator[Exclusion]:
    """Other lists can show that such records are cases. They cannot show the reverse.

    A register's smear-negative patients are cases too, and are on no laboratory's list.
    """
    matched = _matched(listing, pairs)
    for column in (c for c in listing.columns if 1 < c.levels <= FEW_LEVELS and not c.is_date):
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
        rows = column.written.str.to_lowercase().is_in(odd).fill_null(False).to_numpy()
        found, expected = matched[rows].sum(), rows.sum() * matched[~rows].mean()
        is_said = all(re.search(_NO_CASE, fold(each)) for each in odd)
        is_telling, is_of_test = expected >= _FEWEST, asks_yes_or_no or bool(words & _OF_A_TEST)
        if not is_said and (found >= _OFTEN * expected if is_telling else not is_of_test):
            continue
        is_sure = is_said or (is_result and is_telling and found <= _SELDOM * expected)
        what = (
            f"{counted(rows.sum(), 'record')} of {listing.label} with "
            f'{listed(quoted(odd), last="or", most=4)} in "{column.header}"'
        )
        remark = (
            guess(f"the {what} are no cases. Other lists hold {found:,} of them.")
            if is_sure
            else Remark(f"Should the {what} be left out, as no cases?")
        )
        yield Exclusion(column, ", ".join(map(literal, odd)), remark, not is_sure)


def _matched(listing: Listing, pairs: Sequence[ListPair]) -> Flags:
    """The records that are likely to be on another list."""
    found = np.zeros(listing.records, bool)
    for pair in (each for each in pairs if listing in (each.a, each.b)):
        for key in pair.seed_matches.by_key:
            ours, theirs = (key_codes(key, side) for side in (listing is pair.b, listing is pair.a))
            found |= np.isin(ours, theirs) & (ours != 0)
    return found
