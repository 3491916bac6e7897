"""What a run would send to databases that no test can reach, compiled by their own dialects."""

import json
import re
from contextlib import nullcontext
from datetime import date
from types import SimpleNamespace
from unittest.mock import MagicMock

import polars as pl
import pytest
from sqlalchemy.dialects import registry

from crcdsl import InputError
from crcdsl.engines.warehouses.alchemy import AlchemyClient
from crcdsl.engines.warehouses.warehouse import Destination, Snapshot, Warehouse
from crcdsl.study.output.warehouse_rows import empty_tables, failure_rows

pytestmark = pytest.mark.drivers
DIALECTS = {"oracle": "oracle", "mssql": "tsql"} | {
    n: n for n in ("bigquery", "redshift", "snowflake")
}
"""With sqlglot's name for each."""
CASES = pl.DataFrame({"case_id": range(5000), "source": "A", "record_id": None}).cast(
    {pl.Null: str}
)
EMPTY = empty_tables({"as_of": date(2025, 6, 30)}) | {"failures": failure_rows(None, "", {})}
RUN = EMPTY["runs"].clear(1).with_columns(title=pl.lit("HIV"), results=pl.lit("{}"))
TABLES = {
    f"crcdsl_{name}": rows.with_columns(run_id=pl.lit("June"), study=pl.lit("HIV")).select(
        "run_id", pl.exclude("run_id")
    )
    for name, rows in (EMPTY | {"runs": RUN, "cases": CASES}).items()
}


class Mock:
    """A connection to a database that has these `tables` in the schema SURV, and two runs."""

    def __init__(self, name, monkeypatch, tables=(), has_schema=True):
        self.dialect, self.sent = registry.load(name)(paramstyle="pyformat"), []
        self.connection, self.commit, self.rollback = SimpleNamespace(), MagicMock(), MagicMock()
        self.dialect.detect_autocommit_setting = lambda _: False
        inspector = SimpleNamespace(
            has_schema=lambda schema: has_schema and schema == "surv",
            get_table_names=lambda schema: list(tables),
            get_view_names=lambda schema: ["crcdsl_current_runs"] * bool(tables),
            get_multi_columns=lambda schema, names: {
                (schema, name): [{"name": each} for each in tables[name]] for name in names
            },
        )
        monkeypatch.setattr("crcdsl.engines.warehouses.alchemy.sa.inspect", lambda _: inspector)
        self.warehouse = Warehouse(lambda _: nullcontext(AlchemyClient(self)))

    def in_transaction(self):
        return False

    def execute(self, statement, rows=None):
        self.sent.append(sql := " ".join(str(statement.compile(dialect=self.dialect)).split()))
        stored = [(json.dumps(name), name) for name in ("HIV", "TB")]
        found = (
            [(1,)]
            if "count(" in sql or "max(" in sql
            else [row[: sql.split("FROM")[0].count(",") + 1] for row in stored]
        )
        result = MagicMock(__iter__=lambda _: iter(found))
        result.__enter__().cursor.description = [(name, 1) for name in CASES.columns]
        return result

    def exec_driver_sql(self, sql, execution_options):
        self.sent.append(sql)
        result = MagicMock(cursor=SimpleNamespace(description=[("id", 1), ("name", 1)]))
        result.partitions.return_value = [[(1, "a")]]
        return nullcontext(result)

    def write(self, schema="surv"):
        def work(stored):
            list(stored.runs("HIV", "0abc"))
            stored.highest("crcdsl_cases", "case_id")
            stored.read("crcdsl_cases", CASES.schema, {"run_id": "June", "study": None})
            for name, rows in TABLES.items():
                stored.delete(name, [{"run_id": "June", "study": "HIV"}])
                stored.append(name, rows)

        self.warehouse.change(Destination(schema, TABLES, list(TABLES)), "write", work)
        return self.sent

    def starting(self, words, table=""):
        return [sql for sql in self.sent if sql.startswith(words) and table in sql]


def as_released():
    return {name: table.drop("study").columns for name, table in TABLES.items()}


@pytest.mark.parametrize("name", DIALECTS)
@pytest.mark.parametrize("earlier", [{}, as_released()], ids=["first run", "released tables"])
def test_every_statement_parses_in_the_databases_grammar(name, earlier, monkeypatch):
    import sqlglot

    sent = Mock(name, monkeypatch, earlier).write()
    kinds = {"INSERT", "SELECT", "DELETE", "CREATE", *["ALTER"] * bool(earlier)}
    assert {sql.split()[0] for sql in sent} == kinds
    for sql in sent:
        plain = re.sub(r"%\([\w:]+\)s", "'x'", sql[: sql.find("), (", 2000) + 1] or sql)
        assert not isinstance(sqlglot.parse_one(plain, DIALECTS[name]), sqlglot.exp.Command), sql


def test_oracle_compares_no_clob_and_makes_no_schema(monkeypatch):
    (mock := Mock("oracle", monkeypatch)).write()
    assert re.findall(r"(\w+) CLOB", mock.starting("CREATE", "_runs")[0]) == ["results"]
    with pytest.raises(InputError, match="A schema is a user"):
        Mock("oracle", monkeypatch, has_schema=False).write()


def test_bigquery_gets_typed_nulls_and_many_rows_a_query(monkeypatch):
    (mock := Mock("bigquery", monkeypatch)).write()
    inserts = [sql for sql in mock.starting("INSERT", "crcdsl_cases") if "VALUES" in sql]
    assert [sql.count("%(") for sql in inserts] == [10_000, 10_000, 5_000]
    assert inserts[0].count(":STRING)s") + inserts[0].count(":INT64)s") == 10_000


def test_redshift_gets_room_for_the_results(monkeypatch):
    (mock := Mock("redshift", monkeypatch)).write()
    assert "title VARCHAR(65535)" in mock.starting("CREATE", "_runs")[0]
    assert "results SUPER" in mock.starting("CREATE", "_runs")[0]
    assert "json_parse(" in mock.starting("INSERT", "_runs")[-1]
    assert not [
        sql for sql in Mock("redshift", monkeypatch, as_released()).write() if "LIKE" in sql
    ]


@pytest.mark.parametrize("schema", ["surv", "SURV"])
def test_snowflake_finds_its_schema_in_either_case(monkeypatch, schema):
    (mock := Mock("snowflake", monkeypatch)).write(schema)
    assert mock.sent[0].startswith("CREATE TABLE surv.crcdsl_runs ( run_id TEXT")


def test_sql_server_gets_a_query_with_with_as_it_was_written(monkeypatch):
    mock, query = Mock("mssql", monkeypatch), "WITH t AS (SELECT * FROM raw.do) SELECT * FROM t"
    with Snapshot() as snapshot:
        fetched = snapshot.read(mock.warehouse, None, None, query, "id".__eq__)
    assert (mock.sent, fetched.rows.columns, fetched.header) == ([query], ["id"], ["id", "name"])
