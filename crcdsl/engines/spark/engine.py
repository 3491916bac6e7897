"""An engine whose records are Spark frames.

Tables that hold only the numbers of records, such as links, stay in DuckDB on the driver while it
has room for them. A statement runs there if all its tables are there, and else on Spark.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar, cast

import polars as pl
from pyspark.sql import DataFrame
from pyspark.sql import functions as f
from pyspark.sql.pandas.types import to_arrow_schema
from sqlglot import exp

from crcdsl.core.errors import StudyError
from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.engines.protocol import Engine, Limits, Place
from crcdsl.engines.spark.session import Session, collected, explained
from crcdsl.engines.spark.translation import Delegation, for_spark, parsed, tables_of
from crcdsl.engines.spark.workers import Delegated, for_arrow, in_duckdb
from crcdsl.engines.steps import QueryError, as_duckdb, render

FEW_RECORDS = 20_000
MOST_GATHERED = 10_000_000
"""The driver takes a row for each of so many records, of about 50 bytes."""
_FOR_THE_DRIVER = re.compile(r"(\s*--.*\n)*\s*(?P<macro>create macro)|(\s*--.*\n)*\s*drop table")


class SparkEngine(Engine):
    _dialect: ClassVar = {"can_update": False, "lends_ids": True}

    def __init__(
        self, session: object, limits: Limits, expressions: Iterable[tuple[str, str]]
    ) -> None:
        for what, sql in expressions:
            try:
                parsed(f"select {as_duckdb(sql)}")
            except QueryError as error:
                hint = 'Compute it in the source\'s `query`, or use engine = "duckdb".'
                raise StudyError(f"{what} cannot run on Spark. {error.reason}", hint) from None
        self._session, self._driver = Session(session), DuckDBEngine(limits)
        self.script, self._records, self._gathers = [], 0, True
        self._frames: dict[str, tuple[str, DataFrame]] = {}
        """The tables on Spark, each with its view."""
        self._copies: dict[str, tuple[str, pl.DataFrame]] = {}
        """The driver's tables as they were last sent."""
        self._macros: list[str] = []
        self._functions: dict[Delegated, str] = {}
        self._fetched: dict[str, pl.DataFrame] = {}

    def __exit__(self, *error: object) -> None:
        self._driver.__exit__(*error)
        self._session.close()

    def make_room(self, frames: float | None) -> float:
        return self._driver.make_room(frames)

    def gather(self, *, needed: bool) -> bool:
        self._gathers = needed or self._records <= MOST_GATHERED
        return self._gathers

    def execute(self, sql: str, step: str = "script") -> None:
        with explained(step):
            for text in self._driver.statements(sql, step):
                if found := _FOR_THE_DRIVER.match(text):
                    self._macros += [text] * bool(found["macro"])
                    self._driver.execute(text, step)
                else:
                    self._execute(text, step)

    def fetch(self, step: str, **fragments: object) -> pl.DataFrame:
        query = parsed(render(step, fragments))
        if not tables_of(query) & self._frames.keys():
            return self._driver.fetch(step, **fragments)
        with explained(step):
            # A view never changes, so neither does the answer.
            if (sql := self._translated(query)) in self._fetched:
                return self._fetched[sql]
            found = collected(self._session.spark.sql(sql), step)
        if found.height <= FEW_RECORDS:
            self._fetched[sql] = found
        return found

    @contextmanager
    def register(self, frame: pl.DataFrame) -> Iterator[None]:
        if "_rank" in frame.columns:
            self._expect(frame.height)
            self._register("incoming", self._session.sent(frame))
            yield
        else:
            self._frames.pop("incoming", None)
            with self._driver.register(frame):
                yield

    @contextmanager
    def batch(self, table: str) -> Iterator[tuple[object, object]]:
        from great_expectations.execution_engine import SparkDFExecutionEngine
        from great_expectations.execution_engine.sparkdf_batch_data import SparkDFBatchData

        engine = SparkDFExecutionEngine(spark=self._session.spark, persist=False)
        yield engine, SparkDFBatchData(engine, self._table(table))

    def attach(self, place: Place) -> "SparkTable | None":
        """Tables, queries, frames and Parquet stay on Spark. One machine reads a workbook."""
        spark, frame = self._session.spark, None
        with explained("reading"):
            if place.data is not None:
                frame = cast(DataFrame, place.data) if hasattr(place.data, "sparkSession") else None
            elif (place.table or place.query) and not place.path:
                frame = spark.table(place.table) if place.table else spark.sql(str(place.query))
            elif place.path and place.path.rstrip("/").endswith(".parquet"):
                frame = spark.read.parquet(place.path)
        return None if frame is None else SparkTable(self, frame)

    def lend(self, step: str, **fragments: object) -> DataFrame:
        self.run(step, logged=True, **fragments)
        with explained(step):
            return self._session.stored(self._table(step), lasting=True)

    def _expect(self, records: int) -> None:
        self._records += records
        self._session.expect(few_records=self._records <= FEW_RECORDS)

    def _register(self, name: str, frame: DataFrame) -> None:
        self._frames[name] = self._session.view(frame), frame

    def _execute(self, text: str, step: str) -> None:
        statement = parsed(text)
        target = cast(exp.Table, statement.this.find(exp.Table)).name
        creates = isinstance(statement, exp.Create)
        read = statement.expression if creates else statement
        if read is None or not tables_of(read) & self._frames.keys():
            self._frames.pop(target, None)
            self._driver.execute(text, step)
        elif creates:
            frame = self._planned(read)
            stored = statement.args["kind"] == "TABLE"
            self._register(target, self._session.stored(frame) if stored else frame)
        else:
            self._insert(target, self._planned(statement.expression), step)

    def _insert(self, target: str, new: DataFrame, step: str) -> None:
        if self._gathers and target not in self._frames:
            with self._driver.cursor({"_new": collected(new, step).to_arrow()}) as cursor:
                cursor.execute(f"insert into {target} select * from _new")
            return
        old, new = self._table(target), new.toDF(*map(str, range(len(new.columns))))
        typed = [new[index].cast(field.dataType) for index, field in enumerate(old.schema)]
        self._register(target, old.union(self._session.stored(new.select(typed))))

    def _table(self, name: str) -> DataFrame:
        return self._session.spark.table(self._view(name))

    def _view(self, name: str) -> str:
        """A table of the driver's is sent, unless it is as it was."""
        if name in self._frames:
            return self._frames[name][0]
        rows = self._driver.fetch("select_all", table=name)
        if name not in self._copies or not rows.equals(self._copies[name][1]):
            self._copies[name] = self._session.view(self._session.sent(rows)), rows
        return self._copies[name][0]

    def _planned(self, query: exp.Expr) -> DataFrame:
        if isinstance(query, exp.Union) and query.args.get("by_name"):
            first, second = self._planned(query.this), self._planned(query.expression)
            return first.unionByName(second, allowMissingColumns=True)
        return self._session.spark.sql(self._translated(query))

    def _translated(self, query: exp.Expr) -> str:
        views = {name: self._view(name) for name in tables_of(query)}
        return for_spark(query, views, lambda each: self._function(each, views))

    def _function(self, delegation: Delegation, tables: Iterable[str]) -> str:
        """DuckDB gives the type, from the tables without their rows."""
        empty = {
            name: to_arrow_schema(self._frames[name][1].schema, timezone="UTC").empty_table()
            if name in self._frames
            else self._copies[name][1].clear().to_arrow()
            for name in tables
        }
        with self._driver.cursor(empty) as cursor:
            returns = for_arrow(cursor.sql(delegation.sample).to_arrow_table().schema[0].type)
        if (call := Delegated(delegation.sql, delegation.columns, returns)) not in self._functions:
            self._functions[call] = self._session.function(in_duckdb(call, self._macros), returns)
        return self._functions[call]


