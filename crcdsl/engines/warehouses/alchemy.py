"""A SQLAlchemy engine or connection as a client."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import cast

import duckdb
import polars as pl
import sqlalchemy as sa

from crcdsl.core.warnings import ignored
from crcdsl.engines.warehouses.client import Client
from crcdsl.engines.warehouses.duck import DuckClient
from crcdsl.engines.warehouses.known_vendors import known_vendor
from crcdsl.engines.warehouses.python_rows import series_of
from crcdsl.engines.warehouses.sqlite import SQLITE
from crcdsl.engines.warehouses.vendor import LOST, VALUE, Vendor

_BATCH = 50_000


class AlchemyClient(Client):
    faults = (sa.exc.SQLAlchemyError, UnicodeError, NotImplementedError)

    def __init__(self, connection: sa.Connection) -> None:
        self._connection, self.vendor = connection, _vendor_of(connection.dialect)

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

    def run(self, sql: str, *values: str) -> None:
        self._execute(sql, *values).close()

    def rows(self, sql: str, *values: str) -> list[tuple[object, ...]]:
        return list(map(tuple, self._execute(sql, *values)))

    def describe(self, sql: str) -> list[tuple[str, object]]:
        with self._execute(sql) as result:
            return [(column[0], column[1]) for column in result.cursor.description]

    def frame(self, sql: str) -> pl.DataFrame:
        with self._execute(sql) as result:
            names = [column[0] for column in result.cursor.description]
            columns: list[list[object]] = [[] for _ in names]
            for rows in result.partitions(_BATCH):
                for column, values in zip(columns, zip(*rows, strict=True), strict=True):
                    column += values
        return pl.DataFrame(list(map(series_of, names, columns)))

    def catalogue(self, schema: str, names: Collection[str]) -> dict[str, list[str]] | None:
        inspector, schema = sa.inspect(self._connection), sa.quoted_name(schema, True)
        # It warns of any type that it does not know.
        with ignored():
            if not inspector.has_schema(schema):
                return None
            present = [name for name in inspector.get_table_names(schema) if name in names]
            return {n: [c["name"] for c in inspector.get_columns(n, schema)] for n in present}

    def append(self, schema: str, name: str, rows: pl.DataFrame) -> None:
        columns = [sa.ColumnClause[object](sa.quoted_name(each, True)) for each in rows.columns]
        table = sa.table(sa.quoted_name(name, True), *columns, schema=sa.quoted_name(schema, True))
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

    def _execute(self, sql: str, *values: str) -> sa.CursorResult[tuple[object, ...]]:
        """Unless told, SQLAlchemy would take `:name` for a parameter, and a driver `%`."""
        if not values:
            return self._connection.exec_driver_sql(sql, execution_options={"no_parameters": True})
        text, bound = sql.replace(":", r"\:"), {f"value{n}": v for n, v in enumerate(values)}
        for name in bound:
            text = text.replace(VALUE, f":{name}", 1)
        return self._connection.execute(sa.text(text), bound)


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
    if known := known_vendor("mariadb" if getattr(dialect, "is_mariadb", False) else dialect.name):
        return known
    preparer = dialect.identifier_preparer
    types = (sa.UnicodeText, sa.Double, sa.BigInteger, sa.Boolean, sa.DateTime)
    return Vendor(
        dialect.name,
        preparer.initial_quote + preparer.final_quote,
        str.upper if dialect.requires_name_normalize else str,
        [kind().compile(dialect) for kind in types],
    )
