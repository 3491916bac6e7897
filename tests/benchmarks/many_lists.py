"""Twelve synthetic lists linked by probabilities, beside three with as many records in all."""

import tempfile
import warnings
from functools import partial, wraps
from pathlib import Path

import crcdsl

from many_levels import seconds
from messy_lists import forms, lists
from missed_links import write


def study(folder, count, records=9_000, people=7_500):
    folder.mkdir(exist_ok=True)
    kind = wraps(forms)(partial(forms, size=people))
    sources = lists(kind, 0, [records / count / people] * count)[0]
    return partial(crcdsl.run, write(folder, sources), sources=sources)


def rows():
    warnings.simplefilter("ignore", crcdsl.CrcdslWarning)
    with tempfile.TemporaryDirectory() as name:
        few, many = seconds([study(Path(name, str(count)), count) for count in (3, 12)], 3)
    yield (
        "12 lists, 9,000 records in all, by probabilities",
        many,
        f"3 lists: {many / few:.1f} times",
    )
