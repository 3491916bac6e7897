"""Takes a study from its gated sources to its cases, with the account of how."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from crcdsl.database import Database
from crcdsl.errors import within
from crcdsl.linkage import evidence
from crcdsl.linkage.cascade import Cascade
from crcdsl.linkage.cases import build_cases
from crcdsl.linkage.duplicates import prepare
from crcdsl.linkage.hazards import hazards
from crcdsl.linkage.ledger import Ledger, Register
from crcdsl.linkage.pairs import Pairing
from crcdsl.linkage.summary import linkage_cautions, summarise
from crcdsl.study.decisions import Decisions, read_sheets
from crcdsl.study.gating import Gate
from crcdsl.study.inputs import Input
from crcdsl.study.provenance import file_fingerprint
from crcdsl.study.review import review


@dataclass(frozen=True)
class Linked:
    ledger: Ledger
    summary: dict[str, Any]
    warnings: list[str]
    sheets: list[dict[str, str | None]]
    """The hashes of the review sheets that hold decisions."""


def link_sources(database: Database, gate: Gate, inputs: Sequence[Input]) -> Linked:
    study, entry = gate.study, gate.study.file.review
    plan = study.plan.for_data(
        (name for each in inputs for name in each.monthly), sum(each.records for each in inputs)
    )
    sheets = read_sheets(study.locate(entry.path)) if entry else []
    hashes = [file_fingerprint(s.path) for s in sheets if s.rows["accepted"].is_not_null().any()]
    cascade = Cascade(database, plan, Pairing(database, plan))
    with within(study.path.name):
        for source in plan.sources:
            prepare(database, plan, cascade.pairing, source)
    register = Register.of(database, plan)
    decisions = Decisions.of(sheets, register)
    with within(study.path.name):
        cascade.run(decisions.applied.drop("check", "place"))
        build_cases(database, plan, study.case_fields)
        ledger = Ledger.of(database, register)
    decisions.check_applied(ledger.pairs)
    gate.check_cases(register.taking_part())
    unusable = {source.name: evidence.unusable(database, plan, source) for source in plan.sources}
    summary = summarise(ledger, unusable, cascade.chance_links)
    summary |= evidence.agreement(database, ledger)
    most = int(register.merged["merged_into"].unique_counts().to_numpy().max(initial=0))
    warnings = [
        *hazards(cascade.pairing, [model.where or "" for model in study.file.models.values()]),
        *linkage_cautions(plan, summary, unusable, most),
        *cascade.notes,
    ]
    if entry:
        fields = list(plan.fields) if entry.fields is None else entry.fields
        summary["review"], notices = review(
            database, ledger, study.locate(entry.path), fields, sheets, decisions
        )
        warnings += notices
    return Linked(ledger, summary, warnings, hashes)
