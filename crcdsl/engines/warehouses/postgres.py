"""PostgreSQL, whose own types come alike through every driver."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import polars as pl
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql.base import PGDialect

from crcdsl.engines.warehouses.client import Client
from crcdsl.engines.warehouses.python_rows import exact_numbers
from crcdsl.engines.warehouses.vendor import LOST, Vendor

_LOST = (
    "closed the connection",
    "terminating connection",
    "no connection",
    "connection not open",
)
_DATES = ("date", "timestamp without time zone", "timestamp with time zone")
_DECIMALS = ("numeric", "money")
_NUMBERS = ("smallint", "integer", "bigint", "real", "double precision")
_PLAIN = (*_DATES, *_NUMBERS, "boolean", "text", "time without time zone")
"""Any other type, such as a UUID, an enum or an interval, comes as text."""


class Postgres(Vendor):
    has_savepoints, ddl_commits = True, False
    refusals: ClassVar[Mapping[str, str]] = {
        "authentication failed": "the server refused the credentials",
        "no password supplied": "the server asks for a password",
        "pg_hba.conf": "the server does not admit this role from this host",
        "certificate": "a certificate is missing or not trusted",
        "not support SSL": "the server does not offer SSL",
        "too many": "the server has no connection to spare",
        "connection slots": "the server has no connection to spare",
        "the database system is": "the server is starting or stopping",
        "does not exist": "the server has no such database or role",
        "FATAL": "the server does not let this role into this database",
        "could not translate host": "the host is unknown",
        "failed to resolve host": "the host is unknown",
        "connection to server": "no server answered",
        "timeout expired": "no server answered",
    }

    def fold(self, name: str) -> str:
        return name.lower()

    def header(self, client: Client, source: str, is_table: bool) -> list[str]:
        """From the catalogue, since a role may be granted only some of a table's columns."""
        query = sa.text(
            "select cast(attname as text) from pg_attribute where attrelid = to_regclass(:name) "
            "and attnum > 0 and not attisdropped order by attnum"
        ).bindparams(name=source)
        found = [str(name) for (name,) in client.rows(query)] if is_table else []
        return found or super().header(client, source, is_table)

    def fetch(self, client: Client, source: str, names: Sequence[str]) -> pl.DataFrame:
        columns = list(map(client.quote, names))
        # Beside a null, a domain gives way to its base type.
        types = ", ".join(f"cast(pg_typeof(coalesce(empty.{c}, null)) as text)" for c in columns)
        empty = f"(select {', '.join(columns)} from {source} limit 0) empty"
        found = client.rows(f"select {types} from (select) one left join {empty} on true")[0]
        kinds = dict(zip(columns, map(str, found), strict=True))
        endless = _endless(client, source, [c for c in columns if kinds[c] in _DATES])
        chosen = ", ".join(f"{_readable(c, kinds[c], c in endless)} as {c}" for c in columns)
        rows = client.frame(f"select {chosen} from {source}")
        return rows.with_columns(
            exact_numbers(each) for each, kind in zip(rows, found, strict=True) if kind in _DECIMALS
        )

    def snapshot(self, autocommits: bool) -> list[str]:
        return [*["begin"] * autocommits, "set transaction isolation level repeatable read"]

    def lock(self, client: Client, schema: str) -> None:
        lock = sa.func.pg_advisory_xact_lock(sa.func.hashtext(f"crcdsl {schema}"))
        client.rows(sa.select(sa.cast(lock, sa.Text)))

    def storable(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows

    def reason(self, error: BaseException) -> tuple[str, str]:
        return LOST if any(words in str(error) for words in _LOST) else super().reason(error)


POSTGRES = Postgres("PostgreSQL")
POSITIONAL = PGDialect(paramstyle="numeric_dollar")  # type: ignore[no-untyped-call]
"""For drivers that SQLAlchemy does not know. DuckDB understands it too."""


def _endless(client: Client, source: str, columns: Sequence[str]) -> list[str]:
    """Those that hold `infinity`, or another date that a driver cannot fetch."""
    if not columns:
        return []
    tests = ", ".join(
        f"bool_or({each} < '0001-01-01' or {each} >= '10000-01-01') as test_{number}"
        for number, each in enumerate(columns)
    )
    found = client.rows(f"select {tests} from {source}")[0]
    return [each for each, endless in zip(columns, found, strict=True) if endless]


def _readable(column: str, kind: str, endless: bool) -> str:
    if endless:
        # JSON writes dates as ISO does, whatever the session's style.
        return f"to_json({column}) #>> '{{}}'"
    if kind.removesuffix("[]") in _PLAIN:
        return column
    value = f"cast({column} as numeric)" if kind in _DECIMALS else column
    return f"cast({value} as text{'[]' * kind.endswith('[]')})"
