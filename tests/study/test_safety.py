"""Records stay private, text stays text, and the last good results survive."""

import csv
import json
import os
import re
import subprocess
import sys
import zipfile
from html.parser import HTMLParser

import polars as pl
import pytest

import crcdsl
from crcdsl import InputError
from crcdsl.study.output import folder

from builders import cells, content, replace_in, words_of, write_study

FIELDS = {"name": "text", "born": "date", "weight": "number"}
PRIVATE = ("Quexley", "Zyxwell", "Vexmoor", "1971", "77.125", "secret")
LISTS = {
    "A": [
        "secret1,Quexley,1971-01-05,77.125",
        "secret2,Zyxwell,1971-02-05,",
        "secret3,Zyxwell,1971-02-05,",
    ],
    "B": ["secret4,quexley,1971-01-05,77.125", "secret5,Zyxwell,1971-02-05,", "secret6,Vexmoor,,1"],
}
REST = '[review]\n[models.main]\nmethod = "two_source"\n'
ODD = '<script>alert("x")</script>'


def leaks(*texts):
    """A long fraction, a hash or a random id may hold any digits."""
    any_digits = r"\.\d{6,}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|\b[0-9a-f]{32,}"
    texts = [re.sub(any_digits, "", text).lower() for text in texts]
    return [word for word in PRIVATE for text in texts if word.lower() in text]


