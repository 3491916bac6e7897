"""Synthetic files as other programs leave them."""

import zipfile

import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import xlsxwriter

from crcdsl import InputError
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import read_table
from crcdsl.ingest.records import ColumnMapping, read_records
from crcdsl.ingest.values import parse_levels
from crcdsl.ingest.where import rows_where

FIELDS = {"name": "text", "year_of_birth": "integer"}
BODY = "1,Zoé,1990\n2,Léa,1991\n3,Noé,1992\n"
CLEAN = "id,name,year_of_birth\n" + BODY
ROWS = [("1", "Zoé", 1990), ("2", "Léa", 1991), ("3", "Noé", 1992)]
PAGE = """<html><head><style>td {color: red}</style></head><body><table><tr><td>A title</table>
<table><tr><th rowspan=2>id<th rowspan=2>name<th>year of</tr><tr><th>birth
<tr><td>1<td><b>Zo&eacute;</b><td>1990<tr><td>2<td>Léa&nbsp;<td>1991<tr><td>3<td>Noé<td>1992
</table></body></html>"""


def read(data, fields=FIELDS, **options):
    table = read_table(data, ReadOptions(**options), ["id", *fields])
    return (
        read_records(table, ColumnMapping("id", fields, {}, {}, False))[0]
        .select("_id", *fields)
        .rows()
    )


def workbook(folder, rows, **cells):
    with xlsxwriter.Workbook(folder / "t.xlsx") as book:
        sheet = book.add_worksheet("Cases")
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        for place, value in cells.items():
            sheet.write(place, value)
    return folder / "t.xlsx"


@pytest.mark.parametrize(
    "content",
    [
        "id,name,year.of.birth\n" + BODY,
        "ID,Name,YearOfBirth\n" + BODY,
        "id,name,Year of\n,,birth\n" + BODY,
        "id,Patient,\n,name,year_of_birth\n" + BODY,
        "id,name,Dates\n,,year_of_birth\n" + BODY,
        "id,name,year_of_birth\nRecord,Given name,Year (yyyy)\n" + BODY,
        "id,name,year_of_birth,note,note\n" + BODY.replace("\n", ",a,b\n"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        PAGE,
        PAGE.encode("cp1252"),
        PAGE.encode("utf-16"),
    ],
    ids=lambda content: ascii(content[:30]),
)
def test_it_reads_as_the_clean_file(tmp_path, content):
    (tmp_path / "t.xls").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert read(tmp_path / "t.xls") == ROWS


def test_two_rows_of_header_in_a_workbook(tmp_path):
    rows = [["A title"], ["id", "name", "Year of"], [None, None, "birth"], *ROWS]
    assert read(workbook(tmp_path, rows)) == ROWS


def test_a_zip(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "t.zip", "w") as archive:
        archive.writestr("export/t.csv", CLEAN)
        archive.writestr("__MACOSX/export/._t.csv", "")
    assert read(path) == ROWS
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("other.csv", CLEAN)
    with pytest.raises(InputError, match="a zip of 2 files"):
        read(path)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PAGE[:-40], "cut short"),
        ('<?xml version="1.0"?>\n<Workbook>', "XML of Excel 2003"),
        ("%PDF-1.4", "a PDF"),
        (CLEAN.replace("Léa", "L\0a"), "line 3 holds a NUL"),
        (CLEAN + "\0" * 500, "line 5 holds a NUL"),
        ("id,name,name,year_of_birth\n1,a,b,2\n", 'more than one column named "name"'),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, content, words):
    (tmp_path / "t.xls").write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match=words):
        read(tmp_path / "t.xls")


def test_a_repeated_name_in_a_frame_matters_only_if_it_is_used():
    names = ["id", "note", "note"]
    for frame in (pd.DataFrame([[1, 2, 3]], columns=names), pa.table([[1], [2], [3]], names=names)):
        assert read(frame, {}) == [("1",)]
        with pytest.raises(InputError, match="more than one column"):
            rows_where(read_table(frame, ReadOptions()), "note > 2", ())


