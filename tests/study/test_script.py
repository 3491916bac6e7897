"""The printed script, run by DuckDB alone, gives the cases that a run gives."""

import shutil
from pathlib import Path

import duckdb
import polars as pl
import pytest

import crcdsl
from crcdsl import InputError, StudyError
from crcdsl.examples import synthetic

import hard_study
from builders import replace_in, write_study


def same_as_a_run(script, study):
    result = crcdsl.link(study)
    with duckdb.connect() as connection:
        table = connection.execute(script).fetchall()
        cases = connection.execute("from linked_cases").fetchall()
    return (table, sorted(cases)) == (result.table.rows(), sorted(result.cases.rows()))


@pytest.mark.slow
def test_the_demo_and_later_files_of_it(demo, cli):
    script = cli("sql", demo).stdout
    assert "Hôpital" not in script
    assert same_as_a_run(script, demo)
    synthetic.write_lists(demo, 5)
    assert same_as_a_run(script, demo)
    replace_in(demo / "epf.csv", ",200", ",year 200")
    with pytest.raises(duckdb.Error, match="EPF has no record, a faulty id, or a value"):
        duckdb.connect().execute(script)


@pytest.mark.parametrize("records", [3_000, pytest.param(100_000, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_seeded_study(tmp_path, records):
    assert same_as_a_run(crcdsl.sql(hard_study.write(tmp_path, records)), tmp_path)


def test_later_files_may_tie_where_the_first_did_not(tmp_path):
    study = write_study(tmp_path, {"key": "text"}, {"A": ["a1,x"], "B": ["b1,x"]}, ["key"])
    script = crcdsl.sql(study)
    replace_in(tmp_path / "list1.csv", "b1,x", "b1,x\nb2,x")
    with duckdb.connect() as connection:
        connection.execute(script)
        assert connection.execute("select outcome from links").fetchall() == [("tie",)] * 2


def test_review_decisions_and_derived_fields(tmp_path):
    study = shutil.copytree(Path(__file__).parents[1] / "fixtures/linkage_v1", tmp_path / "study")
    assert same_as_a_run(crcdsl.sql(study), study)


def test_a_source_that_duckdb_cannot_read_is_copied_on_request(tmp_path):
    lists = {"A": ["a,14 février 2005"], "B": ["b,2005-02-14"]}
    study = write_study(tmp_path, {"seen": "date"}, lists, ["seen"])
    with pytest.raises(InputError, match="--data DIR"):
        crcdsl.sql(study)
    assert same_as_a_run(crcdsl.sql(study, data=tmp_path / "copies"), study)
    assert len(list((tmp_path / "copies").iterdir())) == 1


def test_tables_of_a_duckdb_file(tmp_path):
    study = write_study(
        tmp_path, {"key": "text"}, {"A": [], "B": []}, ["key"], '[database]\npath = "w.duckdb"'
    )
    replace_in(study, 'path = "list0.csv"', 'table = "raw.do"')
    replace_in(study, 'path = "list1.csv"', 'query = "from raw.do where id > 1"')
    with duckdb.connect(tmp_path / "w.duckdb") as connection:
        connection.register("given", pl.DataFrame({"id": [1, 2], "key": ["x", "y"]}).to_arrow())
        connection.execute('create schema raw; create table raw."do" as from given')
    replace_in(study, "from raw.do where", 'from raw.\\"do\\" where')
    assert same_as_a_run(crcdsl.sql(study), study)


def test_a_probabilistic_step_is_refused(tmp_path):
    fields = dict.fromkeys("abc", "text")
    study = write_study(tmp_path, fields, {"X": [], "Y": []}, ['probabilistic = ["a", "b", "c"]'])
    with pytest.raises(StudyError, match="not linked by rules alone"):
        crcdsl.sql(study)


@pytest.mark.parametrize("opened", [":memory:", "w.duckdb"])
def test_it_runs_twice_and_inside_the_database_that_it_reads(tmp_path, monkeypatch, opened):
    monkeypatch.chdir(tmp_path)
    study = write_study(
        tmp_path, {"key": "text"}, {"A": [], "B": []}, ["key"], '[database]\npath = "w.duckdb"'
    )
    for number in "01":
        replace_in(study, f'path = "list{number}.csv"', 'table = "list"')
    with duckdb.connect("w.duckdb") as connection:
        connection.execute(
            "create table list as select range as id, 'k' || range as key from range(5)"
        )
    script = crcdsl.sql(study)
    with duckdb.connect(opened) as connection:
        assert [connection.execute(script).fetchall() for _ in range(2)] == [[(1, 1, 5)]] * 2
