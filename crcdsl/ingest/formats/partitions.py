"""A folder or a glob of Parquet or CSV files as one table, with its hive partitions as columns."""

import glob
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from crcdsl.core.errors import InputError, within
from crcdsl.core.phrasing import listed, quoted
from crcdsl.ingest.formats.decoding import read_bytes
from crcdsl.ingest.raw import RawTable

_KINDS = (".parquet", ".csv", ".tsv", ".csv.gz", ".tsv.gz")
_TABLE_LOGS = ("_delta_log", ".hoodie", "metadata/*.metadata.json")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_UNNAMED = r"column \d+"


def files_of(path: Path) -> dict[str, Path]:
    """By their names below the folder. Empty unless `path` is a folder or a glob that matches."""
    if (root := _root_of(path)) is None:
        return {}
    if any(any(root.glob(log)) for log in _TABLE_LOGS):
        raise InputError(
            f"{root} is a Delta, Iceberg or Hudi table, whose files also hold deleted rows.",
            "Read it with its own library, and pass the frame.",
        )
    pattern = str(path.relative_to(root)).replace("**.", "**/*.")
    found = _walk(root) if root == path else glob.glob(pattern, root_dir=root, recursive=True)  # noqa: PTH207
    files: dict[Path, Path] = {}
    # A file that a link also leads to is read once, and under its own name.
    for name in sorted(
        map(Path, found), key=lambda n: ((root / n).resolve() != root.resolve() / n, n)
    ):
        if any(map(_is_hidden, name.parts)) or (root / name).is_dir():
            continue
        if not (root / name).exists():
            raise InputError(f"{root / name} is a link to nothing.", "Mend it, or remove it.")
        files.setdefault((root / name).resolve(), name)
    return {name.as_posix(): root / name for name in sorted(files.values())}


def read_partitions(
    path: Path, read: Callable[[Path], RawTable], wanted: Callable[[str], bool]
) -> RawTable:
    """A column that is not `wanted` need not be in every file."""
    files, tables = files_of(path), {}
    empty = [name for name, file in files.items() if not file.stat().st_size]
    for name, file in files.items():
        if name not in empty and _is_table(file, path):
            with within(f"In {file.parent}"):
                tables[name] = read(file)
    if not tables:
        raise InputError(
            f"{path} holds no Parquet or CSV file with any content.", "Check the path."
        )
    first, starts, lines = next(iter(tables)), [0], []
    for name, table in tables.items():
        if table.is_text != tables[first].is_text or table.sheet is not None:
            problem = f"{first} and {name} in {path.name} differ in format."
            raise InputError(problem, "Write them alike, or pick some with a glob such as *.csv.")
        lines.append(table.positions.cast(pl.Int64) + starts[-1])
        starts.append(lines[-1][-1] if len(lines[-1]) else starts[-1])
    parts = {name: _with_partitions(table, name, path) for name, table in tables.items()}
    separators = sorted({t.separator for t in tables.values() if t.separator}, key=",".__eq__)
    whole = replace(
        tables[first],
        frame=_stacked(_named_alike(parts, wanted, path.name), path.name),
        origin=path.name,
        separator=next(iter(separators), None),
        lines=pl.concat(lines),
        files=tuple(zip(tables, starts, strict=False)),
        warnings=[w.about(name) for name, t in tables.items() for w in t.warnings],
        guesses=[guess | {"origin": name} for name, t in tables.items() for guess in t.guesses],
        repeated={own: name for t in tables.values() for own, name in t.repeated.items()},
    )
    if len(separators) > 1:
        whole.warn(
            "mixed_separators",
            "its files have different separators. Check that they write numbers and dates alike, "
            "since each column is read in one way.",
        )
    if empty:
        whole.warn(
            "empty_files",
            "left out {empty}, as empty. Check that no delivery failed.",
            empty=listed(empty, most=4),
        )
    if skipped := [name for name in files if name not in tables and name not in empty]:
        whole.warn(
            "other_files",
            "left out {skipped}, as neither Parquet nor CSV. Convert any that holds records.",
            skipped=listed(skipped, most=4),
        )
    return whole


def _root_of(path: Path) -> Path | None:
    """Those of `os.path` do not raise on an overlong name."""
    if os.path.isdir(path):  # noqa: PTH112
        return path
    if glob.has_magic(str(path)) and not os.path.exists(path):  # noqa: PTH110
        return next(parent for parent in path.parents if os.path.isdir(parent))  # noqa: PTH112
    return None


