"""What the fields say about the rules: agreement among links, and records that lack a key."""

from typing import Any

from crcdsl.database import Database, identifier
from crcdsl.linkage.comparisons import agreement_sql, usable_sql
from crcdsl.linkage.plan import Plan, Rule, Source


def agreement(database: Database, plan: Plan) -> list[dict[str, Any]]:
    """By rule and field, the links whose records `agree`, `disagree`, or have a value `missing`."""
    totals: dict[tuple[int, str], list[int]] = {}
    for a in plan.sources:
        for b in plan.sources[a.number + 1 :]:
            shared = [field for field in a.fields if field in b.fields]
            tests = [agreement_sql(f, plan.fields[f], "a", "b", plan.monthly) for f in shared]
            found = database.fetch(
                "agreement",
                a_source=a.number,
                b_source=b.number,
                a_keys=a.table,
                b_keys=b.table,
                fields=tests,
            )
            for number, links, *tally in found.rows():
                for field, agree, known in zip(shared, tally[::2], tally[1::2], strict=True):
                    total = totals.setdefault((number, field), [0, 0, 0])
                    total[:] = total[0] + agree, total[1] + known - agree, total[2] + links - known
    return [
        {
            "rule": name,
            "field": field,
            **dict(zip(("agree", "disagree", "missing"), counts, strict=True)),
        }
        for number, name in enumerate(plan.rule_names)
        for field in plan.fields
        if (counts := totals.get((number, field)))
    ]


def unusable(database: Database, plan: Plan, source: Source) -> dict[str | None, int]:
    """By rule, the records that lack a value that it needs. Under None, for every certain rule."""
    rules = [rule for rule in plan.rules if source in rule.sources]
    tests = {rule.name: _usable(rule) for rule in rules}
    certain = [tests[rule.name] for rule in rules if rule.grade == "certain"]
    fields = [*tests.values(), " or ".join(certain or ["true"])]
    found = database.fetch("unusable_records", keys=source.keys, fields=fields).row(0)
    return dict(zip([*tests, None], found, strict=True))


def _usable(rule: Rule) -> str:
    if rule.scoring:
        return " or ".join(f"{identifier(field)} is not null" for field in rule.scoring.fields)
    return usable_sql(rule.condition)
