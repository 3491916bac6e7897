"""Commands that take a study."""

from pathlib import Path
from typing import Annotated

import typer

import crcdsl
from crcdsl.cli.options import DataDocsOption, Format, FormatOption, OutOption, StudyArgument
from crcdsl.cli.output import reporting, say, show
from crcdsl.examples.studies import DEFAULT_STUDY, copy_study, study_folder


def demo(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="A bundled study.")] = DEFAULT_STUDY,
    out: OutOption = None,
    form: FormatOption = Format.text,
) -> None:
    """Run a bundled study, on synthetic records."""
    with reporting(form):
        show(crcdsl.run(study_folder(name), out=out), form)
        _written(out)
        say("To make this study your own: crcdsl init my-study")


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")]) -> None:
    """Write a working study to start from."""
    with reporting():
        for path in copy_study(DEFAULT_STUDY, folder):
            typer.echo(path)
        say("The records are synthetic: put your own lists in their place, and edit study.toml.")
        say(f"To run it: crcdsl run {folder / 'study.toml'} --out {folder / 'results'}")


def check(
    study: StudyArgument, data_docs: DataDocsOption = None, form: FormatOption = Format.text
) -> None:
    """Read a study's sources and put them through the gate."""
    with reporting(form):
        show(crcdsl.check(study, data_docs=data_docs), form)


def link(
    study: StudyArgument,
    out: OutOption = None,
    data_docs: DataDocsOption = None,
    form: FormatOption = Format.text,
) -> None:
    """Check and link a study's sources, and stop at the capture table."""
    with reporting(form):
        show(crcdsl.link(study, out=out, data_docs=data_docs), form)
        _written(out)


def run(
    study: StudyArgument,
    out: OutOption = None,
    data_docs: DataDocsOption = None,
    form: FormatOption = Format.text,
) -> None:
    """Check, link and estimate."""
    with reporting(form):
        show(crcdsl.run(study, out=out, data_docs=data_docs), form)
        _written(out)


def _written(out: Path | None) -> None:
    if out is not None:
        say(f"Results are in {out}")
