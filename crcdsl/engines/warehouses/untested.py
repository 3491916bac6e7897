"""What is known of databases that no test can reach, from their manuals and their dialects."""

import re

import sqlalchemy as sa

from crcdsl.engines.warehouses.client import Client
from crcdsl.engines.warehouses.python_rows import Fetched, Wanted
from crcdsl.engines.warehouses.vendor import Vendor


class Oracle(Vendor):
    no_schema = "A schema is a user there. Name one whose tables you may make."


class Redshift(Vendor):
    def holds(self, results: sa.Column[object], text: str) -> sa.ColumnElement[bool]:
        """Its JSON cannot be searched as text, so a study is known by its title alone."""
        return sa.false()


class SqlServer(Vendor):
    def read(self, client: Client, table: str | None, query: str | None, wanted: Wanted) -> Fetched:
        """A query with `with` or `order by` cannot be a subquery, so all its columns come."""
        if table or not re.search(r"(?i)\b(with|order\s+by)\b", str(query)):
            return super().read(client, table, query, wanted)
        rows = client.frame(str(query))
        return Fetched(rows[list(filter(wanted, rows.columns))], rows.columns)

    def equals(self, column: sa.Column[object], text: str) -> sa.ColumnElement[bool]:
        """The usual collations take `Monday` for `monday`."""
        return column.collate("Latin1_General_BIN2") == text
