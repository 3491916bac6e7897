"""Respondent-driven samples."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from crcdsl import GateError, InputError, NoEstimateError, survey

import surveys

COLUMNS = {"id": "id", "recruiter": "by", "degree": "degree"}
TREES = pl.DataFrame(
    {
        "id": list("abcdefgh"),
        "by": [None, "a", "a", "b", "c", None, "f", "g"],
        "degree": [2, 4, 4, 1, 2, 5, 10, 5],
        "y": [1, 1, 0, 0, 1, 0, 0, 0],
    }
)
COUPONS = TREES.with_columns(
    came=pl.Series([None, "A1", "a2", "b1", "c2", "seed", "f1", "g1"]),
    first=pl.col("id") + "1",
    second=pl.col("id") + "2",
)
BY_COUPON = {"id": "id", "degree": "degree", "coupon": "came", "coupons": ["first", "second"]}


@pytest.mark.reference
def test_the_faux_sample_gives_the_figures_of_r(shared):
    columns = {"id": "id", "recruiter": "recruiter.id", "degree": "network.size"}
    path = shared / "survey/rds_faux.csv"
    found = survey.rds(path, "X", positive="blue", population=1000, **columns)
    assert found.estimate == approx(0.310334, abs=5e-7)
    shares = dict(found.estimates["method", "prevalence"].rows())
    assert shares["ss"] == approx(0.3087, abs=0.001)
    # The RDS package weighs each of the 118 blue respondents at 2.63485835 in 1,000.
    assert shares["rds1"] == approx(0.118 * 2.63485835)


def test_the_estimators_and_diagnostics_by_hand(unchecked):
    found = survey.rds(TREES, "y", population=8, **COLUMNS)
    # Harmonic mean degrees are 3/1.25 and 5/1.75. 2 in 3 leave the positives, and 1 in 3 join them.
    rds1 = (1 / 3 * 5 / 1.75) / (1 / 3 * 5 / 1.75 + 2 / 3 * 3 / 1.25)
    assert found.estimates["prevalence"].to_list() == approx([rds1, 1.25 / 3, 3 / 8])
    assert found.recruitments.rows() == [("negative", 2, 1), ("positive", 2, 1)]
    assert (found.homophily, found.seeds, found.waves) == approx((1, 2, 2))
    assert found.plot_convergence().to_dict() != found.plot_bottleneck().to_dict()


def test_in_a_vast_population_successive_sampling_is_rds_2(unchecked):
    assert survey.rds(TREES, "y", method="ss", population=1e9, **COLUMNS).estimate == approx(
        1.25 / 3
    )


def test_coupons_give_the_trees_in_any_order_of_rows():
    found = survey.rds(COUPONS.reverse(), "y", **BY_COUPON)
    trees = found.trees().reverse()
    assert trees["recruiter"].to_list() == TREES["by"].to_list()
    assert trees["wave"].to_list() == [0, 1, 1, 2, 2, 0, 1, 2]
    assert "".join(trees["seed"]) == "aaaaafff"
    assert found.to_dict() == survey.rds(TREES, "y", **COLUMNS).to_dict()


@pytest.mark.parametrize(
    ("column", "row", "value", "name", "rows"),
    [
        ("by", 0, "d", "no_cycle", [1, 2, 4]),
        ("by", 5, "f", "no_cycle", [6]),
        ("by", 3, "Quexley", "recruiter_known", [4]),
        ("id", 7, "e", "id_unique", [5, 8]),
        ("degree", 3, 0, "degree_positive", [4]),
        ("came", 2, "a1", "coupon_used_once", [2, 3]),
        ("second", 7, "e1", "coupon_issued_once", [5, 8]),
    ],
)
def test_the_gate_names_faulty_rows_and_no_value(column, row, value, name, rows):
    frame = COUPONS.with_columns(COUPONS[column].clone().scatter(row, value))
    with pytest.raises(GateError) as caught:
        survey.rds(frame, "y", **(COLUMNS if column in TREES else BY_COUPON))
    stops = [c for c in caught.value.checks if c["message"] and c["severity"] == "stop"]
    assert [(check["name"], check["rows"]) for check in stops] == [(name, rows)]
    assert "Quexley" not in str(caught.value)


def test_a_degree_below_the_known_ties_is_a_warning():
    frame = TREES.with_columns(degree=1)
    assert "rows 1, 2, 3 and 7" in survey.rds(frame, "y", **COLUMNS).warnings[0]


def test_a_split_population_is_flagged_and_has_no_rds_1(unchecked):
    ids = np.arange(80)
    frame = pl.DataFrame({"id": ids, "by": ids - 2, "degree": 5, "y": ids % 2})
    options = {**COLUMNS, "no_recruiter": [-1, -2]}
    found = survey.rds(frame, "y", **options)
    assert (found.homophily, found.bottleneck_p) == approx((2, 0.001))
    assert any("may be split" in warning for warning in found.warnings)
    with pytest.raises(NoEstimateError, match="recruited nobody from the other"):
        survey.rds(frame, "y", method="rds1", **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "ss"}, "needs the `population`"),
        ({"population": 5}, "less than the 8"),
        ({"coupon": "id"}, "in one way"),
    ],
)
def test_faulty_arguments(options, words, unchecked):
    with pytest.raises(InputError, match=words):
        survey.rds(TREES, "y", **COLUMNS, **options)


@pytest.mark.slow
def test_on_a_simulated_network_the_default_interval_covers():
    found = [surveys.respondents(seed, (2, 0.3, 10_000), "tree") for seed in range(60)]
    bias, coverage, _ = surveys.summary(found)
    assert np.abs(bias).max() < 0.05
    assert coverage.min() >= 0.92


def test_recruiters_saved_as_decimals_are_known(tmp_path):
    (path := tmp_path / "s.csv").write_text(
        "id,by,degree,y\n1,,2,1\n2,1.0,2,0\n3,1.0,2,0\n4,3.0,2,0\n"
    )
    assert survey.rds(path, "y", **COLUMNS).trees()["recruiter"].to_list() == [None, "1", "1", "3"]


def test_two_chains_that_never_branch_still_cover(unchecked):
    frame = pl.DataFrame({"id": range(200), "by": [None, None, *range(198)], "degree": 5})
    draws = np.random.default_rng(0).random((20, 200)) < 0.3
    found = [survey.rds(frame.with_columns(y=y), "y", draws=200, **COLUMNS) for y in draws]
    assert all(each.lower is None or each.lower < 0.3 < each.upper for each in found)
    assert all("hardly branch" in " ".join(each.warnings) for each in found)
