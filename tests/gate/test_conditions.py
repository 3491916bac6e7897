"""The built-in checks of the gate, and those written in the study file."""

import numpy as np
import polars as pl
import pytest

import crcdsl
from crcdsl import GateError, StudyError
from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.gate.checks import Subject
from crcdsl.gate.reach import unreached
from crcdsl.gate.suites import built_in
from crcdsl.gate.validation import validate

from builders import replace_in, write_study

FIELDS = {"name": "text", "age": "integer", "seen": "date"}
LISTS = {
    "A": ["1,Synthia,4,2004-01-05", "2,Fictus,old,1899-12-30", "3,Fictus,,2999-03-05"],
    "B": ["1,Synthia,4,2004-01-05", "9,Nemo,140,2004-05-05"],
}


def study(folder, rest=""):
    path = write_study(folder, FIELDS, LISTS, ["name + seen"], rest, quiet=False)
    replace_in(path, 'id = "id"', 'id = "id"\ninvalid = "missing"')
    return path


def failed(checks):
    return [(c["name"], c["source"], *c["columns"], c["rows"]) for c in checks if c["message"]]


def test_the_built_in_checks_that_warn(tmp_path):
    result = crcdsl.link(study(tmp_path))
    assert failed(result.gate["checks"]) == [
        ("types", "A", [3]),
        ("missing_rate", "A", "age", [3, 4]),
        ("date_range", "A", "seen", [3, 4]),
        ("overlap_size", "linked table", []),
    ]
    assert "A shares 1 and B shares 1" in " ".join(result.warnings)
    assert result.provenance["inputs"][0]["invalid"] == {"age": 1}


def test_severities_and_thresholds_can_be_changed(tmp_path):
    gate = """[gate]
    severity = { date_range = "stop", types = "off" }
    max_missing = { age = 0.7 }
    earliest = 1800-01-01"""
    with pytest.raises(GateError) as caught:
        crcdsl.check(study(tmp_path, gate))
    assert failed(caught.value.checks) == [("date_range", "A", "seen", [4])]


def test_a_run_can_go_on_past_faulty_ids(tmp_path):
    lists = {"A": ["7,x", "7,y", ",z"], "B": ["1,x", "2,z"]}
    gate = '[gate.severity]\nid_unique = "warn"\nid_present = "warn"\n[review]'
    result = crcdsl.link(write_study(tmp_path, {"key": "text"}, lists, ["key"], gate))
    assert (result.linkage["cases"], result.cases.height) == (3, 5)


def test_a_source_that_overlaps_none(tmp_path):
    lists = {"A": ["1,x"], "B": ["1,x"], "C": ["1,y"]}
    gate = '[gate]\nseverity.overlap = "stop"'
    with pytest.raises(GateError, match="Not so for C"):
        crcdsl.link(write_study(tmp_path, {"key": "text"}, lists, ["key"], gate))


