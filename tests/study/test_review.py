import duckdb
import polars as pl
import pytest

import crcdsl
from crcdsl import InputError
from crcdsl.report.spreadsheet import write_workbook
from crcdsl.study.run.review import sheet as sheet_files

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
    replace_in(tmp_path / "list1.csv", "b1,x,Anne", "b1,x,Ann")
    assert crcdsl.link(study).warnings == []
    replace_in(tmp_path / "list1.csv", "b1,x,Ann\nb2,x,Cy", "b1,z,Zoe")
    result = crcdsl.link(study)
    lost, lapsed = result.warnings
    assert "for want of a record: (review.csv, line 3)" in lost
    assert "delete" not in lost.lower()
    assert "were reviewed: (review.csv, line 2)" in lapsed
    assert groups(result) == ["02 b3"]
    again = read(tmp_path / "review-2.csv")
    assert again["reason", "record_a", "name_b"].rows() == [("lapsed decision", "A:01", "Zoe")]
    decide(tmp_path / "review-2.csv", "reject")
    assert crcdsl.link(study).warnings == [lost]


PEOPLE = {"name": "text", "born": "date", "town": "text", "visit": "text"}


def reviewed(folder, ids, sheet="review.csv", decided=12):
    """Twelve look-alikes on each list, whose pairs are only possible links, and are accepted."""
    rows = [f"name{n:02},1980-01-{n + 1:02},Lyon" for n in range(12)]
    lists = {s: [f"{s}{n:02},{row},{s}" for n, row in enumerate(rows)] for s in "AB"}
    rule = 'on = "name + born"\ngrade = "possible"'
    study = write_study(folder, PEOPLE, lists, [rule], f'[review]\npath = "{sheet}"')
    study.write_text(study.read_text().replace('id = "id"', f'id = "{ids}"'))
    crcdsl.link(study)
    order = read(folder / sheet)["name_a"].rank().cast(int)
    decide(folder / sheet, *("accept" if n <= decided else None for n in order))
    return study


def first_version(sheet):
    """As the first release wrote it: three digits a value, and nothing between the records."""
    rows = pl.read_csv(sheet, separator=";")
    check = pl.col("check").str.replace("-", "").str.slice(1).str.replace_all("(...)...", "$1")
    rows.with_columns(check="k" + check, sheet_version=1).write_csv(sheet)


@pytest.mark.parametrize("version", [1, 2])
def test_decisions_follow_their_records_when_the_ids_move(tmp_path, version):
    study = reviewed(tmp_path, "(line)")
    if version == 1:
        first_version(tmp_path / "review.csv")
    replace_in(tmp_path / "list0.csv", "A03,name03,1980-01-04,Lyon,A\n", "")
    result = crcdsl.link(study)
    # Person n is on line n + 2, and moves up in A after the fourth.
    expected = [(str(n + 2 - (n > 3)), str(n + 2)) for n in range(12) if n != 3]
    assert sorted(result.links["record_a", "record_b"].rows()) == sorted(expected)
    assert (result.linkage["review"]["changed"], result.linkage["review"]["open"]) == (1, 0)


@pytest.mark.parametrize(("born", "links"), [("1999-09-09", 11), ("1980-01-13", 12)])
def test_a_namesake_on_the_last_line_is_not_taken_for_a_correction(tmp_path, born, links):
    study = reviewed(tmp_path, "(line)")
    replace_in(tmp_path / "list0.csv", "1980-01-12", born)
    replace_in(tmp_path / "list0.csv", "1980-01-04,Lyon", "1980-01-04,Marseille")
    assert crcdsl.link(study).linkage["links"] == links


@pytest.mark.slow
def test_strangers_who_have_taken_the_lines_are_not_queued(tmp_path):
    study = reviewed(tmp_path, "(line)")
    head, *rows = (tmp_path / "list0.csv").read_text().replace("Lyon", "Lyons").splitlines()
    (tmp_path / "list0.csv").write_text("\n".join([head, "A99,new,1950-05-05,Nice,A", *rows]))
    assert crcdsl.link(study).linkage["review"]["changed"] == 12
    again = read(tmp_path / "review-2.csv")
    assert again["name_a"].to_list() == again["name_b"].to_list()
    decide(tmp_path / "review-2.csv", *["accept"] * 12)
    linkage = crcdsl.link(study).linkage
    assert (linkage["links"], linkage["review"]["changed"]) == (12, 0)


def test_a_link_that_a_lapsed_rejection_lets_back_is_queued(tmp_path):
    study = reviewed(tmp_path, "(line)")
    sheet = tmp_path / "review.csv"
    sheet.write_text(sheet.read_text().replace("accept", "reject"))
    replace_in(study, 'grade = "possible"', "")
    replace_in(tmp_path / "list0.csv", "A00,name00,1980-01-01,Lyon,A\n", "")
    replace_in(tmp_path / "list0.csv", "1980-01-04,Lyon", "1980-01-04,Lyons")
    assert crcdsl.link(study).linkage["links"] == 1
    again = read(tmp_path / "review-2.csv")["reason", "name_a", "name_b"]
    assert again.rows() == [("lapsed decision", "name03", "name03")]


