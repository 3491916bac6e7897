"""`crcdsl.estimate`, beside closed forms and populations of known size."""

import json
from dataclasses import replace
from functools import partial

import known_sizes
import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.stats import norm

import crcdsl
from crcdsl import InputError, NoEstimateError
from crcdsl.core.table import CaptureTable
from crcdsl.estimators.base import TableInput
from crcdsl.estimators.estimate import ShrinkageOptions
from crcdsl.estimators.models.fit import FitOptions
from crcdsl.inference.credible.pooled_posterior import PooledPosterior
from crcdsl.inference.link_errors import StatedErrors
from crcdsl.loglinear.shrinkage.prior import Belief, Prior

from builders import cells, given, strata, table_study
from calibration import CHOSEN_ON, HELD_OUT, tables

TWO = cells("AB", A=3000, B=2000, AB=1000)
# Independent sources that hold a half, a third and a fifth of 3,000 cases.
THREE = cells(A=800, B=400, C=200, AB=400, AC=200, BC=100, ABC=100)
HIV = given("hiv_children_2010")
STRATA = given("hiv_children_2010_strata")


def figures(result):
    return result.lower, result.estimate, result.upper


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def test_the_order_of_sources_and_rows_changes_nothing():
    turned = {**HIV, "data": HIV["data"].reverse(), "sources": HIV["sources"][::-1]}
    assert figures(crcdsl.estimate(**turned)) == approx(figures(crcdsl.estimate(**HIV)), rel=1e-5)


def test_a_sparse_table_on_which_select_has_no_bound_gets_one():
    table = given(cells(A=148, B=14, AB=100, C=33, AC=26, ABC=17))
    selection, result = crcdsl.select(**table), crcdsl.estimate(**table)
    assert (selection.upper, warned(selection, "Compare `estimate`")) == (None, True)
    assert result.observed < result.lower < result.estimate < result.upper < np.inf


def test_sources_that_share_no_case_give_no_estimate():
    with pytest.raises(NoEstimateError, match="no case is on more than one source"):
        crcdsl.estimate(**given(cells(A=20, B=15, C=9)))


@pytest.mark.parametrize("ratio", [1, 2.5])
def test_a_fixed_odds_ratio_of_two_sources_gives_the_closed_form(ratio):
    result, unobserved = crcdsl.estimate(**given(TWO), belief=ratio), ratio * 6000
    reach = 1.96 * np.sqrt(1 / 3000 + 1 / 2000 + 1 / 1000 + 1 / unobserved)
    expected = 6000 + unobserved * np.exp([-reach, 0, reach])
    assert figures(result) == approx(tuple(expected), rel=0.002)
    assert not result.warnings


def test_with_two_sources_the_interval_is_the_belief_and_the_result_says_so():
    large = given(cells("AB", A=10**6, B=10**6, AB=2 * 10**6))
    result = crcdsl.estimate(**large, belief=(1, 4))
    assert figures(result) == approx((4.5e6, 5e6, 6e6), rel=0.01)
    assert "from the prior alone" in repr(result)
    assert warned(crcdsl.estimate(**large), "Two sources cannot show their dependence")


@pytest.mark.parametrize("belief", [1, "1", ["A*B=1", "1..1"], {"B : A": 1, "A*C": 1, "B*C": 1}])
def test_a_belief_in_independence_gives_the_independence_estimate(belief):
    result, fit = crcdsl.estimate(**given(THREE), belief=belief), crcdsl.fit(".", **given(THREE))
    assert result.estimate == approx(3000, rel=0.001)
    assert figures(result) == approx(figures(fit), rel=0.003)
    assert not result.warnings


def test_so_it_does_with_five_sources_whose_data_contradict_it():
    table = crcdsl.simulate(3000, dict.fromkeys("ABCDE", 0.2), heterogeneity=1).drop("study")
    result = crcdsl.estimate(**given(table), belief=1)
    assert result.estimate == approx(crcdsl.fit(".", **given(table)).estimate, rel=0.003)
    assert warned(result, "The data contradict `belief`")
    assert result.priors.row(-1)[:2] == ("without belief", approx(3000, rel=0.1))


