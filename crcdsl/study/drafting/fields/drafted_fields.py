"""Gives each group of joined columns its name and type, and says why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from crcdsl.core.phrasing import listed, quoted
from crcdsl.ingest.raw import header_key
from crcdsl.ingest.records import FieldType, without_zero_decimals
from crcdsl.study.drafting.fields.joining import Joined
from crcdsl.study.drafting.lists.columns import Column
from crcdsl.study.drafting.lists.listing import Listing
from crcdsl.study.drafting.naming import free_name
from crcdsl.study.drafting.remarks import Remark, check, guess
from crcdsl.study.drafting.vocabulary import BIRTH_DATE, CASE_NUMBER, CONCEPTS, GIVEN_NAME, Concept


@dataclass(frozen=True, eq=False)
class DraftedField:
    name: str
    type: FieldType
    concept: Concept | None
    columns: Mapping[int, Column]
    """By the number of the source."""
    remark: Remark
    is_key: bool
    """Whether rules may rest on it."""


def draft_fields(groups: Sequence[Joined], listings: Sequence[Listing]) -> list[DraftedField]:
    joined = {column.key for group in groups for column in group.columns}
    needed = {(c.source, need) for group in groups for c in group.columns for need in c.needs}
    inputs = [c for each in listings for c in each.columns if c.key in needed - joined]
    fields: list[DraftedField] = []
    for group in sorted([*groups, *(Joined([column]) for column in inputs)], key=_rank):
        concept = _concept(group)
        name = _name(group, concept, taken_names(fields, listings))
        kind, why = _type(group.columns, concept)
        is_key = bool(group.verdicts) and (
            bool(concept) or any(v.confirmed for v in group.verdicts)
        )
        columns = {column.source: column for column in group.columns}
        remark = _remark(group, concept, name, listings, why)
        fields.append(DraftedField(name, kind, concept, columns, remark, is_key))
    return fields


def taken_names(fields: Sequence[DraftedField], listings: Sequence[Listing]) -> list[str]:
    sources = (name for each in listings for name in (each.name, each.id.name))
    return [*(field.name for field in fields), *sources]


def _concept(group: Joined) -> Concept | None:
    return next((column.concept for column in group.columns if column.concept), None)


def _rank(group: Joined) -> int:
    return [CASE_NUMBER, *CONCEPTS, None].index(_concept(group))


def _name(group: Joined, concept: Concept | None, taken: Sequence[str]) -> str:
    own = len({header_key(column.header) for column in group.columns}) == 1
    # The search for twins knows these two fields by their names.
    if concept and (
        not own or concept in (GIVEN_NAME, BIRTH_DATE, CASE_NUMBER) or group.columns[0].sql
    ):
        return free_name(concept.name, "field", taken)
    return free_name(group.columns[0].header, "field", taken)


def _type(columns: Sequence[Column], concept: Concept | None) -> tuple[FieldType, str]:
    if columns[0].is_date:
        return "date", "The values read as dates."
    if concept and concept.type == "integer":
        return "integer", "The values are whole numbers."
    if any(any(column.recode.values()) for column in columns):
        return "text", ""
    text = [without_zero_decimals(c.written.filter(c.values.is_not_null())) for c in columns]
    if all(each.str.contains(r"^\d{1,15}$").all() for each in text):
        zeros = [bool(each.str.contains(r"^0\d").any()) for each in text]
        widths = [set(each.str.len_chars().unique()) for each in text]
        padded = {min(w) for w, has in zip(widths, zeros, strict=True) if has}
        if padded and any(min(w) < min(padded) for w in widths):
            return "integer", "One list has lost its leading zeros, so they compare as numbers."
        if not concept and not padded and not columns[0].is_coded and max(map(max, widths)) < 5:
            return "integer", "The values are whole numbers."
        return "text", "Its digits are a code, so they stay text."
    if not concept and all(each.str.contains(r"^-?\d+([.,]\d{1,2})?$").all() for each in text):
        return "number", "The values are numbers."
    return "text", ""


def _remark(
    group: Joined, concept: Concept | None, name: str, listings: Sequence[Listing], why: str
) -> Remark:
    if not group.verdicts:
        return guess(f"another field is derived from it. {why}".strip())
    weakest = min(group.verdicts, key=lambda each: (each.by_header, each.confirmed, each.kappa))
    headers = list(dict.fromkeys(column.header for column in group.columns if not column.sql))
    if not weakest.by_header:
        a, b = (f'"{c.header}" of {listings[c.source].label}' for c in (weakest.a, weakest.b))
        text = f"{a} and {b} have different names, but {weakest.reason}."
        return check(f"{name} is a guess from the values: {text} {why}".strip())
    if not concept and not weakest.confirmed:
        return check(
            f"{name} is a guess from the header alone, which may mean different things in "
            f"different lists. No rule uses it. {why}".strip()
        )
    if concept is CASE_NUMBER:
        return guess(f"the lists give a case the same {listed(quoted(headers), last='or')}.")
    if len(headers) > 1 and concept:
        basis = f"{listed(quoted(headers), most=12)} are names for the {concept.words}"
    else:
        derived = any(column.sql for column in group.columns)
        basis = "the values are derived in some lists" if derived else "the columns have one name"
    if all(column.may_number_people for column in group.columns):
        return check(
            f"{name} is taken for a number that the lists give to the same people, since "
            f"{weakest.reason}. That is a guess: if it only numbers records, no rule should use it."
        )
    return guess(f"{basis}, and {weakest.reason}. {why}".strip())
