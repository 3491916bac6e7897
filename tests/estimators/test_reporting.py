"""Trends, representativeness, rates and corrected series."""

import math

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.stats import chisquare
from statsmodels.stats.contingency_tables import Table

import crcdsl
from crcdsl import InputError

from builders import cells, fit, given, strata, table_study

AIDS = crcdsl.example("aids_2004_2006")
Z = 1.959963984540054


@pytest.fixture
def aids():
    return crcdsl.two_source(**given(AIDS), by="year", interval="wald")


def test_the_trend_is_cochran_and_armitages(aids):
    sizes, cases = aids.totals("year")["estimate"].to_numpy(), np.array([1373, 1317, 1126])
    peer = Table(np.array([sizes - cases, cases])).test_ordinal_association()
    # The peer's variance has n - 1 for n.
    with pytest.warns(crcdsl.CrcdslWarning, match="Trust the adjusted one"):
        assert aids.trend("year")["z"][0] == approx(peer.zscore, rel=1e-4)


def test_representativeness_is_pearsons_test_against_the_estimated_shares(aids):
    rows = aids.representativeness("year", of="HOSP")
    peer = chisquare([1263, 1152, 913], 3328 * aids.totals("year")["estimate"] / aids.estimate)
    assert (rows["chi2"][0], rows["p_value"][0]) == approx((peer.statistic, peer.pvalue))


@pytest.mark.slow
def test_adjusted_tests_hold_their_level_where_the_textbook_trend_does_not():
    random, found = np.random.default_rng(3), []
    for _ in range(300):
        counts = random.multinomial([600, 900, 700], [0.6 * 0.7, 0.4 * 0.3, 0.6 * 0.3, 0.4 * 0.7])
        table = pl.concat(
            cells("AB", A=a, B=b, AB=ab).with_columns(t=t)
            for t, (a, b, ab, _) in enumerate(counts.tolist())
        )
        result = crcdsl.two_source(**given(table), by="t")
        trend, even = result.trend("t", of="A"), result.representativeness("t", of="A")
        found.append(
            [trend["p_value"][0], trend["adjusted_p_value"][0], even["adjusted_p_value"][0]]
        )
    textbook, *adjusted = (np.array(found) < 0.05).mean(axis=0)
    assert textbook > 0.2
    assert adjusted == approx([0.05, 0.05], abs=0.03)


def test_a_model_and_a_closed_form_give_the_same_tests():
    model = fit(".", AIDS, by="year", separate=True).trend("year")
    closed = crcdsl.two_source(**given(AIDS), by="year", estimator="petersen").trend("year")
    assert model["adjusted_p_value"].to_list() == approx(
        closed["adjusted_p_value"].to_list(), rel=1e-4
    )


def test_rates_and_their_ratio(aids):
    totals = aids.totals("year").to_dicts()
    rates = aids.rates({2006: 2e6, 2004: 1e6}, per=1000, reference=2004).to_dicts()
    assert [rates[0][key] for key in ("rate", "lower", "upper")] == approx(
        [totals[2][key] / 2000 for key in ("estimate", "lower", "upper")]
    )
    ratio = totals[2]["estimate"] / totals[0]["estimate"] / 2
    spread = math.hypot(*(totals[i]["se"] / totals[i]["estimate"] for i in (0, 2)))
    assert (rates[0]["ratio"], rates[0]["ratio_upper"]) == approx(
        (ratio, ratio * math.exp(Z * spread))
    )
    assert aids.rates(1e6)["rate"].item() == approx(576.935, abs=0.001)


def test_a_ratio_allows_for_shared_coefficients():
    # Both levels have one chance of being seen, so only the chance in who was seen is left.
    two = cells("AB", A=60, B=30, AB=20)
    row = fit(".", strata(x=two, y=two), by="g").rates({"x": 1e5, "y": 1e5}).row(1, named=True)
    assert math.log(row["ratio_upper"]) / Z == approx(math.sqrt(2 * (1 - 110 / 200) / 110))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: r.rates({2003: 1e6}), '"2003", which is no subgroup'),
        (lambda r: r.rates({2004: 0}), "not a number above 0"),
        (
            lambda r: r.rates(pl.DataFrame({"year": [2004, 2004], "population": [1, 2]})),
            "several rows",
        ),
        (lambda r: r.completeness(of="DO + HOPS"), 'Did you mean "HOSP"'),
        (lambda r: r.totals("cut(year, 2005)"), "was not made by"),
        (lambda r: r.sensitivity([-1]), "above 0"),
    ],
)
def test_wrong_arguments(aids, call, words):
    with pytest.raises(InputError, match=words):
        call(aids)


def test_a_trend_needs_an_order():
    with pytest.raises(InputError, match="no order"):
        fit("DO*place", crcdsl.example("hiv_children_2010_strata")).trend("place")


STUDIES = pl.DataFrame(
    {
        "year": [2000, 1996],
        "completeness": [0.73, 0.62],
        "lower": [0.69, 0.61],
        "upper": [0.77, 0.63],
    }
)


