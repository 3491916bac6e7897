"""Derived fields, exclusions, duplicates and precedence, and the evidence on a linkage."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import crcdsl
from crcdsl import CrcdslError

from builders import groups, replace_in, write_study

FIELDS = {"key": "text", "day": "date", "town": "text"}
MODEL = '[models.main]\nformula = "."\n'


def test_every_record_is_accounted_for(tmp_path):
    lists = {"B": ["b1,007,2020-01-05,x", "b2,008,2020-03-01,y", "b3,009,2019-01-01,y"], "A": []}
    rest = '[[duplicates]]\non = "key + within(day, days=10)"\n'
    rest += '[linkage]\nfirst_by = "day"\n[cases]\nkeep = "year(day) = 2020"'
    study = write_study(tmp_path, FIELDS, lists, ["key + day + town"], rest)
    (tmp_path / "list1.csv").write_text(
        "id,code,day,town,status\n"
        "a1,7,2020-01-23,,ok\na2,7,2020-01-14,x,ok\na3,7,2020-01-05,,ok\n"
        "a4,8,2020-03-01,abroad,test\na5,5,2020-03-01,abroad,\na6,6,2020-03-01,z,\n"
    )
    replace_in(study, '"list1.csv"', """"list1.csv"
derive.key = "lpad(code, 3, '0')"
exclude."test record" = "status = 'test'"
exclude."lives abroad" = "town = 'abroad'"
exclude.never = "false\"""")  # fmt: skip
    result = crcdsl.link(study)
    # The chain a1, a2, a3 is one case, with the earliest day and the only town.
    assert groups(result) == ["a1 a2 a3 b1"]
    assert result.duplicates.select("record_id", "merged_into").rows() == [
        ("a2", "a1"),
        ("a3", "a1"),
    ]
    assert result.excluded.rows() == [("A", "a4", "test record"), ("A", "a5", "lives abroad")]
    assert [row["records"] for row in result.linkage["exclusions"]] == [1, 1, 0]
    assert result.linkage["sources"] == [
        {
            "source": "B",
            "records": 3,
            "excluded": 0,
            "merged": 0,
            "not_kept": 1,
            "linked": 1,
            "alone": 1,
        },
        {
            "source": "A",
            "records": 6,
            "excluded": 2,
            "merged": 2,
            "not_kept": 0,
            "linked": 1,
            "alone": 1,
        },
    ]


def test_merged_duplicates_pool_their_lists(tmp_path):
    lists = {"A": ["a1,x,p", "a2,x,q", "a3,y,", "a4,y,"], "B": ["b1,z,q;p"]}
    study = write_study(
        tmp_path, {"key": "text", "signs": "list"}, lists, ["signs"], '[[duplicates]]\non = "key"'
    )
    assert groups(crcdsl.link(study)) == ["a1 a2 b1", "a3 a4"]


@pytest.mark.parametrize(
    ("setting", "town"),
    [
        ("", "m"),
        ('precedence = ["C", "B"]', "z"),
        ('precedence_by.town = ["B"]', "a"),
        ('precedence_by.town = "highest"', "z"),
    ],
)
def test_precedence_decides_and_disagreements_are_counted(tmp_path, setting, town):
    lists = {"A": ["a1,1,2020-01,m"], "B": ["b1,1,2020-01-09,a"], "C": ["c1,1,,z"]}
    rest = f'[cases]\n{setting}\n[models.main]\nformula = "town"'
    result = crcdsl.link(write_study(tmp_path, FIELDS, lists, ["key"], rest))
    assert result.table["town"].item() == town
    assert [row["cases"] for row in result.linkage["disagreements"]] == [0, 0, 1]
    agreement = {
        row["field"]: (row["agree"], row["disagree"], row["missing"])
        for row in result.linkage["agreement"]
    }
    assert agreement == {"key": (3, 0, 0), "day": (1, 0, 2), "town": (0, 3, 0)}


def test_a_triplet_that_two_pairs_support_is_reported(tmp_path):
    lists = {"A": ["a1,1"], "B": ["b1,2"], "C": ["c1,3"]}
    result = crcdsl.link(write_study(tmp_path, {"x": "integer"}, lists, ["within(x, by=1)"]))
    assert result.links.filter(outcome="implied").select("record_a", "record_b").rows() == [
        ("a1", "c1")
    ]


def numbered(shared=20, a=60, b=30):
    return {
        "A": pl.DataFrame({"id": range(a + shared), "key": range(a + shared)}),
        "B": pl.DataFrame({"id": range(b + shared), "key": range(a, a + b + shared)}),
    }


