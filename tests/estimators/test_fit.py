import json
import math
from itertools import product

import numpy as np
import polars as pl
import pytest
import scipy.optimize
from pytest import approx
from scipy.special import xlogy

import crcdsl
from crcdsl import CrcdslWarning, InputError, NoEstimateError

from builders import HIV, as_cases, cells, fit, strata

TWO = cells("AB", A=60, B=30, AB=20)
STRATA = crcdsl.example("hiv_children_2010_strata")
Z, CHI2 = 1.959963984540054, 3.841458820694124


def test_two_sources_give_petersen_and_its_variance():
    result = fit("A + B", TWO, interval="wald")
    assert result.estimate == approx(80 * 50 / 20)
    assert result.se == approx(math.sqrt(80 * 50 * 60 * 30 / 20**3))
    assert (result.lower, result.upper) == approx((200 - Z * result.se, 200 + Z * result.se))
    assert (result.df, result.p_value) == (0, None)


def test_wald_never_goes_below_the_observed():
    assert fit("A + B", cells("AB", A=19, B=19, AB=1), interval="wald").lower == 39


def test_lognormal_is_symmetric_in_the_log_of_the_unobserved():
    result = fit("A + B", TWO, interval="lognormal")
    factor = math.exp(Z * math.sqrt(900) / 90)
    assert (result.lower, result.upper) == approx((110 + 90 / factor, 110 + 90 * factor))


def independence_deviance(table):
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return 2 * xlogy(table, table / expected).sum()


@pytest.mark.parametrize(("a", "b", "both"), [(60, 30, 20), (19, 19, 1), (4e6, 3e6, 1e6)])
def test_profile_bounds_are_where_the_two_by_two_test_turns(a, b, both):
    result = fit("A + B", cells("AB", A=int(a), B=int(b), AB=int(both)))
    for bound in (result.lower, result.upper):
        table = np.array([[bound - result.observed, a], [b, both]])
        assert independence_deviance(table) == approx(CHI2, rel=1e-5)


def test_profile_over_strata_agrees_with_a_direct_search():
    table = strata(x=TWO, y=cells("AB", A=12, B=9, AB=3))
    result = fit("(A + B)*g", table, interval="profile")
    for bound in (result.lower, result.upper):
        unseen = bound - result.observed
        least = min(
            independence_deviance(np.array([[unseen * share, 60], [30, 20]]))
            + independence_deviance(np.array([[unseen * (1 - share), 12], [9, 3]]))
            for share in np.linspace(0.001, 0.999, 3000)
        )
        assert least == approx(CHI2, abs=1e-3)


def test_criteria():
    result = fit("DO + EPF + LABO", crcdsl.example("hiv_children_2010"))
    assert result.aic == approx(28.45 - 6, abs=0.01)
    assert result.bic == approx(28.45 - 3 * math.log(213), abs=0.01)
    assert result.dic == approx(28.45 - 3 * math.log(213 / 2 / math.pi), abs=0.01)


def test_coefficients_and_glm():
    result = fit("A + B", TWO)
    expected = {"Intercept": math.log(90), "A": math.log(20 / 30), "B": math.log(20 / 60)}
    rows = result.coefficients()
    assert dict(rows.select("term", "estimate").rows()) == approx(expected)
    assert rows["se"][1] == approx(math.sqrt(1 / 20 + 1 / 30))
    assert result.glm.params.to_dict() == approx(expected)


def test_totals_and_completeness_of_separate_strata():
    result = fit("(A + B)*g", strata(x=TWO, y=cells("AB", A=12, B=9, AB=3)), interval="wald")
    totals = result.totals(by="g")
    assert totals["estimate"].to_list() == approx([200, 60])
    assert (totals["se"] ** 2).to_list() == approx([900, 15 * 12 * 12 * 9 / 27])
    assert result.se**2 == approx(900 + 720)
    row = result.completeness(by="g").filter(g="x", source="A").row(0, named=True)
    assert (row["completeness"], row["lower"], row["upper"]) == approx(
        (0.4, 80 / (200 + Z * 30), 80 / (200 - Z * 30))
    )


def test_totals_by_a_column_outside_the_model_say_what_they_assume():
    result = fit("DO*EPF + LABO*EPF", STRATA)
    with pytest.warns(CrcdslWarning, match="equally complete"):
        totals = result.totals(by="place")
    assert totals["estimate"].to_list() == approx([88 * 366.2143 / 213, 125 * 366.2143 / 213])


def test_twelve_sources_recover_a_known_population():
    chances = np.linspace(0.05, 0.3, 12)
    on = np.random.default_rng(1).random((20_000, 12)) < chances
    names = [f"S{i}" for i in range(12)]
    result = crcdsl.fit(".", pl.DataFrame(on[on.any(axis=1)], names), sources=names)
    assert result.lower < 20_000 < result.upper < result.lower + 400


