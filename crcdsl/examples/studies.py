"""Finds and copies the bundled studies."""

import shutil
from pathlib import Path

from crcdsl.errors import InputError
from crcdsl.phrasing import listed, suggestion

DEFAULT_STUDY = "hiv_children"


def study_folder(name: str) -> Path:
    folders = {path.parent.name: path.parent for path in Path(__file__).parent.glob("*/study.toml")}
    if name not in folders:
        hint = suggestion(name, sorted(folders), "studies")
        raise InputError(f'There is no bundled study "{name}".', hint)
    return folders[name]


def copy_study(name: str, destination: Path) -> list[Path]:
    """Copy a study's files, unless that would overwrite any."""
    files = sorted(study_folder(name).iterdir())
    try:
        if taken := [file.name for file in files if (destination / file.name).exists()]:
            raise InputError(f"{destination} already holds {listed(taken)}.", "Name a new folder.")
        destination.mkdir(parents=True, exist_ok=True)
        return [Path(shutil.copyfile(file, destination / file.name)) for file in files]
    except OSError as error:
        problem = f"The study cannot be written to {destination}: {error.strerror}."
        raise InputError(problem, "Name a new folder.") from None
