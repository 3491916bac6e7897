"""Runs the rules in order, and joins their links into cases."""

import logging
from dataclasses import dataclass

import polars as pl

from crcdsl.database import Database, identifier
from crcdsl.linkage.comparisons import comparison
from crcdsl.linkage.plan import Plan, Rule, Source

_log = logging.getLogger("crcdsl")


@dataclass(frozen=True)
class Links:
    pairs: pl.DataFrame
    """`rule`, `outcome`, `source_a`, `record_a`, `source_b`, `record_b`."""
    unusable: dict[str, dict[str, int]]
    """By rule and source, the records that lack a value that the rule needs."""


def load_source(database: Database, source: Source, records: pl.DataFrame, before: int) -> None:
    """`before` is the number of records in earlier sources."""
    database.load(records, "load_source", table=source.table, first_record=before)


def link_records(database: Database, plan: Plan) -> Links:
    """Leaves `case_records`, which only certain rules have shaped."""
    database.run("start_linkage")
    compared = {field for rule in plan.rules for field in rule.fields}
    for source in plan.sources:
        fields = [(identifier(f), kind) for f, kind in source.fields.items() if f in compared]
        database.run("keys", keys=source.keys, table=source.table, typed_fields=fields)
    for grade in ("certain", "possible"):
        for number, rule in enumerate(plan.rules, 1):
            if rule.grade == grade:
                _log.info("Linking by rule %d of %d: %s", number, len(plan.rules), rule.name)
                _apply(database, plan, number, rule)
        if grade == "certain":
            database.run("case_records", sources=plan.sources)
    return Links(_pairs(database, plan), {r.name: _unusable(database, r) for r in plan.rules})


def source_names(plan: Plan, numbers: str) -> pl.Expr:
    names = {source.number: source.name for source in plan.sources}
    return pl.col(numbers).replace_strict(names, return_dtype=pl.String)


def _apply(database: Database, plan: Plan, number: int, rule: Rule) -> None:
    condition = "\n    and ".join(map(comparison, rule.conditions))
    pairs = [
        {
            "a_source": a.number,
            "b_source": b.number,
            "a_keys": a.keys,
            "b_keys": b.keys,
            "condition": condition,
        }
        for a, b in rule.pairs
    ]
    database.run("candidates", rule_number=number, pairs=pairs)
    database.run("proposals")
    database.run("start_groups")
    # A sound group has at most one case for each source, so no path in it is longer than this.
    for _ in range(len(plan.sources) - 2):
        database.run("spread_labels")
    database.run("merge_cases", rule_number=number)


def _unusable(database: Database, rule: Rule) -> dict[str, int]:
    sources = {source.name: source for pair in rule.pairs for source in pair}
    fields = [identifier(field) for field in rule.fields]
    return {
        name: database.fetch("unusable_records", keys=source.keys, fields=fields).item()
        for name, source in sources.items()
    }


def _pairs(database: Database, plan: Plan) -> pl.DataFrame:
    rules = dict(enumerate(plan.rules, 1))
    possible = [number for number, rule in rules.items() if rule.grade == "possible"]
    number, outcome = pl.col("rule_number"), pl.col("outcome")
    return database.fetch("list_links").select(
        rule=number.replace_strict({n: r.name for n, r in rules.items()}, return_dtype=pl.String),
        outcome=pl.when(number.is_in(possible) & (outcome == "linked"))
        .then(pl.lit("possible"))
        .otherwise(outcome),
        source_a=source_names(plan, "a_source"),
        record_a="a_id",
        source_b=source_names(plan, "b_source"),
        record_b="b_id",
    )
