"""`crcdsl survey ...`: each command is the function of its name."""

from typing import Annotated, Any

import typer

import crcdsl
from crcdsl.cli import options as o
from crcdsl.cli.output import reporting, show

app = typer.Typer(
    help="Surveys of hard-to-reach populations: prevalence and incidence.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


def _column(text: str) -> Any:
    return typer.Option(metavar="COL", help=text)


def _rate(text: str) -> Any:
    return typer.Option(metavar="RATE", help=text)


_Data = Annotated[str, typer.Argument(metavar="DATA", help="A file with one row an interview.")]
_Outcome = Annotated[str, typer.Argument(metavar="OUTCOME", help="A column of 1/0 or yes/no.")]
_Formula = Annotated[
    str, typer.Argument(metavar="FORMULA", help='Such as "infected ~ fp(age) + linear(year)".')
]
_Design = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=COLS",
        help="How the sample was drawn: time, strata, clusters, sizes, drawn.CLUSTER, weights or "
        "visits, such as clusters=venue,half_day. Repeat it.",
    ),
]
_Positive = Annotated[
    list[str] | None, typer.Option(metavar="VALUE", help="An outcome that counts. Repeat it.")
]
_Where = Annotated[
    str | None, typer.Option(metavar="SQL", help="Report on those who meet this condition.")
]
_Link = Annotated[str | None, o.choice("logit or cloglog.")]


def _run(context: typer.Context) -> None:
    with reporting(form := o.Format(context.params["form"])):
        arguments = o.arguments_from(context.params)
        if "design" in arguments:
            design: dict[str, Any] = o.settings_from(arguments["design"], "--design strata=city")
            for key in ("strata", "clusters", "sizes"):
                if isinstance(design.get(key), str):
                    design[key] = o.names_from([design[key]])
            arguments["design"] = design
        if "coupons" in arguments:
            arguments["coupons"] = o.names_from(arguments["coupons"])
        given = {key: value for key, value in arguments.items() if value not in (None, (), [])}
        show(getattr(crcdsl.survey, str(context.info_name))(**given), form)


@app.command()
def prevalence(
    context: typer.Context,
    data: _Data,
    outcome: _Outcome,
    design: _Design = None,
    positive: _Positive = None,
    by: o.ByOption = None,
    where: _Where = None,
    level: o.LevelOption = 0.95,
    read: o.ReadOption = None,
    form: o.FormatOption = o.Format.text,
) -> None:
    """The share and the number of people with an outcome."""
    _run(context)


@app.command()
def serostatus(
    context: typer.Context,
    data: _Data,
    assay: Annotated[str, typer.Argument(metavar="ASSAY", help="The column of readings.")],
    cutoff: Annotated[float | None, typer.Option(metavar="X", help="A fixed threshold.")] = None,
    negative: Annotated[
        int | None, typer.Option(metavar="N", help="How many components are seronegative.")
    ] = None,
    components: Annotated[
        int | None, typer.Option(metavar="N", help="Default: the best of 2 to 6.")
    ] = None,
    criterion: Annotated[str, o.choice("aic or bic.")] = "bic",
    log: Annotated[bool, typer.Option("--log", help="Fit the readings' logarithm.")] = False,
    design: _Design = None,
    where: _Where = None,
    level: o.LevelOption = 0.95,
    read: o.ReadOption = None,
    form: o.FormatOption = o.Format.text,
) -> None:
    """Seroprevalence from an assay, by a mixture and by a cut-off."""
    _run(context)


@app.command()
def regress(
    context: typer.Context,
    formula: _Formula,
    data: _Data,
    link: _Link = None,
    design: _Design = None,
    positive: _Positive = None,
    where: _Where = None,
    level: o.LevelOption = 0.95,
    read: o.ReadOption = None,
    form: o.FormatOption = o.Format.text,
) -> None:
    """Prevalence by age, time and other covariates."""
    _run(context)


@app.command()
def incidence(
    context: typer.Context,
    formula: _Formula,
    data: _Data,
    age: Annotated[str, _column("The ages, in years.")] = "age",
    ages: Annotated[
        tuple[float, float] | None, typer.Option(metavar="FIRST LAST", help="Those to report on.")
    ] = None,
    entry: Annotated[
        str, _rate('Of new seronegative people, a year: 0.02, or "uniform(0.01, 0.03)".')
    ] = "0",
    seroreversion: Annotated[str, _rate("Of losing antibodies.")] = "0",
    death: Annotated[str, _rate("Of dying or leaving, for the seronegative.")] = "0",
    death_positive: Annotated[str | None, _rate("For the seropositive. Default: the same.")] = None,
    equation: Annotated[str, o.choice("exact or published.")] = "exact",
    time_derivative: Annotated[
        bool, typer.Option(help="Without it, prevalence at each age is taken as steady.")
    ] = True,
    link: _Link = None,
    design: _Design = None,
    positive: _Positive = None,
    where: _Where = None,
    level: o.LevelOption = 0.95,
    draws: o.DrawsOption = None,
    seed: o.SeedOption = 0,
    read: o.ReadOption = None,
    form: o.FormatOption = o.Format.text,
) -> None:
    """Incidence from the prevalence of repeated surveys."""
    _run(context)


@app.command()
def recent(
    context: typer.Context,
    data: _Data,
    outcome: _Outcome,
    window: Annotated[
        float, typer.Option(metavar="DAYS", help="For how long an infection shows as recent.")
    ],
    seropositive: Annotated[str | None, _column("Marks those with antibodies.")] = None,
    windows: Annotated[
        list[float] | None, typer.Option(metavar="DAYS", help="Another window to try. Repeat it.")
    ] = None,
    design: _Design = None,
    positive: _Positive = None,
    by: o.ByOption = None,
    where: _Where = None,
    level: o.LevelOption = 0.95,
    read: o.ReadOption = None,
    form: o.FormatOption = o.Format.text,
) -> None:
    """Incidence from recent infections and a window period."""
    _run(context)


@app.command()
def rds(
    context: typer.Context,
    data: _Data,
    outcome: _Outcome,
    id: Annotated[str, _column("The respondents' ids.")],
    degree: Annotated[str, _column("How many people of the population each knows.")],
    recruiter: Annotated[str | None, _column("Their recruiters' ids. Or else:")] = None,
    coupon: Annotated[str | None, _column("The coupon that each came with, and")] = None,
    coupons: Annotated[
        list[str] | None, typer.Option(metavar="COLS", help="Those that each was handed.")
    ] = None,
    no_recruiter: Annotated[
        list[str] | None,
        typer.Option(metavar="VALUE", help="What marks a seed, beside a blank. Default: seed."),
    ] = None,
    method: Annotated[str, o.choice("rds1, rds2, or ss for successive sampling.")] = "rds2",
    population: Annotated[
        float | None, typer.Option(metavar="N", help="Its size, which ss needs.")
    ] = None,
    order: Annotated[str | None, _column("Dates or numbers that say who came when.")] = None,
    positive: _Positive = None,
    by: o.ByOption = None,
    where: _Where = None,
    interval: Annotated[str, o.choice("The bootstrap: tree or salganik.")] = "tree",
    level: o.LevelOption = 0.95,
    draws: o.DrawsOption = None,
    seed: o.SeedOption = 0,
    read: o.ReadOption = None,
    form: o.FormatOption = o.Format.text,
) -> None:
    """Prevalence from a respondent-driven sample."""
    _run(context)
