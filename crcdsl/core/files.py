"""Scratch folders that never outlast a run, and files that appear whole with the right access."""

import os
import re
import secrets
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

from filelock import FileLock

OWNER_ONLY = 0o600
SCRATCH = ".crcdsl-"


@contextmanager
def scratch_folder(
    parent: Path | None = None, prefix: str = SCRATCH, *, staging: bool = False
) -> Iterator[Path]:
    """A folder in `parent`, or among the temporary files, that goes when the work ends.

    A lock shows that it is in use. One that a killed run has left goes with the next. `staging` is
    for files that will be moved into `parent`.
    """
    parent = parent or Path(tempfile.gettempdir())
    for left in abandoned(parent, prefix):
        _remove(left)
    folder = parent / f"{prefix}{secrets.token_hex(4)}"
    # On Windows a file keeps the access of the folder that it was made in, even once it is moved,
    # and a folder of mode 700 admits only its owner.
    mode = 0o777 if staging and sys.platform == "win32" else 0o700
    with _unwinding_on_signals():
        try:
            with FileLock(_lock_of(folder)):
                folder.mkdir(mode)
                yield folder
        finally:
            _remove(folder)


def abandoned(parent: Path, prefix: str) -> Iterator[Path]:
    """The scratch folders that no run is using."""
    for folder in parent.iterdir():
        if re.fullmatch(rf"{re.escape(prefix)}\w{{8}}", folder.name):
            # Its lock is held, or it is another user's.
            with suppress(OSError):
                with FileLock(_lock_of(folder), timeout=0):
                    pass
                yield folder


@contextmanager
def whole_file(path: Path, mode: int | None = None) -> Iterator[Path]:
    """A draft that takes the place of `path`. `mode` is for a file that is new."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with scratch_folder(path.parent, staging=True) as folder:
        yield (draft := folder / path.name)
        set_access(draft, path, mode)
        draft.replace(path)


def set_access(new: Path, old: Path | None = None, mode: int | None = None) -> None:
    """Gives `new` the mode and the group of the file that it replaces, or else `mode`."""
    if sys.platform == "win32":
        return
    # Some shared drives have no modes, and a group may not be ours to give.
    with suppress(PermissionError):
        if old and old.exists():
            shutil.copymode(old, new)
            os.chown(new, -1, old.stat().st_gid)
        elif mode is not None:
            new.chmod(mode)


def _lock_of(folder: Path) -> Path:
    return folder.with_name(f"{folder.name}.lock")


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        _lock_of(folder).unlink()


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """By default, a scheduler's SIGTERM ends Python on the spot. A caller's own handler stays."""
    received: list[int] = []

    def stop(number: int, frame: FrameType | None) -> None:
        received.append(number)
        raise SystemExit(128 + number)

    is_main = threading.current_thread() is threading.main_thread()
    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    taken = [each for each in known if is_main and signal.getsignal(each) == signal.SIG_DFL]
    for each in taken:
        signal.signal(each, stop)
    try:
        yield
    finally:
        for each in taken:
            signal.signal(each, signal.SIG_DFL)
        # DuckDB turns the exit into an error of its own, which Great Expectations may swallow.
        if received:
            raise SystemExit(128 + received[0])