def test_linear_recovers_an_exact_trend():
    rows = [
        {"A": a, "B": b, "year": 2000 + t, "n": 64 * 2 ** (a * t) // 2 ** (a + b)}
        for t, a, b in product(range(4), (0, 1), (0, 1))
        if a or b
    ]
    result = fit("A*linear(year) + B", pl.DataFrame(rows))
    assert (result.unobserved, result.deviance, result.df) == approx((4 * 64, 0, 7), abs=1e-6)
    slope = result.coefficients().filter(term="A:linear(year)")["estimate"].item()
    assert slope == approx(math.log(2))


def test_cut_is_closed_on_the_left():
    table = pl.concat(TWO.with_columns(age=age) for age in (0.5, 1.0, 4.9, 5.0))
    totals = fit("A*cut(age, 1, 5) + B", table).totals(by="age")
    assert totals.select("age", "observed").rows() == [("<1", 110), ("1 to <5", 220), (">=5", 110)]


def test_rows_and_counts_give_one_result():
    formula = "DO*EPF + LABO*EPF + place*EPF"
    counted = fit(formula, STRATA).to_dict()
    assert crcdsl.fit(formula, as_cases(STRATA), sources=HIV).to_dict() == counted
    assert fit(formula, STRATA.filter(pl.col("n") > 0).reverse()).to_dict() == counted
    assert crcdsl.fit(f"n ~ {formula}", STRATA, sources=HIV).estimate == counted["estimate"]


def test_counts_are_not_taken_for_cases():
    with pytest.raises(InputError, match='column "n" that looks like counts'):
        crcdsl.fit("A + B", TWO, sources=["A", "B"])
    assert crcdsl.fit("1 ~ A + B", TWO, sources=["A", "B"]).estimate == approx(4)


def test_no_estimate_gives_the_reason_and_a_model_that_has_one():
    with pytest.raises(NoEstimateError) as caught:
        fit("A*B + C", cells(A=50, B=35, C=25, AB=8))
    assert "without end" in caught.value.problem
    assert "A model that has an estimate: A + B + C" in caught.value.hint


def test_two_lists_with_nothing_in_common_have_no_estimate():
    with pytest.raises(NoEstimateError, match="No case is on more than one source"):
        fit("A + B", cells("AB", A=20, B=20))


def test_a_stratum_without_overlap_is_named():
    with pytest.raises(NoEstimateError, match=r"where \(g = y\)"):
        fit("(A + B)*g", strata(x=TWO, y=cells("AB", A=5, B=5)))


def test_two_groups_of_sources_are_named():
    result = fit(".", cells("ABCD", A=30, B=30, C=30, D=30, AB=9, CD=9))
    assert "(A, B) and (C, D)" in result.warnings[0]


def test_tiny_cells_are_flagged():
    with pytest.warns(CrcdslWarning, match="tiny cells"):
        result = fit(".^2", cells(A=50, B=50, C=50, AB=2, AC=2, BC=2, ABC=5))
    assert result.unobserved == approx(78_125)


def test_a_poor_fit_is_flagged_and_a_good_one_is_not():
    table = crcdsl.example("meningococcal_2000")
    assert "fits poorly" in fit(".", table).warnings[0]
    assert fit("DO*CNR + CNR*Epibac", table).warnings == []


def test_a_source_that_looks_complete_still_has_an_interval():
    result = fit("A + B", cells("AB", A=30, AB=20), interval="wald")
    assert (result.estimate, result.se, result.interval, result.lower) == (50, None, "profile", 50)
    root = scipy.optimize.brentq(
        lambda x: independence_deviance(np.array([[x, 30], [1e-12, 20]])) - CHI2, 0.01, 50
    )
    assert result.upper == approx(50 + root)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sources": ["A"]}, "2 to 12 sources, not 1"),
        ({"sources": ["A", "A"]}, "named twice"),
        ({"sources": ["A", "b"]}, 'Did you mean "B"'),
        ({"interval": "profil"}, 'Did you mean "profile"'),
        ({"level": 95}, "between 0 and 1"),
        ({"count": "m"}, 'no column "m"'),
    ],
)
def test_wrong_arguments(options, words):
    with pytest.raises(InputError, match=words):
        fit(".", TWO, **options)


def test_results_print_as_text_and_html():
    result = fit("A*g + B", strata(**{"<b>x": TWO, "[red]y": TWO}), by="g")
    assert "Estimate: 400 cases" in repr(result)
    assert "[red]y" in repr(result)
    assert "&lt;b&gt;x" in result._repr_html_()


def test_measurements_of_each_case_are_sent_to_huggins():
    random = np.random.default_rng(0)
    cases = pl.DataFrame({"A": [1, 0, 1] * 300, "B": [0, 1, 1] * 300, "sex": ["F", "M"] * 450})
    cases = cases.with_columns(weight=random.random(900), height=random.random(900))
    given = {"sources": ["A", "B"], "count": "1"}
    call = 'crcdsl.huggins("linear(weight) + sex", frame, sources=["A", "B"])'
    assert call in crcdsl.fit(". + sex + A*linear(weight)", cases, **given).warnings[0]
    with pytest.raises(crcdsl.InputError, match=r'huggins\("linear\(weight\) \+ linear\(height'):
        crcdsl.fit(". + linear(weight) + linear(height)", cases, **given)
    banded = crcdsl.fit(". + cut(weight, 0.5)", cases, **given)
    assert not any("huggins" in warning for warning in banded.warnings)