@pytest.mark.slow
def test_sources_that_cover_another_period_or_area(tmp_path):
    people = [(n, 2003 + n % 4, 1 + n // 4 % 12, "ns"[n % 7 < 3]) for n in range(700)]

    def rows(holds):
        return [f"{n},{n},{y}-{m:02}-09,{area}" for n, y, m, area in people if holds(n, y, area)]

    lists = {
        "A": rows(lambda n, year, area: n % 5),
        "B": rows(lambda n, year, area: year > 2003 or n == 0),
        "C": rows(lambda n, year, area: area == "n"),
    }
    fields = {"key": "text", "seen": "date", "area": "text"}
    path = write_study(tmp_path, fields, lists, ["key"], '[gate]\narea = "area"')
    period, area = (c["message"] for c in crcdsl.link(path).gate["checks"] if c["message"])
    assert "B holds next to none of the cases in 12 of 48 periods. Those" in period
    assert 'C holds next to none of the cases in 1 of 2 areas, among them "s"' in area
    replace_in(path, "[gate]", "[cases]\nkeep = \"year(seen) > 2003 and area = 'n'\"\n[gate]")
    assert failed(crcdsl.link(path).gate["checks"]) == []


@pytest.mark.parametrize(("places", "size"), [(3, 6), (48, 4), (100, 2), (20, 40)])
def test_chance_seldom_looks_like_a_gap(places, size):
    random = np.random.default_rng(0)
    cases = 1 + random.poisson(size, (1000, places))
    held = random.binomial(cases, random.uniform(0.05, 0.9, (1000, 1)))
    assert np.mean([unreached(*each).any() for each in zip(cases, held, strict=True)]) < 0.01


def test_faults_of_a_linkage_itself_are_found():
    sources = [0, 0, 0, 0, 1, 1, 1, 1]
    table = pl.DataFrame(
        {"_record": range(1, 9), "case_id": [1, 1, 3, 4, 3, 3, 4, 8], "source_number": sources}
    ).with_columns(A=1, B=pl.Series(sources))
    suites = [
        built_in("linked_records", {}),
        built_in("all_cases", {}, sources=["A", "B"], records=[8, 5]),
    ]
    with DuckDBEngine() as database, database.register(table):
        database.connection.execute("create table t as from incoming")
        (crowded,), (lost,) = (validate(database, Subject("t", "t"), each) for each in suites)
    assert crowded.message.endswith("Not so for 2 cases.")
    assert lost.message.endswith("]. B has 5 records, and the cases hold 4.")
    assert (crowded.stops, lost.stops) == (True, True)


def test_short_checks(tmp_path):
    checks = """
    [[check]]
    field = "age"
    max = 120
    required = true
    [[check]]
    field = "name"
    matches = '^\\w{6,}$'
    unique = true
    [[check]]
    field = "name"
    values = ["Fictus"]
    mostly = 0.6
    [[check]]
    field = "seen"
    min = 2004-02-01
    sources = ["B"]
    [[check]]
    sql = "length(name) > age"
    [[check]]
    sql = "no_such_column"
    severity = "warn"
    sources = ["B"]"""
    with pytest.raises(GateError, match="failed on 8 checks") as caught:
        crcdsl.check(study(tmp_path, checks))
    own = [c for c in caught.value.checks if c["name"] is None and c["message"]]
    assert [(c["source"], c["rule"], c["rows"]) for c in own] == [
        ("A", "rows must have a value", [3, 4]),
        ("A", "values must be unique", [3, 4]),
        ("B", "values must be at most 120", [3]),
        ("B", "values must match ^\\w{6,}$", [3]),
        ("B", '60% of values must be "Fictus"', [2, 3]),
        ("B", "values must be at least 2004-02-01", [2]),
        ("B", "rows must meet length(name) > age", [3]),
        ("B", "rows must meet no_such_column", []),
    ]
    assert own[-1]["status"] == "error"


def test_a_short_check_of_the_cases(tmp_path):
    with pytest.raises(GateError, match=r"Not so at 1 case, with records at list1.csv, line 3\."):
        crcdsl.link(study(tmp_path, '[[cases.check]]\nsql = "A = 1 or age < 100"'))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[gate]\nseverity.overlaps = "stop"', 'Did you mean "overlap"'),
        ('[gate]\narea = "region"', "not a field"),
        ("[gate]\nmax_missing = 20", "a share from 0 to 1"),
        ('[gate]\nearliest = "2003-01-01"', "a date without quotes"),
        ('[[check]]\nfield = "age"', "not a whole check"),
        ('[[check]]\nfield = "seen"\nmin = 2003', "a date without quotes"),
        ('[[check]]\nfield = "age"\nmatches = "1"', "not text"),
    ],
)
def test_faulty_settings(tmp_path, text, words):
    with pytest.raises(StudyError, match=words):
        crcdsl.check(study(tmp_path, text))
