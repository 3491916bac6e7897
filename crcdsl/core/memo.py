"""Memoization from one run to the next, of computations that depend on their arguments alone.

A result is found by the SHA-256 of those arguments and of the code. So nothing needs to know which
files, rules or decisions they came from, and a change to any that matters finds no result.
"""

import hashlib
import io
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from zipfile import BadZipFile, ZipFile, ZipInfo

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from crcdsl.core.files import OWNER_ONLY, whole_file
from crcdsl.core.installation import __version__, shipped_folder

MEMO_FILE = "linkage.cache"
Arrays = Sequence[NDArray[Any]]
_LIBRARIES = ("duckdb", "numpy", "polars", "scipy")


class _Memo:
    """That of an output folder. A file that is absent or damaged only costs time."""

    def __init__(self, folder: Path) -> None:
        self._path, self._used = folder / MEMO_FILE, dict[str, bytes]()

    def recall(self, key: str, compute: Callable[[], Arrays]) -> Arrays:
        try:
            with ZipFile(self._path) as earlier:
                self._used[key] = earlier.read(key)
        except (KeyError, OSError, EOFError, BadZipFile):
            self._used[key] = _packed(compute())
        return _unpacked(self._used[key])

    def write(self) -> None:
        """Only what this run used."""
        if not self._used:
            return
        with (
            suppress(OSError),
            whole_file(self._path, OWNER_ONLY) as draft,
            ZipFile(draft, "w") as file,
        ):
            for key, packed in sorted(self._used.items()):
                file.writestr(ZipInfo(key), packed)


_MEMO: ContextVar[_Memo | None] = ContextVar("memo", default=None)


@contextmanager
def remembering(folder: str | PathLike[str] | None) -> Iterator[None]:
    """Uses the folder's memo, and replaces it unless an error is raised."""
    token = _MEMO.set(memo := None if folder is None else _Memo(Path(folder)))
    try:
        yield
    finally:
        _MEMO.reset(token)
    if memo:
        memo.write()


def memoized(name: str, arguments: object, compute: Callable[[], Arrays]) -> Arrays:
    """`arguments` must hold all that `compute` reads."""
    if (memo := _MEMO.get()) is None:
        return compute()
    digest = hashlib.sha256(_code())
    # Objects with one pickle are equal. It is only hashed, and never stored or loaded.
    pickle.dump(arguments, SimpleNamespace(write=digest.update), protocol=5)
    return memo.recall(f"{name} {digest.hexdigest()}", compute)


@cache
def _code() -> bytes:
    """By its text, since two installations from git can have one version number."""
    digest = hashlib.sha256(repr([__version__, *map(version, _LIBRARIES)]).encode())
    for path in sorted(
        [*Path(__file__).parents[1].rglob("*.py"), *shipped_folder("sql").rglob("*.sql")]
    ):
        digest.update(path.read_bytes())
    return digest.digest()


def _packed(arrays: Arrays) -> bytes:
    with pa.CompressedOutputStream(packed := pa.BufferOutputStream(), "zstd") as stream:
        for array in arrays:
            np.save(stream, array, allow_pickle=False)
    return bytes(packed.getvalue())


def _unpacked(packed: bytes) -> Arrays:
    saved = pa.input_stream(pa.py_buffer(packed), "zstd").read()
    stream, arrays = io.BytesIO(saved), []
    while stream.tell() < len(saved):
        arrays.append(np.load(stream, allow_pickle=False))
    return arrays