def test_a_belief_about_one_pair_is_about_that_pair():
    lists = {"A": 0.3, "B": 0.3, "C": 0.3}
    table = given(crcdsl.simulate(10**6, lists, odds_ratios={"A*C": 4}).drop("study"))
    right = crcdsl.estimate(**table, belief={"C*A": 4})
    assert right.estimate == approx(10**6, rel=0.01)
    assert warned(crcdsl.estimate(**table, belief={"A*B": 4, ".": 1}), "contradict")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"belief": 0}, "from 0.001 to 1,000"),
        ({"belief": (4, 1)}, "the lower one first"),
        ({"belief": float("nan")}, "from 0.001"),
        ({"belief": "1,5"}, "no odds ratio or range"),
        ({"belief": True}, "no odds ratio or range"),
        ({"belief": ["1", "4"]}, "twice for every pair"),
        ({"belief": {"DO*EFP": 2}}, r'Did you mean "DO\*EPF"'),
        ({"belief": {"DO*EPF": 2, "EPF*DO": 3}}, "twice"),
        ({"missing": "em"}, "impute"),
    ],
)
def test_wrong_arguments(options, words):
    with pytest.raises(InputError, match=words):
        crcdsl.estimate(**HIV, **options)


def test_only_a_sparse_table_rests_much_on_the_prior():
    sparse = crcdsl.estimate(**given(cells(A=60, B=40, C=30, AB=9)))
    widths = (sparse.priors["upper"] / sparse.priors["lower"]).to_list()
    assert widths == sorted(widths)
    assert sparse.priors.row(1) == ("used", sparse.estimate, sparse.lower, sparse.upper)
    assert warned(sparse, "rests much on the prior")
    assert not crcdsl.estimate(**given(THREE)).warnings


def test_a_thin_stratum_borrows_from_the_others_and_the_strata_add_up():
    table = given(strata(big=THREE, thin=cells(A=8, B=4, C=2)))
    with pytest.raises(NoEstimateError):
        crcdsl.fit(".", **table, by="g", separate=True)
    result = crcdsl.estimate(**table, by="g")
    totals = result.totals("g")
    assert totals["estimate"].sum() == approx(result.estimate)
    assert result.lower < 3030 < crcdsl.estimate(**table, by="g", invisible=0).upper < 4500
    assert 14 < totals["lower"][1] < totals["estimate"][1] < totals["upper"][1] < 1000


def test_strata_with_enough_cases_keep_their_own_completeness():
    table = strata(x=TWO, y=cells("AB", A=500, B=1000, AB=4000))
    result = crcdsl.estimate(**given(table), by="g", belief=1)
    assert result.totals("g")["estimate"].to_list() == approx([12_000, 5625], rel=0.005)
    # Sekar and Deming's variances, over the squares of the sizes.
    se = np.sqrt(4000 * 3000 * 6e6 / 1e9 / 12_000**2 + 4500 * 5000 * 5e5 / 4000**3 / 5625**2)
    row = result.rates({"x": 1, "y": 1}).row(1, named=True)
    assert np.log(row["ratio_upper"] / row["ratio"]) == approx(1.96 * se, rel=0.05)


def test_an_empty_stratum_has_no_case_and_a_warning():
    table = STRATA["data"].filter((pl.col("year") != 2003) | (pl.col("place") != "France"))
    result = crcdsl.estimate(**given(table), by=["place", "year"])
    row = result.totals(["place", "year"]).row(0, named=True)
    assert (row["estimate"], row["upper"], warned(result, "No case was seen")) == (0, None, True)


def test_what_would_take_too_long_is_refused_with_the_limit():
    table = crcdsl.simulate(200, dict.fromkeys("ABCDEFGHIJKL", 0.1), studies=200)
    with pytest.raises(InputError, match=r"200 strata of 12 sources.* which here is 157 strata"):
        crcdsl.estimate(table, sources=list("ABCDEFGHIJKL"), count="n", by="study")


