"""The `crcdsl` command. Nothing heavy is imported until a command runs."""

from typing import Annotated

import typer

from crcdsl.cli import opinions, studies, surveys, tables
from crcdsl.version import __version__

app = typer.Typer(
    name="crcdsl",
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

for command in (
    studies.demo,
    studies.init,
    tables.fit,
    tables.select,
    tables.two_source,
    tables.dependence,
    tables.sample_coverage,
    opinions.latent_class,
    opinions.compare,
    tables.correct,
    opinions.simulate,
    studies.check,
    studies.link,
    studies.run,
    studies.sql,
    studies.schema,
):
    app.command()(command)
app.add_typer(surveys.app, name="survey")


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
    app(prog_name="crcdsl")
