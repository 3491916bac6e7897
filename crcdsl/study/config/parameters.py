"""A study's `[parameters]`, put where it writes `{{ name }}`. In SQL they are values or names."""

import math
import re
from collections.abc import Mapping
from datetime import date, datetime

from crcdsl.core.errors import InputError, StudyError
from crcdsl.core.phrasing import suggestion
from crcdsl.core.result import Json
from crcdsl.engines.steps import identifier, literal
from crcdsl.engines.warehouses.names import NAME_PART

Value = bool | int | float | date | str
Parameters = Mapping[str, Value]

_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    date: "a date",
    str: "text",
}
_IN_SQL = ("query", "where", "keep", "sql", "derive", "exclude", "covers")
_IN_TEXT = ("path", "title", "expectations", "nicknames", "population", "series", "url", "postgres")
_DATES = ("from", "to", "as_of", "earliest", "latest")
_NAMED_BY_USERS = ("sources", "surveys", "models", "corrections")
_PLACE = re.compile(r"\{\{\s*(\w+)\s*\}\}")
_SQL_PIECE = re.compile(
    r"""(?P<comment>--[^\n]*|/\*.*?\*/)
    |(?P<closed>"(?:[^"]|"")*"|`[^`]*`|(?<!\w)[eE]'(?:\\.|''|[^'\\])*'|(?P<tag>\$\w*\$).*?(?P=tag))
    |(?P<text>'(?:[^']|'')*')
    |\{\{\s*\w+\s*\}\}""",
    re.VERBOSE | re.DOTALL,
)


def with_parameters(values: Json, given: Parameters | None) -> Json:
    """The study's values, with the parameters in their places and under `parameters`."""
    declared = values.get("parameters", {})
    if not isinstance(given, Mapping | None):
        raise InputError("`parameters` is not a mapping.", 'For example: parameters={"year": 2025}')
    if not isinstance(declared, dict) or any(type(v) not in _KINDS for v in declared.values()):
        hint = "Each is text, a number, a date, true or false, such as year = 2024."
        raise StudyError("[parameters] holds something that is no single value.", hint)
    for name in (given or {}).keys() - declared.keys():
        hint = suggestion(str(name), declared, "parameters") or "Declare it under [parameters]."
        raise InputError(f'The study has no parameter "{name}".', hint)
    chosen = {n: _like(n, usual, (given or {}).get(n, usual)) for n, usual in declared.items()}
    placed = {key: _placed(value, key, chosen) for key, value in values.items()}
    return placed | ({"parameters": chosen} if chosen else {})


def _like(name: str, usual: Value, value: object) -> Value:
    """A value must have the type of the declared one. A command line gives it as text."""
    kind = type(usual)
    try:
        if isinstance(value, str) and kind is not str:
            readers = {bool: {"true": True, "false": False}.__getitem__, date: date.fromisoformat}
            value = readers.get(kind, kind)(value.strip().lower())
        value = float(value) if kind is float and type(value) is int else value
    except (KeyError, ValueError):
        pass
    if isinstance(value, kind) and isinstance(value, Value) and not isinstance(value, datetime):
        finite = not isinstance(value, float) or math.isfinite(value)
        if finite and isinstance(value, bool) == (kind is bool):
            return value
    hint = f"Give it as the study does: {_as_text(usual)}"
    raise InputError(f'The parameter "{name}" is {value!r}, and should be {_KINDS[kind]}.', hint)