def test_each_hidden_source_is_estimated_from_the_others():
    table = crcdsl.simulate(5000, dict.fromkeys("ABCD", 0.3)).drop("study")
    hidden = crcdsl.estimate(**given(table)).hidden_sources
    on_b = table.filter(B=1)
    alone = crcdsl.estimate(**given(on_b.filter(pl.sum_horizontal(*"ACD") > 0).drop("B")))
    expected = (on_b["n"].sum(), alone.observed, alone.estimate, alone.lower, alone.upper, True)
    assert hidden.row(1)[1:] == approx(expected)
    assert crcdsl.estimate(**HIV).hidden_sources is None


def test_a_poor_fit_is_warned_of():
    lists = dict.fromkeys("ABCD", 0.3)
    table = crcdsl.simulate(50_000, lists, odds_ratios={"A*B*C": 8}).drop("study")
    result = crcdsl.estimate(**given(table))
    assert warned(result, "fits poorly")


def test_a_hidden_source_with_no_overlap_among_the_others_has_no_figures():
    table = cells("ABCD", A=50, B=40, C=30, D=20, AB=9, AC=5, BC=6, ABC=3, AD=2)
    result = crcdsl.estimate(**given(table))
    assert result.hidden_sources.row(3) == ("D", 22, 2, None, None, None, None)
    assert "n/a" in repr(result)


