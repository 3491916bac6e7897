"""Commands for second opinions, and for planning a study."""

import json
from typing import Annotated

import typer

import crcdsl
from crcdsl.cli import options as o
from crcdsl.cli.output import reporting, show


def latent_class(
    context: typer.Context,
    data: o.DataArgument,
    sources: o.SourcesOption,
    count: o.CountOption = None,
    where: o.WhereOption = None,
    classes: Annotated[int, typer.Option(metavar="N", help="The most classes of cases.")] = 10,
    chains: Annotated[int, typer.Option(metavar="N", help="How many chains to run.")] = 16,
    draws: Annotated[int | None, typer.Option(metavar="N", help="The steps of each.")] = None,
    level: o.LevelOption = 0.95,
    seed: o.SeedOption = 0,
    read: o.ReadOption = None,
    form: o.FormatOption = o.Format.text,
) -> None:
    """Estimate by a Bayesian latent class model."""
    with reporting(form):
        show(crcdsl.latent_class(**o.arguments_from(context.params)), form)


def compare(
    context: typer.Context,
    data: o.DataArgument,
    sources: o.SourcesOption,
    count: o.CountOption = None,
    where: o.WhereOption = None,
    level: o.LevelOption = 0.95,
    draws: o.DrawsOption = None,
    seed: o.SeedOption = 0,
    read: o.ReadOption = None,
    form: o.FormatOption = o.Format.text,
) -> None:
    """Put every estimator that applies side by side."""
    with reporting(form):
        show(crcdsl.compare(**o.arguments_from(context.params)), form)


def simulate(
    size: Annotated[int, typer.Argument(metavar="SIZE", help="The true number of cases.")],
    completeness: Annotated[
        list[str], typer.Argument(metavar="SOURCE=SHARE...", help="Such as A=0.3 B=0.5 C=0.2.")
    ],
    odds_ratios: Annotated[
        list[str] | None,
        typer.Option("--odds-ratio", metavar="A*B=X", help="Dependence. Repeat it."),
    ] = None,
    heterogeneity: Annotated[float, typer.Option(metavar="SD", help="Of cases' log odds.")] = 0.0,
    studies: Annotated[int, typer.Option(metavar="N", help="How many tables to draw.")] = 1,
    seed: o.SeedOption = 0,
    form: o.FormatOption = o.Format.text,
) -> None:
    """Print synthetic capture tables from a known population, as CSV."""
    with reporting(form):
        tables = crcdsl.simulate(
            size,
            _numbers(completeness),
            odds_ratios=_numbers(odds_ratios or []),
            heterogeneity=heterogeneity,
            studies=studies,
            seed=seed,
        )
        as_json = form is o.Format.json
        print(json.dumps({"cells": tables.to_dicts()}) if as_json else tables.write_csv().rstrip())


def _numbers(arguments: list[str]) -> dict[str, float]:
    found = {}
    for argument in arguments:
        name, _, number = argument.rpartition("=")
        try:
            found[name] = float(number if name and name not in found else "")
        except ValueError:
            hint = "Write NAME=NUMBER, and each name once."
            raise crcdsl.InputError(f'"{argument}" cannot be read.', hint) from None
    return found
