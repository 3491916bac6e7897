"""Regression and incidence. R's figures are from svyglm, in survey 4.1.1."""

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.special import expit

from crcdsl import FormulaError, InputError, NoEstimateError, survey
from crcdsl.examples.hidden import RATES

import surveys

pytestmark = pytest.mark.usefixtures("unchecked")
WEIGHTED = {"time": "year", "weights": "w"}
MODEL_1 = "y ~ fp(age, -1, 3) + linear(year)"


def exactly(prevalence, ages=range(18, 56), copies=10):
    """Weighted respondents in 2004 and 2011, whose prevalence is exactly the given function."""
    rows = [
        (age, year, y, share if y else 1 - share)
        for age in ages
        for year in (2004, 2011)
        for share in [prevalence(age, year)]
        for y in (0, 1)
    ]
    return pl.DataFrame(rows * copies, ["age", "year", "y", "w"], orient="row")


def model_1(age, year):
    """Léon (2016), table 4.5."""
    curve = -18.15 * (10 / age - 0.27) - 0.008 * ((age / 10) ** 3 - 49.14)
    return expit(curve - 0.15 * (year - 2004) + 0.81)


@pytest.mark.parametrize(
    ("link", "aic", "estimates", "errors"),
    [
        (
            "logit",
            3277.46853631,
            [149.686000147, -7.06580154192, 0.00698614498309, -0.0734073364945, 0.0887341488502],
            [35.1919859258, 0.981554637467, 0.00253441625758, 0.0175061307838, 0.133479387929],
        ),
        (
            "cloglog",
            3271.96626804,
            [99.2607001738, -5.54031024354, 0.00217613315354, -0.0486836256838, 0.0320797000886],
            [22.0237051133, 0.694455132844, 0.00127299134116, 0.0109661270342, 0.0815539280151],
        ),
    ],
)
def test_a_regression_under_three_stages_agrees_with_r(
    venues, design, link, aic, estimates, errors
):
    found = survey.regress(f"{MODEL_1} + sex", venues, design=design, link=link)
    assert found.coefficients["estimate"].to_list() == approx(estimates, rel=1e-6)
    assert found.coefficients["se"].to_list() == approx(errors, rel=1e-6)
    assert (found.aic, found.df) == approx((aic, 32))


@pytest.mark.parametrize(
    ("truth", "formula", "link"),
    [
        (lambda a, _: expit(3 - 9 * (a / 10) ** -1), "fp(age, -1)", "logit"),
        (lambda a, _: 1 - np.exp(-((a / 30) ** 3)), "fp(age, 0)", "cloglog"),
        (
            lambda a, _: expit(-14 + 9 * a / 10 - 4 * a / 10 * np.log(a / 10)),
            "fp(age, 1, 1)",
            "logit",
        ),
    ],
)
def test_the_search_finds_the_true_powers_and_link(truth, formula, link):
    found = survey.regress("y ~ fp(age)", exactly(truth, copies=200), design=WEIGHTED)
    assert found.models.height == 2 * 44
    assert found.models.filter(formula=f"y ~ {formula}", link=link)["deviance"][0] == approx(
        found.models["deviance"].min()
    )
    assert (found.formula, found.link) == (f"y ~ {formula}", link)


@pytest.mark.parametrize(
    ("time_derivative", "peaks"),
    [(False, [(31, 9.7), (34, 5.9)]), (True, [(25, 4.1), (26, 2.5)])],
)
def test_the_hepatitis_c_peaks_of_the_thesis(time_derivative, peaks):
    options = {"equation": "published", "time_derivative": time_derivative, "draws": 200}
    found = survey.incidence(MODEL_1, exactly(model_1), design=WEIGHTED, **RATES, **options)
    assert found.regression.coefficients["estimate"][1:].to_list() == approx(
        [-18.15, -0.008, -0.15]
    )
    highest = found.by_age.sort("incidence").group_by("year").last().sort("year")
    assert highest.select("age", pl.col("incidence").round(1)).rows() == peaks


def test_the_exact_equation_gives_back_the_hazard_of_a_solved_model():
    # Its equations are linear, and with no seroreversion the odds have a closed form.
    hazard, entry, death, excess = 0.05, 0.02, 0.007, 0.03
    rate = hazard - entry - excess

    def truth(age, _):
        # The rates cancel, so that the odds grow in a straight line: logit P = log(0.05 age).
        return hazard * age / (1 + hazard * age)

    assert rate == approx(0)
    rates = {"entry": entry, "death": death, "death_positive": death + excess}
    found = survey.incidence(
        "y ~ fp(age, 0) + linear(year)", exactly(truth), design=WEIGHTED, draws=200, **rates
    )
    assert found.by_age["incidence"].to_list() == approx([5] * 76)
    assert found.estimates["incidence"].to_list() == approx([5, 5])


def test_a_simulated_cohort_is_recovered_by_default_and_not_by_the_thesis_figures():
    for truth, _, lower, upper in surveys.incidence(0, 0.05):
        assert lower < truth < upper
    for truth, _, lower, _ in surveys.incidence(0, 0.05, "published", False):
        assert truth < lower


