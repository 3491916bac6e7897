"""Results are values: they pickle, cannot be changed, and stay as they are when read."""

import json
import pickle
from dataclasses import FrozenInstanceError
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

import crcdsl
from crcdsl.core.result import Result

from builders import as_cases, table_study

FIXTURES = Path(__file__).parents[1] / "fixtures"
STRATA = crcdsl.example("hiv_children_2010_strata")
GAPS = STRATA.with_columns(place=pl.when(pl.int_range(pl.len()) % 7 != 3).then("place"))
HIV = {"sources": ["DO", "EPF", "LABO"], "count": "n"}
MODEL = "DO*EPF + LABO + place*EPF"
IMPUTE = {"by": "place", "missing": "impute", "imputations": 5}
BOOTSTRAP = {"interval": "bootstrap", "draws": 100}
MAKERS = {
    "fit": lambda: crcdsl.fit(MODEL, STRATA, **HIV, by=["place", "year"]),
    "impute": lambda: crcdsl.fit(MODEL, GAPS, **HIV, **IMPUTE, **BOOTSTRAP),
    "em": lambda: crcdsl.fit(MODEL, GAPS, **HIV, by="place", missing="em", draws=100),
    "select": lambda: crcdsl.select(STRATA, **HIV),
    "select by steps": lambda: crcdsl.select(STRATA, **HIV, test="lr", draws=100),
    "select and impute": lambda: crcdsl.select(GAPS, **HIV, **IMPUTE, upper=MODEL),
    "estimate": lambda: crcdsl.estimate(GAPS, **HIV, **IMPUTE),
    "sample_coverage": lambda: crcdsl.sample_coverage(STRATA, **HIV, draws=100),
    "latent_class": lambda: crcdsl.latent_class(STRATA, **HIV, chains=2, draws=100),
    "dependence": lambda: crcdsl.dependence(STRATA, **HIV, by="place"),
    "compare": lambda: crcdsl.compare(STRATA, sources=["DO", "rest = EPF + LABO"], count="n"),
    "a study": lambda: crcdsl.run(FIXTURES / "study_v1"),
    "surveys": lambda: crcdsl.run(FIXTURES / "surveys_v1"),
}


@pytest.mark.parametrize("name", MAKERS)
def test_a_result_pickles_before_and_after_it_is_read(name):
    result = MAKERS[name]()
    unread, found = pickle.dumps(result), result.to_dict()
    assert pickle.loads(unread).to_dict() == found
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert all(isinstance(table, pl.DataFrame) for table in result.tables().values())
    with pytest.raises(FrozenInstanceError):
        result.warnings = []


def spoil(value):
    """Empties all that can be reached from a value, in place."""
    if isinstance(value, Result):
        names = [name for name in dir(type(value)) + list(vars(value)) if name[0] != "_"]
        spoil([*(getattr(value, name) for name in names if name != "glm"), value.tables()])
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            spoil(each)
        value.clear()
    elif isinstance(value, pl.DataFrame):
        for name in value.columns:
            value.drop_in_place(name)


@pytest.mark.parametrize("name", MAKERS)
def test_nothing_that_a_result_hands_out_changes_it(name):
    result = MAKERS[name]()
    before = json.dumps(result.to_dict()), repr(result), str(result.tables())
    spoil(result)
    assert (json.dumps(result.to_dict()), repr(result), str(result.tables())) == before


def test_a_column_of_python_objects_does_not_stop_a_pickle():
    odd = STRATA.with_columns(odd=pl.Series([object()] * STRATA.height, dtype=pl.Object))
    result = crcdsl.fit(".", odd, **HIV, by="year")
    assert pickle.loads(pickle.dumps(result)).totals("year").equals(result.totals("year"))


def named(table):
    return table.with_columns(surname=pl.lit("Synthetic Surname"))


PEOPLE = named(as_cases(STRATA)).with_columns(times=1 + pl.int_range(pl.len()) % 3)
LISTS = {"sources": HIV["sources"]}


@pytest.mark.parametrize(
    "make",
    [
        lambda: crcdsl.fit(MODEL, PEOPLE, **LISTS, where="surname != ''"),
        lambda: crcdsl.fit(MODEL, named(GAPS), **HIV, **IMPUTE),
        lambda: crcdsl.select(PEOPLE, **LISTS),
        lambda: crcdsl.estimate(PEOPLE, **LISTS, by="place"),
        lambda: crcdsl.compare(PEOPLE, sources=["DO", "rest = EPF + LABO"]),
        lambda: crcdsl.huggins("place", PEOPLE, **LISTS),
        lambda: crcdsl.one_list("place", PEOPLE, times="times"),
        lambda: crcdsl.survey.prevalence(PEOPLE, "DO", by="place"),
    ],
)
def test_a_pickle_holds_no_column_that_was_not_used(make):
    result = make()
    assert b"Synthetic Surname" not in (pickled := pickle.dumps(result))
    assert pickle.loads(pickled).to_dict() == result.to_dict()


def test_nor_does_that_of_a_study_of_a_table(tmp_path):
    result = crcdsl.run(table_study(tmp_path, named(STRATA), 'formula = ". + place"'))
    assert b"Synthetic Surname" not in pickle.dumps(result)
    assert sorted(result.table.columns) == ["DO", "EPF", "LABO", "n", "place"]


def test_only_a_pickled_result_refuses_a_column_that_it_did_not_use():
    result = crcdsl.fit(MODEL, PEOPLE, **LISTS)
    with pytest.raises(crcdsl.InputError, match='kept only the columns that it used: not "year"'):
        pickle.loads(pickle.dumps(result)).notified("year")
    assert result.notified("year")["notified"].sum() == 103 + 101 + 129


def test_the_warnings_of_a_lazy_interval_do_not_depend_on_what_was_read():
    sparse = pl.DataFrame({"A": [1, 0, 1], "B": [0, 1, 1], "n": [30, 20, 1]})
    first, second = (crcdsl.select(sparse, sources="A,B", count="n", **BOOTSTRAP) for _ in "12")
    before = first.warnings
    with pytest.warns(crcdsl.CrcdslWarning, match="draws have no estimate"):
        assert second.totals()["upper"].item() is None
    assert before == first.warnings == second.warnings
    assert any("draws have no estimate" in warning for warning in before)


def test_a_later_question_raises_its_warning_and_leaves_the_result_alone():
    result = crcdsl.fit("DO*EPF + LABO", STRATA, **HIV)
    before = result.to_dict()
    with pytest.warns(crcdsl.CrcdslWarning, match="No term joins year to a source"):
        result.totals("year")
    result.warnings.append("mine")
    result.to_dict()["sources"].clear()
    assert result.to_dict() == before


@pytest.mark.parametrize("name", ["impute", "em"])
def test_glm_says_when_it_is_not_the_reported_fit(name):
    result = MAKERS[name]()
    with pytest.warns(crcdsl.CrcdslWarning, match="not the reported fit"):
        assert result.glm.converged


@pytest.mark.filterwarnings("error::crcdsl.CrcdslWarning")
def test_otherwise_glm_is_the_reported_fit():
    result = crcdsl.fit("DO*EPF + LABO*EPF", STRATA, **HIV)
    assert result.glm.params.to_list() == approx(result.coefficients()["estimate"].to_list())
    assert result.missing_information is None


@pytest.mark.parametrize("name", ["impute", "select and impute"])
def test_missing_information_is_an_attribute_and_a_key(name):
    result = MAKERS[name]()
    assert 0 < result.missing_information < 1
    assert result.missing_information == result.totals()["missing_information"].item()
    assert result.missing_information == result.to_dict()["missing_information"]
