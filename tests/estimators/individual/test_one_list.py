import json
import math
import pickle

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from case_covariates import SCENARIOS, coverage, register
from pytest import approx
from scipy import optimize, stats

import crcdsl

from builders import as_cases, strata, write_study

TABLE = pl.DataFrame({"times": [1, 2, 3, 4], "n": [300, 90, 20, 4]})
CASES = register(np.random.default_rng(1), 1500, 0.8, slope=0.4)
DESIGN, TIMES = sm.add_constant(CASES["x"].to_numpy()), CASES["times"].to_numpy()


def one_list(formula, table, **options):
    given = {"times": "times", "count": "n" if "n" in table else None}
    return crcdsl.one_list(formula, table, **given | options)


def said(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.reference
def test_the_netherlands_as_singlercapture(shared):
    path = shared / "tables/one_list_netherlands.csv"
    result = crcdsl.one_list("gender + age + nation", path, times="times", count="n")
    assert (result.estimate, result.se) == approx((12690.35, 2808.17), abs=0.01)
    assert (result.lower, result.upper) == approx((8431.3, 19718.3), abs=0.05)
    assert (result.log_likelihood, result.aic) == approx((-848.4504, 1712.901), abs=1e-3)
    women = result.totals("gender").select("estimate", "se", "lower", "upper").row(0)
    assert women == approx((3811.0911, 1153.9733, 2189.0443, 6902.133), rel=1e-5)
    assert said(result, "Too many cases were seen once")


def test_closed_forms_without_covariates():
    mean = (TABLE["times"] * TABLE["n"]).sum() / 414
    rate = optimize.brentq(lambda rate: rate / -math.expm1(-rate) - mean, 0.1, 5)
    expected = {
        "poisson": 414 / -math.expm1(-rate),
        "geometric": 414 * mean / (mean - 1),
        "chao": 414 + 300**2 / (2 * 90),
        "zelterman": 414 / -math.expm1(-2 * 90 / 300),
    }
    assert {name: one_list("1", TABLE, estimator=name).estimate for name in expected} == approx(
        expected
    )
    # Chao's (1987) variance.
    ratio = 300 / 90
    variance = 90 * (ratio**4 / 4 + ratio**3 + ratio**2 / 2)
    assert one_list("1", TABLE, estimator="chao").se == approx(math.sqrt(variance))
    modified = one_list("1", TABLE, estimator="chao", inflated=True)
    assert modified.unobserved == approx(2 * 90**3 / (9 * 20**2))


def test_chao_and_zelterman_rest_on_a_logistic_regression():
    low = TIMES <= 2
    logit = sm.Logit(TIMES[low] - 1, DESIGN[low]).fit(disp=False)
    rates = 2 * np.exp(DESIGN @ logit.params)
    chao, zelterman = (one_list("linear(x)", CASES, estimator=e) for e in ("chao", "zelterman"))
    assert chao.unobserved == approx((1 / (rates + rates**2 / 2))[low].sum())
    assert zelterman.estimate == approx((1 / -np.expm1(-rates)).sum())
    assert chao.coefficients().select("estimate", "se").row(1) == approx(
        (logit.params[1], logit.bse[1])
    )


@pytest.mark.parametrize("inflated", [False, True])
@pytest.mark.parametrize("estimator", ["poisson", "geometric"])
def test_the_regressions_against_a_general_optimiser(estimator, inflated):
    held = inflated + 1 <= TIMES

    def odds_and_likelihood(coefficients):
        means = np.exp(DESIGN[held] @ coefficients)
        law, shape = stats.poisson, (means,)
        if estimator == "geometric":
            law, shape = stats.nbinom, (1, 1 / (1 + means))
        seen = law.sf(int(inflated), *shape)
        return law.pmf(0, *shape) / seen, np.log(law.pmf(TIMES[held], *shape) / seen).sum()

    best = optimize.minimize(lambda b: -odds_and_likelihood(b)[1], [0, 0])
    result = one_list("linear(x)", CASES, estimator=estimator, inflated=inflated)
    assert result.log_likelihood == approx(-best.fun)
    assert result.unobserved == approx(odds_and_likelihood(best.x)[0].sum(), rel=1e-4)
    fitted = result.frequencies["expected"][int(inflated) :]
    assert fitted.sum() == approx(held.sum())


def test_the_score_test_of_ones_in_closed_form():
    result = one_list("1", TABLE)
    rate = math.exp(result.coefficients()["estimate"][0])
    once, mean = rate / math.expm1(rate), rate / -math.expm1(-rate)
    variance = once * (1 - once) - (once * (1 - mean)) ** 2 / (mean * (1 + rate - mean))
    z = (300 - 414 * once) / math.sqrt(414 * variance)
    assert (result.expected_ones, result.ones_p_value) == approx((414 * once, stats.norm.sf(z)))
    assert not result.warnings


@pytest.mark.parametrize("estimator", ["poisson", "geometric", "chao", "zelterman"])
def test_too_many_ones_are_warned_of_and_can_be_set_aside(estimator):
    more = TABLE.with_columns(n=pl.Series([3000, 90, 20, 4]))
    assert said(one_list("1", more, estimator=estimator), "Too many cases were seen once: 3,000")
    found = [one_list("1", each, estimator=estimator, inflated=True) for each in (TABLE, more)]
    assert found[0].unobserved == approx(found[1].unobserved)


def test_cases_and_counts_agree_and_subgroups_add_up():
    table = strata(a=TABLE, b=TABLE.with_columns(pl.col("n") + 7))
    result = one_list("g", table, by="g")
    assert one_list("g", as_cases(table), by="g").to_dict() == result.to_dict()
    alone = one_list("1", table, where="g = 'a'")
    assert result.totals("g").select("estimate", "se").row(0) == approx((alone.estimate, alone.se))
    assert alone.left_out == 442
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert result.plot().to_dict()["layer"][0]["mark"]["type"] == "bar"


@pytest.mark.parametrize("estimator", ["poisson", "geometric", "chao", "zelterman"])
def test_a_level_that_is_never_seen_again_has_no_estimate(estimator):
    with pytest.raises(crcdsl.NoEstimateError, match=r"300 cases falls to 0.*g\[b\]"):
        one_list("g", strata(a=TABLE, b=TABLE.head(1)), estimator=estimator)
    with pytest.raises(crcdsl.NoEstimateError, match="no case was seen"):
        one_list("1", TABLE.head(1), estimator=estimator)


def test_a_level_with_high_counts_alone_serves_chao_and_not_zelterman():
    table = strata(a=TABLE, b=TABLE.tail(2))
    assert one_list("g", table, estimator="chao").unobserved == approx(500)
    with pytest.raises(crcdsl.NoEstimateError):
        one_list("g", table, estimator="zelterman")


def test_very_high_counts_leave_nobody_unobserved():
    result = one_list("1", pl.DataFrame({"times": [900, 1000, 50_000]}))
    assert (result.estimate, result.upper) == (approx(3), None)


@pytest.mark.parametrize("bad", ["0", "-1", "1.5", "5+", None])
def test_a_bad_number_of_contacts_is_named(bad):
    table = TABLE.with_columns(times=pl.Series(["1", "2", bad, "4"]))
    with pytest.raises(
        crcdsl.InputError, match=r'row 3, column "times".* not a number of contacts'
    ):
        one_list("1", table)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        (".", {}, "for several sources"),
        ("times ~ 1", {}, "no left side"),
        ("1", {"by": "times"}, "counts the contacts"),
        ("times", {}, "counts the contacts"),
        ("1", {"count": None}, "looks like counts"),
        ("1", {"times": "time"}, 'Did you mean "times"'),
    ],
)
def test_wrong_usage(formula, options, words):
    with pytest.raises(crcdsl.CrcdslError, match=words):
        one_list(formula, TABLE, **options)


