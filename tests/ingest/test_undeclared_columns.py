"""A source's own SQL on synthetic columns that are no fields."""

import json
from datetime import date

import duckdb
import polars as pl
import pytest

import crcdsl
from crcdsl import GateError, InputError
from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.engines.warehouses.warehouse import Snapshot
from crcdsl.linkage.harmonise import load_source
from crcdsl.study.config.loading import load_study
from crcdsl.study.run.inputs import read_source

from builders import replace_in, write_study


def study_of(folder, rows, keys, fields=None):
    study = write_study(folder, {"key": "text"} | (fields or {}), {"A": [], "B": []}, ["key"])
    replace_in(study, '"list0.csv"', f'"list0.csv"\n{keys}')
    replace_in(study, '"list1.csv"', f'"list0.csv"\n{keys}')
    lines = (f"{n};k{n};{row}" + ";" * (";" not in row) for n, row in enumerate(rows))
    (folder / "list0.csv").write_text("\n".join(["id;key;x;é", *lines]), encoding="utf-8")
    return study


def loaded(path):
    study = load_study(path)
    read = read_source(study, study.plan.sources[0], None, None, Snapshot())
    with DuckDBEngine() as engine:
        load_source(engine, read.typed_source(engine), read.frame, 0)
        return engine.fetch("select_all", table="read_0"), read.raw.warnings


def excluded(folder, rows, sql, more=""):
    table, warnings = loaded(study_of(folder, rows, f'exclude.it = """{sql}"""\n{more}'))
    return [rows[int(n)] for n in table.drop_nulls("_reason")["_id"]], "".join(warnings)


@pytest.mark.parametrize(
    ("rows", "sql", "words"),
    [
        (["9", "100", "50", "NA"], "x < '10'", "as numbers, in spite"),
        (["9,5", "10,5"], "x between 1 and 10", ""),
        (["9", "100", ""], "coalesce(trim(X), '99') < '10'", "as numbers"),
        (["9;10", "11;9"], "'é' != '' and x < é", ""),
        (["9", "9.4"], "x = 9", ""),
        (["9", "10"], "x * 2 < 20", ""),
        (["25/03/2019", "01/06/2021"], "x < '2020-01-01'", ""),
        (["25/03/2019", "01/06/2021"], "x = '2019-03-25'", ""),
        (["25/03/2019", "01/06/2021"], "year(x) = 2019", ""),
        (["25/03/2019", "01/06/2021", "soon"], "try_cast(x as date) < '2020-01-01'", ""),
        (["25/03/2019;01/04/2019", "01/06/2021;25/05/2021"], "x < é", ""),
        (["2019-03-25 00:00:00", "2019-03-26 00:00:00"], "x <= '2019-03-25'", ""),
        (["None", "Cough"], "x = 'None'", ""),
        # These were right as text.
        (["971", "01", "2A"], "x like '97%'", ""),
        (["971", "01", "2A", "75"], "x >= '97'", ""),
        (["97100", "01000", "75001"], "x >= '97' and left(x, 2) != '98'", "for codes"),
        (["97100", "01000", "75001"], "x between '97' and '98'", "for codes"),
        (["01", "1"], "x = '01'", ""),
        (["9", "100"], "cast(x as varchar) > '10' and x != '100'", ""),
        (["2019-03-25", "2021-06-01"], "x < '2020'", ""),
        (["2019-03-25 08:00;2019-03-25 09:00", "2019-03-25 10:00;2019-03-25 09:00"], "x < é", ""),
        (["2019-03-25 08:00", "2019-03-24 10:00"], "x > '2019-03-25'", "their time of day"),
        (["2019-03-25 08:00", "2019-03-24 10:00"], "x >= '2019-03-25'", ""),
        (["abc", "xyz"], "x < 'm'", ""),
    ],
)
def test_the_first_record_alone_is_excluded(tmp_path, rows, sql, words):
    found, warnings = excluded(tmp_path, rows, sql)
    assert (found, bool(warnings)) == (rows[:1], bool(words))
    assert words in warnings


