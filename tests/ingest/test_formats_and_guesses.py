"""One synthetic table, saved in every form, as a count table and as a source of a study."""

import gzip
import json
import os
import threading
from datetime import date

import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from pytest import approx

import crcdsl
from crcdsl import InputError
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import read_table
from crcdsl.ingest.records import ColumnMapping, read_records

from builders import groups, replace_in, write_study

COUNTS = pl.DataFrame(
    {
        "A": [1, 0, 1] * 2,
        "B": [0, 1, 1] * 2,
        "area": ["Rhône"] * 3 + ["Nord"] * 3,
        "n": [1200, 30, 20, 12, 9, 3],
    }
)
FIELDS = {"code": "text", "name": "text", "seen": "date", "weight": "number"}
RECORDS = pl.DataFrame(
    {
        "id": [1, 2, 3],
        "code": ["0123", "2A", None],
        "name": ["Zoé", "Léa; Anne", "Noé"],
        "seen": [date(2005, 2, 14), date(2005, 3, 1), date(2006, 12, 31)],
        "weight": [3.5, None, 1200.25],
    }
)


def french(frame, path):
    body = frame.write_csv(
        separator=";", decimal_comma=True, date_format="%d/%m/%Y", line_terminator="\r\n"
    )
    path.write_bytes(f"Liste synthétique\r\n\r\n{body}\r\nSource : générée\r\n".encode("cp1252"))


def padded(frame, path):
    frame = frame.rename(lambda name: f" {name.upper()} ").cast(pl.String)
    frame.select(pl.all() + "  ").write_csv(path, separator="|", null_value="NA")


def workbook(frame, path):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Notes").write(0, 0, "Synthetic data")
        frame.write_excel(book, "Data", position="B3")


def with_readstat(writer):
    return lambda frame, path: getattr(pyreadstat, writer)(frame, path)


FORMS = {
    "clean.csv": pl.DataFrame.write_csv,
    "marked.csv": lambda frame, path: frame.write_csv(path, include_bom=True, quote_style="always"),
    "french.csv": french,
    "padded.txt": padded,
    "unicode.txt": lambda f, path: path.write_text(f.write_csv(separator="\t"), encoding="utf-16"),
    "packed.tsv.gz": lambda f, p: p.write_bytes(
        gzip.compress(f.write_csv(separator="\t").encode())
    ),
    "book.xlsx": workbook,
    "t[1].parquet": pl.DataFrame.write_parquet,
    "lines.jsonl": pl.DataFrame.write_ndjson,
    "packed.ndjson.gz": lambda f, p: p.write_bytes(gzip.compress(f.write_ndjson().encode())),
    "array.json": pl.DataFrame.write_json,
    "stata.dta": with_readstat("write_dta"),
    "spss.sav": with_readstat("write_sav"),
    "sas.sas7bdat": with_readstat("write_sas7bdat"),
    "sas.xpt": with_readstat("write_xport"),
}


def fitted(path, **read):
    return crcdsl.fit("(A + B)*area", path, sources=["A", "B"], count="n", read=read)


def records(path, fields=FIELDS, **options):
    table = read_table(path, ReadOptions(**options), ["id", *fields])
    return read_records(table, ColumnMapping("id", fields, {}, {}, False))[0]


def guesses(found):
    return {(each["column"], each["setting"]): each["value"] for each in found}


@pytest.mark.parametrize("name", FORMS)
def test_a_count_table(name, tmp_path):
    FORMS[name](COUNTS, tmp_path / name)
    totals = fitted(tmp_path / name).totals("area").select("area", "estimate").rows()
    assert totals == [("Nord", approx(60)), ("Rhône", approx(1220 * 50 / 20))]


@pytest.mark.parametrize("name", FORMS)
def test_records(name, tmp_path):
    FORMS[name](RECORDS, tmp_path / name)
    assert (
        records(tmp_path / name).select("_id", *FIELDS).rows() == RECORDS.cast({"id": str}).rows()
    )


