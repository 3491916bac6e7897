"""`crcdsl init --from` on synthetic lists as wide as a REDCap export, and on a tenth as wide."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from crcdsl.study.drafting.draft import draft_study

from many_levels import seconds
from messy_lists import forms, lists


def write(folder, columns):
    """After who the person is come tick boxes, scales, measurements, dates and notes."""
    sources, people = lists(forms, 0, (0.5, 0.4, 0.3))
    random, paths = np.random.default_rng(0), []
    kinds = {
        "symptom___": lambda: random.random(people) < random.uniform(0.02, 0.6),
        "score_": lambda: random.integers(1, 6, people),
        "exposure___": lambda: (random.random(people) < 0.1) * 1,
        "value_": lambda: random.normal(80, 15, people).round(1),
        "visit_date_": lambda: np.datetime64("2022-01-01") + random.integers(0, 700, people),
        "note_": lambda: random.choice(["", "", "", "seen", "not seen", "referred"], people),
    }
    names = [(kind, number) for number in range(columns) for kind in kinds][: columns - 8]
    answers = pl.DataFrame({f"{kind}{number}": kinds[kind]() for kind, number in names})
    for name, records in sources.items():
        rows = answers[records["id"].str.extract(r"(\d+)-").cast(int)]
        ids = pl.int_range(1, pl.len() + 1).alias("record_id")
        paths.append(folder / f"{name}_{columns}.csv")
        records.select(ids, pl.exclude("id")).hstack(rows).write_csv(paths[-1])
    return paths


def drafted(paths):
    with tempfile.TemporaryDirectory() as folder:
        return draft_study(Path(folder), paths, {})


def rows():
    with tempfile.TemporaryDirectory() as name:
        works = [partial(drafted, write(Path(name), n)) for n in (50, 500)]
        narrow, wide = seconds(works, 3)
    yield (
        "`init --from` on three lists of 500 columns",
        wide,
        f"50 columns: {wide / narrow:.1f} times",
    )
