"""What differs from one database to the next. This one assumes little more than standard SQL."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.engines.warehouses.names import name_parts, source_query

if TYPE_CHECKING:
    from crcdsl.engines.warehouses.client import Client

VALUE = "\0"
"""Where a statement takes its bound value. No name can hold this character."""
KINDS = (pl.String, pl.Float64, pl.Int64, pl.Boolean, pl.Datetime)
"""The types of the columns of results."""
CHECK_NAMES = "Check the names and the rights."
LOST = ("the connection was lost.", "Check the server, and run again.")
_ABOUT_NAMES = ("42", "3F", "25")
"""Classes of SQLSTATE for syntax, names, rights and transactions. They quote the query alone."""


@dataclass(frozen=True)
class Vendor:
    """Few of a driver's messages are shown: they can hold a password, or a record's values."""

    name: str
    quotes: str = '""'
    fold: Callable[[str], str] = field(default=str)
    """The case in which it reads a name outside quotes."""
    types: Sequence[str] = ("varchar", "double precision", "bigint", "boolean", "timestamp")
    """Its names for `KINDS`."""

    begin: ClassVar[str] = "begin transaction"
    table_options: ClassVar[str] = ""
    has_schemas: ClassVar[bool] = True
    has_savepoints: ClassVar[bool] = False
    ddl_commits: ClassVar[bool] = True
    """Whether making or altering a table may commit the open transaction."""
    refusals: ClassVar[Mapping[str, str]] = {}
    """Our words for a failed connection, by the driver's."""

    def quote(self, *parts: str) -> str:
        first, last = self.quotes[0], self.quotes[-1]
        return ".".join(first + part.replace(last, last * 2) + last for part in parts)

    def table(self, name: str) -> str:
        """From the name that a study gives."""
        return self.quote(*name_parts(name, self.fold))

    def query(self, text: str) -> str:
        """From the text that a study gives."""
        return f"(\n{source_query(None, text)}\n) source"

    def header(self, client: "Client", source: str, is_table: bool) -> list[str]:
        return [name for name, _ in client.describe(f"select * from {source} where 1 = 0")]

    def fetch(self, client: "Client", source: str, names: Sequence[str]) -> pl.DataFrame:
        return client.frame(f"select {', '.join(map(self.quote, names))} from {source}")

    def in_transaction(self, client: "Client") -> bool:
        """Asked only in autocommit. A savepoint cannot outlive its transaction."""
        return client.succeeds("savepoint crcdsl") and client.succeeds("release savepoint crcdsl")

    def writing(self, client: "Client", schema: str) -> AbstractContextManager[None]:
        """What must hold from before a write until after it. It may lock the `schema`, if given."""
        return nullcontext()

    def lock(self, client: "Client", schema: str) -> None:
        """The first step of that transaction. Two runs at once would miss each other's rows."""

    def equals(self, column: str) -> str:
        """The condition that a column has exactly the bound text."""
        return f"{self.quote(column)} = {VALUE}"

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
