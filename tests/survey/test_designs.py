"""Weights, totals and variances. R's figures are from R 4.2.2 and survey 4.1.1."""

from itertools import combinations, product

import numpy as np
import polars as pl
import pytest
from pytest import approx

from crcdsl import GateError, InputError, survey
from crcdsl.survey.sampling.sample import SurveyInput
from crcdsl.survey.sampling.stages import bootstrap_factors

import surveys

TWO_STAGES = {"clusters": "venue", "sizes": ["venues", "visitors"]}
SMALL = pl.DataFrame(
    {
        "venue": [1, 1, 2, 2, 3, 3],
        "venues": 6,
        "visitors": [4, 4, 10, 10, 2, 2],
        "visits": [1, 2, 1, 5, 1, 1],
        "y": [1, 0, 1, 1, 0, 0],
    }
)


@pytest.mark.reference
def test_two_stages_of_schools_agree_with_r(shared):
    path = shared / "survey/schools_two_stage.csv"
    design = {"clusters": ["dnum", "snum"], "sizes": ["fpc1", "fpc2"]}
    found = survey.prevalence(path, "y", design=design)
    ours = [
        found.estimates["total", "total_se"].row(0),
        (found.estimate, found.se),
        *survey.regress("y ~ linear(meals)", path, design=design)
        .coefficients["estimate", "se"]
        .rows(),
    ]
    theirs = pl.read_csv(shared / "reference/survey_two_stage.csv")["estimate", "se"]
    assert np.array(ours) == approx(theirs.to_numpy(), rel=1e-6)
    assert found.weights()["weight"].to_list() == approx(pl.read_csv(path)["pw"], rel=1e-6)


def test_three_stratified_stages_agree_with_r(venues, design):
    found = survey.prevalence(venues, "y", design=design, by="sex")
    assert found.estimates["estimator"].to_list() == ["weight-share", "horvitz-thompson"] * 2
    by_r = [
        [0.657164667921, 0.0218651782543, 8850.97131880, 619.823158550],
        [0.786267224028, 0.0147204639498, 45142.2222222, 2951.07349651],
        [0.568022687617, 0.0190376125861, 8459.38700189, 518.624620671],
        [0.728598922248, 0.0136505905638, 42064.4444444, 2524.97287806],
    ]
    assert found.estimates["prevalence", "se", "total", "total_se"].to_numpy() == approx(
        np.array(by_r)
    )
    assert (found.lower, found.upper) == approx((0.527668011275, 0.607494213008))
    women = found.groups.filter(sex="female", estimator="weight-share")
    assert women["se"].to_list() == approx([0.0381240383599, 0.0424839855841])


def test_where_keeps_the_others_in_the_design(venues, design, unchecked):
    found = survey.prevalence(venues, "y", design=design, where="sex = 'female' and year = 2011")
    assert (found.estimate, found.se) == approx((0.570235667250, 0.0424839855841))
    assert found.respondents + found.left_out == venues.height


def test_weights_are_the_inverse_chances_and_are_shared_among_visits(unchecked):
    found = survey.prevalence(SMALL, "y", design=TWO_STAGES | {"visits": "visits"})
    assert found.weights().rows() == [(4, 4), (4, 2), (10, 10), (10, 2), (2, 2), (2, 2)]
    assert found.estimates["prevalence"].to_list() == approx([16 / 22, 24 / 32])


def test_over_every_possible_sample_the_total_and_its_variance_are_unbiased(unchecked):
    population = {1: [1, 0, 1], 2: [1, 1], 3: [0, 0, 1], 4: []}
    chances, totals, variances = [], [], []
    for drawn in combinations(population, 3):
        held = [venue for venue in drawn if population[venue]]
        samples = list(product(*(combinations(population[venue], 2) for venue in held)))
        for sample in samples:
            rows = [
                (v, len(population[v]), y) for v, ys in zip(held, sample, strict=True) for y in ys
            ]
            frame = pl.DataFrame(rows, ["venue", "visitors", "y"], orient="row")
            found = survey.prevalence(
                frame.with_columns(venues=4, k=3),
                "y",
                design=TWO_STAGES | {"drawn": {"venue": "k"}},
            ).estimates
            chances.append(1 / 4 / len(samples))
            totals.append(found["total"][0])
            variances.append((found["total_se"][0] or 0) ** 2)
    assert np.dot(chances, totals) == approx(5)
    assert np.dot(chances, variances) == approx(np.dot(chances, (np.array(totals) - 5) ** 2))


def test_the_bootstrap_varies_as_r_says_the_design_does(venues, design, unchecked):
    sample = SurveyInput(data=venues.filter(year=2011), design=design).resolve()
    order, random = np.arange(len(sample.weights)), np.random.default_rng(0)
    factors = bootstrap_factors(sample.stages, order, 4000, random)
    totals = factors @ (sample.weights * sample.table.frame["y"].to_numpy())
    assert factors.min() >= 0
    assert totals.mean() == approx(8459.387, rel=0.005)
    assert totals.std() == approx(518.62, rel=0.04)


@pytest.mark.parametrize(
    ("scenario", "draws"),
    [(14, 250), *(pytest.param(s, 1000, marks=pytest.mark.slow) for s in (13, 16))],
)
@pytest.mark.slow
def test_weight_sharing_is_unbiased_and_covers_where_the_plain_estimator_fails(scenario, draws):
    found = [surveys.weight_sharing(seed, scenario, 0.5) for seed in range(draws)]
    bias, coverage, _ = surveys.summary(found)
    assert np.abs(bias[[0, 2]]).max() < 0.015
    assert all(0.92 <= each <= 0.97 for each in coverage[[0, 2]])
    assert bias[1] < -0.3
    assert coverage[1] < 0.05


