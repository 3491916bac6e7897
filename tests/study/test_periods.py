"""Periods, late reports and episodes, on synthetic lists that hold the expected cases each day."""

from datetime import date, timedelta
from itertools import product

import numpy as np
import polars as pl
import pytest
from pytest import approx

import crcdsl
from crcdsl.examples.studies import study_folder
from crcdsl.examples.synthetic_inventory import SEED, inventory

from builders import write_study

FIRST, LAST = date(2024, 4, 1), date(2024, 6, 29)
PERIOD = f'period = {{ field = "day", from = {FIRST}, to = {LAST} }}'
FIELDS = {"person": "integer", "day": "date", "received": "date"}


def lists(delays=(0, 6, 12, 18), waits=(0,)):
    """Each holds half of the cases. A dates them late, and both receive them late."""
    kinds = product(range(-60, 150), (0, 1), (0, 1), delays, waits, waits)
    rows = {"A": [], "B": []}
    for person, (number, a, b, delay, *own) in enumerate(kinds):
        for source, on, late, wait in zip("AB", (a, b), (delay, 0), own, strict=True):
            day = FIRST + timedelta(number + late)
            rows[source] += [(person, person, day, day + timedelta(wait))] * on
    return {name: pl.DataFrame(own, ["id", *FIELDS], orient="row") for name, own in rows.items()}


def cut(sources, names):
    inside = pl.col("day").is_between(FIRST, LAST)
    return {name: own.filter(inside) if name in names else own for name, own in sources.items()}


def run(folder, sources, cases="", each=""):
    rest = f'[linkage]\nmissed_rate = 0\n[cases]\n{cases}\n[models.main]\nformula = "."'
    study = write_study(folder, FIELDS, {name: [] for name in sources}, ["person"], rest)
    study.write_text(study.read_text().replace('id = "id"', f'id = "id"\n{each}'))
    return crcdsl.run(study, sources=sources)


@pytest.mark.parametrize("without_buffer", ["B", "AB", ""])
def test_a_period_gives_the_truth_whichever_lists_have_a_buffer(tmp_path, without_buffer):
    model = run(tmp_path, cut(lists(), without_buffer), PERIOD).models["main"]
    assert model.estimate == approx(90 * 16)
    assert model.completeness()["completeness"].to_list() == approx([0.5, 0.5])


@pytest.mark.slow
@pytest.mark.parametrize("keep", [f"keep = \"day between '{FIRST}' and '{LAST}'\"", ""])
def test_lists_that_are_cut_unevenly_are_corrected_unasked(tmp_path, keep):
    sources = cut(lists(), "B" if keep else "AB")
    result = run(tmp_path, sources, f'precedence_by.day = "lowest"\n{keep}')
    assert result.models["main"].estimate == approx(90 * 16)
    assert any(PERIOD in warning for warning in result.warnings)


