"""From the name of an engine to the engine."""

from collections.abc import Iterable
from typing import Literal

from crcdsl.core.installation import optional
from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.engines.protocol import Engine, Limits

EngineName = Literal["duckdb", "spark"]


def open_engine(
    name: EngineName,
    connection: object,
    limits: Limits,
    expressions: Iterable[tuple[str, str]] = (),
) -> Engine:
    """It refuses those of a study's `expressions` that it cannot compute. Each follows its name."""
    if name == "duckdb":
        return DuckDBEngine(limits)
    for module in ("pyspark", "sqlglot"):
        optional(module, "spark", 'engine = "spark"')
    from crcdsl.engines.spark.engine import SparkEngine

    return SparkEngine(connection, limits, expressions)


def warehouse_connection(name: EngineName, connection: object) -> object:
    """The caller's connection, unless it is the engine's own session."""
    return None if name == "spark" else connection
