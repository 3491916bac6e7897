"""Bias and coverage of Gile's bootstrap, of imputed degrees, and of the estimates of size.

    python tests/benchmarks/hidden_networks.py [DRAWS] [FUNCTION ...]

The fauxmadrona network is read from ../shared, and is skipped without it.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

from crcdsl import survey
from crcdsl.examples import hidden

from surveys import DESIGN, attending, interviews, report, unchecked

SHARED = Path(__file__).parents[3] / "shared/survey"
COLUMNS = {"id": "person", "recruiter": "recruiter", "degree": "degree"}
# The size, the prevalence, the infected's relative degree, and the ties kept within a status.
NETWORKS = [
    (700, 0.1, 0.7, 0.3),
    (1000, 0.3, 2, 0.3),
    (2000, 0.5, 1, 0),
    (10_000, 0.3, 2, 0.3),
    (10_000, 0.3, 2, 0.6),
]


def held(truth, found):
    return truth, found.estimate, found.lower, found.upper


def respondents(people, contacts, random, recruits=None):
    """500, from 10 seeds."""
    sample = hidden.chains(contacts, 10, 500, random, recruits)
    return sample.hstack(people[sample["person"]])


@cache
def madrona_network(folder):
    people = pl.read_csv(folder / "rds_fauxmadrona_people.csv").sort("id")
    contacts = [[] for _ in range(people.height)]
    for one, other in pl.read_csv(folder / "rds_fauxmadrona_ties.csv").to_numpy() - 1:
        contacts[one].append(other)
        contacts[other].append(one)
    return people.select(infected="disease"), contacts


def successive(sample, people, draws=200, **options):
    with unchecked():
        found = survey.rds(
            sample,
            "infected",
            method="ss",
            population=people.height,
            **COLUMNS,
            draws=draws,
            **options,
        )
    return [held(people["infected"].mean(), found)]


def madrona(seed, folder=SHARED, draws=200, **options):
    """With two coupons each, as in the published sample."""
    people, contacts = madrona_network(folder)
    sample = respondents(people, contacts, np.random.default_rng(seed), 2)
    return successive(sample, people, draws, **options)


@cache
def network(size, prevalence, activity, assortative):
    """Statuses, ages, three kinds of housing, and two lists that depend on each other."""
    random, infected = np.random.default_rng(7), (np.arange(size) < prevalence * size).astype(int)
    clinic = random.random(size) < 0.1 + 0.3 * infected
    people = pl.DataFrame(
        {
            "infected": infected,
            "age": 18 + random.gamma(3, 4 + 2 * infected),
            "housing": np.digitize(random.random(size) + 0.1 * infected, [0.6, 0.95]),
            "clinic": clinic,
            "prison": random.random(size) < 0.1 + 0.2 * clinic,
            "token": random.random(size) < 0.03,
        }
    )
    return people, hidden.network(infected, activity, assortative, random)


def gile(seed, shape):
    people, contacts = network(*shape)
    return successive(respondents(people, contacts, np.random.default_rng(seed)), people)


@cache
def districts():
    """Two districts that keep 90% of their ties, with prevalences of 15% and 45%."""
    random, district = np.random.default_rng(8), np.arange(10_000) % 2
    people = pl.DataFrame({"infected": (random.random(10_000) < 0.15 + 0.3 * district).astype(int)})
    return people, hidden.network(district, 1, 0.9, random)


def split(seed):
    """The default where recruitment is clustered, and then Gile's bootstrap alone."""
    people, contacts = districts()
    sample = respondents(people, contacts, np.random.default_rng(seed))
    return [*successive(sample, people), *successive(sample, people, interval="gile")]


def imputed(seed, shape, missing):
    """That share of the infected give no degree, and half as many of the others."""
    (people, contacts), random = network(*shape), np.random.default_rng(seed)
    sample = respondents(people, contacts, random)
    silent = random.random(500) < missing * (1 + sample["infected"].to_numpy()) / 2
    sample = sample.with_columns(sample["degree"].set(pl.Series(silent), None))
    return successive(sample, people, impute_degrees="always")


def description(seed, shape, method):
    """A mean, and the shares of three categories."""
    people, contacts = network(*shape)
    sample = respondents(people, contacts, np.random.default_rng(seed))
    options = {"recruitment": COLUMNS, "method": method, "population": people.height, "draws": 100}
    with unchecked():
        mean = survey.mean(sample, "age", **options)
        shares = survey.shares(sample, "housing", **options).estimates
    truths = np.bincount(people["housing"]) / people.height
    return [
        held(people["age"].mean(), mean),
        *zip(truths, *shares["share", "lower", "upper"], strict=True),
    ]


def sizes(sample, people, **how):
    """The multiplier of the clinic, that of a token which 3% hold, and both lists together."""
    lists = people.filter(pl.col("clinic") | pl.col("prison")).group_by("clinic", "prison").len()
    with unchecked():
        found = [
            survey.multiplier(sample, name, count=people[name].sum(), **how)
            for name in ("clinic", "token")
        ]
        found.append(
            survey.recapture(sample, lists, sources=["clinic", "prison"], count="len", **how)
        )
    return [held(people.height, each) for each in found]


def size_by_coupons(seed, shape, method):
    people, contacts = network(*shape)
    sample = respondents(people, contacts, np.random.default_rng(seed))
    return sizes(sample, people, recruitment=COLUMNS, method=method, draws=100)


@cache
def visitors():
    people, random = network(10_000, 0.3, 2, 0.3)[0], np.random.default_rng(9)
    return attending(people, 1 + random.poisson(3 + 4 * people["clinic"].to_numpy()), random)


def size_at_venues(seed):
    """The clinic's users come twice as often."""
    people, visits = visitors()
    return sizes(interviews(people, visits, np.random.default_rng(seed)), people, design=DESIGN)


def size_by_weights(seed):
    """About 500 people, of whom the infected are three times as likely to be drawn."""
    people = network(10_000, 0.3, 2, 0.3)[0].with_columns(w=32 / (1 + 2 * pl.col("infected")))
    drawn = np.random.default_rng(seed).random(people.height) < 1 / people["w"].to_numpy()
    return sizes(people.filter(drawn), people, design={"weights": "w"})


def main(draws="500", *wanted):
    draws, small, large = int(draws), NETWORKS[1], NETWORKS[3]
    fewer = draws * 2 // 5
    settings = [
        *[(madrona, draws)] * SHARED.exists(),
        *((gile, fewer, shape) for shape in NETWORKS),
        (split, draws // 5),
        *((imputed, fewer, small, missing) for missing in (0.05, 0.4)),
        *((description, fewer, *each) for each in ((small, "ss"), (large, "rds2"))),
        *((size_by_coupons, fewer, shape, "ss") for shape in (small, large)),
        (size_by_coupons, draws // 5, large, "rds2"),
        (size_at_venues, fewer),
        (size_by_weights, draws),
    ]
    report(settings, wanted)


if __name__ == "__main__":
    main(*sys.argv[1:])