def test_no_positive_gives_an_exact_bound_and_no_design_no_total(unchecked):
    found = survey.prevalence(pl.DataFrame({"y": [0] * 50}), "y")
    assert (found.estimate, found.lower, found.upper) == approx((0, 0, 1 - 0.025 ** (1 / 50)))
    assert found.estimates["total"][0] is None


@pytest.mark.parametrize(
    ("column", "values", "name", "rows"),
    [
        ("venue", [1, 1, 2, 2, 3, None], "design_complete", [6]),
        ("visits", [1, 0, 1, 1, 1, 1], "visits_counted", [2]),
        ("venues", [6, 6, 6, 7, 6, 6], "count_constant", [4]),
        ("visitors", [4, 4, 10, 10, 1, 1], "count_covers", [5, 6]),
        ("city", [1, 1, 1, 1, 2, 2], "two_units", [5, 6]),
    ],
)
def test_the_gate_names_a_faulty_designs_rows(column, values, name, rows):
    frame = SMALL.with_columns(city=1).with_columns(pl.Series(column, values))
    with pytest.raises(GateError, match=name) as caught:
        survey.prevalence(frame, "y", design=TWO_STAGES | {"visits": "visits", "strata": "city"})
    assert [
        check["rows"] for check in caught.value.checks if check["name"] == name and check["message"]
    ] == [rows]


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ([1, None, 1, 1, 0, 0], {}, 'row 2, column "y": the value is missing'),
        ([1, 2, 1, 1, 2, 2], {}, "not a code for yes or no"),
        ([1, 2, 1, 1, 2, 2], {"positive": 3}, 'Nobody has "3"'),
        ([1, 0, 1, 1, 0, 0], {"design": {"cluster": "venue"}}, 'Did you mean "clusters"'),
        ([1, 0, 1, 1, 0, 0], {"design": {"sizes": ["venues", "visitors"]}}, "one for each"),
        ([1, 0, 1, 1, 0, 0], {"by": "venu"}, 'Did you mean "venue"'),
    ],
)
def test_what_cannot_be_used_is_refused(values, options, words, unchecked):
    with pytest.raises(InputError, match=words):
        survey.prevalence(SMALL.with_columns(y=pl.Series(values)), "y", **options)


def test_a_french_spreadsheet_gives_the_same_figures(tmp_path):
    text = (
        "Enquête\n\nLieu;Poids;Résultat\na;1,5;Positif\nA ;1,5;négatif\nb;4,5;positif\nb;2,5;neg\n"
    )
    (tmp_path / "s.csv").write_text(text, encoding="cp1252")
    found = survey.prevalence(
        tmp_path / "s.csv", "resultat", design={"clusters": "lieu", "weights": "poids"}
    )
    assert found.estimate == approx(0.6)
    # Two clusters, whose residuals total -0.3 and 0.3 of a weight of 10.
    assert found.se == approx(0.06)


@pytest.mark.parametrize(
    ("values", "positive", "share"),
    [
        ([1, 0, 0, 0], True, 0.25),
        (["neg"] * 4, "positive", 0),
        (list("abcc"), ["a", "B"], 0.5),
        (list("+---"), None, 0.25),
    ],
)
def test_ways_to_say_what_is_positive(values, positive, share, unchecked):
    assert survey.prevalence(pl.DataFrame({"y": values}), "y", positive=positive).estimate == share


def test_a_minus_in_a_file_is_not_lost_as_missing(tmp_path, unchecked):
    (path := tmp_path / "s.csv").write_text("Age,y\n20,+\n20,-\n40,-\n40,-\n")
    with pytest.raises(InputError, match="- is read as missing"):
        survey.prevalence(path, "y", where="y is not null")
    found = survey.prevalence(path, "y", by="cut(age, 30)", read={"na": []})
    assert found.groups["prevalence"].to_list() == [0.5, 0]


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"y": [1, 2, 9, 9, 1, 2]}, {"positive": 1}, "2 values all count as negative"),
        (
            {},
            {"design": {"clusters": "venue", "sizes": "venues"}},
            'everyone in each drawn "venue"',
        ),
        ({"t": ["pre", "post"] * 3}, {"design": {"time": "t"}}, "last in the alphabet"),
        (
            {"y": [1, None, 1, 1, 0, 0]},
            {"design": TWO_STAGES, "where": "y is not null"},
            "12% of the weight",
        ),
        ({"y": [1, 0] * 3}, {"design": {"clusters": "venue"}}, "there is no interval"),
    ],
)
def test_what_could_mislead_is_flagged(columns, options, words, unchecked):
    frame = SMALL.with_columns(pl.Series(name, values) for name, values in columns.items())
    assert words in " ".join(survey.prevalence(frame, "y", **options).warnings)


def test_no_positive_in_few_clusters_says_less_than_in_many(unchecked):
    frame = pl.DataFrame({"y": 0, "few": np.arange(600) % 3, "many": np.arange(600)})
    few, many = (survey.prevalence(frame, "y", design={"clusters": c}) for c in ("few", "many"))
    # The 97.5% points of t on 2 and on 599 degrees of freedom.
    assert few.upper == approx(1 - 0.025 ** (1 / (600 * (1.96393 / 4.30265) ** 2)), rel=1e-4)
    assert many.upper == approx(1 - 0.025 ** (1 / 600))
