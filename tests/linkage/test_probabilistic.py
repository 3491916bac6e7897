import random
import string
from itertools import product

import numpy as np
import polars as pl
import pytest
from pytest import approx

import crcdsl
from crcdsl.linkage.probabilistic.candidates import sample_pairs
from crcdsl.linkage.probabilistic.matching import Matching

from builders import write_study

STEP = 'probabilistic = ["given_name", "surname", "date_of_birth", "postcode"]'
FIELDS = dict.fromkeys(["given_name", "surname", "date_of_birth", "postcode"], "text")


def run(folder, a, b, fields=FIELDS, rules=(STEP,)):
    rest = '[review]\n[models.main]\nformula = "."'
    return crcdsl.run(
        write_study(folder, fields, {"A": [], "B": []}, rules, rest), sources={"A": a, "B": b}
    )


def f1(result, true_links):
    links = result.links.filter(outcome="linked")
    a, b = (links[side].str.extract(r"(\d+)") for side in ("record_a", "record_b"))
    return 2 * (a == b).sum() / (links.height + true_links)


def test_probabilities_are_those_of_all_matchings():
    a, b, odds = np.array([0, 0, 1, 2]), np.array([0, 1, 1, 2]), np.array([4.0, 1.8, 9, 0.2])
    found, _ = Matching(a, b, [np.zeros(3, int)] * 2).settled(odds, np.zeros((1, 1)))
    matchings = [
        m
        for m in map(np.array, product((False, True), repeat=4))
        if len({*a[m]}) == len({*b[m]}) == m.sum()
    ]
    weights = np.array([odds[m].prod() for m in matchings])
    assert found == approx(weights @ np.array(matchings) / weights.sum(), abs=1e-5)


def test_synthetic_names_with_slips_and_a_pair_of_twins(tmp_path):
    draw = random.Random(0)
    words = ["".join(draw.choices(string.ascii_lowercase, k=7)) for _ in range(400)]

    def slipped(word):
        return draw.choices([word, word[:3] + word[4:], draw.choice(words), None], [16, 2, 1, 1])[0]

    people = [
        (
            *draw.sample(words, 2),
            f"{draw.randint(1940, 2000)}-0{draw.randint(1, 9)}-{draw.randint(10, 28)}",
            str(draw.randrange(1000, 1500)),
        )
        for _ in range(700)
    ]
    schema = ["id", *FIELDS]
    a = pl.DataFrame(
        [(f"a{i}", *p) for i, p in enumerate(people[:500])] + [("twin", *people[300])],
        schema,
        orient="row",
    )
    b = pl.DataFrame(
        [
            (f"b{i}", slipped(g), slipped(s), *rest)
            for i, (g, s, *rest) in enumerate(people)
            if i >= 200
        ],
        schema,
        orient="row",
    )
    fields, rules = (
        FIELDS | {"date_of_birth": "date"},
        ["given_name + surname + date_of_birth", STEP],
    )
    result = run(tmp_path, a, b, fields, rules)
    assert f1(result, 299) > 0.99
    assert "linked" not in result.links.filter(record_b="b300")["outcome"]
    # One of the twins is the link, and the estimate counts it though neither is chosen.
    assert result.models["main"].estimate == approx(501 * 500 / 300, rel=0.002)
    assert result.models["main"].allows_for == ["the match probabilities"]
    assert run(tmp_path, a.reverse(), b.reverse(), fields, rules).links.equals(result.links)


@pytest.mark.reference
@pytest.mark.slow
def test_febrl_4(shared, tmp_path):
    a, b = (
        pl.read_csv(path, infer_schema=False).rename(str.strip).rename({"rec_id": "id"})
        for path in sorted(shared.glob("linkage/dataset4*"))
    )
    whole = run(tmp_path, a, b)
    assert f1(whole, 5000) > 0.999
    assert whole.models["main"].lower <= 5000 <= whole.models["main"].upper
    digit = pl.col("id").str.extract(r"(\d)-").cast(int)
    partial = run(tmp_path, a.filter(digit <= 5), b.filter(digit >= 3))
    assert f1(partial, 1500) > 0.99
    assert partial.models["main"].estimate == approx(7000, rel=0.01)
    assert partial.models["main"].lower < 7000 < partial.models["main"].upper
    assert not [w for w in (*whole.warnings, *partial.warnings) if "too high" in w]


def test_the_sample_of_other_pairs_counts_those_that_seldom_agree():
    random = np.random.default_rng(0)
    one, other = random.integers(0, 5000, (2, 40_000))
    sample, weights = sample_pairs((40_000, 40_000), [(one, other)], 60_000)
    a, b = np.divmod(sample, 40_000)
    agreeing = np.bincount(one, minlength=5000)[1:] @ np.bincount(other, minlength=5000)[1:]
    assert weights[(one[a] == other[b]) & (one[a] > 0)].sum() == pytest.approx(agreeing, rel=0.01)
    assert weights.sum() == pytest.approx(40_000**2, rel=0.01)
