"""Finds the records of one source that are one case, and merges them."""

import logging
from collections.abc import Mapping, Sequence

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.phrasing import counted
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import identifier
from crcdsl.linkage.bridges import Bridge
from crcdsl.linkage.comparisons import month_flag
from crcdsl.linkage.harmonise import make_keys
from crcdsl.linkage.pairs import Pairing
from crcdsl.linkage.plan import Plan, Source
from crcdsl.linkage.probabilistic.repeats import Repeats

_log = logging.getLogger("crcdsl")
_SPARE_ROUNDS = 3


def prepare(
    engine: Engine,
    plan: Plan,
    pairing: Pairing,
    source: Source,
    repeats: Mapping[tuple[int, Source], Repeats] | None = None,
) -> list[Diagnostic]:
    """Leaves the source's table and its keys, with one row for each of its cases.

    `repeats` holds what the probabilistic rules found. Returns warnings.
    """
    engine.run("as_view", view=source.table, table=source.eligible)
    make_keys(engine, plan, source, source.table, source.keys)
    pairing.keys_changed(source)
    rules = [(n, rule) for n, rule in enumerate(plan.duplicates) if source in rule.sources]
    if not rules:
        return []
    bridges = {number: Bridge.of(rule, plan.monthly) for number, rule in rules}
    _log.info("Finding duplicates in %s", source.name)
    engine.run("start_duplicates")
    for number, rule in rules:
        engine.run("start_pairs", target="found")
        if not rule.scoring:
            pairing.make(rule, source, source, [source.keys] * 2, "found")
        elif found := (repeats or {}).get((number, source)):
            with engine.register(found.twins):
                engine.run("add_scored_twins", a_source=source.number)
        bridge = bridges[number]
        firm, keys = (bridge.firm, source.keys) if bridge else ("true", None)
        engine.run("add_twins", rule_number=number, condition=firm, keys=keys)
    if not plan.reusable and not engine.fetch("count_rows", table="twins").item():
        return []
    warnings = _unbridge(engine, plan, source, [*filter(None, bridges.values())])
    _merge(engine, plan, pairing, source)
    return warnings


def merge_reviewed(engine: Engine, plan: Plan, pairing: Pairing, source: Source) -> None:
    """Also merges the pairs of this source that `incoming` holds, under the name of the review."""
    number = len(plan.duplicates)
    engine.run("reviewed_twins", table=source.eligible, a_source=source.number, rule_number=number)
    _merge(engine, plan, pairing, source)


def _merge(engine: Engine, plan: Plan, pairing: Pairing, source: Source) -> None:
    _group(engine, plan)
    first_by = plan.first_by if plan.first_by in source.fields else None
    values = [
        (identifier(name), kind, month_flag(name) if kind == "date" else None)
        for name, kind in source.fields.items()
    ]
    engine.run(
        "merge_duplicates",
        view=source.table,
        table=source.eligible,
        target=(merged := f"merged_{source.number}"),
        position=f"{identifier(first_by)} nulls last, r._record" if first_by else "_record",
        merged_fields=values,
    )
    make_keys(engine, plan, source, source.table, source.keys)
    pairing.keys_changed(source)
    # Another list may know the person by any of their names or numbers.
    columns = [(field, kind == "text") for field, kind, _ in values]
    columns += [(flag, False) for *_, flag in values if flag]
    aliases, both = f"aliases_{source.number}", f"all_keys_{source.number}"
    engine.run("aliases", view=aliases, table=source.eligible, target=merged, columns=columns)
    make_keys(engine, plan, source, aliases, source.alias_keys)
    engine.run("with_aliases", view=both, keys=source.keys, table=source.alias_keys)
    pairing.with_aliases[source] = both


def _unbridge(
    engine: Engine, plan: Plan, source: Source, bridges: Sequence[Bridge]
) -> list[Diagnostic]:
    """Takes the pairs out of `twins` that would join contradicting records. Returns warnings."""
    if not bridges:
        return []
    engine.run("firm_twins")
    _group(engine, plan)
    engine.run("all_twins")
    _group(engine, plan)
    contradict = " or ".join(f"({each.contradict})" for each in bridges)
    engine.run("unbridge_twins", keys=source.keys, condition=contradict)
    if not (groups := engine.fetch("count_rows", table="bridged").item()):
        return []
    return [
        DATA.warning(
            "vague_duplicates",
            "In {groups} of duplicates in {source}, a record with a blank or a shortened value "
            "fits records that contradict each other. It was merged with neither, so it counts as "
            "a case. Complete it, or add a rule that chooses.",
            groups=counted(groups, "group"),
            source=source.name,
        )
    ]


def _group(engine: Engine, plan: Plan) -> None:
    """Labels spread until each group of twins has its lowest record's."""
    engine.run("start_twin_groups")
    while engine.fetch("unsettled_twins").item():
        engine.run("spread_twin_groups")
    if plan.reusable:
        for _ in range(_SPARE_ROUNDS):
            engine.run("spread_twin_groups")
        engine.run("script_twins")
