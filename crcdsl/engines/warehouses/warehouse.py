"""A database that a study reads its sources from, and keeps its results in."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.engines.warehouses.client import Client, Fetched, Purpose, Wanted
from crcdsl.engines.warehouses.vendor import VALUE

T = TypeVar("T")
_RUNS = "crcdsl_runs"
_MOST_RUNS = 500
_Tables = Mapping[str, pl.DataFrame]
_Catalogue = dict[str, list[str]]


@dataclass(frozen=True)
class RunKey:
    """Which stored rows a run replaces."""

    run_id: str
    is_own: Callable[[str], bool]
    """Whether stored results with that id are of the same study."""


@dataclass(frozen=True)
class Warehouse:
    connect: Callable[[Purpose], AbstractContextManager[Client]]
    file: Path | None = None
    """Where connecting would make a new file, if there were none."""

    def read(self, table: str | None, query: str | None, wanted: Wanted) -> Fetched:
        def work(client: Client) -> Fetched:
            with client.atomic("read"):
                return client.read(table, query, wanted)

        if self.file and not self.file.is_file():
            raise InputError(f"There is no file {self.file}.", "Check the path.")
        return self._attempt("read", work)

    def check(self, schema: str, key: RunKey, tables: _Tables) -> None:
        """Tries a write of empty tables, and takes it back."""
        if not self._is_new:
            self._attempt("try", lambda client: _store(client, "try", schema, key, tables))

    def write(self, schema: str, key: RunKey, tables: _Tables) -> None:
        self._attempt("write", lambda client: _store(client, "write", schema, key, tables))

    def recall(self, schema: str, title: str, digest: str, take: Callable[[str], bool]) -> None:
        """Hands `take` the results of a study's runs, newest first, until it returns True.

        They are the runs that have its `title`, or the `digest` of its file.
        """

        def work(client: Client) -> bool:
            with client.atomic("read"):
                return any(map(take, _stored_results(client, schema, title, digest)))

        if not self._is_new:
            self._attempt("try", work)

    @property
    def _is_new(self) -> bool:
        return self.file is not None and not self.file.exists() and self.file.parent.is_dir()

    def _attempt(self, purpose: Purpose, work: Callable[[Client], T]) -> T:
        with self.connect(purpose) as client:
            try:
                client.inspect()
                return work(client)
            except client.faults as error:
                reason, hint = client.reason(error)
        if purpose == "write" and not client.can_undo:
            hint += " Roll back your transaction, which may hold part of the results."
        verb = "read" if purpose == "read" else "written to"
        # Raised out here, so that the driver's error is not kept as its context.
        raise InputError(f"{client.vendor.name} cannot be {verb}: {reason}", hint)


def _stored_results(client: Client, schema: str, title: str, digest: str) -> Iterator[str]:
    if not client.catalogue(schema, [_RUNS]):
        return
    quote, table = client.vendor.quote, client.qualified(schema, _RUNS)
    ours = f"{quote('title')} = {VALUE} or {quote('results')} like '%{digest}%'"
    runs = f"select {quote('run_id')} from {table} where {ours} order by {quote('written')} desc"
    one = f"select {quote('results')} from {table} where ({ours}) and "
    one += client.vendor.equals("run_id")
    for (run_id,) in client.rows(runs, title)[:_MOST_RUNS]:
        yield from (str(results) for (results,) in client.rows(one, title, str(run_id)))


def _store(client: Client, purpose: Purpose, schema: str, key: RunKey, tables: _Tables) -> None:
    vendor = client.vendor
    if purpose == "try" and not client.can_undo:
        _found(client, schema, tables)
        return
    with vendor.writing(client, schema):
        if vendor.ddl_commits:
            found = _found(client, schema, tables)
            if not _fits(found, needed := _planned(client, schema, key, tables, found)[0]):
                with client.aside() as other, vendor.writing(other, ""):
                    _prepare(other, schema, needed, found)
                    other.end(commit=True)
        with client.atomic(purpose):
            vendor.lock(client, schema)
            found = _found(client, schema, tables)
            tables, replaced = _planned(client, schema, key, tables, found)
            columns = _prepare(client, schema, tables, found)
            for name, rows in tables.items():
                for condition in replaced if purpose == "write" else ():
                    _delete(client, client.qualified(schema, name), *condition)
                # Some drivers append by position.
                ordered = rows.select(each for each in columns[name] if each in rows.columns)
                _append(client, schema, name, ordered)


def _planned(
    client: Client, schema: str, key: RunKey, tables: _Tables, found: _Catalogue | None
) -> tuple[_Tables, list[tuple[str, ...]]]:
    """The tables to write, and the conditions of the rows that they replace, with their values."""
    vendor, held = client.vendor, (found or {}).get(_RUNS)
    by_id = vendor.equals("run_id")
    if held is None:
        return tables, [(by_id, key.run_id)]
    study = vendor.quote("study") if "study" in held else "null"
    columns = f"{vendor.quote('results')}, {study}"
    stored = client.rows(
        f"select {columns} from {client.qualified(schema, _RUNS)} where {by_id}", key.run_id
    )
    own = [name for results, name in stored if key.is_own(str(results))]
    if len(own) < len(stored):
        unnamed, named = f"{by_id} and {study} is null", f"{by_id} and {vendor.equals('study')}"
        return tables, [(named, key.run_id, str(n)) if n else (unnamed, key.run_id) for n in own]
    # The first release's tables gain the column only once two studies need it, since the role
    # that writes may have no right to alter them.
    if "study" not in held:
        tables = {name: rows.drop("study") for name, rows in tables.items()}
    return tables, [(by_id, key.run_id)]


def _delete(client: Client, table: str, condition: str, *values: str) -> None:
    # A role may have no right to delete, and need none.
    if client.rows(f"select count(*) from {table} where {condition}", *values)[0][0]:
        client.run(f"delete from {table} where {condition}", *values)


def _append(client: Client, schema: str, name: str, rows: pl.DataFrame) -> None:
    if rows.height:
        client.append(schema, name, client.vendor.storable(rows))
    else:
        # It adds no row, but needs the same right and the same lock.
        table, columns = (
            client.qualified(schema, name),
            ", ".join(map(client.vendor.quote, rows.columns)),
        )
        client.run(f"insert into {table} ({columns}) select {columns} from {table} where 1 = 0")


def _found(client: Client, schema: str, tables: _Tables) -> _Catalogue | None:
    problem = f"{client.vendor.name} cannot be written to"
    if (found := client.catalogue(schema, tables)) is None:
        if client.vendor.has_schemas:
            return None
        hint = 'Write results = "main", or attach a database under that name.'
        raise InputError(f'{problem}: it has no schemas, and no database "{schema}".', hint)
    found = {name: [column.lower() for column in columns] for name, columns in found.items()}
    if strange := [name for name, columns in found.items() if "run_id" not in columns]:
        raise InputError(
            f'{problem}: {schema}.{strange[0]} has no column "run_id", so it is no table of ours.',
            "Rename it, or name another schema with `results`.",
        )
    return found


def _fits(found: _Catalogue | None, tables: _Tables) -> bool:
    return all({*rows.columns} <= {*(found or {}).get(name, ())} for name, rows in tables.items())


def _prepare(client: Client, schema: str, tables: _Tables, found: _Catalogue | None) -> _Catalogue:
    """Makes only what is missing, since even `if not exists` needs the right to create."""
    if found is None:
        client.run(f"create schema {client.qualified(schema)}")
    columns = dict(found or {})
    for name, rows in tables.items():
        if name not in columns:
            client.create(schema, name, rows)
            columns[name] = rows.columns
        for new in (each for each in rows if each.name not in columns[name]):
            client.run(f"alter table {client.qualified(schema, name)} add {client.column(new)}")
            columns[name] = [*columns[name], new.name]
    return columns