@pytest.mark.parametrize("names", [list(FORMS)[:8], list(FORMS)[7:]], ids=["text", "typed"])
@pytest.mark.slow
def test_every_form_links_with_every_other_in_a_study(names, tmp_path):
    sources = {f"S{number}": [] for number in range(len(names))}
    study = write_study(tmp_path, FIELDS, sources, ["name + seen + unless_missing(weight)"])
    for number, name in enumerate(names):
        FORMS[name](RECORDS, tmp_path / name)
        replace_in(study, f"list{number}.csv", name)
    result = crcdsl.link(study)
    assert groups(result) == [" ".join(id_ * len(names)) for id_ in "123"]
    if "french.csv" in names:
        assert guesses(result.provenance["inputs"][2]["guesses"]) == {
            (None, "encoding"): "cp1252",
            (None, "separator"): ";",
            (None, "header"): 3,
            (None, "footer"): 1,
            ("seen", "date_format"): "day-first",
            ("weight", "decimal"): ",",
        }


def test_stating_every_guess_leaves_none(tmp_path, cli):
    french(COUNTS, path := tmp_path / "t.csv")
    stated = {each["setting"]: each["value"] for each in fitted(path).guesses}
    assert set(stated) == {"encoding", "separator", "header", "footer"}
    flags = [word for pair in stated.items() for word in ("--read", "{}={}".format(*pair))]
    words = ["fit", path, "n ~ (A + B)*area", "--sources", "A,B", "--format", "json", *flags]
    result = json.loads(cli(*words, "--read", "decimal.n=,").stdout)
    assert (result["guesses"], result["estimate"]) == ([], approx(3110))


def test_a_row_taken_for_a_footer_can_be_kept_and_an_odd_footer_left_out(tmp_path):
    (path := tmp_path / "a.csv").write_text("id,code,name\n1,x,y\nAB 12,,\n")
    fields = {"code": "text"}
    assert (records(path, fields).height, records(path, fields, footer=0).height) == (1, 2)
    path.write_text("id,code,name\n1,x,y\nEOF\n\n")
    with pytest.raises(InputError, match="set `footer`"):
        records(path, fields)
    assert records(path, fields, footer=1).height == 1


def test_spellings_can_be_kept_apart(tmp_path):
    COUNTS.with_columns(pl.col("area").replace("Rhône", "NORD")).write_csv(tmp_path / "t.csv")
    assert fitted(tmp_path / "t.csv").totals("area").height == 1
    assert fitted(tmp_path / "t.csv", levels="exact").totals("area").height == 2


@pytest.mark.parametrize("read", [fitted, lambda path: records(path, {"n": "integer"})])
def test_rows_that_gain_a_field_from_line_101(read, tmp_path):
    rows = [f"{line},1,1,x,1" + ",extra" * (line > 100) for line in range(2, 300)]
    (tmp_path / "t.csv").write_text("\n".join(["id,A,B,area,n", *rows]))
    with pytest.raises(InputError, match="line 101 has 6 fields"):
        read(tmp_path / "t.csv")


def test_a_header_and_no_rows(tmp_path):
    COUNTS.head(0).write_csv(tmp_path / "t.csv")
    with pytest.raises(InputError, match="holds no case"):
        fitted(tmp_path / "t.csv")


def test_dates_that_fit_both_orders_are_settled_by_column(tmp_path):
    fields = {"born": "date", "seen": "date"}
    lists = {"A": ["a,01/02/2005,03/04/2005"], "B": ["b,2005-02-01,2005-03-04"]}
    study = write_study(tmp_path, fields, lists, ["born + seen"])
    with pytest.raises(InputError, match=r'(?s)line 2, column "born".*"seen".*Set `date_format`'):
        crcdsl.link(study)
    formats = 'date_format = { born = "day-first", seen = "month-first" }'
    replace_in(study, 'id = "id"', f'id = "id"\n{formats}')
    assert groups(crcdsl.link(study)) == ["a b"]


def test_dates_that_fit_both_orders_in_a_count_table(tmp_path):
    COUNTS.with_columns(seen=pl.lit("01/02/2005")).write_csv(tmp_path / "t.csv")
    given = {"sources": ["A", "B"], "count": "n", "where": "month(seen) = 2"}
    with pytest.raises(InputError, match="Set `date_format`"):
        crcdsl.fit(".", tmp_path / "t.csv", **given)
    assert crcdsl.fit(".", tmp_path / "t.csv", **given, read={"date_format": "day-first"}).observed


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ('id,name\n1,"a\nb"\n\n2, "c, d" \n', [(2, "a\nb"), (5, "c, d")]),
        ('id,name\n1,5" nail,\n2,"say ""x""",,\n', [(2, '5" nail'), (3, 'say "x"')]),
        ('Title "x\nid;"full\nname";name;\n1;a;b\n2;c;d;\nSource: a, b\n', [(4, "b"), (5, "d")]),
    ],
)
def test_each_record_keeps_its_line(tmp_path, text, rows):
    (tmp_path / "t.csv").write_text(text)
    assert records(tmp_path / "t.csv", {"name": "text"}).select("_row", "name").rows() == rows


