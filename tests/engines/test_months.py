"""A study that lives in a warehouse for six months, checked by SQL alone. Records are synthetic."""

import json
import random
from datetime import date, timedelta

import pytest

import crcdsl
from crcdsl import GateError, InputError

from builders import replace_in
from databases import VARIABLE, only

STUDY = """version = 1
title = "Monthly (synthetic records)"
parameters = {{ as_of = 2025-01-31, env = "prod" }}
fields = {{ name = "text", born = "date", region = "text", sex = "text", age = "integer" }}
database = {{ url = "{variable}", results = "{results}" }}
gate = {{ drift_across = ["as_of"], max_drift = {{ records = 0.4, links = 0.4 }} }}
review.table = true
linkage.missed_rate = 0
duplicates = [{{ on = "name + born" }}]
link = [{{ on = "name + born" }}, {{ on = "name", grade = "possible" }}]
check = [{{ field = "age", max = 120 }}]

[sources.A]
query = "select * from {raw}a_{{{{ env }}}} where loaded <= {{{{ as_of }}}}"
id = "id"
exclude.test = "region = 'Test'"

[sources.B]
query = "select * from {raw}b_{{{{ env }}}} where loaded <= {{{{ as_of }}}}"
id = "id"

[models.main]
formula = "A + B + region + sex"
by = ["region", "sex"]
population = 100000

[models.ages]
formula = "A + B + cut(age, 40)"
"""
ENDS = [date(2025, month + 1, 1) - timedelta(1) for month in range(1, 7)]


def add(db, table, *rows):
    values = ", ".join("(" + ", ".join(f"'{each}'" for each in row) + ")" for row in rows)
    db.ask(f"insert into raw.{table}_prod values {values}")


