"""Takes a study from its gated sources to its cases, with the account of how."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import polars as pl

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.errors import within
from crcdsl.core.result import Json, json_rows
from crcdsl.engines.protocol import Engine
from crcdsl.inference.crosstabs import AGREE, MISSING, early_against_late
from crcdsl.ingest.keys import KeyFindings
from crcdsl.linkage import evidence
from crcdsl.linkage.cascade import Cascade
from crcdsl.linkage.cases import build_cases
from crcdsl.linkage.duplicates import prepare
from crcdsl.linkage.harmonise import drop_keys, partial_dates
from crcdsl.linkage.key_faults import coded_differently, mixed_spellings
from crcdsl.linkage.key_forms import code_forms
from crcdsl.linkage.pairs import Pairing
from crcdsl.linkage.plan import REVIEW, Plan
from crcdsl.linkage.probabilistic.repeats import find_repeats
from crcdsl.linkage.probabilistic.weights import MatchWeights
from crcdsl.linkage.result import LinkageResult, Register
from crcdsl.linkage.summary import (
    Fates,
    Unusable,
    linkage_warnings,
    loss_warnings,
    rule_rows,
    summarise,
)
from crcdsl.study.config.loading import Study
from crcdsl.study.config.protocol import protocol_of
from crcdsl.study.run.gating import Gate
from crcdsl.study.run.intake import Intake
from crcdsl.study.run.links.uncertainty import (
    LinkUncertainty,
    asks_for_estimate,
    link_uncertainty,
    stated_uncertainty,
)
from crcdsl.study.run.periods import check_dates, late_reports
from crcdsl.study.run.review.queue import Review, for_review, in_doubt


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
    study: Study
    """With the period that its lists show, if it states none and needs one."""
    linkage: LinkageResult | None
    """None if there are too many records for this machine."""
    uncertainty: LinkUncertainty
    summary: Json
    warnings: list[Diagnostic]
    sheets: list[Json]
    """The hashes of the review sheets that hold decisions."""
    in_doubt: pl.DataFrame | None
    """The pairs to review, if the study has a review."""


def link_sources(gate: Gate, intake: Intake, review: Review) -> Linked:
    engine, study, inputs = gate.engine, gate.study, intake.sources
    plan = for_values(engine, study.plan, [each.keys.result() for each in inputs])
    plan = replace(plan, gathered=engine.gather(needed=_needs_every_record(study)))
    records = intake.records * plan.gathered
    engine.make_room(records * _BYTES_WHILE_LINKING)
    cascade = Cascade(engine, plan, Pairing(engine, plan))
    with within(study.path.name):
        repeats = find_repeats(engine, plan)
        unmerged = [
            w for s in plan.sources for w in prepare(engine, plan, cascade.pairing, s, repeats)
        ]
    register_of = cache(partial(Register.of, engine, plan, intake.ids))
    decisions = review.decisions(engine, register_of, tidy=True)
    with within(study.path.name):
        cascade.run(decisions.for_linkage)
        faults = engine.submit(partial(_key_faults, cascade.pairing))
        judged = evidence.judged_links(engine, plan) if plan.gathered else None
        unusable, miscoded = faults.result()
        drop_keys(engine, plan)
        build_cases(engine, plan, study.case_fields)
        study, of_dates = check_dates(engine, study, intake.records)
        if (dated := replace(plan, period=study.plan.period, delays=study.plan.delays)) != plan:
            build_cases(engine, plan := dated, study.case_fields)
        fates = Fates.of(engine, plan)
    engine.make_room(records * _BYTES_OF_LINKAGE)
    register = engine.submit(register_of) if plan.gathered else None
    gate.check_cases(intake, fates.taking_part())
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
    summary |= {"at_most": uncertainty.at_most, "stated_rates": bool(uncertainty.stated)}
    summary |= {"late_reports": late_reports(engine, study)}
    summary |= {"protocol": protocol_of(study), **_learnt(cascade, uncertainty)}
    is_corrected = len(uncertainty.applied) == math.comb(len(plan.sources), 2)
    conditions = [model.where or "" for model in study.file.models.values()]
    warnings = [
        *miscoded,
        *mixed_spellings(engine, plan, conditions),
        *([] if is_corrected else loss_warnings(summary, unusable)),
        *linkage_warnings(plan, summary, engine.fetch("largest_group").item()),
        *unmerged,
        *of_dates,
        *uncertainty.warnings,
        *[_NO_EVIDENCE] * (not linkage),
    ]
    unsettled = None
    if review.store and linkage:
        unsettled = in_doubt(
            linkage, decisions, for_review(linkage, cascade.fits, uncertainty.sample)
        )
        summary["review"] = review.write(engine, linkage, decisions, unsettled)
        if uncertainty.sample:
            sampled = {
                "sampled": uncertainty.sample.sampled.height,
                "judged": uncertainty.sample.decided,
            }
            summary["review"] |= sampled
        warnings += review.store.warnings
    return Linked(study, linkage, uncertainty, summary, warnings, review.provenance(), unsettled)


def drop_records(engine: Engine, linked: Linked) -> list[Diagnostic]:
    """Frees the memory of the sources as they were read, and warns if the run needed too much."""
    records = linked.summary["records"] * bool(linked.linkage)
    engine.run("drop_tables", logged=False, fields=[s.read for s in linked.study.plan.sources])
    if not (needed := engine.make_room(records * _BYTES_OF_RESULT)) or records <= _FEW_RECORDS:
        return []
    return [
        DATA.warning(
            "memory",
            "{records:,} records need about {needed} GB, so the run may have passed `memory` "
            "under [linkage]. Raise it, or split the study by period or area.",
            records=records,
            needed=math.ceil(needed / 1e9),
        )
    ]


def _learnt(cascade: Cascade, uncertainty: LinkUncertainty) -> Json:
    """The weights and scores of the models of pairs that made links, or that corrected them."""
    found: Json = {"pair_weights": [], "pair_scores": []}
    for pair in dict.fromkeys([*cascade.fits, *(each.sources for each in uncertainty.applied)]):
        if not (weights := MatchWeights.of(uncertainty.fits[pair])):
            continue
        between = {"source_a": pair[0].name, "source_b": pair[1].name}
        found["pair_weights"] += [between | row for row in weights.rows()]
        if steps := [r.scoring for r in cascade.plan.rules if r.scoring and pair in r.pairs]:
            threshold = {"threshold": steps[-1].threshold}
            found["pair_scores"] += [between | row | threshold for row in weights.score_rows()]
    return found


def for_values(engine: Engine, plan: Plan, findings: Sequence[KeyFindings]) -> Plan:
    """The plan, with what the keys of each source have shown."""
    found = list(zip(plan.sources, findings, strict=True))
    not_plain = {name for source, keys in found for name in source.fields.keys() - keys.plain}
    return replace(
        plan,
        monthly=partial_dates(engine, plan),
        plain=frozenset(plan.fields.keys() - not_plain),
        unknown={(s.number, f): each for s, keys in found for f, each in keys.unknown.items()},
        heaped={(s.number, f): each for s, keys in found for f, each in keys.heaped.items()},
        forms=code_forms(engine, plan),
    )


def _key_faults(pairing: Pairing) -> tuple[Unusable, list[Diagnostic]]:
    engine, plan = pairing.engine, pairing.plan
    unusable = {source.name: evidence.unusable(engine, plan, source) for source in plan.sources}
    return unusable, list(coded_differently(pairing))


def _needs_every_record(study: Study) -> bool:
    file, rules = study.file, (*study.plan.rules, *study.plan.duplicates)
    return bool(file.review or asks_for_estimate(study) or any(r.scoring for r in rules))
