"""A small count is neither shown nor left to be worked out from what is."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from pytest import approx

import crcdsl
from crcdsl.core.table import histories
from crcdsl.report.hiding.suppression import suppress_cells

from builders import (
    HIV,
    as_cases,
    cells,
    content,
    replace_in,
    strata,
    table_study,
    write_study,
)

HIDE = "\n[report]\nhide_below = 5"


def hidden(folder, table, model):
    result = crcdsl.run(table_study(folder, table, model + HIDE), out=folder / "out")
    return result, {file.stem: pl.read_csv(file) for file in (folder / "out/tables").iterdir()}


def folder_of(folder, table, model):
    """The shared files. A workbook is a zip, which holds the time that it was made."""
    folder.mkdir()
    hidden(folder, table, model)
    return {k: v for k, v in content(folder / "out/shareable").items() if k != "tables.xlsx"}


def moved(table, step, times):
    return table.with_columns(n=pl.col("n") + times * pl.Series(step))


THREE = cells(A=41, B=37, C=52, AB=21, AC=17, BC=1, ABC=12)
LEVELS = strata(
    big=cells("AB", A=90, B=80, AB=40),
    middle=cells("AB", A=33, B=27, AB=19),
    rare=cells("AB", A=12, B=9, AB=1),
)


@pytest.mark.parametrize(
    ("table", "step", "model"),
    [
        (THREE, [0, -1, 0, 1, 0, 1, -1], 'formula = "A*B + A*C"'),
        (THREE, [0, -1, 0, 1, 0, 1, -1], 'method = "estimate"'),
        (cells("AB", A=60, B=30, AB=1), [-1, -1, 1], 'formula = "."'),
        (LEVELS, [0, 0, 0, 0, 0, -1, 0, 0, 1], 'formula = "(A + B)*g"'),
    ],
)
@pytest.mark.slow
def test_tables_with_the_same_shown_counts_give_the_same_folder(tmp_path, table, step, model):
    one, other = (folder_of(tmp_path / str(n), moved(table, step, n), model) for n in (0, 3))
    assert one == other
    assert pl.read_csv(one["tables/estimates.csv"])["estimate"].item() > table["n"].sum()


MOVES = np.array([[-1, 0, 1, 0, 1, 0, -1], [0, -1, 1, 0, 0, 1, -1], [0, 0, 0, -1, 1, 1, -1]])
"""The changes to a table of three lists that leave its totals alone."""


def published(counts, sums):
    ranges, shown = suppress_cells(counts, sums, 5)
    return [*ranges.low, *ranges.high, *np.where(shown, sums @ counts, -1)]


@pytest.mark.parametrize("seed", range(6))
def test_a_reader_who_knows_the_method_cannot_tell_a_small_count(seed):
    """By suppressing each table within the published ranges, and comparing what is published."""
    random, sums = np.random.default_rng(seed), np.vstack([histories(3)[1:].T, np.ones(7)])
    counts = random.integers(5, 60, 7) * 1.0
    counts[cell := random.integers(7)] = random.integers(1, 5)
    ranges, shown = suppress_cells(counts, sums, 5)
    assert (ranges.low[cell], ranges.high[cell]) == (1, 4)
    values, own = set(), published(counts, sums)
    for moves in product(range(-3, 4), repeat=3):
        rival = counts + np.array(moves) @ MOVES
        fits = (ranges.low <= rival).all() and (rival <= ranges.high).all()
        if fits and rival[cell] not in values and published(rival, sums) == own:
            values.add(rival[cell])
    assert shown.all()
    assert len(values) >= 3


def test_the_shared_estimate_is_what_a_reader_gets_from_the_folder(tmp_path):
    result, shown = hidden(tmp_path, THREE, 'formula = "A*B + A*C"')
    assert shown["overlap"].filter(sources="B + C")["cases", "range"].row(0) == (None, "1 to 4")
    assert shown["completeness"]["observed"].to_list() == [91, 71, 82]
    again = crcdsl.fit("A*B + A*C", tmp_path / "out/tables/overlap.csv", sources="A,B,C")
    figures = shown["estimates"]["estimate", "lower", "upper"].row(0)
    assert figures == approx((again.estimate, again.lower, again.upper))
    # This model's closed form: B alone times C alone, over B and C alone.
    assert result.models["main"].estimate == approx(181 + 37 * 52 / 1)
    assert again.lower < 181 + 37 * 52 / 4 < 181 + 37 * 52 / 1 < again.upper


def test_a_small_cell_of_a_stratum_takes_the_next_smallest_with_it(tmp_path):
    _, shown = hidden(tmp_path, LEVELS, 'formula = "(A + B)*g"')
    assert shown["counts"].filter(A=1, B=1)["cases"].to_list() == ["40", "16 to 19", "1 to 4"]
    assert shown["totals"]["observed"].to_list() == [210, None, None]
    assert shown["totals"]["estimate"][0] == approx(130 * 120 / 40)
    # Petersen's estimates of the two strata, for each way of parting their 20 shared cases.
    possible = [390 + 101 + 33 * 27 / (20 - n) + 12 * 9 / n for n in (1, 4)]
    assert shown["estimates"]["lower"].item() < possible[1] < shown["estimates"]["estimate"].item()
    assert shown["estimates"]["estimate"].item() < possible[0] < shown["estimates"]["upper"].item()
    assert crcdsl.fit("cases ~ .", tmp_path / "out/tables/counts.csv", sources="A,B").missing


def test_bands_are_shown_and_not_the_values_within_them(tmp_path):
    table = strata("age", **{"23": LEVELS[:3].drop("g"), "61": LEVELS[3:].drop("g")[3:]})
    _, shown = hidden(tmp_path, table, 'formula = "A + B + cut(age, 40)"')
    assert shown["counts"]["cut(age, 40)"].unique().sort().to_list() == ["<40", ">=40"]
    assert shown["estimates"].height == 1


def test_a_model_that_needs_what_is_not_shown_is_left_out_and_named(tmp_path):
    table = as_cases(THREE).with_columns(weight=pl.int_range(pl.len()) * 37 % 181, n=1)
    _, shown = hidden(tmp_path, table, 'method = "huggins"\nformula = "linear(weight)"')
    assert not {"estimates", "counts"} & shown.keys()
    assert b"are left out: main." in content(tmp_path / "out")["report.html"]


def test_the_headline_names_its_model_where_another_is_left_out(tmp_path):
    table = as_cases(THREE).with_columns(weight=pl.int_range(pl.len()) * 37 % 181, n=1)
    models = 'method = "huggins"\nformula = "linear(weight)"\n[models.naive]\nformula = "."'
    hidden(tmp_path, table, models)
    assert b" cases, by the model naive</p>" in content(tmp_path / "out")["report.html"]


def test_a_hidden_count_that_hardly_moves_the_total_is_no_serious_fault(tmp_path):
    _, shown = hidden(tmp_path, cells(A=100, B=3, AB=40).drop("C"), 'formula = "."')
    assert "serious" not in shown["verdict"]["status"]


def test_a_shared_estimate_is_corrected_for_errors_of_linkage_too(tmp_path):
    lists = {
        s: [f"{s}{n},{n if n < 60 else s + str(n)}" for n in range(size)]
        for s, size in (("A", 90), ("B", 62))
    }
    rest = f'[linkage]\nmissed_rate = 0.02\n[models.main]\nmethod = "two_source"{HIDE}'
    study = write_study(tmp_path, {"key": "text"}, lists, ["key"], rest)
    own = crcdsl.run(study, out=tmp_path / "out").models["main"]
    shared = pl.read_csv(tmp_path / "out/tables/estimates.csv")["estimate"].item()
    assert shared == approx(own.estimate, abs=0.8)
    assert shared < own.uncorrected - 1


def test_without_a_small_count_the_figures_are_the_studys_own(tmp_path):
    _, shown = hidden(tmp_path, cells("AB", A=60, B=30, AB=9), 'method = "two_source"')
    assert shown["estimates"]["estimate"].item() == approx(70 * 40 / 10 - 1)


def test_a_model_of_fewer_cases_is_left_out(tmp_path):
    table = strata(x=cells("AB", A=90, B=80, AB=40), y=cells("AB", A=1, B=1, AB=1))
    _, shown = hidden(tmp_path, table, "formula = '.'\nwhere = \"g = 'x'\"")
    assert "estimates" not in shown


@pytest.mark.slow
def test_the_demo_with_its_linkage(demo):
    replace_in(demo / "study.toml", "[fields]", f"{HIDE}\n[fields]")
    crcdsl.run(demo, out=demo / "out")
    main = pl.read_csv(demo / "out/tables/estimates.csv").row(0, named=True)
    assert (main["model"], main["estimate"]) == ("main", approx(366.21, abs=0.01))
    for file in (demo / "out/tables").iterdir():
        table = pl.read_csv(file).drop("history", "level", "df", *HIV, strict=False)
        counts = [column for column in table if column.dtype.is_integer()]
        assert not any(column.is_between(1, 4).any() for column in counts), file.name


def test_conditions_are_judged_by_the_model_that_is_shown(tmp_path):
    crcdsl.example("hiv_children_2010").write_csv(tmp_path / "table.csv")
    (tmp_path / "study.toml").write_text(
        'version = 1\n[table]\npath = "table.csv"\nsources = ["DO", "EPF", "LABO"]\ncount = "n"\n'
        '[models.pair]\nmethod = "two_source"\nsources = ["DO", "EPF"]\n'
        '[models.all]\nformula = "."\n[report]\nhide_below = 2\n'
    )
    crcdsl.run(tmp_path, out=tmp_path / "out")
    assert pl.read_csv(tmp_path / "out/tables/estimates.csv")["model"].to_list() == ["all"]
    findings = " ".join(pl.read_csv(tmp_path / "out/tables/conditions.csv")["finding"])
    assert "The model fits poorly" in findings
    assert "Two sources cannot show" not in findings
