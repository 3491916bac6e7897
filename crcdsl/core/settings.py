"""Strict settings on pydantic, with its errors put in our own words."""

import json
import re
from collections.abc import Mapping, Sequence
from types import UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails

from crcdsl.core.errors import CrcdslError
from crcdsl.core.phrasing import suggestion

_WORDS = {
    "a valid string": "text in quotes",
    "a valid list": "a list, in [brackets]",
    "a valid dictionary": "a table",
    "a valid integer": "a whole number",
    "a valid boolean": "true or false",
    "a valid number": "a number",
    "a valid date": "a date without quotes, such as 2003-01-01",
}


class Settings(BaseModel):
    """Unknown keys are errors. No value is converted, but one may stand for a list of one."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    @field_validator("*", mode="before")
    @classmethod
    def _one_or_a_list(cls, given: object, info: ValidationInfo) -> object:
        kind = cls.model_fields[str(info.field_name)].annotation
        kinds = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
        takes_list = any(get_origin(each) is list for each in kinds)
        if takes_list and isinstance(given, str | int | float) and type(given) not in kinds:
            return [given]
        takes_name = any(each is str or get_origin(each) is Literal for each in kinds)
        is_one = isinstance(given, list) and len(given) == 1 and isinstance(given[0], str)
        return cast(list[str], given)[0] if is_one and takes_name and not takes_list else given


S = TypeVar("S", bound=Settings)


def validated(kind: type[S], values: object, error: type[CrcdslError], origin: str) -> S:
    """`values` as settings, or one error that lists every fault."""
    try:
        return kind.model_validate(dict(values) if isinstance(values, Mapping) else values)
    except ValidationError as invalid:
        faults = dict.fromkeys(_fault(kind, fault) for fault in invalid.errors())
    raise error("\n".join(f"{origin}: {fault}" for fault in faults))


def key_path(location: Sequence[str | int]) -> str:
    """`link[2].on`. Entries of a list count from 1."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(parts).removeprefix(".")


def _fault(kind: type[Settings], fault: ErrorDetails) -> str:
    location = fault["loc"]
    key = key_path(location)
    if fault["type"] == "extra_forbidden":
        hint = suggestion(str(location[-1]), _keys_at(kind, location[:-1]), "keys here")
        return f'unknown key "{key}". {hint}'
    if fault["type"] == "missing":
        return f'the key "{key}" is missing. Add it.'
    rule = re.sub(r"^(Input |Value error, |String |List |Dictionary )", "", fault["msg"])
    rule = re.sub(r" or instance of \w+| after validation", "", rule).replace("'", '"')
    for theirs, ours in _WORDS.items():
        rule = rule.replace(theirs, ours)
    if isinstance(fault["input"], dict) and fault["type"] == "list_type":
        return f"[{key}] may stand several times, so it takes double brackets: [[{key}]]."
    if fault["type"] == "model_type" and len(location) == 2 and isinstance(location[1], str):
        return f"{key} is not a table. Give the section a name, as in [{location[0]}.main]."
    if isinstance(fault["input"], dict) and fault["type"] == "value_error":
        return f"{key} {rule}.".lstrip()
    value = json.dumps(fault["input"], default=str, ensure_ascii=False)
    return f"{key or 'this'} is {value[:80]}, but {rule}."


def _keys_at(kind: Any, location: Sequence[str | int]) -> list[str]:
    for part in location:
        if get_origin(kind) in (dict, list):
            kind = get_args(kind)[-1]
        else:
            kind = kind.model_fields[part].annotation
        if type(None) in get_args(kind):
            kind = get_args(kind)[0]
    return [each.alias or name for name, each in kind.model_fields.items()]
