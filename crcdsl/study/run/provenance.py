"""What a run was made from: hashes of its inputs, and versions."""

import hashlib
import os
import platform
from collections.abc import Iterable, Sequence
from datetime import date
from importlib.metadata import version
from pathlib import Path

import polars as pl

from crcdsl.core.installation import __version__
from crcdsl.core.result import Json
from crcdsl.ingest.formats.partitions import files_of
from crcdsl.study.config.loading import StudyText

_LIBRARIES = (
    "duckdb",
    "formulaic",
    "great_expectations",
    "numpy",
    "polars",
    "scipy",
    "statsmodels",
)


def file_fingerprint(path: Path) -> dict[str, str | None]:
    if files := files_of(path):
        parts = " ".join(
            f"{name} {file_fingerprint(file)['sha256']}" for name, file in files.items()
        )
        return {"file": path.name, "sha256": hashlib.sha256(parts.encode()).hexdigest()}
    with path.open("rb") as file:
        return {"file": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def fingerprint(data: object, records: pl.DataFrame) -> dict[str, str | None]:
    """The hash of a file's bytes, or of a frame's typed records in the order of their ids."""
    if isinstance(data, str | os.PathLike):
        return file_fingerprint(Path(data))
    digest = hashlib.sha256()
    records = records.with_columns(pl.selectors.binary().bin.encode("hex"))
    for part in records.sort("_id").iter_slices(100_000):
        digest.update(part.write_ndjson().encode())
    return {"file": None, "sha256": digest.hexdigest()}


def study_provenance(study: StudyText) -> Json:
    """What is known before any input is read."""
    given = study.values.get("parameters", {})
    parameters = {n: v.isoformat() if isinstance(v, date) else v for n, v in given.items()}
    # Most files are called study.toml, so without a title it is the folders that tell them apart.
    name = study.values.get("title") or "/".join(study.path.resolve().parts[1:][-3:])
    return {"study": file_fingerprint(study.path) | {"name": name}} | (
        {"parameters": parameters} if given else {}
    )


def provenance_of(
    study: StudyText, inputs: Sequence[Json], suites: Iterable[Path], seed: int
) -> Json:
    versions = {name: version(name) for name in _LIBRARIES}
    return {
        **study_provenance(study),
        "inputs": inputs,
        "suites": list(map(file_fingerprint, suites)),
        "versions": {"crcdsl": __version__, "python": platform.python_version(), **versions},
        "seed": seed,
    }
