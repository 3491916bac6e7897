"""A value reads the same whatever type a warehouse or a workbook stored it in."""

import uuid
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

import crcdsl
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import read_table
from crcdsl.ingest.values import as_text, parse_numbers

from builders import groups, write_study

UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
SPELLINGS = [
    ("text", "12::decimal(38, 10)", "12"),
    ("text", "1200::decimal(9, 2)", "1200"),
    ("text", "0::decimal(9, 2)", "0"),
    ("text", "0.5::decimal(38, 10)", "0.5"),
    ("text", "'12.0000000000'", "12"),
    ("text", "'123456.000'", "123456"),
    ("text", f"'{UUID}'::uuid", UUID),
    ("text", "'[1]'::json", "[1]"),
    ("integer", "123456789012345679::decimal(38, 10)", "123456789012345679"),
    ("list", "[12, 7]::decimal(9, 2)[]", "7;12"),
    ("list", "[12, 7.5]::double[]", "7.5;12"),
    ("list", f"['{UUID}'::uuid]", UUID),
]


@pytest.mark.parametrize("form", ["parquet", "relation", "arrow"])
def test_a_stored_value_links_with_its_plain_spelling(tmp_path, form):
    fields = {f"f{number}": kind for number, (kind, _, _) in enumerate(SPELLINGS)}
    stored = ", ".join(f"{sql} as f{number}" for number, (_, sql, _) in enumerate(SPELLINGS))
    unused = "interval 3 day as stay, [interval 1 day] as stays, 1::variant as other"
    data = duckdb.sql(f"select 7::decimal(9, 2) as id, {stored}, {unused}")
    data.write_parquet(str(path := tmp_path / "a.parquet"))
    given = {"parquet": path, "relation": data, "arrow": pq.read_table(path)}[form]
    lists = {"A": [], "B": [",".join(["b", *(text for _, _, text in SPELLINGS)])]}
    study = write_study(tmp_path, fields, lists, [" + ".join(fields)])
    assert groups(crcdsl.link(study, sources={"A": given})) == ["7 b"]


@pytest.mark.parametrize(
    ("data", "text"),
    [
        (pd.DataFrame({"x": [uuid.UUID(UUID)]}), UUID),
        (pa.table({"x": pa.array([uuid.UUID(UUID)])}).to_pandas(types_mapper=pd.ArrowDtype), UUID),
        (pl.DataFrame(pa.table({"x": pa.array(["[1]"], pa.json_())})), "[1]"),
        (pa.table({"x": pa.array([Decimal(12)], pa.decimal256(76, 10))}), "12"),
    ],
)
def test_frames_with_unusual_types(data, text):
    table = read_table(data, ReadOptions())
    assert as_text(table, table.column("x")).to_list() == [text]


def test_an_enum_keeps_its_order_through_parquet(tmp_path):
    frame = pl.DataFrame({"x": ["low"]}, {"x": pl.Enum(["low", "high"])})
    frame.write_parquet(tmp_path / "a.parquet")
    assert read_table(tmp_path / "a.parquet", ReadOptions()).frame.schema == frame.schema


def test_a_workbook_keeps_every_digit_that_excel_does(tmp_path):
    numbers = [1.5e-10, -2e-30, 1.0000000001, 0.123456789012, 1e20, 12]
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        book.add_worksheet().write_column(0, 0, ["x", *numbers, 0.1 + 0.2, "1,5"])
    table = read_table(tmp_path / "a.xlsx", ReadOptions(), ["x"])
    assert parse_numbers(table, table.column("x")).to_list() == [*numbers, 0.3, 1.5]


def test_quoted_text_is_kept_in_a_file_that_is_not_regular(tmp_path):
    text = 'id,x,y\n1,"say ""a"" , then b"  ,p\n\n2,"c"" \nd","" \n'
    (tmp_path / "a.csv").write_text(text, newline="")
    table = read_table(tmp_path / "a.csv", ReadOptions(), ["x"])
    assert table.frame["x"].to_list() == ['say "a" , then b', 'c" \nd']
