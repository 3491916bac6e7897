"""Spark reads a synthetic list as Polars does, whatever its session's time zone."""

import re
from datetime import UTC, date, datetime

import polars as pl
import pytest

import crcdsl
from crcdsl import InputError

from builders import replace_in, write_study

pytestmark = pytest.mark.spark

STUDY = """version = 1
[fields]
name = "text"
code = "text"
born = "date"
seen = "date"
day = "date"
signs = "list"
[sources.A]
path = "a.parquet"
id = "id"
timezone = "Europe/Paris"
date_format.born = "%d%m%Y"
na = ["-99"]
exclude.low = "titre < '10' or dose < 0"
exclude.early = "stamp < '2001-12-02'"
derive.day = "coalesce(month, born)"
[sources.B]
path = "b.parquet"
id = "id"
derive.day = "born"
[[link]]
on = "name + code + born + seen + day + unless_missing(overlap(signs))"
"""


def test_the_same_links_and_warnings(tmp_path, spark):
    late, row = datetime(2001, 12, 1, 23, 30, tzinfo=UTC), pl.col("id")
    b = pl.DataFrame({"id": range(10, 30)}).with_columns(
        name=pl.when(row < 15).then(pl.lit("Quexley")).otherwise(pl.format("name{}", row)),
        code=(row + 185057800608600).cast(str),
        born=pl.date(1980 + row, 3, 14),
        seen=pl.lit("2001-12-02T00:30:00+01:00"),
        signs=pl.lit("cough"),
    )
    a = b.with_columns(
        pl.col("code").cast(float),
        pl.col("born").dt.strftime("%d%m%Y"),
        seen=pl.lit("2001-12-01T23:30:00Z"),
        stamp=late,
        titre=pl.when(row == 29).then(9).otherwise(50).cast(str),
        dose=-99,
        month=pl.when(row < 20).then(pl.col("born").dt.strftime("%Y-%m")),
    )
    odd = pl.DataFrame(
        {"id": [30], "name": ["Inconnu"], "code": ["1.85058E+14"], "born": [date(1900, 1, 1)]}
    )
    a.write_parquet(tmp_path / "a.parquet")
    b = pl.concat([b, odd], how="diagonal")
    b.write_parquet(tmp_path / "b.parquet")
    (study := tmp_path / "study.toml").write_text(STUDY)
    ours = crcdsl.link(study)
    replace_in(study, "version = 1", 'version = 1\nengine = "spark"')
    theirs = crcdsl.link(study, connection=spark)
    assert theirs.table.rows() == ours.table.rows() == [(0, 1, 2), (1, 1, 19)]
    for words in ("placeholder", "stock date", "last digits", "far more often", "`timezone`"):
        found = [[each for each in r.warnings if words in each] for r in (ours, theirs)]
        rows = [[re.search(r"rows? \d+", each)[0] for each in side] for side in found]
        assert rows[0] == rows[1] != []
    pl.concat([b, pl.DataFrame({"id": [31, 32]})], how="diagonal").write_parquet(
        tmp_path / "b.parquet"
    )
    with pytest.raises(InputError, match="only an id at rows 22 and 23"):
        crcdsl.check(study, connection=spark)


def test_decimals_and_floats_link_with_their_plain_spelling(tmp_path, spark):
    fields = {"code": "text", "zero": "text", "padded": "text", "long": "integer", "drugs": "list"}
    lists = {"A": [], "B": ["b,1200,0,12,123456789012345679,7.5;12"]}
    study = write_study(tmp_path, fields, lists, [" + ".join(fields)])
    replace_in(study, "version = 1", 'version = 1\nengine = "spark"')
    stored = spark.sql(
        """select cast(7 as decimal(9, 2)) id, cast(1200 as decimal(38, 10)) code,
        cast(0 as decimal(38, 10)) zero, '12.0000000000' padded,
        cast(123456789012345679 as decimal(38, 10)) long, array(12d, 7.5d) drugs"""
    )
    result = crcdsl.link(study, sources={"A": stored}, connection=spark)
    assert sorted(map(tuple, result.spark_cases.collect())) == [(1, "A", "7"), (1, "B", "b")]


def test_forms_that_only_the_whole_column_settles(tmp_path, spark):
    fields = {"seen": "date", "born": "date", "dose": "number", "count": "integer"}
    lists = {"A": [], "B": ["a,2005-02-14,2001-03-04,1.5,1000", "b,2005-02-01,2001-02-03,2,7"]}
    study = write_study(tmp_path, fields, lists, [" + ".join(fields)])
    replace_in(study, "version = 1", 'version = 1\nengine = "spark"')
    rows = [
        ("1", "14/02/2005", "20010304", "1,5", "1e3"),
        ("2", "1/2/2005", "3 févr. 2001", "2", "7"),
    ]
    held = spark.createDataFrame(rows, ["id", *fields])
    assert crcdsl.link(study, sources={"A": held}, connection=spark).table.rows() == [(1, 1, 2)]
    with pytest.raises(InputError, match="can be day-first or month-first"):
        crcdsl.link(study, sources={"A": held.filter("id = 2")}, connection=spark)
    with pytest.raises(InputError, match='has no column "dose"'):
        crcdsl.link(study, sources={"A": held.drop("dose")}, connection=spark)
