"""Time and memory on tables of many levels, strata or sources, and at a tenth of the size.

Each fit is taken as far as all its tables. The tables are synthetic, and imports are not timed.
"""

import time
import tracemalloc
import warnings

import numpy as np
import polars as pl

import crcdsl
from crcdsl.core.table import histories


def by_levels(sources, levels, size, shared=0):
    """Each level has `size` cases on average, and `shared` more on every source."""
    random, on = np.random.default_rng(0), histories(len(sources))
    probability = random.uniform(0.3, 0.5, (levels, 1, len(sources)))
    means = size * np.where(on, probability, 1 - probability).prod(axis=2)
    counts = (random.poisson(means) + shared * on.all(axis=1))[:, 1:]
    frame = pl.DataFrame(np.tile(on[1:], (levels, 1)).astype(int), list(sources), orient="row")
    return frame.with_columns(g=np.arange(levels).repeat(len(on) - 1), n=counts.ravel())


def model(formula, size, shared=0):
    def work(levels):
        frame = by_levels("ABC", levels, size, shared)
        return lambda: crcdsl.fit(formula, frame, sources=list("ABC"), count="n", by="g")

    return work


def pairs(size):
    def work(levels):
        frame = by_levels("AB", levels, size)
        return lambda: crcdsl.two_source(frame, sources=list("AB"), count="n", by="g")

    return work


def many_sources(method):
    lists = {f"S{number}": 0.15 + 0.02 * number for number in range(12)}
    frame = crcdsl.simulate(20_000, lists, heterogeneity=0.5)
    return lambda: method(frame, sources=list(lists), count="n")


SHAPES = {
    "`A*g + B*g + C*g`, 200 cases a level": (model("A*g + B*g + C*g", 200), 700),
    "the same, 20 cases a level": (model("A*g + B*g + C*g", 20, 1), 700),
    "`A*g + B + C`, 20 cases a level": (model("A*g + B + C", 20, 1), 700),
    "`. + g`, 200 cases a level": (model(". + g", 200), 2_500),
    "`. + g`, 3 cases a level": (model(". + g", 3), 2_500),
    "`two_source`, 200 cases a stratum": (pairs(200), 20_000),
    "`two_source`, 10 cases a stratum": (pairs(10), 20_000),
}


def seconds(works, turns):
    """Each one's median. They take turns, so that a slow spell of the machine falls on all."""
    times = []
    for work in works * turns:
        start = time.perf_counter()
        getattr(work(), "to_dict", dict)()
        times.append(time.perf_counter() - start)
    return np.median(np.reshape(times, (turns, -1)), axis=0)


def megabytes(work):
    """The peak of Python and NumPy."""
    tracemalloc.start()
    work().to_dict()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def rows():
    warnings.simplefilter("ignore", crcdsl.CrcdslWarning)
    for name, (work, levels) in SHAPES.items():
        small, large = work(levels // 10), work(levels)
        time_small, time_large = seconds([small, large], 9)
        times, memory = time_large / time_small, megabytes(large) / megabytes(small)
        beside = f"a tenth of them: {times:.1f} times the time, {memory:.1f} times the memory"
        yield f"{name}, {levels:,} of them", time_large, beside
    for method in (crcdsl.latent_class, crcdsl.select):
        yield f"`{method.__name__}` on 12 sources", seconds([many_sources(method)], 3)[0], ""
