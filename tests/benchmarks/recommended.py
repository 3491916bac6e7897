"""How often the interval of `estimate` holds the true size, and how exact its approximation is.

    python tests/benchmarks/recommended.py [PART ...]

The parts are pairs, heterogeneity, strata, links, speed and sampler. The last reads
../shared. All other populations are synthetic. A bias is that of the median study.
"""

import os
import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import process_time
from timeit import repeat

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import polars as pl
from sampler import sample
from scipy.special import expit, logit

import crcdsl
from crcdsl.core.table import histories
from crcdsl.estimators.base import TableInput
from crcdsl.estimators.estimate import ShrinkageOptions
from crcdsl.inference.link_errors import StatedErrors
from crcdsl.loglinear.shrinkage.prior import Prior

from calibration import CHOSEN_ON, HELD_OUT, tables

SHARED = Path(__file__).parents[3] / "shared"
TUNED, FRESH = (0.25, 0.15, 0.35), (0.3, 0.2, 0.15, 0.25, 0.1, 0.12)
# Each source's completeness, the shape and sd of a case's own log odds, and the size.
HETEROGENEOUS = [
    (TUNED, "normal", 1.0, 3000),
    (TUNED, "normal", 1.5, 1000),
    (TUNED, "classes", 1.0, 1000),
    *((FRESH[:3], "normal", sd, n) for sd, n in ((0.5, 500), (1.0, 500), (1.0, 5000), (1.5, 2000))),
    *((FRESH[:3], shape, 1.0, 2000) for shape in ("classes", "skewed")),
    *((FRESH[:4], shape, 1.0, 1000) for shape in ("normal", "classes", "skewed")),
    (FRESH[:4], "normal", 1.5, 2000),
    *((FRESH[:5], shape, 1.0, 2000) for shape in ("normal", "classes")),
    (FRESH, "normal", 1.0, 2000),
]