def test_imputation_finds_the_true_strata_and_widens_their_intervals():
    table = strata(x=THREE, y=THREE.with_columns(pl.col("n") // 2))
    gaps = table.with_columns(g=pl.when(pl.col("A") + pl.col("B") > 0).then("g"))
    options = {"by": "g", "belief": 1}
    known = crcdsl.estimate(**given(table), **options).totals("g")
    result = crcdsl.estimate(**given(gaps), **options, missing="impute", imputations=6)
    filled = result.totals("g")
    assert filled["estimate"].to_list() == approx([3000, 1500], rel=0.02)
    assert (filled["se"] > known["se"]).all()
    assert filled["missing_information"].min() > 10 * result.missing_information
    assert warned(result, "C:g cannot be identified from the source's own cases")


def test_a_covariate_that_one_of_two_sources_lacks_is_refused():
    table = strata(x=TWO, y=TWO).with_columns(g=pl.when(pl.col("A") == 1).then("g"))
    with pytest.raises(NoEstimateError, match="Leave that covariate out of `by`"):
        crcdsl.estimate(**given(table), by="g", missing="impute", imputations=2)


@pytest.mark.parametrize(("alone", "shared"), [(30_000, 10_000), (1500, 10_000)])
def test_large_doubt_about_links_gives_the_closed_form_of_each_draw(alone, shared):
    """Sampling error is small here, so the interval is that of Petersen's estimate by draw."""
    more = min(0.2 * shared, alone / 3) * norm.ppf((np.arange(400) + 0.5) / 400)
    counts, deviations = np.array([[0.0, alone, alone, shared]]), np.outer(more, [0, -1, -1, 1])
    table = CaptureTable(("A", "B"), pl.DataFrame(), counts, deviations=deviations[:, None])
    pooled = PooledPosterior.of(table, Prior(others=Belief.between(1, 1)))
    exact = np.quantile((alone + shared) ** 2 / (shared + more), [0.025, 0.975])
    assert pooled.distribution(pooled.every).bounds(0.95) == approx(tuple(exact), rel=0.015)


def test_doubt_about_links_can_put_the_lower_bound_below_the_observed():
    captures = TableInput(**given(cells("AB", A=600, B=600, AB=2000))).resolve()
    result = ShrinkageOptions(belief=1).run(
        replace(captures, link_errors=StatedErrors.of([0, 0.2], 0, seed=0))
    )
    # With 19.5% of links missed, 2,484 cases are shared, and Petersen's estimate is 2,721.
    assert result.lower == approx(2721, rel=0.02)
    assert result.lower < result.observed
    assert result.allows_for


def test_the_command_and_a_study_give_what_the_function_does(cli, tmp_path):
    expected = crcdsl.estimate(**HIV, belief={"DO*EPF": (2, 8)})
    words = ["example:hiv_children_2010", "--sources", "DO,EPF,LABO", "--count", "n"]
    found = cli("estimate", *words, "--belief", "DO*EPF=2..8", "--format", "json")
    assert json.loads(found.stdout) == expected.to_dict()
    model = 'method = "estimate"\nbelief = { "DO*EPF" = [2, 8] }\nodds_ratios = [2]'
    result = crcdsl.run(table_study(tmp_path, HIV["data"], model), out=tmp_path / "out")
    assert figures(result.models["main"]) == figures(expected)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "The prior takes the odds ratio to be 2 to 8 for DO*EPF." in page
    assert {"priors", "sensitivity"} <= set(result.tables())


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [CHOSEN_ON[2], CHOSEN_ON[5], HELD_OUT[2]], ids=str)
def test_the_interval_holds_the_truth(scenario):
    found = [figures(crcdsl.estimate(**study)) for study in tables(scenario, 100, seed=99)]
    assert np.mean([lower <= scenario[2] <= upper for lower, _, upper in found]) >= 0.93


def test_the_invisible_class_raises_every_stratum_alike_and_leaves_the_lower_bound():
    table = given(strata(one=THREE, other=cells(A=80, B=40, C=20, AB=30, AC=9, BC=9, ABC=6)))
    usual, none = (crcdsl.estimate(**table, by="g", invisible=each) for each in (None, 0))
    assert (usual.lower, usual.upper > 2 * none.upper) == (approx(none.lower, rel=0.02), True)
    assert (usual.totals("g")["upper"] > 2 * none.totals("g")["upper"]).all()
    ratios = [
        r.rates({"one": 1e5, "other": 1e4})["ratio", "ratio_lower", "ratio_upper"].row(1)
        for r in (usual, none)
    ]
    assert ratios[0] == approx(ratios[1])


def test_a_stated_share_of_invisible_cases_bounds_the_total():
    table = given(cells(A=3e4, B=3e4, C=3e4, AB=3e4, AC=3e4, BC=3e4, ABC=3e4).cast(int))
    assert crcdsl.estimate(**table, belief=1).upper == approx(240_000, rel=0.003)
    assert crcdsl.estimate(**table, belief=1, invisible=0.2).upper == approx(300_000, rel=0.003)
    with pytest.raises(crcdsl.InputError, match="invisible"):
        crcdsl.estimate(**table, invisible=20)


@pytest.mark.parametrize("method", [partial(crcdsl.fit, "."), crcdsl.select])
def test_it_stands_beside_a_model_that_is_taken_as_true(method):
    own = crcdsl.estimate(**HIV)
    figures = f"`estimate` gives {own.estimate:.0f} ({own.lower:.0f} to {own.upper:.0f})"
    assert figures in " ".join(str(method(**HIV)).split())
    assert f"at least {own.lower:.0f}" in str(own)


@pytest.mark.slow
@pytest.mark.reference
def test_real_tables_of_known_size(shared):
    found = [(size, crcdsl.estimate(**table)) for *_, size, table in known_sizes.tables()]
    figures = [known_sizes.judged(size, r.lower, r.estimate, r.upper) for size, r in found]
    held, score, bias = np.transpose(figures)
    assert (len(held), held.sum() >= 44, score.mean() <= 1.8) == (46, True, True)
    assert np.exp(bias.mean()) == approx(1, abs=0.07)


@pytest.mark.slow
def test_imputation_and_doubt_about_links_add_up():
    table = strata(x=THREE, y=THREE).with_columns(
        g=pl.when(pl.col("A") + pl.col("B") > 0).then("g")
    )
    captures = TableInput(**given(table)).resolve()
    options = ShrinkageOptions(by="g", belief=1, missing="impute")
    doubtful = options.run(replace(captures, link_errors=StatedErrors.of([0, 0.1], 0, seed=0)))
    fit = FitOptions(formula=".*g", missing="impute").run(doubtful._captures)
    assert figures(doubtful) == approx(figures(fit), rel=0.02)
    assert doubtful.se > 2 * options.run(captures).se
