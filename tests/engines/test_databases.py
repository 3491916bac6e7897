"""One contract for every kind of connection: what is read, what is written, and transactions."""

import json
import re
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import duckdb
import polars as pl
import pytest
import sqlalchemy as sa
from pytest import approx

import crcdsl
from crcdsl import GateError, InputError, StudyError

from builders import replace_in
from databases import VARIABLE, only

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASED_RUN = "de09918fdab51f30"
DELETE, LEFT = "delete from raw.other where id = 120", "select count(*) from raw.other"
SERVERS = ("postgres", "mariadb")
BY_URL = only(but=["duckdb-adbc", "duckdb-sqlalchemy", "sqlite-adbc"])
ONCE = only("sqlite-sqlalchemy", plain="sqlite-sqlalchemy")
WITH_SAVEPOINTS = only("sqlite", *SERVERS)


def run(db, **options):
    with db.connect() as connection:
        return crcdsl.run(db.study, connection=connection, **options)


def link(db):
    with db.connect() as connection:
        return crcdsl.link(db.study, connection=connection)


def failing(db):
    """SQL that fails on any record. Most databases then quote its name."""
    own = {"sqlite": "json_extract('{}', name)", "mariadb": "exp(1000 + id)"}
    return own.get(db.vendor, "cast(name as integer)")


def spoil_the_overlap(db):
    """One of the later tables then takes no row, though it takes an empty write."""
    columns = "run_id text, sources text, history bigint, cases bigint, needed integer not null"
    db.ask("drop view out.crcdsl_current_overlap", "drop table out.crcdsl_overlap")
    db.ask(f"create table out.crcdsl_overlap ({columns})")


