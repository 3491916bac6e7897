"""Estimates from lists with errors, against the synthetic population that they were drawn from."""

import json
import random
import string
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from pytest import approx

import crcdsl
from crcdsl.core.table import CaptureTable, histories
from crcdsl.inference.link_errors import EstimatedErrors

import messy_lists
import missed_links
from builders import write_study
from messy_lists import forms
from missed_links import judge, one_run, person, write

FIELDS = ["first_name", "surname", "dob", "town", "street"]
SIZE = 600
EXACT = ["first_name + surname + dob"]
AS_MADE = "[linkage]\nmissed_rate = 0"


def synthetic(spoilt, shares=(0.6, 0.5), twice=0.0, size=SIZE, slips_only=False):
    """A third of the records are poor: each of their fields is wrong with probability `spoilt`."""
    draw = random.Random(1)
    words = ["".join(draw.choices(string.ascii_lowercase, k=7)) for _ in range(1200)]
    days = [str(date(1950, 1, 1) + timedelta(n)) for n in range(0, 20_000, 7)]
    pools = [words[:150], words[150:550], days, words[550:650], words[650:]]

    def slip(value):
        return value[:-1] + "1"

    def written(values):
        rate = spoilt if draw.random() < 1 / 3 else spoilt / 10
        return [
            (slip(value) if slips_only else draw.choice([draw.choice(pool), slip(value), None]))
            if draw.random() < rate
            else value
            for value, pool in zip(values, pools, strict=True)
        ]

    people = [[draw.choice(pool) for pool in pools] for _ in range(size)]
    return {
        name: pl.DataFrame(
            [
                (f"{number}-{copy}", *written(values))
                for number, values in enumerate(people)
                if draw.random() < share
                for copy in range(1 + (draw.random() < twice))
            ],
            dict.fromkeys(["id", *FIELDS], pl.String),
            orient="row",
        )
        for name, share in zip("ABC", shares, strict=False)
    }


def petersen(sources):
    """With every link right."""
    a, b = (set(sources[name].select(person("id")).to_series()) for name in "AB")
    return len(a) * len(b) / len(a & b), len(a & b)


def run(folder, sources, **study):
    return crcdsl.run(write(folder, sources, **{"fields": FIELDS} | study), sources=sources)


@pytest.fixture(scope="module")
def messy():
    return synthetic(0.45)


def test_a_probabilistic_step_is_corrected_and_shows_both_figures(messy, tmp_path):
    result, (best, shared) = run(tmp_path, messy), petersen(messy)
    model, (row,) = result.models["main"], result.linkage["link_errors"]
    links = result.links.filter(outcome="linked").height
    assert model.uncorrected == approx(messy["A"].height * messy["B"].height / links)
    assert abs(model.estimate - best) < abs(model.uncorrected - best)
    assert (row["applied"], row["shared"]) == (True, approx(shared, abs=2 * row["se"]))
    assert model.lower < SIZE < model.upper
    assert f"the links as made give {model.uncorrected:.0f}" in repr(model)
    assert not [warning for warning in result.warnings if "too high" in warning]


def test_links_taken_as_made_keep_their_result_and_every_output_first_says_what_they_missed(
    messy, tmp_path, cli
):
    for name, frame in messy.items():
        frame.write_csv(tmp_path / f"{name}.csv")
    study = write(tmp_path, messy, FIELDS, EXACT, rest=AS_MADE) / "study.toml"
    study.write_text(
        study.read_text()
        .replace("A]\n", 'A]\npath = "A.csv"\n')
        .replace("B]\n", 'B]\npath = "B.csv"\n')
    )
    printed = cli("run", study, "--out", tmp_path / "out").stdout
    found = json.loads((tmp_path / "out/results.json").read_bytes())
    (best, shared), links = petersen(messy), found["linkage"]["links"]
    assert found["models"]["main"]["estimate"] == approx(best * shared / links)
    assert found["linkage"]["link_errors"][0]["missed_rate"] == approx(1 - links / shared, abs=0.03)
    assert found["linkage"]["with_missed_links"]["estimate"] == approx(best, rel=0.05)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    first = [printed.splitlines()[0], found["warnings"][0], found["models"]["main"]["warnings"][0]]
    assert all("too high" in text for text in [*first, page[: page.index("An estimated")]])


