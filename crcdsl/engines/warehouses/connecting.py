"""A warehouse from a file, a caller's connection, or a URL in the environment."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, cast

import duckdb
import sqlalchemy as sa

from crcdsl.core.errors import InputError
from crcdsl.core.installation import optional
from crcdsl.engines.warehouses.alchemy import connected
from crcdsl.engines.warehouses.client import Client, Purpose
from crcdsl.engines.warehouses.duck import DuckClient, opened_file
from crcdsl.engines.warehouses.postgres import POSTGRES
from crcdsl.engines.warehouses.vendor import url_hint
from crcdsl.engines.warehouses.warehouse import Warehouse

if TYPE_CHECKING:
    from adbc_driver_manager import dbapi


def from_file(path: Path, timezone: str | None) -> Warehouse:
    return Warehouse(partial(opened_file, path, timezone), path)


def from_connection(connection: object) -> Warehouse:
    if isinstance(connection, duckdb.DuckDBPyConnection):
        return Warehouse(lambda _: nullcontext(DuckClient(connection)))
    if hasattr(connection, "adbc_get_objects"):
        from crcdsl.engines.warehouses.adbc import AdbcClient

        return Warehouse(lambda _: nullcontext(AdbcClient(cast("dbapi.Connection", connection))))
    if isinstance(connection, sa.Engine | sa.Connection):
        return Warehouse(lambda _: connected(connection))
    library = f"{type(connection).__module__.partition('.')[0]} ".removeprefix("builtins ")
    raise InputError(
        f"`connection` is a {library}{type(connection).__name__}.",
        "Pass a SQLAlchemy engine or connection, or a connection of ADBC or DuckDB. "
        "For a URL, name its environment variable with `url` under [database].",
    )


def from_postgres(variable: str) -> Warehouse:
    """By ADBC, which takes all that libpq does."""
    return Warehouse(partial(_opened_postgres, variable))


def from_url(variable: str, timezone: str | None) -> Warehouse:
    scheme, separator, rest = _value_of(variable).partition("://")
    if scheme in ("postgres", "postgresql"):
        if find_spec("adbc_driver_postgresql") or not find_spec("psycopg"):
            return from_postgres(variable)
        scheme = "postgresql+psycopg"
    if scheme in ("mariadb", "mysql") and not find_spec("MySQLdb"):
        scheme += "+pymysql"
    if scheme.endswith("+pymysql"):
        optional("pymysql", "mariadb", "MariaDB or MySQL")
    return _from_alchemy_url(variable, scheme + separator + rest, timezone)


def _from_alchemy_url(variable: str, text: str, timezone: str | None) -> Warehouse:
    hint = url_hint(variable)
    try:
        url = sa.make_url(text)
        is_file = url.database and url.database != ":memory:" and "uri" not in url.query
        file = Path(str(url.database)) if is_file else None
        if url.drivername == "duckdb" and file and not url.query and ":" not in file.name:
            return from_file(file, timezone)
        engine = sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True)
        if engine.dialect.is_async:
            raise sa.exc.ArgumentError
        file = file if url.get_backend_name() == "sqlite" else None
        return Warehouse(lambda _: connected(engine, variable), file)
    except sa.exc.NoSuchModuleError:
        reason, hint = "SQLAlchemy does not know its database or driver", "Install its dialect."
    except ImportError as error:
        reason, hint = f"its driver, {error.name}, is missing", "Install that with pip."
    except (sa.exc.SQLAlchemyError, ValueError, TypeError):
        reason = "it is not valid"
    raise InputError(f"The URL in {variable} cannot be used: {reason}.", hint)


def _value_of(variable: str) -> str:
    if not (url := os.environ.get(variable, "").strip()):
        raise InputError(f"The environment variable {variable} is not set.", url_hint(variable))
    return url


@contextmanager
def _opened_postgres(variable: str, purpose: Purpose) -> Iterator[Client]:
    driver = optional("adbc_driver_postgresql.dbapi", "postgres", "PostgreSQL")
    from crcdsl.engines.warehouses.adbc import AdbcClient

    connection = None
    try:
        connection = driver.connect(_value_of(variable))
    except driver.Error as error:
        reason = POSTGRES.refusal(error)
    if connection is None:
        raise POSTGRES.no_connection(variable, reason)
    try:
        yield AdbcClient(connection)
    finally:
        with suppress(*AdbcClient.faults):
            connection.close()