def test_the_estimate_after_each_rule_and_with_possible_links(tmp_path):
    rules = [
        'on = "key"\nsql = "a.key < 70"',
        'on = "key"\nsql = "a.key < 76"',
        'on = "key"\ngrade = "possible"',
    ]
    study = write_study(tmp_path, {"key": "integer"}, {"A": [], "B": []}, rules, MODEL)
    rows = crcdsl.run(study, sources=numbered()).linkage["estimates"]
    assert [(row["after"], row["estimate"]) for row in rows] == [
        ("rule 1", approx(4000 / 10)),
        ("rule 2", approx(4000 / 16)),
        (None, approx(4000 / 20)),
    ]


@pytest.mark.parametrize("rule", ["x + y", "x + within(y, by=2)"])
@pytest.mark.slow
def test_chance_links_are_what_unrelated_lists_give(tmp_path, rule):
    random = np.random.default_rng(0)
    frames = {
        s: pl.DataFrame(
            {
                "id": range(3000),
                "x": random.integers(0, 100, 3000),
                "y": random.integers(0, 3000, 3000),
            }
        )
        for s in "AB"
    }
    result = crcdsl.link(
        write_study(tmp_path, {"x": "integer", "y": "integer"}, {"A": [], "B": []}, [rule]),
        sources=frames,
    )
    expected = 3000**2 / 100 / 3000 * (5 if "within" in rule else 1)
    assert result.linkage["rules"][0]["chance_links"] == approx(expected, rel=0.3)
    assert any("by chance" in warning for warning in result.warnings)


def stated(tmp_path, rates, **sizes):
    study = write_study(
        tmp_path, {"key": "integer"}, {"A": [], "B": []}, ["key"], f"[linkage]\n{rates}\n{MODEL}"
    )
    return crcdsl.run(study, sources=numbered(**sizes)).models["main"]


def test_stated_rates_give_ding_and_fienbergs_estimate(tmp_path):
    result = stated(tmp_path, "missed_rate = 0.2\nfalse_rate = 0.05")
    assert result.estimate == approx(80 * 50 / (20 * 0.95 / 0.8))
    assert "20.0% of true links missed" in repr(result)
    assert stated(tmp_path, "missed_rate = [0.0, 0.4]\nfalse_rate = 0.05").se > result.se


def test_the_variance_under_missed_links_is_that_of_a_simulation(tmp_path):
    random = np.random.default_rng(0)
    only_a, only_b, both, _ = random.multinomial(5000, [0.16, 0.16, 0.64, 0.04], 20_000).T
    estimates = (only_a + both) * (only_b + both) / (random.binomial(both, 0.9) / 0.9)
    result = stated(tmp_path, "missed_rate = 0.1", shared=2880, a=1120, b=1120)
    assert (result.estimate, result.se) == (approx(5000), approx(estimates.std(), rel=0.1))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[linkage]\nmissed_rate = 5", "share up to 0.5"),
        ('[linkage]\nmemory = "lots"', 'such as "8GB"'),
        ('[linkage]\nspill_folder = "nowhere"', "spill folder"),
        ('[linkage]\nfirst_by = "dya"', 'Did you mean "day"'),
        ('[cases]\nprecedence = ["Z"]', "not a source"),
        ('[review]\npath = "review.txt"', ".csv or .xlsx"),
        ('[[link]]\nprobabilistic = ["key"]', "three fields or more"),
        ('[[link]]\non = "key"\nthreshold = 0.9', "for a probabilistic step"),
        ('[sources.A.exclude]\nold = "agee > 3"', "cannot be computed"),
    ],
)
def test_a_fault_is_named(tmp_path, text, words):
    with pytest.raises(CrcdslError, match=words):
        crcdsl.link(write_study(tmp_path, FIELDS, {"A": ["a,1,,"], "B": ["b,1,,"]}, ["key"], text))


def test_the_time_zone_of_the_study_holds_for_every_source(tmp_path):
    lists = {"A": ["a,2020-03-01T23:30:00Z"], "B": ["b,2020-03-02T00:30:00+01:00"]}
    study = write_study(tmp_path, {"seen": "date"}, lists, ["seen"])
    assert groups(crcdsl.link(study)) == []
    study.write_text(f'timezone = "Europe/Paris"\n{study.read_text()}')
    assert groups(crcdsl.link(study)) == ["a b"]