@pytest.mark.parametrize("fields", [FIELDS, FIELDS[:3], FIELDS[1:3]])
def test_what_rules_missed_is_corrected_for_by_default(tmp_path, fields):
    messy = synthetic(0.45 if fields == FIELDS else 0.2, slips_only=fields != FIELDS)
    result = run(tmp_path, messy, fields=fields, rules=[" + ".join(fields[:3])])
    assert result.models["main"].estimate == approx(petersen(messy)[0], rel=0.05)
    assert result.models["main"].uncorrected > 1.2 * SIZE


def test_clean_lists_are_taken_as_linked_with_no_warning(tmp_path):
    result = run(tmp_path, synthetic(0), rules=EXACT)
    assert result.linkage["link_errors"][0]["missed"] < 1
    assert result.models["main"].uncorrected is None
    assert result.models["main"].estimate == approx(petersen(synthetic(0))[0])
    assert result.warnings == []


def test_weak_fields_are_named_first(messy, tmp_path):
    result = run(tmp_path, messy, fields=["first_name", "dob", "town"])
    assert "upper bound" in result.warnings[0]
    assert repr(result.models["main"]).startswith("Warning: The estimate may be too high")


def test_a_stated_rate_is_counted_once(messy, tmp_path):
    model = run(tmp_path, messy, rest="[linkage]\nmissed_rate = 0.2\nfalse_rate = 0.05").models[
        "main"
    ]
    assert model.estimate == approx(model.uncorrected * 0.8 / 0.95)
    assert model.allows_for == ["20.0% of true links missed and 5.0% of links false"]


@pytest.mark.slow
def test_a_judged_sample_sets_the_rates(messy, tmp_path):
    options = {"rules": EXACT, "rest": "[review]\nsample = 80"}
    before = run(tmp_path, messy, **options)
    reasons = pl.read_csv(tmp_path / "review.csv")["reason"]
    assert {"sampled link", "sampled near miss"} <= set(reasons)
    assert reasons.str.starts_with("sampled").sum() == 80
    assert any("0 of the 80 sampled pairs" in warning for warning in before.warnings)
    judge(tmp_path)
    after, (best, shared) = run(tmp_path, messy, **options), petersen(messy)
    (row,) = after.linkage["link_errors"]
    assert (row["basis"], after.linkage["review"]["judged"]) == ("review", 80)
    assert row["shared"] == approx(shared, abs=2 * row["se"])
    assert after.models["main"].estimate == approx(best, rel=0.05)
    assert not (tmp_path / "review-2.csv").exists()


@pytest.mark.slow
def test_repeats_are_corrected_for_or_merged_or_else_warned_of(tmp_path):
    sources = synthetic(0.3, twice=0.2, size=400)
    corrected, merged = (run(tmp_path, sources, repeats=repeats) for repeats in (False, True))
    unmerged = run(tmp_path, sources, rest=AS_MADE)
    assert corrected.models["main"].estimate == approx(petersen(sources)[0], rel=0.05)
    assert "seem to repeat another" in unmerged.warnings[1]
    assert unmerged.models["main"].estimate > 1.3 * 400
    assert merged.models["main"].estimate == approx(petersen(sources)[0], rel=0.05)
    assert (
        merged.duplicates.select(person("record_id") == person("merged_into")).mean().item()
    ) > 0.97
    assert not [warning for warning in merged.warnings if "too high" in warning]


def test_a_few_records_give_a_result_that_says_so(tmp_path):
    result = run(tmp_path, synthetic(0.3, (0.7, 0.7, 0.7), size=12), repeats=True)
    assert "too few to learn" in result.warnings[0]


