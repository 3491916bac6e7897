"""Passes a result's warnings on to Python's warning system."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from crcdsl.errors import CrcdslWarning

_HELD = ContextVar("held", default=False)


def announce(notices: Iterable[str]) -> None:
    """Each warning points at the user's line."""
    depth, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("crcdsl."):
        depth, frame = depth + 1, frame.f_back
    for notice in () if _HELD.get() else notices:
        warnings.warn(notice, CrcdslWarning, stacklevel=depth)


@contextmanager
def held() -> Iterator[None]:
    """Announce nothing while a result is made: its maker announces all its warnings once."""
    token = _HELD.set(True)
    try:
        yield
    finally:
        _HELD.reset(token)
