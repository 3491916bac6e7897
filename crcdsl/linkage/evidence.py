"""What the fields say about the rules: agreement among links, and records that lack a key."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import polars as pl

from crcdsl.core.result import Json
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import identifier
from crcdsl.linkage.comparisons import agreement_sql, month_flag, usable_sql
from crcdsl.linkage.harmonise import value_sql
from crcdsl.linkage.plan import Plan, Rule, Source
from crcdsl.linkage.result import LinkageResult


def judged_links(engine: Engine, plan: Plan) -> dict[str, pl.DataFrame]:
    """By field, the rows of `agreement.sql`, with `agrees`. The keys must still be there."""
    found = {}
    for keyed in (True, False):
        if fields := [f for f in plan.fields if (f in plan.compared) == keyed]:
            sides = [_side(plan, source, fields, keyed) for source in plan.sources]
            # Keys are folded already.
            kinds = {f: "key" if keyed else plan.fields[f] for f in fields}
            tests = [agreement_sql(f, kind, plan.monthly) for f, kind in kinds.items()]
            rows = pl.concat(
                engine.fetch(
                    "agreement", fields=tests, sides=[sides[a], sides[b]], a_source=a, b_source=b
                )
                for a, b in combinations(range(len(sides)), 2)
            )
            for index, field in enumerate(fields, 1):
                found[field] = rows.select(
                    "rule_number", "record", "links", agrees=f"field_{index}"
                )
    return found


def _side(
    plan: Plan, source: Source, fields: Sequence[str], keyed: bool
) -> tuple[str, list[tuple[str, str]]]:
    """A table, and the SQL and the name of each column to take from it."""
    columns = []
    for field in fields:
        name = identifier(field)
        columns.append((name if keyed else value_sql(plan, source, field), name))
        if field in plan.monthly:
            flag = month_flag(field)
            columns.append((flag if field in source.fields else "false", flag))
    return source.keys if keyed else source.table, columns


def agreement(judged: Mapping[str, pl.DataFrame], linkage: LinkageResult) -> dict[str, list[Json]]:
    """`agreement` of links by rule and field, and the cases with `disagreements` on each field."""
    plan = linkage.register.plan
    found: dict[str, list[Json]] = {"agreement": [], "disagreements": []}
    agrees, links = pl.col("agrees"), pl.col("links")
    for field in plan.fields:
        torn = linkage.case_of[judged[field].filter(~agrees)["record"].to_numpy()]
        found["disagreements"].append({"field": field, "cases": pl.Series(torn).n_unique()})
        by_rule = (
            judged[field]
            .drop_nulls("rule_number")
            .group_by("rule_number")
            .agg(
                agree=links.filter(agrees).sum(),
                disagree=links.filter(~agrees).sum(),
                missing=links.filter(agrees.is_null()).sum(),
            )
        )
        for row in by_rule.sort("rule_number").to_dicts():
            found["agreement"].append(
                {"rule": plan.rule_names[row.pop("rule_number")], "field": field, **row}
            )
    found["agreement"].sort(key=lambda row: plan.rule_names.index(row["rule"]))
    return found


def unusable(engine: Engine, plan: Plan, source: Source) -> dict[str | None, int]:
    """By rule, the records that lack a value that it needs. Under None, for every certain rule."""
    rules = [rule for rule in plan.rules if source in rule.sources]
    tests = {rule.name: _usable(rule) for rule in rules}
    certain = [tests[rule.name] for rule in rules if rule.grade == "certain"]
    fields = [*tests.values(), " or ".join(certain or ["true"])]
    lacking = " or ".join(f"{identifier(field)} is null" for field in plan.compared) or "false"
    found = engine.fetch(
        "unusable_records", keys=source.keys, fields=fields, condition=lacking
    ).row(0)
    return dict(zip([*tests, None], found[:-1], strict=True))


def _usable(rule: Rule) -> str:
    if rule.scoring:
        return " or ".join(f"{identifier(field)} is not null" for field in rule.scoring.fields)
    return usable_sql(rule.condition)