@pytest.mark.parametrize("rows", ['1,"Ann\n2,Bob\n', '1,"Ann\n2,"Bob\n', '1,"Ann\n2,"Bob"\n'])
def test_a_stray_quotation_mark_swallows_no_row(tmp_path, rows):
    (tmp_path / "t.csv").write_text(f"id,name\n0,Cy\n{rows}")
    with pytest.raises(InputError, match="line 3: a quotation mark"):
        records(tmp_path / "t.csv", {"name": "text"})


def test_an_accent_far_down_a_windows_file(tmp_path):
    rows = "".join(f"{number},plain\n" for number in range(30_000))
    (tmp_path / "t.csv").write_bytes(f"id,name\n{rows}last,Zoé\n".encode("cp1252"))
    assert records(tmp_path / "t.csv", {"name": "text"})["name"][-1] == "Zoé"


@pytest.mark.skipif(os.name == "nt", reason="no named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    threading.Thread(target=path.write_bytes, args=(COUNTS.write_csv().encode(),)).start()
    assert fitted(path).estimate == approx(3110)


def test_an_error_cell_of_a_workbook_is_not_a_blank(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row("B2", ["id", "weight"])
        sheet.write_column("B3", [1, 2])
        sheet.write_formula("C3", "=NA()", None, "#N/A")
        sheet.write_formula("C4", "=Z0", None, "#REF!")
    with pytest.raises(InputError, match=r'row 4, column "weight": "#REF!" is not a number\.\n'):
        records(tmp_path / "t.xlsx", {"weight": "number"})


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (
            '{"id": 2, "weight": "heavy"}',
            'line 3, column "weight": a value like xxxxx is not a number',
        ),
        ('{"id": 2, "weight": 3', "line 3: this is not valid JSON"),
        ("[2, 3]", "line 3: this is not an object"),
    ],
)
def test_a_faulty_line_of_json(second, words, tmp_path):
    (tmp_path / "t.jsonl").write_text(f'{{"id": 1, "weight": 2.5}}\n\n{second}\n')
    with pytest.raises(InputError, match=words):
        records(tmp_path / "t.jsonl", {"weight": "number"})


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels(suffix, tmp_path):
    coded = COUNTS.with_columns(A=2 - pl.col("A"), area=pl.Series([1] * 3 + [2] * 3))
    labels = {
        "A": {1: "oui", 2: "non"},
        "B": {0: "absent", 1: "notified"},
        "area": {1: "z", 2: "a"},
    }
    path = tmp_path / f"t.{suffix}"
    getattr(pyreadstat, f"write_{suffix}")(coded, path, variable_value_labels=labels)
    result = fitted(path)
    assert (result.totals("area")["area"].to_list(), result.estimate) == (["z", "a"], approx(3110))
    assert guesses(result.guesses)["area", "labels"] is True
    with pytest.raises(InputError, match="coded 1 and 2"):
        fitted(path, labels=False)


def test_statas_months(tmp_path):
    frame = pl.DataFrame({"id": [1], "seen": [45 * 12 + 1]})
    pyreadstat.write_dta(frame, tmp_path / "t.dta", variable_format={"seen": "%tm"})
    found = records(tmp_path / "t.dta", {"seen": "date"})
    assert found.select("seen", "_month_seen").row(0) == (date(2005, 2, 1), True)


@pytest.mark.parametrize("name", [name for name in FORMS if not name.endswith(("csv", "txt"))])
def test_a_file_that_was_cut_short(name, tmp_path):
    FORMS[name](RECORDS, path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(InputError):
        records(path)


def test_whole_floats_in_a_file_are_whole_levels(tmp_path):
    COUNTS.with_columns(area=pl.Series([69.0] * 3 + [59.0] * 3)).write_ndjson(tmp_path / "t.jsonl")
    assert fitted(tmp_path / "t.jsonl").totals("area")["area"].dtype == pl.Int64
