"""Commands that take a study."""

import json
from pathlib import Path
from typing import Annotated

import typer

import crcdsl
from crcdsl.cli.flags import Format, FormatOption, VerboseOption
from crcdsl.cli.printing import reporting, say, show
from crcdsl.examples.studies import DEFAULT_STUDY, study_folder

STUDIES = "hiv_children or inventory, three lists; hepatitis_c, surveys; or key_population, sizes."
StudyArgument = Annotated[
    Path, typer.Argument(metavar="STUDY", help="A study file, or a folder with study.toml.")
]
DataDocsOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the gate's Data Docs here, as HTML.")
]
OutOption = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the results here.")]
FileOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write it here, as UTF-8. PowerShell's > writes UTF-16."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set one of the study's [parameters]."),
]
AcceptOption = Annotated[
    bool, typer.Option("--accept-changes", help="Take the changes since the last run as true.")
]


def demo(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help=STUDIES)] = DEFAULT_STUDY,
    out: OutOption = None,
    form: FormatOption = Format.text,
    verbose: VerboseOption = False,
) -> None:
    """Run a bundled study, on synthetic records."""
    with reporting(form, verbose):
        show(crcdsl.run(study_folder(name), out=out), form, verbose)
        _written(out)
        example = f" --example {name}" * (name != DEFAULT_STUDY)
        say(f"To make this study your own: crcdsl init my-study{example}")


def check(
    study: StudyArgument,
    data_docs: DataDocsOption = None,
    given: SetOption = None,
    offline: Annotated[
        bool, typer.Option("--offline", help="Read no data: check the study file and its SQL.")
    ] = False,
    form: FormatOption = Format.text,
    verbose: VerboseOption = False,
) -> None:
    """Read a study's sources and put them through the gate."""
    with reporting(form, verbose):
        parameters = _parameters(given)
        result = crcdsl.check(study, data_docs=data_docs, parameters=parameters, offline=offline)
        show(result, form, verbose)


def link(
    study: StudyArgument,
    out: OutOption = None,
    data_docs: DataDocsOption = None,
    given: SetOption = None,
    accept: AcceptOption = False,
    form: FormatOption = Format.text,
    verbose: VerboseOption = False,
) -> None:
    """Check and link a study's sources, and stop at the capture table."""
    with reporting(form, verbose):
        result = crcdsl.link(
            study,
            out=out,
            data_docs=data_docs,
            parameters=_parameters(given),
            accept_changes=accept,
        )
        show(result, form, verbose)
        _written(out)


def review(
    study: StudyArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the pairs in doubt as a web page.")
    ] = None,
    add: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Take in decisions saved from it.")
    ] = None,
    given: SetOption = None,
    form: FormatOption = Format.text,
    verbose: VerboseOption = False,
) -> None:
    """Review pairs of records in a browser."""
    with reporting(form, verbose):
        result = crcdsl.review(study, out=out, add=add or (), parameters=_parameters(given))
        show(result, form, verbose)


def run(
    study: StudyArgument,
    out: OutOption = None,
    data_docs: DataDocsOption = None,
    run_id: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The key of the rows written to a database.")
    ] = None,
    given: SetOption = None,
    accept: AcceptOption = False,
    form: FormatOption = Format.text,
    verbose: VerboseOption = False,
) -> None:
    """Check, link and estimate."""
    with reporting(form, verbose):
        result = crcdsl.run(
            study,
            out=out,
            data_docs=data_docs,
            run_id=run_id,
            parameters=_parameters(given),
            accept_changes=accept,
        )
        show(result, form, verbose)
        _written(out)


def sql(
    study: StudyArgument,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For copies of sources that DuckDB cannot read."),
    ] = None,
    given: SetOption = None,
    out: FileOption = None,
) -> None:
    """Print a study's linkage and tabulation as a script that DuckDB runs alone."""
    with reporting():
        # The script holds the ids of the records that were reviewed.
        _emit(crcdsl.sql(study, data=data, parameters=_parameters(given)), out, private=True)


def schema(
    surveys: Annotated[bool, typer.Option("--surveys", help="That of a study of surveys.")] = False,
    out: FileOption = None,
) -> None:
    """Print the JSON Schema of the study file, for editors."""
    from crcdsl.study.config.json_schema import json_schema

    with reporting():
        _emit(json.dumps(json_schema(surveys=surveys), indent=2) + "\n", out)


def _emit(text: str, out: Path | None, *, private: bool = False) -> None:
    from crcdsl.core.files import OWNER_ONLY, whole_file

    if out is None:
        typer.echo(text.encode(), nl=False)
        return
    try:
        with whole_file(out, OWNER_ONLY if private else None) as draft:
            draft.write_bytes(text.encode())
    except OSError as error:
        problem = f"{out} cannot be written: {error.strerror}."
        raise crcdsl.InputError(problem, "Name another file.") from None


def _parameters(given: list[str] | None) -> dict[str, str]:
    for each in given or ():
        if "=" not in each:
            raise crcdsl.InputError(f"--set {each} gives no value.", "Write --set NAME=VALUE.")
    return {name.strip(): value for name, value in (each.split("=", 1) for each in given or ())}


def _written(out: Path | None) -> None:
    if out is None:
        say("Add --out DIR for a report.", "dim")
        return
    from crcdsl.study.output.report_files import SHAREABLE

    say(f"The report is {out / 'report.html'}, with the other results beside it.")
    if (out / SHAREABLE / "results.json").is_file():
        say(f"Small counts are hidden in {out / SHAREABLE}. Share that folder, and no other.")
