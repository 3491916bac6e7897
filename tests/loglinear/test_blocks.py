"""Fits by blocks, against statsmodels on the whole design and the dense test of existence."""

import pickle
import re

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import crcdsl
from crcdsl.core.table import histories
from crcdsl.loglinear.blocks import design as block_design
from crcdsl.loglinear.blocks.solution import BlockSolution

from builders import fit, given

FORMULAS = [
    ". + g",
    "A*g + B*g + C*g",
    "A*g + A*B",
    "A*B*g + C",
    "A*B + B*C + C*g + s*A",
    "A*g*s + B*linear(t)",
    ". + darroch() + g*A",
    "equal()*g",
]


def table(seed, levels, mean, sources="ABC", others=(), never=""):
    random = np.random.default_rng(seed)
    on = pl.DataFrame(histories(len(sources))[1:].astype(int), list(sources), orient="row")
    frame = on.join(pl.DataFrame({"g": range(levels)}), how="cross")
    for name in others:
        frame = frame.join(pl.DataFrame({name: [0, 1]}), how="cross")
    means = mean * random.gamma(2, 0.5, levels)[frame["g"]]
    means *= 0.5 ** (frame[list(sources)].sum_horizontal().to_numpy() - 1)
    counts = pl.Series("n", random.poisson(means))
    return frame.with_columns(counts * (frame[list(never)].min_horizontal() == 0 if never else 1))


def outcome(formula, frame, **options):
    try:
        found = fit(formula, frame, sources=list("ABC"), by="g", **options)
    except crcdsl.NoEstimateError as error:
        return str(error)
    return found, found.tables() | {"cells": found.predict()}


def compare(monkeypatch, formula, frame, **options):
    theirs = outcome(formula, frame, **options)
    with monkeypatch.context() as patch:
        patch.setattr(block_design, "MANY_COEFFICIENTS", 0)
        ours = outcome(formula, frame, **options)
    if isinstance(theirs, str):
        assert ours == theirs
        return
    assert isinstance(ours[0]._solution, BlockSolution)
    assert ours[0].warnings == theirs[0].warnings
    for name, expected in theirs[1].items():
        assert_frame_equal(ours[1][name], expected, rel_tol=1e-5, abs_tol=1e-6)


def others(formula):
    return re.findall(r"\b[st]\b", formula)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize(("mean", "never"), [(40, ""), (2.5, ""), (6, "AB")])
def test_every_table_of_the_result_is_the_same(monkeypatch, formula, mean, never):
    compare(monkeypatch, formula, table(1, 5, mean, others=others(formula), never=never))


@pytest.mark.slow
@pytest.mark.parametrize("formula", FORMULAS)
def test_many_sparse_tables(monkeypatch, formula):
    for seed in range(2, 14):
        mean, never = (1.5, 4, 8)[seed % 3], ("", "", "AB", "BC")[seed % 4]
        compare(monkeypatch, formula, table(seed, 4, mean, others=others(formula), never=never))


@pytest.mark.parametrize("formula", ["A*g + B*g + C*g", "A*g + A*B"])
@pytest.mark.parametrize("interval", ["profile", "simulation", "bootstrap"])
def test_other_intervals(monkeypatch, formula, interval):
    draws = None if interval == "profile" else 100
    compare(monkeypatch, formula, table(3, 3, 12), interval=interval, draws=draws)


def test_a_main_effect_of_many_levels_leaves_the_total_as_it_is():
    frame = table(0, 2500, 20)
    found, plain = fit("A*B + g", frame), fit("A*B", frame, interval="lognormal")
    assert (found.estimate, found.lower, found.upper) == approx(
        (plain.estimate, plain.lower, plain.upper)
    )
    assert pickle.loads(pickle.dumps(found)).totals("g").equals(found.totals("g"))


def test_two_sources_crossed_with_many_levels_are_petersens_estimates():
    frame = table(0, 700, 400, "AB").with_columns(pl.col("n") + 1)
    first, second, both = frame["n"].to_numpy().reshape(3, -1)
    found = fit("A*g + B*g", frame).totals("g")
    assert found["unobserved"].to_numpy() == approx(first * second / both)
    variances = (first + both) * (second + both) * first * second / both**3
    assert found["se"].to_numpy() == approx(variances**0.5)


def test_statsmodels_is_still_at_hand():
    found = fit("A*g", table(0, 60, 40))
    assert isinstance(found._solution, BlockSolution)
    assert found.glm.params.to_list() == approx(found.coefficients()["estimate"].to_list())


def test_two_sources_that_look_complete_have_the_profile_of_the_model():
    frame = table(4, 12, 3, "AB").with_columns(n=pl.col("n") + pl.col("A") * pl.col("B"))
    ours = crcdsl.two_source(**given(frame), by="g", estimator="petersen")
    theirs = fit("A*g + B*g", frame, by="g")
    assert "profile" in ours.totals("g")["interval"]
    assert_frame_equal(ours.totals("g"), theirs.totals("g"), rel_tol=1e-5)
    assert ours.upper == approx(theirs.upper, rel=1e-4)