def test_a_stray_cell_is_named(tmp_path):
    with pytest.raises(InputError, match='"Cases" has a stray cell at XFD1048576'):
        read(workbook(tmp_path, [["id", *FIELDS], *ROWS], XFD1048576="x"))


def test_a_stray_cell_in_open_document(tmp_path):
    cell = '<t:table-cell o:value-type="string"/>'
    rows = (
        f'<t:table-row>{cell}</t:table-row><t:table-row t:number-rows-repeated="1048574"/>'
        f'<t:table-row><t:table-cell t:number-columns-repeated="1023"/>{cell}</t:table-row>'
    )
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as archive:
        archive.writestr("content.xml", f'<t:table xmlns:t="t" xmlns:o="o">{rows}</t:table>')
    with pytest.raises(InputError, match="stray cell at AMJ1048576"):
        read(tmp_path / "t.ods")


def test_in_a_workbook_only_text_has_a_decimal_mark(tmp_path):
    path = workbook(tmp_path, [["id", "x"], [1, "2.000"], [2, 2.125]])
    with pytest.raises(
        InputError, match=r'row 2, column "x": a value like 9.999 depends on the decimal mark'
    ):
        read(path, {"x": "number"})
    assert read(path, {"x": "number"}, decimal=",") == [("1", 2000), ("2", 2.125)]
    assert read(workbook(tmp_path, [["id", "x"], [1, 2.125]]), {"x": "number"}) == [("1", 2.125)]


def test_thousands_among_whole_numbers_are_asked_about():
    with pytest.raises(InputError, match="Set `decimal`"):
        read(pl.DataFrame({"id": [1, 2], "x": ["2.000", "12"]}), {"x": "integer"})


@pytest.mark.parametrize("suffix", ["dta", "sav", "parquet", "ndjson"])
def test_na_holds_for_real_numbers(tmp_path, suffix):
    frame, path = pl.DataFrame({"id": [1, 2], "x": [-99.0, 2.5]}), tmp_path / f"t.{suffix}"
    (getattr(pyreadstat, f"write_{suffix}", 0) or getattr(pl.DataFrame, f"write_{suffix}"))(
        frame, path
    )
    assert read(path, {"x": "number"}, na=["-99"]) == [("1", None), ("2", 2.5)]


def test_labels_on_only_some_values(tmp_path):
    frame, path = pl.DataFrame({"id": [1, 2, 3], "x": [9.0, 10.5, 99]}), tmp_path / "t.sav"
    pyreadstat.write_sav(frame, path, variable_value_labels={"x": {99: "Unknown"}})
    for word in ("99", "Unknown"):
        table = read_table(path, ReadOptions(na=[word]))
        assert table.column("x").to_list() == [9, 10.5, None]
    with pytest.raises(InputError, match="list it under `na`"):
        read(path, {"x": "number"})
    table = read_table(path, ReadOptions())
    assert parse_levels(table, table.column("x")).to_list() == ["9", "10.5", "Unknown"]
    assert "labels for only some values" in table.warnings[0]
    with pytest.raises(InputError, match="none at row 3"):
        rows_where(table, "x < '10'", ())


@pytest.mark.parametrize(
    ("kind", "day"),
    [(pl.Date, 1), (pl.Datetime("ms"), 86_400_000), (pl.Datetime("us"), 86_400 * 10**6)],
)
def test_only_dates_outside_the_years_1_to_9999_are_endless(kind, day):
    first, after_last = -719_162 * day, 2_932_897 * day
    days = pl.Series([first - 1, first, after_last - 1, after_last]).cast(kind)
    read = read_table(pl.DataFrame({"seen": days}), ReadOptions(), ["seen"]).frame["seen"]
    assert [text[:10] for text in read] == ["-infinity", "0001-01-01", "9999-12-31", "infinity"]