def python(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_only_the_review_sheet_shows_records(tmp_path, cli):
    kinds = {
        "expect_column_values_to_be_unique": {"result_format": "COMPLETE"},
        "expect_column_distinct_values_to_be_in_set": {"value_set": ["x"]},
        "expect_column_most_common_value_to_be_in_set": {"value_set": ["x"]},
        "expect_column_max_to_be_between": {"column": "weight", "max_value": 0},
    }
    suite = [
        {"type": kind, "severity": "warning", "kwargs": {"column": "name", **more}}
        for kind, more in kinds.items()
    ]
    (tmp_path / "suite.json").write_text(json.dumps({"expectations": suite}))
    study = write_study(tmp_path, FIELDS, LISTS, ["name + born"], REST, quiet=False)
    replace_in(study, 'id = "id"', 'id = "id"\nexpectations = "suite.json"')
    done = cli("run", study, "--out", tmp_path / "out", "--data-docs", tmp_path / "gate.html")
    assert (done.exit_code, done.stderr.count("[expect_column")) == (0, 4)
    files = content(tmp_path / "out") | {"gate.html": (tmp_path / "gate.html").read_bytes()}
    with zipfile.ZipFile(tmp_path / "out/tables.xlsx") as book:
        files["tables.xlsx"] = book.read("xl/sharedStrings.xml")
    files["paper.docx"] = words_of(files["paper.docx"]).encode()
    texts = [text.decode() for name, text in files.items() if not name.endswith(".parquet")]
    assert leaks(done.stdout, done.stderr, *texts) == []
    assert "Zyxwell" in (tmp_path / "review.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("file", "old", "new", "status"),
    [
        ("list0.csv", "id,name,born,weight\n", "", 2),
        ("list0.csv", "1971-02-05", "31/02/1971", 2),
        ("list0.csv", "1971-02-05", "01/02/1971", 2),
        ("list0.csv", "77.125", '"77,125"', 2),
        ("list0.csv", "77.125", "77.125,Vexmoor", 2),
        ("list0.csv", "secret2", "secret1", 3),
        ("study.toml", "[review]", '[cases]\nkeep = "cast(name as integer) > 1"', 2),
        ("study.toml", "[review]", "[[check]]\nsql = \"strptime(name, '%Y') is null\"", 3),
        ("study.toml", "[review]", '[[check]]\nsql = "name"', 3),
    ],
)
def test_errors_give_the_row_and_no_value(tmp_path, cli, file, old, new, status):
    study = write_study(tmp_path, FIELDS, LISTS, ["name + born"], REST)
    replace_in(tmp_path / file, old, new)
    done = cli("run", study, "--format", "json")
    assert (done.exit_code, leaks(done.stdout, done.stderr)) == (status, [])


def test_a_list_without_a_header_shows_no_record_even_unmasked(tmp_path):
    study = write_study(tmp_path, FIELDS, LISTS, ["name"])
    (tmp_path / "list0.csv").write_text("secret,Quexley,Quexley\n")
    with pytest.raises(InputError, match="line 1 was taken for the header") as caught:
        crcdsl.check(study)
    assert leaks(str(caught.value)) == []


def test_an_error_gives_the_shape_of_a_value_unless_it_is_unmasked(tmp_path):
    table = cells("AB", A=6, B=3, AB=2).with_columns(n=pl.Series(["1", "Quéxley-7", "2"]))
    with pytest.raises(InputError, match='row 2, column "n": a value like Xxxxxxx-9 is not a'):
        crcdsl.fit("n ~ .", table, sources=["A", "B"])
    with pytest.raises(InputError, match='"Quéxley-7" is not a count'):
        crcdsl.fit("n ~ .", table, sources=["A", "B"], read={"mask": False})
    study = write_study(tmp_path, FIELDS, LISTS, ["name + born"])
    replace_in(study, "version = 1", "version = 1\nmask = false")
    replace_in(tmp_path / "list0.csv", "1971-02-05", "31/02/1971")
    with pytest.raises(InputError, match='"31/02/1971" is not a date'):
        crcdsl.check(study)


@pytest.mark.slow
def test_a_run_opens_no_connection_and_draws_no_progress_bar(demo, tmp_path):
    script = """if True:
        import sys
        calls = []
        watched = ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto")
        sys.addaudithook(lambda event, _: event in watched and calls.append(event))
        import crcdsl, pandas
        pandas.read_sql = pandas.read_sql_query = pandas.read_sql_table = None
        result = crcdsl.run(sys.argv[1], out=sys.argv[2], data_docs=sys.argv[3])
        crcdsl.fit("DO + EPF", sys.argv[2] + "/capture_table.csv", sources=["DO", "EPF", "LABO"],
                   count="n").coefficients()
        print(calls)"""
    done = python(
        f"import warnings; warnings.simplefilter('ignore')\n{script}",
        demo,
        tmp_path / "out",
        tmp_path / "gate.html",
    )
    assert (done.stdout, done.stderr) == ("[]\n", "")


def test_odd_names_levels_and_titles_stay_text(tmp_path):
    name, field = "=A'); drop table cases; --", '<b>%(x)s :y "z" {w} $v'
    rows = [f"{n},{n},{level}" for n, level in enumerate(["=1+1", "<script>"] * 5)]
    lists = {name: rows[:8], "B": rows[2:]}
    study = write_study(tmp_path, {"key": "text", "FIELD": "text"}, lists, ["key"], quiet=False)
    for number in "01":
        replace_in(tmp_path / f"list{number}.csv", "FIELD", '"{}"'.format(field.replace('"', '""')))
    quoted = json.dumps(field)
    replace_in(study, '"FIELD"', quoted)
    replace_in(study, "version = 1", f"version = 1\ntitle = {json.dumps(ODD)}")
    with study.open("a") as file:
        file.write(f'[models.m]\nformula = "."\nby = [{quoted}]\n[gate]\narea = {quoted}\n')
        file.write(f'[[check]]\nfield = {quoted}\nvalues = [{json.dumps(ODD)}]\nseverity = "warn"')
    result = crcdsl.run(study, out=tmp_path / "out", data_docs=tmp_path / "gate.html")
    assert result.models["m"].estimate == pytest.approx(8 * 8 / 6)
    head, *body = csv.reader((tmp_path / "out/capture_table.csv").read_text("utf-8").splitlines())
    assert (head[:3], {row[2] for row in body}) == ([f"'{name}", "B", field], {"'=1+1", "<script>"})
    for page in (tmp_path / "out/report.html", tmp_path / "gate.html"):
        parser, tags, text = HTMLParser(), [], []
        parser.handle_starttag, parser.handle_data = (
            lambda tag, _, to=tags: to.append(tag),
            text.append,
        )
        parser.feed(page.read_text(encoding="utf-8").replace('<link rel="icon" href="data:,">', ""))
        assert not {"script", "b", "link", "img"} & set(tags)
        assert ODD in "".join(text)
        assert field in "".join(text)


def test_data_docs_are_written_when_the_gate_fails_and_replace_nothing_else(tmp_path, cli):
    study = write_study(tmp_path, {"key": "text"}, {"A": ["7,x", "7,y"], "B": ["1,x"]}, ["key"])
    assert cli("check", study, "--data-docs", tmp_path / "gate.html").exit_code == 3
    assert "lines 2 and 3" in (tmp_path / "gate.html").read_text(encoding="utf-8")
    assert "not written by crcdsl" in cli("check", study, "--data-docs", study).stderr


TABLE = """version = 1
table = { path = "t.csv", sources = ["A", "B"], count = "n" }
models.m.formula = "."
"""


@pytest.fixture
def written(tmp_path):
    """An output folder, and its content."""
    (tmp_path / "study.toml").write_text(TABLE)
    cells("AB", A=60, B=30, AB=20).write_csv(tmp_path / "t.csv")
    crcdsl.run(tmp_path, out=tmp_path / "out")
    return tmp_path / "out", content(tmp_path / "out")


REPLACE = """if True:
    import os, pathlib, sys
    import polars as pl
    from crcdsl.study.output import folder
    def killed(*_): os._exit(9)
    {}
    with folder.replacing(pathlib.Path(sys.argv[1]), []) as new:
        (new / "results.json").write_text("new")
        pl.DataFrame({{"x": range(50_000)}}).write_parquet(new / "cases.parquet")
"""


@pytest.mark.skipif(os.name == "nt", reason="no limit on file size")
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("pl.DataFrame.write_parquet = killed", ""),
        ("folder.exchanged = killed", ""),
        ("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))", "free space"),
    ],
)
def test_a_killed_run_or_a_full_disk_leaves_the_last_results(written, fault, words):
    out, before = written
    done = python(REPLACE.format(fault), out)
    assert (bool(done.returncode), words in done.stderr) == (True, True)
    assert content(out) == before


@pytest.mark.skipif(sys.platform != "linux", reason="the exchange depends on the system")
def test_the_folder_is_never_moved_aside(written):
    assert python(REPLACE.format("pathlib.Path.rename = killed"), written[0]).returncode == 0
    assert content(written[0])["results.json"] == b"new"


def test_results_that_a_killed_run_had_moved_aside_come_back(written):
    out, before = written
    fault = "folder.exchanged = lambda *_: False; move = os.rename; "
    fault += "pathlib.Path.rename = lambda *paths: killed(move(*paths))"
    assert (python(REPLACE.format(fault), out).returncode, out.exists()) == (9, False)
    folder.check_destination(out)
    assert content(out) == before


def test_printed_results_do_not_make_a_folder_ours(written, tmp_path):
    (written[0] / "report.html").write_text("my own report")
    with pytest.raises(InputError, match="not crcdsl results"):
        crcdsl.run(tmp_path, out=written[0])
