"""Rows that are no cases, and cases that look like none, in synthetic lists and tables."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from crcdsl import InputError
from crcdsl.ingest.cells import read_cells
from crcdsl.ingest.not_cases import only_records
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import read_table
from crcdsl.ingest.values import parse_levels

from builders import cells, strata

PEOPLE = [f"{n},Name{n},{1980 + n}" for n in range(1, 13)]


def listed(folder, rows, header="id,name,born", **options):
    (folder / "t.csv").write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
    return only_records(read_table(folder / "t.csv", ReadOptions(**options), ["id"]), "id")


def test_typed_columns_show_a_blank_row_unless_they_were_filled_in_beforehand():
    frame = pl.DataFrame(
        {
            "id": range(1, 16),
            "name": [*"abcdefghijk", None, " ", "#N/A", None],
            "born": [*range(1980, 1992), None, None, None],
            "exported": date(2020, 1, 1),
        }
    )
    kept = only_records(read_table(frame, ReadOptions(), ["id"]), "id")
    assert kept.frame["id"].to_list() == list(range(1, 13))


@pytest.mark.parametrize(
    ("rows", "lines"),
    [
        ([*PEOPLE, "13,,", "14,,", "15,,"], "lines 14, 15 and 16"),
        (["13,,", *PEOPLE], "line 2"),
        ([*PEOPLE, "13,,#N/A"], "line 14"),
        (["North,,", *PEOPLE[:6], "Région Sud,,", *PEOPLE[6:]], "lines 2 and 9"),
        ([*PEOPLE[:6], "Subtotal,6,", *PEOPLE[6:]], "line 8"),
        ([*PEOPLE, "*provisional,,"], "line 14"),
        ([*PEOPLE, "合計,12,"], "line 14"),
        ([*PEOPLE, "Somme,12,"], "line 14"),
        ([*PEOPLE, "Somme,,12"], "line 14"),
        ([*PEOPLE, "*,Provisional,"], "line 14"),
        ([*PEOPLE, "Cases seen in May, June or July,"], "line 14"),
        ([",-,-", *PEOPLE], "line 2"),
    ],
)
def test_rows_that_are_no_records_are_left_out_with_their_lines(tmp_path, rows, lines):
    table = listed(tmp_path, rows)
    assert table.frame["id"].to_list() == [str(n) for n in range(1, 13)]
    assert f"left out {lines}," in table.warnings[0]
    assert listed(tmp_path, rows, all_rows=True).frame.height == len(rows)


def test_numbered_rows_of_a_frame_with_a_column_filled_in_beforehand():
    frame = pl.DataFrame({"id": range(15), "centre": "Lille"}).with_columns(
        name=pl.when(pl.col("id") < 12).then(pl.format("n{}", "id"))
    )
    assert only_records(read_table(frame, ReadOptions()), "id").frame.height == 12


def test_a_bare_id_among_the_records_stays_with_a_warning(tmp_path):
    table = listed(tmp_path, [*PEOPLE[:5], "6,,", *PEOPLE[6:]])
    assert table.frame.height == 12
    assert "only an id at line 7" in table.warnings[0]


@pytest.mark.parametrize("last", ["Somme,13,Zed,", "Somme,13,,", "Total Care,13,Zed,", "Sum,13,,1"])
def test_a_place_is_no_total(tmp_path, last):
    rows = [*(f"Oise,{row}" for row in PEOPLE), last]
    assert listed(tmp_path, rows, "area,id,name,born").frame.height == 13


def counted(table, **options):
    raw = read_table(table, ReadOptions(**options))
    return read_cells(raw, {s: [s] for s in "ABC"}, "n", {}).counts.sum(), raw.warnings


def level(*counts):
    return cells(**dict(zip(["A", "B", "C", "AB", "AC", "BC", "ABC"], counts, strict=True)))


F, M, X = level(14, 12, 10, 6, 5, 7, 9), level(13, 11, 15, 4, 8, 10, 2), level(3, 9, 4, 1, 1, 2, 6)
BOTH = level(27, 23, 25, 10, 13, 17, 11)


@pytest.mark.parametrize(
    "table",
    [
        strata(F=F, M=M, Persons=BOTH),
        strata(Persons=BOTH, F=F, M=M).with_columns(label="g", share=pl.col("n") / 149),
        strata(**{"1": F, "2": M, "9": BOTH}).cast({"g": int}),
        strata(F=F, M=M, blank=BOTH).with_columns(pl.col("g").replace("blank", None)),
        strata(other=X, Lille=F, Douai=M, Nord=BOTH),
    ],
)
def test_a_level_that_adds_up_others_is_refused(table):
    with pytest.raises(InputError, match='column "g": these rows are totals of the others'):
        counted(table)
    assert counted(table, all_rows=True)[0] == table["n"].sum()


def test_a_year_is_no_total():
    assert counted(strata(**{"2003": F, "2004": BOTH, "2005": M}))[1] == []


def test_a_total_that_holds_more_than_is_shown():
    table = strata(F=F, M=M, Total=BOTH.with_columns(pl.col("n") + 1))
    assert "may be totals" in counted(table)[1][0]


@pytest.mark.parametrize(("levels", "mean"), [(3, 2), (12, 1), (100, 0.5), (100, 5)])
def test_chance_is_not_taken_for_a_total(levels, mean):
    random = np.random.default_rng(0)
    shape = pl.concat([strata(**{str(each): F}) for each in range(levels)])
    for _ in range(10):
        table = shape.with_columns(n=random.poisson(mean, shape.height))
        assert counted(table) == (table["n"].sum(), [])


@pytest.mark.parametrize(
    ("values", "first", "words"),
    [
        (["None", "Mild", "Severe"], "None", "a real value"),
        (["None", "Cough", "NA"], "None", "a real value"),
        (["None", "F", "M"], None, "None was read as missing for 1 row"),
        (["NA", "EU", "AS"], None, "NA was read as missing for 1 row"),
        (["None", "2003", "2004"], None, ""),
        (["-", "+"], None, "- was read as missing for 1 row"),
    ],
)
def test_a_spelling_of_missing_can_be_a_level(tmp_path, values, first, words):
    table = listed(tmp_path, [f"{n},{value}" for n, value in enumerate(values)], "id,x")
    assert parse_levels(table, table.column("x"))[0] == first
    assert words in "".join(table.warnings)
    assert bool(words) == bool(table.warnings)
