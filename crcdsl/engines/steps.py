"""The steps in `sql/`, as text. They get fragments of SQL: the caller quotes users' words."""

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING

from crcdsl.core.errors import CrcdslError
from crcdsl.core.installation import shipped_folder

if TYPE_CHECKING:
    import jinja2

SQL_HINT = "It is DuckDB SQL. Names go in \"double quotes\", text in 'single'."
SQL_TYPES = {
    "text": "varchar",
    "integer": "bigint",
    "number": "double",
    "date": "date",
    "list": "varchar[]",
}
"""By the type of a field."""
AS_DUCKDB = "as DuckDB computes it"
"""A comment after an opening bracket. No engine translates what those brackets hold."""


def as_duckdb(sql: str) -> str:
    """In brackets, on lines of its own, since it may end with a comment."""
    return f"( -- {AS_DUCKDB}\n{sql}\n)"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


class QueryError(CrcdslError):
    """A step failed in the engine."""

    def __init__(self, problem: str, hint: str = "", reason: str = "") -> None:
        super().__init__(problem, hint)
        self.reason = reason


@cache
def _templates() -> "jinja2.Environment":
    """A step is known by its name alone, whichever folder holds it."""
    import jinja2

    folders = sorted({file.parent for file in shipped_folder("sql").rglob("*.sql")})
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(folders),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def render(step: str, fragments: Mapping[str, object]) -> str:
    return _templates().get_template(f"{step}.sql").render(fragments).strip()