@pytest.mark.slow
def test_over_many_cohort_samples_the_default_covers():
    bias, coverage, _ = surveys.summary([surveys.incidence(seed, 0.05) for seed in range(100)])
    assert np.abs(bias).max() < 0.1
    assert coverage.min() >= 0.9


@pytest.mark.parametrize(
    ("entry", "bounds"),
    [
        ("uniform(0, 0.4)", (1, 39)),
        ("binomial(100, 0.2)", (12, 28)),
        ("poisson(20, 100)", (12, 29)),
    ],
)
def test_outside_rates_are_drawn_from_their_distributions(entry, bounds):
    flat = exactly(lambda *_: 0.5, ages=(20, 30, 40), copies=1).with_columns(all=6)
    census = {"time": "year", "sizes": "all"}
    found = survey.incidence(
        "y ~ linear(age) + linear(year)",
        flat,
        design=census,
        entry=entry,
        equation="published",
        draws=4000,
    )
    assert found.estimate == approx(20)
    assert (found.lower, found.upper) == approx(bounds, abs=1.01)


def test_the_order_of_rows_changes_nothing(venues, design):
    one, other = (
        survey.incidence(
            "y ~ fp(age, degree=1) + linear(year) + sex", rows, design=design, draws=200
        )
        for rows in (venues, venues.sample(fraction=1, shuffle=True, seed=1))
    )
    assert one.groups.height == 4
    assert (one.estimate, one.lower, one.upper) == approx(
        (other.estimate, other.lower, other.upper)
    )


def test_a_prevalence_that_falls_too_fast_is_flagged():
    falling = exactly(lambda age, year: expit(0.01 * age - 0.3 * (year - 2004)))
    found = survey.incidence("y ~ linear(age) + linear(year)", falling, design=WEIGHTED, draws=200)
    assert "They are not rates" in found.warnings[0]


@pytest.mark.parametrize(
    ("formula", "options", "error", "words"),
    [
        ("y ~ fp(age) + year", {}, InputError, "time derivative needs"),
        ("y ~ linear(year)", {}, InputError, "no curve along the age"),
        (MODEL_1, {"entry": 2}, InputError, "from 0 to 1"),
        (MODEL_1, {"entry": "normal(0.1, 1)"}, InputError, "uniform"),
        (MODEL_1, {"where": "year = 2004"}, NoEstimateError, "needs two surveys"),
        (MODEL_1, {"where": "(age > 30) = (y = 1)"}, NoEstimateError, "no finite fit"),
        ("y ~ fp(agee)", {}, FormulaError, 'Did you mean "age"'),
        ("y ~ fp(age) + print(1)", {}, FormulaError, "runs no code"),
        ("fp(age)", {}, FormulaError, "outcome must stand on the left"),
    ],
)
def test_what_has_no_answer_is_refused(formula, options, error, words):
    with pytest.raises(error, match=words):
        survey.incidence(formula, exactly(model_1, copies=1), design=WEIGHTED, **options)


def test_the_window_period_of_table_4_7():
    # 14 recent infections among 853 seronegative people, who weigh 1.93%.
    frame = pl.DataFrame(
        {
            "rna": [1] * 14 + [0] * 839 + [1] * 200,
            "antibodies": [0] * 853 + [1] * 200,
            "w": [1.93 / 14] * 14 + [98.07 / 839] * 1039,
        }
    )
    found = survey.recent(
        frame, "rna", window=56, seropositive="antibodies", design={"weights": "w"}
    )
    assert found.sensitivity.select("window", pl.col("incidence").round(1)).rows() == [
        (46, 15.3),
        (56, 12.6),
        (66, 10.7),
    ]
    assert (found.respondents, found.left_out) == (853, 200)
    assert found.lower < found.estimate < found.upper
    assert "Name the `seropositive`" in survey.recent(frame, "rna", window=56).warnings[0]


@pytest.mark.parametrize("years", [(1, 2), (200406, 201106)])
def test_a_time_that_is_not_in_years_is_refused(years):
    frame = exactly(model_1).with_columns(pl.col("year").replace((2004, 2011), years))
    with pytest.raises(InputError, match="does not hold years"):
        survey.incidence(MODEL_1, frame, design=WEIGHTED)


def test_a_files_columns_match_in_any_case(tmp_path):
    exactly(model_1, copies=1).rename(str.upper).write_csv(path := tmp_path / "s.csv")
    found = survey.incidence("y ~ fp(Age, -1, 3) + linear(Year)", path, design=WEIGHTED, draws=200)
    assert found.estimate == approx(
        survey.incidence(MODEL_1, exactly(model_1), design=WEIGHTED, draws=200).estimate
    )


def test_a_level_within_one_cluster_is_refused(venues):
    frame = venues.with_columns(prison=pl.col("venue") == 3)
    with pytest.raises(NoEstimateError, match="in prison True are in one cluster"):
        survey.regress("y ~ prison", frame, design={"clusters": "venue"})