def test_lists_with_no_pair_to_score_have_no_estimate(tmp_path):
    sources = {
        name: pl.DataFrame({"id": ["1", "2"], **{f: [f"{word}{f}", None] for f in FIELDS}})
        for name, word in (("A", "ba"), ("B", "ku"))
    }
    with pytest.raises(crcdsl.NoEstimateError, match="No case is on more than one source"):
        run(tmp_path, sources)


def test_the_correction_restores_each_overlap_and_keeps_each_source():
    on, counts = histories(3), np.array([[0, 400, 300, 90, 200, 60, 30, 20.0]])
    linked = (on.T * counts[0]) @ on
    shared = linked * np.array([[1, 1.2, 1.1], [1, 1, 1.05], [1, 1, 1]])
    errors = EstimatedErrors.of(linked, shared, shared / 50, np.zeros((2, 3)), "", 0)
    table = errors.correct(CaptureTable(tuple("ABC"), pl.DataFrame(), counts))
    assert np.triu((on.T * table.counts[0]) @ on) == approx(np.triu(shared))
    assert (table.deviations[:, 0] @ (on[:, 0] & on[:, 1])).std() == approx(132 / 50, rel=0.02)


@pytest.mark.reference
@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario", ["seven fields", "four fields", "three lists", "a fifth twice"]
)
def test_historical_figures(shared, scenario):
    found = missed_links.one_run(messy_lists.historical, 0, **missed_links.SCENARIOS[scenario])
    uncorrected, corrected, *_, holds, warns, _ = found
    assert corrected < uncorrected
    assert (holds, warns) == (True, scenario == "four fields")


@pytest.mark.parametrize("rest", ["", '[linkage]\nmissed_rate = "estimate"'])
@pytest.mark.slow
def test_a_model_that_cannot_find_the_true_pairs_says_so_and_corrects_nothing(tmp_path, rest):
    random, sources = np.random.default_rng(1), {}
    people = random.integers(0, [2, 60, 20, 730], (2500, 4))
    for name, share, delay in (("A", 0.5, 1), ("B", 0.4, 60)):
        rows = people[random.random(2500) < share]
        rows[:, 1:3] += random.random((len(rows), 2)) < 0.04
        days = np.datetime64("2020-01-01") + rows[:, 3] + random.integers(0, delay, len(rows))
        sources[name] = [
            f"{n},{sex},{1940 + year},H{hospital},{day}"
            for n, ((sex, year, hospital, _), day) in enumerate(zip(rows, days, strict=True))
        ]
    fields = {"sex": "text", "born": "integer", "hospital": "text", "onset": "date"}
    rule, rest = (
        "sex + born + hospital + within(onset, days=60)",
        f'{rest}\n[models.main]\nformula = "."',
    )
    result = crcdsl.run(write_study(tmp_path, fields, sources, [rule], rest))
    assert result.models["main"].lower > 2500
    assert result.models["main"].uncorrected is None
    assert "too weak to show how many links" in result.warnings[0]
    assert f"At most {round(result.models['main'].upper, -1):,.0f} cases" in str(result)


@pytest.mark.slow
@pytest.mark.reference
def test_poor_repeats_do_not_teach_the_model_that_poor_pairs_are_false(shared):
    assert abs(one_run(forms, 6, twice=0.2)[1]) < 0.1


@pytest.mark.slow
def test_many_short_lists_learn_their_errors_together(tmp_path):
    """Any two share some 25 cases, too few to learn from alone."""
    sources, size = messy_lists.lists(forms, 11, [0.13] * 7, size=1_500)
    result = crcdsl.run(write(tmp_path, sources), sources=sources)
    links = result.links.filter(outcome="linked")
    assert links.select(person("record_a") == person("record_b")).to_series().mean() > 0.95
    people = pl.concat(each.select(person("id")) for each in sources.values())
    assert result.linkage["cases"] == approx(people.n_unique(), rel=0.04)
    assert result.models["main"].lower < size < result.models["main"].upper
