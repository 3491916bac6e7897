"""Faults in the keys that lose links or cases without any error. No message holds a value."""

import re
from collections.abc import Iterator, Sequence

from crcdsl.database import Database, identifier
from crcdsl.linkage.plan import Plan
from crcdsl.phrasing import counted

_FOLDS = re.compile(r"\b(lower|upper|lcase|ucase|fold|ilike|nocase)\b", re.IGNORECASE)


def hazards(database: Database, plan: Plan, conditions: Sequence[str]) -> list[str]:
    """Call this once the cases are built. `conditions` is further SQL that runs on them."""
    return [
        *_uncomparable(database, plan),
        *_coded_differently(database, plan),
        *_mixed_spellings(database, plan, conditions),
    ]


def _uncomparable(database: Database, plan: Plan) -> Iterator[str]:
    for source in plan.sources:
        rule_fields = [
            list(map(identifier, rule.fields))
            for rule in plan.rules
            if rule.grade == "certain" and any(source in pair for pair in rule.pairs)
        ]
        found = database.fetch("uncomparable_records", keys=source.keys, rule_fields=rule_fields)
        if rule_fields and found.item():
            yield (
                f"{source.name}: no rule can link {counted(found.item(), 'record')}, for want of a "
                "value. A missed link inflates the estimate: add a rule that does without it."
            )


def _coded_differently(database: Database, plan: Plan) -> Iterator[str]:
    compared = dict.fromkeys(
        (field, one.number, other.number)
        for rule in plan.rules
        for field in rule.fields
        for pair in rule.pairs
        for one, other in (pair, pair[::-1])
        if one.fields[field] == "text"
    )
    for field, *numbers in compared:
        one, other = (plan.sources[number] for number in numbers)
        foreign, lost_zeros = database.fetch(
            "key_mismatch", field=identifier(field), keys=one.keys, other_keys=other.keys
        ).row(0)
        if lost_zeros:
            yield (
                f'"{field}" seems to have lost its leading zeros in {other.name}, which has '
                f"{counted(lost_zeros, 'code')} of {one.name} only without them. Such records do "
                "not link: read the column as text."
            )
        elif foreign:
            yield (
                f'{counted(foreign, "record")} of {one.name} have a common value of "{field}" that '
                f"{other.name} never has. If the two code it differently, links are lost: "
                "use `recode`."
            )


def _mixed_spellings(database: Database, plan: Plan, conditions: Sequence[str]) -> Iterator[str]:
    texts = {
        f: None for source in plan.sources for f, kind in source.fields.items() if kind == "text"
    }
    expressions = [*plan.derive.values(), plan.keep or "", *conditions]
    for field in texts:
        named = re.compile(rf"(?<!\w){re.escape(field)}(?!\w)", re.IGNORECASE)
        bare = any(named.search(sql) and not _FOLDS.search(sql) for sql in expressions)
        if bare and database.fetch("spellings", field=identifier(field)).item():
            yield (
                f'"{field}" has values that differ only in case or accents, and the study\'s '
                f"SQL tells them apart. Use `recode`, or compare fold({field}) with lower case."
            )
