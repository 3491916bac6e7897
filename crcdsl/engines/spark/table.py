"""A source that Spark reads where it lies."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import polars as pl
from pyspark.sql import DataFrame
from pyspark.sql import functions as f

from crcdsl.engines.spark.session import Session, collected, explained


class _Tables(Protocol):
    def frame(self, name: str) -> DataFrame: ...

    def typed(self, raw: DataFrame, fragments: dict[str, object]) -> DataFrame: ...

    def take_in(self, frame: DataFrame, records: int) -> None: ...


@dataclass(frozen=True)
class SparkTable:
    tables: _Tables
    session: Session
    frame: DataFrame

    def columns(self) -> pl.DataFrame:
        return collected(self.frame.limit(0))

    def load(self, fragments: Mapping[str, object]) -> list[str]:
        """`_rank` is in the order of `_id`. A window would put every record on one worker."""
        with explained("type_source"):
            typed = self.session.stored(self.tables.typed(self.frame, dict(fragments)))
            within = {"_part": f.spark_partition_id(), "_n": f.monotonically_increasing_id()}
            ordered = self.session.stored(typed.orderBy("_id").withColumns(within))
            sizes = collected(ordered.groupBy("_part").count()).sort("_part")
            starts = sizes.select("_part", _start=pl.col("count").cum_sum() - pl.col("count"))
            rank = f.col("_n") % 2**33 + f.col("_start") + 1
            ranked = (
                ordered.join(f.broadcast(self.session.sent(starts)), "_part")
                .withColumns({"_rank": rank, "_row": rank})
                .drop("_part", "_n", "_start")
            )
            self.tables.take_in(ranked, int(sizes["count"].sum()))
        return [*typed.columns, "_rank"]

    def digest(self, table: str, records: int) -> str:
        total = "cast(sum(cast(xxhash64(to_json(struct(*))) as decimal(38))) as string)"
        digest = f"sha2(concat({records}, coalesce({total}, '')), 256)"
        return str(collected(self.tables.frame(table).selectExpr(digest)).item())