class TestResults:
    @only(plain="duckdb")
    def test_a_rerun_replaces_its_own_rows_and_no_others(self, db):
        result = run(db)
        assert result.models["main"].estimate == approx(60 * 50 / 20)
        db.ask('update raw."do" set id = id where id < 9')
        run(db)
        assert db.counts() == [1, 1, 110]
        db.tabulated()
        run(db, run_id="it's 100% :monday\\")
        assert db.counts() == [2, 2, 110]
        rows = db.ask("select run_id, model, estimate from out.crcdsl_estimates")
        assert {row[0] for row in rows} == {result.provenance["run_id"], "it's 100% :monday\\"}
        assert rows[0][1:] == ("main", approx(150))
        stored = db.ask("select results from out.crcdsl_runs")[0][0]
        assert json.loads(stored)["models"]["main"]["observed"] == 90

    @BY_URL
    def test_a_url_in_the_environment(self, db, cli):
        assert cli("run", db.study).exit_code == 0
        assert db.counts() == [1, 1, 110]
        for name, columns in pl.read_csv(FIXTURES / "tables_v1.csv").group_by("table"):
            listed = ", ".join(f't."{column}"' for column in columns["column"])
            assert db.ask(f"select {listed} from out.{name[0]} t where 1 = 0") == []

    @only("duckdb", "postgres-adbc", but=["duckdb-adbc", "duckdb-sqlalchemy"])
    def test_the_keys_of_version_1_name_a_database(self, db):
        key = f'path = "{db.file.name}"' if db.vendor == "duckdb" else f'postgres = "{VARIABLE}"'
        replace_in(db.study, f'url = "{VARIABLE}"', key)
        crcdsl.run(db.study)
        assert db.counts() == [1, 1, 110]

    @only("sqlalchemy", but=["duckdb-sqlalchemy"])
    @pytest.mark.parametrize("options", [{}, {"isolation_level": "AUTOCOMMIT"}])
    def test_an_engine_gets_its_connection_back(self, db, options):
        engine = db.engine(poolclass=sa.QueuePool, pool_size=1, max_overflow=0, **options)
        crcdsl.run(db.study, connection=engine)
        spoil_the_overlap(db)
        db.tabulated()
        with pytest.raises(InputError, match="cannot be written to"):
            crcdsl.run(db.study, connection=engine)
        assert engine.pool.checkedout() == 0
        engine.dispose()
        assert db.counts() == [1, 1, 110]

    @WITH_SAVEPOINTS
    def test_run_ids_and_long_text_are_kept_exactly(self, db):
        db.tabulated()
        title = "Île 🦠 " + "x" * 70_000
        db.add(f'title = "{title}"')
        for run_id in ("monday", "Monday", "monday ", "mónday"):
            run(db, run_id=run_id)
        assert db.counts() == [4, 4, 0]
        stored = db.ask("select title, results from out.crcdsl_runs")[0]
        assert stored[0] == json.loads(stored[1])["title"] == title

    @only()
    def test_numbers_that_are_not_finite_are_written(self, db):
        from crcdsl.engines.warehouses.connecting import from_connection
        from crcdsl.engines.warehouses.warehouse import Destination

        rows = pl.DataFrame({"run_id": "r", "upper": [1.5, float("inf"), float("nan"), None]})
        with db.connect() as connection:
            to = Destination(db.results, {"crcdsl_odd": rows})
            from_connection(connection).change(to, "write", lambda s: s.append("crcdsl_odd", rows))
        stored = [value for (value,) in db.ask('select "upper" from out.crcdsl_odd')]
        assert (len(stored), [v for v in stored if v is not None and v < 9]) == (4, [1.5])

    @only("duckdb", "postgres", plain="duckdb")
    def test_the_released_tables_take_new_runs_and_keep_their_rows(self, db):
        released = FIXTURES / "warehouse_v1"
        db.ask(*(released / f"{db.vendor}.sql").read_text(encoding="utf-8").splitlines())
        old = f"select * from out.crcdsl_estimates where run_id = '{RELEASED_RUN}'"
        before = [(*row, None, None) for row in db.ask(old)]
        db.ask("update out.crcdsl_cases set case_id = case_id + 1000")
        db.study = released
        changes = run(db, run_id="today").changes
        assert (db.counts(), db.ask(old)) == ([2, 2, 220], before)
        assert changes["run_id"] == RELEASED_RUN
        cases = "select case_id, source, record_id from out.crcdsl_cases"
        assert sorted(db.ask(cases.replace("l_cases", "l_current_cases"))) == sorted(
            set(db.ask(cases))
        )
        assert [row["change"] for row in changes["figures"]] == approx([0] * 8, abs=1e-6)
        assert run(db).provenance["run_id"] == RELEASED_RUN
        assert db.counts() == [2, 2, 220]

    @only(plain="duckdb")
    @pytest.mark.parametrize("title", ['title = "Another"', ""])
    def test_two_studies_keep_their_rows_under_one_run_id(self, db, title):
        db.tabulated()
        other = shutil.copytree(db.study.parent, db.study.parent / "other") / db.study.name
        other.write_text(f"{title}\n{other.read_text()}")
        for study in (db.study, other, db.study, other):
            with db.connect(autocommit=True) as connection:
                crcdsl.run(study, connection=connection, run_id="2025-06")
        rows = db.ask("select run_id, study from out.crcdsl_estimates")
        names = ["/".join(db.study.parts[-3:]), "Another" if title else "/".join(other.parts[-3:])]
        assert sorted(rows) == sorted(("2025-06", name) for name in names)

    @only("duckdb", plain="duckdb")
    def test_another_file_of_the_same_title_replaces_nothing(self, db):
        db.tabulated()
        db.study.write_text(f'title = "Monthly"\n{db.study.read_text()}')
        other = shutil.copy(db.study, db.study.with_name("tb.toml"))
        run(db, run_id="2025-06")
        with db.connect(autocommit=True) as connection, pytest.raises(StudyError, match="`title`"):
            crcdsl.run(other, connection=connection, run_id="2025-06")

    @only("duckdb", "postgres", plain="duckdb")
    def test_the_released_tables_keep_another_studys_rows_under_one_run_id(self, db):
        released = FIXTURES / "warehouse_v1"
        db.ask(*(released / f"{db.vendor}.sql").read_text(encoding="utf-8").splitlines())
        db.tabulated()
        db.ask(
            "update out.crcdsl_runs set run_id = 'June'",
            "update out.crcdsl_cases set run_id = 'June'",
        )
        run(db, run_id="May")
        run(db, run_id="June")
        assert db.ask("select count(*) from out.crcdsl_cases where run_id = 'June'") == [(110,)]
        assert db.ask("select count(*), count(study) from out.crcdsl_runs") == [(3, 2)]

    @only()
    def test_a_table_that_lacks_a_column_or_has_gained_one(self, db):
        db.tabulated()
        run(db, run_id="first")
        db.ask("drop view out.crcdsl_current_estimates")
        db.ask("alter table out.crcdsl_estimates drop column se")
        # Its driver appends by position.
        if db.kind != "duckdb-adbc":
            db.ask("alter table out.crcdsl_estimates add column team varchar(9) default 'ours'")
        run(db, run_id="second")
        rows = db.ask("select se, estimate from out.crcdsl_estimates order by run_id")
        # Sekar and Deming's variance.
        se = (60 * 50 * 40 * 30 / 20**3) ** 0.5
        assert rows == [(None, approx(150)), (approx(se), approx(150))]

    @only(plain="duckdb")
    def test_the_destination_is_checked_before_anything_is_read(self, db):
        if db.vendor != "sqlite":
            db.ask('create schema "my results"')
        db.ask("create table out.crcdsl_runs (other integer)")
        db.source("A", "select * from raw.absent")
        with pytest.raises(InputError, match=r'cannot be written to.*no column "run_id"'):
            run(db)

    @only("sqlite")
    def test_a_locked_file_is_found_at_once(self, db):
        run(db)
        db.source("A", "select * from raw.absent")
        with db.connect() as other, db.connect() as connection:
            db.do(connection, "pragma busy_timeout = 1")
            db.do(other, DELETE)
            with pytest.raises(InputError, match="cannot be written to: database is locked"):
                crcdsl.run(db.study, connection=connection)

    @only("mariadb")
    def test_a_table_that_would_cut_text_short_is_not_written_to(self, db):
        db.tabulated()
        run(db, run_id="first")
        db.ask("alter table out.crcdsl_runs modify title text")
        db.add(f'title = "{"x" * 70_000}"')
        with db.connect(autocommit=True) as connection:
            db.do(connection, "set sql_mode = 'ANSI_QUOTES'")
            with pytest.raises(InputError, match="too long for column 'title'"):
                crcdsl.run(db.study, connection=connection)
            assert db.do(connection, "select @@sql_mode") == [("ANSI_QUOTES",)]
        assert db.counts() == [1, 1, 0]

    @only("sqlite")
    def test_a_schema_that_sqlite_cannot_have(self, db):
        replace_in(db.study, '"main", url', '"surveillance", url')
        with pytest.raises(InputError, match='Write results = "main"'):
            run(db)

    @only(*SERVERS)
    def test_a_role_that_may_only_insert_and_read_some_columns(self, db):
        run(db, run_id="first")
        db.ask("drop role if exists writer", "create role writer")
        if db.vendor == "postgres":
            db.ask('grant usage on schema raw, "my results" to writer')
        tables = 'all tables in schema "my results"' if db.vendor == "postgres" else "out.*"
        db.ask(
            f"grant select, insert on {tables} to writer",
            'grant select (id, name, weight, seen) on raw."do" to writer',
            "grant select on raw.other to writer",
        )
        if db.vendor == "mariadb":
            db.ask("create or replace user clerk identified by 'word'", "grant writer to clerk")
            db.url = re.sub("//.*@(.*)/.*", r"//clerk:word@\1/", db.url)
        with db.connect(autocommit=True) as connection:
            db.do(connection, "set role writer")
            crcdsl.run(db.study, connection=connection, run_id="second")
            with pytest.raises(InputError, match=r"cannot be written to.*denied"):
                crcdsl.run(db.study, connection=connection, run_id="second")
            assert db.do(connection, "select count(*) from out.crcdsl_cases") == [(220,)]

    @only("postgres")
    def test_a_role_that_may_only_insert_into_the_released_tables_is_told_what_to_grant(self, db):
        db.ask(*(FIXTURES / "warehouse_v1/postgres.sql").read_text(encoding="utf-8").splitlines())
        db.ask("drop role if exists writer", "create role writer")
        db.ask('grant usage on schema "my results" to writer')
        db.ask('grant select, insert on all tables in schema "my results" to writer')
        with db.connect(autocommit=True) as connection:
            db.do(connection, "set role writer")
            with pytest.raises(InputError, match=r"lacks crcdsl_.*needs `create` on the schema"):
                crcdsl.run(db.study, connection=connection)

    @only(*SERVERS, "sqlite-sqlalchemy")
    def test_runs_in_threads_write_one_set_of_rows(self, db):
        with ThreadPoolExecutor(3) as pool, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", crcdsl.CrcdslWarning)
            list(pool.map(crcdsl.run, [db.study] * 3))
        assert db.counts() == [1, 1, 110]
        assert sum("same_period" in str(each.message) for each in caught) == 3

    @only()
    def test_a_run_knows_the_last_one_and_a_drift_leaves_it_alone(self, db):
        first = run(db)
        db.ask('delete from raw."do" where id % 4 < 2')
        db.add("gate.max_drift = 0.2")
        with pytest.raises(GateError, match="records of A fell by more than 20%, from 60 to 30"):
            run(db)
        assert db.counts() == [1, 1, 110]
        assert run(db, accept_changes=True).changes["run_id"] == first.provenance["run_id"]
        assert db.counts() == [2, 2, 190]

    @only("sqlite-sqlalchemy", "postgres-sqlalchemy", "duckdb-adbc")
    def test_a_database_that_crcdsl_does_not_know(self, db, monkeypatch):
        monkeypatch.setattr("crcdsl.engines.warehouses.known_vendors._KNOWN", {})
        assert run(db).models["main"].estimate == approx(150)
        db.tabulated()
        assert not run(db, run_id="second").changes["same_study"]
        run(db, run_id="second")
        assert db.counts() == [2, 2, 110]


