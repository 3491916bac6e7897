"""The verdict on sound synthetic studies, and on each kind of broken one.

python tests/benchmarks/verdicts.py [STUDIES [ROW ...]]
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

from default_corrections import NAMELESS, NAMES, lists, write

SIZE, THREE = 1500, (0.5, 0.4, 0.3)
ESTIMATE, AS_MADE = 'method = "estimate"', "[linkage]\nmissed_rate = 0\n"


def of_a_table(seed, folder, shares=THREE, model=ESTIMATE, size=SIZE, **how):
    sources = dict(zip("ABCD", shares, strict=False))
    crcdsl.simulate(size, sources, seed=seed, **how).write_csv(folder / "table.csv")
    table = f'[table]\npath = "table.csv"\nsources = {[*sources]}\ncount = "n"'
    (folder / "study.toml").write_text(f"version = 1\n{table}\n[models.main]\n{model}")
    return crcdsl.run(folder)


def of_lists(seed, folder, change=None, rest="", model=ESTIMATE, on=NAMES, **how):
    how = {"fields": [*NAMES, "seen"], "shares": THREE, "size": SIZE} | how
    sources = lists(seed, **how)
    sources |= change(sources, np.random.default_rng(seed)) if change else {}
    study = Path(write(folder, sources, on=on, **how), "study.toml")
    study.write_text(f"{study.read_text().split('[models.main]')[0]}{rest}[models.main]\n{model}")
    return crcdsl.run(folder, sources=sources)


def starts_late(sources, _):
    return {"B": sources["B"].filter(pl.col("seen") >= date(2021, 1, 1))}


def trails_off(sources, random):
    waited = (date(2023, 1, 1) - sources["A"]["seen"]).dt.total_days().to_numpy()
    return {"A": sources["A"].filter(random.exponential(150, len(waited)) < waited)}


def never_links(sources, _):
    return {"C": lists(10**6, fields=[*NAMES, "seen"], size=SIZE)["B"]}


def false_cases(sources, _):
    others = lists(10**6, fields=[*NAMES, "seen"], size=300)["B"]
    return {
        "B": pl.concat(
            [sources["B"], others.with_columns(pl.col("id") + "x")],
            how="vertical_relaxed",
        )
    }


ROWS = {
    "sound: three lists": (None, partial(of_a_table, heterogeneity=0.7)),
    "sound: four short lists": (None, partial(of_a_table, shares=(0.2,) * 4, size=300)),
    "sound: two lists": (None, partial(of_a_table, shares=THREE[:2])),
    "sound: messy lists, by rules": (None, partial(of_lists, twice=0.05)),
    "sound: messy lists, by probabilities": (None, partial(of_lists, on=None)),
    "missed links, taken as made": (
        "linkage",
        partial(of_lists, rest=AS_MADE, model='formula = "."'),
    ),
    "repeats, taken as made": ("linkage", partial(of_lists, rest=AS_MADE, errors=0, twice=0.15)),
    "fields too weak": (
        "linkage",
        partial(
            of_lists,
            fields=NAMELESS,
            on=NAMELESS,
            shares=THREE[:2],
            size=5000,
            delay=60,
            errors=0.03,
            hospitals=8,
        ),
    ),
    "a list starts late": ("coverage", partial(of_lists, change=starts_late)),
    "a list trails off": ("coverage", partial(of_lists, change=trails_off)),
    "a list links with none": ("overlaps", partial(of_lists, change=never_links)),
    "dependent lists, taken as independent": (
        "dependence",
        partial(of_a_table, heterogeneity=1.5, model='formula = "."'),
    ),
    "false cases, which no data show": (None, partial(of_lists, change=false_cases)),
}


def one_run(name, seed):
    warnings.simplefilter("ignore", crcdsl.CrcdslWarning)
    topic, run = ROWS[name]
    with tempfile.TemporaryDirectory() as folder:
        statuses = dict(run(seed, Path(folder)).verdict["topic", "status"].rows())
    overall = statuses.pop("overall")
    is_right = statuses.get(topic) == "serious" and (
        topic == "dependence" or statuses["dependence"] != "serious"
    )
    return (
        overall not in ("caution", "serious"),
        overall == "caution",
        overall == "serious",
        is_right,
    )


def main(studies, wanted):
    print(
        "| study | no doubt raised | caution | serious | for the right reason |\n"
        + "| --- " * 5
        + "|"
    )
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name in (name for name in ROWS if not wanted or any(w in name for w in wanted)):
            *counts, right = np.sum(list(pool.map(partial(one_run, name), range(studies))), axis=0)
            cells = [name, *counts, right if ROWS[name][0] else "n/a"]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10, sys.argv[2:])
