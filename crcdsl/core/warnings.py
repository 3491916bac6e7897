"""Passes warnings on to Python's warning system, or to a caller that collects them."""

import logging
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import cast

from crcdsl.core.diagnostics import Diagnostic
from crcdsl.core.errors import CrcdslWarning

_COLLECTED: ContextVar[list[Diagnostic] | None] = ContextVar("collected", default=None)
_IGNORING = ContextVar("ignoring", default=False)
_LOCK = threading.Lock()
_LEVELS: dict[str, list[int]] = {}


def warn(messages: Iterable[Diagnostic]) -> None:
    """Each warning points at the user's line."""
    if (found := _COLLECTED.get()) is not None:
        found += [message for message in dict.fromkeys(messages) if message not in found]
        return
    depth, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("crcdsl."):
        depth, frame = depth + 1, frame.f_back
    for message in dict.fromkeys(messages):
        warnings.warn(str(message), CrcdslWarning, stacklevel=depth)


@contextmanager
def collected() -> Iterator[list[Diagnostic]]:
    """The warnings that come up meanwhile. They are not raised."""
    found: list[Diagnostic] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


class _WhileIgnoring:
    """Stands as the pattern of a filter, which then holds for the present thread alone."""

    def match(self, message: str) -> bool:
        return _IGNORING.get()


_FILTER = ("ignore", _WhileIgnoring(), Warning, None, 0)


@contextmanager
def ignored() -> Iterator[None]:
    """Unlike `warnings.catch_warnings`, it leaves the warnings of other threads alone."""
    filters = cast(list[object], warnings.filters)
    with _LOCK:
        if filters[:1] != [_FILTER]:
            filters[:] = [_FILTER, *(each for each in filters if each is not _FILTER)]
    token = _IGNORING.set(True)
    try:
        yield
    finally:
        _IGNORING.reset(token)


@contextmanager
def silenced(library: str) -> Iterator[None]:
    """Libraries log whole queries and tracebacks for faults that we report ourselves."""
    logger = logging.getLogger(library)
    with _LOCK:
        levels = _LEVELS.setdefault(library, [])
        levels.append(logger.level)
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with ignored():
            yield
    finally:
        # Whichever thread is last puts back the level that the first one found.
        with _LOCK:
            logger.setLevel(levels.pop())
