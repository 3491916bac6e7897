"""Passes a result's warnings on to Python's warning system."""

import warnings
from collections.abc import Iterable

from crcdsl.errors import CrcdslWarning


def announce(notices: Iterable[str]) -> None:
    """Call this from a public function, so that each warning points at the user's line."""
    for notice in notices:
        warnings.warn(notice, CrcdslWarning, stacklevel=3)
