"""Arguments that several commands share."""

import re
from collections.abc import Mapping
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import crcdsl

_EXTRAS = ("union", "trend", "representativeness", "population", "per", "reference", "odds_ratios")


class Format(StrEnum):
    text = "text"
    json = "json"


def choice(text: str) -> Any:
    return typer.Option(metavar="NAME", help=text)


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
    str,
    typer.Option(
        metavar="A,B,C", help="The columns that say which lists a case is on. H=B+C merges two."
    ),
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
        metavar="KEY=VALUE",
        help="How to read the file: encoding, separator, sheet, header, footer, "
        "decimal, date_format, na, labels, levels or mask.",
    ),
]
WhereOption = Annotated[
    str | None, typer.Option(metavar="SQL", help="Use only the cases that meet this condition.")
]
CorrectionOption = Annotated[str | None, choice("hook-regal, their correction for small cells.")]
MissingOption = Annotated[
    str | None,
    typer.Option(
        metavar="HOW", help="For unknown covariates: impute, em, proportional or category."
    ),
]
ImputationOption = Annotated[
    str | None,
    typer.Option(
        metavar="FORMULA", help="Further predictors to impute by, or classes to reallocate in."
    ),
]
ImputationsOption = Annotated[int | None, typer.Option(metavar="N", help="Default: 100.")]
ImputedOption = Annotated[
    str | None,
    typer.Option(metavar="COL", help="The column that numbers datasets imputed elsewhere."),
]
EstimatorOption = Annotated[str, choice("chapman or petersen.")]
DrawsOption = Annotated[int | None, typer.Option(metavar="N", help="Draws of a random interval.")]
SeedOption = Annotated[int, typer.Option(metavar="N", help="Their seed.")]
UnionOption = Annotated[
    list[str] | None,
    typer.Option(metavar="A+B", help="Report these sources together too. A dot is all of them."),
]
TrendOption = Annotated[
    str | None, typer.Option(metavar="COL", help="Test the trend of completeness along this.")
]
RepresentativenessOption = Annotated[
    str | None, typer.Option(metavar="COL", help="Compare each source with all cases, by this.")
]
PopulationOption = Annotated[
    str | None,
    typer.Option(
        metavar="N|FILE", help="For rates: a number, or a file of covariates and population."
    ),
]
PerOption = Annotated[float, typer.Option(metavar="N", help="The population that a rate is for.")]
ReferenceOption = Annotated[
    list[str] | None,
    typer.Option(metavar="LEVEL", help="The base of rate ratios. Repeat it for each covariate."),
]
StudyArgument = Annotated[
    Path, typer.Argument(metavar="STUDY", help="A study file, or a folder with study.toml.")
]
DataDocsOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the gate's Data Docs here, as HTML.")
]
OutOption = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the results here.")]


def arguments_from(options: Mapping[str, Any]) -> dict[str, Any]:
    """A command's options, as the arguments of the function with its name."""
    arguments = {key: options[key] for key in options if key not in ("form", "coefficients")}
    if "by" in options:
        arguments["by"] = names_from(options["by"])
    return arguments | {"data": data_from(options["data"]), "read": settings_from(options["read"])}


def extras_apart(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The function's own arguments, and the requests for further tables."""
    extras = {key: arguments[key] for key in _EXTRAS if arguments.get(key) not in (None, (), [])}
    extras["unions"] = extras.pop("union", ())
    with suppress(KeyError, ValueError):
        extras["population"] = float(re.sub(r",(?=\d{3}(,|$))", "", extras["population"]))
    return {key: arguments[key] for key in arguments if key not in _EXTRAS}, extras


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


def settings_from(
    arguments: list[str] | None, example: str = "--read encoding=cp1252"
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
    if key == "na":
        return [word for word in value.split(",") if word]
    if key in ("header", "footer") and re.fullmatch("[0-9]{1,9}", value):
        return int(value)
    if key in ("labels", "mask"):
        return {"true": True, "false": False}.get(value.lower(), value)
    return value
