"""One connection to a warehouse, whichever library made it, and the contract on transactions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import ClassVar, Literal

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.engines.warehouses.vendor import KINDS, Vendor

Purpose = Literal["read", "try", "write"]
Wanted = Callable[[str], bool]
"""Whether to fetch the column of this name."""


def every_column(name: str) -> bool:
    return True


@dataclass(frozen=True)
class Fetched:
    rows: object
    """A Polars frame or an Arrow table."""
    header: Sequence[str]
    """All columns, also those that were not fetched."""


class Client(ABC):
    faults: ClassVar[tuple[type[Exception], ...]]
    """What its library raises."""
    vendor: Vendor
    joined = False
    """Whether the caller has a transaction open, which is theirs to end."""
    autocommits = False
    """Whether a statement would now be committed on its own."""

    @abstractmethod
    def run(self, sql: str, *values: str) -> None:
        """The `values` are bound in turn where the statement has `VALUE`."""

    @abstractmethod
    def rows(self, sql: str, *values: str) -> list[tuple[object, ...]]: ...

    @abstractmethod
    def describe(self, sql: str) -> list[tuple[str, object]]:
        """Each column's name, and the driver's code for its type."""

    @abstractmethod
    def frame(self, sql: str) -> pl.DataFrame: ...

    @abstractmethod
    def catalogue(self, schema: str, names: Collection[str]) -> dict[str, list[str]] | None:
        """The columns of those of the tables that exist. None if the schema does not."""

    @abstractmethod
    def append(self, schema: str, name: str, rows: pl.DataFrame) -> None: ...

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

    def qualified(self, schema: str, *name: str) -> str:
        return self.vendor.quote(schema, *name)

    def column(self, values: pl.Series) -> str:
        """Its definition."""
        kind = self.vendor.types[KINDS.index(values.dtype.base_type())]
        return f"{self.vendor.quote(values.name)} {kind}"

    def create(self, schema: str, name: str, rows: pl.DataFrame) -> None:
        columns = ", ".join(map(self.column, rows))
        options = self.vendor.table_options
        self.run(f"create table {self.qualified(schema, name)} ({columns}){options}")

    def read(self, table: str | None, query: str | None, wanted: Wanted) -> Fetched:
        vendor = self.vendor
        source = vendor.table(table) if table else vendor.query(str(query))
        header = vendor.header(self, source, bool(table))
        names = list(filter(wanted, header)) or header[:1]
        if twice := [name for name in names if names.count(name) > 1]:
            problem = f'The query has more than one column named "{twice[0]}".'
            raise InputError(problem, "Give each column a name of its own.")
        return Fetched(vendor.fetch(self, source, names), header)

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
        if self.joined and self.autocommits and purpose == "write":
            # Python's sqlite3 puts off the caller's `begin`, and releasing would then commit.
            self.run(self.vendor.begin)
        if self.joined and self.vendor.has_savepoints:
            self.run("savepoint crcdsl")
        elif self.autocommits and purpose != "read":
            self.run(self.vendor.begin)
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
        elif purpose != "read":
            self.run("commit" if keep else "rollback")
