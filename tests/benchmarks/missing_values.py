"""Bias, coverage and speed of the methods for missing covariates, on synthetic populations.

    python tests/benchmarks/missing_values.py [DRAWS]

The populations are shaped like that of Héraud-Bousquet et al. (2012): the place of birth changes
the chance of being on two lists, and is unknown for the cases that only the third list holds.
"""

import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import polars as pl

import crcdsl

SOURCES = ["DO", "EPF", "LABO"]
FORMULA = "DO*EPF + LABO*EPF + (DO + EPF)*place"
PLACES = {"France": 0.4, "abroad": 0.6}


def draw(size, seed):
    """The counts of one study. About 30% of its cases lack a place."""
    random, rows = np.random.default_rng(seed), []
    for place, share in PLACES.items():
        do, epf, labo = np.array(list(product((0, 1), repeat=3))).T
        logs = -1.55 * do - 2.35 * epf - 0.85 * labo + 1.6 * do * epf + 0.75 * epf * labo
        chances = np.exp(logs + (place == "France") * (0.7 * epf - 0.5 * do) - 0.1 * epf)
        counts = random.multinomial(round(size * share), chances / chances.sum())
        rows += [
            (*on, place if on[0] or on[1] else None, n)
            for *on, n in zip(do, epf, labo, counts, strict=True)
        ][1:]
    return (
        pl.DataFrame(rows, [*SOURCES, "place", "n"], orient="row").group_by(*SOURCES, "place").sum()
    )


def estimates(size, seed, **options):
    """The estimate and its bounds, for the total and for each place."""
    with warnings.catch_warnings(action="ignore", category=crcdsl.CrcdslWarning):
        fit = crcdsl.fit(
            FORMULA, draw(size, seed), sources=SOURCES, count="n", seed=seed, **options
        )
        rows = fit.totals("place").select("estimate", "lower", "upper").rows()
    return [(fit.estimate, fit.lower, fit.upper), *rows]


def bias_and_coverage(found, size):
    truth = size * np.array([1, *PLACES.values()])
    estimate, lower, upper = np.array(found, dtype=float).transpose(2, 0, 1)
    return estimate.mean(axis=0) / truth - 1, ((lower <= truth) & ~(upper < truth)).mean(axis=0)


def speed():
    """Imputing 100 times and pooling eight models, beside the same 800 fits by statsmodels."""
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    table = crcdsl.example("hiv_children_2010_strata")
    table = table.with_columns(place=pl.when(pl.col("DO") + pl.col("EPF") > 0).then("place"))
    table = table.group_by(pl.exclude("n")).sum()
    more = ["EPF*place", "EPF*region", "(EPF + LABO)*year", "EPF*(place + region) + DO*region",
            "EPF*(place + year)", "(DO + EPF)*region + EPF*year",
            "(DO + EPF)*place + .*region + EPF*year", "(DO + EPF)*place + .*region"]  # fmt: skip
    formulas = [f"DO*EPF + LABO*EPF + {terms}" for terms in more]
    times = []
    for _ in range(3):
        start = time.perf_counter()
        ranking = crcdsl.select(
            table, sources=SOURCES, count="n", formulas=formulas, missing="impute"
        )
        assert ranking.models.height == 8
        middle, space = time.perf_counter(), ranking._found.space
        for columns, counts in product(
            space.columns(ranking._found.outcome.ranked.models), space.counts
        ):
            GLM(counts, space.matrix.seen[:, columns], family=Poisson()).fit()
        times.append((middle - start, time.perf_counter() - middle))
    ours, loop = np.median(times, axis=0)
    print(f"crcdsl {ours:.2f} s, statsmodels loop {loop:.2f} s, ratio {ours / loop:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", crcdsl.CrcdslWarning)
    speed()
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for method in ("impute", "em", "proportional"):
            jobs = [pool.submit(estimates, 4000, seed, missing=method) for seed in range(draws)]
            bias, coverage = bias_and_coverage([job.result() for job in jobs], 4000)
            cells = (f"{b:+.1%} | {c:.1%}" for b, c in zip(bias, coverage, strict=True))
            print(f"| `{method}` | {' | '.join(cells)} |", flush=True)
