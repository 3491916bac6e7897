"""Searches beside a statsmodels loop, and beside Rcapture and SparseMSE where R has them.

Its folder holds slavery_uk5.csv and trafficking_western_us.csv. Imports are not timed.
"""

import shutil
import subprocess
import time
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM

import crcdsl
from crcdsl.loglinear.design_matrix import observable_counts


def timed(work, times=1):
    seconds = []
    for _ in range(times):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), answer


def in_r(package, path, call, answer):
    """Seconds and the answer, or None if R or the package is not installed."""
    script = f"""library({package}); d <- read.csv("{path}")
        took <- system.time(capture.output(r <- suppressWarnings({call})))[["elapsed"]]
        cat(took, format({answer}, digits = 10))"""
    if not shutil.which("Rscript"):
        return None
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=False)
    return None if done.returncode else tuple(map(float, done.stdout.split()[-2:]))


def beside(work, ours, others):
    """A peer must give the same estimate."""
    found = {name: each for name, each in others.items() if each}
    assert all(abs(estimate / ours[1] - 1) < 1e-4 for _, estimate in found.values())
    ratios = (f"{name}: {each[0] / ours[0]:.0f} times as long" for name, each in found.items())
    return work, ours[0], ". ".join(ratios)


def rows(folder=Path(__file__).parents[3] / "shared/tables"):
    warnings.simplefilter("ignore")
    path = folder / "slavery_uk5.csv"
    table = pl.read_csv(path)
    given = {"data": table, "sources": table.columns[:-1], "count": "n"}
    ranking = crcdsl.select(**given, criterion="bic", max_order=4)
    space, outcome = ranking._found.space, ranking._found.outcome

    def every_model():
        return crcdsl.select(**given, criterion="bic", max_order=4).models["estimate"][0]

    def loop():
        counts, found = observable_counts(space.table), []
        for columns in space.columns(np.vstack([outcome.ranked.models, outcome.set_aside.models])):
            fit = GLM(counts, space.matrix.seen[:, columns], family=Poisson()).fit()
            found.append(
                (fit.deviance + np.log(counts.sum()) * columns.sum(), np.exp(fit.params[0]))
            )
        return counts.sum() + min(found)[1]

    call = "closedpMS.t(d, dfreq = TRUE, stopiflong = FALSE)"
    best = 'r$results[which.min(r$results[, "BIC"]), "abundance"]'
    others = {
        "A loop over statsmodels": timed(loop),
        "Rcapture": in_r("Rcapture", path, call, best),
    }
    yield beside("all 6,893 hierarchical models of five lists", timed(every_model, 21), others)

    path = folder / "trafficking_western_us.csv"
    sparse = pl.read_csv(path)

    def bootstrap():
        found = crcdsl.select(
            sparse, sources=sparse.columns[:-1], count="n", test="poisson", interval="bca"
        )
        assert found.lower < found.estimate
        return found.estimate

    peer = in_r("SparseMSE", path, "estimatepopulation(d, nboot = 1000)", "r$popest[1]")
    yield beside(
        "a stepwise search in each of 1,000 bootstrap draws",
        timed(bootstrap, 5),
        {"SparseMSE": peer},
    )
