import json

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.stats import chi2

import crcdsl
from crcdsl import InputError, NoEstimateError

import missing_values
from builders import HIV, cells, fit, strata

METHODS = ["impute", "em", "proportional", "category"]
STRATA = crcdsl.example("hiv_children_2010_strata")
GAPS = (
    STRATA.with_columns(place=pl.when(pl.col("DO") + pl.col("EPF") > 0).then("place"))
    .group_by(pl.exclude("n"))
    .sum()
)
MODEL = "DO*EPF + LABO*EPF + (DO + EPF)*place"


@pytest.mark.parametrize("method", METHODS)
def test_with_nothing_missing_each_method_is_the_plain_fit(method):
    assert (
        fit(MODEL, STRATA, by="place", missing=method).to_dict()
        == fit(MODEL, STRATA, by="place").to_dict()
    )


def test_without_a_method_the_error_lists_them():
    with pytest.raises(InputError, match="missing for 65 cases") as caught:
        fit(MODEL, GAPS)
    assert all(f'"{method}"' in caught.value.hint for method in METHODS)


@pytest.mark.parametrize(
    ("method", "options"), [("impute", {"imputations": 20}), ("em", {"interval": "lognormal"})]
)
@pytest.mark.slow
def test_bias_and_coverage_in_a_short_simulation(method, options):
    found = [missing_values.estimates(4000, seed, missing=method, **options) for seed in range(80)]
    bias, coverage = missing_values.bias_and_coverage(found, 4000)
    assert bias == approx([0, 0, 0], abs=0.03)
    assert coverage.min() >= 0.88


@pytest.mark.parametrize("method", ["impute", "em"])
def test_the_bootstrap_agrees_with_the_variance_in_a_large_sample(method):
    drawn, normal = (
        fit(MODEL, missing_values.draw(20_000, 0), missing=method, interval=name, draws=600)
        for name in ("bootstrap", "lognormal")
    )
    for table in (lambda f: f.totals("place"), lambda f: f.completeness("place")):
        widths = [
            (table(each)["upper"] - table(each)["lower"]).to_list() for each in (drawn, normal)
        ]
        assert widths[0] == approx(widths[1], rel=0.17)


def test_em_is_the_maximum_of_the_observed_likelihood():
    table = GAPS.group_by(*HIV, "place").agg(pl.sum("n"))

    def mean(b, do, epf, labo, france):
        return np.exp(
            b @ [1, do, epf, labo, do * epf, epf * labo, france, do * france, epf * france]
        )

    def deviance(b):
        means = np.array(
            [
                sum(mean(b, *on, p == "France") for p in ([place] if place else ["France", ""]))
                for *on, place, _ in table.rows()
            ]
        )
        counts = table["n"].to_numpy()
        return 2 * (counts * np.log(counts / means) - counts + means).sum()

    best = minimize(deviance, np.eye(9)[0] * 4, tol=1e-10)
    result = fit(MODEL, GAPS, missing="em", interval="wald")
    assert (result.deviance, result.df) == (approx(best.fun, abs=1e-5), 13 - 9)
    assert result.p_value == approx(chi2.sf(best.fun, 4), rel=1e-4)
    assert result.totals("place")["unobserved"].to_list() == approx(
        [mean(best.x, 0, 0, 0, p) for p in (1, 0)], rel=1e-4
    )
    smaller = fit("DO*EPF + LABO*EPF + place", GAPS, missing="em", interval="wald")
    assert result.test("DO*EPF + LABO*EPF")["statistic"].item() == approx(
        smaller.deviance - result.deviance
    )


def test_reallocation_is_esvans():
    # Section 4.7: 91.3% of infants and 19.6% of older children were born in France.
    rows = [
        (1, 1, 0, "France", 42),
        (1, 0, 0, "abroad", 4),
        (1, 0, 5, "France", 20),
        (1, 1, 5, "abroad", 82),
        (0, 1, 1, None, 12),
        (0, 1, 9, None, 53),
    ]
    table = pl.DataFrame(rows, ["A", "B", "age", "place", "n"], orient="row")
    result = fit("place", table, missing="proportional", imputation="cut(age, 2)")
    france = result.totals("place").row(0, named=True)
    assert france["estimate"] - france["unobserved"] == approx(
        62 + 12 * 0.913 + 53 * 0.196, abs=0.01
    )
    assert "too narrow" in result.warnings[0]


def test_unknown_as_a_level():
    table = GAPS.with_columns(region=pl.when(pl.col("year") > 2003).then("region"))
    result, filled = (
        fit("DO*region", table, missing="category"),
        fit("DO*region", table.with_columns(pl.col("region").fill_null("unknown"))),
    )
    assert result.totals("region").rows() == [approx(row) for row in filled.totals("region").rows()]


