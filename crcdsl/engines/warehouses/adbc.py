"""Any ADBC connection as a client."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress

import polars as pl
import pyarrow as pa
from adbc_driver_manager import AdbcStatusCode, dbapi

from crcdsl.engines.warehouses.client import Client, Purpose
from crcdsl.engines.warehouses.known_vendors import known_vendor
from crcdsl.engines.warehouses.postgres import POSTGRES
from crcdsl.engines.warehouses.python_rows import frame_of_arrow
from crcdsl.engines.warehouses.sqlite import SQLITE
from crcdsl.engines.warehouses.vendor import VALUE, Vendor

_STATUS = "adbc.postgresql.transaction_status"
_ALL_ROWS = {"adbc.sqlite.query.batch_rows": str(10**9)}
"""Or the driver would type a column by its first rows alone."""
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
        self.vendor = known_vendor(name) or Vendor(name)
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

    def run(self, sql: str, *values: str) -> None:
        with self._connection.cursor() as cursor:
            self._execute(cursor, sql, values)

    def rows(self, sql: str, *values: str) -> list[tuple[object, ...]]:
        columns = (column.to_pylist() for column in self._table(sql, *values).columns)
        return list(zip(*columns, strict=True))

    def describe(self, sql: str) -> list[tuple[str, object]]:
        return [(field.name, str(field.type)) for field in self._table(sql).schema]

    def frame(self, sql: str) -> pl.DataFrame:
        return frame_of_arrow(self._table(sql))

    def catalogue(self, schema: str, names: Collection[str]) -> dict[str, list[str]] | None:
        objects = self._connection.adbc_get_objects(
            db_schema_filter=schema if self.vendor.has_schemas else None,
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

    def create(self, schema: str, name: str, rows: pl.DataFrame) -> None:
        if known_vendor(self.vendor.name):
            super().create(schema, name, rows)
        else:
            self._ingest(schema, name, self.vendor.storable(rows.clear()), create=True)

    def append(self, schema: str, name: str, rows: pl.DataFrame) -> None:
        self._ingest(schema, name, rows, create=False)

    def end(self, *, commit: bool) -> None:
        (self._connection.commit if commit else self._connection.rollback)()

    def _ingest(self, schema: str, name: str, rows: pl.DataFrame, *, create: bool) -> None:
        with self._connection.cursor() as cursor:
            cursor.adbc_ingest(
                name,
                rows.to_arrow(compat_level=pl.CompatLevel.oldest()),
                "create" if create else "append",
                catalog_name=None if self.vendor.has_schemas else schema,
                db_schema_name=schema if self.vendor.has_schemas else None,
            )

    def _execute(self, cursor: dbapi.Cursor, sql: str, values: Sequence[str]) -> None:
        for number in range(1, len(values) + 1):
            sql = sql.replace(VALUE, f"${number}" if self.vendor is POSTGRES else "?", 1)
        cursor.execute(sql, values or None)

    def _table(self, sql: str, *values: str) -> pa.Table:
        with self._connection.cursor() as cursor:
            if self.vendor is SQLITE:
                cursor.adbc_statement.set_options(**_ALL_ROWS)
            if self._guarded and not values:
                _try_on_the_server(cursor, sql)
            self._execute(cursor, sql, values)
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
