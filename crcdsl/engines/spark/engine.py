"""An engine whose records are Spark frames.

Tables that hold only the numbers of records, such as links, stay in DuckDB on the driver while it
has room for them. A statement runs there if all its tables are there, and else on Spark.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import cast

import polars as pl
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import to_arrow_schema
from sqlglot import exp

from crcdsl.core.errors import StudyError
from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.engines.protocol import Engine, Limits, Place
from crcdsl.engines.spark.session import Session, collected, explained
from crcdsl.engines.spark.table import SparkTable
from crcdsl.engines.spark.translation import Delegation, for_spark, parsed, tables_of
from crcdsl.engines.spark.workers import Delegated, for_arrow, in_duckdb
from crcdsl.engines.steps import QueryError, as_duckdb, render

FEW_RECORDS = 20_000
MOST_GATHERED = 10_000_000
"""The driver takes a row for each of so many records, of about 50 bytes."""
_MACRO = re.compile(r"(\s*--.*\n)*\s*create macro")


class SparkEngine(Engine):
    name = "Spark"

    def __init__(self, session: object, limits: Limits | None = None) -> None:
        self._session, self._driver = Session(session), DuckDBEngine(limits)
        self.script, self.ids, self.local = [], {}, True
        self._records, self._must_gather = 0, False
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

    @property
    def driver(self) -> Engine:
        return self._driver

    def gather(self) -> None:
        self.local = self._must_gather = True

    def execute(self, sql: str, step: str = "script") -> None:
        with explained(step):
            for text in self._driver.statements(sql, step):
                if _MACRO.match(text):
                    self._macros.append(text)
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
        if all(kind.is_numeric() or kind == pl.Boolean for kind in frame.dtypes):
            self._frames.pop("incoming", None)
            with self._driver.register(frame):
                yield
        else:
            self._expect(frame.height)
            self._register("incoming", self._session.sent(frame))
            yield

    @contextmanager
    def batch(self, table: str) -> Iterator[tuple[object, object]]:
        from great_expectations.execution_engine import SparkDFExecutionEngine
        from great_expectations.execution_engine.sparkdf_batch_data import SparkDFBatchData

        engine = SparkDFExecutionEngine(spark=self._session.spark, persist=False)
        yield engine, SparkDFBatchData(engine, self._table(table))

    def attach(self, place: Place) -> SparkTable | None:
        """Tables, queries, frames and Parquet stay on Spark. One machine reads a workbook."""
        spark, frame = self._session.spark, None
        with explained("reading"):
            if place.data is not None:
                frame = cast(DataFrame, place.data) if hasattr(place.data, "sparkSession") else None
            elif (place.table or place.query) and not place.path:
                frame = spark.table(place.table) if place.table else spark.sql(str(place.query))
            elif place.path and place.path.rstrip("/").endswith(".parquet"):
                frame = spark.read.parquet(place.path)
        return None if frame is None else SparkTable(self, self._session, frame)

    def lend(self, table: str) -> DataFrame:
        with explained(table):
            return self._session.stored(self._frames[table][1], lasting=True)

    def check_translation(self, expressions: Iterable[tuple[str, str]]) -> None:
        for what, sql in expressions:
            try:
                parsed(f"select {as_duckdb(sql)}")
            except QueryError as error:
                hint = 'Compute it in the source\'s `query`, or use engine = "duckdb".'
                raise StudyError(f"{what} cannot run on Spark. {error.reason}", hint) from None

    def frame(self, name: str) -> DataFrame:
        return self._frames[name][1]

    def typed(self, raw: DataFrame, fragments: dict[str, object]) -> DataFrame:
        """By `type_source.sql`, not yet computed."""
        self._session.expect(few_records=False)
        self._register("raw", raw)
        return self._planned(parsed(render("type_source", fragments | {"table": "raw"})))

    def take_in(self, frame: DataFrame, records: int) -> None:
        self._expect(records)
        self._register("incoming", frame)

    def _expect(self, records: int) -> None:
        self._records += records
        self._session.expect(few_records=self._records <= FEW_RECORDS)
        self.local = self._must_gather or self._records <= MOST_GATHERED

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
        if self.local and target not in self._frames:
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
            name: to_arrow_schema(self.frame(name).schema, timezone="UTC").empty_table()
            if name in self._frames
            else self._copies[name][1].clear().to_arrow()
            for name in tables
        }
        with self._driver.cursor(empty) as cursor:
            returns = for_arrow(cursor.sql(delegation.sample).to_arrow_table().schema[0].type)
        if (call := Delegated(delegation.sql, delegation.columns, returns)) not in self._functions:
            self._functions[call] = self._session.function(in_duckdb(call, self._macros), returns)
        return self._functions[call]