class TestTransactions:
    @only(plain="duckdb")
    def test_results_join_a_transaction_that_the_caller_began(self, db):
        with db.transaction() as connection:
            db.do(connection, DELETE)
            assert crcdsl.run(db.study, connection=connection).models["main"].observed == 89
            assert db.do(connection, "select count(*) from out.crcdsl_runs") == [(1,)]
            db.end(connection, "rollback")
            assert db.do(connection, LEFT) == [(100,)]
        db.tabulated()
        with db.transaction() as connection:
            crcdsl.run(db.study, connection=connection, run_id="dropped")
            db.end(connection, "rollback")
        with db.transaction() as connection:
            crcdsl.run(db.study, connection=connection, run_id="kept")
            db.end(connection, "commit")
        assert db.counts() == [1, 1, 0]

    @only("postgres-sqlalchemy", "sqlite-sqlalchemy", "mariadb")
    def test_a_transaction_begun_by_hand_in_autocommit_is_joined_too(self, db):
        db.tabulated()
        run(db, run_id="first")
        with db.connect(autocommit=True) as connection:
            db.do(connection, "begin", DELETE)
            crcdsl.run(db.study, connection=connection)
            db.do(connection, "rollback")
            crcdsl.run(db.study, connection=connection, run_id="committed")
        assert (db.counts(), db.ask(LEFT)) == ([2, 2, 0], [(100,)])

    @only(plain="sqlite-sqlalchemy")
    def test_a_write_that_fails_late_leaves_nothing_in_autocommit(self, db):
        db.tabulated()
        run(db, run_id="first")
        spoil_the_overlap(db)
        with db.connect(autocommit=True) as connection:
            with pytest.raises(InputError, match="cannot be written to"):
                crcdsl.run(db.study, connection=connection, run_id="second")
            assert db.do(connection, "select count(*) from out.crcdsl_runs") == [(1,)]
        assert db.counts() == [1, 1, 0]

    @WITH_SAVEPOINTS
    def test_a_failed_write_keeps_the_callers_work_and_none_of_its_own(self, db):
        db.tabulated()
        run(db, run_id="first")
        spoil_the_overlap(db)
        with db.transaction() as connection:
            db.do(connection, DELETE)
            with pytest.raises(InputError, match="cannot be written to"):
                crcdsl.run(db.study, connection=connection)
            db.end(connection, "commit")
        assert (db.counts(), db.ask(LEFT)) == ([1, 1, 0], [(99,)])

    @WITH_SAVEPOINTS
    def test_a_failed_read_keeps_the_callers_work_uncommitted(self, db):
        db.source("A", "select * from raw.absent")
        with db.connect() as connection:
            db.do(connection, DELETE)
            with pytest.raises(InputError, match="cannot be read"):
                crcdsl.run(db.study, connection=connection)
            assert db.do(connection, LEFT) == [(99,)]
        assert db.ask(LEFT) == [(100,)]

    @only("mariadb")
    def test_a_snapshot_older_than_the_tables_stops_the_first_run(self, db):
        db.tabulated()
        with db.transaction() as connection:
            db.do(connection, DELETE, LEFT)
            with pytest.raises(InputError, match="Commit or roll back, and run again"):
                crcdsl.run(db.study, connection=connection)
            assert (db.do(connection, LEFT), db.ask(LEFT)) == ([(99,)], [(100,)])
            connection.commit()
            crcdsl.run(db.study, connection=connection)
        assert db.counts() == [1, 1, 0]

    @only("adbc")
    def test_a_run_commits_the_callers_work_where_adbcs_autocommit_is_off(self, db):
        with db.connect() as connection:
            db.do(connection, DELETE)
            crcdsl.run(db.study, connection=connection)
        assert (db.counts(), db.ask(LEFT)) == ([1, 1, 109], [(99,)])

    @only("sqlalchemy")
    def test_a_connection_is_left_open_and_outside_a_transaction(self, db):
        with db.connect() as connection:
            crcdsl.run(db.study, connection=connection)
            with connection.begin():
                assert db.do(connection, "select observed from out.crcdsl_estimates") == [(90,)]
        with pytest.raises(InputError, match="closed"):
            crcdsl.run(db.study, connection=connection)


