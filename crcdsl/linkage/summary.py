"""The account of a linkage, in counts alone."""

from typing import Any

import polars as pl

from crcdsl.linkage.cascade import Links
from crcdsl.linkage.plan import Plan
from crcdsl.phrasing import counted

_OUTCOMES = {"linked": "links", "possible": "possible", "tie": "ties", "conflict": "conflicts"}


def summarise(plan: Plan, links: Links, records: pl.DataFrame) -> dict[str, Any]:
    """`records` has `case_id`, `source` and `kept`."""
    tally = {
        tuple(key): count
        for *key, count in links.pairs.group_by("rule", "source_a", "source_b", "outcome")
        .len()
        .rows()
    }
    rules = [
        {
            "rule": rule.name,
            "grade": rule.grade,
            "source_a": a.name,
            "source_b": b.name,
            **{
                key: tally.get((rule.name, a.name, b.name, outcome), 0)
                for outcome, key in _OUTCOMES.items()
            },
            "missing_key_a": links.unusable[rule.name][a.name],
            "missing_key_b": links.unusable[rule.name][b.name],
        }
        for rule in plan.rules
        for a, b in rule.pairs
    ]
    kept, shared = pl.col("kept"), pl.col("case_id").is_duplicated()
    by_source = (
        records.with_columns(shared=shared)
        .group_by("source")
        .agg(
            records=pl.len(),
            not_kept=(~kept).sum(),
            linked=(kept & pl.col("shared")).sum(),
            alone=(kept & ~pl.col("shared")).sum(),
        )
        .rows_by_key("source", named=True, include_key=True, unique=True)
    )
    return {
        "records": records.height,
        "cases": records.filter(kept)["case_id"].n_unique(),
        "cases_not_kept": records.filter(~kept)["case_id"].n_unique(),
        **{key: sum(row[key] for row in rules) for key in _OUTCOMES.values()},
        "sources": [by_source[source.name] for source in plan.sources],
        "rules": rules,
    }


def linkage_cautions(plan: Plan, summary: dict[str, Any]) -> list[str]:
    found = []
    if doubts := summary["ties"] + summary["conflicts"]:
        found.append(
            f"{counted(doubts, 'pair')} of records fitted a rule but stayed unlinked "
            f"({summary['ties']:,} tied, {summary['conflicts']:,} in conflict). A missed link "
            "inflates the estimate: look at them in the links, and add a rule that settles them."
        )
    if summary["possible"]:
        found.append(
            f"The cases leave out {counted(summary['possible'], 'link')} of grade possible."
        )
    covered = {(a.name, b.name) for r in plan.rules if r.grade == "certain" for a, b in r.pairs}
    found.extend(
        f"No certain rule compares {a.name} with {b.name}, so a case on those two alone is "
        "counted twice."
        for a in plan.sources
        for b in plan.sources[a.number + 1 :]
        if (a.name, b.name) not in covered
    )
    return found