def test_several_kinds_of_column_at_once_recover_a_known_population():
    random, size = np.random.default_rng(0), 3000
    age = random.integers(0, 15, size)
    place = random.random(size) < np.where(age < 5, 0.8, 0.2)
    kind = (place + random.integers(0, 2, size)).astype(str)
    on = random.random((3, size)) < [0.3 + 0.4 * place, 0.25 + 0.03 * age, np.full(size, 0.4)]
    table = pl.DataFrame(
        {**dict(zip("ABC", on, strict=True)), "age": age, "place": place, "kind": kind}
    )
    table = table.with_columns(
        pl.when(pl.Series(random.random(size) > 0.2)).then(name)
        for name in ("age", "place", "kind")
    ).filter(on.any(axis=0))
    result = crcdsl.fit(
        "A*place + B*linear(age) + place*(kind + linear(age))",
        table,
        sources=list("ABC"),
        missing="impute",
        imputations=5,
    )
    assert set(result.missing["predictors"]) == {"age", "place", "kind"}
    for name, truth in (
        ("place", np.bincount(place)),
        ("kind", np.unique(kind, return_counts=True)[1]),
    ):
        totals = result.totals(name)
        assert (np.abs(totals["estimate"].to_numpy() - truth) < 3 * totals["se"].to_numpy()).all()


def test_a_perfect_predictor_outside_the_table_is_used_and_stays_finite():
    table = STRATA.with_columns(
        hint="place", place=pl.when(pl.col("DO") + pl.col("EPF") > 0).then("place")
    )
    result = fit(MODEL, table, missing="impute", imputation="hint").totals("place")
    assert result["estimate"].to_list() == approx(
        fit(MODEL, STRATA).totals("place")["estimate"].to_list(), rel=0.02
    )
    assert result["missing_information"].max() < 0.1


@pytest.mark.parametrize("method", ["impute", "em"])
def test_a_term_that_cannot_be_identified_is_named(method):
    assert any(
        w.startswith("LABO:place cannot be identified")
        for w in fit(".*place", GAPS, missing=method, interval="wald").warnings
    )
    two = pl.concat(
        [strata(x=cells("AB", A=30, AB=9), y=cells("AB", A=20, AB=12)), cells("AB", B=25)],
        how="diagonal",
    )
    with pytest.raises(
        NoEstimateError, match=r"A:g cannot be identified\. Cases seen only by B never have a g"
    ):
        fit("A*g", two, missing=method)
    ranking = crcdsl.select(
        two, sources=["A", "B"], count="n", by="g", missing=method, interval="wald"
    )
    assert any("A:g cannot be identified" in warning for warning in ranking.warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"missing": "impute", "test": "lr"},
        {"missing": "em", "search": "forward"},
        {"missing": "proportional"},
    ],
)
def test_a_search_finds_the_true_model(options):
    table = missing_values.draw(20_000, 1)
    ranking = crcdsl.select(
        table,
        sources=HIV,
        count="n",
        upper=".^2 + (DO + EPF)*place",
        by="place",
        interval="wald",
        **options,
    )
    assert {"DO*EPF", "EPF*LABO", "DO*place", "EPF*place"} <= set(ranking.best.formula.split(" + "))


def test_row_order_changes_no_imputation(cli, tmp_path):
    expected = fit(MODEL, GAPS, by="place", missing="impute").to_dict()
    GAPS.reverse().write_csv(tmp_path / "t.csv")
    words = [
        "--sources",
        "DO,EPF,LABO",
        "--count",
        "n",
        "--by",
        "place",
        "--missing",
        "impute",
        "--format",
        "json",
    ]
    assert json.loads(cli("fit", tmp_path / "t.csv", MODEL, *words).stdout) == expected


def test_the_demo_imputes_only_what_no_linked_record_knows(demo):
    result = crcdsl.run(demo).models["model_7"]
    # 93 with every place known, less the split of the cases on LABO alone in 4 years by 2 regions.
    assert (result.missing["cases"], result.df) == ({"place": 65}, 93 - 8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"missing": "imput"}, 'Did you mean "impute"'),
        ({"missing": "em", "imputations": 5}, "no effect"),
        ({"missing": "impute", "imputations": 1}, "from 2"),
        ({"missing": "impute", "imputation": "yaer"}, 'imputation: There is no column "yaer"'),
        ({"missing": "proportional", "imputation": "DO"}, "not sources"),
    ],
)
def test_wrong_arguments(options, words):
    with pytest.raises(crcdsl.CrcdslError, match=words):
        fit(MODEL, GAPS, **options)
