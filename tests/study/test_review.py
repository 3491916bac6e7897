import polars as pl
import pytest

import crcdsl
from crcdsl import InputError
from crcdsl.report.spreadsheet import write_workbook

from builders import groups, replace_in, write_study

FIELDS = {"key": "text", "name": "text"}
LISTS = {"A": ["01,x,=Ann", "02,y,Bo"], "B": ["b1,x,Anne", "b2,x,Cy", "b3,y,Bo"]}


def read(path):
    if path.suffix == ".csv":
        return pl.read_csv(path, infer_schema=False)
    return pl.read_excel(path, infer_schema_length=0, drop_empty_cols=False)


def decide(path, *decisions):
    frame = read(path).with_columns(decision=pl.Series(decisions, dtype=pl.String))
    frame.write_csv(path, separator=";") if path.suffix == ".csv" else write_workbook(
        frame, path, {}
    )


def add(folder, *rows):
    (folder / "review.csv").write_text("\n".join(["decision,record_a,record_b", *rows]))


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path, FIELDS, LISTS, ["key"], "[review]")


@pytest.mark.parametrize(("name", "shown"), [("review.csv", "'=Ann"), ("review.xlsx", "=Ann")])
def test_a_decision_is_read_back_and_its_sheet_never_changes(tmp_path, name, shown):
    study, sheet = (
        write_study(tmp_path, FIELDS, LISTS, ["key"], f'[review]\npath = "{name}"'),
        tmp_path / name,
    )
    assert crcdsl.link(study).linkage["review"]["open"] == 2
    assert read(sheet).select("reason", "record_a", "record_b", "name_a", "name_b").rows() == [
        ("tie", "A:01", "B:b1", shown, "Anne"),
        ("tie", "A:01", "B:b2", shown, "Cy"),
    ]
    decide(sheet, "Accept ", None)
    before = sheet.read_bytes()
    replace_in(tmp_path / "list1.csv", "b3,y,Bo", "b3,y,Bo\nb4,y,Bob")
    result = crcdsl.link(study)
    assert groups(result) == ["01 b1"]
    assert sheet.read_bytes() == before
    assert read(sheet.with_stem("review-2"))["record_b"].to_list() == ["B:b3", "B:b4"]
    assert crcdsl.link(study).linkage["review"]["sheets"] == [name, name.replace(".", "-2.")]


def test_decisions_outrank_the_rules(study, tmp_path):
    add(tmp_path, "reject,A:02,B:b3", "accept,B:b2,A:02", "no,A:01,B:b3")
    result = crcdsl.link(study)
    assert groups(result) == ["01 b1", "02 b2"]
    assert result.links["rule"].to_list() == ["review", "rule 1"]


def test_a_rejection_settles_a_tie(study, tmp_path):
    add(tmp_path, "reject,A:01,B:b1")
    assert groups(crcdsl.link(study)) == ["01 b2", "02 b3"]


@pytest.mark.parametrize(
    ("rules", "cases"), [(["key", "name"], ["a b"]), (["either(key, name)"], [])]
)
def test_a_rejected_pair_is_not_joined_through_a_third_record(tmp_path, rules, cases):
    study = write_study(
        tmp_path, FIELDS, {"A": ["a,x,"], "B": ["b,x,p"], "C": ["c,,p"]}, rules, "[review]"
    )
    add(tmp_path, "reject,A:a,C:c")
    assert groups(crcdsl.link(study)) == cases


def test_a_decision_on_a_lost_or_changed_record_is_reported(study, tmp_path):
    crcdsl.link(study)
    decide(tmp_path / "review.csv", "accept", "reject")
    assert crcdsl.link(study).warnings == []
    replace_in(tmp_path / "list1.csv", "b1,x,Anne\nb2,x,Cy", "b1,x,Zoe")
    lost, changed = crcdsl.link(study).warnings
    assert "no longer matched" in lost
    assert "(review.csv, line 3)" in lost
    assert "changed since: (review.csv, line 2)" in changed


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["acept,A:01,B:b1"], 'line 2, column "decision": a value like xxxxx is not a'),
        (["accept,A:01,B:b1", "accept,A:01,B:b2"], r"two records of one source.*line 2.*line 3"),
        (["accept,A:01,B:b1", "reject,B:b1,A:01"], "both accepted and rejected"),
        (["accept,A:01,A:02"], "of one source"),
    ],
)
def test_faulty_decisions(study, tmp_path, rows, words):
    add(tmp_path, *rows)
    with pytest.raises(InputError, match=words):
        crcdsl.link(study)


def test_decisions_saved_in_another_format_are_read(study):
    crcdsl.link(study)
    saved = read(study.parent / "review.csv").with_columns(decision=pl.Series(["accept", None]))
    write_workbook(saved, study.parent / "review.xlsx", {})
    before = (study.parent / "review.xlsx").read_bytes()
    review = crcdsl.link(study).linkage["review"]
    assert (review["accepted"], review["sheets"]) == (1, ["review.csv", "review.xlsx"])
    assert (study.parent / "review.xlsx").read_bytes() == before


def test_another_file_of_that_name_is_left_alone(study):
    write_workbook(
        pl.DataFrame({"paper": ["a"], "year": ["2001"]}), study.parent / "review.xlsx", {}
    )
    assert crcdsl.link(study).linkage["review"]["sheets"] == ["review.csv"]
