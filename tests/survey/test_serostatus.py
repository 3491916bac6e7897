"""Mixtures. R's figures are the best of eight starts of normalmixEM, in mixtools 2.0.0."""

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.stats import norm

from crcdsl import InputError, NoEstimateError, survey

import surveys

pytestmark = pytest.mark.usefixtures("unchecked")


def readings(*components):
    """Evenly spaced quantiles of each (count, mean, sd)."""
    parts = [norm.ppf((np.arange(n) + 0.5) / n, mean, sd) for n, mean, sd in components]
    return pl.DataFrame({"x": np.concatenate(parts)})


def test_the_fit_and_its_criteria_agree_with_r(venues):
    found = survey.serostatus(venues.filter(year=2011), "antibody", log=True, cutoff=1)
    by_r = [
        [0.2694664046, 0.1890847407, 0.5414488547],
        [-1.6187846430, 0.9789908099, 2.2103981152],
        [0.5776942401, 0.5252001254, 0.3354034172],
    ]
    assert approx(np.array(by_r), abs=1e-4) == found.components["share", "mean", "sd"].to_numpy().T
    assert found.models["components"].to_list() == [2, 3, 4, 5, 6]
    assert found.models["aic"][:2].to_list() == approx([2 * 2220.871143 + 10, 2 * 2071.098412 + 16])
    assert found.models["bic"][1] == approx(2 * 2071.098412 + 8 * np.log(1440))
    above = (venues.filter(year=2011)["antibody"] >= 1).mean()
    assert found.estimates["prevalence"].to_list() == approx([1 - by_r[0][0], above], abs=1e-4)


def test_the_threshold_is_where_the_densities_cross_and_rows_keep_their_order():
    frame = readings((300, 0, 1), (100, 8, 1)).reverse()
    found = survey.serostatus(frame, "x")
    assert found.estimates["threshold"][0] == approx(4 + np.log(3) / 8, abs=0.03)
    assert found.status()["mixture"].to_list() == [True] * 100 + [False] * 300
    # With no overlap, the mixture knows no less than a count would.
    assert found.estimates["se"][0] == approx(np.sqrt(0.25 * 0.75 / 399), rel=1e-3)


def test_weights_move_the_prevalence():
    frame = readings((300, 0, 1), (100, 9, 1)).with_columns(w=1 + 2 * (pl.col("x") > 4.5))
    assert survey.serostatus(frame, "x", design={"weights": "w"}).estimate == approx(0.5, abs=1e-4)


def test_a_middle_group_needs_the_user_to_say_what_it_is():
    frame = readings((200, 0, 1), (100, 8, 1), (100, 16, 1))
    with pytest.raises(InputError, match="cannot say which are positive"):
        survey.serostatus(frame, "x")
    assert survey.serostatus(frame, "x", negative=2).estimate == approx(0.25, abs=1e-3)


def test_one_group_is_refused_and_overlap_is_flagged():
    with pytest.raises(NoEstimateError, match="do not show two groups"):
        survey.serostatus(readings((400, 0, 1)), "x")
    assert "overlap" in survey.serostatus(readings((600, 0, 1), (400, 2.8, 1)), "x").warnings[0]


@pytest.mark.slow
def test_with_overlap_the_mixture_covers_the_truth():
    bias, coverage, _ = surveys.summary([surveys.serostatus(seed, 4) for seed in range(100)])
    assert abs(bias[0]) < 0.02
    assert coverage[0] >= 0.9


@pytest.mark.parametrize("limits", [(-1.6, 99), (0.8, 99), (-99, 5.2)])
def test_a_limit_of_detection_is_not_taken_for_a_group(limits):
    frame = readings((700, 0, 1), (300, 6, 1)).with_columns(pl.col("x").clip(*limits))
    for options in ({"negative": 1}, {"components": 2, "cutoff": 3}):
        with pytest.raises(NoEstimateError, match=r"share the \w+est value"):
            survey.serostatus(frame, "x", **options)
    found = survey.serostatus(frame, "x", cutoff=3)
    assert found.estimate == approx(0.3, abs=0.015)
    assert any("limit of the assay" in warning for warning in found.warnings)


def test_surveys_whose_components_differ_in_meaning_are_flagged():
    years = {
        2004: [(350, -8, 1), (350, 0, 1), (300, 8, 1)],
        2011: [(700, 0, 1), (150, 8, 1), (150, 16, 1)],
    }
    frame = pl.concat(readings(*each).with_columns(year=year) for year, each in years.items())
    found = survey.serostatus(frame, "x", components=3, negative=2, design={"time": "year"})
    assert "would reclassify 30% of people in year 2004" in found.warnings[0]
