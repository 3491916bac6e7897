"""From the user's files to study.toml."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from crcdsl.core.errors import Faults, InputError
from crcdsl.core.phrasing import counted, listed
from crcdsl.core.table import MAX_SOURCES
from crcdsl.study.config.schema import STUDY_VERSION
from crcdsl.study.drafting.fields.derivations import with_derived
from crcdsl.study.drafting.fields.drafted_fields import DraftedField, draft_fields
from crcdsl.study.drafting.fields.joining import join_columns
from crcdsl.study.drafting.fields.recodes import with_common_codes
from crcdsl.study.drafting.fields.seed_matches import SeedMatches
from crcdsl.study.drafting.fields.shared_numbers import with_shared_numbers
from crcdsl.study.drafting.lists.listing import Listing, read_listing, with_dates_settled
from crcdsl.study.drafting.naming import source_names
from crcdsl.study.drafting.remarks import Remark, check, guess
from crcdsl.study.drafting.rules.link_rules import (
    DraftedRule,
    draft_links,
    linkable_sources,
)
from crcdsl.study.drafting.rules.list_pairs import ListPair
from crcdsl.study.drafting.rules.non_cases import exclusions
from crcdsl.study.drafting.rules.period import draft_period
from crcdsl.study.drafting.rules.repeat_rules import draft_duplicates, own_numbers
from crcdsl.study.drafting.source_text import write_exclusions, write_source
from crcdsl.study.drafting.toml_text import TomlText, key, visible

_INTRODUCTION = (
    "A draft by `crcdsl init`, from the lists' headers and values. Each guess has its reason "
    'above it. A "likely pair" is two records that agree on so much else that they seem one case.'
)


@dataclass(frozen=True)
class Draft:
    path: Path
    obstacle: str | None
    """Why some or all of the lists cannot be linked."""
    can_run: bool
    summary: Sequence[str]
    checks: Sequence[str]
    questions: Sequence[str]


def draft_study(folder: Path, paths: Sequence[Path], settings: Mapping[str, object]) -> Draft:
    """Writes study.toml in the folder. `settings` are reading options for every file."""
    target = folder / "study.toml"
    _check_paths(target, paths)
    listings = with_dates_settled(_read(paths, settings))
    listings = with_shared_numbers(listings)
    listings = [with_derived(listing, listings) for listing in listings]
    seed_matches = {
        (a.number, b.number): SeedMatches.of(a, b) for a, b in combinations(listings, 2)
    }
    listings = with_common_codes(listings, seed_matches)
    groups, kept_apart = join_columns(listings, seed_matches)
    fields = draft_fields(groups, listings)
    numbers = own_numbers(fields, listings)
    pairs = [
        ListPair(listings[a], listings[b], found, fields) for (a, b), found in seed_matches.items()
    ]
    linkable = [listings[number].name for number in linkable_sources(pairs)]
    obstacle, links = _obstacle(pairs, linkable), draft_links(pairs)

    text = TomlText()
    text.comment(*([obstacle, ""] if obstacle else []), _INTRODUCTION)
    text.set("version", STUDY_VERSION)
    text.set("title", f"Cases in {listed(each.name for each in listings)}")
    _write_fields(text, [*fields, *numbers], kept_apart)
    ruled = _ruled(fields, links)
    for listing in listings:
        write_source(text, listing, [*fields, *numbers], folder, settings, ruled)
        own = [f.columns[listing.number] for f in numbers if listing.number in f.columns]
        write_exclusions(text, exclusions(listing, pairs, own), fields)
        for other in listings[: listing.number]:
            if other.table.frame.equals(listing.table.frame):
                question = (
                    f"{listing.label} has the same rows as {other.label}. Is it a list of its own?"
                )
                text.ask("", question, [None])
    _write_rules(text, draft_duplicates(listings, pairs, numbers), links, [*_on_overlap(pairs)])
    if period := draft_period([x for x in listings if x.name in linkable], pairs, fields):
        text.table("[cases]")
        text.set("period", *period)
    _write_models(text, linkable, len(listings))
    _save(target, str(text))
    summary = [
        "Lists: "
        + listed((f"{x.name} ({counted(x.records, 'record')})" for x in listings), most=12),
        f"Fields: {listed((field.name for field in fields), most=20) or 'none'}",
        f"Link rules: {listed(rule.name for rule in links) or 'none'}",
    ]
    checks = [visible(remark.text) for remark in text.checks]
    return Draft(target, obstacle, bool(links), summary, checks, text.questions)


def _check_paths(target: Path, paths: Sequence[Path]) -> None:
    if not 2 <= len(paths) <= MAX_SOURCES:
        raise InputError(
            f"--from takes 2 to {MAX_SOURCES} files, one for each list, and got {len(paths)}.",
            "For example: crcdsl init my-study --from clinic.csv lab.xlsx"
            if len(paths) < 2
            else 'Files of one list go together as a folder or a quoted glob, such as "lab/*.csv".',
        )
    if os.path.lexists(target):
        raise InputError(f"{target.parent} already holds study.toml.", "Name a new folder.")
    if os.path.isfile(target.parent):  # noqa: PTH113 (never raises)
        hint = "Name a folder for the study first: crcdsl init my-study --from clinic.csv lab.xlsx"
        raise InputError(f"{target.parent} is a file, not a folder.", hint)
    real = [os.path.realpath(path) for path in paths]
    for path, place in zip(paths, real, strict=True):
        if real.count(place) > 1:
            raise InputError(f"--from names {path} twice.", "Name each list once.")
        if place != place.encode(errors="replace").decode():
            raise InputError(f"The path {str(path)!a} is not UTF-8.", "Rename the file.")


def _read(paths: Sequence[Path], settings: Mapping[str, object]) -> list[Listing]:
    listings, faults = [], Faults()
    for number, (name, path) in enumerate(zip(source_names(paths), paths, strict=True)):
        with faults.noted():
            listings.append(read_listing(number, name, path, settings))
    faults.raise_any()
    return listings


def _obstacle(pairs: Sequence[ListPair], linkable: Sequence[str]) -> str | None:
    if not (unable := [pair for pair in pairs if not pair.can_link]):
        return None
    shared = listed(dict.fromkeys(field.name for pair in unable for field in pair.parts))
    why = f" They share only {shared}, on which too many different people agree." * bool(shared)
    remedy = (
        "Add columns such as names, a date of birth or a national number. If the lists have them "
        "under headers that were not recognised, declare them as fields and write a [[link]] rule."
    )
    if len(linkable) < 2:
        return (
            "These files share nothing that identifies a case, so their records cannot be linked "
            f"and no estimate can be made.{why} {remedy}"
        )
    names = listed(f"{pair.a.name} with {pair.b.name}" for pair in unable)
    return (
        f"Some files share nothing that identifies a case: {names}.{why} The estimate therefore "
        f"uses only {listed(linkable, most=12)}. {remedy}"
    )


def _on_overlap(pairs: Sequence[ListPair]) -> Iterator[Remark]:
    for pair in pairs:
        names = f"{pair.a.label} and {pair.b.label}"
        if pair.can_link and pair.seen_links < 1:
            yield check(f"no record of {names} plainly agrees. See whether their fields are alike.")


def _ruled(fields: Sequence[DraftedField], links: Sequence[DraftedRule]) -> list[DraftedField]:
    """Those that a certain rule compares, and those that they are derived from."""
    text = " ".join(str(rule.keys.get("on", "")) for rule in links if "grade" not in rule.keys)
    compared = [field for field in fields if re.search(rf"(?<!\w){re.escape(field.name)}\b", text)]
    needed = {(c.source, need) for f in compared for c in f.columns.values() for need in c.needs}
    return [f for f in fields if f in compared or any(c.key in needed for c in f.columns.values())]


def _write_fields(
    text: TomlText, fields: Sequence[DraftedField], kept_apart: Sequence[Remark]
) -> None:
    text.table(
        "[fields]", "What the lists have in common. Types: text, integer, number, date, list."
    )
    for field in fields:
        text.set(field.name, field.type, field.remark)
    text.comment(*kept_apart)


def _write_rules(
    text: TomlText,
    duplicates: Sequence[DraftedRule],
    links: Sequence[DraftedRule],
    remarks: Sequence[Remark],
) -> None:
    for rule in duplicates:
        _write_rule(text, "[[duplicates]]", rule)
    if not links:
        return
    text.gap()
    if not duplicates:
        text.comment(
            guess("no list seems to hold a case twice, so there is no [[duplicates]] rule."), ""
        )
    text.comment("Link rules are tried in order. Each sees what the earlier ones left.", *remarks)
    for rule in links:
        _write_rule(text, "[[link]]", rule)
    if any("grade" in rule.keys for rule in links):
        text.table(
            "[review]", "A run writes the pairs in doubt to this sheet. It holds personal data."
        )
        text.set("path", "review.csv")


def _write_rule(text: TomlText, table: str, rule: DraftedRule) -> None:
    text.table(table, rule.remark)
    for name, value in {"name": rule.name, **rule.keys}.items():
        text.set(name, value)


def _write_models(text: TomlText, linkable: Sequence[str], lists: int) -> None:
    models = {
        "main": (
            "estimate",
            guess("the recommended estimate, which allows for dependence between the lists."),
        )
    }
    if len(linkable) == 2:
        reason = (
            "two lists cannot show whether being on one makes a case likelier to be on the other. "
            "The model main assumes that it somewhat does, and has a wide interval. This one "
            "assumes that it does not. Report it only if you can defend that."
        )
        models["if_independent"] = ("two_source", guess(reason))
    for name, (method, remark) in models.items():
        text.table(f"[models.{key(name)}]", remark)
        text.set("method", method)
        if 2 <= len(linkable) < lists:
            text.set("sources", list(linkable))


def _save(target: Path, text: str) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        problem = f"The study cannot be written to {target.parent}: {error.strerror}."
        raise InputError(problem, "Name a new folder.") from None
