"""Coverage and bias on synthetic tables whose small counts are hidden.

    python tests/benchmarks/hidden_counts.py [STUDIES]

Each population has three sources, of which A and B depend on each other. Counts from 1 to 4 are
hidden, and zeros are shown.
"""

import sys
import warnings
from itertools import compress, product

import numpy as np
import polars as pl

import crcdsl
from crcdsl.report.hiding.suppression import suppress_cells

SOURCES = ["A", "B", "C"]
ON = np.array(list(product((0, 1), repeat=3)))[:, ::-1]
"""By capture history."""
GIVEN = {"sources": SOURCES, "count": "n"}


def draw(size, strata, seed):
    random, rows = np.random.default_rng(seed), []
    for stratum in range(strata):
        a, b, c = ON.T
        odds = np.exp((-1.2 + 0.1 * stratum) * a - 1.3 * b - 0.9 * c + 0.7 * a * b)
        counts = random.multinomial(size // strata, odds / odds.sum())
        rows += [(*on, stratum, n) for on, n in zip(ON, counts, strict=True)][1:]
    return pl.DataFrame(rows, [*SOURCES, "area", "n"], orient="row")


def as_published(table):
    n = pl.when(pl.col("n").is_between(1, 4)).then(pl.lit("1-4")).otherwise(pl.col("n").cast(str))
    return table.with_columns(n=n), {}


def as_reported(table):
    """With the further cells that a report hides, and the totals that it shows."""
    counts = table["n"].to_numpy().astype(float)
    seen, counts = table.filter(counts > 0), counts[counts > 0]
    sums = np.vstack([seen[SOURCES].to_numpy().T, np.ones(len(counts))])
    ranges, shown = suppress_cells(counts, sums, 5)
    ends = zip(ranges.low, ranges.high, strict=True)
    written = [
        f"{a:.0f}" if a == b else f"{a:.0f}+" if b == np.inf else f"{a:.0f}-{b:.0f}"
        for a, b in ends
    ]
    totals = dict(compress(zip([*SOURCES, "all"], map(int, sums @ counts), strict=True), shown))
    return seen.with_columns(n=pl.Series(written)), {"read": {"totals": totals}}


def fit(table, strata, **given):
    return crcdsl.fit("A*B + C" + " + A*area" * (strata > 1), table, **given)


def select(table, strata, **given):
    return crcdsl.select(table, **given)


def estimate(table, strata, **given):
    return crcdsl.estimate(table, by=["area"] * (strata > 1), **given)


def figures(method, hide, size, strata, seeds, **options):
    """Hidden counts, coverage, the median bias, and the share of studies that were refused."""
    found, hidden = [], []
    for seed in seeds:
        table, given = hide(draw(size, strata, seed))
        try:
            result = method(table, strata, **(GIVEN | given | options))
        except crcdsl.NoEstimateError:
            continue
        found.append((result.estimate, result.lower, result.upper or np.inf))
        hidden.append(result.missing["counts"] if result.missing else 0)
    middle, lower, upper = np.array(found).T
    covered = ((lower <= size) & (size <= upper)).mean()
    return np.mean(hidden), covered, np.median(middle) / size - 1, 1 - len(found) / len(seeds)


ROWS = [
    ("`fit`, nothing hidden", fit, lambda table: (table, {}), 100, 1, 1, {}),
    ("`fit`", fit, as_published, 100, 1, 1, {}),
    ("`fit`, six strata", fit, as_published, 480, 6, 1, {}),
    ("`fit`, six strata, `lognormal`", fit, as_published, 480, 6, 1, {"interval": "lognormal"}),
    ("`fit`, a report's overlap", fit, as_reported, 100, 1, 0.5, {}),
    ("`select`", select, as_published, 100, 1, 1, {}),
    ("`select`, a report's overlap", select, as_reported, 100, 1, 0.25, {}),
    ("`estimate`", estimate, as_published, 100, 1, 0.2, {}),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", crcdsl.CrcdslWarning)
    studies = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    for name, method, hide, size, strata, share, options in ROWS:
        seeds = range(1000, 1000 + round(studies * share))
        hidden, covered, bias, refused = figures(method, hide, size, strata, seeds, **options)
        cells = f"{len(seeds)} | {hidden:.1f} | {covered:.1%} | {bias:+.1%} | {refused:.1%}"
        print(f"| {name} | {size} | {cells} |", flush=True)