@pytest.mark.slow
def test_a_sheet_that_is_gone_can_be_put_back_without_replacing_a_file(tmp_path):
    study, out = reviewed(tmp_path, "id"), tmp_path / "out"
    crcdsl.link(study, out=out)
    kept = (tmp_path / "review.csv").rename(tmp_path / "kept")
    with pytest.raises(crcdsl.GateError):
        crcdsl.link(study, out=out)
    assert not (tmp_path / "review.csv").exists()
    kept.rename(tmp_path / "review.csv")
    assert crcdsl.link(study, out=out).linkage["links"] == 12


def test_a_typed_row_is_not_trusted_with_line_numbers(tmp_path):
    study = reviewed(tmp_path, "(line)")
    add(tmp_path, "accept,A:2,B:5")
    assert crcdsl.link(study).linkage["links"] == 0
    assert "lapsed decision" in read(tmp_path / "review-2.csv")["reason"]


def test_a_decision_survives_a_correction_and_a_field_that_is_dropped(tmp_path):
    study = reviewed(tmp_path, "id")
    replace_in(tmp_path / "list0.csv", "1980-01-04,Lyon", "1980-01-04,Marseille")
    replace_in(study, '"visit" = "text"', "")
    result = crcdsl.link(study)
    assert (result.linkage["links"], result.linkage["review"]["changed"]) == (12, 0)


def test_a_script_stops_where_the_ids_name_other_records(tmp_path):
    script = crcdsl.sql(reviewed(tmp_path, "id"))
    assert duckdb.connect().execute(script).fetchall() == [(1, 1, 12)]
    replace_in(tmp_path / "list0.csv", "name03,1980-01-04", "other,1955-05-05")
    with pytest.raises(duckdb.Error, match="has changed since it was reviewed"):
        duckdb.connect().execute(script)


@pytest.mark.parametrize("sheet", ["review.csv", "review.xlsx"])
def test_an_undecided_row_leaves_with_its_record(tmp_path, sheet):
    study = reviewed(tmp_path, "id", sheet, decided=4)
    for n in (1, 6, 11):
        replace_in(tmp_path / "list1.csv", f"B{n:02},name{n:02},1980-01-{n + 1:02},Lyon,B\n", "")
    review = crcdsl.link(study).linkage["review"]
    assert (review["accepted"], review["unmatched"], review["sheets"]) == (3, 1, [sheet])
    text = (
        pl.read_csv(tmp_path / sheet, separator=";") if "csv" in sheet else read(tmp_path / sheet)
    )
    assert text["name_b"].to_list() == [f"name{n:02}" for n in range(11) if n != 6]


def test_two_records_accepted_for_one_case_are_merged(tmp_path):
    lists = {"A": LISTS["A"], "B": ["b0,x,Cy", *LISTS["B"]]}
    study = write_study(tmp_path, FIELDS, lists, ["key"], '[review]\n[[duplicates]]\non = "name"')
    add(tmp_path, "accept,A:01,B:b1", "accept,A:01,B:b2")
    result = crcdsl.link(study)
    assert groups(result) == ["01 b0 b1 b2", "02 b3"]
    merged = [("B", "b1", "b0", "review"), ("B", "b2", "b0", "duplicates 1")]
    assert result.duplicates.rows() == merged
    assert [row["merged"] for row in result.linkage["duplicates"]] == [0, 1, 1]
    assert duckdb.connect().execute(crcdsl.sql(study)).fetchall() == [(1, 1, 2)]


def test_decisions_saved_during_a_run_are_kept(study, tmp_path, monkeypatch):
    crcdsl.link(study)
    replace_in(tmp_path / "list1.csv", "b3,y,Bo", "b3,y,Bo\nb4,y,Bob")
    write = sheet_files.write_csv

    def meanwhile(*arguments, **options):
        decide(tmp_path / "review.csv", "accept", "reject")
        write(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(sheet_files, "write_csv", meanwhile)
        assert "saved while the run was under way" in crcdsl.link(study).warnings[-1]
    assert crcdsl.link(study).linkage["review"]["accepted"] == 1


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.slow
def test_a_run_stops_if_the_decisions_of_the_last_one_are_gone(tmp_path, released):
    study, out = reviewed(tmp_path, "id"), tmp_path / "out"
    crcdsl.link(study, out=out)
    if released:
        replace_in(out / "results.json", '"decisions"', '"unknown"')
    (tmp_path / "review.csv").unlink()
    for _ in range(2):
        with pytest.raises(crcdsl.GateError, match="had 12 decisions that this one cannot find"):
            crcdsl.link(study, out=out)
    assert crcdsl.link(study, out=out, accept_changes=True).linkage["links"] == 0
    assert crcdsl.link(study, out=out).linkage["links"] == 0


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["acept,A:01,B:b1"], 'line 2, column "decision": a value like xxxxx is not a'),
        (
            ["accept,A:01,B:b1", "accept,A:01,B:b2", "accept,A:02,B:b2", "reject,A:02,B:b1"],
            r"a rejected pair in one case.*line 2.*line 5",
        ),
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
