import gzip

import duckdb
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import crcdsl
from crcdsl import InputError

from builders import cells

CLEAN = "A,B,région,n\n1,0,Rhône,1200\n0,1,Rhône,30\n1,1,Rhône,20\n1,0,Nord,12\n0,1,Nord,9\n1,1,Nord,3\n"  # noqa: E501
TOTALS = [("Nord", approx(60)), ("Rhône", approx(1220 * 50 / 20))]


@pytest.fixture
def totals(tmp_path):
    def read(content, **settings):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        result = crcdsl.fit("(A + B)*région", path, sources=["A", "B"], count="n", read=settings)
        return result.totals("région").select("région", "estimate").rows()

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace("1200", "1 200,0"),
        CLEAN.replace("1200", '"1,200"'),
        CLEAN.replace("A,B,région,n", "a,b,REGION,N"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Cases by list, 2004\n\n" + CLEAN + "\nSource: synthetic data\n",
        CLEAN + "Total,,,1274\n",
        CLEAN.replace("\n1,1,Rhône", "\n,,,\n\n1,1,Rhône"),
        CLEAN + "0,0,Nord,\n",
        CLEAN.rstrip(),
        CLEAN.replace("1,0,", "1.0E+00,0.0E+00,").replace("1200", "1.2E+03"),
    ],
)
def test_a_file_as_people_save_it(totals, content):
    assert totals(content) == TOTALS


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0,1,Nord,9", "0,0,Nord,9", "line 6: these cases are on no source"),
        ("0,1,Nord,9", "0,1,Nord,-9", 'line 6, column "n": a value like -9 is not a count'),
        ("0,1,Nord,9", "0,1,Nord,9.5", 'line 6, column "n": a value like 9.9 is not a count'),
        ("0,1,Nord,9", "0,1,Nord,", 'line 6, column "n": the count is missing'),
        ("0,1,Nord,9", "0,1,,9", 'line 6, column "région": the value is missing for 9 cases'),
        ("0,1,Nord,9", "0,1,NA,9", "the value is missing for 9 cases"),
        ("0,1,Nord,9", ",1,Nord,9", 'line 6, column "A": it is not stated'),
        ("0,1,Nord,9", "0,maybe,Nord,9", "a value like xxxxx is not a code"),
        ("0,1,Nord,9", "0,1,Nord,9,4", "line 6 has 5 fields"),
        ("0,1,Nord,9", "0,1,9", "line 6 has 3 fields"),
        ("1,1,Nord,3", "1,1,No", "line 7 has 3 fields"),
        ("0,1,Nord,9", '0,1,"Nord,9', "line 6: a quotation mark is never closed"),
        ("0,1,Nord,9", "A,B,région,n", "line 6: the header stands here again"),
        ("région,n", "n,n", 'more than one column named "n"'),
    ],
)
def test_a_faulty_row_is_refused_with_its_line(totals, old, new, words):
    with pytest.raises(InputError, match=words):
        totals(CLEAN.replace(old, new))


def test_whole_numbers_saved_with_a_point_are_the_same_levels(totals):
    content = CLEAN.replace("Nord", "59.0").replace("Rhône", "69.0")
    assert [level for level, _ in totals(content)] == [59, 69]


def test_na_can_be_a_real_level(totals):
    assert totals(CLEAN.replace("Nord", "NA"), na=[])[0] == ("NA", approx(60))


@pytest.mark.parametrize(
    ("yes", "no"), [("yes", "no"), ("Oui", "NON"), ("TRUE", "FALSE"), ("X", None), (True, False)]
)
def test_codes_for_presence(yes, no):
    table = pl.DataFrame({"A": [yes, no, yes], "B": [no, yes, yes], "n": [60, 30, 20]})
    assert crcdsl.fit("n ~ .", table, sources=["A", "B"]).estimate == approx(200)


def test_codes_1_and_2_are_ambiguous():
    table = pl.DataFrame({"A": [1, 2, 1], "B": [2, 1, 1], "n": [60, 30, 20]})
    with pytest.raises(InputError, match="coded 1 and 2"):
        crcdsl.fit("n ~ .", table, sources=["A", "B"])


def test_every_kind_of_frame(tmp_path):
    table = cells("AB", A=60, B=30, AB=20)
    table.write_parquet(tmp_path / "table.parquet")
    for data in (
        table.lazy(),
        table.to_pandas(),
        table.to_pandas().set_index(["A", "B"]),
        table.to_arrow(),
        duckdb.from_arrow(table.to_arrow()),
        tmp_path / "table.parquet",
        str(tmp_path / "table.parquet"),
    ):
        assert crcdsl.fit("n ~ .", data, sources=["A", "B"]).estimate == approx(200)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "table.csv").write_text(CLEAN, encoding="utf-8")
    with pytest.raises(InputError, match=r"Did you mean .*table\.csv"):
        crcdsl.fit(".", tmp_path / "tabel.csv", sources=["A", "B"])


@pytest.mark.parametrize("name", ["total", "N_cases", "0", "whatever"])
def test_a_forgotten_count_is_asked_for(name):
    with pytest.raises(InputError, match="looks like counts"):
        crcdsl.fit(".", cells("AB", A=60, B=30, AB=20).rename({"n": name}), sources=["A", "B"])


def test_rows_of_totals_are_refused(totals):
    with pytest.raises(InputError, match=r"lines 8, 9 and 10.*totals of the others"):
        totals(CLEAN + "1,0,Total,1212\n0,1,Total,39\n1,1,Total,23\n")


def test_a_cell_that_stands_twice_is_reported():
    table = cells("AB", A=60, B=30, AB=10)
    result = crcdsl.fit("n ~ .", pl.concat([table, table[2]]), sources=["A", "B"])
    assert result.estimate == approx(200)
    assert "rows 3 and 4" in result.warnings[0]


def test_a_question_mark_is_not_absence(totals):
    with pytest.raises(InputError, match=r'line 3, column "A": "\?" is not a code'):
        totals("A,B,région,n\nX,,Nord,6\n?,X,Nord,3\nX,X,Nord,2\n")


def test_pandas_periods_are_levels_and_a_series_gets_a_hint():
    table = cells("AB", A=60, B=30, AB=20).to_pandas()
    dated = table.assign(year=pd.PeriodIndex(["2020"] * 3, freq="Y"))
    assert crcdsl.fit("n ~ A*year", dated, sources=["A", "B"]).totals("year")["year"][0] == "2020"
    with pytest.raises(InputError, match="reset_index"):
        crcdsl.fit(".", table.value_counts(), sources=["A", "B"])
