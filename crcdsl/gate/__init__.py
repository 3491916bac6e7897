"""Checks data with Great Expectations, inside the run's engine."""

import gc
import sys
from importlib import import_module

from crcdsl.core.warnings import ignored


def _load_library() -> None:
    """It imports Spark Connect if it can, which exits with status 0 if `__main__` has no file."""
    main = vars(sys.modules["__main__"])
    lent = "__file__" not in main
    main.setdefault("__file__", "<string>")
    # It makes a million lasting objects, which the collector would otherwise go over many times.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with ignored():
            import_module("great_expectations")
    finally:
        if lent:
            del main["__file__"]
        if was_collecting:
            gc.enable()
        if was_collecting and not gc.get_freeze_count():
            # This moves them to the oldest generation unexamined.
            gc.freeze()
            gc.unfreeze()


_load_library()
