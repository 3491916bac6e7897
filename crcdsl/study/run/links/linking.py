"""Takes a study from its gated sources to its cases, with the account of how."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

from crcdsl.core.concerns import DATA
from crcdsl.core.diagnostics import Diagnostic
from crcdsl.core.errors import within
from crcdsl.core.result import Json
from crcdsl.inference.link_errors import ESTIMATE
from crcdsl.linkage import evidence
from crcdsl.linkage.cascade import Cascade
from crcdsl.linkage.cases import build_cases
from crcdsl.linkage.duplicates import prepare
from crcdsl.linkage.harmonise import drop_keys
from crcdsl.linkage.key_faults import coded_differently, mixed_spellings
from crcdsl.linkage.ledger import Ledger, Register
from crcdsl.linkage.pairs import Pairing
from crcdsl.linkage.probabilistic.repeats import find_repeats
from crcdsl.linkage.summary import Fates, Unusable, linkage_warnings, rule_rows, summarise
from crcdsl.study.config.loading import Study
from crcdsl.study.run.gating import Gate
from crcdsl.study.run.inputs import LoadedSource
from crcdsl.study.run.links.late_links import late_links
from crcdsl.study.run.links.link_doubt import LinkDoubt, link_doubt, stated_doubt
from crcdsl.study.run.review.open_pairs import for_review
from crcdsl.study.run.review.queue import Review

_BYTES_WHILE_LINKING, _BYTES_OF_LEDGER, _BYTES_OF_RESULT = 60, 80, 150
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
    ledger: Ledger | None
    """None if there are too many records for this machine."""
    doubt: LinkDoubt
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
        faults = engine.meanwhile(partial(_key_faults, cascade.pairing))
        judged = evidence.judged_links(engine, plan) if engine.local else None
        unusable, miscoded = faults.result()
        drop_keys(engine, plan)
        build_cases(engine, plan, study.case_fields)
        fates = Fates.of(engine, plan)
    engine.make_room(records * _BYTES_OF_LEDGER * engine.local)
    register = engine.meanwhile(register_of) if engine.local else None
    gate.check_cases(fates.taking_part())
    ledger = Ledger.of(engine, register.result()) if register else None
    outcomes = ledger.outcomes() if ledger else engine.fetch("tally_outcomes")
    doubt = stated_doubt(study)
    if ledger:
        doubt = link_doubt(study, cascade, ledger, decisions.applied, repeats)
    # Repeats within a source would pass for look-alikes.
    spoilt = {source.number for source in doubt.repeating}
    by_chance = {k: None if spoilt & {*k[1:]} else n for k, n in cascade.chance_links.items()}
    rules = list(rule_rows(plan, outcomes, unusable, by_chance))
    summary = summarise(plan, fates, rules, engine.fetch("count_rows", table="implied").item())
    summary |= evidence.agreement(judged, ledger) if ledger and judged is not None else {}
    summary |= {"late_links": late_links(plan, summary)}
    summary |= {"link_errors": doubt.rows()} if ledger else {}
    conditions = [model.where or "" for model in study.file.models.values()]
    warnings = [
        *miscoded,
        *mixed_spellings(engine, plan, conditions),
        *linkage_warnings(plan, summary, unusable, engine.fetch("largest_group").item()),
        *unmerged,
        *doubt.warnings,
        *[_NO_EVIDENCE] * (not ledger),
    ]
    if study.file.review and ledger:
        unsettled = for_review(ledger, cascade.fits, doubt.sample)
        summary["review"] = review.write(engine, ledger, decisions, unsettled)
        if doubt.sample:
            sampled = {"sampled": doubt.sample.sampled.height, "judged": doubt.sample.decided}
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
    return Linked(ledger, doubt, summary, warnings, review.provenance())


def _key_faults(pairing: Pairing) -> tuple[Unusable, list[Diagnostic]]:
    engine, plan = pairing.engine, pairing.plan
    unusable = {source.name: evidence.unusable(engine, plan, source) for source in plan.sources}
    return unusable, list(coded_differently(pairing))


def _needs_every_record(study: Study) -> bool:
    file, rules = study.file, (*study.plan.rules, *study.plan.duplicates)
    return bool(
        file.review or file.linkage.missed_rate == ESTIMATE or any(r.scoring for r in rules)
    )
