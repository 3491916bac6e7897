"""Brings lists that code one thing differently to the same codes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from crcdsl.core.phrasing import counted
from crcdsl.ingest.values import NO, YES
from crcdsl.study.drafting.fields.seed_matches import SeedMatches
from crcdsl.study.drafting.lists.columns import Column
from crcdsl.study.drafting.lists.listing import Listing
from crcdsl.study.drafting.remarks import check, guess
from crcdsl.study.drafting.vocabulary import SEX

PairSeedMatches = Mapping[tuple[int, int], SeedMatches]

_SEXES = {
    **dict.fromkeys(("m", "male", "man", "boy", "h", "homme", "masculin", "garcon"), "male"),
    **dict.fromkeys(("f", "female", "woman", "w", "girl", "femme", "feminin", "fille"), "female"),
}
_ISO_5218 = {"1": "male", "2": "female"}
_NO_SEX = {"u", "i", "nr", "nk", "nsp", "0", "9", "99"}
_ANSWERS = {word: "yes" for word in YES if word.isalpha()} | {w: "no" for w in NO if w.isalpha()}
_PURITY, _FEWEST = 0.8, 2


def with_common_codes(listings: Sequence[Listing], seed_matches: PairSeedMatches) -> list[Listing]:
    topics: dict[str, list[Column]] = {}
    for column in (c for listing in listings for c in listing.columns if c.is_coded and not c.sql):
        topics.setdefault(column.topic, []).append(column)
    changed: dict[tuple[int, str], Column] = {}
    for columns in topics.values():
        if len({column.source for column in columns}) == len(columns) > 1:
            changed |= {c.key: c for c in _aligned(columns, listings, seed_matches)}
    return [replace(x, columns=[changed.get(c.key, c) for c in x.columns]) for x in listings]


def _levels(column: Column) -> set[str]:
    return set(column.values.drop_nulls().unique())


def _aligned(
    columns: Sequence[Column], listings: Sequence[Listing], seed_matches: PairSeedMatches
) -> list[Column]:
    """Words are translated, and then codes follow the list that has words."""
    if len({frozenset(_levels(column)) for column in columns}) > 1:
        columns = [_translated(column) for column in columns]
    first, *others = sorted(columns, key=lambda column: column.share_like(r"\pL") < 0.5)
    done = [first]
    for column in others:
        place = f'"{column.header}" of {listings[column.source].label}'
        partner, pairs = max(
            ((each, _value_pairs(column, each, seed_matches)) for each in done),
            key=lambda found: found[1].total(),
        )
        if new := _learnt(pairs):
            lost = dict.fromkeys(_levels(column) - new.keys() - _levels(partner), "")
            reason = (
                f"the codes of {place} are a guess, from {counted(pairs.total(), 'likely pair')} "
                f"with {listings[partner.source].label}. Compare them with the list's codebook."
                + " Codes that those pairs do not explain count as missing."
                * bool(lost)
            )
            column = column.recoded(new | lost, check(reason))
        elif column.concept is SEX and {*_ISO_5218} <= _levels(column) - _levels(first):
            column = _by_convention(column, first, place)
        done.append(column)
    return done


def _translated(column: Column) -> Column:
    levels = _levels(column)
    if column.concept is not SEX:
        words = _ANSWERS if levels <= _ANSWERS.keys() else {}
    elif {"h", "m"} <= levels and "f" not in levels:
        # In Spanish, M is for women.
        words = {}
    else:
        words = _SEXES | dict.fromkeys(_NO_SEX, "") if levels & _SEXES.keys() else {}
    new = {level: words[level] for level in levels if words.get(level, level) != level}
    return column.recoded(new, guess(f'the lists have different words for "{column.header}".'))


def _by_convention(column: Column, first: Column, place: str) -> Column:
    words = {_SEXES[level]: level for level in sorted(_levels(first)) if level in _SEXES}
    if len(words) < 2:
        return column
    new = {code: words[sex] for code, sex in _ISO_5218.items()} | dict.fromkeys(_NO_SEX, "")
    reason = (
        f"that 1 is male and 2 is female in {place} is a guess from custom alone. If it is the "
        "other way round, true links are lost. Look it up in the list's codebook."
    )
    other = new | {"1": new["2"], "2": new["1"]}
    answers = [column.recoded(each, check(reason)).recode for each in (new, other)]
    question = f"In {place}, does 1 stand for male or for female? The list's codebook will say."
    return column.recoded(new, replace(check(reason), question=question, answers=answers))


def _value_pairs(
    column: Column, other: Column, seed_matches: PairSeedMatches
) -> Counter[tuple[str, str]]:
    if column.source < other.source:
        ours, theirs = seed_matches[column.source, other.source].rows(column, other)
    else:
        theirs, ours = seed_matches[other.source, column.source].rows(other, column)
    pairs = zip(column.values.gather(ours), other.values.gather(theirs), strict=True)
    return Counter(pair for pair in pairs if None not in pair)


def _learnt(pairs: Counter[tuple[str, str]]) -> dict[str, str]:
    """The code that each code goes with, if they pair off one to one and not with themselves."""
    new: dict[str, str] = {}
    for (old, value), count in sorted(pairs.items(), key=lambda item: (-item[1], item[0])):
        if count >= _FEWEST and old not in new and value not in new.values():
            new[old] = value
    total, explained = pairs.total(), sum(pairs[pair] for pair in new.items())
    unchanged = sum(count for (old, value), count in pairs.items() if old == value)
    commonest = max((sum(n for p, n in pairs.items() if p[0] == old) for old in new), default=0)
    convincing = total >= 8 and explained - commonest >= max(_PURITY * (total - commonest) - 1, 2)
    return new if convincing and explained >= _PURITY * total > 1.25 * unchanged else {}
