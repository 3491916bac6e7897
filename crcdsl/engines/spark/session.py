"""The caller's Spark session, classic or Connect: our settings and views in it, and its errors."""

import logging
import re
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import cast

import polars as pl
import pyarrow as pa
from pyspark.errors import AnalysisException, ParseException, PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.functions import arrow_udf  # type: ignore[attr-defined]
from pyspark.sql.pandas.types import from_arrow_schema, from_arrow_type

from crcdsl.core.errors import InputError
from crcdsl.engines.spark.workers import for_arrow
from crcdsl.engines.steps import QueryError

_SETTINGS = {
    # A checkpoint keeps constraints on columns that it dropped, and a later union fails on them.
    "spark.sql.constraintPropagation.enabled": "false",
    # Otherwise a cast that fails gives null, where DuckDB stops.
    "spark.sql.ansi.enabled": "true",
    # Otherwise ${x} in a user's text is replaced.
    "spark.sql.variable.substitute": "false",
    "spark.sql.caseSensitive": "false",
}
_FOR_FEW_RECORDS = {
    "spark.sql.shuffle.partitions": "1",
    "spark.sql.leafNodeDefaultParallelism": "1",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.autoBroadcastJoinThreshold": "-1",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
}
"""One task a query, and nothing compiled, which would take longer than the query."""


class Session:
    def __init__(self, given: object) -> None:
        if given is not None and type(given).__name__ != SparkSession.__name__:
            raise InputError(f"`connection` is a {type(given).__name__}.", "Pass a Spark session.")
        try:
            self.spark = cast(SparkSession, given or SparkSession.builder.getOrCreate())
        except PySparkException:
            raise InputError("Spark did not start.", "It needs Java 17 or later.") from None
        self._prefix = f"crcdsl_{uuid.uuid4().hex[:8]}"
        self._views, self._functions = list[str](), list[str]()
        self._before = {key: self.spark.conf.get(key, None) for key in _SETTINGS | _FOR_FEW_RECORDS}
        self._few, self._stored = False, list[DataFrame]()
        self._set(_SETTINGS)

    def close(self) -> None:
        self._set(self._before)
        for view in self._views:
            self.spark.catalog.dropTempView(view)
        for function in self._functions:
            self.spark.sql(f"drop temporary function if exists {function}")
        # Spark Connect frees a checkpoint with its frame. A classic session would wait for Java.
        for frame in self._stored if isinstance(self.spark, SparkSession) else ():
            frame._jdf.queryExecution().logical().rdd().unpersist(True)
        self._stored.clear()

    def expect(self, *, few_records: bool) -> None:
        if few_records != self._few:
            own = {key: self._before[key] for key in _FOR_FEW_RECORDS}
            self._set(_FOR_FEW_RECORDS if few_records else own)
        self._few = few_records

    def view(self, frame: DataFrame) -> str:
        """No name is used twice, since Spark Connect looks one up only when it computes."""
        self._views.append(f"{self._prefix}_{len(self._views)}")
        frame.createOrReplaceTempView(self._views[-1])
        return self._views[-1]

    def function(self, compute: Callable[..., pa.Array], returns: pa.DataType) -> str:
        try:
            kind = from_arrow_type(returns, prefer_timestamp_ntz=True)
        except PySparkException:
            reason = f"Spark has no type for its result, {returns}."
            raise QueryError(reason, "", reason) from None
        self._functions.append(f"{self._prefix}_{len(self._functions)}")
        self.spark.udf.register(self._functions[-1], arrow_udf(compute, kind))
        return self._functions[-1]

    def sent(self, frame: pl.DataFrame) -> DataFrame:
        arrow = frame.cast({pl.Enum: pl.String}).to_arrow(compat_level=pl.CompatLevel.oldest())
        schema = pa.schema([(field.name, for_arrow(field.type)) for field in arrow.schema])
        # Spark Connect infers no schema from a table without rows.
        types = from_arrow_schema(schema, prefer_timestamp_ntz=True)
        return self._narrowed(self.spark.createDataFrame(arrow.cast(schema), types))

    def stored(self, frame: DataFrame, *, lasting: bool = False) -> DataFrame:
        """Computed now, and cut from its history, which would otherwise grow with every rule.

        It stays with the executors, until the run ends unless it is `lasting`. In the session's
        checkpoint folder, records would outlast the run.
        """
        frame = self._narrowed(frame).localCheckpoint()
        self._stored += [frame] * (not lasting)
        return frame

    def _narrowed(self, frame: DataFrame) -> DataFrame:
        return frame.coalesce(1) if self._few else frame

    def _set(self, settings: Mapping[str, str | None]) -> None:
        for key, value in settings.items():
            if value is None:
                self.spark.conf.unset(key)
            else:
                self.spark.conf.set(key, value)


def collected(frame: DataFrame, step: str = "summary") -> pl.DataFrame:
    with explained(step):
        return pl.DataFrame(frame.toArrow())


@contextmanager
def explained(step: str) -> Iterator[None]:
    """Spark's messages hold the plan and, once it runs, the value at fault."""
    loggers = [logging.getLogger(f"{kind}QueryContextLogger") for kind in ("SQL", "DataFrame")]
    were = [logger.disabled for logger in loggers]
    try:
        for logger in loggers:
            logger.disabled = True
        yield
    except (AnalysisException, ParseException) as error:
        reason = f"Spark refused it: {str(error).strip().splitlines()[0].split(' SQLSTATE')[0]}"
        raise QueryError(f"The step {step} failed. {reason}", "", reason) from None
    except PySparkException as error:
        reason = f"Spark raised {error.getCondition() or type(error).__name__} on some record."
        if found := re.search(r"ValueError: DuckDB: ([\w ]+)\.", str(error)):
            reason = f"{found[1]} on the value of some record. Consider try_cast."
        raise QueryError(
            f"The step {step} failed. {reason}", "Spark's own log has more.", reason
        ) from None
    finally:
        for logger, was in zip(loggers, were, strict=True):
            logger.disabled = was
