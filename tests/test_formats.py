"""What users stored keeps working. The fixtures are frozen: mend the code, never them."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import crcdsl

from builders import replace_in

FIXTURES = Path(__file__).parent / "fixtures"
# Wording and library versions may change from one release to the next.
FREE = {"versions", "warnings", "message", "rule"}


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    """The version 1 study, run over a copy of its version 1 results."""
    out = tmp_path_factory.mktemp("formats") / "out"
    shutil.copytree(FIXTURES / "results_v1", out, ignore=shutil.ignore_patterns("*.parquet"))
    crcdsl.run(FIXTURES / "study_v1", out=out)
    return out


def holds(new, old, free=FREE, rel=1e-6):
    """Whether `new` has every key and value of `old`. It may have more keys and more rows."""
    if isinstance(old, dict):
        return all(
            key in new and (key in free or holds(new[key], old[key], free, rel)) for key in old
        )
    if isinstance(old, list):
        rest = iter(new)
        return all(any(holds(item, each, free, rel) for item in rest) for each in old)
    return new == (approx(old, rel=rel, abs=1e-9) if isinstance(old, float) else old)


def test_a_version_1_study_gives_its_known_estimate(today):
    results = json.loads((today / "results.json").read_bytes())
    # 11 kept records on A, 10 on B and 6 certain links.
    assert results["models"]["main"]["estimate"] == approx(11 * 10 / 6)


def test_results_keep_every_key_and_value_of_version_1(today):
    old = json.loads((FIXTURES / "results_v1/results.json").read_bytes())
    new = json.loads((today / "results.json").read_bytes())
    assert [key for key in old if not holds(new, {key: old[key]})] == []


def test_the_output_folder_keeps_every_file_and_column_of_version_1(today):
    for file in (FIXTURES / "results_v1").glob("*.parquet"):
        old = pl.read_parquet(file)
        assert_frame_equal(pl.read_parquet(today / file.name, columns=old.columns), old)


@pytest.mark.parametrize("sheet", ["review.csv", "review.xlsx"])
def test_version_1_review_sheets_are_read_and_left_as_they_are(sheet, tmp_path):
    study = shutil.copytree(FIXTURES / "linkage_v1", tmp_path / "study")
    replace_in(study / "study.toml", "review.csv", sheet)
    result = crcdsl.run(study)
    counts = [result.linkage["review"][key] for key in ("accepted", "rejected", "open", "changed")]
    assert counts == [1, 1, 1, 0]
    # 12 records on A, 11 on B, 6 links by rule and 1 accepted.
    assert result.models["pair"].estimate == approx(12 * 11 / 7)
    assert result.models["search"].estimate == approx(12 * 11 / 7)
    assert (study / sheet).read_bytes() == (FIXTURES / "linkage_v1" / sheet).read_bytes()


@pytest.mark.parametrize("folder", ["linkage_v1", "review_v2"])
def test_stored_decisions_still_know_their_records_by_their_values(folder, tmp_path):
    study = shutil.copytree(FIXTURES / "linkage_v1", tmp_path / "study")
    (study / "review.xlsx").unlink()
    shutil.copy(FIXTURES / folder / "review.csv", study)
    replace_in(study / "a.csv", "a7", "new7")
    accepted = crcdsl.link(study).links.filter(rule="review")
    assert accepted["record_a", "record_b"].rows() == [("new7", "b7")]


def test_a_version_1_study_of_surveys_keeps_its_keys_and_estimates():
    old = json.loads((FIXTURES / "surveys_v1/results.json").read_bytes())
    new = crcdsl.run(FIXTURES / "surveys_v1").to_dict()
    # NumPy does not promise the same random draws in every release.
    drawn = {"se", "lower", "upper", "design_effect", "bottleneck_p"}
    assert holds(new, old, FREE | drawn, rel=1e-4)
