"""MariaDB and MySQL."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import ClassVar

import polars as pl
import sqlalchemy as sa
from sqlalchemy.dialects.mysql import CHAR

from crcdsl.core.errors import InputError
from crcdsl.engines.warehouses.client import Client
from crcdsl.engines.warehouses.vendor import CHECK_NAMES, LOST, Vendor

_TIMESTAMP, _BIT = 7, 16
"""Codes of types in the protocol."""
_ABOUT_NAMES = {1044, 1046, 1049, 1050, 1052, 1054, 1060, 1064, 1142, 1143, 1146, 1227, 1305, 1630}
_ABOUT_COLUMNS = {1048, 1364, 1406}
_OF_THE_SERVER = {1021, 1114, 1205, 1213, 1267, 1271, 1290, 1792}
"""These three are the numbers of errors that quote no value."""
_LOST = {1053, 1927, 2006, 2013}
_NEWER_THAN_SNAPSHOT = 1412
_PATIENCE_SECONDS = 120


class MySql(Vendor):
    begin = "start transaction"
    has_savepoints = True
    refusals: ClassVar[Mapping[str, str]] = {
        "(1045,": "the server refused the credentials",
        "(1698,": "the server refused the credentials",
        "(1044,": "the server does not let this user into this database",
        "(1049,": "the server has no such database",
        "(1130,": "the server does not admit this host",
        "(1040,": "the server has no connection to spare",
        "SSL": "a certificate is missing or not trusted, or the server does not offer SSL",
        "not known": "the host is unknown",
        "(2005,": "the host is unknown",
        "(2002,": "no server answered",
        "(2003,": "no server answered",
    }

    def header(self, client: Client, source: str, is_table: bool) -> list[str]:
        """A user may be granted only some of a table's columns, and is then shown those."""
        if not is_table:
            return super().header(client, source, is_table)
        rows = client.rows(f"show columns from {source}")
        return [str(row[0]) for row in rows if "INVISIBLE" not in str(row[-1])]

    def fetch(self, client: Client, source: str, names: Sequence[str]) -> pl.DataFrame:
        columns = list(map(client.quote, names))
        found = client.describe(f"select {', '.join(columns)} from {source} where 1 = 0")
        codes = [code for _, code in found]
        chosen = (f"{_readable(c, code)} as {c}" for c, code in zip(columns, codes, strict=True))
        rows = client.frame(f"select {', '.join(chosen)} from {source}")
        return rows.with_columns(
            _instants(each) for each, code in zip(rows, codes, strict=True) if code == _TIMESTAMP
        )

    def snapshot(self, autocommits: bool) -> list[str]:
        return ["set transaction isolation level repeatable read", self.begin]

    @contextmanager
    def writing(self, client: Client, schema: str) -> Iterator[None]:
        """Outside strict mode, text that a column cannot hold is cut short with no error."""
        ((mode, wait),) = client.rows("select @@session.sql_mode, @@session.lock_wait_timeout")
        lock = f"'crcdsl {hashlib.sha256(schema.encode()).hexdigest()[:32]}'"
        settings = sa.text("set session sql_mode = :mode, session lock_wait_timeout = :wait")
        strict = "STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION"
        try:
            client.run(settings.bindparams(mode=strict, wait=_PATIENCE_SECONDS))
            if schema and not client.rows(f"select get_lock({lock}, {_PATIENCE_SECONDS})")[0][0]:
                problem = f"{self.name} cannot be written to: another run is writing to {schema}."
                raise InputError(problem, "Run again when it has ended.")
            yield
        finally:
            with suppress(*client.faults):
                client.run(f"do release_lock({lock})")
                client.run(settings.bindparams(mode=mode, wait=wait))

    def equals(self, column: sa.Column[object], text: str) -> sa.ColumnElement[bool]:
        """The usual collations take `Monday` for `monday`, and ignore spaces at the end."""
        stored, given = (sa.func.hex(sa.cast(x, CHAR(charset="utf8mb4"))) for x in (column, text))
        return stored == given

    def reason(self, error: BaseException) -> tuple[str, str]:
        number, message, *_ = (*error.args, None, None)
        if not isinstance(number, int):
            return super().reason(error)
        if number == _NEWER_THAN_SNAPSHOT:
            hint = "The tables are there now. Commit or roll back, and run again."
            return "your transaction read data before a table was made, and cannot see it.", hint
        if number in _LOST:
            return LOST
        shown = number in _ABOUT_NAMES | _ABOUT_COLUMNS | _OF_THE_SERVER
        return str(message) if shown else f"error {number}.", CHECK_NAMES


def _readable(column: str, code: object) -> str:
    """A `timestamp` is an instant, which the server would spell in the session's zone."""
    if code == _TIMESTAMP:
        return f"if({column} <=> null, null, floor(coalesce(unix_timestamp({column}), 0)))"
    return f"cast({column} as unsigned)" if code == _BIT else column


def _instants(seconds: pl.Series) -> pl.Series:
    """No second at all is the zero date. As text, it is refused by row, or listed in `na`."""
    seconds = seconds.cast(pl.Int64)
    instants = (seconds * 1000).cast(pl.Datetime("ms", "UTC"))
    if not (zero := (seconds == 0).fill_null(False)).any():
        return instants
    return instants.dt.to_string("%Y-%m-%d %H:%M:%SZ").set(zero, "0000-00-00")