def _placed(value: object, key: str, chosen: Parameters) -> object:
    if isinstance(value, list):
        return [_placed(each, key, chosen) for each in value]
    if isinstance(value, dict):
        if key in ("parameters", "rename", "recode", "fields"):
            return value
        inner = key if key in _IN_SQL else "" if key in _NAMED_BY_USERS else None
        return {k: _placed(v, k if inner is None else inner, chosen) for k, v in value.items()}
    if isinstance(value, str) and key in _IN_SQL:
        if key == "query":
            _refuse_unclear_quotes(value, chosen)
        return _SQL_PIECE.sub(lambda piece: _in_sql(piece, key, chosen), value)
    if isinstance(value, str) and key in _IN_TEXT:
        return _PLACE.sub(lambda at: _as_text(chosen.get(at[1], at[0])), value)
    if isinstance(value, str) and key in _DATES and (at := _PLACE.fullmatch(value)):
        return _required(at, key, chosen)
    if isinstance(value, str) and key == "results":
        return _PLACE.sub(lambda at: _as_text(_required(at, key, chosen)), value)
    if isinstance(value, str) and key == "table":
        return re.sub(NAME_PART, lambda part: _in_name(part[0], chosen), value)
    return value


def _required(place: re.Match[str], key: str, chosen: Parameters) -> Value:
    if place[1] not in chosen:
        hint = suggestion(place[1], chosen, "parameters") or "Declare it under [parameters]."
        raise StudyError(f'`{key}` names "{place[1]}", which is not a parameter.', hint)
    return chosen[place[1]]


def _in_name(part: str, chosen: Parameters) -> str:
    """One part of a table's name. Whatever a value holds, it stays within that part."""
    quote = part[0] if part[0] in '"`' else ""
    name = part[1:-1].replace(quote * 2, quote) if quote else part
    placed = _PLACE.sub(lambda at: _as_text(_required(at, "table", chosen)), name)
    if placed == name:
        return part
    return identifier(placed) if quote or re.search(r'[."`]', placed) else placed


def _refuse_unclear_quotes(query: str, chosen: Parameters) -> None:
    """Where warehouses disagree on what is inside quotes, text could be taken for code."""
    if not any(isinstance(chosen.get(name), str) for name in _PLACE.findall(query)):
        return
    pieces = list(_SQL_PIECE.finditer(query))
    escaped = any("\\'" in (piece["text"] or "") for piece in pieces)
    outside = _SQL_PIECE.sub(lambda piece: " " * len(piece[0]), query)
    comments = (query[at.start() :].partition("\n")[0] for at in re.finditer("#", outside))
    if escaped or any(each.count("'") % 2 or each.count('"') % 2 for each in comments):
        raise StudyError(
            "a query with a parameter of text has a quote after a backslash or after #.",
            "Write a quote in text as '', and start a comment with --.",
        )


def _in_sql(piece: re.Match[str], key: str, chosen: Parameters) -> str:
    def written(place: re.Match[str]) -> str:
        if piece["comment"] or (value := chosen.get(place[1])) is None:
            return place[0]
        sides = piece.string[: piece.start()][-1:] + piece.string[piece.end() :][:1]
        is_name = piece[0][0] in '"`' or (piece[0][0] == "{" and bool({*sides} & {*"._"}))
        if key == "query" and is_name:
            # Such a name means the same in every database, with or without its quotes.
            if not re.fullmatch(r"\w+", name := _as_text(value), re.ASCII):
                problem = f'The parameter "{place[1]}" stands in a name of a query.'
                raise InputError(problem, "Give it only letters, digits and _.")
            return name
        if piece["closed"]:
            hint = "A parameter is a value. Write it bare, or inside 'single quotes'."
            raise StudyError(f"{place[0]} stands in a name or a special string of `{key}`.", hint)
        text = _as_text(value)
        # In some warehouses a backslash escapes the closing quote, and a new line ends a # comment.
        if "\0" in text or (key == "query" and re.search(r"[\\\r\n]", text)):
            problem = f'The parameter "{place[1]}" holds a backslash, a new line or a null.'
            raise InputError(problem, "A query cannot take those safely. Use `exclude`.")
        if piece["text"]:
            return literal(text)[1:-1]
        if isinstance(value, str | date):
            return f" {'date ' * isinstance(value, date)}{literal(text)}"
        # After a minus, a negative number would start a comment.
        return f"({text})" if text.startswith("-") else text

    return _PLACE.sub(written, piece[0])


def _as_text(value: Value) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
