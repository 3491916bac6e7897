"""crcdsl's own tables in one schema of a warehouse, for the length of one transaction."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl
import sqlalchemy as sa

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import listed
from crcdsl.engines.warehouses.client import Client
from crcdsl.engines.warehouses.tables import AddColumn, CreateView

RUNS = "crcdsl_runs"
OF_RUNS = pl.Schema(
    dict.fromkeys(("run_id", "title", "results", "study", "series", "position"), pl.String())
    | {"written": pl.Datetime()}
)
_MOST_RUNS = 500
_NEVER = sa.text("1 = 0")
Equalities = Mapping[str, str | None]
"""A condition on rows: the exact text, or null, of each of some columns."""


def view_of(table: str) -> str:
    return table.replace("crcdsl_", "crcdsl_current_", 1)


@dataclass
class ResultsSchema:
    client: Client
    name: str
    known: Collection[str]
    """The tables and views to look for."""

    @cached_property
    def found(self) -> dict[str, list[str]] | None:
        """The columns of those that exist. None if the schema does not."""
        vendor, found = self.client.vendor, self.client.catalogue(self.name, self.known)
        problem = f"{vendor.name} cannot be written to"
        if found is None:
            if hint := vendor.no_schema:
                problem += f': it has no schema "{self.name}", and none can be made.'
                raise InputError(problem, hint)
            return None
        for table, columns in found.items():
            if "run_id" not in map(str.lower, columns):
                raise InputError(
                    f'{problem}: {self.name}.{table} has no column "run_id", so it is no table of '
                    "ours.",
                    "Rename it, or name another schema with `results`.",
                )
        return found

    def columns(self, table: str) -> list[str]:
        return [each.lower() for each in (self.found or {}).get(table, ())]

    def lacking(self, tables: Mapping[str, pl.DataFrame], viewed: Collection[str]) -> str:
        """What `prepare` would make, in words. Empty if nothing."""
        names = [*tables, *(view_of(each) for each in tables if each in viewed)]
        absent = [name for name in names if not self.columns(name)]
        columns = [
            f"{name}.{column}"
            for name, rows in tables.items()
            for column in rows.columns
            if name not in absent and column not in self.columns(name)
        ]
        return listed([*absent, *columns], most=4)

    def prepare(self, tables: Mapping[str, pl.DataFrame], viewed: Collection[str] = ()) -> None:
        """Makes only what is missing, since even `if not exists` needs the right to create."""
        client, found = self.client, self.found or {}
        if self.found is None:
            client.run(sa.schema.CreateSchema(client.schema(self.name)))
        self.found = found
        for name, rows in tables.items():
            table = self._table(name, rows.schema)
            new = [each for each in table.c if each.name not in self.columns(name)]
            if name not in found:
                client.create(table, rows)
            else:
                for column in new:
                    client.run(AddColumn(column))
            found[name] = [*found.get(name, ()), *(each.name for each in new)]
            # A view keeps the columns that its table had when it was made.
            if name in viewed and (new or view_of(name) not in found):
                view = self._table(view_of(name), rows.schema)
                if view.name not in found or not client.vendor.views_follow_tables:
                    client.run(CreateView(view, self._current(table), view.name in found))
                found[view.name] = found[name]

    def read(self, table: str, columns: pl.Schema | None, where: Equalities) -> pl.DataFrame:
        """Those of the `columns` that it lacks are null. With None, all that it has, as text."""
        held = self.columns(table)
        if columns is None:
            own = (self.found or {}).get(table, ())
            columns = pl.Schema(dict.fromkeys(map(self.client.column, own), pl.String()))
        names = [name for name in columns if name.lower() in held]
        if not names or any(v is not None and c not in held for c, v in where.items()):
            return pl.DataFrame(schema=columns)
        stored = self._table(table, pl.Schema({**dict.fromkeys(where, pl.String()), **columns}))
        query = sa.select(*(stored.c[name] for name in names)).where(self._meets(stored, where))
        rows = self.client.frame(query)
        rows.columns = names
        return pl.concat([pl.DataFrame(schema=columns), rows], how="diagonal_relaxed").cast(columns)

    def highest(self, table: str, column: str) -> int:
        """0 if there is no row."""
        if column not in self.columns(table):
            return 0
        values = self._table(table, pl.Schema({column: pl.Int64()})).c[column]
        return int(str(self.client.rows(sa.select(sa.func.max(values)))[0][0] or 0))

    def runs(self, title: str, digest: str) -> Iterator[tuple[str, Equalities]]:
        """The results of the runs that have a title, or a study file's digest, newest first.

        Each comes with the condition of its rows.
        """
        if not (held := self.columns(RUNS)):
            return
        vendor, runs = self.client.vendor, self._table(RUNS, OF_RUNS).c
        ours = sa.or_(runs.title == title, vendor.holds(runs.results, digest))
        newest = sa.select(runs.run_id).where(ours).order_by(runs.written.desc())
        for (run_id,) in self.client.rows(newest)[:_MOST_RUNS]:
            one = sa.select(runs.results, runs.study if "study" in held else sa.null())
            for results, study in self.client.rows(
                one.where(ours, vendor.equals(runs.run_id, str(run_id)))
            ):
                yield str(results), {"run_id": str(run_id), "study": str(study) if study else None}

    def delete(self, table: str, conditions: Sequence[Equalities]) -> None:
        """The rows that meet any of the conditions."""
        if not conditions or not self.columns(table):
            return
        names = {name: pl.String() for each in conditions for name in each}
        stored = self._table(table, pl.Schema(names))
        condition = sa.or_(*(self._meets(stored, each) for each in conditions))
        # A role may have no right to delete, and need none.
        if self.client.rows(sa.select(sa.func.count()).select_from(stored).where(condition))[0][0]:
            self.client.run(stored.delete().where(condition))

    def append(self, name: str, rows: pl.DataFrame) -> None:
        # Some drivers append by position.
        rows = rows.select(each for each in self.columns(name) if each in rows.columns)
        table = self._table(name, rows.schema)
        if rows.height:
            self.client.append(table, self.client.vendor.storable(rows))
        else:
            # It adds no row, but needs the same right and the same lock.
            self.client.run(table.insert().from_select(rows.columns, table.select().where(_NEVER)))

    def _table(self, name: str, columns: pl.Schema) -> sa.Table:
        return self.client.table(self._quoted, name, columns)

    @cached_property
    def _quoted(self) -> str:
        return self.client.schema(self.name)

    def _meets(self, table: sa.Table, where: Equalities) -> sa.ColumnElement[bool]:
        """A column that the table lacks is null."""
        equals, held = self.client.vendor.equals, self.columns(table.name)
        return sa.and_(
            sa.true(),
            *(
                table.c[name].is_(None) if text is None else equals(table.c[name], text)
                for name, text in where.items()
                if text is not None or name in held
            ),
        )

    def _current(self, table: sa.Table) -> sa.Select[tuple[object]]:
        """Its rows of the runs that no other of their study and series comes after.

        The first release stored no study, series or position, and any later run follows its runs.
        """
        rows = table.alias("t")
        run, other = (self._table(RUNS, OF_RUNS).alias(name) for name in ("r", "o"))
        r, o = run.c, other.c
        ours, theirs = (
            sa.func.coalesce(each.position, sa.literal_column("'0'")) for each in (r, o)
        )
        later = sa.exists().where(
            (o.study == r.study) | (r.study.is_(None) & (o.title == r.title)),
            (o.series == r.series) | r.series.is_(None),
            (theirs > ours) | ((theirs == ours) & (o.written > r.written)),
        )
        same = (r.study == rows.c.study) | (r.study.is_(None) & rows.c.study.is_(None))
        current = sa.exists().where(r.run_id == rows.c.run_id, same, ~later)
        return sa.select(sa.literal_column("*")).select_from(rows).where(current)
