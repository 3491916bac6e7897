"""A SQLAlchemy engine or connection as a client."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import cast

import duckdb
import polars as pl
import sqlalchemy as sa

from crcdsl.core.warnings import ignored
from crcdsl.engines.warehouses.client import Client, Statement
from crcdsl.engines.warehouses.duck import DuckClient
from crcdsl.engines.warehouses.known_vendors import vendor_named
from crcdsl.engines.warehouses.python_rows import refuse_repeated, series_of
from crcdsl.engines.warehouses.sqlite import SQLITE
from crcdsl.engines.warehouses.vendor import LOST, Vendor

_BATCH = 50_000
_ROW_BY_ROW = ("bigquery", "redshift", "trino")
"""Their drivers send a query for each row of a batch."""
_MOST_PARAMETERS = 10_000


class AlchemyClient(Client):
    faults = (sa.exc.SQLAlchemyError, UnicodeError, NotImplementedError)

    def __init__(self, connection: sa.Connection) -> None:
        self._connection, self.vendor = connection, _vendor_of(connection.dialect)
        self.dialect, self.quotes_all = connection.dialect, None

    def inspect(self) -> None:
        """SQLAlchemy's own idea of a transaction holds only where the driver opens one too."""
        begun, driver = self._connection.in_transaction(), self._connection.connection
        autocommit = getattr(driver, "autocommit", None) is True
        with suppress(NotImplementedError):
            autocommit |= self._connection.dialect.detect_autocommit_setting(driver)
        if self.vendor is SQLITE or (autocommit and begun):
            self.autocommits = not self.vendor.in_transaction(self)
        else:
            self.autocommits = autocommit
        self.joined = begun and not (autocommit and self.autocommits)

    @contextmanager
    def aside(self) -> Iterator[Client]:
        if not self.joined:
            yield self
            return
        with connected(self._connection.engine) as other:
            other.inspect()
            yield other

    def run(self, statement: Statement) -> None:
        self._execute(statement).close()

    def rows(self, statement: Statement) -> list[tuple[object, ...]]:
        return list(map(tuple, self._execute(statement)))

    def describe(self, sql: str) -> list[tuple[str, object]]:
        with self._execute(sql) as result:
            return [(column[0], column[1]) for column in result.cursor.description]

    def frame(self, statement: Statement) -> pl.DataFrame:
        with self._execute(statement) as result:
            refuse_repeated(names := [column[0] for column in result.cursor.description])
            columns: list[list[object]] = [[] for _ in names]
            for rows in result.partitions(_BATCH):
                for column, values in zip(columns, zip(*rows, strict=True), strict=True):
                    column += values
        return pl.DataFrame(list(map(series_of, names, columns)))

    def schema(self, name: str) -> str:
        """Where names are in capitals, SQLAlchemy knows them in lower case."""
        return name.lower() if self.dialect.requires_name_normalize and name.isupper() else name

    def catalogue(self, schema: str, names: Collection[str]) -> dict[str, list[str]] | None:
        inspector, schema = sa.inspect(self._connection), self.schema(schema)
        # It warns of any type that it does not know.
        with ignored():
            if not inspector.has_schema(schema):
                return None
            # To describe a view needs a right of its own in MariaDB.
            views = {n: ["run_id"] for n in inspector.get_view_names(schema) if n in names}
            present = [name for name in inspector.get_table_names(schema) if name in names]
            found = inspector.get_multi_columns(schema, present) if present else {}
        return views | {name: [c["name"] for c in own] for (_, name), own in found.items()}

    def append(self, table: sa.Table, rows: pl.DataFrame) -> None:
        if self.dialect.name in _ROW_BY_ROW:
            for part in rows.iter_slices(_MOST_PARAMETERS // rows.width):
                self.run(table.insert().values(part.to_dicts()))
        else:
            for part in rows.iter_slices(_BATCH):
                self._connection.execute(table.insert(), part.to_dicts())

    def end(self, *, commit: bool) -> None:
        if not self.autocommits:
            (self._connection.commit if commit else self._connection.rollback)()

    def reason(self, error: Exception) -> tuple[str, str]:
        if getattr(error, "connection_invalidated", False):
            return LOST
        if isinstance(error, sa.exc.ResourceClosedError | sa.exc.PendingRollbackError):
            return "the connection was lost, or is closed.", "Roll it back, or pass a new one."
        return self.vendor.reason(getattr(error, "orig", None) or error)

    def _execute(self, statement: Statement) -> sa.CursorResult[tuple[object, ...]]:
        if not isinstance(statement, str):
            return self._connection.execute(statement)
        # Unless told, a driver would take `%` for a parameter.
        options = {"no_parameters": True}
        return self._connection.exec_driver_sql(statement, execution_options=options)


@contextmanager
def connected(place: sa.Engine | sa.Connection, by: str = "") -> Iterator[Client]:
    """`by` names the variable that held the URL."""
    connection = _connect(place, by) if isinstance(place, sa.Engine) else place
    begun = connection.in_transaction()
    try:
        if connection.dialect.name == "duckdb" and not connection.closed:
            yield DuckClient(cast(duckdb.DuckDBPyConnection, connection.connection))
        else:
            yield AlchemyClient(connection)
    finally:
        with suppress(sa.exc.SQLAlchemyError):
            if connection is not place:
                connection.close()
            elif not begun:
                connection.rollback()


def _connect(engine: sa.Engine, by: str) -> sa.Connection:
    vendor = _vendor_of(engine.dialect)
    try:
        return engine.connect()
    except sa.exc.TimeoutError:
        reason = "the engine's pool has no connection to spare"
    except Exception as error:  # A driver may raise anything at an option that it dislikes.
        reason = vendor.refusal(error)
    raise vendor.no_connection(by, reason)


def _vendor_of(dialect: sa.Dialect) -> Vendor:
    return vendor_named("mariadb" if getattr(dialect, "is_mariadb", False) else dialect.name)
