"""A first cascade, as loose as the fields can bear."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from crcdsl.core.phrasing import listed
from crcdsl.linkage.probabilistic.scoring import LEAST_FIELDS
from crcdsl.study.drafting import vocabulary as v
from crcdsl.study.drafting.fields.drafted_fields import DraftedField
from crcdsl.study.drafting.naming import in_rule
from crcdsl.study.drafting.remarks import Remark, check, guess
from crcdsl.study.drafting.rules.list_pairs import Key, ListPair

_SAFE, _STRONG, _BEARABLE, _WORTH_REVIEW = 0.002, 0.01, 0.05, 0.25
"""Links by chance for each true one."""
_TELLING, _PERSONAL = 0.15, 0.01
"""How often two people may agree on such a field."""
_MOST_SCORED, _MOST_IN_RULE = 8, 5
_FEWEST_NAMED, _FEWEST_NAMELESS = 5, 100
_HARMLESS = 0.1
"""Links by chance that a rule may add, though these lists do not need it."""
_SHORTEST_WINDOW = 3
_EXACT, _NEAR, _PARTIAL, _SCORED, _POSSIBLE = range(1, 6)
"""The stages of a cascade."""
_TELL_RELATIVES_APART = (v.GIVEN_NAME, v.BIRTH_DATE)
_NAMES = (v.SURNAME, v.BIRTH_NAME, v.GIVEN_NAME)


@dataclass(frozen=True)
class DraftedRule:
    name: str
    keys: Mapping[str, object]
    """As the study file has them."""
    remark: Remark
    stage: int = 0


def is_scored(pair: ListPair) -> bool:
    """Whether the probabilistic step has enough fields and pairs to learn from."""
    telling = [f for f in pair.best_key if pair.parts[f].coincidence < _TELLING]
    if not pair.can_link or len(pair.best_key) < LEAST_FIELDS:
        return False
    if _has_names(pair):
        # Rules miss so many misspelt names that scoring does better even on a few pairs.
        return len(telling) >= 2 and pair.seen_links >= _FEWEST_NAMED
    # On weak fields the step takes true links for false ones, and its correction runs wild.
    parts = [pair.parts[field] for field in telling]
    personal = any(part.coincidence < _PERSONAL and part.family != "event" for part in parts)
    strong = personal and len(telling) >= LEAST_FIELDS and pair.false_share <= _STRONG
    return strong and pair.seen_links >= _FEWEST_NAMELESS


def _has_names(pair: ListPair) -> bool:
    """Under a header that is not known, words that few people share are taken for names."""
    return any(
        field.concept in (*_NAMES, v.FULL_NAME)
        or (
            not field.concept and part.coincidence < _PERSONAL and part.a.share_like(r"^\D+$") > 0.9
        )
        for field, part in pair.parts.items()
    )


def scored_fields(pairs: Sequence[ListPair]) -> list[DraftedField]:
    kept = {f for p in pairs for f in sorted(p.parts, key=p.weakness)[:_MOST_SCORED]}
    return sorted(kept, key=lambda field: pairs[0].fields.index(field))


def draft_links(pairs: Sequence[ListPair]) -> list[DraftedRule]:
    """Pairs of lists that share the same fields get the same rules."""
    alike: dict[object, list[ListPair]] = {}
    for pair in filter(lambda each: each.can_link, pairs):
        known = (field for field in pair.parts if field.concept)
        named = _has_names(pair) and is_scored(pair)
        alike.setdefault((named, frozenset([*known, *exact_key([pair])])), []).append(pair)
    wanted: dict[str, tuple[DraftedRule, list[ListPair]]] = {}
    scored = scored_fields([pair for group in alike.values() for pair in group if is_scored(pair)])
    for group in alike.values():
        for rule in _cascade(sorted(group, key=lambda pair: -pair.seen_links), scored):
            wanted.setdefault(repr(rule.keys), (rule, []))[1].extend(group)
    rules = [each for rule, users in wanted.values() for each in _between(rule, users, len(pairs))]
    rules.sort(key=lambda rule: rule.stage)
    names = [rule.name for rule in rules]
    return [
        replace(rule, name=f"{rule.name} {names[: at + 1].count(rule.name)}")
        if names.count(rule.name) > 1
        else rule
        for at, rule in enumerate(rules)
    ]


def _between(rule: DraftedRule, users: Sequence[ListPair], every: int) -> list[DraftedRule]:
    if len(users) == every:
        return [rule]
    names = list(dict.fromkeys(each.name for pair in users for each in (pair.a, pair.b)))
    whole = len(users) == math.comb(len(names), 2)
    groups = [names] if whole else [[pair.a.name, pair.b.name] for pair in users]
    return [replace(rule, keys={**rule.keys, "between": group}) for group in groups]


def _cascade(pairs: Sequence[ListPair], scorable: Key) -> Iterator[DraftedRule]:
    numbers = pairs[0].families.get("identifier", [])[:1]
    key = exact_key(pairs)
    if numbers:
        yield _by_number(numbers[0], key)
        is_whole = all(pair.parts[numbers[0]].filled == 1 for pair in pairs)
        if key and is_whole and _finds_only_chance(pairs, key, numbers[0]):
            return
    if key and (not numbers or _risk(pairs, key) <= _BEARABLE):
        names = listed(field.name for field in key)
        by_chance = _false_links(pairs, key)
        remark = guess(f"two records with the same {names} are one case. {_odds(by_chance)}")
        if _risk(pairs, key) > _BEARABLE:
            remark = _on_weak_fields("exact", by_chance)
        yield DraftedRule("exact", {"on": " + ".join(map(equal, key))}, remark, _EXACT)
    scored = all(map(is_scored, pairs))
    if key and not (scored and _has_names(pairs[0])):
        yield from (rule for rule in _looser(pairs, key) if not (scored and "grade" in rule.keys))
    if scored:
        reason = (
            "these fields tell people apart well enough to score the remaining pairs, which "
            "allows for slips and gaps."
        )
        # One step can serve all lists, since each pair is scored on the fields that it has.
        fields = [field.name for field in scorable if not pairs[0].restates(field)]
        yield DraftedRule("probabilistic", {"probabilistic": fields}, guess(reason), _SCORED)


def exact_key(pairs: Sequence[ListPair], *, dated: bool = True) -> Key:
    """The names and the birth, and then other fields until chance links are rare."""
    pair = pairs[0]
    left_out = ("identifier",) if dated else ("identifier", "event")
    best = [field for field in pair.best_key if pair.parts[field].family not in left_out]
    key = [field for field in best if pair.parts[field].family in ("surname", "given", "birth")]
    for field in sorted(best, key=lambda each: (each.concept is None, pair.weakness(each))):
        # Unless names are scored, looser rules follow, and they need the further fields.
        spare = field.concept is not None and not (_has_names(pair) and is_scored(pair))
        enough = len(key) > 1 and _risk(pairs, key) <= _SAFE / (100 if spare else 1)
        if field not in key and not enough and len(key) < _MOST_IN_RULE:
            key.append(field)
    return sorted(key, key=pair.fields.index)


def equal(field: DraftedField) -> str:
    name = in_rule(field.name)
    return f"name_parts({name})" if field.concept is v.FULL_NAME else name


def _by_number(number: DraftedField, key: Key) -> DraftedRule:
    on, reason = equal(number), f"{number.name} is a person's own number."
    is_sparse = all(column.is_sparse for column in number.columns.values())
    if not is_sparse and len(others := [equal(f) for f in key if f.concept is not v.SEX]) > 1:
        on += f" + either({', '.join(others)})"
        reason += " One more field must agree, since a mistyped number can be somebody else's."
    return DraftedRule("same number", {"on": on}, guess(reason))


def _looser(pairs: Sequence[ListPair], key: Key) -> Iterator[DraftedRule]:
    """All fields may be a little off. Then each in turn is left out, coarser or missing."""
    loose = {field: _loosened(pairs, field) for field in key}

    def on(fields: Key) -> str:
        return " + ".join(loose[field][0] if field in loose else equal(field) for field in fields)

    def by_chance(fields: Key) -> float:
        return _false_links(pairs, fields) * math.prod(loose[f][1] for f in fields if f in loose)

    bearable = _BEARABLE * sum(pair.links for pair in pairs)
    is_delayed = any(pair.delay and pair.delay.days for pair in pairs)
    if on(key) != " + ".join(map(equal, key)):
        remark = guess(f"the same, with room for slips and delays. {_odds(by_chance(key))}")
        if by_chance(key) <= bearable:
            yield DraftedRule("near", {"on": on(key)}, remark, _NEAR)
        elif is_delayed:
            # Without it most true links would be missed, which is worse.
            yield DraftedRule(
                "near", {"on": on(key)}, _on_weak_fields("near", by_chance(key)), _NEAR
            )
    for field in key if len(key) > 2 else ():
        rest, part = [each for each in key if each is not field], pairs[0].parts[field]
        name, open_to_relatives = f"other {field.name}", field.concept in _TELL_RELATIVES_APART
        if not is_delayed and _finds_only_chance(pairs, rest, field):
            continue
        # A looser rule must also find more true links than false ones.
        worthwhile = min(bearable, sum(pair.discordant(field) for pair in pairs) / 2)
        if by_chance(rest) <= worthwhile and not open_to_relatives:
            reason = f"{field.name} may differ or be missing. {_odds(by_chance(rest))}"
            yield DraftedRule(name, {"on": on(rest)}, guess(reason), _PARTIAL)
            continue
        coarser = [each for each in pairs[0].families[part.family] if each is not field][:1]
        gaps = by_chance(rest) * (1 - min(pair.parts[field].filled for pair in pairs))
        if part.family == "place" and coarser and by_chance([*rest, *coarser]) <= worthwhile:
            odds = _odds(by_chance([*rest, *coarser]))
            reason = f"{field.name} may differ, if {coarser[0].name} does not. {odds}"
            yield DraftedRule(
                f"same {coarser[0].name}", {"on": on([*rest, *coarser])}, guess(reason), _PARTIAL
            )
        elif 0 < gaps <= bearable:
            keys = {"on": f"{on(rest)} + unless_missing({on([field])})"}
            reason = f"{field.name} may be missing, but may not differ. {_odds(gaps)}"
            yield DraftedRule(f"no {field.name}", keys, guess(reason), _PARTIAL)
        if by_chance(rest) <= _WORTH_REVIEW / _BEARABLE * bearable:
            why = "these may be relatives" if open_to_relatives else "too many may be false"
            reason = (
                f"pairs whose {field.name} differs are only listed, since {why}. Accept the true "
                f"ones on the review sheet. {_odds(by_chance(rest))}"
            )
            yield DraftedRule(name, {"on": on(rest), "grade": "possible"}, guess(reason), _POSSIBLE)


def _finds_only_chance(pairs: Sequence[ListPair], key: Key, field: DraftedField) -> bool:
    """Whether the pairs that agree on `key`, but not on `field`, are as few as chance makes."""
    by_chance = sum(pair.chance_links(key) for pair in pairs)
    found = sum(pair.agreeing(key) - pair.agreeing([*key, field]) for pair in pairs)
    return _false_links(pairs, key) >= _HARMLESS and found < by_chance + 3 * by_chance**0.5 + 1


def _loosened(pairs: Sequence[ListPair], field: DraftedField) -> tuple[str, float]:
    """A condition that allows for the usual errors, and about how many times as often it holds."""
    name, part = in_rule(field.name), pairs[0].parts[field]
    if field.concept in _NAMES:
        return f"edits({name}, 1)", 3
    if field.concept is v.FULL_NAME:
        return f"either(name_parts({name}), edits({name}, 1))", 3
    if field.concept is v.AGE:
        return f"within({name}, by=1)", 3
    if part.family == "event":
        days = max(pair.delay.days for pair in pairs if pair.delay)
        days = max(days, _SHORTEST_WINDOW)
        return f"within({name}, days={days})", pairs[0].widening(field, days)
    return (f"day_month_swapped({name})", 1.4) if field.type == "date" else (equal(field), 1)


def _on_weak_fields(rule: str, by_chance: float) -> Remark:
    return check(
        f'the rule "{rule}" is a guess on weak fields, and each false link lowers the estimate. '
        f"{_odds(by_chance)} Add a field that tells people apart."
    )


def _false_links(pairs: Sequence[ListPair], key: Key) -> float:
    return sum(pair.chance_links(key) * pair.unlinked for pair in pairs)


def _risk(pairs: Sequence[ListPair], key: Key) -> float:
    return _false_links(pairs, key) / sum(pair.links for pair in pairs)


def _odds(by_chance: float) -> str:
    if by_chance < 0.95:
        return f"Links expected by chance: under {0.1 if by_chance < 0.1 else 1}."
    return f"Links expected by chance: about {by_chance:,.0f}."


def linkable_sources(pairs: Sequence[ListPair]) -> list[int]:
    """The most lists of which every two can be linked. A pair that cannot would seem disjoint."""
    records = {each.number: each.records for pair in pairs for each in (pair.a, pair.b)}
    able = {(pair.a.number, pair.b.number) for pair in pairs if pair.can_link}
    groups = (group for size in range(len(records)) for group in combinations(records, size + 1))
    whole = [group for group in groups if able.issuperset(combinations(sorted(group), 2))]
    return sorted(max(whole, key=lambda group: (len(group), sum(records[n] for n in group))))
