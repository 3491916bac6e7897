"""Commands that take a table of cases or counts."""

from typing import Annotated, Any

import typer

import crcdsl
from crcdsl.cli import options as o
from crcdsl.cli.output import reporting, show
from crcdsl.report.fits import coefficients_table


def fit(
    context: typer.Context,
    data: o.DataArgument,
    formula: Annotated[str, typer.Argument(metavar="FORMULA", help='A model, such as "A*B + C".')],
    sources: o.SourcesOption,
    count: o.CountOption = None,
    by: o.ByOption = None,
    where: o.WhereOption = None,
    separate: Annotated[
        bool, typer.Option("--separate", help="Fit each stratum of --by alone.")
    ] = False,
    correction: o.CorrectionOption = None,
    missing: o.MissingOption = None,
    imputation: o.ImputationOption = None,
    imputations: o.ImputationsOption = None,
    imputed: o.ImputedOption = None,
    interval: Annotated[
        str | None,
        o.choice(
            "profile (the default without covariates), lognormal (with them), wald, multinomial, "
            "simulation, bootstrap or bca."
        ),
    ] = None,
    level: o.LevelOption = 0.95,
    draws: o.DrawsOption = None,
    seed: o.SeedOption = 0,
    coefficients: Annotated[
        bool, typer.Option("--coefficients", help="Print the coefficients too.")
    ] = False,
    union: o.UnionOption = None,
    trend: o.TrendOption = None,
    representativeness: o.RepresentativenessOption = None,
    population: o.PopulationOption = None,
    per: o.PerOption = 100_000,
    reference: o.ReferenceOption = None,
    read: o.ReadOption = None,
    form: o.FormatOption = o.Format.text,
) -> None:
    """Fit one log-linear model to linked cases or counts."""
    with reporting(form):
        result = _estimate(crcdsl.fit, context)
        more = [coefficients_table(result.coefficients().to_dicts())] if coefficients else []
        show(result, form, more)


def select(
    context: typer.Context,
    data: o.DataArgument,
    sources: o.SourcesOption,
    count: o.CountOption = None,
    by: o.ByOption = None,
    where: o.WhereOption = None,
    criterion: Annotated[str, o.choice("aic, bic or dic.")] = "aic",
    max_order: Annotated[
        int | None, typer.Option(metavar="K", help="The most variables in a term. Default: 2.")
    ] = None,
    lower: Annotated[
        str | None, typer.Option(metavar="FORMULA", help="Terms that every model has.")
    ] = None,
    upper: Annotated[
        str | None, typer.Option(metavar="FORMULA", help="All the terms that a model may have.")
    ] = None,
    formulas: Annotated[
        list[str] | None,
        typer.Option("--formula", metavar="FORMULA", help="A model to compare. Repeat it."),
    ] = None,
    search: Annotated[str | None, o.choice("all, forward, backward or both.")] = None,
    test: Annotated[
        str | None, o.choice("Step by a test: lr, wald, or poisson for sparse tables.")
    ] = None,
    threshold: Annotated[
        float | None, typer.Option(metavar="P", help="Default: 0.05, or 0.02 for poisson.")
    ] = None,
    choose: Annotated[
        str, o.choice("lowest criterion, or the most parsimonious model that fits.")
    ] = "lowest",
    correction: o.CorrectionOption = None,
    missing: o.MissingOption = None,
    imputation: o.ImputationOption = None,
    imputations: o.ImputationsOption = None,
    imputed: o.ImputedOption = None,
    interval: Annotated[
        str | None,
        o.choice("averaged, bootstrap and bca allow for the search. The others of fit ignore it."),
    ] = None,
    level: o.LevelOption = 0.95,
    draws: o.DrawsOption = None,
    seed: o.SeedOption = 0,
    union: o.UnionOption = None,
    trend: o.TrendOption = None,
    representativeness: o.RepresentativenessOption = None,
    population: o.PopulationOption = None,
    per: o.PerOption = 100_000,
    reference: o.ReferenceOption = None,
    read: o.ReadOption = None,
    form: o.FormatOption = o.Format.text,
) -> None:
    """Compare log-linear models, and choose one."""
    with reporting(form):
        show(_estimate(crcdsl.select, context, formulas=formulas or None), form)


