"""How often intervals after a model search hold the true size, and how wide they are.

    python tests/benchmarks/calibration.py [DRAWS [BOOTSTRAP_DRAWS]]

All populations are synthetic. Widths are medians, relative to the all-pairs log-normal interval's.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations, product
from multiprocessing import get_context

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import crcdsl

THREE, FOUR, FIVE = (-1.55, -2.35, -0.85), (-1.2, -1.9, -0.9, -1.6), (-1.4, -2.0, -1.1, -1.7, -2.3)
PAIRS = [(0, 0, 0), (1, 0, 0), (1.6, 0, 0.75), (0.4, 0.4, 0.4), (0.8, -0.4, 0.3)]
# Main effects, pair terms in the order AB, AC, ..., and the size.
CHOSEN_ON = [(THREE, pairs, size) for size in (366, 3000) for pairs in PAIRS]
HELD_OUT = [
    (FOUR, (1, 0, 0, 0, 0, 0.6), 500),
    (FOUR, (0.3,) * 6, 2000),
    (FOUR, (0.8, -0.4, 0.3, 0, 0.5, -0.2), 2000),
    (FIVE, (1, 0, 0, 0, 0, 0, 0.5, 0.7, 0, 0), 800),
    (FIVE, (0.2,) * 10, 2500),
]


def tables(scenario, draws, seed):
    mains, pairs, size = scenario
    sources = list("ABCDE"[: len(mains)])
    on = np.array(list(product((0, 1), repeat=len(mains))))
    chances = np.exp(on @ mains + np.array([a * b for a, b in combinations(on.T, 2)]).T @ pairs)
    completeness = dict(zip(sources, chances @ on / chances.sum(), strict=True))
    ratios = dict(zip(map("*".join, combinations(sources, 2)), np.exp(pairs), strict=True))
    drawn = crcdsl.simulate(size, completeness, odds_ratios=ratios, studies=draws, seed=seed)
    return [
        {"data": table, "sources": sources, "count": "n"} for table in drawn.partition_by("study")
    ]


def intervals(given, bootstrap=False):
    """Bounds by method. A missing upper bound is infinite, and a missing interval is NaN."""
    with warnings.catch_warnings(action="ignore", category=crcdsl.CrcdslWarning):
        ranking = crcdsl.select(**given)
        found = {"averaged": ranking, "chosen model": ranking.best}
        try:
            found["all pairs"] = crcdsl.fit(".^2", **given, interval="lognormal")
        except crcdsl.NoEstimateError:
            found["all pairs"] = None
        for name in ("bootstrap", "bca") if bootstrap else ():
            found[name] = crcdsl.select(**given, interval=name, draws=400)
        return {
            k: (r.lower, r.upper or np.inf) if r else (np.nan, np.nan) for k, r in found.items()
        }


def coverage_and_width(found, method, size):
    lower, upper = np.array([each[method] for each in found if method in each]).T
    known = ~np.isnan(lower)
    return ((lower <= size) & (size <= upper))[known].mean(), np.median((upper - lower)[known])


def report(pool, scenarios, draws, bootstraps):
    methods = ["averaged", "chosen model", "all pairs", *["bootstrap", "bca"] * bool(bootstraps)]
    print(f"| pair terms | size | {' | '.join(methods)} |\n|{' --- |' * (2 + len(methods))}")
    ratios = []
    for seed, scenario in enumerate(scenarios):
        flags = [index < bootstraps for index in range(draws)]
        found = list(pool.map(intervals, tables(scenario, draws, seed), flags, chunksize=10))
        covered, widths = np.array([coverage_and_width(found, m, scenario[2]) for m in methods]).T
        ratios.append(widths / widths[2])
        cells = " | ".join(f"{c:.1%} ({w:.2f})" for c, w in zip(covered, ratios[-1], strict=True))
        print(f"| {', '.join(map(str, scenario[1]))} | {scenario[2]:,} | {cells} |", flush=True)
    means = " | ".join(f"({width:.2f})" for width in np.exp(np.log(ratios).mean(axis=0)))
    print(f"| geometric mean | | {means} |\n", flush=True)


if __name__ == "__main__":
    draws, bootstraps = (
        [*map(int, sys.argv[1:]), 1000, 200][:2] if len(sys.argv) != 2 else (int(sys.argv[1]), 200)
    )
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        report(pool, CHOSEN_ON, draws, bootstraps)
        report(pool, HELD_OUT, draws // 2, 0)
