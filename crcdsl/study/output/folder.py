"""Puts an output folder in place whole, or not at all."""

import ctypes
import json
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.files import SCRATCH, abandoned, scratch_folder, set_access, whole_file
from crcdsl.report.markup import GENERATOR

_EXCHANGE = 2
_WORKING_FOLDER = -100


def exchanged(one: Path, other: Path) -> bool:
    """False if nothing was done. Python's own rename cannot replace a folder that holds files."""
    if sys.platform == "win32":
        return False
    system, first, second = ctypes.CDLL(None), os.fsencode(one), os.fsencode(other)
    if hasattr(system, "renameat2"):
        return not system.renameat2(_WORKING_FOLDER, first, _WORKING_FOLDER, second, _EXCHANGE)
    return hasattr(system, "renamex_np") and not system.renamex_np(first, second, _EXCHANGE)


def check_destination(folder: Path) -> None:
    """Only a new or empty folder, or one of our own results, may be replaced."""
    try:
        _recover(folder.resolve())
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

    Old files named in `ours` go, even if nothing replaces them. It is read only if need be.
    """
    check_destination(folder)
    target = folder.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with scratch_folder(target.parent, _prefix(target), staging=True) as scratch:
            new, old = Path(scratch, "new"), Path(scratch, "old")
            new.mkdir()
            yield new
            files = [entry for entry in new.rglob("*") if entry.is_file()]
            for entry in files:
                _flush(entry)
                set_access(entry, target / entry.relative_to(new))
            if target.exists():
                written = {target / file.relative_to(new) for file in files}
                if not written.issuperset(x for x in target.rglob("*") if not x.is_dir()):
                    written |= {target / name for name in ours}
                # A folder of ours goes with its files, unless the user has added to it.
                for place in sorted({path.parent for path in written} - {target}, reverse=True):
                    if place.is_dir() and written.issuperset(place.iterdir()):
                        written.add(place)
                shutil.copytree(
                    target,
                    new,
                    symlinks=True,
                    ignore=lambda where, names: [n for n in names if Path(where, n) in written],
                    dirs_exist_ok=True,
                )
                if exchanged(new, target):
                    return
                target.rename(old)
            try:
                new.rename(target)
            except BaseException:
                if old.exists():
                    old.rename(target)
                raise
    except (OSError, pl.exceptions.PolarsError) as error:
        reason = getattr(error, "strerror", None) or str(error).splitlines()[0]
        raise InputError(
            f"The results cannot be written to {folder}: {reason}.",
            "Check the permissions and the free space, and close any of its files.",
        ) from None


def write_page(page: str, path: Path, mode: int | None = None) -> None:
    """One file, whole or not at all. It replaces no file that crcdsl did not write."""
    try:
        if path.exists() and GENERATOR.encode() not in path.read_bytes():
            raise InputError(f"{path} was not written by crcdsl.", "Name another file.")
        with whole_file(path, mode) as draft:
            draft.write_text(page, encoding="utf-8", newline="\n")
    except OSError as error:
        problem = f"{path} cannot be written: {error.strerror}."
        raise InputError(problem, "Name a file in a folder that can be written to.") from None


def _flush(path: Path) -> None:
    """A full disk or a power cut must show before the old results go."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _prefix(target: Path) -> str:
    return f".{target.name}{SCRATCH}"


def _recover(target: Path) -> None:
    """After a run that was killed: put back the results that it had moved aside."""
    for scratch in abandoned(target.parent, _prefix(target)) if target.parent.is_dir() else ():
        if (scratch / "old").exists() and not target.exists():
            (scratch / "old").rename(target)


def _holds_results(folder: Path) -> bool:
    try:
        results = json.loads((folder / "results.json").read_bytes())
        # `--format json > results.json` does not make a folder ours, nor the report in it.
        report = folder / "report.html"
        ours = not report.exists() or GENERATOR.encode() in report.read_bytes()
        return ours and "crcdsl" in results["provenance"]["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        return False
