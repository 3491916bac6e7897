"""What the default corrections make of plain rules on synthetic lists with typing errors.

python tests/benchmarks/default_corrections.py [SEEDS [STUDY ...]]
"""

import json
import os
import random
import string
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

import crcdsl

FIRST_SEED = int(os.environ.get("FIRST_SEED", 500))
"""Lower seeds served in setting the constants."""
TYPES = {"dob": "date", "seen": "date", "born": "integer"}
NAMES, NAMELESS = ["given", "surname", "dob"], ["sex", "born", "hospital", "seen"]
STUDIES = {
    "three fields": {"fields": NAMES},
    "two fields": {"fields": ["surname", "dob"], "errors": 0.08},
    "a number alone": {"fields": ["number"]},
    "15% repeats": {"fields": [*NAMES, "town"], "on": NAMES, "twice": 0.15},
    "repeats, scored": {"fields": [*NAMES, "town"], "on": None, "twice": 0.15},
    "54,000 with repeats": {
        "fields": [*NAMES, "number"], "on": NAMES, "twice": 0.08, "size": 100_000, "errors": 0.03
    },
    "a seventh 0000000000": {"fields": [*NAMES, "number"], "on": ["number"], "zeros": 1 / 7},
    "three lists": {"fields": NAMES, "shares": (0.5, 0.4, 0.3), "twice": 0.05},
    "clean": {"fields": NAMES, "errors": 0},
    "clean, a number": {"fields": ["number", "sex"], "errors": 0},
    "no names": {"fields": NAMELESS},
    "no names, clean": {"fields": NAMELESS, "errors": 0},
    "no names, delays": {"fields": NAMELESS, "delay": 20, "errors": 0.03},
    "no names, crowded": {"fields": NAMELESS, "delay": 60, "errors": 0.03, "hospitals": 8},
}  # fmt: skip


def people(draw, size, hospitals):
    """Names are made of syllables, and a few are common, as real ones are."""

    def names(count, power):
        made = [
            "".join(draw.choice("bdfghklmnprstvz") + draw.choice("aeiou") for _ in range(length))
            for length in draw.choices([2, 3, 4], k=count)
        ]
        return draw.choices(made, [(rank + 5) ** -power for rank in range(count)], k=size)

    births = [date(1940, 1, 1) + timedelta(draw.randrange(25_000)) for _ in range(size)]
    return pl.DataFrame(
        {
            "given": names(600, 1),
            "surname": names(size, 0.8),
            "dob": births,
            "town": names(300, 1),
            "number": [str(draw.randrange(10**9, 10**10)) for _ in births],
            "sex": draw.choices("FM", k=size),
            "born": [day.year for day in births],
            "hospital": [f"H{draw.randrange(hospitals)}" for _ in births],
            "seen": [date(2020, 1, 1) + timedelta(draw.randrange(1095)) for _ in births],
        }
    )


def mistyped(draw, value):
    if isinstance(value, date):
        year, month, day = value.year, value.month, min(value.day, 28)
        slips = [(year + draw.choice([-10, -1, 1]), month, day), (year, month, draw.randint(1, 28))]
        return date(*draw.choice([*slips, (year, draw.randint(1, 12), day)]))
    if isinstance(value, int):
        return value + draw.choice([-10, -1, 1])
    at = draw.randrange(len(value))
    sign = draw.choice(string.digits if value[at].isdigit() else string.ascii_lowercase)
    swapped = value[:at] + value[at : at + 2][::-1] + value[at + 2 :]
    return draw.choice([value[:at] + sign + value[at + 1 :], value[:at] + value[at + 1 :], swapped])


def lists(seed, fields, size=5000, errors=0.05, shares=(0.5, 0.4), **faults):
    """Independent lists. An id is the person's number, then the copy's."""
    draw, found = random.Random(seed), {}
    everyone = people(draw, size, faults.get("hospitals", 40)).select(fields).to_dicts()
    for name, share in zip("ABC", shares, strict=False):
        rows = []
        for number, person in enumerate(everyone):
            for copy in range(
                (draw.random() < share) * (1 + (draw.random() < faults.get("twice", 0)))
            ):
                row = {
                    f: mistyped(draw, v) if draw.random() < errors else v for f, v in person.items()
                }
                if draw.random() < faults.get("zeros", 0):
                    row["number"] = "0" * 10
                if name == "B" and "delay" in faults:
                    row["seen"] += timedelta(draw.randrange(faults["delay"]))
                rows.append({"id": f"{number}-{copy}", **row})
        found[name] = pl.DataFrame(rows)
    return found


def write(folder, sources, fields, on=(), delay=0, rest="", **_):
    terms = [f"within(seen, days={delay})" if f == "seen" and delay else f for f in on or fields]
    rule = (
        f'on = "{" + ".join(terms)}"' if on is not None else f"probabilistic = {json.dumps(fields)}"
    )
    lines = ["version = 1", "[fields]", *(f'{f} = "{TYPES.get(f, "text")}"' for f in fields)]
    lines += [f'[sources.{name}]\nid = "id"' for name in sources]
    lines += ["[[link]]", rule, rest, "[models.main]", 'formula = "."']
    (folder / "study.toml").write_text("\n".join(lines))
    return folder


def with_true_links(sources):
    person = pl.col("id").str.extract(r"(\d+)")
    on = [each.select(person, pl.lit(1).alias(name)).unique() for name, each in sources.items()]
    cases = pl.concat(on, how="align").fill_null(0).drop("id")
    return crcdsl.fit(".", cases, sources=list(sources), count="1").estimate


def one_run(study, seed):
    warnings.simplefilter("ignore", crcdsl.CrcdslWarning)
    given = {key: value for key, value in study.items() if key != "on"}
    sources, size = lists(seed, **given), study.get("size", 5000)
    with tempfile.TemporaryDirectory() as folder:
        result = crcdsl.run(write(Path(folder), sources, **study), sources=sources)
    model = result.models["main"]
    return (
        (model.uncorrected or model.estimate) / size - 1,
        model.estimate / size - 1,
        abs(model.estimate / with_true_links(sources) - 1),
        model.lower <= size <= model.upper,
        result.linkage["at_most"],
        any(each.topic == "linkage" for each in result.warnings),
    )


def main(seeds, wanted):
    print("| study | as linked | bias | from the true links' | hold | at most | warn |")
    print("| --- " * 7 + "|")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name in (name for name in STUDIES if not wanted or name in wanted):
            run = partial(one_run, STUDIES[name])
            runs = list(pool.map(run, range(FIRST_SEED, FIRST_SEED + seeds)))
            before, after, apart = np.mean(runs, axis=0)[:3]
            counts = " | ".join(f"{count:.0f}" for count in np.sum(runs, axis=0)[3:])
            print(f"| {name} | {before:+.1%} | {after:+.1%} | {apart:.1%} | {counts} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20, sys.argv[2:])
