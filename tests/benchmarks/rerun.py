"""A study's whole process, and the same after its model was edited. The records are synthetic."""

import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial, wraps
from pathlib import Path
from statistics import median

from messy_lists import forms, lists
from missed_links import write
from start_up import IMPORTS


def seconds(*arguments):
    start = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, check=True)
    return time.perf_counter() - start


def medians(study, old, new, turns):
    """Of the imports, a first run, and a second one with `new` for `old` in the study file."""
    path, out, times = study / "study.toml", study / "out", []
    text = path.read_text(encoding="utf-8")
    for _ in range(turns):
        shutil.rmtree(out, ignore_errors=True)
        times.append([seconds("-c", f"import duckdb, great_expectations; {IMPORTS}")])
        for each in (text, text.replace(old, new)):
            path.write_text(each, encoding="utf-8")
            times[-1].append(seconds("-m", "crcdsl", "run", path, "--out", out))
    return map(median, zip(*times, strict=True))


def scored_study(folder):
    sources = lists(wraps(forms)(partial(forms, size=40_000)), 0, (0.5, 0.4, 0.3))[0]
    text = (write(folder, sources) / "study.toml").read_text()
    for name, records in sources.items():
        records.write_csv(folder / f"{name}.csv")
        text = text.replace(f"[sources.{name}]", f'[sources.{name}]\npath = "{name}.csv"')
    (folder / "study.toml").write_text(text)
    return folder


def rows():
    with tempfile.TemporaryDirectory() as name:
        seconds("-m", "crcdsl", "init", demo := Path(name, "demo"))
        imports, first, second = medians(demo, "DO*EPF", "DO*LABO + DO*EPF", 7)
        beside = (
            f"importing those three, DuckDB and Great Expectations: {first / imports:.2f} times"
        )
        yield "the demo, 339 records, whole process", first, beside
        yield "again, after its model was edited", second, f"the first run: {second / first:.2f}"
        _, first, second = medians(scored_study(Path(name)), '"."', '"A*B + C"', 3)
        yield "48,000 records in three lists, by probabilities, whole process", first, ""
        yield "again, after its model was edited", second, f"the first run: {second / first:.2f}"
