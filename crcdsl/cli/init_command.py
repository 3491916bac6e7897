"""The command that starts a study."""

import glob
import re
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from crcdsl.cli.flags import settings_from
from crcdsl.cli.printing import reporting, say
from crcdsl.cli.study_commands import STUDIES
from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import counted
from crcdsl.examples.studies import DEFAULT_STUDY, copy_study
from crcdsl.report.terminal import plain

_PERSONAL = (
    "# Review sheets and results hold personal data. Back the sheets up elsewhere.",
    *(f"review{number}.*" for number in ("", "-[0-9]*")),
    "results/",
    "*.parquet",
)


class InitCommand(TyperCommand):
    """One --from takes all the paths that follow it, which Typer's options cannot."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelt_out, listing = list[str](), False
        for argument in args:
            if argument.startswith("-"):
                listing = argument.partition("=")[0] == "--from"
            elif listing and spelt_out[-1] != "--from":
                spelt_out.append("--from")
            spelt_out.append(argument)
        return super().parse_args(ctx, spelt_out)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")],
    files: Annotated[
        list[str] | None,
        typer.Option("--from", metavar="FILE...", help="Draft it from your own 2 to 12 lists."),
    ] = None,
    read: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="How to read those, such as encoding=cp1250."),
    ] = None,
    dbt: Annotated[
        bool, typer.Option("--dbt", help="Add a dbt-duckdb project that runs it.")
    ] = False,
    example: Annotated[str | None, typer.Option(metavar="NAME", help=STUDIES)] = None,
) -> None:
    """Draft a study from your own files, or copy an example."""
    with reporting():
        if files and (dbt or example):
            flag = "--dbt" if dbt else "--example"
            raise InputError(f"{flag} is for a bundled study, not for --from.", "Leave one out.")
        if read and not files:
            raise InputError("--read is for the files of --from.", "Name them, or leave it out.")
        if files:
            _draft(folder, files, settings_from(read))
            return
        for path in copy_study(DEFAULT_STUDY if example is None else example, folder, dbt=dbt):
            typer.echo(path)
        _ignore_in_git(folder)
        say("The records are synthetic. For your own: crcdsl init DIR --from FILE FILE ...")
        say(_how_to_run(folder))


def _draft(folder: Path, files: list[str], settings: dict[str, object]) -> None:
    from crcdsl.study.drafting.draft import draft_study

    # One glob cannot be the only list, so it is one that the shell left alone, as on Windows.
    files = (len(files) == 1 and sorted(glob.glob(files[0]))) or files  # noqa: PTH207
    draft = draft_study(folder, [Path(file) for file in files], settings)
    _ignore_in_git(folder)
    lines = [draft.obstacle, ""] if draft.obstacle else []
    lines += [f"Drafted {draft.path}", *draft.summary, ""]
    if draft.questions:
        count = counted(len(draft.questions), "question")
        lines.append(f"It does not run until you answer {count}, marked QUESTION in the file:")
        lines += [*(f"- {each}" for each in draft.questions), ""]
    if draft.checks:
        lines.append(
            f"Check {counted(len(draft.checks), 'point')} first, marked CHECK in the file:"
        )
        lines += [*(f"- {each}" for each in draft.checks), ""]
    lines.append("Read the draft before you trust its estimate: each guess has its reason.")
    if draft.can_run:
        lines.append(_how_to_run(folder))
    typer.echo(plain("\n".join(lines)).plain)


def _ignore_in_git(folder: Path) -> None:
    """Adds to the folder's .gitignore, and takes nothing from it."""
    file = folder / ".gitignore"
    try:
        held = file.read_bytes().splitlines() if file.exists() else []
        if new := [line for line in _PERSONAL if line.encode() not in held]:
            with file.open("a", encoding="utf-8") as text:
                text.write("\n" * bool(held) + "\n".join(new) + "\n")
    except OSError as error:
        problem = f"The study was written, but {file} cannot be: {error.strerror}."
        raise InputError(problem, "Keep the review sheets and the results out of git.") from None


def _how_to_run(folder: Path) -> str:
    study, results = (_for_shell(str(folder / name)) for name in ("study.toml", "results"))
    return f"To run it: crcdsl run {study} --out {results}"


def _for_shell(path: str) -> str:
    """cmd.exe knows only double quotes, and PowerShell takes them too."""
    if sys.platform != "win32":
        return shlex.quote(path)
    return path if re.fullmatch(r"[\w.:/\\-]+", path) else f'"{path}"'
