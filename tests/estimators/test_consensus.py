import json
import math
import pickle

import numpy as np
import polars as pl
import pytest
from consensus_coverage import coverage
from pytest import approx
from scipy import stats

import crcdsl

from builders import cells, given, strata, table_study

TABLE = pl.DataFrame(
    {
        "name": ["multiplier", "census", "recapture"],
        "estimate": [4200, 2500, 6100],
        "lower": [3000, 2200, 3500],
        "upper": [5900, 2900, 10600],
    }
)
LISTS = cells("AB", A=60, B=30, AB=20)


def said(result, words):
    return any(words in warning for warning in result.warnings)


def test_the_posterior_against_a_grid_over_both_unknowns():
    values = np.log(TABLE["estimate"].to_numpy())
    se = np.log((TABLE["upper"] / TABLE["lower"]).to_numpy()) / (2 * 1.959964)
    sizes = np.linspace(0, 16, 2001)
    taus = stats.halfcauchy.ppf((np.arange(300) + 0.5) / 300, scale=math.log(2))
    density = stats.norm.pdf(values, sizes[:, None, None], np.hypot(se, taus[:, None])).prod(axis=2)
    mass = density.sum(axis=1) / density.sum()
    expected = np.exp(np.interp([0.025, 0.5, 0.975], mass.cumsum() - mass / 2, sizes))
    result = crcdsl.consensus(TABLE)
    assert (result.lower, result.estimate, result.upper) == approx(expected, rel=2e-3)
    assert result.table["weight"].sum() == approx(1)
    assert said(result, 'from "census" to "recapture"')


def test_without_room_for_disagreement_it_is_the_inverse_variance_mean():
    table = {"estimate": [1000, 1000, 1000, 1000], "se": [400, 400, 400, 400]}
    result = crcdsl.consensus(table, disagreement=1.01)
    assert math.log(result.upper / 1000) == approx(1.959964 * 0.2, rel=0.02)
    same = crcdsl.consensus(table, disagreement=1.01, correlation=1)
    assert math.log(same.upper / 1000) == approx(1.959964 * 0.4, rel=0.02)


def test_results_and_their_figures_give_the_same():
    other = LISTS.with_columns(pl.col("n") + 3)
    results = {"a": crcdsl.two_source(**given(LISTS)), "b": crcdsl.fit(".", **given(other))}
    rows = [{key: getattr(r, key) for key in TABLE.columns[1:]} for r in results.values()]
    ours, theirs = crcdsl.consensus(results), crcdsl.consensus(pl.DataFrame(rows))
    assert (ours.estimate, ours.upper) == approx((theirs.estimate, theirs.upper))
    assert ours.lower == max(theirs.lower, 119)
    assert theirs.table["name"].to_list() == ["estimate 1", "estimate 2"]
    assert pickle.loads(pickle.dumps(ours)).to_dict() == ours.to_dict()


def test_models_of_the_same_lists_do_not_narrow_each_other():
    result = crcdsl.two_source(**given(LISTS))
    together = crcdsl.consensus([result] * 8)
    assert together.upper / together.lower > result.upper / result.lower
    assert said(together, "rest on the same lists")
    assert crcdsl.consensus([result] * 8, correlation=0).upper < result.upper


def test_an_interval_at_another_level_is_converted():
    narrow = (TABLE["upper"] / TABLE["lower"]) ** (stats.norm.ppf(0.9) / 1.959964 / 2)
    at_80 = TABLE.with_columns(
        lower=TABLE["estimate"] / narrow, upper=TABLE["estimate"] * narrow, level=0.8
    )
    assert crcdsl.consensus(at_80).upper == approx(crcdsl.consensus(TABLE).upper)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"upper": pl.Series([5900, None, 10600])}, '"census" has no upper bound'),
        ({"lower": "upper", "upper": "lower"}, "holds its estimate"),
        ({"lower": "estimate", "upper": "estimate"}, "some width"),
        ({"estimate": 0.3}, "not the size of a population"),
        (
            {"estimate": pl.lit("many")},
            'row 1, column "estimate": a value like xxxx is not a number',
        ),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_estimates_that_cannot_be_used(change, words):
    with pytest.raises(crcdsl.InputError, match=words):
        crcdsl.consensus(TABLE.with_columns(**change))


def test_it_takes_two_sizes_at_least():
    with pytest.raises(crcdsl.InputError, match="two estimates or more, not 1"):
        TABLE.crc.consensus(of="census")
    with pytest.raises(crcdsl.InputError, match="not an estimate with an interval"):
        crcdsl.consensus([4200, 2500])


def test_a_consensus_below_the_observed_is_refused():
    with pytest.raises(crcdsl.NoEstimateError, match="110 cases were observed"):
        crcdsl.consensus([crcdsl.two_source(**given(LISTS)), {"estimate": 20, "se": 1}])


def test_the_command_and_the_forest_plot(cli, tmp_path):
    TABLE.write_csv(tmp_path / "t.csv")
    result = crcdsl.consensus(TABLE, of=["census", "multiplier"])
    options = ["--of", "census", "--of", "multiplier", "--format", "json"]
    found = json.loads(cli("consensus", tmp_path / "t.csv", *options).stdout)
    assert found["upper"] == approx(result.upper)
    assert '"consensus"' in result.plot().to_json()


MODELS = """method = "consensus"
{}
[models.chapman]
method = "two_source"
[models.petersen]
formula = "."
"""


def test_a_study_combines_its_other_models_with_a_file(tmp_path):
    (tmp_path / "more.csv").write_text("name,estimate,lower,upper\nsurvey,260,150,450\n")
    result = crcdsl.run(table_study(tmp_path, LISTS, MODELS.format('also = "more.csv"')))
    parts = [result.models["chapman"], result.models["petersen"], tmp_path / "more.csv"]
    assert result.models["main"].upper == approx(crcdsl.consensus(parts).upper)
    names = result.tables()["combined"]["name"].to_list()
    assert names == ["chapman", "petersen", "survey", "consensus"]
    assert result.provenance["tables"][0]["file"] == "more.csv"


@pytest.mark.slow
def test_the_report_and_the_estimates_have_it(tmp_path):
    result = crcdsl.run(table_study(tmp_path, LISTS, MODELS.format("")), out=tmp_path / "out")
    assert result.tables()["estimates"]["upper"][-1] == result.models["main"].upper
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "The consensus of the estimates, model main, is" in page
    assert "Each estimate with its own interval" in page


@pytest.mark.parametrize(
    ("keys", "more", "words"),
    [
        ('models = ["chapmann"]', "", 'Did you mean "chapman"'),
        ('where = "true"', "", "takes no `where`"),
        ("", "where = \"g = 'a'\"", "differ in `where`"),
    ],
)
def test_a_study_refuses_what_it_cannot_combine(tmp_path, keys, more, words):
    with pytest.raises(crcdsl.StudyError, match=words):
        crcdsl.run(table_study(tmp_path, strata(a=LISTS, b=LISTS), MODELS.format(keys) + more))


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 5])
def test_the_interval_holds_the_truth(count):
    assert coverage(count, 500, seed=7, factor=2)[0] >= 0.92
