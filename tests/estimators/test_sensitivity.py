"""Dependence among all the sources at once."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import crcdsl
from crcdsl.estimators.base import TableInput
from crcdsl.estimators.models.fit import FitOptions
from crcdsl.inference.link_errors import StatedErrors
from crcdsl.report.renderer import as_svg

from builders import cells, given

HIV = given("hiv_children_2010")
MAKERS = {
    "profile": lambda table: crcdsl.fit(".^2", **table),
    "wald": lambda table: crcdsl.fit(".^2", **table, interval="wald"),
    "bootstrap": lambda table: crcdsl.fit(".^2", **table, interval="bootstrap", draws=200),
    "select": lambda table: crcdsl.select(**table),
    "estimate": lambda table: crcdsl.estimate(**table),
}


@pytest.mark.parametrize("name", MAKERS)
def test_an_odds_ratio_of_1_is_the_result_itself(name):
    result = MAKERS[name](HIV)
    row = result.sensitivity([1]).row(0, named=True)
    for key in ("estimate", "se", "lower", "upper", "interval"):
        assert row[key] == approx(getattr(result, key))
    assert row["completeness_c"] == approx(129 / result.estimate)


@pytest.mark.parametrize("name", MAKERS)
def test_the_true_odds_ratio_recovers_the_true_size(name):
    ratios = {"A*B": 3, "A*C": 2, "B*C": 0.7, "A*B*C": 1 / 3}
    table = crcdsl.simulate(200_000, dict.fromkeys("ABC", 0.3), odds_ratios=ratios, seed=1)
    # The odds ratio stands for what the invisible class would.
    table = given(table.drop("study")) | ({"invisible": 0} if name == "estimate" else {})
    assumed, true = MAKERS[name](table).sensitivity([1, 3]).to_dicts()
    assert assumed["upper"] < true["lower"] < 200_000 < true["upper"]
    assert true["estimate"] == approx(200_000, rel=0.05)


def test_the_bounds_are_those_of_the_closed_form():
    result = crcdsl.fit(".^2", **HIV, interval="lognormal")
    for row in result.sensitivity([0.2, 4]).to_dicts():
        unobserved = row["odds_ratio"] * 26 * 33 * 21 * 65 / (30 * 14 * 24)
        reach = 1.959964 * np.sqrt((1 / HIV["data"]["n"]).sum() + 1 / unobserved)
        expected = 213 + unobserved * np.exp([-reach, reach])
        assert [row["lower"], row["upper"]] == approx(list(expected))


def test_doubt_about_the_observed_does_not_shrink_with_the_odds_ratio():
    captures = TableInput(**given(cells("AB", A=600, B=600, AB=2000))).resolve()
    captures = replace(captures, link_errors=StatedErrors.of([0, 0.2], 0, seed=0))
    se = FitOptions(formula=".").run(captures).sensitivity([0.001])["se"].item()
    # The true links lie about evenly between 2,000 and 2,500.
    assert se == approx(500 / np.sqrt(12), rel=0.1)


def test_no_upper_bound_stays_none_and_is_drawn():
    selection = crcdsl.select(**given(cells(A=148, B=14, AB=100, C=33, AC=26, ABC=17)))
    assert selection.sensitivity()["upper"].is_null().all()
    assert "Odds ratio among all the sources" in as_svg(selection.plot_sensitivity())
