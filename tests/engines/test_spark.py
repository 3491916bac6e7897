"""Spark, in several partitions, gives the cases and counts that DuckDB gives."""

import json
import socket
import subprocess
import sys
from importlib.resources import files

import polars as pl
import pytest
from pytest import approx

import crcdsl
from crcdsl import GateError, InputError, StudyError

import hard_study
import missed_links
from builders import replace_in, write_study
from messy_lists import lists, scans

pytestmark = pytest.mark.spark
CONNECT_JOB = """
import os
import sys

os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
from pyspark.sql import SparkSession

import crcdsl

settings = {{
    "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
    "spark.connect.grpc.binding.address": "127.0.0.1",
    "spark.connect.grpc.binding.port": "{port}",
    "spark.ui.enabled": "false",
}}
server = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
spark = SparkSession.builder.remote("sc://127.0.0.1:{port}").create()
assert "connect" in type(spark).__module__
epf = spark.read.csv(os.path.abspath("epf.csv"), header=True)
result = crcdsl.run(".", connection=spark, sources={{"EPF": epf}})
print(round(result.models["main"].estimate), result.spark_cases.count())
spark.stop()
server.stop()
"""


def on_spark(study):
    replace_in(study / "study.toml", "version = 1", 'version = 1\nengine = "spark"')
    return study


def assert_same(study, spark, figures=("estimate", "lower", "upper")):
    ours, settings = crcdsl.run(study), dict(spark.conf.getAll)
    theirs = crcdsl.run(on_spark(study), connection=spark, out=study / "out")
    assert sorted(map(tuple, theirs.spark_cases.collect())) == sorted(ours.cases.rows())
    assert theirs.table.rows() == ours.table.rows()
    assert theirs.gate == ours.gate
    assert (theirs.cases.height, theirs.links.height) == (0, 0)
    assert not [table for table in spark.catalog.listTables() if "crcdsl" in table.name]
    assert dict(spark.conf.getAll) == settings
    for figure in figures:
        found = [getattr(result.models["main"], figure) for result in (theirs, ours)]
        assert found[0] == approx(found[1])
    return ours, theirs


def same_evidence(study, spark):
    ours, theirs = assert_same(study, spark)
    assert rounded(theirs.linkage) == rounded(ours.linkage)
    return ours.linkage


def rounded(summary):
    return json.loads(json.dumps(summary), parse_float=lambda text: round(float(text), 6))


def test_the_demo(demo, spark):
    ours, theirs = assert_same(demo, spark)
    assert (theirs.linkage, theirs.warnings) == (ours.linkage, ours.warnings)
    assert theirs.linkage["cases"] == 213


def test_decisions_follow_their_records_and_none_stays_behind(tmp_path, spark):
    lists = {"A": ["a1,x,Quexley,1e10"], "B": ["b1,x,Quexly,2", "b2,x,Vexmoor,3"]}
    fields = {"key": "text", "name": "text", "dose": "number"}
    study = write_study(tmp_path, fields, lists, ["key"], "[review]")
    crcdsl.link(study)
    sheet = tmp_path / "review.csv"
    sheet.write_text(sheet.read_text().replace("\n,", "\naccept,"))
    replace_in(tmp_path / "list0.csv", "a1", "a9")
    context = spark.sparkContext
    context.setCheckpointDir(str(tmp_path / "checkpoints"))
    held = set(context._jsc.getPersistentRDDs())
    result = crcdsl.link(on_spark(tmp_path), connection=spark)
    assert (result.linkage["links"], result.linkage["merged"]) == (1, 1)
    assert not [path for path in (tmp_path / "checkpoints").rglob("*") if path.is_file()]
    assert len(set(context._jsc.getPersistentRDDs()) - held) == 1
    assert result.spark_cases.count() == 3


def test_a_seeded_study_of_100_000_records(tmp_path, spark):
    linkage = same_evidence(hard_study.write(tmp_path, 100_000), spark)
    assert linkage["records"] >= 100_000
    assert all(
        linkage[k] for k in ("excluded", "merged", "ties", "conflicts", "possible", "implied")
    )


def test_past_the_room_of_the_driver_it_gets_only_counts(tmp_path, spark, monkeypatch):
    from crcdsl.engines.spark import engine

    def counts_only(frame, step="summary"):
        rows = collected(frame, step)
        is_dates = (
            step == "values_to_read" and not rows["written"].cast(str).str.contains(r"\pL").any()
        )
        # The cases by their dates are a sample of bounded size, and hold no text.
        is_dates |= step == "dated_cases" and pl.String not in rows.dtypes
        assert rows.height < 500 or step == "sample_keys" or is_dates, step
        return rows

    collected = engine.collected
    monkeypatch.setattr(engine, "MOST_GATHERED", 0)
    monkeypatch.setattr(engine, "collected", counts_only)
    ours, theirs = assert_same(hard_study.write(tmp_path, 3_000), spark, figures=())
    assert theirs.models["main"].estimate == approx(ours.models["main"].uncorrected)
    assert theirs.linkage["at_most"]
    assert theirs.linkage["rules"] == [r | {"chance_links": None} for r in ours.linkage["rules"]]
    assert any("missed and chance links were not assessed" in w for w in theirs.warnings)


