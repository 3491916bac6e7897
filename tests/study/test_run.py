import json

import polars as pl
import pytest
from pytest import approx

import crcdsl
from crcdsl import GateError, InputError
from crcdsl.examples import synthetic

from builders import HIV, content, groups, replace_in


def test_the_generator_makes_the_shipped_records(demo, tmp_path):
    synthetic.write_lists(tmp_path / "again")
    for file in (tmp_path / "again").iterdir():
        assert file.read_bytes() == (demo / file.name).read_bytes()


@pytest.mark.parametrize("seed", [synthetic.SEED, 1])
def test_linkage_finds_the_true_cases_and_the_published_cells(demo, seed):
    synthetic.write_lists(demo, seed)
    truth = {}
    for source, records in synthetic.make_lists(seed).items():
        for number, record in enumerate(records, 1):
            truth.setdefault(record.child, []).append(synthetic.record_id(source, number))
    result = crcdsl.run(demo)
    left_out = set(result.not_kept["record_id"])
    assert groups(result) == sorted(
        " ".join(ids) for ids in truth.values() if len(ids) > 1 and ids[0] not in left_out
    )
    cells = result.table.group_by(HIV).agg(pl.sum("n")).sort(HIV)
    assert cells.rows() == crcdsl.example("hiv_children_2010").sort(HIV).rows()
    assert result.models["main"].estimate == approx(366.21, abs=0.005)


@pytest.mark.slow
def test_every_rule_of_the_demo_has_work_to_do(demo):
    rules = pl.DataFrame(crcdsl.link(demo).linkage["rules"])
    assert rules.group_by("rule").agg(pl.sum("links"))["links"].min() >= 5


@pytest.mark.slow
def test_frames_stand_in_for_paths_and_row_order_changes_nothing(demo):
    from_files = crcdsl.link(demo)
    labo = pl.read_csv(
        demo / "labo.csv", try_parse_dates=True, schema_overrides={"department": str}
    )
    epf = pl.read_csv(demo / "epf.csv", infer_schema=False)
    (demo / "labo.csv").unlink()
    epf.reverse().write_parquet(demo / "epf.parquet")
    given = {"LABO": labo.sample(fraction=1, shuffle=True, seed=1), "EPF": demo / "epf.parquet"}
    from_frames = crcdsl.link(demo, sources=given)
    assert from_frames.cases.equals(from_files.cases)
    assert from_frames.links.equals(from_files.links)


def test_the_output_folder(demo, tmp_path):
    out = tmp_path / "out"
    crcdsl.run(demo, out=out)
    results = json.loads((out / "results.json").read_text(encoding="utf-8"))
    assert results["version"] == 1
    assert results["models"]["main"]["estimate"] == approx(366.21, abs=0.005)
    assert [len(each["sha256"]) for each in results["provenance"]["inputs"]] == [64] * 3
    cases = pl.read_parquet(out / "cases.parquet")
    assert cases.columns == ["case_id", "source", "record_id"]
    assert cases["case_id"].n_unique() == 213
    again = crcdsl.fit("n ~ DO*EPF + LABO*EPF", out / "capture_table.csv", sources=HIV)
    assert again.estimate == approx(366.21, abs=0.005)
    assert "366.21" in (out / "report.html").read_text(encoding="utf-8")
    assert "create table capture_table" in (out / "linkage.sql").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_failed_run_leaves_the_last_results_and_a_good_one_keeps_added_files(demo, tmp_path):
    out = tmp_path / "out"
    crcdsl.run(demo, out=out)
    (out / "notes.txt").write_text("mine")
    crcdsl.link(demo, out=out)
    before = content(out)
    assert before["notes.txt"] == b"mine"
    replace_in(demo / "epf.csv", "epf-002", "epf-001")
    with pytest.raises(GateError):
        crcdsl.run(demo, out=out)
    assert content(out) == before
    assert sorted(entry.name for entry in tmp_path.iterdir()) == ["demo", "out"]


def test_a_folder_of_other_files_is_never_replaced(demo):
    with pytest.raises(InputError, match="not crcdsl results"):
        crcdsl.run(demo, out=demo)
