"""Gile's bootstrap, and degrees that are missing."""

import hidden_networks
import numpy as np
import polars as pl
import pytest
from pytest import approx

from crcdsl import GateError, InputError, survey
from crcdsl.survey.network.successive import PseudoPopulation

import surveys

COLUMNS = {"id": "id", "recruiter": "by", "degree": "degree"}
IDS = np.arange(200)
EVEN = pl.DataFrame({"id": IDS, "by": [None, *(IDS[:-1] // 2)], "degree": 8}).with_columns(
    y=np.random.default_rng(3).permutation(IDS < 80)
)


def test_with_equal_degrees_the_error_is_that_of_drawing_without_replacement(unchecked):
    found = survey.rds(EVEN, "y", method="ss", population=400, interval="gile", **COLUMNS)
    assert found.estimates["interval"].to_list() == ["tree", "tree", "gile"]
    assert found.se == approx(np.sqrt(0.4 * 0.6 / 200 / 2), rel=0.12)


def test_a_census_has_no_error(unchecked):
    found = survey.rds(EVEN, "y", method="ss", population=200, draws=100, **COLUMNS)
    assert (found.lower, found.upper) == approx((0.4, 0.4))


def test_people_are_drawn_by_degree_and_never_twice():
    degree, weights = np.array([1.0, 2.0]), np.array([2.0, 1.0])
    pseudo = PseudoPopulation(np.array([-1, 0]), degree, np.zeros(2, int), weights)
    people, copies = pseudo.sampled(20_000, np.random.default_rng(0))
    assert (copies <= people).all()
    # The one with two ties of the four is missed with probability 2/4 * 1/3.
    assert copies[:, 1].mean() == approx(5 / 6, abs=0.01)


def test_giles_bootstrap_is_refused_for_other_estimators(unchecked):
    with pytest.raises(InputError, match="for successive sampling"):
        survey.rds(EVEN, "y", interval="gile", population=400, **COLUMNS)


@pytest.mark.reference
def test_the_fauxmadrona_sample_gives_the_figures_of_r_and_of_its_network(shared):
    columns = {"id": "id", "recruiter": "recruiter", "degree": "degree"}
    path = shared / "survey/rds_fauxmadrona.csv"
    found = survey.rds(path, "disease", method="ss", population=1000, interval="gile", **columns)
    assert found.estimates["prevalence"].to_list() == approx([0.1592, 0.1644, 0.1941], abs=1e-3)
    assert found.se == approx(0.013, abs=0.0015)


@pytest.mark.slow
@pytest.mark.reference
def test_over_500_samples_of_fauxmadrona_giles_interval_covers(shared):
    folder = shared / "survey"
    found = [hidden_networks.madrona(seed, folder, 100, interval="gile") for seed in range(500)]
    assert 0.92 <= surveys.summary(found)[1][0] <= 0.98


@pytest.mark.slow
@pytest.mark.reference
def test_over_200_samples_of_fauxmadrona_the_default_interval_covers(shared):
    found = [hidden_networks.madrona(seed, shared / "survey", 100) for seed in range(200)]
    assert surveys.summary(found)[1][0] >= 0.92


def without_degrees(rows):
    degree = pl.Series("degree", np.where(EVEN["y"], [4, 12] * 100, 20))
    return EVEN.with_columns(degree.scatter(rows, None))


def test_a_missing_degree_gets_the_mean_weight_of_its_outcome():
    row = int(np.flatnonzero(EVEN["y"])[-1])
    found = survey.rds(frame := without_degrees([row]), "y", draws=100, **COLUMNS)
    positive = 80 * (1 / frame.filter("y")["degree"]).mean()
    assert found.estimate == approx(positive / (positive + 120 / 20))
    assert "imputed for 1 respondent (0.5%)" in found.warnings[0]


@pytest.mark.parametrize(("missing", "rule"), [(11, "few"), (1, "never"), (200, "always")])
def test_too_many_missing_degrees_stop_at_the_gate(missing, rule):
    with pytest.raises(GateError) as caught:
        survey.rds(without_degrees(range(missing)), "y", impute_degrees=rule, **COLUMNS)
    assert [c["name"] for c in caught.value.checks if c["message"]] == ["degree_present"]


def test_many_are_imputed_on_request(unchecked):
    found = survey.rds(without_degrees(range(60)), "y", impute_degrees="always", **COLUMNS)
    assert "the estimate is biased" in found.warnings[0]


@pytest.mark.slow
def test_the_default_holds_where_recruitment_is_clustered():
    truth, _, lower, upper = np.transpose([hidden_networks.split(seed)[0] for seed in range(40)])
    assert ((lower <= truth) & (truth <= upper)).mean() >= 0.9
