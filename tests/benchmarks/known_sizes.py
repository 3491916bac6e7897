"""Sets the prior of the invisible class on real tables, leaving out one study at a time.

    python tests/benchmarks/known_sizes.py

It reads ../shared. Of the priors whose score is near the best and whose bias is slight, it takes
the one with the longest tail, since studies that are not among these have had worse misses.
"""

import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import polars as pl
from recommended import SHARED, head, line, read

import crcdsl
from crcdsl.loglinear.shrinkage.invisible import InvisibleClass

PRIORS = [
    InvisibleClass(0.35, *each) for each in product((0.3, 0.45, 0.6, 0.8), (0.8, 1, 1.2, 1.4))
]
NEAR_THE_BEST, MOST_BIAS = 1.15, 0.07


def tables():
    """Each one's name, study, true size and arguments. Manila and Quezon count as one study."""
    for name, _, size in pl.read_csv(SHARED / "known_size/sizes.csv").rows():
        yield name, name.rsplit("_", 1)[0], size, read(f"known_size/{name}")
    for name, study, _, size in pl.read_csv(SHARED / "known_size/more/sizes.csv").rows():
        yield name, study.replace("quezon", "manila"), size, read(f"known_size/more/{name}")


def judged(size, lower, estimate, upper):
    """Whether it holds; the log width plus 40 times the log distance outside; and the log error."""
    lower, upper = round(lower), round(upper)
    outside = max(np.log(lower / size), np.log(size / upper), 0)
    return not outside, np.log(upper / lower) + 40 * outside, np.log(estimate / size)


def under_each_prior(result, size):
    posterior = result._subgroups.estimator
    for prior in (*PRIORS, replace(PRIORS[0], median=0)):
        total = prior.scaled(posterior.missed).added_to(posterior.visible(posterior.every))
        yield judged(size, *map(total.quantile, (0.025, 0.5, 0.975)))


def chosen(figures):
    """From (tables, priors, figures)."""
    _, score, bias = figures[:, : len(PRIORS)].mean(axis=0).T
    fit = (score <= NEAR_THE_BEST * score.min(), abs(bias) <= max(MOST_BIAS, abs(bias).min()))
    tails = [prior.median / prior.at_most(0.5).median for prior in PRIORS]
    return np.lexsort([tails, *fit[::-1]])[-1]


def summary(name, figures):
    held, score, bias = np.transpose(figures)
    line(name, len(held), int(held.sum()), f"{score.mean():.2f}", f"{np.expm1(bias.mean()):+.0%}")


def main():
    warnings.simplefilter("ignore", crcdsl.CrcdslWarning)
    _, studies, sizes, arguments = zip(*tables(), strict=True)
    results, studies = [crcdsl.estimate(**each) for each in arguments], np.array(studies)
    figures = np.array([[*under_each_prior(*each)] for each in zip(results, sizes, strict=True)])
    left_out = np.array(
        [own[chosen(figures[studies != s])] for own, s in zip(figures, studies, strict=True)]
    )
    head("study", "tables", "hold", "score", "bias")
    for study in dict.fromkeys(studies):
        summary(study, left_out[studies == study])
    summary("all, each without its study", left_out)
    for name, method in {
        "all, with the prior as it is": crcdsl.estimate,
        "all, with `invisible = 0`": lambda **given: crcdsl.estimate(**given, invisible=0),
        "all, by the model of independence": lambda **given: crcdsl.fit(".", **given),
    }.items():
        found = zip(sizes, (method(**each) for each in arguments), strict=True)
        summary(name, [judged(size, r.lower, r.estimate, r.upper) for size, r in found])
    print(f"\nOn all studies, the choice is {PRIORS[chosen(figures)]}")
    head("check", "fires on", "of which miss without the invisible class")
    missed = figures[:, -1, 0] == 0
    checks = {
        code: [any(w.code == code for w in r.warnings) for r in results]
        for code in {w.code for r in results for w in r.warnings}
    }
    checks["a hidden list is not recovered"] = [
        r.hidden_sources is not None and not r.hidden_sources["recovered"].all() for r in results
    ]
    for name, fires in sorted(checks.items()):
        line(name, sum(fires), missed[fires].sum())


if __name__ == "__main__":
    main()
