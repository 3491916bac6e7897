"""The account of a linkage, in counts alone."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import polars as pl

from crcdsl.linkage.ledger import Ledger
from crcdsl.linkage.plan import REVIEW, Plan
from crcdsl.phrasing import counted

OUTCOMES = {"linked": "links", "possible": "possible", "tie": "ties", "conflict": "conflicts"}
_CHANCE_SHARE = 0.1
_LARGE_GROUP = 10

Unusable = Mapping[str, Mapping[str | None, int]]
Tally = Mapping[tuple[Any, ...], tuple[int, float]]
"""By rule, sources and outcome: the pairs, and how many of them are expected to be false."""
Chances = Mapping[tuple[int, int, int], float | None]


def summarise(ledger: Ledger, unusable: Unusable, chance_links: Chances) -> dict[str, Any]:
    register, members = ledger.register, ledger.members
    rules = list(rule_rows(register.plan, _tally(ledger), unusable, chance_links))
    excluded, merged = register.excluded(), register.duplicates()
    first = members["case_id"] == members["record"]
    shared = ~first | ~first.shift(-1, fill_value=True)
    kept = members["kept"]
    tallies = {
        "records": register.records["source"],
        "excluded": register.records["source"].filter(register.records["reason"].is_not_null()),
        "merged": register.records["source"].gather(register.merged["record"] - 1),
        "not_kept": members["source"].filter(~kept),
        "linked": members["source"].filter(kept & shared),
        "alone": members["source"].filter(kept & ~shared),
    }
    counts = {key: dict(column.value_counts().rows()) for key, column in tallies.items()}
    by_reason = (
        excluded.group_by("source", "reason").len().rows_by_key(["source", "reason"], unique=True)
    )
    return {
        "records": register.records.height,
        "excluded": excluded.height,
        "merged": merged.height,
        "cases": int((first & kept).sum()),
        "cases_not_kept": int((first & ~kept).sum()),
        **{key: sum(row[key] for row in rules) for key in OUTCOMES.values()},
        "implied": int((ledger.pairs["outcome"] == "implied").sum()),
        "sources": [
            {"source": s.name, **{key: counts[key].get(s.number, 0) for key in counts}}
            for s in register.plan.sources
        ],
        "exclusions": [
            {"source": s.name, "reason": reason, "records": by_reason.get((s.name, reason), [0])[0]}
            for s in register.plan.sources
            for reason in s.exclude
        ],
        "duplicates": [
            {
                "source": s.name,
                "rule": rule.name,
                "merged": merged.filter(source=s.name, rule=rule.name).height,
            }
            for rule in register.plan.duplicates
            for s in rule.sources
        ],
        "rules": rules,
    }


def _tally(ledger: Ledger) -> Tally:
    keys = ["rule_number", "a_source", "b_source", "outcome"]
    counts = ledger.pairs.group_by(keys).agg(pl.len(), doubt=(1 - pl.col("probability")).sum())
    return counts.rows_by_key(keys, unique=True)


def rule_rows(
    plan: Plan, tally: Tally, unusable: Unusable, chance_links: Chances
) -> Iterator[dict[str, Any]]:
    reviewed = [
        (a, b)
        for a, b in combinations(plan.sources, 2)
        if (0, a.number, b.number, "linked") in tally
    ]
    steps = [(REVIEW, "certain", reviewed), *((r.name, r.grade, list(r.pairs)) for r in plan.rules)]
    for number, (name, grade, pairs) in enumerate(steps):
        for a, b in pairs:
            key = (number, a.number, b.number)
            found = {outcome: tally.get((*key, outcome), (0, 0.0)) for outcome in OUTCOMES}
            yield {
                "rule": name,
                "grade": grade,
                "source_a": a.name,
                "source_b": b.name,
                **{OUTCOMES[outcome]: count for outcome, (count, _) in found.items()},
                "missing_key_a": unusable[a.name].get(name, 0),
                "missing_key_b": unusable[b.name].get(name, 0),
                "chance_links": chance_links.get(key, found["linked"][1] if number else None),
            }


def linkage_cautions(
    plan: Plan, summary: Mapping[str, Any], unusable: Unusable, most: int
) -> Iterator[str]:
    """`most` is the largest number of duplicates that were merged into one record."""
    for name, counts in unusable.items():
        if counts[None]:
            yield (
                f"{name}: no rule can link {counted(counts[None], 'record')}, for want of a value. "
                "A missed link inflates the estimate: add a rule that does without it."
            )
    if doubts := summary["ties"] + summary["conflicts"]:
        yield (
            f"{counted(doubts, 'pair')} of records fitted a rule but stayed unlinked "
            f"({summary['ties']:,} tied, {summary['conflicts']:,} in conflict). A missed link "
            "inflates the estimate: add a rule that settles them, or decide them under [review]."
        )
    if summary["possible"]:
        yield f"The cases leave out {counted(summary['possible'], 'link')} of grade possible."
    yield from _loose_rules(plan, summary)
    if most >= _LARGE_GROUP:
        yield f"Rules for duplicates merged {most + 1:,} records into one. They may be too loose."
    covered = {pair for rule in plan.rules if rule.grade == "certain" for pair in rule.pairs}
    for a, b in combinations(plan.sources, 2):
        if (a, b) not in covered:
            yield (
                f"No certain rule compares {a.name} with {b.name}, so a case on those two alone is "
                "counted twice."
            )


def _loose_rules(plan: Plan, summary: Mapping[str, Any]) -> Iterator[str]:
    for rule in plan.rules:
        rows = [row for row in summary["rules"] if row["rule"] == rule.name]
        links, chance = (sum(row[key] or 0 for row in rows) for key in ("links", "chance_links"))
        if links and not rule.scoring and chance >= max(1, _CHANCE_SHARE * links):
            yield (
                f'The rule "{rule.name}" made {counted(links, "link")}, and about {chance:,.0f} '
                "pairs "
                "would fit it by chance. A false link shrinks the estimate: tighten the rule, or "
                'give it grade = "possible".'
            )
