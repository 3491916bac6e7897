"""Takes a study from its gated sources to its cases, with the account of how."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import polars as pl

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.errors import within
from crcdsl.core.result import Json, json_rows
from crcdsl.inference.crosstabs import AGREE, MISSING, early_against_late
from crcdsl.inference.link_errors import ESTIMATE
from crcdsl.linkage import evidence
from crcdsl.linkage.cascade import Cascade
from crcdsl.linkage.cases import build_cases
from crcdsl.linkage.duplicates import prepare
from crcdsl.linkage.harmonise import drop_keys
from crcdsl.linkage.key_faults import coded_differently, mixed_spellings
from crcdsl.linkage.pairs import Pairing
from crcdsl.linkage.plan import REVIEW, Plan
from crcdsl.linkage.probabilistic.repeats import find_repeats
from crcdsl.linkage.result import LinkageResult, Register
from crcdsl.linkage.summary import Fates, Unusable, linkage_warnings, rule_rows, summarise
from crcdsl.study.config.loading import Study
from crcdsl.study.run.gating import Gate
from crcdsl.study.run.inputs import LoadedSource
from crcdsl.study.run.links.uncertainty import LinkUncertainty, link_uncertainty, stated_uncertainty
from crcdsl.study.run.review.queue import Review, for_review


def late_links(plan: Plan, summary: Json) -> list[Json]:
    """On the fields that no rule compares, since links agree on the others by construction.

    A rule is early if it is the first to link some pair of sources.
    """
    first: dict[tuple[str, str], str] = {}
    for row in summary["rules"]:
        if row["links"] and row["rule"] != REVIEW:
            first.setdefault((row["source_a"], row["source_b"]), row["rule"])
    rows = [r for r in summary["agreement"] if r["rule"] != REVIEW]
    if not (rows := [row for row in rows if row["field"] not in plan.compared]):
        return []
    links = pl.DataFrame(rows).unpivot(
        [AGREE, "disagree", MISSING],
        index=["rule", "field"],
        variable_name="outcome",
        value_name="links",
    )
    return json_rows(early_against_late(links, first.values()).drop_nulls("p_value"))


_BYTES_WHILE_LINKING, _BYTES_OF_LINKAGE, _BYTES_OF_RESULT = 60, 80, 150
"""What frames take for each record."""
_FEW_RECORDS = 100_000
_NO_EVIDENCE = DATA.warning(
    "links_not_assessed",
    "There are too many records for the driver, so missed and chance links were not assessed. "
    'Missed links make the estimate too high. Write missed_rate = "estimate" under [linkage] to '
    "assess them all the same.",
)


@dataclass(frozen=True)
class Linked:
    linkage: LinkageResult | None
    """None if there are too many records for this machine."""
    uncertainty: LinkUncertainty
    summary: Json
    warnings: list[Diagnostic]
    sheets: list[Json]
    """The hashes of the review sheets that hold decisions."""


def link_sources(gate: Gate, inputs: Sequence[LoadedSource], last_sheets: Sequence[str]) -> Linked:
    engine, study = gate.engine, gate.study
    records = sum(each.records for each in inputs)
    if _needs_every_record(study):
        engine.gather()
    not_plain = {f for x in inputs for f in x.source.fields.keys() - x.keys.result().plain}
    plain = study.plan.fields.keys() - not_plain
    plan = study.plan.for_data((name for each in inputs for name in each.monthly), plain)
    review = Review.of(study, last_sheets)
    engine.make_room(records * _BYTES_WHILE_LINKING * engine.local)
    cascade = Cascade(engine, plan, Pairing(engine, plan))
    with within(study.path.name):
        repeats = find_repeats(engine, plan)
        unmerged = [
            w for s in plan.sources for w in prepare(engine, plan, cascade.pairing, s, repeats)
        ]
    register_of = cache(partial(Register.of, engine, plan))
    decisions = review.decisions(engine, register_of, tidy=True)
    with within(study.path.name):
        cascade.run(decisions.for_linkage)
        faults = engine.submit(partial(_key_faults, cascade.pairing))
        judged = evidence.judged_links(engine, plan) if engine.local else None
        unusable, miscoded = faults.result()
        drop_keys(engine, plan)
        build_cases(engine, plan, study.case_fields)
        fates = Fates.of(engine, plan)
    engine.make_room(records * _BYTES_OF_LINKAGE * engine.local)
    register = engine.submit(register_of) if engine.local else None
    gate.check_cases(fates.taking_part())
    linkage = LinkageResult.of(engine, register.result()) if register else None
    outcomes = linkage.outcomes() if linkage else engine.fetch("tally_outcomes")
    uncertainty = stated_uncertainty(study)
    if linkage:
        uncertainty = link_uncertainty(study, cascade, linkage, decisions.applied, repeats)
    # Repeats within a source would pass for look-alikes.
    spoilt = {source.number for source in uncertainty.repeating}
    by_chance = {k: None if spoilt & {*k[1:]} else n for k, n in cascade.chance_links.items()}
    rules = list(rule_rows(plan, outcomes, unusable, by_chance))
    summary = summarise(plan, fates, rules, engine.fetch("count_rows", table="implied").item())
    summary |= evidence.agreement(judged, linkage) if linkage and judged is not None else {}
    summary |= {"late_links": late_links(plan, summary)}
    summary |= {"link_errors": uncertainty.rows()} if linkage else {}
    conditions = [model.where or "" for model in study.file.models.values()]
    warnings = [
        *miscoded,
        *mixed_spellings(engine, plan, conditions),
        *linkage_warnings(plan, summary, unusable, engine.fetch("largest_group").item()),
        *unmerged,
        *uncertainty.warnings,
        *[_NO_EVIDENCE] * (not linkage),
    ]
    if study.file.review and linkage:
        unsettled = for_review(linkage, cascade.fits, uncertainty.sample)
        summary["review"] = review.write(engine, linkage, decisions, unsettled)
        if uncertainty.sample:
            sampled = {
                "sampled": uncertainty.sample.sampled.height,
                "judged": uncertainty.sample.decided,
            }
            summary["review"] |= sampled
        warnings += review.warnings
    engine.drop(*(source.read for source in plan.sources))
    needed = engine.make_room(records * _BYTES_OF_RESULT) if engine.local else 0
    if needed and records > _FEW_RECORDS:
        warnings.append(
            DATA.warning(
                "memory",
                "{records:,} records need about {needed} GB, so the run may have passed `memory` "
                "under [linkage]. Raise it, or split the study by period or area.",
                records=records,
                needed=math.ceil(needed / 1e9),
            )
        )
    return Linked(linkage, uncertainty, summary, warnings, review.provenance())


def _key_faults(pairing: Pairing) -> tuple[Unusable, list[Diagnostic]]:
    engine, plan = pairing.engine, pairing.plan
    unusable = {source.name: evidence.unusable(engine, plan, source) for source in plan.sources}
    return unusable, list(coded_differently(pairing))


def _needs_every_record(study: Study) -> bool:
    file, rules = study.file, (*study.plan.rules, *study.plan.duplicates)
    return bool(
        file.review or file.linkage.missed_rate == ESTIMATE or any(r.scoring for r in rules)
    )
