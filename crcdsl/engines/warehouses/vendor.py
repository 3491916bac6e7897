"""What differs from one database to the next, and SQLAlchemy's dialects do not know."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import polars as pl
import sqlalchemy as sa

from crcdsl.core.errors import InputError
from crcdsl.engines.warehouses.names import name_parts, source_query
from crcdsl.engines.warehouses.python_rows import Fetched, Wanted, refuse_repeated

if TYPE_CHECKING:
    from crcdsl.engines.warehouses.client import Client

CHECK_NAMES = "Check the names and the rights."
LOST = ("the connection was lost.", "Check the server, and run again.")
_ABOUT_NAMES = ("42", "3F", "25")
"""Classes of SQLSTATE for syntax, names, rights and transactions. They quote the query alone."""


@dataclass(frozen=True)
class Vendor:
    """Few of a driver's messages are shown: they can hold a password, or a record's values."""

    name: str

    begin: ClassVar[str] = "begin transaction"
    no_schema: ClassVar[str] = ""
    """What to do about a schema that is missing, if none can be made."""
    has_savepoints: ClassVar[bool] = False
    ddl_commits: ClassVar[bool] = True
    """Whether making or altering a table may commit the open transaction."""
    views_follow_tables: ClassVar[bool] = False
    """Whether a view of all columns gains those that its table does."""
    refusals: ClassVar[Mapping[str, str]] = {}
    """Our words for a failed connection, by the driver's."""

    def read(
        self, client: "Client", table: str | None, query: str | None, wanted: Wanted
    ) -> Fetched:
        fold = str.upper if client.dialect.requires_name_normalize else self.fold
        source = client.quote(*name_parts(table, fold)) if table else self.query(str(query))
        header = self.header(client, source, bool(table))
        refuse_repeated(names := list(filter(wanted, header)) or header[:1])
        return Fetched(self.fetch(client, source, names), header)

    def fold(self, name: str) -> str:
        """The case in which it reads a name outside quotes."""
        return name

    def query(self, text: str) -> str:
        """From the text that a study gives."""
        return f"(\n{source_query(None, text)}\n) source"

    def header(self, client: "Client", source: str, is_table: bool) -> list[str]:
        return [name for name, _ in client.describe(f"select * from {source} where 1 = 0")]

    def fetch(self, client: "Client", source: str, names: Sequence[str]) -> pl.DataFrame:
        return client.frame(f"select {', '.join(map(client.quote, names))} from {source}")

    def snapshot(self, autocommits: bool) -> list[str]:
        """The statements after which all reads see the data of one moment."""
        return []

    def in_transaction(self, client: "Client") -> bool:
        """Asked only in autocommit. A savepoint cannot outlive its transaction."""
        return client.succeeds("savepoint crcdsl") and client.succeeds("release savepoint crcdsl")

    def writing(self, client: "Client", schema: str) -> AbstractContextManager[None]:
        """What must hold from before a write until after it. It may lock the `schema`, if given."""
        return nullcontext()

    def lock(self, client: "Client", schema: str) -> None:
        """The first step of that transaction. Two runs at once would miss each other's rows."""

    def equals(self, column: sa.Column[object], text: str) -> sa.ColumnElement[bool]:
        """The condition that a column has exactly this text."""
        return column == text

    def holds(self, results: sa.Column[object], text: str) -> sa.ColumnElement[bool]:
        return results.like(f"%{text}%")

    def storable(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Many databases have no infinity, and no time zones."""
        floats = pl.selectors.float()
        return rows.with_columns(
            pl.when(floats.is_finite()).then(floats),
            pl.selectors.datetime().dt.replace_time_zone(None),
        )

    def reason(self, error: BaseException) -> tuple[str, str]:
        """Why a statement failed, and a hint."""
        state = getattr(error, "sqlstate", None) or getattr(error, "pgcode", None)
        if not state:
            hint = "Its message may quote values. Run the query yourself to see it."
            return f"the driver raised {type(error).__name__}.", hint
        if state.startswith(_ABOUT_NAMES):
            return str(error).split("ERROR:")[-1].strip().splitlines()[0], CHECK_NAMES
        return LOST if state.startswith(("08", "57P")) else (f"SQLSTATE {state}.", CHECK_NAMES)

    def refusal(self, error: BaseException) -> str:
        """Why no connection was made."""
        found = (ours for theirs, ours in self.refusals.items() if theirs in str(error))
        return next(found, "the URL is not valid, or the server refused it")

    def no_connection(self, variable: str, reason: str) -> InputError:
        """Raise it outside `except`, or the driver's error would be kept as its context."""
        if not variable:
            return InputError(f"No connection to {self.name}: {reason}.", "Check the engine's URL.")
        return InputError(
            f"No connection to {self.name} by {variable}: {reason}.", url_hint(variable)
        )


def url_hint(variable: str) -> str:
    return (
        f"Set {variable} to a URL such as postgresql://USER:PASSWORD@HOST/DATABASE. "
        "In a password, write @ as %40 and % as %25."
    )