class TestReading:
    @only(plain="duckdb")
    def test_a_faulty_query_gives_its_reason_and_no_value(self, db):
        db.source("A", "select * from raw.absent")
        db.source("B", f"select * from raw.other where {failing(db)} = 1")
        with pytest.raises(InputError, match=r"(?s)Source A.*absent.*Source B") as caught:
            link(db)
        assert "p'" not in f"{caught.value} {caught.value.__context__}"

    @only()
    def test_percent_signs_colons_and_comments_are_the_users_own(self, db):
        name = '"a %s :b ?"'
        db.source(
            "A",
            f"select t.*, ':x 5%' as {name} from raw.\"do\" t where other like 'x%' -- :id",
            f", exclude.odd = '''{name} != ':x 5%' or id = '60' '''",
        )
        assert link(db).linkage["excluded"] == 1

    @only("sqlite", *SERVERS)
    def test_parameters_are_values(self, db):
        db.source("A", 'select * from raw."do" where seen < {{ until }} and name != {{ name }}')
        db.add('parameters = { until = 2005-01-31, name = "p\'22" }')
        linkage = link(db).linkage
        assert (linkage["sources"][0]["records"], linkage["links"]) == (28, 3)

    @ONCE
    @pytest.mark.parametrize("start", ["select 'it\\'s' as a", "select 1 # it's\n"])
    def test_a_parameter_is_refused_where_warehouses_read_quotes_differently(self, db, start):
        db.source("A", start + " where name = {{ name }} or name = 'b'")
        db.add('parameters.name = "a"')
        with pytest.raises(StudyError, match="a quote after a backslash or after #"):
            link(db)

    @only()
    def test_numbers_are_compared_as_numbers(self, db):
        db.source(
            "A", 'select t.*, weight * 2 as dose from raw."do" t', ', exclude.a = "dose < 10"'
        )
        linkage = link(db).linkage
        assert (linkage["excluded"], linkage["links"]) == (19, 20)

    @only()
    def test_a_column_that_only_exclude_reads_counts_toward_the_run_id(self, db):
        db.source("A", 'select * from raw."do"', ", exclude.void = \"other = 'void'\"")
        run(db)
        db.ask("update raw.\"do\" set other = 'void' where id = 1")
        run(db)
        assert db.counts() == [2, 2, 219]

    @only(plain="duckdb")
    def test_a_column_that_the_study_does_not_use_is_not_fetched(self, db):
        """Computing it would fail. A suite still sees it in its place."""
        query = f'select id, name, weight, seen, {failing(db)} as poison, other from raw."do"'
        db.source("A", query, ', expectations = "suite.json"')
        suite = [
            {"type": "expect_table_column_count_to_equal", "kwargs": {"value": 6}},
            {"type": "expect_table_columns_to_match_set", "kwargs": {"column_set": ["poison"]}},
            {"type": "expect_column_values_to_not_be_null", "kwargs": {"column": "other"}},
        ]
        suite[1]["kwargs"]["exact_match"] = False
        (db.folder / "suite.json").write_text(json.dumps({"expectations": suite}))
        assert link(db).linkage["links"] == 20

    @only()
    def test_a_column_that_stands_twice_is_refused(self, db):
        db.source("A", 'select a.*, b.name from raw."do" a join raw.other b on a.id = b.id - 1')
        with pytest.raises(InputError, match=r"more than one column|Duplicate column"):
            link(db)

    @only("duckdb", *SERVERS)
    def test_an_instant_is_dated_in_the_studys_zone_whatever_the_sessions(self, db):
        """A's cases are at 23:30 UTC on the day before B's, which is B's day in Paris."""
        if db.vendor == "mariadb":
            kind, zone = "timestamp null", "set time_zone = '-08:00'"
            utc = ["set time_zone = '+00:00'"]
        else:
            kind, zone = "timestamptz", "set timezone = 'America/Los_Angeles'"
            utc = ["set timezone = 'UTC'"]
        update = "update raw.\"do\" set taken = seen - interval '30' minute"
        db.ask(*utc, f'alter table raw."do" add taken {kind}', update)
        db.source("A", 'select id, name, weight, taken as seen from raw."do"')
        db.add('timezone = "Europe/Paris"')
        with db.connect() as connection:
            db.do(connection, zone)
            assert crcdsl.link(db.study, connection=connection).linkage["links"] == 20

    @only(plain="sqlite-sqlalchemy")
    def test_a_date_that_is_none_is_refused_by_row_or_listed_as_missing(self, db):
        value = "0000-00-00" if db.vendor in ("mariadb", "sqlite") else "infinity"
        db.ask(f"update raw.other set seen = '{value}' where id = 24")
        with pytest.raises(
            InputError, match=r'id "24", column "seen": a value like .* is not a date'
        ):
            link(db)
        db.source("B", "select * from raw.other where id % 2 = 0", f', na = ["{value}"]')
        assert link(db).linkage["links"] == 19

    @only("duckdb", "postgres")
    def test_intervals_uuids_and_arrays(self, db):
        columns = "interval '1 month' as stay, gen_random_uuid() as token, array[id, 0] as codes"
        rule = ', exclude.a = "stay is null or token is null or list_contains(codes, 22)"'
        db.source("A", f'select *, {columns} from raw."do"', rule)
        assert link(db).linkage["links"] == 19

    @only("mariadb")
    def test_mariadbs_own_types(self, db):
        db.ask(
            'create table raw."Big" (id bigint unsigned, name varchar(9) charset utf8mb4, '
            "weight decimal(40, 20), seen timestamp null, void bit(1), stay time, kind enum('a'))",
            'insert into raw."Big" select 18446744073709551615 - id, name, weight, seen, id = 22, '
            "'01:00', 'a' from raw.\"do\"",
            'update raw."Big" set seen = 0 where weight = 6',
        )
        more = 'na = ["0000-00-00"], exclude.a = "void = 1 or stay is null or kind is null"'
        replace_in(db.study, '"raw.do"', f'"raw.Big", timezone = "UTC", {more}')
        result = link(db)
        assert result.excluded["record_id"].to_list() == [str(2**64 - 1 - 22)]
        assert result.linkage["links"] == 18

    @only("sqlite")
    def test_sqlites_columns_change_type_late(self, db):
        """Past the first thousand rows, from which ADBC's driver would take the types."""
        numbers = (
            "with recursive s (n) as (select 1001 union all select n + 1 from s where n < 2500)"
        )
        db.ask(
            "create table loose (id, name, weight, seen)",
            f"insert into loose {numbers} select n, n, 1, null from s",
            'insert into loose select id, name, weight, seen from "do"',
            "insert into loose values (9007199254740993, 'q', '', ''), ('b', 0.5, 'light', null)",
        )
        db.source("A", "select * from loose")
        with pytest.raises(
            InputError, match='id "b", column "weight": a value like xxxxx is not a'
        ):
            link(db)
        db.source("A", "select * from loose", ', na = ["light"]')
        result = link(db)
        assert result.linkage["links"] == 20
        assert {"9007199254740993", "b"} <= set(result.cases["record_id"])


