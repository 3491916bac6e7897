"""The `crcdsl` command. Nothing heavy is imported until a command runs."""

import gc
from typing import Annotated

import typer

from crcdsl.cli.init_command import InitCommand, init
from crcdsl.cli.method_commands import EstimatorGroup, SurveyGroup
from crcdsl.cli.study_commands import check, demo, link, review, run, schema, sql
from crcdsl.cli.table_commands import correct, from_margins, simulate
from crcdsl.core.installation import __version__

_OBJECTS_A_COLLECTION = 200_000

app = typer.Typer(
    name="crcdsl",
    cls=EstimatorGroup,
    help="How many cases did every list miss, and how complete is each list?",
    epilog="Exit status: 0 done; 2 wrong usage, formula, study file or input; "
    "3 the gate failed; 4 no estimate exists.",
    no_args_is_help=True,
    add_completion=False,
    # Rich's help doubles the start-up time, and its tracebacks would print records.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

for command in (demo, init, correct, from_margins, simulate, check, link, review, run, sql, schema):
    app.command(cls=InitCommand if command is init else None)(command)
app.add_typer(
    typer.Typer(cls=SurveyGroup, no_args_is_help=True, rich_markup_mode=None),
    name="survey",
    help="Surveys of hard-to-reach populations: prevalence and incidence.",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"crcdsl {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    # Imports make many objects that all stay, and tracing them takes a fifth of a short command.
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    try:
        # On Windows, Typer would expand even a quoted glob, or a formula with *, into file names.
        app(prog_name="crcdsl", windows_expand_args=False)
    finally:
        gc.freeze()
