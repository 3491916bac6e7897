"""Commands that take a table of cases or counts."""

from typing import Annotated

import typer

import crcdsl
from crcdsl.cli.options import (
    ByOption,
    CountOption,
    DataArgument,
    Format,
    FormatOption,
    LevelOption,
    ReadOption,
    SourcesOption,
    data_from,
    names_from,
    settings_from,
)
from crcdsl.cli.output import reporting, show
from crcdsl.report.fits import coefficients_table


def fit(
    data: DataArgument,
    formula: Annotated[str, typer.Argument(metavar="FORMULA", help='A model, such as "A*B + C".')],
    sources: SourcesOption,
    count: CountOption = None,
    by: ByOption = None,
    interval: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="profile (the default without covariates), lognormal (with them) or wald.",
        ),
    ] = None,
    level: LevelOption = 0.95,
    coefficients: Annotated[
        bool, typer.Option("--coefficients", help="Print the coefficients too.")
    ] = False,
    read: ReadOption = None,
    form: FormatOption = Format.text,
) -> None:
    """Fit one log-linear model to linked cases or counts."""
    with reporting(form):
        result = crcdsl.fit(
            formula,
            data_from(data),
            sources=sources,
            count=count,
            by=names_from(by),
            interval=interval,
            level=level,
            read=settings_from(read),
        )
        more = [coefficients_table(result.coefficients().to_dicts())] if coefficients else []
        show(result, form, more)
