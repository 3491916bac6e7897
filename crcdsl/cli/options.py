"""Arguments that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import crcdsl


class Format(StrEnum):
    text = "text"
    json = "json"


FormatOption = Annotated[
    Format, typer.Option("--format", help="json prints one object, for other programs.")
]
DataArgument = Annotated[
    str,
    typer.Argument(
        metavar="DATA",
        help="A file with one row a case, or one row a cell. example:NAME is a bundled table.",
    ),
]
SourcesOption = Annotated[
    str, typer.Option(metavar="A,B,C", help="The columns that say which lists a case is on.")
]
CountOption = Annotated[str | None, typer.Option(metavar="COL", help="The column of counts.")]
ByOption = Annotated[
    list[str] | None,
    typer.Option(metavar="COL", help="Report by this covariate. Repeat it to cross several."),
]
LevelOption = Annotated[float, typer.Option(help="The confidence level.")]
ReadOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE", help="How to read the file: encoding, separator, decimal or na."
    ),
]
StudyArgument = Annotated[
    Path, typer.Argument(metavar="STUDY", help="A study file, or a folder with study.toml.")
]
OutOption = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the results here.")]


def data_from(argument: str) -> Any:
    name = argument.removeprefix("example:")
    return argument if name == argument else crcdsl.example(name)


def names_from(arguments: list[str] | None) -> list[str]:
    """Commas separate names, except within `cut(...)`."""
    return [
        name.strip()
        for argument in arguments or []
        for name in ([argument] if "(" in argument else argument.split(","))
    ]


def settings_from(arguments: list[str] | None) -> dict[str, object]:
    settings: dict[str, object] = {}
    for argument in arguments or []:
        key, equals, value = argument.partition("=")
        if not equals:
            hint = "Write it as KEY=VALUE, such as --read encoding=cp1252."
            raise crcdsl.InputError(f'--read "{argument}" has no value.', hint)
        settings[key] = [word for word in value.split(",") if word] if key == "na" else value
    return settings
