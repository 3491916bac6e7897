"""Faults that would lose links or cases in silence."""

import pytest

import crcdsl

from builders import groups, replace_in, write_study

FIELDS = {"code": "text", "sex": "text"}


def linked(folder, a, b, rules=("code + sex",), rest=""):
    sources = {"A": [f"a{i},{row}" for i, row in enumerate(a)]}
    sources["B"] = [f"b{i},{row}" for i, row in enumerate(b)]
    return crcdsl.link(write_study(folder, FIELDS, sources, rules, rest))


def test_clean_lists_raise_no_warning(demo):
    assert crcdsl.run(demo).warnings == []


def test_a_looser_rule_cannot_pass_over_a_tie(tmp_path):
    result = linked(tmp_path, ["x,north"], ["x,south", "x,east", "y,north"], ["code", "sex"])
    assert groups(result) == []
    assert result.links["outcome"].to_list() == ["tie", "tie", "conflict"]


def test_a_looser_rule_settles_a_tie_among_its_rivals(tmp_path):
    result = linked(tmp_path, ["x,north"], ["x,south", "x,north", "y,north"], ["code", "sex"])
    assert groups(result) == ["a0 b1"]
    assert result.warnings == []


@pytest.mark.parametrize(
    ("a", "b", "words"),
    [
        (["012,m"], ["12,m"], '"code" seems to have lost its leading zeros in B'),
        (["1,m", "2,"], ["1,m"], "A: no rule can link 1 record"),
        (["1,m", "2,f", "2,f"], ["1,m"], "same as another in every field, at lines 3 and 4"),
        (["NA,m", "AB,m"], ["AB,m"], "NA was read as missing for 1 record"),
        (
            [f"{i},{'mf'[i % 2]}" for i in range(40)],
            [f"{i},{'hf'[i % 2]}" for i in range(40)],
            '20 records of A have a common value of "sex" that B never has',
        ),
    ],
)
def test_a_hazard_is_reported(tmp_path, a, b, words):
    assert words in linked(tmp_path, a, b).warnings[0]


def test_sql_on_mixed_spellings_is_reported(tmp_path):
    lists = ["1,M"], ["1,m", "2,m"]
    assert (
        "only in case" in linked(tmp_path, *lists, rest="[cases]\nkeep = \"sex = 'M'\"").warnings[0]
    )
    folded = linked(tmp_path, *lists, rest="[cases]\nkeep = \"fold(sex) = 'm'\"")
    assert (folded.linkage["cases"], folded.warnings) == (2, [])


def test_no_estimate_points_to_the_ties(tmp_path):
    sources = {"A": ["a1,1,m", "a2,2,m"], "B": ["b1,1,m", "b2,2,m"]}
    study = write_study(tmp_path, FIELDS, sources, ["sex"], '[models.main]\nformula = "."')
    with pytest.raises(crcdsl.NoEstimateError, match="4 tied"):
        crcdsl.run(study)


def test_two_digit_years_are_never_in_the_future(tmp_path):
    sources = {"A": ["a1,13/03/68"], "B": ["b1,1968-03-13"]}
    study = write_study(tmp_path, {"born": "date"}, sources, ["born"])
    replace_in(study, 'id = "id"', 'id = "id"\ndate_format = "%d/%m/%y"')
    assert groups(crcdsl.link(study)) == ["a1 b1"]


def test_a_wrong_argument_of_an_expectation_is_named(demo):
    replace_in(demo / "do.json", "min_value", "min")
    with pytest.raises(crcdsl.StudyError, match='is not valid: "min": extra fields'):
        crcdsl.check(demo)


@pytest.mark.parametrize(
    ("a", "b", "links"),
    [
        (["250.10,m"], ["250.1,m"], 1),
        (["250.10,m", "250.1,f"], ["250.1,m", "250.10,f"], 0),
        (["12-34567,m", "1-2,m", "3-4,m"], ["123-4567,m", "1-3,m"], 0),
        (["कमल,m", "ABC,f"], ["कोमल,m", "abc,f"], 1),
        (["unknown,m", "0000000000,f"], ["unknown,m", "0000000000,f"], 0),
    ],
)
def test_keys_link_if_they_can_only_mean_the_same(tmp_path, a, b, links):
    assert linked(tmp_path, a, b, ["code + sex"]).linkage["links"] == links


def test_a_placeholder_links_if_the_study_says_that_it_is_real(tmp_path):
    study = write_study(tmp_path, {"key": "text"}, {"A": ["1,XXX"], "B": ["1,XXX"]}, ["key"])
    study.write_text(study.read_text().replace('id = "id"', 'id = "id"\nreal = ["key"]'))
    assert crcdsl.link(study).linkage["links"] == 1