def _is_hidden(name: str) -> bool:
    """Writers keep markers and unfinished files under such names."""
    return name[0] in "._" and "=" not in name


def _walk(root: Path) -> Iterator[str]:
    """Unlike `rglob`, it passes over neither a linked folder nor one that cannot be listed."""

    def refuse(error: OSError) -> None:
        problem = f"{error.filename} cannot be listed: {error.strerror}."
        raise InputError(problem, "Check the permissions.")

    for folder, folders, files in os.walk(root, onerror=refuse, followlinks=True):
        here = Path(folder)
        above = {each.resolve() for each in (here, *here.parents)}
        folders[:] = [f for f in folders if not _is_hidden(f) and (here / f).resolve() not in above]
        yield from (str(here.relative_to(root) / name) for name in files)


def _is_table(file: Path, path: Path) -> bool:
    """Athena and Hive give Parquet files no extension."""
    kinds = (*_KINDS, ".txt") if path.suffix.lower() == ".txt" else _KINDS
    return file.name.lower().endswith(kinds) or read_bytes(file, 4).startswith(b"PAR1")


def _with_partitions(table: RawTable, name: str, path: Path) -> RawTable:
    """`year=2024/a.csv` has the column `year`, as text, unless the file has one of its own."""
    above = takewhile(lambda part: "=" in part, reversed((_root_of(path) or path).parts))
    folders = [*reversed(list(above)), *name.split("/")[:-1]]
    pairs = (part.split("=", 1) for part in folders if "=" in part)
    values = {unquote(key): unquote(value) for key, value in pairs}
    columns = (
        pl.Series(key, [None if value in ("", _NO_VALUE) else value], pl.String)
        for key, value in values.items()
        if key and not table.find(key)
    )
    filled = [column.new_from_index(0, table.frame.height) for column in columns]
    return replace(table, frame=table.frame.hstack(filled))


def _named_alike(
    tables: Mapping[str, RawTable], wanted: Callable[[str], bool], origin: str
) -> dict[str, pl.DataFrame]:
    """Under the names of the first file, which the others may spell in another case."""
    first, frames = next(iter(tables)), {}
    usual = tables[first].frame
    for name, table in tables.items():
        found = {table.find(column): column for column in usual.columns}
        own = {old: new for old, new in found.items() if old and old not in usual.columns}
        frames[name] = frame = table.frame.rename(own)
        odd = [
            c for one, other in ((usual, frame), (frame, usual)) for c in one if c.name not in other
        ]
        # A separator at the end of each line makes a column with no name and no value.
        blank = (c.name for c in odd if re.fullmatch(_UNNAMED, c.name) and c.is_null().all())
        if lacking := sorted(filter(wanted, {c.name for c in odd} - {*blank})):
            problem = f"Only one of {first} and {name} in {origin} has {listed(quoted(lacking))}."
            raise InputError(problem, "Give every file the same columns.")
    return frames


def _stacked(frames: Mapping[str, pl.DataFrame], origin: str) -> pl.DataFrame:
    """Polars would stack dates with numbers, and instants with times of no zone."""
    kinds: dict[str, dict[object, str]] = {}
    for name, frame in frames.items():
        for column in (each for each in frame if each.null_count() < len(each)):
            kinds.setdefault(column.name, {}).setdefault(_kind_of(column.dtype), name)
    hint = "Write them again with one schema."
    for label, found in kinds.items():
        if len(files := [name for kind, name in found.items() if kind != "text"]) > 1:
            problem = f'{files[0]} and {files[1]} in {origin} give "{label}" different types.'
            raise InputError(problem, hint)
    try:
        return pl.concat(
            (_blank_as_null(each, kinds) for each in frames.values()), how="diagonal_relaxed"
        )
    except pl.exceptions.PolarsError:
        problem = f"The files of {origin} give one column types that do not go together."
        raise InputError(problem, hint) from None


def _blank_as_null(frame: pl.DataFrame, filled: Mapping[str, object]) -> pl.DataFrame:
    """A writer gives any type to a column that has no value."""
    nulls = pl.repeat(None, frame.height, eager=True)
    blank = (c.name for c in frame if c.name in filled and c.null_count() == len(c))
    return frame.with_columns(map(nulls.alias, blank))


def _kind_of(dtype: pl.DataType) -> object:
    if dtype in (pl.String, pl.Categorical, pl.Enum):
        return "text"
    if dtype in (pl.Date, pl.Datetime):
        return getattr(dtype, "time_zone", None) or "date"
    return "number" if dtype.is_numeric() else dtype.base_type()