def two_source(
    context: typer.Context,
    data: o.DataArgument,
    sources: o.SourcesOption,
    count: o.CountOption = None,
    by: o.ByOption = None,
    where: o.WhereOption = None,
    estimator: o.EstimatorOption = "chapman",
    interval: Annotated[str | None, o.choice("lognormal (the default), wald or bootstrap.")] = None,
    level: o.LevelOption = 0.95,
    draws: o.DrawsOption = None,
    seed: o.SeedOption = 0,
    odds_ratios: Annotated[
        list[float] | None,
        typer.Option(
            "--odds-ratio", metavar="X", help="Estimate under this dependence too. Repeat it."
        ),
    ] = None,
    union: o.UnionOption = None,
    trend: o.TrendOption = None,
    representativeness: o.RepresentativenessOption = None,
    population: o.PopulationOption = None,
    per: o.PerOption = 100_000,
    reference: o.ReferenceOption = None,
    read: o.ReadOption = None,
    form: o.FormatOption = o.Format.text,
) -> None:
    """Estimate from two sources, stratum by stratum."""
    with reporting(form):
        show(_estimate(crcdsl.two_source, context), form)


def sample_coverage(
    context: typer.Context,
    data: o.DataArgument,
    sources: o.SourcesOption,
    count: o.CountOption = None,
    by: o.ByOption = None,
    where: o.WhereOption = None,
    estimator: Annotated[
        str | None, o.choice("dependent, one-step or independent. Default: by the coverage.")
    ] = None,
    interval: Annotated[str | None, o.choice("bootstrap (the default), lognormal or wald.")] = None,
    level: o.LevelOption = 0.95,
    draws: o.DrawsOption = None,
    seed: o.SeedOption = 0,
    union: o.UnionOption = None,
    trend: o.TrendOption = None,
    representativeness: o.RepresentativenessOption = None,
    population: o.PopulationOption = None,
    per: o.PerOption = 100_000,
    reference: o.ReferenceOption = None,
    read: o.ReadOption = None,
    form: o.FormatOption = o.Format.text,
) -> None:
    """Estimate by Chao's sample coverage."""
    with reporting(form):
        show(_estimate(crcdsl.sample_coverage, context), form)


def dependence(
    context: typer.Context,
    data: o.DataArgument,
    sources: o.SourcesOption,
    count: o.CountOption = None,
    by: o.ByOption = None,
    where: o.WhereOption = None,
    estimator: o.EstimatorOption = "chapman",
    interval: Annotated[str | None, o.choice("lognormal (the default) or wald.")] = None,
    level: o.LevelOption = 0.95,
    read: o.ReadOption = None,
    form: o.FormatOption = o.Format.text,
) -> None:
    """Show each pair of sources: its estimate and its odds ratio."""
    with reporting(form):
        show(crcdsl.dependence(**o.arguments_from(context.params)), form)


def correct(
    series: Annotated[str, typer.Argument(metavar="SERIES", help="A file of reported cases.")],
    completeness: Annotated[
        str, typer.Argument(metavar="COMPLETENESS", help="A file of completeness by study year.")
    ],
    time: Annotated[str, typer.Option(metavar="COL", help="The time, in both files.")] = "year",
    count: Annotated[str, typer.Option(metavar="COL", help="The reported cases.")] = "n",
    source: Annotated[str | None, o.choice("Whose completeness to use.")] = None,
    per: o.PerOption = 100_000,
    read: o.ReadOption = None,
    form: o.FormatOption = o.Format.text,
) -> None:
    """Correct a series of reported cases for under-reporting."""
    with reporting(form):
        settings = o.settings_from(read)
        result = crcdsl.correct(
            series, completeness, time=time, count=count, source=source, per=per, read=settings
        )
        show(result, form)


def _estimate(function: Any, context: typer.Context, **own: object) -> Any:
    """Each option has the name of the function's argument, or else asks for a further table."""
    from crcdsl.analysis.extras import Extras

    arguments, extras = o.extras_apart(o.arguments_from(context.params))
    result = function(**(arguments | own))
    Extras(**extras).add_to(result)
    return result