def line(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def head(*names):
    print()
    line(*names)
    line(*["---"] * len(names))


def figures(result):
    return result.lower, result.estimate, result.upper


def held_and_bias(found, truth):
    lower, estimate, upper = np.array(found).T
    held = (lower <= truth) & (truth <= upper)
    return f"{held.mean():.1%}", f"{np.median(estimate / truth) - 1:+.1%}"


def given(counts):
    """The arguments for counts (strata, 2**sources)."""
    on = histories(counts.shape[1].bit_length() - 1)[1:]
    names = list("ABCDEFGHIJKL"[: on.shape[1]])
    frame = pl.DataFrame(np.tile(on * 1, (len(counts), 1)), schema=names, orient="row")
    stratum = np.repeat(np.arange(len(counts)), len(on))
    frame = frame.with_columns(stratum=stratum, n=counts[:, 1:].ravel())
    return {"data": frame, "sources": names, "count": "n"}


def probabilities(shares, shape, sd):
    """Of each history, if sources are independent given a case's own log odds."""
    own = np.array([0.0, 1.0]) if shape == "classes" else np.linspace(-5, 5, 41)
    weights = {"normal": np.exp(-(own**2) / 2), "skewed": np.exp(2 * own - np.exp(own))}
    weight = weights.get(shape, np.array([0.7, 0.3]))
    weight = weight / weight.sum()
    own = own - weight @ own
    logs = logit(shares) + (sd * own / np.sqrt(weight @ own**2))[:, None]
    for _ in range(200):
        logs += logit(shares) - logit(weight @ expit(logs))
    listed = expit(logs)[:, None]
    return weight @ np.where(histories(len(shares)), listed, 1 - listed).prod(axis=-1)


def pairs():
    for scenarios, draws in ((CHOSEN_ON, 250), (HELD_OUT, 100)):
        head("pair terms", "size", "coverage", "bias", "width", "warned of the prior")
        ratios = []
        for seed, scenario in enumerate(scenarios):
            found, widths, warned = [], [], []
            for study in tables(scenario, draws, seed):
                result = crcdsl.estimate(**study)
                found.append(figures(result))
                warned.append(any("on the prior" in each for each in result.warnings))
                try:
                    fit = crcdsl.fit(".^2", **study, interval="lognormal")
                    widths.append((fit.upper or np.inf) - fit.lower)
                except crcdsl.NoEstimateError:
                    pass
            ratios.append(np.median(np.ptp(found, axis=1)) / np.median(widths))
            name, size = ", ".join(map(str, scenario[1])), scenario[2]
            last = f"{ratios[-1]:.2f}", f"{np.mean(warned):.0%}"
            line(name, f"{size:,}", *held_and_bias(found, size), *last)
        line("geometric mean", "", "", "", f"{np.exp(np.log(ratios).mean()):.3f}", "")


def heterogeneity():
    head("sources", "shape", "sd", "size", "coverage", "bias", "upper bound", "tuned on")
    for seed, (shares, shape, sd, size) in enumerate(HETEROGENEOUS):
        random, draws = np.random.default_rng(seed), 200 if len(shares) == 3 else 100
        studies = random.multinomial(size, probabilities(shares, shape, sd), (draws, 1))
        found = [figures(crcdsl.estimate(**given(counts))) for counts in studies]
        tuned = "yes" if shares == TUNED else "no"
        line(
            len(shares),
            shape,
            sd,
            f"{size:,}",
            *held_and_bias(found, size),
            f"{np.median(found, axis=0)[2] / size:.1f}",
            tuned,
        )


def strata():
    head("strata", "total", "smallest stratum", "ratio of two", "trend found")
    sizes = np.array([20, 50, 100, 200, 400, 30, 60, 300])
    for name, sd in (("alike", 0.0), ("completeness differs", 0.5)):
        random, totals, smallest, ratios, trends = np.random.default_rng(1), [], [], [], []
        for _ in range(100):
            shares = expit(logit(FRESH[:3]) + random.normal(0, sd, (len(sizes), 3)))
            each = [probabilities(own, "normal", 0.5) for own in shares]
            result = crcdsl.estimate(**given(random.multinomial(sizes, each)), by="stratum")
            totals.append(figures(result))
            smallest.append(result.totals("stratum").select("lower", "estimate", "upper").row(0))
            rates = result.rates({3: sizes[3], 2: sizes[2]})
            ratios.append(rates.select("ratio_lower", "ratio", "ratio_upper").row(1))
            trends.append(result.trend("stratum", of="A")["adjusted_p_value"].item() < 0.05)
        cells = [(totals, sizes.sum()), (smallest, sizes[0]), (ratios, 1)]
        trend = "n/a" if sd else f"{np.mean(trends):.1%}"
        line(name, *(", ".join(held_and_bias(*cell)) for cell in cells), trend)


def links():
    """Against a fit to every draw of the links."""
    head("table", "missed links", "a fit to every draw", "error of estimate")
    for name, by in (("hiv_children_2010", None), ("hiv_children_2010_strata", "place")):
        table = TableInput(data=crcdsl.example(name), sources="DO,EPF,LABO", count="n").resolve()
        captures = replace(table, link_errors=StatedErrors.of([0, 0.3], 0, seed=0))
        result = ShrinkageOptions(by=by).run(captures)
        pooled = result._subgroups.estimator
        exact = pooled.of(pooled.table, pooled.prior, groups=400).distribution(pooled.every)
        compare(name, "0% to 30%", figures(result), map(exact.quantile, (0.025, 0.5, 0.975)))


def compare(name, what, ours, exact):
    exact = np.array(list(exact))
    errors = ", ".join(f"{error:+.1%}" for error in np.array(ours) / exact - 1)
    line(name, what, "; ".join(f"{each:,.0f}" for each in exact), errors)


def read(path):
    table = pl.read_csv(SHARED / f"{path}.csv")
    names = [c.name for c in table if c.dtype.is_integer() and c.max() <= 1 and c.name != "n"]
    return {"data": table, "sources": names, "count": "n"}


def sampler():
    """The lower bound, median and upper bound of the unobserved, against 48,000 draws."""
    head("table", "sources, strata", "unobserved by MCMC", "error of estimate")
    for name, by in {
        **dict.fromkeys(["aids_2004_2006", "hiv_children_2010", "sparse_three", "hiv_rome"]),
        **dict.fromkeys(["trafficking_western_us", "slavery_uk6", "trafficking_new_orleans"]),
        "hiv_children_2010_strata": ["place", "year"],
        "pwid_scotland": ["Region", "Gender"],
    }.items():
        result = crcdsl.estimate(**read(f"tables/{name}"), by=by, invisible=0)
        counts = result._subgroups.estimator.table.counts
        exact = np.quantile(sample(counts, Prior(), 96, 500).sum(axis=1), (0.025, 0.5, 0.975))
        ours = np.array(figures(result)) - result.observed
        compare(name, f"{len(result.sources)}, {len(counts)}", ours, exact)


def speed():
    """Processor time, with the other priors and the check that hides each source."""
    head("sources", "strata", "seconds")
    for sources, levels in ((3, 1), (5, 1), (8, 1), (12, 1), (3, 100), (8, 10), (12, 4)):
        lists = dict.fromkeys("ABCDEFGHIJKL"[:sources], 0.8 / sources)
        table = crcdsl.simulate(2000 // levels, lists, heterogeneity=0.7, studies=levels)
        by = "study" if levels > 1 else None
        work = partial(crcdsl.estimate, table, sources=list(lists), count="n", by=by)
        seconds = repeat(work, timer=process_time, repeat=5 if sources < 8 else 1, number=1)
        line(sources, levels, f"{np.median(seconds):.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", crcdsl.CrcdslWarning)
    parts = {f.__name__: f for f in (pairs, heterogeneity, strata, links, speed, sampler)}
    for part in sys.argv[1:] or parts:
        parts[part]()
