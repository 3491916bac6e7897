"""Puts an output folder in place whole, or not at all."""

import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from crcdsl.errors import InputError


def check_destination(folder: Path) -> None:
    """Only a new or empty folder, or one of our own results, may be replaced."""
    try:
        if not folder.exists():
            return
        if folder.resolve() in (here := Path.cwd().resolve(), *here.parents):
            problem = f"The output folder {folder} is or holds the working folder."
        elif not folder.is_dir():
            problem = f"{folder} is a file."
        elif any(folder.iterdir()) and not _holds_results(folder):
            problem = f"{folder} holds files that are not crcdsl results."
        else:
            return
    except OSError as error:
        problem = f"{folder} cannot be used: {error.strerror}."
    raise InputError(problem, "Name a new or empty folder for the results.")


@contextmanager
def replacing(folder: Path, ours: Iterable[str]) -> Iterator[Path]:
    """A staging folder that takes the place of `folder`. Files that the user added there stay.

    Old files named in `ours` go, even if nothing replaces them.
    """
    check_destination(folder)
    target = folder.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=f".{target.name}-", dir=target.parent) as scratch:
            new, old = Path(scratch, "new"), Path(scratch, "old")
            new.mkdir()
            yield new
            if target.exists():
                written = {*ours, *(entry.name for entry in new.iterdir())}
                shutil.copytree(
                    target,
                    new,
                    symlinks=True,
                    ignore=lambda where, _: written if Path(where) == target else (),
                    dirs_exist_ok=True,
                )
                target.rename(old)
            try:
                new.rename(target)
            except BaseException:
                if old.exists():
                    old.rename(target)
                raise
    except OSError as error:
        raise InputError(
            f"The results cannot be written to {folder}: {error.strerror or error}.",
            "Check the permissions and the free space, and close any of its files.",
        ) from None


def _holds_results(folder: Path) -> bool:
    try:
        results = json.loads((folder / "results.json").read_bytes())
        return "crcdsl" in results["provenance"]["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        return False
