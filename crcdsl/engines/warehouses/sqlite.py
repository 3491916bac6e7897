"""SQLite, in which any column can hold values of any type."""

import re
from collections.abc import Mapping, Sequence
from typing import ClassVar

import polars as pl

from crcdsl.engines.warehouses.client import Client
from crcdsl.engines.warehouses.vendor import CHECK_NAMES, Vendor

_WITHOUT_VALUES = re.compile(
    r"(no such (table|column|function)|near .*syntax error|unrecognized token|incomplete input"
    r"|ambiguous column|wrong number of|misuse of|[A-Z ]+ constraint failed|table \S+ has no column"
    r"|attempt to write|database (\w+ )?is |file is not a|unable to open|disk I/O).*"
)
_EXACT = 2**53


class Sqlite(Vendor):
    begin = "begin immediate"
    no_schema = 'Write results = "main", or attach a database under that name.'
    has_savepoints, ddl_commits, views_follow_tables = True, False, True
    refusals: ClassVar[Mapping[str, str]] = {"unable to open": "its file cannot be opened"}

    def query(self, text: str) -> str:
        """A parameter that is a date comes in the standard's form, which SQLite lacks."""
        return super().query(re.sub(r" date ('\d{4}-\d\d-\d\d')", r" \1", text))

    def header(self, client: Client, source: str, is_table: bool) -> list[str]:
        """In a subquery, a second `id` is renamed `id:1`, and `id` would quietly be the first."""
        names = super().header(client, source, is_table)
        stems = [re.sub(r":\d+$", "", name) for name in names]
        return [stem if stem in names else name for stem, name in zip(stems, names, strict=True)]

    def fetch(self, client: Client, source: str, names: Sequence[str]) -> pl.DataFrame:
        columns = list(map(client.quote, names))
        types = ", ".join(
            f"group_concat(distinct case when typeof({c}) = 'integer' and {c} not between "
            f"-{_EXACT} and {_EXACT} then 'long' else nullif(typeof({c}), 'null') end)"
            for c in columns
        )
        found = client.rows(f"select {types} from {source}")[0]
        chosen = ", ".join(
            f"{_of_one_type(column, set(str(kinds).split(',')))} as {column}"
            for column, kinds in zip(columns, found, strict=True)
        )
        rows = client.frame(f"select {chosen} from {source}")
        return rows.with_columns(
            each.cast(pl.String) for each, kinds in zip(rows, found, strict=True) if not kinds
        )

    def snapshot(self, autocommits: bool) -> list[str]:
        return ["begin"] * autocommits

    def in_transaction(self, client: Client) -> bool:
        return not (client.succeeds("begin") and client.succeeds("rollback"))

    def storable(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Each driver has its own spelling of a time, and those would not sort together."""
        return rows.with_columns(
            pl.selectors.datetime().dt.to_string("%Y-%m-%d %H:%M:%S%.6f"),
            pl.selectors.date().dt.to_string("%Y-%m-%d"),
        )

    def reason(self, error: BaseException) -> tuple[str, str]:
        if not (found := _WITHOUT_VALUES.search(str(error))):
            return super().reason(error)
        return found[0], "Run again when it is free." if "locked" in found[0] else CHECK_NAMES


SQLITE = Sqlite("SQLite")


def _of_one_type(column: str, kinds: set[str]) -> str:
    """Text is read as a file's would be, and so a value that does not fit is named by its row."""
    if len(kinds) == 1 or kinds in ({"integer", "real"}, {"integer", "long"}):
        return column
    whole = f"cast({column} as integer)"
    is_whole = f"typeof({column}) = 'real' and {column} = {whole}"
    return f"cast(case when {is_whole} then {whole} else {column} end as text)"
