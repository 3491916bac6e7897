"""Any ADBC connection as a client."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

import polars as pl
import pyarrow as pa
import sqlalchemy as sa
from adbc_driver_manager import AdbcStatusCode, dbapi
from sqlalchemy.dialects import mysql, sqlite
from sqlalchemy.engine.default import DefaultDialect

from crcdsl.engines.warehouses.client import Client, Purpose, Statement
from crcdsl.engines.warehouses.known_vendors import vendor_named
from crcdsl.engines.warehouses.postgres import POSITIONAL, POSTGRES
from crcdsl.engines.warehouses.python_rows import frame_of_arrow
from crcdsl.engines.warehouses.sqlite import SQLITE
from crcdsl.engines.warehouses.vendor import Vendor

_STATUS = "adbc.postgresql.transaction_status"
_ALL_ROWS = {"adbc.sqlite.query.batch_rows": str(10**9)}
"""Or the driver would type a column by its first rows alone."""
_DIALECTS: dict[str, sa.Dialect] = {
    **dict.fromkeys(("PostgreSQL", "DuckDB"), POSITIONAL),
    **dict.fromkeys(("MariaDB", "MySQL"), mysql.base.MySQLDialect(paramstyle="qmark")),
    "SQLite": sqlite.base.SQLiteDialect(paramstyle="qmark"),
}
"""Any other database gets standard SQL, and its driver chooses the types of our tables."""
_TRIAL = """do $$ declare found record; begin
    for found in execute current_setting('crcdsl.trial') loop end loop;
    perform set_config('crcdsl.trial', '', true);
exception when others then perform set_config('crcdsl.trial', sqlstate || sqlerrm, true);
end $$"""


class AdbcClient(Client):
    faults = (dbapi.Error, OSError, pa.ArrowException)
    vendor = Vendor("The database")

    def __init__(self, connection: dbapi.Connection) -> None:
        self._connection = connection
        self._manual = self._guarded = False

    def inspect(self) -> None:
        # Asking PostgreSQL for its name would open a transaction.
        status = self._option(_STATUS)
        name = "PostgreSQL" if status else self._name()
        self.vendor = vendor_named(name)
        self.dialect = _DIALECTS.get(self.vendor.name) or DefaultDialect(paramstyle="qmark")
        self._manual = self._option("adbc.connection.autocommit") != "true"
        if status:
            self.joined = status != "idle"
        else:
            self.joined = self._manual or self.vendor.in_transaction(self)
        self.autocommits = not (self._manual or self.joined)

    @contextmanager
    def atomic(self, purpose: Purpose) -> Iterator[None]:
        """With autocommit off there is always a transaction, and a write commits it."""
        self._guarded = (
            purpose == "read" and self.vendor is POSTGRES and self.joined and self._manual
        )
        with super().atomic(purpose):
            yield
        if purpose == "write" and self._manual:
            self._connection.commit()

    @contextmanager
    def aside(self) -> Iterator[Client]:
        if not self.joined or self._manual:
            yield self
            return
        with self._connection.adbc_clone() as connection:
            (other := AdbcClient(connection)).inspect()
            yield other

    def run(self, statement: Statement) -> None:
        sql, values = self.compiled(statement)
        with self._connection.cursor() as cursor:
            cursor.execute(sql, values or None)

    def rows(self, statement: Statement) -> list[tuple[object, ...]]:
        columns = (column.to_pylist() for column in self._fetch(statement).columns)
        return list(zip(*columns, strict=True))

    def describe(self, sql: str) -> list[tuple[str, object]]:
        return [(field.name, str(field.type)) for field in self._fetch(sql).schema]

    def frame(self, statement: Statement) -> pl.DataFrame:
        return frame_of_arrow(self._fetch(statement))

    def catalogue(self, schema: str, names: Collection[str]) -> dict[str, list[str]] | None:
        objects = self._connection.adbc_get_objects(
            db_schema_filter=None if self.vendor is SQLITE else schema,
            table_name_filter="crcdsl%",
        )
        for catalog in objects.read_all().to_pylist():
            for each in catalog["catalog_db_schemas"] or ():
                if (each["db_schema_name"] or catalog["catalog_name"]) == schema:
                    return {
                        table["table_name"]: [c["column_name"] for c in table["table_columns"]]
                        for table in each["db_schema_tables"] or ()
                        if table["table_name"] in names
                    }
        return None

    def create(self, table: sa.Table, rows: pl.DataFrame) -> None:
        if self.vendor.name in _DIALECTS:
            super().create(table, rows)
        else:
            self._ingest(table, self.vendor.storable(rows.clear()), create=True)

    def append(self, table: sa.Table, rows: pl.DataFrame) -> None:
        self._ingest(table, rows, create=False)

    def end(self, *, commit: bool) -> None:
        (self._connection.commit if commit else self._connection.rollback)()

    def _ingest(self, table: sa.Table, rows: pl.DataFrame, *, create: bool) -> None:
        place = "catalog_name" if self.vendor is SQLITE else "db_schema_name"
        with self._connection.cursor() as cursor:
            cursor.adbc_ingest(
                str(table.name),
                rows.to_arrow(compat_level=pl.CompatLevel.oldest()),
                "create" if create else "append",
                **{place: str(table.schema)},  # type: ignore[arg-type]
            )

    def _fetch(self, statement: Statement) -> pa.Table:
        sql, values = self.compiled(statement)
        with self._connection.cursor() as cursor:
            if self.vendor is SQLITE:
                cursor.adbc_statement.set_options(**_ALL_ROWS)
            if self._guarded and not values:
                _try_on_the_server(cursor, sql)
            cursor.execute(sql, values or None)
            return cursor.fetch_arrow_table()

    def _option(self, key: str) -> str | None:
        with suppress(dbapi.Error):
            return self._connection.adbc_connection.get_option(key)
        return None

    def _name(self) -> str:
        with suppress(dbapi.NotSupportedError):
            return str(self._connection.adbc_get_info().get("vendor_name", self.vendor.name))
        return self.vendor.name


def _try_on_the_server(cursor: dbapi.Cursor, sql: str) -> None:
    """With autocommit off, PostgreSQL's driver cannot go back to a savepoint after a failure."""
    cursor.execute("select set_config('crcdsl.trial', $1, true)", [sql])
    cursor.fetchall()
    cursor.execute(_TRIAL)
    cursor.execute("select current_setting('crcdsl.trial')")
    if fault := cursor.fetchall()[0][0]:
        raise dbapi.Error(fault[5:], status_code=AdbcStatusCode.UNKNOWN, sqlstate=fault[:5])
