"""From the words of a command line to arguments."""

import re
from collections.abc import Callable, Sequence
from enum import StrEnum
from typing import Annotated, Any

import typer

import crcdsl
from crcdsl.core.options import Form


class Format(StrEnum):
    text = "text"
    json = "json"


FormatOption = Annotated[
    Format, typer.Option("--format", help="json prints one object, for other programs.")
]

VerboseOption = Annotated[
    bool, typer.Option("--verbose", "-v", help="Also print the progress and the evidence.")
]


def data_from(argument: str) -> object:
    name = argument.removeprefix("example:")
    return argument if name == argument else crcdsl.example(name)


def names_from(arguments: Sequence[str] | None) -> list[str]:
    """Commas separate names, except within `cut(...)`."""
    return [
        name.strip()
        for argument in arguments or []
        for name in ([argument] if "(" in argument else argument.split(","))
    ]


def settings_from(
    arguments: Sequence[str] | None, example: str = "--read encoding=cp1252"
) -> dict[str, object]:
    settings: dict[str, object] = {}
    for argument in arguments or []:
        key, equals, value = argument.partition("=")
        if not equals:
            hint = f"Write it as KEY=VALUE, such as {example}."
            raise crcdsl.InputError(f'{example.split()[0]} "{argument}" has no value.', hint)
        key, _, column = key.partition(".")
        earlier, typed = settings.get(key), _setting(key, value)
        by_column = {**(earlier if isinstance(earlier, dict) else {}), column: typed}
        settings[key] = by_column if column else typed
    return settings


def _setting(key: str, value: str) -> object:
    if key in ("na", "real"):
        return [word for word in value.split(",") if word]
    if key in ("header", "footer") and re.fullmatch("[0-9]{1,9}", value):
        return int(value)
    if key in ("labels", "mask", "all_rows"):
        return {"true": True, "false": False}.get(value.lower(), value)
    return value


def _design_from(arguments: Sequence[str]) -> dict[str, object]:
    design = settings_from(arguments, "--design strata=city")
    several = ("strata", "clusters", "sizes")
    return {
        k: names_from([v]) if k in several and isinstance(v, str) else v for k, v in design.items()
    }


def _amount_from(argument: str) -> float | str:
    try:
        return float(re.sub(r",(?=\d{3}(,|$))", "", argument))
    except ValueError:
        return argument


FORMS: dict[Form, tuple[type, Callable[[Any], object]]] = {
    "data": (str, data_from),
    "text": (str, str),
    "names": (list[str], names_from),
    "repeated": (list[str], list),
    "pair": (tuple[float, float], list),
    "settings": (list[str], settings_from),
    "design": (list[str], _design_from),
    "file": (str, str),
    "amount": (str, _amount_from),
}
"""For each form, what the command line takes, and how that becomes an argument."""
