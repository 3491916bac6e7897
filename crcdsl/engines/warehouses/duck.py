"""DuckDB, and its own library as a client."""

import re
import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import polars as pl
import sqlalchemy as sa

from crcdsl.core.errors import InputError
from crcdsl.engines.duckdb.engine import safe_reason
from crcdsl.engines.steps import literal
from crcdsl.engines.warehouses.client import Client, Purpose, Statement
from crcdsl.engines.warehouses.names import source_query
from crcdsl.engines.warehouses.postgres import POSITIONAL
from crcdsl.engines.warehouses.python_rows import Fetched, Wanted, fetched_relation
from crcdsl.engines.warehouses.vendor import CHECK_NAMES, Vendor

_HINT = "Check the names. If the file is open already, pass its `connection`."


class DuckVendor(Vendor):
    ddl_commits, views_follow_tables = False, True

    def header(self, client: Client, source: str, is_table: bool) -> list[str]:
        """In a subquery, a second `id` is renamed `id_1`, and `id` would quietly be the first."""
        return [str(row[0]) for row in client.rows(f"describe {source.removesuffix(' source')}")]

    def snapshot(self, autocommits: bool) -> list[str]:
        return ["begin"] * autocommits

    def in_transaction(self, client: Client) -> bool:
        """Trying to begin one would abort the caller's. Outside one, each statement has its own."""
        return client.rows("select txid_current()") == client.rows("select txid_current()")

    def storable(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows

    def reason(self, error: BaseException) -> tuple[str, str]:
        if isinstance(error, duckdb.Error):
            return safe_reason(error), _HINT
        found = re.search(r"(Catalog|Binder|Parser|TransactionContext) Error: .*", str(error))
        return (found[0], CHECK_NAMES) if found else super().reason(error)


DUCKDB = DuckVendor("DuckDB")


class DuckClient(Client):
    faults, vendor, dialect = (duckdb.Error,), DUCKDB, POSITIONAL

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self._connection = connection

    def inspect(self) -> None:
        self.joined = self.vendor.in_transaction(self)
        self.autocommits = not self.joined

    def run(self, statement: Statement) -> None:
        self._connection.execute(*self.compiled(statement))

    def rows(self, statement: Statement) -> list[tuple[object, ...]]:
        self.run(statement)
        return self._connection.fetchall()

    def describe(self, sql: str) -> list[tuple[str, object]]:
        return [column[:2] for column in self._connection.sql(sql).description]

    def frame(self, statement: Statement) -> pl.DataFrame:
        sql, values = self.compiled(statement)
        return pl.DataFrame(self._connection.sql(sql, params=values).to_arrow_table())

    def read(self, table: str | None, query: str | None, wanted: Wanted) -> Fetched:
        """As a relation, so that the query may be anything that DuckDB takes."""
        relation = self._connection.sql(source_query(table, query))
        if relation is None:
            raise InputError("The query gives no rows.", "Write a `select`.")
        return fetched_relation(relation, wanted)

    def schema(self, name: str) -> str:
        """With the database, which a schema may share its name with."""
        database = str(self.rows("select current_database()")[0][0])
        return sa.quoted_name(self.quote(database, name), quote=False)

    def catalogue(self, schema: str, names: Collection[str]) -> dict[str, list[str]] | None:
        named = f"lower(schema_name) = lower({literal(schema)})"
        ours = f"database_name = current_database() and {named}"
        if not self.rows(f"select 1 from duckdb_schemas() where {ours}"):
            return None
        columns = "lower(table_name), column_name"
        rows = self.rows(
            f"select {columns} from duckdb_columns() where {ours} order by column_index"
        )
        found = {name: [str(column) for table, column in rows if table == name] for name in names}
        return {name: columns for name, columns in found.items() if columns}

    def append(self, table: sa.Table, rows: pl.DataFrame) -> None:
        view = f"crcdsl_{secrets.token_hex(8)}"
        self._connection.register(view, rows.to_arrow())
        self.run(f"insert into {table.schema}.{self.quote(table.name)} by name from {view}")
        self._connection.unregister(view)

    def end(self, *, commit: bool) -> None:
        self.run("commit" if commit else "rollback")


@contextmanager
def opened_file(path: Path, timezone: str | None, purpose: Purpose) -> Iterator[Client]:
    try:
        config = {"autoinstall_known_extensions": "false"}
        connection = duckdb.connect(path, purpose == "read", {**config})
    except duckdb.Error as error:
        verb = "read" if purpose == "read" else "written to"
        raise InputError(f"DuckDB cannot be {verb}: {safe_reason(error)}", _HINT) from None
    with connection:
        # Or a query would make dates in the zone of the machine.
        connection.execute(f"set timezone = {literal(timezone or 'UTC')}")
        yield DuckClient(connection)