def test_the_command_gives_rates(cli, tmp_path):
    TABLE.write_csv(tmp_path / "t.csv")
    options = ["--times", "times", "--count", "n", "--estimator", "chao", "--population", "100000"]
    found = json.loads(
        cli("one-list", tmp_path / "t.csv", "1", *options, "--format", "json").stdout
    )
    assert (found["rates"][0]["rate"], found["frequencies"][0]["observed"]) == (approx(914), 300)


def register_study(folder, table, rest=""):
    table.write_csv(folder / "t.csv")
    model = 'method = "one_list"\nformula = "g"\ntimes = "times"\nestimator = "chao"'
    text = f'version = 1\n[table]\npath = "t.csv"\ncount = "n"\n[models.main]\n{model}\n{rest}'
    (folder / "study.toml").write_text(text)
    return folder


@pytest.mark.slow
def test_a_study_of_one_list_has_its_own_report(tmp_path):
    crcdsl.run(register_study(tmp_path, strata(a=TABLE, b=TABLE)), out=tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    for words in ("An estimated 1,830 cases", "Times seen", "Every repeat was recognised"):
        assert words in page
    assert "Overlap" not in page


@pytest.mark.slow
def test_its_small_counts_are_hidden(tmp_path):
    table = strata(a=TABLE, b=TABLE, c=TABLE.head(2).with_columns(n=pl.Series([2, 1])))
    crcdsl.run(register_study(tmp_path, table, "[report]\nhide_below = 5"), out=tmp_path / "out")
    assert "Times seen" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert not (tmp_path / "out/tables/frequencies.csv").exists()
    # It cannot be fitted to ranges, and a fit to the true counts would give them away.
    assert not (tmp_path / "out/tables/totals.csv").exists()
    assert "are left out: main" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_other_methods_need_the_tables_sources(tmp_path):
    with pytest.raises(crcdsl.StudyError, match=r'"table\.sources" is missing'):
        crcdsl.run(register_study(tmp_path, TABLE, '[models.other]\nformula = "."'))


@pytest.mark.slow
def test_in_a_linked_study_the_contacts_are_a_field(tmp_path):
    rows = [f"{i},k{i},{times}" for i, times in enumerate(as_cases(TABLE)["times"])]
    others = [f"{i},k{i}," for i in range(300, 600)]
    model = 'method = "one_list"\nformula = "1"\ntimes = "visits"\nestimator = "chao"'
    study = write_study(
        tmp_path,
        {"key": "text", "visits": "integer"},
        {"A": rows, "B": others},
        ["key"],
        f'[models.main]\n{model}\nwhere = "A = 1"',
    )
    result = crcdsl.run(study).models["main"]
    assert (result.estimate, result.left_out) == (approx(914), 186)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [1, 3, 5])
def test_the_interval_holds_the_truth(scenario):
    _, _, size, study = SCENARIOS["one_list"][scenario]
    assert coverage(study, size, 400, seed=7)[0] >= 0.92