def test_probabilities_repeats_and_review(tmp_path, spark):
    sources, _ = lists(scans, 300, (0.2, 0.2), twice=0.1)
    rest = '[linkage]\nnicknames = "nicknames.csv"\n[review]\nsample = 40'
    study = missed_links.write(tmp_path, sources, repeats=True, rest=rest)
    replace_in(
        study / "study.toml", "[[link]]", '[[link]]\non = "nickname(first_name) + dob"\n[[link]]'
    )
    (study / "nicknames.csv").write_text("name,nickname\nwilliam,bill\n")
    for name, frame in sources.items():
        frame.write_parquet(study / f"{name}.parquet")
        replace_in(study / "study.toml", f"{name}]", f'{name}]\npath = "{name}.parquet"')
    crcdsl.link(study)
    missed_links.judge(study)
    crcdsl.link(study)
    sheet = (study / "review.csv").read_text()
    linkage = same_evidence(study, spark)
    assert linkage["merged"]
    assert [row["basis"] for row in linkage["link_errors"]] == ["review"]
    assert (study / "review.csv").read_text() == sheet


@pytest.mark.parametrize(
    ("rule", "rest", "words"),
    [
        ('sql = "a.key in (select x from t)"\non = "key"', "", 'the rule "rule 1" cannot run on'),
        ("key", '[cases]\nkeep = "median(A) over () = 0"', "cases.keep cannot run on Spark"),
    ],
)
def test_what_cannot_agree_is_refused_before_reading(tmp_path, spark, rule, rest, words):
    write_study(tmp_path, {"key": "text"}, {"A": [], "B": []}, [rule], rest)
    (tmp_path / "list0.csv").unlink()
    with pytest.raises(StudyError, match=words):
        crcdsl.link(on_spark(tmp_path), connection=spark)


def test_a_value_that_fails_on_a_worker_is_not_shown(tmp_path, spark):
    rest = '[cases]\nderive.n = "cast(key as integer)"'
    write_study(tmp_path, {"key": "text"}, {"A": ["1,Quexley"], "B": ["1,Quexley"]}, ["key"], rest)
    with pytest.raises(StudyError, match="Conversion Error on the value of some record") as caught:
        crcdsl.link(on_spark(tmp_path), connection=spark)
    assert "Quexley" not in str(caught.value)


def test_spark_connect(demo):
    """In a process of its own, since a Connect session changes pyspark for the whole of it."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    program = demo / "job.py"
    program.write_text(CONNECT_JOB.format(port=port))
    ran = subprocess.run(
        [sys.executable, program], cwd=on_spark(demo), capture_output=True, text=True, timeout=900
    )
    ours = crcdsl.run(files("crcdsl.examples") / "hiv_children")
    assert ran.stdout.splitlines()[-1:] == [f"366 {ours.cases.height}"], ran.stderr[-3000:]


def test_the_gate_on_spark_tables_names_rows_and_no_value(tmp_path, spark):
    rest = '[[check]]\nfield = "key"\nmatches = "^x"\n[[check]]\nfield = "age"\nmax = 9'
    study = write_study(
        tmp_path, {"key": "text", "age": "integer"}, {"A": [], "B": []}, ["key"], rest
    )
    replace_in(study, 'path = "list0.csv"', 'table = "people"')
    rows = [(7, "x", "1"), (7, "x", "2"), (9, "Quexley", "140")]
    spark.createDataFrame(rows, ["id", "key", "age"]).createOrReplaceTempView("people")
    given = {"sources": {"B": spark.table("people").limit(1)}, "connection": spark}
    with pytest.raises(GateError) as caught:
        crcdsl.check(on_spark(tmp_path), **given)
    failed = [(c["status"], c["rows"]) for c in caught.value.checks if c["message"]]
    assert failed == [("failed", [1, 2]), ("failed", [3]), ("failed", [3])]
    assert "Quexley" not in str(caught.value)
    replace_in(study, 'table = "people"', 'query = "select id, key, key as age from people"')
    with pytest.raises(
        InputError, match=r"row 1 in the order of ids.* whole number. Nor are 2 more"
    ):
        crcdsl.check(study, **given)


def test_a_program_with_no_file_gets_its_result_beside_pyspark(demo):
    program = f"import crcdsl; print(crcdsl.check({str(demo)!r}).gate['passed'])"
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (ran.stdout, ran.stderr) == ("True\n", "")


def test_names_in_any_script_and_blanks_that_bridge(tmp_path, spark):
    lists = {
        "A": ["1,रीना,", "2,Zoe\u0301,", "3,Smith,", "4,J. Roy,", "5,x,north", "6,x,", "7,x,south"],
        "B": ["1,रानी,", "2,Zoé,", "3,Smythe,", "4,Roy Jean,", "5,y,"],
    }
    rules = ["exact(name)", "either(sounds_like(name), initials(name), name_parts(name))"]
    rest = '[[duplicates]]\non = "name + unless_missing(town)"\n[models.main]\nformula = "."'
    write_study(tmp_path, {"name": "text", "town": "text"}, lists, rules, rest)
    assert same_evidence(tmp_path, spark)["cases"] == 12 - 3


def test_the_shortcuts_for_long_lists(tmp_path, spark, monkeypatch):
    monkeypatch.setattr("crcdsl.linkage.pairs._LONG", 0)
    monkeypatch.setattr("crcdsl.linkage.pairs._SELDOM", 1000)
    same_evidence(hard_study.write(tmp_path, 3_000), spark)
