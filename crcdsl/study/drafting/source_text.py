"""Writes one list's `[sources.NAME]`."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from crcdsl.core.phrasing import counted, listed, quoted
from crcdsl.engines.steps import identifier, literal
from crcdsl.study.drafting.fields.drafted_fields import DraftedField
from crcdsl.study.drafting.lists.columns import Column, whole_numbers
from crcdsl.study.drafting.lists.listing import Listing
from crcdsl.study.drafting.remarks import Remark, check, guess
from crcdsl.study.drafting.rules.non_cases import Exclusion
from crcdsl.study.drafting.toml_text import TomlText, key

_MANY_MISFITS = 0.05
_KINDS = {"date": "a date", "integer": "a whole number"}


def write_source(
    text: TomlText,
    listing: Listing,
    fields: Sequence[DraftedField],
    folder: Path,
    settings: Mapping[str, object],
    ruled: Collection[DraftedField],
) -> None:
    """`ruled` are the fields that rules rest on, about which a guess will not do."""
    held = {f: f.columns[listing.number] for f in fields if listing.number in f.columns}
    read = {field: column for field, column in held.items() if not column.sql}
    text.table(f"[sources.{key(listing.name)}]", f"{counted(listing.records, 'record')}.")
    text.set("path", _path_from(folder, listing.path))
    _write_layout(text, listing, settings)
    text.set("id", listing.id.name, listing.id.remark)
    if rename := {c.header: f.name for f, c in read.items() if c.header != f.name}:
        text.set("rename", rename, guess("for the reasons under [fields]."))
    names = {column.header: field.name for field, column in read.items()}
    for field, column in held.items():
        if column.sql:
            sql = column.sql.format(*(names[need] for need in column.needs))
            text.set(("derive", field.name), sql, *column.remarks)
        elif field in ruled and (asked := [r for r in column.remarks if r.question]):
            text.ask(("recode", field.name), asked[0].question, asked[0].answers)
        elif column.recode:
            text.set(("recode", field.name), column.recode, *column.remarks)
    for field, column in read.items():
        for setting, value in column.readings[0].options.items() if column.readings else ():
            rivals = list(dict.fromkeys(each.options.get(setting) for each in column.readings))
            if field in ruled and not column.is_settled and len(rivals) > 1:
                question = f'How are the dates in "{column.header}" of {listing.label} written?'
                text.ask((setting, column.header), question, rivals)
            else:
                text.set((setting, column.header), value, _on_dates(listing, column, value))
    misfits = {f: remark for f, c in read.items() if (remark := _on_misfits(listing, f, c))}
    if asked := [remark for f, remark in misfits.items() if f in ruled and remark.question]:
        text.ask("invalid", asked[0].question, ["missing", None])
    elif misfits:
        text.set("invalid", "missing", *misfits.values())
    if lacks := [field.name for field in fields if field not in held]:
        text.set("lacks", lacks, guess("no column of this list seems to hold these."))
    unused = [f'"{c.header}"' for c in listing.columns if not c.sql and c.header not in names]
    if unused:
        text.comment(f"Not used, for want of a match in another list: {listed(unused, most=30)}.")
    if aside := [f'"{h}" ({why})' for h, why in listing.set_aside.items() if h not in names]:
        text.comment(guess(f"these cannot link records: {listed(aside, most=30)}."))


def write_exclusions(
    text: TomlText, found: Iterable[Exclusion], fields: Sequence[DraftedField]
) -> None:
    names = {column: field.name for field in fields for column in field.columns.values()}
    for number, each in enumerate(found, 1):
        column = identifier(names.get(each.column, each.column.header))
        name = ("exclude", "no case" + f" {number}" * (number > 1))
        sql = f"lower(cast({column} as varchar)) in ({', '.join(map(literal, each.values))})"
        if each.is_open:
            text.ask(name, each.remark.text, [sql, None])
        else:
            text.set(name, sql, each.remark)


def _path_from(folder: Path, path: Path) -> str:
    """Relative, so that the study and its lists can move together, unless they lie far apart."""
    start, target = folder.resolve(), path.parent.resolve() / path.name
    if start.parts[:2] != target.parts[:2]:
        return target.as_posix()
    relative = Path(os.path.relpath(target, start)).as_posix()
    return f"./{relative}" if relative.startswith("~") else relative


def _write_layout(text: TomlText, listing: Listing, settings: Mapping[str, object]) -> None:
    table = listing.table
    stated = table.options.model_dump(include=set(settings))
    for name, value in stated.items():
        text.set(name, value)
    if table.options.sheet is not None and "sheet" not in settings:
        if listing.other_sheets:
            question = f"Which sheet of {table.origin} is the list? The others are not read."
            text.ask("sheet", question, [table.options.sheet, *listing.other_sheets])
        else:
            text.set("sheet", table.options.sheet, guess("this sheet looks most like a list."))
    text.comment(*(guess(each.about()) for each in table.warnings))


def _on_dates(listing: Listing, column: Column, value: str) -> Remark:
    if len(column.readings) == 1:
        return guess(f'more dates of "{column.header}" fit this reading than any other.')
    others = dict.fromkeys(v for each in column.readings[1:] for v in each.options.values())
    rivals = listed(quoted(each for each in others if each != value), last="or", most=3)
    return check(
        f'"{value}" is a guess for the dates in "{column.header}" of {listing.label}, which could '
        f"also be {rivals or 'read otherwise'}. Compare a few with the original records."
    )


def _on_misfits(listing: Listing, field: DraftedField, column: Column) -> Remark | None:
    if field.type not in _KINDS:
        return None
    typed = column.readings[0].dates if column.readings else whole_numbers(listing.table, column)
    blanked = column.written.str.to_lowercase().is_in(list(column.recode))
    if not (
        faulty := typed.is_null() & column.written.is_not_null() & ~blanked.fill_null(False)
    ).any():
        return None
    reason = (
        f'"{column.header}" of {listing.label} does not read as {_KINDS[field.type]} in '
        f"{counted(faulty.sum(), 'record')}, at {listing.table.rows(faulty)}. Such values count "
        "as missing, and the records stay."
    )
    many = faulty.sum() > _MANY_MISFITS * listing.records
    question = f"{reason.split('. Such')[0]}. Should they count as missing? If not, correct them."
    return (
        replace(check(f"{reason} That is a guess: look at them."), question=question)
        if many
        else guess(reason)
    )
