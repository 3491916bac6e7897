"""A study's linkage on Spark. Only counts come back."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from crcdsl.database import QueryError, identifier
from crcdsl.errors import StudyError, within
from crcdsl.linkage import evidence
from crcdsl.linkage.cascade import Cascade
from crcdsl.linkage.cases import build_cases, name_cases
from crcdsl.linkage.comparisons import month_flag, rule_sql
from crcdsl.linkage.duplicates import prepare
from crcdsl.linkage.harmonise import SQL_TYPES
from crcdsl.linkage.hazards import hazards
from crcdsl.linkage.pairs import Pairing
from crcdsl.linkage.plan import Plan, Rule, Source
from crcdsl.linkage.summary import OUTCOMES, linkage_cautions, rule_rows
from crcdsl.phrasing import counted
from crcdsl.spark.engine import SparkDatabase
from crcdsl.study.gating import Gate
from crcdsl.study.inputs import Input
from crcdsl.study.loading import Study

_FATES = ("excluded", "merged", "not_kept", "linked", "alone")
_HINT = 'Write it with functions that both have, or use engine = "duckdb".'


class _CountedPairing(Pairing):
    """The short cuts of `Pairing` fetch a hash of every record."""

    def most_pairs(self, *_: object) -> float:
        return float("inf")

    def chance(self, rule: Rule, a: Source, b: Source) -> None:
        return None


def check_translatable(database: SparkDatabase, study: Study) -> None:
    """Plans every rule and expression on a table without rows, before any record is read."""
    file, plan = study.file, study.plan
    columns = {identifier(name): SQL_TYPES[kind] for name, kind in file.fields.items()}
    columns |= {identifier(f"_exact_{name}"): SQL_TYPES[kind] for name, kind in file.fields.items()}
    columns |= {month_flag(name): "boolean" for name in file.fields}
    columns |= {identifier(name): "tinyint" for name in (*file.sources, "case_id")}
    nulls = ", ".join(f"cast(null as {kind}) as {name}" for name, kind in columns.items())
    database.execute(f"create view trial as select {nulls}")
    trials = [
        (
            f'the rule "{rule.name}"',
            f"select 1 from trial as a, trial as b where {rule_sql(rule, ())}",
        )
        for rule in (*plan.duplicates, *plan.rules)
    ]
    last = "trial"
    for step, (name, sql) in enumerate(plan.derive.items()):
        trials.append(
            (f"cases.derive.{name}", f"select *, (\n{sql}\n) as {identifier(name)} from {last}")
        )
        last = f"trial_{len(plan.duplicates) + len(plan.rules) + step}"
    conditions = {"cases.keep": plan.keep} | {
        f"models.{n}.where": m.where for n, m in file.models.items()
    }
    trials += [
        (key, f"select 1 from {last} where (\n{sql}\n)") for key, sql in conditions.items() if sql
    ]
    for number, (what, query) in enumerate(trials):
        try:
            database.execute(f"create view trial_{number} as {query}")
        except QueryError as error:
            raise StudyError(
                f"{study.path.name}: {what} cannot run on Spark. {error.reason}", _HINT
            ) from None


def link_sources(
    database: SparkDatabase, gate: Gate, inputs: Sequence[Input]
) -> tuple[dict[str, Any], list[str]]:
    """The summary and the warnings. The view `linked_cases` is left."""
    study = gate.study
    # Spark's hash has 32 bits, too few to join on.
    plan = replace(
        study.plan.for_data((f for each in inputs for f in each.monthly), 0), hashed=frozenset()
    )
    cascade = Cascade(database, plan, _CountedPairing(database, plan))
    with within(study.path.name):
        for source in plan.sources:
            prepare(database, plan, cascade.pairing, source)
        cascade.run(pl.DataFrame())
        build_cases(database, plan, study.case_fields)
        name_cases(database, plan)
    fates = {s: database.fetch("tally_records", table=s.read) for s in plan.sources}
    sources: list[dict[str, Any]] = [
        {
            "source": s.name,
            "records": each["records"].sum(),
            **{f: _count(each, fate=f) for f in _FATES},
        }
        for s, each in fates.items()
    ]
    if open_ := sum(_count(each, fate="undecided") for each in fates.values()):
        raise StudyError(
            f"cases.keep is neither true nor false for the cases of {counted(open_, 'record')}, "
            "because a value is missing.",
            f'Say what becomes of them, as in keep = "coalesce({plan.keep}, false)".',
        )
    gate.check_cases(
        [
            each.records - row["excluded"] - row["merged"]
            for each, row in zip(inputs, sources, strict=True)
        ]
    )
    unusable = {source.name: evidence.unusable(database, plan, source) for source in plan.sources}
    rules = list(rule_rows(plan, _outcomes(database, plan), unusable, {}))
    kept = dict(database.collected(database.frame("all_cases").groupBy("_kept").count()).rows())
    database.run("implied_pairs", logged=False)
    summary = {
        **{key: sum(row[key] for row in sources) for key in ("records", "excluded", "merged")},
        "cases": kept.get(True, 0),
        "cases_not_kept": kept.get(False, 0),
        **{key: sum(row[key] for row in rules) for key in OUTCOMES.values()},
        "implied": database.fetch("count_rows", table="implied").item(),
        "sources": sources,
        "exclusions": [
            {"source": s.name, "reason": reason, "records": _count(each, reason=reason)}
            for s, each in fates.items()
            for reason in s.exclude
        ],
        "duplicates": [
            {"source": s.name, "rule": rule.name, "merged": _count(fates[s], rule_number=number)}
            for number, rule in enumerate(plan.duplicates)
            for s in rule.sources
        ],
        "rules": [row | {"chance_links": None} for row in rules],
        "agreement": [],
        "disagreements": [],
    }
    groups = database.frame("duplicates").groupBy("merged_into").count().selectExpr("max(count)")
    conditions = [model.where or "" for model in study.file.models.values()]
    return summary, [
        *hazards(cascade.pairing, conditions),
        *linkage_cautions(plan, summary, unusable, database.collected(groups).item() or 0),
    ]


def _count(fates: pl.DataFrame, **values: Any) -> int:
    return int(fates.filter(**values)["records"].sum())


def _outcomes(database: SparkDatabase, plan: Plan) -> dict[tuple[Any, ...], tuple[int, float]]:
    counts = database.query("list_links").groupBy("rule_number", "a_source", "b_source", "outcome")
    found = {}
    for number, a, b, outcome, pairs in database.collected(counts.count()).rows():
        tentative = outcome == "linked" and plan.rules[number - 1].grade == "possible"
        found[number, a, b, "possible" if tentative else outcome] = (pairs, 0.0)
    return found