@dataclass(frozen=True)
class SparkTable:
    """A source that Spark reads where it lies."""

    engine: SparkEngine
    frame: DataFrame

    def columns(self) -> pl.DataFrame:
        return collected(self.frame.limit(0))

    def rank(self, columns: Sequence[tuple[str, str]]) -> None:
        """A window would put every record on one worker, so each part counts on from the last."""
        engine, session = self.engine, self.engine._session
        session.expect(few_records=False)
        engine._register("raw", self.frame)
        query = parsed(render("select_columns", {"columns": columns, "table": "raw"}))
        with explained("reading"):
            used = session.stored(engine._planned(query))
            within = {"_part": f.spark_partition_id(), "_n": f.monotonically_increasing_id()}
            ordered = session.stored(used.orderBy("_id").withColumns(within))
            sizes = collected(ordered.groupBy("_part").count()).sort("_part")
            starts = sizes.select("_part", _start=pl.col("count").cum_sum() - pl.col("count"))
            ranked = ordered.join(f.broadcast(session.sent(starts)), "_part").withColumn(
                "_row", f.col("_n") % 2**33 + f.col("_start") + 1
            )
        engine._expect(int(sizes["count"].sum()))
        engine._register("ranked", ranked.drop("_part", "_n", "_start"))

    def digest(self, table: str) -> str:
        total = "cast(sum(cast(xxhash64(to_json(struct(*))) as decimal(38))) as string)"
        digest = f"sha2(concat(count(*), coalesce({total}, '')), 256)"
        return str(collected(self.engine._table(table).selectExpr(digest)).item())
