"""The tables of results as SQLAlchemy's, so that each dialect gives them its own types."""

import polars as pl
import sqlalchemy as sa
from sqlalchemy.dialects import mysql
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import DDLCompiler

from crcdsl.core.result import Json

_MYSQL = ("mysql", "mariadb")
_LONG = ("results", "warning", "message", "record_ids")
"""The columns whose text has no bound. No other may be a CLOB, which Oracle cannot compare."""
_OPTIONS: Json = {
    f"{name}_{option}": value
    for name in _MYSQL
    for option, value in {
        "engine": "InnoDB",
        "charset": "utf8mb4",
        "collate": "utf8mb4_bin",
    }.items()
}


class _Super(sa.types.UserDefinedType[str]):
    """Redshift's JSON, which holds 16 MB. Its longest text holds 64 kB, too little for results."""

    cache_ok = True

    def get_col_spec(self, **_: object) -> str:
        return "SUPER"

    def bind_expression(self, bindvalue: sa.BindParameter[str]) -> sa.ColumnElement[str]:
        return sa.func.json_parse(bindvalue)


def _type_of(name: str, dtype: pl.DataType) -> sa.types.TypeEngine[object]:
    text = sa.Text().with_variant(mysql.LONGTEXT(), *_MYSQL).with_variant(sa.NVARCHAR(), "mssql")
    text = text.with_variant(_Super() if name == "results" else sa.String(65_535), "redshift")
    moment = sa.DateTime().with_variant(sa.DateTime(timezone=True), "postgresql", "duckdb")
    kinds: dict[object, sa.types.TypeEngine] = {  # type: ignore[type-arg]
        pl.String: text if name in _LONG else text.with_variant(sa.String(4000), "oracle"),
        pl.Float64: sa.Double(),
        pl.Int64: sa.BigInteger(),
        pl.Boolean: sa.Boolean(),
        pl.Date: sa.Date().with_variant(sa.Text(), "sqlite"),
        pl.Datetime: moment.with_variant(mysql.DATETIME(fsp=6), *_MYSQL)
        .with_variant(sa.TIMESTAMP(), "oracle")
        .with_variant(sa.Text(), "sqlite"),
    }
    return kinds[dtype.base_type()]


def table_of(schema: str, name: str, columns: pl.Schema, quote: bool | None) -> sa.Table:
    """Unless `quote`, a name is quoted only where it must be, and so has the database's case."""
    own = (sa.Column(each, _type_of(each, dtype), quote=quote) for each, dtype in columns.items())
    return sa.Table(name, sa.MetaData(), *own, schema=schema, quote=quote, **_OPTIONS)


class AddColumn(sa.schema.ExecutableDDLElement):
    """SQLAlchemy leaves this statement to its users."""

    inherit_cache = False

    def __init__(self, column: sa.Column[object]) -> None:
        self.column = column


@compiles(AddColumn)
def _add_column(element: AddColumn, compiler: DDLCompiler, **_: object) -> str:
    table = compiler.preparer.format_table(element.column.table)
    add = "ADD" if compiler.dialect.name in ("mssql", "oracle") else "ADD COLUMN"
    return f"ALTER TABLE {table} {add} {compiler.process(sa.schema.CreateColumn(element.column))}"


class CreateView(sa.schema.ExecutableDDLElement):
    """SQLAlchemy has its own only from 2.1."""

    inherit_cache = False

    def __init__(self, view: sa.Table, query: sa.Select[tuple[object]], replaces: bool) -> None:
        self.view, self.query, self.replaces = view, query, replaces


@compiles(CreateView)
def _create_view(element: CreateView, compiler: DDLCompiler, **_: object) -> str:
    again = " OR ALTER" if compiler.dialect.name == "mssql" else " OR REPLACE"
    view = compiler.preparer.format_table(element.view)
    query = compiler.sql_compiler.process(element.query, literal_binds=True)
    return f"CREATE{again * element.replaces} VIEW {view} AS {query}"
