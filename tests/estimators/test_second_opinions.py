import json

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.signal import lfilter
from scipy.stats import nbinom

import crcdsl
from crcdsl import InputError, NoEstimateError
from crcdsl.core.table import histories
from crcdsl.inference.convergence import diagnose
from crcdsl.inference.latent_class import Halves

from builders import cells, fit, given

SMALL = cells(A=6, B=4, C=3, AB=3, AC=1, ABC=3)


def posterior_by_weighting_the_prior(table, classes, totals):
    """The chance that the size is at most each of `totals`."""
    random, draws = np.random.default_rng(0), 300_000
    alpha = np.maximum(random.gamma(0.25, 4, (draws, 1)), 1e-9)
    left = random.random((draws, classes - 1)) ** (1 / alpha)
    shares = -np.diff(np.hstack([np.ones_like(alpha), left.cumprod(axis=1), 0 * alpha]))
    p = random.random((draws, classes, 3))
    seen, weights = 1 - (shares * (1 - p).prod(axis=2)).sum(axis=1), np.ones(draws)
    for *on, n in table.rows():
        weights *= ((shares * np.where(on, p, 1 - p).prod(axis=2)).sum(axis=1) / seen) ** n
    observed = table["n"].sum()
    return [np.average(nbinom.cdf(t - observed, observed, seen), weights=weights) for t in totals]


def test_the_chains_draw_from_the_posterior():
    result = crcdsl.latent_class(**given(SMALL), classes=3, draws=400)
    totals = [23, 27, 35, 50]
    assert [(result.posterior <= t).mean() for t in totals] == approx(
        posterior_by_weighting_the_prior(SMALL, 3, totals), abs=0.025
    )
    assert (result.interval, result.warnings) == ("credible", [])


@pytest.mark.reference
@pytest.mark.slow
@pytest.mark.parametrize("name", ["hiv_rome", "trafficking_western_us"])
def test_lcmcr(shared, name):
    result = crcdsl.latent_class(**given(pl.read_csv(shared / f"tables/{name}.csv")))
    _, *theirs = pl.read_csv(shared / "reference/lcmcr_posterior.csv").filter(table=name).row(0)
    # Three standard errors of each quantile's rank, if LCMCR's chain is worth 500 draws.
    for total, share in zip(theirs, (0.025, 0.5, 0.975), strict=True):
        error = np.sqrt(share * (1 - share) * (1 / 500 + 1 / result.effective_draws))
        assert (result.posterior <= total).mean() == approx(share, abs=3 * error)
    assert result.warnings == []


def test_diagnostics_of_chains_with_known_memory():
    chains = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(8, 50_000)))
    assert diagnose(chains) == approx((1, 400_000 * 0.2 / 1.8), rel=0.1)
    assert diagnose(chains + 3 * (np.arange(8) == 0)[:, None])[0] > 1.1


def test_short_chains_warn():
    result = crcdsl.latent_class(**given("hiv_children_2010"), draws=100, chains=2)
    assert "not converged" in result.warnings[0]


@pytest.mark.parametrize(
    ("table", "options", "error"),
    [
        (cells("AB", A=5, B=5, AB=2), {}, InputError),
        (SMALL, {"classes": 1}, InputError),
        (cells(A=5, B=5, C=5), {}, NoEstimateError),
    ],
)
def test_latent_class_refusals(table, options, error):
    with pytest.raises(error):
        crcdsl.latent_class(**given(table), **options)


def test_a_comparison_holds_each_estimators_own_result_or_its_reason():
    table = cells(A=50, B=35, C=25, AB=8, AC=5)
    rows = crcdsl.compare(**given(table), draws=100).table.rows_by_key("estimator", named=True)
    assert rows["independent sources"][0]["estimate"] == approx(fit(".", table).estimate)
    assert rows["all pairs"][0]["estimate"] is None
    assert rows["all pairs"][0]["notes"]
    assert rows["latent classes"][0]["interval"] == "credible"


