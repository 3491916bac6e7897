"""One table of the run's database, as Great Expectations' engine and batch."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from great_expectations.execution_engine import SparkDFExecutionEngine, SqlAlchemyExecutionEngine
from great_expectations.execution_engine.sparkdf_batch_data import SparkDFBatchData
from great_expectations.execution_engine.sqlalchemy_batch_data import SqlAlchemyBatchData
from sqlalchemy.dialects import postgresql

from crcdsl.gate.dialect import engine_on


@contextmanager
def batch_of(database: Any, table: str) -> Iterator[tuple[Any, Any]]:
    """The engine gets `fetch`, by which our own expectations run their files on the table."""
    engine: Any
    if hasattr(database, "session"):
        engine = SparkDFExecutionEngine(spark=database.session, persist=False)
        engine.fetch = partial(database.fetch, table=table)
        yield engine, SparkDFBatchData(engine, database.frame(table))
        return
    sql_engine = engine_on(database.connection)
    try:
        engine = SqlAlchemyExecutionEngine(engine=sql_engine, create_temp_table=False)
        # DuckDB's regex and LIKE operators are PostgreSQL's. Without this, both are refused.
        engine.dialect_module, engine.fetch = postgresql, partial(database.fetch, table=table)
        yield engine, SqlAlchemyBatchData(engine, table_name=table, create_temp_table=False)
    finally:
        sql_engine.dispose()