@pytest.mark.slow
def test_late_reports_are_corrected_for_or_else_noticed(tmp_path):
    sources = cut(lists((0,), (0, 10, 30)), "AB")
    result = run(tmp_path, sources, f"as_of = {LAST}", 'reported = "received"')
    assert result.models["main"].estimate == approx(90 * 36)
    row = result.linkage["late_reports"][0]
    assert (row["so_far"], row["eventual"]) == approx((6 * (90 + 80 + 60), 90 * 18))
    assert "A has 1,380 cases so far, and about 1,620" in " ".join(str(result).split())
    sources["A"] = sources["A"].filter(pl.col("received") <= LAST)
    assert any("A trails off" in warning for warning in run(tmp_path, sources).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("how", ['on = "name + born"', 'probabilistic = ["name", "born", "town"]'])
def test_specimens_are_one_case_and_a_relapse_is_another(tmp_path, how):
    people = inventory(1)[0]["private"].select("name", "born", town="district", day="diagnosed")
    later = [people[:n].with_columns(pl.col("day") + timedelta(d)) for n, d in ((60, 3), (40, 365))]
    sources = {"A": pl.concat([people, *later]), "B": pl.concat([people[20:], later[1][:30]])}
    lines = ["version = 1", "[fields]", 'name = "text"\nborn = "date"\ntown = "text"\nday = "date"']
    lines += [f'[sources.{name}]\nid = "(line)"' for name in sources]
    lines += [f"[[duplicates]]\n{how}\n[[link]]\n{how}", "[cases]"]
    (tmp_path / "study.toml").write_text(
        "\n".join([*lines, 'episode = { field = "day", days = 180 }'])
    )
    linkage = crcdsl.link(tmp_path, sources=sources).linkage
    assert (linkage["merged"], linkage["cases"]) == (60, people.height + 40)


@pytest.mark.parametrize(
    ("cases", "each", "words"),
    [
        (PERIOD.replace('"day"', '"person"'), "", "which is not a date field"),
        (PERIOD.replace("2024-06", "2023-06"), "", "ends before it starts"),
        (PERIOD.replace("from", "form"), "", '"from"'),
        (f"as_of = {LAST}", "", "no effect without `reported`"),
        ("", 'reported = "person"', "not a date field"),
        ("", "ppv = 1.5", "The `ppv` of A is 1.5"),
    ],
)
def test_faulty_entries(tmp_path, cases, each, words):
    with pytest.raises((crcdsl.StudyError, crcdsl.InputError), match=words):
        run(tmp_path, {"A": None, "B": None}, cases, each)


def test_the_bundled_lists_are_the_synthetic_ones():
    for name, frame in inventory(SEED)[0].items():
        assert (study_folder("inventory") / f"{name}.csv").read_text("utf-8") == frame.write_csv()


@pytest.mark.slow
def test_a_draft_finds_the_period_that_all_lists_cover(cli, tmp_path):
    cli("init", tmp_path, "--from", *sorted(study_folder("inventory").glob("*.csv")))
    assert "from = 2024-04-01, to = 2024-06-30" in (tmp_path / "study.toml").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.reference
def test_the_inventory_study(shared, tmp_path):
    folder = shared / "inventory"
    text = (folder / "study.toml").read_text("utf-8").split("precedence_by")[0]
    text = text.replace('path = "', f'path = "{folder.as_posix()}/')
    text = text.replace('id = "serial"', 'id = "serial"\nppv = 0.8')
    text = text.replace('method = "estimate"', 'method = "estimate"\nby = ["district"]')
    period = 'period = { field = "diagnosed", from = 2024-04-01, to = 2024-06-30 }'
    (tmp_path / "study.toml").write_text(text + period, "utf-8")
    model = crcdsl.run(tmp_path).models["main"]
    truth = pl.read_csv(folder / "truth.csv").filter("inq").group_by(district="dist").len()
    totals = model.totals("district").join(truth, "district")
    assert model.estimate == approx(1926, rel=0.05)
    assert model.completeness()["completeness"][0] == approx(1186 / 1926, abs=0.03)
    assert totals.filter(pl.col("len").is_between("lower", "upper")).height >= 10


@pytest.mark.slow
def test_the_summary_says_why_the_cases_seen_are_not_those_linked():
    said = " ".join(str(crcdsl.run(study_folder("inventory"))).split())
    assert (
        "observed counts and the estimate allow for the edges of the period, and for false" in said
    )


BY_MONTH = 'derive.month = "month(day)"\n[models.months]\nmethod = "two_source"\nby = "month"'


@pytest.mark.parametrize("without_buffer", ["B", "AB"])
def test_a_list_that_dates_its_cases_late_makes_no_trend(tmp_path, without_buffer):
    result = run(tmp_path, cut(lists(), without_buffer), f"{PERIOD}\n{BY_MONTH}")
    months = result.models["months"].totals("month")["estimate"].to_list()
    assert months == approx([16 * days for days in (30, 31, 29)], rel=0.02)
    assert "trails_off" not in [each.code for each in result.warnings]


def test_late_reports_are_made_up_for_in_their_own_month(tmp_path):
    sources = cut(lists((0,), (0, 10, 30)), "AB")
    result = run(tmp_path, sources, f"as_of = {LAST}\n{BY_MONTH}", 'reported = "received"')
    months = result.models["months"]
    assert months.totals("month")["estimate"].to_list() == approx([1080, 1116, 1044], rel=0.01)
    assert months.completeness("month")["completeness"].to_list() == approx([0.5] * 6, abs=0.01)


@pytest.mark.slow
def test_a_week_of_which_too_little_has_arrived_has_no_estimate_until_it_is_left_out(tmp_path):
    sources, cases = cut(lists((0,), (10, 30)), "AB"), f"{PERIOD}\nas_of = {LAST}\n"
    cases += BY_MONTH.replace("month(day)", "week(day)")
    with pytest.raises(crcdsl.NoEstimateError, match="from 2024-06-17 on"):
        run(tmp_path, sources, cases, 'reported = "received"')
    cases += "\nwhere = \"day < '2024-06-17'\""
    model = run(tmp_path, sources, cases, 'reported = "received"').models["months"]
    assert model.estimate == approx(77 * 16, rel=0.03)


def test_one_mistyped_date_is_not_taken_for_the_day_of_the_extract(tmp_path):
    sources = cut(lists((0,), (0, 10)), "AB")
    sources["A"][0, "received"] = date(2025, 4, 1)
    with pytest.raises(crcdsl.StudyError, match="State `as_of`"):
        run(tmp_path, sources, each='reported = "received"')


def other_days(kind, days):
    random, span = np.random.default_rng(0), (LAST - FIRST).days
    if kind == "month":
        return [day.replace(day=1) for day in days]
    if kind == "last visit":
        return [day + timedelta(int(random.integers((LAST - day).days + 1))) for day in days]
    wrong = [FIRST + timedelta(int(n)) for n in random.integers(span + 1, size=len(days))]
    return [b if random.random() < kind else a for a, b in zip(days, wrong, strict=True)]


@pytest.mark.parametrize(
    "kind", ["month", 0.3, *(pytest.param(x, marks=pytest.mark.slow) for x in (1, "last visit"))]
)
def test_dates_that_differ_without_a_cut_are_no_delays(tmp_path, kind):
    sources = cut(lists((0,) * 4), "AB")
    sources["B"] = sources["B"].with_columns(day=pl.Series(other_days(kind, sources["B"]["day"])))
    assert run(tmp_path, sources).models["main"].estimate == approx(90 * 16)


def test_the_days_of_a_short_period_are_not_taken_for_heaps(tmp_path):
    last = FIRST + timedelta(7)
    inside = pl.col("day").is_between(FIRST, last)
    sources = {name: own.filter(inside) for name, own in lists((0, 1, 2) * 10).items()}
    model = run(tmp_path, sources, PERIOD.replace(str(LAST), str(last))).models["main"]
    assert model.estimate == approx(8 * 120)
