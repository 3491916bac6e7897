"""Tables 2a to 2g of the study of AIDS surveillance, 2004 to 2006."""

import numpy as np
import polars as pl
import pytest

import crcdsl
from crcdsl.inference.crosstabs import early_against_late, pearson_test

from builders import write_study

THREE = ["agree", "disagree", "missing"]
BANDS = ["agree", "<1", "1-3", "3-6", ">6", "missing"]
TABLES = {
    "department": (THREE, [236, 26, 19], [1959, 368, 216]),
    "transmission": (THREE, [214, 11, 56], [2016, 123, 404]),
    "hospital": (THREE[:2], [270, 11], [2318, 225]),
    "serology": (BANDS, [205, 16, 7, 12, 36, 5], [1785, 209, 96, 111, 312, 30]),
    "aids": (BANDS[:4], [195, 56, 17, 13], [1947, 395, 116, 85]),
    "diseases": (THREE[:2], [213, 68], [1960, 583]),
    "one disease": (THREE[:2], [252, 29], [2371, 172]),
}
LINKS = pl.DataFrame(
    [
        (rule, field, outcome, links)
        for field, (outcomes, *stages) in TABLES.items()
        for rule, counts in zip(("R2", "R3"), stages, strict=True)
        for outcome, links in zip(outcomes, counts, strict=True)
    ],
    ["rule", "field", "outcome", "links"],
    orient="row",
)


def test_the_printed_p_values():
    rows = {row["field"]: row for row in early_against_late(LINKS, ["R2"]).to_dicts()}
    printed = {"department": 0.02, "transmission": 0.19, "aids": 0.07, "diseases": 0.63}
    assert {field: round(rows[field]["p_value"], 2) for field in printed} == printed
    assert round(rows["hospital"]["p_value"], 3) == 0.005
    assert round(rows["serology"]["known_p_value"], 2) == 0.48
    # Printed as 0.04, which is with Yates's correction. Tables 2c and 2f are without it.
    assert round(rows["one disease"]["p_value"], 3) == 0.028
    assert rows["department"]["odds_ratio"] == pytest.approx(368 / 1959 / (26 / 236))
    assert (rows["serology"]["late_disagree"], rows["serology"]["early_missing"]) == (728, 5)


def test_a_row_a_pair_gives_the_same():
    pairs = LINKS.select(pl.exclude("links").repeat_by("links").explode())
    assert early_against_late(pairs, ["R2"]).equals(early_against_late(LINKS, ["R2"]))


def test_without_late_links_there_is_no_test():
    found = early_against_late(LINKS, ["R2", "R3"])
    assert found["p_value"].null_count() == found["odds_ratio"].null_count() == len(TABLES)


def test_the_meningococcal_study_compares_its_sources_by_age_and_quarter():
    ages = pearson_test(np.array([[193, 165, 106], [194, 161, 115], [160, 112, 86]]))
    quarters = pearson_test(np.array([[141, 128, 70, 125], [138, 128, 75, 129], [98, 97, 62, 101]]))
    assert (ages.chi2, ages.p_value) == pytest.approx((2.04, 0.72), abs=0.01)
    assert (quarters.chi2, quarters.p_value) == pytest.approx((1.4, 0.96), abs=0.05)
    assert not ages.sparse
    assert pearson_test(np.array([[9, 1], [8, 2]])).sparse


def test_a_study_compares_its_rules_on_the_fields_that_none_uses(tmp_path):
    # Of 60 links by both keys, 6 disagree on the ward. Of 40 by one key, 20 do.
    torn = [*range(6), *range(60, 80)]
    one = [f"{i},p{i},k{i},w{i % 7}" for i in range(110)]
    other = [f"{i},p{i},{'kx'[i >= 60]}{i},w{i % 7 + (i in torn)}" for i in range(100)]
    fields = dict.fromkeys(["name", "code", "ward"], "text")
    study = write_study(tmp_path, fields, {"A": one, "B": other}, ["name + code", "name"])
    (row,) = crcdsl.link(study, out=tmp_path / "out").linkage["late_links"]
    assert (row["field"], row["early_disagree"], row["late_disagree"]) == ("ward", 6, 20)
    assert row["odds_ratio"] == pytest.approx(9)
    assert row["chi2"] == pytest.approx(100 * (54 * 20 - 6 * 20) ** 2 / (60 * 40 * 74 * 26))
    assert "20 of 40" in (tmp_path / "out" / "report.html").read_text()