class TestConnecting:
    @only(*SERVERS)
    @pytest.mark.parametrize(
        ("change", "words"),
        [
            ((r":\w+@", ":wrong-word@"), "refused the credentials"),
            ((r":\w+@", ":wrong%zzword@"), "not valid|refused the credentials"),
            ((r":\w+@([\d.]+):\d+", r":wrong-word@\1:wrong"), "not valid"),
            ((r"/\w+$", "/absent"), "no such database"),
        ],
    )
    def test_a_failed_connection_is_explained_and_shows_no_password(
        self, db, cli, monkeypatch, change, words
    ):
        monkeypatch.setenv(VARIABLE, url := re.sub(*change, db.url))
        done = cli("run", db.study)
        assert (done.exit_code, bool(re.search(words, done.stderr))) == (2, True)
        assert re.search(r":([^:/]+)@", url)[1] not in done.output
        with pytest.raises(InputError) as caught:
            crcdsl.run(db.study)
        assert caught.value.__context__ is None

    @only(*SERVERS)
    def test_no_output_holds_the_password(self, db, cli):
        done = cli("run", db.study, "--out", db.folder / "out")
        texts = [file.read_bytes() for file in db.folder.rglob("*") if file.is_file()]
        texts += [done.output.encode(), str(db.ask("select * from out.crcdsl_runs")).encode()]
        assert not any(sa.make_url(db.url).password.encode() in text for text in texts)

    @only(*SERVERS)
    def test_a_server_that_ends_the_session(self, db, capfd):
        with db.connect(autocommit=True) as connection:
            if db.vendor == "mariadb":
                db.ask(f"kill {db.do(connection, 'select connection_id()')[0][0]}")
            else:
                db.source(
                    "A", 'select * from raw."do" where pg_terminate_backend(pg_backend_pid())'
                )
            with pytest.raises(InputError, match="the connection was lost"):
                crcdsl.check(db.study, connection=connection)
        assert "Traceback" not in capfd.readouterr().err

    @ONCE
    @pytest.mark.parametrize(
        ("url", "words"),
        [
            ("", "is not set"),
            ("secret", "it is not valid"),
            ("nosuch://u:secret@/d", "does not know its database"),
            ("sqlite:///absent/w.db", "no file"),
        ],
    )
    def test_a_url_that_cannot_be_used(self, db, monkeypatch, url, words):
        monkeypatch.setenv(VARIABLE, url)
        with pytest.raises(InputError, match=words) as caught:
            crcdsl.check(db.study)
        assert "secret" not in str(caught.value)

    @ONCE
    @pytest.mark.parametrize("key", ["url", "postgres", "path"])
    def test_a_url_in_the_study_file_is_refused_unseen(self, db, key):
        replace_in(db.study, f'url = "{VARIABLE}"', f'{key} = "postgresql://u:secret@/d"')
        with pytest.raises(StudyError, match="Credentials stay out") as caught:
            crcdsl.run(db.study)
        assert "secret" not in str(caught.value)


def test_an_error_of_a_relation_shows_no_value():
    relation = duckdb.sql("select cast(x as integer) as A, 1 as B from (values ('secret')) t (x)")
    with pytest.raises(InputError, match="DuckDB raised") as caught:
        crcdsl.two_source(relation, sources=["A", "B"])
    assert "secret" not in str(caught.value)