def test_two_sources_compare_petersen_and_chapman():
    table = given(cells("AB", A=30, B=20, AB=10))
    expected = [crcdsl.estimate(**table).estimate, 40 * 30 / 10, 41 * 31 / 11 - 1]
    assert crcdsl.compare(**table).table["estimate"].to_list() == approx(expected)


def test_a_huge_simulated_population_has_the_figures_asked_for():
    shares = {"A": 0.3, "B": 0.5, "C": 0.2}
    result = fit("A*B + B*C", crcdsl.simulate(10**9, shares, odds_ratios={"A*B": 3}).drop("study"))
    assert result.estimate == approx(10**9, rel=1e-3)
    assert result.completeness()["completeness"].to_list() == approx([0.3, 0.5, 0.2], rel=1e-3)
    pairs = result.coefficients()["estimate"][-2:]
    assert pairs.to_list() == approx([np.log(3), 0], abs=2e-3)


def test_simulated_heterogeneity_is_that_of_cases_drawn_one_by_one():
    random = np.random.default_rng(1)
    on = random.logistic(size=(10**6, 2)) < 1.5 * random.normal(size=(10**6, 1))
    table = crcdsl.simulate(10**9, {"A": 0.5, "B": 0.5}, heterogeneity=1.5)
    assert table.filter(A=1, B=1)["n"].item() / 10**9 == approx(on.all(axis=1).mean(), abs=2e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": 0}, "whole number"),
        ({"completeness": {"A": 0.3, "B": 30}}, "completeness of B"),
        ({"odds_ratios": {"A*b": 2}}, '"b" is not a source'),
        ({"odds_ratios": {"A": 2}}, "joins no sources"),
        ({"heterogeneity": -1}, "heterogeneity"),
    ],
)
def test_simulate_refusals(options, words):
    with pytest.raises(InputError, match=words):
        crcdsl.simulate(**{"size": 100, "completeness": {"A": 0.3, "B": 0.4}, **options})


def test_simulate_on_the_command_line(cli):
    words = ["simulate", 500, "A=0.3", "B=0.4", "--odds-ratio", "A*B=2", "--seed", 3]
    expected = crcdsl.simulate(500, {"A": 0.3, "B": 0.4}, odds_ratios={"A*B": 2}, seed=3)
    assert cli(*words).stdout == expected.write_csv()
    assert json.loads(cli(*words, "--format", "json").stdout)["cells"] == expected.to_dicts()
    assert cli("simulate", 500, "A").exit_code == 2


def test_latent_classes_on_many_sources_find_a_known_size():
    random = np.random.default_rng(0)
    on = random.random((4000, 10)) < np.where(np.arange(4000) < 1200, 0.5, 0.12)[:, None]
    cases = pl.DataFrame(on[on.any(axis=1)].astype(int), list("ABCDEFGHIJ"), orient="row")
    found = crcdsl.latent_class(cases, sources=cases.columns, chains=4, draws=200)
    assert found.lower < 4000 < found.upper < 4400


def test_halves_give_the_likelihood_of_whole_histories():
    random, on = np.random.default_rng(0), histories(7).astype(float)
    cases, absent = random.poisson(3, 128) * on.any(axis=1), random.normal(-3, 1, (2, 3))
    odds = random.normal(-1, 1, (2, 3, 7))
    joint = np.exp(absent[:, None] + on @ odds.mT)
    members = joint / joint.sum(axis=2, keepdims=True) * cases[:, None]
    sizes, caught = Halves(on, np.tile(cases, (len(absent), 1))).expected(absent, odds)
    assert Halves(on, np.tile(cases, (len(absent), 1))).probabilities(absent, odds) == approx(
        joint.sum(axis=2)[:, 1:]
    )
    assert sizes == approx(members.sum(axis=1), rel=1e-4)
    assert caught == approx(members.mT @ on, rel=1e-4)
