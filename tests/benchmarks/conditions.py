"""Bias and coverage where lists break the method's conditions, in synthetic studies.

python tests/benchmarks/conditions.py [STUDIES [ROW ...]]
"""

import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

import crcdsl
from crcdsl.study.run.links import uncertainty

SHARES = {"A": 0.5, "B": 0.4, "L": 0.65}
START = np.datetime64("2024-01-01")


def listed(random, size, **columns):
    on = {source: random.random(size) < share for source, share in SHARES.items()}
    return pl.DataFrame(on | columns)


def seen(people, sources="ABL"):
    return people.filter(pl.any_horizontal(*sources))


def coverage(random, method, sources="ABL"):
    people = listed(random, 2000, region=random.integers(13, size=2000))
    people = seen(people.with_columns(pl.col("L") & (pl.col("region") < 8)), sources)
    return method(people, sources=[*sources], count="1", covers={"L": "region < 8"}), 2000


def false_cases(random, kind):
    share = random.uniform(0.7, 0.9) if kind == "range" else 0.8
    people = seen(listed(random, 2000))
    false = random.negative_binomial(people["B"].sum(), share)
    people = pl.concat([people, pl.DataFrame({"A": False, "B": [True] * false, "L": False})])
    sample = {"confirmed": int(random.binomial(100, share)), "checked": 100}
    ppv = {"value": share, "range": [0.7, 0.9], "sample": sample}[kind]
    return crcdsl.fit(".", people, sources=[*SHARES], count="1", ppv={"B": ppv}), 2000


def sampled_areas(random):
    sizes = random.gamma(6, 15, 200).astype(int) + 5
    drawn = np.concatenate([random.choice(100, 10, replace=False) + first for first in (0, 100)])
    district = np.repeat(drawn, sizes[drawn])
    people = listed(random, len(district), district=district, zone=district // 100, weight=10)
    design = {"clusters": "district", "strata": "zone", "weights": "weight"}
    return crcdsl.fit(".", seen(people), sources=[*SHARES], count="1", design=design), sizes.sum()


def study(folder, lists, cases, each=""):
    lines = ["version = 1", "[fields]", 'person = "integer"', 'day = "date"', 'received = "date"']
    lines += [f'[sources.{source}]\nid = "id"\n{each}' for source in lists]
    lines += ['[[link]]\non = "person"', "[linkage]\nmissed_rate = 0", f"[cases]\n{cases}"]
    Path(folder, "study.toml").write_text("\n".join([*lines, '[models.main]\nformula = "."']))
    return crcdsl.run(folder, sources=lists)


def records(days, on, delays, waits=0):
    day, person = START + days + delays, np.arange(len(days))
    columns = {"id": person, "person": person, "day": day, "received": day + waits}
    return pl.DataFrame(columns).filter(on)


def edges(random, buffer):
    """The list A enters a case 11 days late on average, and alone may have a buffer."""
    days, first, last = random.integers(-150, 240, 8000), date(2024, 1, 1), date(2024, 3, 31)
    lists = {}
    for source, share in SHARES.items():
        delays = (random.geometric(1 / 12, len(days)) - 1) * (source == "A")
        own = records(days, random.random(len(days)) < share, delays)
        lists[source] = own.filter(
            pl.col("day").is_between(first, last) | (buffer and source == "A")
        )
    with tempfile.TemporaryDirectory() as folder:
        result = study(folder, lists, f'period = {{ field = "day", from = {first}, to = {last} }}')
    return result.models["main"], ((days >= 0) & (days <= 90)).sum()


def late_reports(random):
    """Records take 30 or 60 days to arrive on average, and the lists are drawn on the last day."""
    days, lists = random.integers(-365, 366, 3000), {}
    for (source, share), wait in zip(SHARES.items(), (60, 30, 30), strict=True):
        waits = random.geometric(1 / wait, len(days))
        lists[source] = records(days, random.random(len(days)) < share, 0, waits)
    with tempfile.TemporaryDirectory() as folder:
        result = study(folder, lists, "as_of = 2024-12-31", 'reported = "received"')
    return result.models["main"], 3000


ROWS = {
    "a list in 8 of 13 regions, fit": partial(coverage, method=partial(crcdsl.fit, ".")),
    "the same, estimate with belief 1": partial(
        coverage, method=partial(crcdsl.estimate, belief=1)
    ),
    "one list alone in 5, two_source": partial(coverage, method=crcdsl.two_source, sources="AL"),
    "a ppv of 0.8": partial(false_cases, kind="value"),
    "a ppv from 0.7 to 0.9": partial(false_cases, kind="range"),
    "a ppv from 100 records": partial(false_cases, kind="sample"),
    "20 of 200 districts": sampled_areas,
    "a period, with one buffer": partial(edges, buffer=True),
    "a period, with none": partial(edges, buffer=False),
    "late reports": late_reports,
}


def one_run(name, seed):
    warnings.simplefilter("ignore", crcdsl.CrcdslWarning)
    # These links are right, and assessing them would take most of the time.
    uncertainty._MOST_RECORDS_AS_MADE = 0
    model, truth = ROWS[name](np.random.default_rng(seed))
    share = model.completeness().row(0, named=True)
    return (
        model.estimate / truth - 1,
        model.lower <= truth <= model.upper,
        (model.upper - model.lower) / 2 / truth,
        share["completeness"] - SHARES["A"],
    )


def main(studies, wanted):
    print("| study | bias | coverage | half-width | bias of completeness |\n" + "| --- " * 5 + "|")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name in (name for name in ROWS if not wanted or any(w in name for w in wanted)):
            runs = list(pool.map(partial(one_run, name), range(studies)))
            bias, held, width, points = np.mean(runs, axis=0)
            figures = f"{bias:+.1%} | {held:.1%} | {width:.1%} | {100 * points:+.1f} points"
            print(f"| {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200, sys.argv[2:])
