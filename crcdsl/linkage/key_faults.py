"""Faults in the keys that lose links or cases without any error. No message holds a value."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from crcdsl.core.diagnostics import DATA, MISSED_LINKS, Diagnostic
from crcdsl.core.phrasing import counted
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import identifier
from crcdsl.linkage.harmonise import folded_sql
from crcdsl.linkage.pairs import Pairing
from crcdsl.linkage.plan import Plan

_SAMPLE = 20_000
_FOLDS = re.compile(r"\b(lower|upper|lcase|ucase|fold|ilike|nocase)\b", re.IGNORECASE)


def coded_differently(pairing: Pairing) -> Iterator[Diagnostic]:
    engine, plan = pairing.engine, pairing.plan
    every = {source: 1 + size // _SAMPLE for source, size in pairing.sizes.items()}
    compared = dict.fromkeys(
        (field, one.number, other.number)
        for rule in plan.rules
        for field in rule.fields
        for pair in rule.pairs
        for one, other in (pair, pair[::-1])
        if one.fields.get(field) == other.fields.get(field) == "text"
    )
    fields = dict.fromkeys(field for field, *_ in compared)
    counts: dict[tuple[str, int], Counter[str]] = {}
    for source in plan.sources if fields else ():
        columns = [(folded_sql(plan, source, field), identifier(field)) for field in fields]
        sample = engine.fetch(
            "sample_keys", table=source.table, columns=columns, every=every[source]
        )
        for field, values in zip(fields, sample.iter_columns(), strict=False):
            counts[field, source.number] = Counter(values.drop_nulls().to_list())
    for field, *numbers in compared:
        one, other = (plan.sources[number] for number in numbers)
        foreign, lost_zeros = _mismatch(*(counts[field, number] for number in numbers))
        if lost_zeros:
            yield MISSED_LINKS.warning(
                "lost_zeros",
                '"{field}" seems to have lost its leading zeros in {other}, which has {codes} of '
                "{one} only without them. Such records do not link: read the column as text.",
                field=field,
                other=other.name,
                codes=counted(lost_zeros, "code"),
                one=one.name,
            )
        elif foreign:
            yield MISSED_LINKS.warning(
                "coded_differently",
                '{records} of {one} have a common value of "{field}" that {other} never has. If '
                "the two code it differently, links are lost: use `recode`.",
                records=counted(foreign * every[one], "record"),
                one=one.name,
                field=field,
                other=other.name,
            )


def _mismatch(own: Counter[str], other: Counter[str]) -> tuple[int, int]:
    """Two signs that the samples of two sources code a field differently.

    They are the records with a value so common that the other source should have it too, and the
    codes that the other has only without their leading zeros.
    """
    absent = own.keys() - other.keys()
    # Among many values, one is absent by chance more easily.
    common, own_records, other_records = 9 + 2 * math.log(len(own) + 1), own.total(), other.total()
    foreign = sum(
        records
        for records in map(own.__getitem__, absent)
        if records >= common and records * other_records >= common * own_records
    )
    lost = sum(value.lstrip("0") in other for value in absent if value.startswith("0"))
    return foreign, lost


def mixed_spellings(engine: Engine, plan: Plan, conditions: Sequence[str]) -> Iterator[Diagnostic]:
    """Call this once the cases are built. `conditions` is further SQL that runs on them."""
    texts = {
        f: None for source in plan.sources for f, kind in source.fields.items() if kind == "text"
    }
    expressions = [*plan.derive.values(), plan.keep or "", *conditions]
    for field in texts:
        named = re.compile(rf"(?<!\w){re.escape(field)}(?!\w)", re.IGNORECASE)
        bare = any(named.search(sql) and not _FOLDS.search(sql) for sql in expressions)
        if bare and engine.fetch("spellings", field=identifier(field)).item():
            yield DATA.warning(
                "mixed_spellings",
                '"{field}" has values that differ only in case or accents, and the study\'s SQL '
                "tells them apart. Use `recode`, or compare fold({field}) with lower case.",
                field=field,
            )