def test_a_series_is_corrected_by_interpolated_completeness():
    series = pl.DataFrame({"year": [1996, 1997, 2001], "n": [310, 259, 146], "population": 2e6})
    result = crcdsl.correct(series, STUDIES)
    assert result.table["estimate"].to_list() == approx([500, 259 / 0.6475, 200])
    assert result.table["basis"].to_list() == ["study", "interpolated", "carried"]
    assert result.table.select("lower", "upper", "rate").row(1) == approx(
        (259 / 0.665, 259 / 0.63, 20)
    )
    assert "No study covers 1 row" in result.warnings[0]


def test_an_estimates_completeness_corrects_its_own_source(aids):
    series = pl.DataFrame({"year": [2004, 2006], "n": [1373, 1126]})
    table = crcdsl.correct(series, aids.completeness("year"), source="DO").table
    assert table["estimate"].to_list() == approx([2032.65, 1753.82], abs=0.005)
    with pytest.raises(InputError, match="with `source`"):
        crcdsl.correct(series, aids.completeness("year"))
    with pytest.raises(InputError, match=r"73% as 0\.73"):
        crcdsl.correct(series, STUDIES.select("year", pl.col("completeness") * 100))


@pytest.mark.parametrize("interval", ["wald", "bootstrap"])
def test_totals_by_a_column_outside_the_model_follow_its_strata(interval):
    table = AIDS.with_columns(late=pl.col("year") > 2004)
    result = fit("(DO + HOSP)*year", table, interval=interval)
    by_year, by_period = result.totals("year"), result.totals("late")
    assert by_period["estimate"].to_list() == approx(
        [by_year["estimate"][0], by_year["estimate"][1:].sum()]
    )
    assert by_period["se"][0] == approx(by_year["se"][0])
    assert by_period["upper"][0] == approx(by_year["upper"][0], rel=0.01)


def test_sharing_out_is_the_model_with_a_main_effect():
    table = crcdsl.example("hiv_children_2010_strata")
    shared, modelled = (fit("DO*EPF", table, by=by).totals("place") for by in (None, "place"))
    assert shared["se"].to_list() == approx(modelled["se"].to_list())


def test_a_series_is_corrected_within_its_strata():
    known = pl.DataFrame({"year": [2000, 2003], "region": ["N", "S"], "completeness": [0.2, 0.8]})
    series = pl.DataFrame({"year": [2001, 2002], "region": ["S", "N"], "n": [8, 8]})
    assert crcdsl.correct(series, known).table["estimate"].to_list() == approx([10, 40])
    with pytest.raises(InputError, match="no study has this region"):
        crcdsl.correct(series, known[:1])


def test_a_population_file_may_have_other_columns_and_spellings(tmp_path):
    (tmp_path / "p.csv").write_text("PLACE,note,Population,\nFrance,x,1000,\nabroad,y,2000,\n")
    result = crcdsl.fit("DO*EPF + EPF*place", **given("hiv_children_2010_strata"))
    rates = result.rates(tmp_path / "p.csv", per=1000)["rate"]
    assert rates.to_list() == approx(
        (result.totals("place")["estimate"] / pl.Series([1, 2])).to_list()
    )


def by_age():
    ages = {"a": (30, 20, 10), "b": (15, 40, 25), "c": (22, 18, 20)}
    return strata("age", **{k: cells("AB", A=a, B=b, AB=ab) for k, (a, b, ab) in ages.items()})


def test_notified_cases_against_the_others():
    rows = fit(".", by_age()).notified("age", of="A")
    assert rows.select("age", "notified", "not_notified").rows() == [
        ("a", 40, 20),
        ("b", 40, 40),
        ("c", 42, 18),
    ]
    peer = Table(np.array([[40, 20], [40, 40], [42, 18]])).test_nominal_association()
    assert rows.select("chi2", "df", "p_value").row(0) == approx((peer.statistic, 2, peer.pvalue))
    woolf = math.exp(Z * math.sqrt(3 / 40 + 1 / 20))
    assert rows["odds_ratio"].to_list() == approx([1, 0.5, 42 / 18 / 2])
    assert rows.select("odds_lower", "odds_upper").row(1) == approx((0.5 / woolf, 0.5 * woolf))


def test_notified_says_what_it_leaves_out_and_where_counts_are_few():
    table = by_age().with_columns(pl.col("age").replace("c", None), n=pl.col("n") // 5)
    with pytest.warns(crcdsl.CrcdslWarning) as caught:
        rows = fit(".", table).notified("age")
    assert rows["age"].to_list() == ["a", "b"] * 2
    said = " ".join(str(each.message) for each in caught)
    assert "leaves out 11 cases whose age is missing" in said
    assert "too small" in said


def test_a_study_asks_for_notified_cases(tmp_path):
    result = crcdsl.run(table_study(tmp_path, by_age(), 'formula = "."\nnotified = "age"'))
    assert result.tables()["notified"]["not_notified"].to_list() == [20, 40, 18, 30, 15, 22]
    assert "against those that it lacks" in str(result)