@pytest.mark.parametrize(
    ("rows", "sql", "words"),
    [
        (["9", "pending"], "x < '10'", 'takes "x" for numbers, but there is none at line 3'),
        (["9", "ND"], "nullif(x, 'ND') < '10'", "as text"),
        (["25/03/19"], "x < '2020-01-01'", "for dates, but there is none at line 2"),
        (["25/03/19;01/04/19"], "x < é", "for dates"),
        (["01/03/2019"], "x < '2020-01-01'", "day-first or month-first"),
        (["25/03/2019"], "x < '01/01/2020'", "Write a date as"),
        (["25/03/2019"], "x < '2020'", "the dates of"),
    ],
)
def test_what_cannot_be_typed_is_refused(tmp_path, rows, sql, words):
    with pytest.raises(InputError, match=words):
        excluded(tmp_path, rows, sql)


def test_a_misfit_can_count_as_missing(tmp_path):
    found, warnings = excluded(tmp_path, ["9", "pending"], "x < 10", 'invalid = "missing"')
    assert (found, "counted as missing" in warnings) == (["9"], True)


@pytest.mark.parametrize(
    ("sql", "monthly"),
    [
        ("x", [True, False, False]),
        ("born", [True, False, False]),
        ("coalesce(born, é)", [True, False, True]),
        ("case when key = 'k0' then é else born end", [False, False, False]),
        ("born + interval 1 year", [True, False, False]),
        ("make_date(year(born), month(born), 15)", [False, False, False]),
    ],
)
def test_precision_survives_derive(tmp_path, sql, monthly):
    rows = ["2001-02;2001-02-01", "2001-02-01;2001-03", ";2001-04"]
    keys = f'derive.born = "x"\nderive.day = "{sql}"'
    table, _ = loaded(study_of(tmp_path, rows, keys, {"born": "date", "day": "date"}))
    assert table["_month_day"].to_list() == monthly
    assert table["born"].to_list() == [date(2001, 2, 1), date(2001, 2, 1), None]


def test_a_script_types_later_data_too(tmp_path):
    keys = "exclude.low = \"x < '10'\"\nderive.day = 'é'"
    study = study_of(tmp_path, ["50;2001-02", "20;2001-02-03"], keys, {"day": "date"})
    script = crcdsl.sql(study)
    replace_in(tmp_path / "list0.csv", "k1;20", "k1;9")
    assert duckdb.connect().execute(script).fetchall() == [(1, 1, 1)]
    replace_in(tmp_path / "list0.csv", "k1;9", "k1;low")
    with pytest.raises(duckdb.Error, match="a value that does not fit"):
        duckdb.connect().execute(script)


def test_checks_see_numbers_where_they_compare_and_text_elsewhere(tmp_path):
    entries = {
        "expect_column_pair_values_a_to_be_greater_than_b": {"column_A": "x", "column_B": "é"},
        "expect_column_values_to_match_regex": {"column": "x", "regex": "^[0-9]$"},
        "expect_column_values_to_be_between": {"column": "é", "min_value": "1", "max_value": "9"},
        "unexpected_rows_expectation": {"unexpected_rows_query": "select * from {batch} where x<é"},
    }
    suite = {"expectations": [{"type": kind, "kwargs": each} for kind, each in entries.items()]}
    (tmp_path / "suite.json").write_text(json.dumps(suite))
    study = study_of(tmp_path, [], "")
    replace_in(study, 'id = "id"', 'id = "id"\nexpectations = "suite.json"')
    replace_in(study, "[[link]]", '[[check]]\nsql = "x > é"\nsources = ["A"]\n[[link]]')
    frame = pl.DataFrame({"id": [1, 2], "key": ["a", "b"], "x": ["8", "9"], "é": ["7", "10"]})
    with pytest.raises(GateError) as caught:
        crcdsl.check(study, sources={"A": frame, "B": frame})
    own = [check["rows"] for check in caught.value.checks if check["name"] is None]
    assert own == [[2], [], [2], [2], [2]]
