"""One connection to a warehouse, whichever library made it, and the contract on transactions."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import ClassVar, Literal

import polars as pl
import sqlalchemy as sa
from sqlalchemy.sql.compiler import SQLCompiler

from crcdsl.engines.warehouses.python_rows import Fetched, Wanted
from crcdsl.engines.warehouses.tables import table_of
from crcdsl.engines.warehouses.vendor import Vendor

Purpose = Literal["read", "try", "write", "log"]
"""A `log` is a write that never commits the caller's own work."""
Statement = str | sa.Executable
"""Text is sent as it is, with no parameters."""


class Client(ABC):
    faults: ClassVar[tuple[type[Exception], ...]]
    """What its library raises."""
    vendor: Vendor
    dialect: sa.Dialect
    quotes_all: bool | None = True
    """Whether to quote every name of ours. None leaves that to the dialect."""
    joined = False
    """Whether the caller has a transaction open, which is theirs to end."""
    autocommits = False
    """Whether a statement would now be committed on its own."""

    @abstractmethod
    def run(self, statement: Statement) -> None: ...

    @abstractmethod
    def rows(self, statement: Statement) -> list[tuple[object, ...]]: ...

    @abstractmethod
    def describe(self, sql: str) -> list[tuple[str, object]]:
        """Each column's name, and the driver's code for its type."""

    @abstractmethod
    def frame(self, statement: Statement) -> pl.DataFrame: ...

    @abstractmethod
    def catalogue(self, schema: str, names: Collection[str]) -> dict[str, list[str]] | None:
        """The columns of those of the tables and views that exist. None if the schema does not."""

    @abstractmethod
    def append(self, table: sa.Table, rows: pl.DataFrame) -> None: ...

    @abstractmethod
    def end(self, *, commit: bool) -> None:
        """Ends a transaction that the library began for us."""

    def inspect(self) -> None:  # noqa: B027
        """Finds out `joined` and `autocommits`."""

    def aside(self) -> AbstractContextManager["Client"]:
        """A client outside the caller's transaction."""
        return nullcontext(self)

    def reason(self, error: Exception) -> tuple[str, str]:
        return self.vendor.reason(error)

    def compiled(self, statement: Statement) -> tuple[str, Sequence[object]]:
        """Its text and its values, for a library that takes them by position."""
        if isinstance(statement, str):
            return statement, ()
        found = statement.compile(dialect=self.dialect)  # type: ignore[attr-defined]
        names = found.positiontup if isinstance(found, SQLCompiler) else None
        return str(found), [found.params[name] for name in names or ()]

    def quote(self, *parts: str) -> str:
        """For text that is sent as it is, where a dialect must not double its percent signs."""
        name = ".".join(map(self.dialect.identifier_preparer.quote_identifier, parts))
        return name.replace("%%", "%") if self.dialect.paramstyle.endswith("format") else name

    def schema(self, name: str) -> str:
        """From the name that a study gives."""
        return sa.quoted_name(name, self.quotes_all)

    def column(self, name: str) -> str:
        """From the name that the catalogue gives. Ours may have been folded to capitals."""
        return name.lower() if name.isupper() else name

    def table(self, schema: str, name: str, columns: pl.Schema) -> sa.Table:
        """`schema` is as its namesake gives it."""
        return table_of(schema, name, columns, self.quotes_all)

    def read(self, table: str | None, query: str | None, wanted: Wanted) -> Fetched:
        return self.vendor.read(self, table, query, wanted)

    def create(self, table: sa.Table, rows: pl.DataFrame) -> None:
        self.run(sa.schema.CreateTable(table))

    def succeeds(self, sql: str) -> bool:
        with suppress(*self.faults):
            self.run(sql)
            return True
        return False

    @property
    def can_undo(self) -> bool:
        return self.vendor.has_savepoints or not self.joined

    @contextmanager
    def atomic(self, purpose: Purpose) -> Iterator[None]:
        """A try or a failure takes back what was done here, and nothing of the caller's."""
        if self.joined and self.autocommits and purpose in ("write", "log"):
            # Python's sqlite3 puts off the caller's `begin`, and releasing would then commit.
            self.run(self.vendor.begin)
        if self.joined and self.vendor.has_savepoints:
            self.run("savepoint crcdsl")
        elif self.autocommits and purpose != "read":
            self.run(self.vendor.begin)
        elif purpose == "read" and not self.joined:
            for statement in self.vendor.snapshot(self.autocommits):
                self.run(statement)
        try:
            yield
            self._finish(purpose, keep=purpose != "try")
        except BaseException:
            with suppress(*self.faults):
                self._finish(purpose, keep=False)
            raise

    def _finish(self, purpose: Purpose, *, keep: bool) -> None:
        if self.joined:
            if self.vendor.has_savepoints:
                if not keep:
                    self.run("rollback to savepoint crcdsl")
                self.run("release savepoint crcdsl")
        elif not self.autocommits:
            self.end(commit=keep)
        elif purpose != "read" or self.vendor.snapshot(autocommits=True):
            self.run("commit" if keep else "rollback")
