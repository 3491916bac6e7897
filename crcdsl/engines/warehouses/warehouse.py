"""A database that a study reads its sources from, and keeps its results in."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.engines.warehouses.client import Client, Purpose
from crcdsl.engines.warehouses.python_rows import Fetched, Wanted
from crcdsl.engines.warehouses.results_schema import ResultsSchema, view_of

T = TypeVar("T")
_GRANT = (
    'The schema "{schema}" lacks {lacking}. To make them, a role needs `create` on the schema, and '
    "must own the crcdsl_ tables. Run once as such a role, then grant `select` and `insert` on all "
    "the crcdsl_ tables to the one that runs the job, and `delete` if it is to replace a run or to "
    "keep a review queue."
)


@dataclass(frozen=True)
class Destination:
    """The tables that a piece of work needs. What they lack is made before it starts."""

    schema: str
    tables: Mapping[str, pl.DataFrame]
    """Only their columns count."""
    viewed: Collection[str] = ()
    """The tables that have a view of the current runs."""
    others: Collection[str] = ()
    """Those that it uses if they exist."""

    def on(self, client: Client) -> ResultsSchema:
        views = map(view_of, self.viewed)
        return ResultsSchema(client, self.schema, {*self.tables, *views, *self.others})


@dataclass(frozen=True)
class Warehouse:
    connect: Callable[[Purpose], AbstractContextManager[Client]]
    file: Path | None = None
    """Where connecting would make a new file, if there were none."""

    def change(self, to: Destination, purpose: Purpose, work: Callable[[ResultsSchema], T]) -> T:
        """In one transaction, and one run at a time. A `try` is taken back."""
        with self.session(purpose) as client, client.vendor.writing(client, to.schema):
            if purpose == "try" and not client.can_undo:
                return work(to.on(client))
            if client.vendor.ddl_commits and (schema := to.on(client)).lacking(
                to.tables, to.viewed
            ):
                with client.aside() as other, client.vendor.writing(other, ""):
                    schema.client = other
                    _prepare(schema, to)
                    other.end(commit=True)
            with client.atomic(purpose):
                client.vendor.lock(client, to.schema)
                _prepare(schema := to.on(client), to)
                return work(schema)

    @property
    def is_new(self) -> bool:
        return self.file is not None and not self.file.exists() and self.file.parent.is_dir()

    @contextmanager
    def session(self, purpose: Purpose) -> Iterator[Client]:
        """A connection whose faults are told in our own words."""
        with self.connect(purpose) as client:
            try:
                client.inspect()
                yield client
                return
            except client.faults as error:
                failure = _failure(client, purpose, error)
        try:
            raise failure
        finally:
            # The driver's error can hold a password, or a record's values.
            failure.__context__ = None


class Snapshot(ExitStack):
    """Reads that share one transaction for each database, and so see it at one moment."""

    def __init__(self) -> None:
        super().__init__()
        self._clients: dict[object, Client] = {}

    def read(
        self,
        warehouse: Warehouse,
        key: object,
        table: str | None,
        query: str | None,
        wanted: Wanted,
    ) -> Fetched:
        """Reads with one `key` share a connection. A failure ends the transactions."""
        if warehouse.file and not warehouse.file.is_file():
            raise InputError(f"There is no file {warehouse.file}.", "Check the path.")
        clients, self._clients = self._clients, {}
        with self.pop_all() as opened:
            if key not in clients:
                clients[key] = opened.enter_context(warehouse.session("read"))
                opened.enter_context(clients[key].atomic("read"))
            fetched = clients[key].read(table, query, wanted)
            self.enter_context(opened.pop_all())
        self._clients = clients
        return fetched


def _prepare(schema: ResultsSchema, to: Destination) -> None:
    client, lacking = schema.client, schema.lacking(to.tables, to.viewed)
    try:
        return schema.prepare(to.tables, to.viewed)
    except client.faults as error:
        failure = _failure(client, "try", error)
    if any(words in failure.problem for words in ("denied", "owner", "privilege", "driver raised")):
        raise InputError(failure.problem, _GRANT.format(schema=to.schema, lacking=lacking))
    raise failure


def _failure(client: Client, purpose: Purpose, error: Exception) -> InputError:
    reason, hint = client.reason(error)
    if purpose == "write" and not client.can_undo:
        hint += " Roll back your transaction, which may hold part of the results."
    verb = "read" if purpose == "read" else "written to"
    return InputError(f"{client.vendor.name} cannot be {verb}: {reason}", hint)
