"""A case keeps its id from one run to the next, in an output folder."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import crcdsl
from crcdsl.study.output.case_ids import _assigned, _same_records

from builders import content, replace_in, write_study

FIXTURES = Path(__file__).parents[1] / "fixtures"


def ids(result):
    return {record: case for case, _, record in result.cases.rows()}


def link(folder, a, b, by_line=False):
    study = write_study(folder, {"key": "text"}, {"A": a.split(), "B": b.split()}, ["key"])
    if by_line:
        replace_in(study, 'id = "id"', 'id = "(line)"')
    return crcdsl.link(study, out=folder / "out")


def test_ids_outlast_new_records_merges_splits_and_absences(tmp_path):
    first = ids(link(tmp_path, "a5,p a6,q a7,r erased,s", "b5,p b6,t b7,u"))
    result = link(tmp_path, "a1,new a5,p a6,q a7,r", "b5,v b6,q b7,u")
    second, highest = ids(result), max(first.values())
    assert [second[n] for n in ("a5", "a6", "a7", "b7")] == [
        first[n] for n in ("a5", "a6", "a7", "b7")
    ]
    assert (second["b6"], {second["a1"], second["b5"]}) == (first["a6"], {highest + 1, highest + 2})
    events = [("merged", first["a6"], first["b6"]), ("split", second["b5"], first["a5"])]
    assert result.case_history.drop("run_id").rows() == events
    files = (tmp_path / "out").glob("*.parquet")
    assert not any("erased" in str(pl.read_parquet(file).rows()) for file in files)
    assert not any(b"erased" in text for text in content(tmp_path / "out").values())
    third = link(tmp_path, "a0,newer erased,s", "b7,u")
    assert ids(third) == {"erased": first["erased"], "b7": first["b7"], "a0": highest + 3}
    assert pl.read_parquet(tmp_path / "out/case_history.parquet").drop("run_id").rows() == events


def test_a_line_number_hands_on_no_id_once_its_list_has_changed(tmp_path):
    first = ids(link(tmp_path, "x,p x,q", "b1,p", by_line=True))
    assert ids(link(tmp_path, "x,p x,q", "b1,p b2,z", by_line=True)).items() >= first.items()
    later = ids(link(tmp_path, "x,new x,p", "b1,p", by_line=True))
    assert later["3"] == later["b1"] == first["b1"]
    assert later["2"] not in first.values()


def test_a_folder_of_the_first_release_hands_on_its_ids(tmp_path):
    study = shutil.copytree(FIXTURES / "study_v1", tmp_path / "study")
    out = shutil.copytree(FIXTURES / "results_v1", tmp_path / "out")
    old = pl.read_parquet(out / "cases.parquet")
    header, _, *rest = (study / "a.csv").read_bytes().splitlines()
    (study / "a.csv").write_bytes(b"\n".join([header, *rest]))
    new = crcdsl.run(study, out=out).cases
    assert new.height == old.height - 1
    assert set(new.rows()) < set(old.rows())


def test_a_damaged_file_of_cases_stops_the_run(tmp_path):
    link(tmp_path, "a1,p", "b1,p")
    (tmp_path / "out/cases.parquet").write_text("cut short")
    with pytest.raises(crcdsl.InputError, match="the cases would lose their ids"):
        link(tmp_path, "a1,p", "b1,p")


@pytest.mark.parametrize("patterned", [False, True])
def test_ids_are_those_of_taking_each_claim_in_turn(patterned):
    """Every source numbers its records alike, and a third of the cases are regrouped."""
    draw, rows = np.random.default_rng(0), np.arange(3000)
    old = 1 + (rows // 3 if patterned else draw.integers(2000, size=len(rows)))
    new = np.where(old % 9 < 3, 3000 + (rows // 2 if patterned else draw.permutation(old)), old)
    records = pl.DataFrame({"source": rows % 3, "record_id": rows // 3}).cast(pl.String)
    before, now = records.with_columns(case_id=old)[:-200], records.with_columns(case=new)[::-1]
    ours, theirs = pl.concat(_same_records(now, before, source) for source in "012")
    assert sorted(zip(theirs, ours, strict=True)) == [(n, 2999 - n) for n in range(2800)]
    claims = now.join(before, ["source", "record_id"]).select("case", "case_id")
    expected, counts = {}, Counter(claims.rows())
    for case, earlier in sorted(counts, key=lambda claim: (-counts[claim], *claim[::-1])):
        if case not in expected and earlier not in expected.values():
            expected[case] = earlier
    lost = sum(expected.get(case) != earlier for case, earlier in counts)
    expected |= {case: 9001 + n for n, case in enumerate(sorted({*new} - expected.keys()))}
    ids, events = _assigned(new, claims.with_columns(run=0), 9000)
    assert {case: ids[case] for case in new} == expected
    assert events.height == lost > 100
