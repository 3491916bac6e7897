"""The account of a linkage, in counts alone."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import polars as pl

from crcdsl.core.diagnostics import FALSE_LINKS, MISSED_LINKS, OPEN_PAIRS, Diagnostic
from crcdsl.core.errors import StudyError
from crcdsl.core.phrasing import counted
from crcdsl.core.result import Json
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import identifier
from crcdsl.linkage.plan import REVIEW, Plan, Source

OUTCOMES = {"linked": "links", "possible": "possible", "tie": "ties", "conflict": "conflicts"}
_CHANCE_SHARE = 0.1
_LARGE_GROUP = 10

Unusable = Mapping[str, Mapping[str | None, int]]
ChanceLinks = Mapping[tuple[int, int, int], float | None]


@dataclass(frozen=True)
class Fates:
    """What became of the records and the cases, counted in the engine."""

    records: Mapping[Source, pl.DataFrame]
    """As `tally_records.sql`."""
    cases: pl.DataFrame
    """As `tally_cases.sql`."""

    @classmethod
    def of(cls, engine: Engine, plan: Plan) -> "Fates":
        columns = [identifier(source.name) for source in plan.sources]
        cases = engine.fetch("tally_cases", source_columns=columns)
        _check_kept(engine, plan, cases)
        return cls({s: engine.fetch("tally_records", table=s.read) for s in plan.sources}, cases)

    def taking_part(self) -> list[int]:
        """By source, the records that were neither excluded nor merged."""
        neither = pl.col("reason").is_null() & pl.col("rule_number").is_null()
        return [self.count_records(source, neither) for source in self.records]

    def count_records(self, source: Source, which: pl.Expr) -> int:
        return int(self.records[source].filter(which)["records"].sum())

    def count_cases(self, which: pl.Expr) -> int:
        return int(self.cases.filter(which)["_cases"].sum())

    @property
    def is_shared(self) -> pl.Expr:
        return pl.sum_horizontal(pl.nth(range(len(self.records)))) > 1

    def row(self, source: Source) -> Json:
        on, kept = pl.nth(source.number) == 1, pl.col("_kept")
        shared = self.is_shared
        return {
            "source": source.name,
            "records": self.count_records(source, pl.lit(True)),
            "excluded": self.count_records(source, pl.col("reason").is_not_null()),
            "merged": self.count_records(source, pl.col("rule_number").is_not_null()),
            "not_kept": self.count_cases(on & ~kept),
            "linked": self.count_cases(on & kept & shared),
            "alone": self.count_cases(on & kept & ~shared),
        }


def _check_kept(engine: Engine, plan: Plan, cases: pl.DataFrame) -> None:
    if cases["_kept"].dtype != pl.Boolean:
        raise StudyError("cases.keep is not a condition.", 'For example: keep = "year >= 2003"')
    undecided = cases.filter(pl.col("_kept").is_null())["_cases"].sum()
    for source in plan.sources if undecided else ():
        for position in engine.fetch("undecided_record", table=source.read)["position"]:
            raise StudyError(
                f"cases.keep is neither true nor false for {counted(undecided, 'case')}, because a "
                f"value is missing. The first is at position {position} of {source.name}.",
                f'Say what becomes of them, as in keep = "coalesce({plan.keep}, false)".',
            )


def summarise(plan: Plan, fates: Fates, rules: Sequence[Json], implied: int) -> Json:
    sources, count = list(map(fates.row, plan.sources)), fates.count_records
    return {
        **{key: sum(row[key] for row in sources) for key in ("records", "excluded", "merged")},
        "cases": fates.count_cases(pl.col("_kept")),
        "cases_in_several": fates.count_cases(pl.col("_kept") & fates.is_shared),
        "cases_not_kept": fates.count_cases(~pl.col("_kept")),
        **{key: sum(row[key] for row in rules) for key in OUTCOMES.values()},
        "implied": implied,
        "sources": sources,
        "exclusions": [
            {"source": s.name, "reason": reason, "records": count(s, pl.col("reason") == reason)}
            for s in plan.sources
            for reason in s.exclude
        ],
        "duplicates": [
            {"source": s.name, "rule": rule.name, "merged": count(s, pl.col("rule_number") == n)}
            for n, rule in enumerate(plan.duplicates)
            for s in rule.sources
        ]
        + [
            {"source": s.name, "rule": REVIEW, "merged": merged}
            for s in plan.sources
            if (merged := count(s, pl.col("rule_number") == len(plan.duplicates)))
        ],
        "rules": rules,
        "agreement": [],
        "disagreements": [],
    }


def rule_rows(
    plan: Plan, outcomes: pl.DataFrame, unusable: Unusable, chance_links: ChanceLinks
) -> Iterator[Json]:
    """`outcomes` is as `tally_outcomes.sql`."""
    tally = outcomes.rows_by_key(outcomes.columns[:4], unique=True)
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


def loss_warnings(summary: Json, unusable: Unusable) -> Iterator[Diagnostic]:
    """Of links that were surely missed. A correction would count them."""
    for name, counts in unusable.items():
        if counts[None]:
            yield MISSED_LINKS.warning(
                "unlinkable_records",
                "{name}: no rule can link {records}, for want of a value. A missed link inflates "
                "the estimate: add a rule that does without it.",
                name=name,
                records=counted(counts[None], "record"),
            )
    if unsettled := summary["ties"] + summary["conflicts"]:
        yield MISSED_LINKS.warning(
            "unsettled_pairs",
            "{pairs} of records fitted a rule but stayed unlinked ({ties:,} tied, {conflicts:,} in "
            "conflict). A missed link inflates the estimate: add a rule that settles them, or "
            "decide them under [review].",
            pairs=counted(unsettled, "pair"),
            ties=summary["ties"],
            conflicts=summary["conflicts"],
        )


def linkage_warnings(plan: Plan, summary: Json, most: int) -> Iterator[Diagnostic]:
    """`most` is the largest number of duplicates that were merged into one record."""
    if summary["possible"]:
        yield OPEN_PAIRS.warning(
            "possible_links",
            "The cases leave out {links} of grade possible. Decide them under [review].",
            links=counted(summary["possible"], "link"),
        )
    yield from _loose_rules(plan, summary)
    if most >= _LARGE_GROUP:
        yield FALSE_LINKS.warning(
            "large_merge",
            "Rules for duplicates merged {most:,} records into one. They may be too loose. Look at "
            "that group in the `duplicates` of the results, and tighten them.",
            most=most + 1,
        )
    covered = {pair for rule in plan.rules if rule.grade == "certain" for pair in rule.pairs}
    for a, b in combinations(plan.sources, 2):
        if (a, b) not in covered:
            yield MISSED_LINKS.warning(
                "no_certain_rule",
                "No certain rule compares {a} with {b}, so a case on those two alone is counted "
                "twice. Add a rule between them.",
                a=a.name,
                b=b.name,
            )


def _loose_rules(plan: Plan, summary: Json) -> Iterator[Diagnostic]:
    for rule in plan.rules:
        rows = [row for row in summary["rules"] if row["rule"] == rule.name]
        links, expected = (sum(row[key] or 0 for row in rows) for key in ("links", "chance_links"))
        if links and not rule.scoring and expected >= max(1, _CHANCE_SHARE * links):
            yield FALSE_LINKS.warning(
                "chance_links",
                'The rule "{rule}" made {links}, and about {expected:,.0f} of them would be made '
                "by chance, unless a source repeats its cases. A false link shrinks the estimate: "
                'tighten the rule, or give it grade = "possible".',
                rule=rule.name,
                links=counted(links, "link"),
                expected=expected,
            )