def person(number, born=None):
    born = born or date(1950, 1, 1) + timedelta(number * 7)
    return f"Quex{number}", born, "NS"[number % 2], "FM"[number // 2 % 2], 20 + number % 50


@pytest.fixture
def monthly(db):
    """Half of 600 people are on each list by January, and 100 more people come each month."""
    db.study.write_text(STUDY.format(variable=VARIABLE, results=db.results, raw=db.raw))
    columns = "name varchar(20), born date, region varchar(9), sex varchar(1), age integer"
    chance = random.Random(1)
    for table in "ab":
        db.ask(f"create table raw.{table}_prod (id bigint, {columns}, loaded date)")
        # Later records have lower ids, which is what moved the numbers of cases.
        rows = [
            (5000 - n, *person(n), ENDS[max(n // 100 - 5, 0)])
            for n in range(1100)
            if chance.random() < 0.5
        ]
        add(db, table, *rows)
    return db


def run(db, month, **options):
    options = {"run_id": f"2025-0{month}", "parameters": {"as_of": ENDS[month - 1]}} | options
    return crcdsl.run(db.study, **options)


def case_of(db, month, source, record):
    rows = db.ask(
        f"select case_id from out.crcdsl_cases where run_id = '2025-0{month}' "
        f"and source = '{source}' and record_id = '{record}'"
    )
    return rows[0][0] if rows else None


def moved(db, first, second):
    """The records whose case differs between two months."""
    rows = db.ask(
        "select x.source, x.record_id from out.crcdsl_cases x join out.crcdsl_cases y "
        "on x.source = y.source and x.record_id = y.record_id and x.case_id != y.case_id "
        f"where x.run_id = '2025-0{first}' and y.run_id = '2025-0{second}'"
    )
    return sorted(rows)


def history(db, month):
    return db.ask(
        "select event, case_id, previous_case_id from out.crcdsl_case_history "
        f"where run_id = '2025-0{month}'"
    )


@only(
    "duckdb", "postgres", "sqlite-sqlalchemy", "mariadb", but=["duckdb-adbc", "duckdb-sqlalchemy"]
)
def test_six_months(monthly):
    db, january, misdated = monthly, ENDS[0], date(1999, 1, 1)
    add(db, "a", *((n, *person(2000 + n), january) for n in (1, 2, 3)), (4, *person(2003), january))
    add(db, "a", (5, "Nobody", misdated, "Test", "F", 1, january))
    add(db, "b", (1, *person(2001, misdated), january), (2, *person(2002), january))
    run(db, 1)
    # The linkage, whole.
    assert case_of(db, 1, "A", 4) == case_of(db, 1, "A", 3) is not None
    assert db.ask("select record_id, merged_into from out.crcdsl_duplicates") == [("4", "3")]
    assert db.ask("select source, record_id, reason from out.crcdsl_excluded") == [
        ("A", "5", "test")
    ]
    possible = "select record_a, record_b from out.crcdsl_current_links where outcome = 'possible'"
    assert db.ask(possible) == [("1", "1")]
    of_case = f"from out.crcdsl_case_covariates where case_id = {case_of(db, 1, 'A', 2)}"
    assert db.ask(f"select sources, region, sex, cut_age_40 {of_case}") == [
        ("A + B", "N", "M", "<40")
    ]
    for table in ("review", "case_covariates", "links", "cases", "runs"):
        assert "Quex" not in str(db.ask(f"select * from out.crcdsl_{table}"))

    run(db, 2)
    assert moved(db, 1, 2) == history(db, 2) == []

    # A reviewer accepts the pair in doubt, and two cases become one.
    assert db.ask("select record_a, record_b, decision from out.crcdsl_review") == [
        ("A:1", "B:1", None)
    ]
    db.ask("update out.crcdsl_review set decision = 'accept'")
    run(db, 3)
    kept, retired = case_of(db, 2, "A", 1), case_of(db, 2, "B", 1)
    assert (moved(db, 2, 3), history(db, 3)) == ([("B", "1")], [("merged", kept, retired)])

    # The gate fails, and the last good results stay.
    add(db, "a", (77, *person(2077)[:4], 200, ENDS[3]))
    with pytest.raises(GateError, match='id "77"'):
        run(db, 4)
    ((run_id, source, ids),) = db.ask("select run_id, source, record_ids from out.crcdsl_failures")
    assert (run_id, source, json.loads(ids)) == ("2025-04", "A", ["77"])
    assert db.ask("select distinct run_id from out.crcdsl_current_estimates") == [("2025-03",)]

    # A correction parts a case, and a case is deleted for a month.
    db.ask("delete from raw.a_prod where id in (3, 4, 77)")
    db.ask("update raw.b_prod set name = 'Another' where id = 2")
    run(db, 4)
    ((event, new, old),) = history(db, 4)
    assert (event, old, moved(db, 3, 4)) == ("split", case_of(db, 4, "A", 2), [("B", "2")])
    earlier = "select max(case_id) from out.crcdsl_cases where run_id < '2025-04'"
    assert new > db.ask(earlier)[0][0]
    add(db, "a", (3, *person(2003), january))
    run(db, 5)
    assert (case_of(db, 4, "A", 3), case_of(db, 5, "A", 3)) == (None, case_of(db, 1, "A", 3))

    # A backfill is compared with its own month, and June with May.
    add(db, "a", (6, *person(2006), ENDS[2]))
    add(db, "b", (6, *person(2006, misdated), ENDS[2]), (7, *person(2007), ENDS[1]))
    run(db, 5)
    assert run(db, 2).changes["run_id"] == "2025-02"
    assert db.ask("select run_id from out.crcdsl_current_runs") == [("2025-05",)]
    assert db.ask("select record_a from out.crcdsl_review where decision is null") == [("A:6",)]
    assert run(db, 6).changes["run_id"] == "2025-05"
    assert moved(db, 5, 6) == moved(db, 2, 6) == []
    strangers = (
        "select case_id from out.crcdsl_cases where record_id not in ('1', '2', '3', '4') "
        "group by case_id having count(distinct record_id) > 1"
    )
    assert db.ask(strangers) == []

    # The dashboard.
    ((as_of, env),) = db.ask("select as_of, env from out.crcdsl_current_runs")
    assert (str(as_of), env) == ("2025-06-30", "prod")
    ((overall,),) = db.ask("select status from out.crcdsl_current_verdict where topic = 'overall'")
    rows = db.ask("select estimate, verdict from out.crcdsl_current_estimates where model = 'main'")
    assert rows == [(pytest.approx(1106, rel=0.1), overall)]
    cells = db.ask("select region, sex, estimate from out.crcdsl_current_strata")
    assert sorted(cell[:2] for cell in cells) == [("N", "F"), ("N", "M"), ("S", "F"), ("S", "M")]
    assert sum(cell[2] for cell in cells) == pytest.approx(rows[0][0])
    assert db.ask("select rate from out.crcdsl_current_rates") == [(pytest.approx(rows[0][0]),)]


@only("duckdb", "postgres-adbc", but=["duckdb-adbc", "duckdb-sqlalchemy"])
def test_a_parameter_names_a_schema_and_a_table(db):
    odd = 'x"; drop table raw.other; --'
    db.ask('create table raw."do_x""; drop table raw.other; --" as select * from raw."do"')
    db.ask('drop schema if exists "surv_x""; drop table raw.other; --" cascade')
    replace_in(db.study, '"raw.do"', '"raw.do_{{ env }}"')
    replace_in(db.study, '"my results"', '"surv_{{ env }}"')
    db.add('parameters.env = "dev"')
    crcdsl.run(db.study, parameters={"env": odd})
    stored = 'select observed from "surv_x""; drop table raw.other; --".crcdsl_estimates'
    assert (db.ask(stored), db.ask("select count(*) from raw.other")) == ([(90,)], [(100,)])
    db.source("A", "select * from raw.do_{{ env }}")
    with pytest.raises(InputError, match="only letters, digits and _"):
        crcdsl.run(db.study, parameters={"env": odd})


@only("postgres", "mariadb")
def test_all_sources_are_read_at_one_moment(db, monkeypatch):
    from crcdsl.study.run import intake

    def then_delete(*arguments):
        found = read(*arguments)
        db.ask("delete from raw.other")
        return found

    read = intake.read_source
    monkeypatch.setattr(intake, "read_source", then_delete)
    assert crcdsl.link(db.study).linkage["links"] == 20


@only("duckdb", "postgres-adbc", plain="duckdb", but=["duckdb-adbc", "duckdb-sqlalchemy"])
def test_a_table_keeps_every_row_and_its_suite_sees_types_and_parameters(db):
    db.ask('insert into raw."do" (id) values (901), (902), (903), (904)')
    suite = [
        {
            "type": "expect_column_values_to_be_of_type",
            "kwargs": {"column": "id", "type_": "BIGINT"},
        },
        {"type": "expect_table_row_count_to_equal", "kwargs": {"value": {"$PARAMETER": "rows"}}},
    ]
    (db.folder / "suite.json").write_text(json.dumps({"expectations": suite}))
    replace_in(db.study, '"raw.do"', '"raw.do", expectations = "suite.json"')
    db.add("parameters.rows = 64")
    assert crcdsl.link(db.study).linkage["sources"][0]["records"] == 64
    with pytest.raises(GateError, match="failed on 1 check"):
        crcdsl.check(db.study, parameters={"rows": 60})


@only(plain="duckdb", but=["duckdb-adbc", "duckdb-sqlalchemy", "sqlite-adbc"])
def test_a_value_that_cannot_be_read_leaves_a_failure_with_its_records(db):
    day = "case when id in (22, 24) then 'soon' else '2005-01-01' end"
    db.source("B", f"select id, name, weight, {day} as seen from raw.other")
    with pytest.raises(InputError, match='the query, id "22", column "seen"'):
        crcdsl.run(db.study)
    found = db.ask("select error, source, record_ids from out.crcdsl_failures")
    assert found == [("InputError", "B", '["22", "24"]')]


@only(plain="duckdb", but=["duckdb-adbc", "duckdb-sqlalchemy", "sqlite-adbc"])
def test_sheets_are_brought_into_the_table_which_then_needs_no_file(db):
    db.ask("update raw.other set weight = 0 where id in (22, 24)")
    replace_in(db.study, 'seen" }]', 'seen" }, { on = "name", grade = "possible" }]')
    db.add("[review]")
    crcdsl.link(db.study)
    replace_in(db.folder / "review.csv", "\n,", "\naccept,")
    db.add('table = true\nfields = ["name"]')
    assert crcdsl.run(db.study).linkage["links"] == 19
    (db.folder / "review.csv").unlink()
    assert crcdsl.run(db.study).linkage["links"] == 19
    rows = db.ask("select record_a, name_a, decision from out.crcdsl_review order by record_a")
    assert rows == [("A:22", "p'22", "accept"), ("A:24", "p'24", None)]
    db.ask("delete from out.crcdsl_review")
    with pytest.raises(GateError, match="1 decision that this one cannot find"):
        crcdsl.run(db.study)
