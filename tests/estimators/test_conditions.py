"""Lists that operate in part, hold false cases or cover sampled areas, on expected counts."""

import math
from itertools import product

import numpy as np
import polars as pl
import pytest
from pytest import approx

import crcdsl

SHARES = {"A": 0.5, "B": 0.4, "L": 0.6}
SIZES = {"east": 1500, "north": 2500, "south": 2000}
COVERS = {"L": "region != 'south'"}


def expected(absent=("L",), shares=SHARES):
    """In the south, some lists do not operate."""
    rows = []
    for (region, size), on in product(SIZES.items(), product((0, 1), repeat=len(shares))):
        own = [p * (region != "south" or source not in absent) for source, p in shares.items()]
        cases = size * math.prod(p if held else 1 - p for p, held in zip(own, on, strict=True))
        rows += [(*on, region, round(cases))] * any(on)
    return pl.DataFrame(rows, [*shares, "region", "n"], orient="row")


def fit(table, formula=".", **options):
    return crcdsl.fit(formula, table, sources=[*SHARES], count="n", **options)


METHODS = {
    "fit": fit,
    "select": lambda table, **more: crcdsl.select(table, sources=[*SHARES], count="n", **more),
    "estimate": lambda table, **more: crcdsl.estimate(
        table, sources=[*SHARES], count="n", belief=1, **more
    ),
}


@pytest.mark.parametrize("by", [None, "region"])
@pytest.mark.parametrize("method", METHODS)
def test_a_list_that_operates_in_part(method, by):
    result = METHODS[method](expected(), covers=COVERS, by=by)
    assert result.estimate == approx(6000, rel=0.003 if method == "estimate" else 1e-6)
    shares = dict(result.completeness()["source", "completeness"].rows())
    assert (shares["L"], shares["L, where it operates"]) == approx((0.4, 0.6), abs=0.003)
    assert not [each for each in result.warnings if "empty" in each.code or "zero" in each.code]


@pytest.mark.parametrize(
    ("formula", "unobserved", "deviance", "df"),
    [
        ("DO*CNR + CNR*Epibac + network", [22.4012698, 32.3844444], 14.5042298, 3),
        ("DO*network + CNR + Epibac*network", [4.22908761, 7.42627704], 52.48143802, 4),
    ],
)
def test_structural_zeros_agree_with_glm_in_r_on_the_same_cells(formula, unobserved, deviance, df):
    table, covers = crcdsl.example("meningococcal_2000_network"), {"Epibac": "network = 'inside'"}
    result = crcdsl.fit(formula, table, sources=table.columns[:3], count="n", covers=covers)
    assert result.totals("network")["unobserved"].to_list() == approx(unobserved, rel=1e-6)
    assert (result.deviance, result.df) == (approx(deviance, rel=1e-6), df)
    assert "structural zeros" not in result.coefficients()["term"]


@pytest.mark.parametrize("blank", ["n", "L"])
def test_empty_cells_say_the_same(blank, tmp_path):
    south, table = pl.col("region") == "south", expected()
    if blank == "n":
        table = table.with_columns(pl.when(~south | (pl.col("L") == 0)).then("n"))
    else:
        table = table.filter(pl.col("n") > 0).with_columns(pl.when(~south).then("L"))
    table.write_csv(tmp_path / "table.csv")
    assert [fit(each).estimate for each in (table, tmp_path / "table.csv")] == approx([6000] * 2)


def test_a_gap_that_nobody_declared_is_found():
    result = crcdsl.estimate(expected("BL"), sources=[*SHARES], count="n", by="region")
    south = result.totals("region").row(2, named=True)
    assert south["lower"] < 2000 < south["upper"]
    assert south["upper"] > 1.5 * south["lower"]
    assert {"undeclared_gap", "one_list_alone"} <= {each.code for each in result.warnings}


def test_one_list_alone_borrows_its_completeness_or_has_no_estimate():
    table = expected(shares={"A": 0.5, "L": 0.6})
    given = {"sources": ["A", "L"], "count": "n", "covers": COVERS, "by": "region"}
    for result in (
        crcdsl.two_source(table, estimator="petersen", **given),
        crcdsl.fit(".", table, **given),
    ):
        totals = result.totals("region")
        assert totals["estimate"].to_list() == approx([*SIZES.values()])
        assert (totals["se"] / totals["estimate"]).to_list()[1:] == approx([0.015, 0.25], abs=0.01)
    with pytest.raises(crcdsl.NoEstimateError, match="region = south"):
        crcdsl.fit("A*region + L", table, **given)


def test_a_stratum_of_two_lists_that_never_meet_has_no_upper_bound():
    table = pl.DataFrame({"A": [1, 0, 1, 1, 0], "B": [0, 1, 1, 0, 1], "n": [50, 40, 30, 3, 2]})
    table = table.with_columns(area=pl.Series([1, 1, 1, 2, 2]))
    totals = crcdsl.two_source(table, sources=["A", "B"], count="n", by="area").totals("area")
    assert totals["upper"].is_null().to_list() == [False, True]


def test_records_outside_a_lists_area_are_set_aside_unless_they_are_many():
    stray = pl.DataFrame({"A": 0, "B": 0, "L": 1, "region": "south", "n": 9})
    result = fit(
        pl.concat([expected().filter(pl.col("n") > 0), stray], how="vertical_relaxed"),
        covers=COVERS,
    )
    assert (result.estimate, result.left_out) == (approx(6000), 9)
    with pytest.raises(crcdsl.InputError, match="L holds 1,500 cases where `covers` says"):
        fit(expected(), covers={"L": "region = 'east'"})


@pytest.mark.parametrize("by", [None, "region"])
def test_coverage_combines_with_a_missing_region_and_false_cases(by):
    table = with_false(expected())
    unknown = table.with_columns(pl.col("n") // 10, region=None)
    table = pl.concat(
        [table.with_columns(pl.col("n") - pl.col("n") // 10), unknown], how="vertical_relaxed"
    )
    options = {"covers": COVERS, "ppv": {"B": 0.8}, "missing": "impute", "imputations": 20}
    assert fit(table, by=by, **options).estimate == approx(6000, rel=0.005)


def with_false(table):
    alone = (pl.col("B") == 1) & (pl.col("A") + pl.col("L") == 0)
    return table.with_columns(
        pl.col("n") + alone * (pl.col("n") * pl.col("B")).sum().over("region") // 4
    )


@pytest.mark.parametrize("method", METHODS)
def test_false_cases_are_taken_out_and_doubt_about_them_widens_the_interval(method):
    stated = [0.8, {"confirmed": 800, "checked": 1000}, [0.7, 0.9]]
    results = [METHODS[method](with_false(expected(())), ppv={"B": each}) for each in stated]
    assert [each.estimate for each in results] == approx([6000] * 3, rel=0.003)
    assert results[0].se < results[1].se < results[2].se


def test_the_sensitivity_analysis_tries_values_of_the_ppv():
    result = fit(with_false(expected(())))
    rows = result.sensitivity(ppv=[1, 0.8, 0.1]).filter(source="B")
    assert rows["estimate"].to_list() == [approx(result.estimate), approx(6000), None]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ppv": {"B": 80}}, "The `ppv` of B is 80"),
        ({"ppv": {"b ": 0.8}}, "no source"),
        ({"ppv": {"B": 0.3}}, "on no other list"),
        ({"covers": {"Lab": "true"}}, "no source"),
        ({"covers": {"L": "nowhere = 1"}}, "`covers` of L cannot be computed"),
        ({"design": {"weights": "n"}}, "takes `clusters`"),
    ],
)
def test_faulty_statements(options, words):
    with pytest.raises((crcdsl.InputError, crcdsl.NoEstimateError), match=words):
        fit(expected(), **options)


def test_a_method_that_knows_no_structural_zeros_refuses_them():
    with pytest.raises(crcdsl.InputError, match="operate only in part"):
        crcdsl.sample_coverage(expected(), sources=[*SHARES], count="n", covers=COVERS)


def test_the_command_line_takes_them(cli, tmp_path):
    with_false(expected()).write_csv(path := tmp_path / "table.csv")
    flags = ["--covers", "L=region != 'south'", "--ppv", "B=80/100", "--under-reporting"]
    printed = cli("fit", path, ".", "--sources", "A,B,L", "--count", "n", *flags).stdout
    assert "Estimate: 6,000 cases" in printed
    assert "Observed under-reporting" in printed


def test_under_reporting_is_among_the_cases_seen_where_a_list_operates():
    result = fit(expected(), covers=COVERS)
    row = result.under_reporting().row(2, named=True)
    assert (row["observed"], row["missed"], row["share"]) == (2400, 1120, approx(1120 / 3520))
    # R's prop.test(1120, 3520, correct = FALSE).
    assert (row["lower"], row["upper"]) == approx((0.30300032, 0.33375973), abs=1e-6)
    by_region = result.under_reporting("region").filter(source="L")["share"].to_list()
    assert by_region == [approx(1120 / 3520), approx(1120 / 3520), None]


@pytest.mark.parametrize("method", METHODS)
def test_sampled_areas_give_a_national_total_with_the_variance_between_them(method):
    design = {"clusters": "region", "weights": "weight"}
    result = METHODS[method](expected(()).with_columns(weight=10), design=design)
    # The standard error of a total, widened as t on 2 degrees of freedom is.
    between = 10 * math.sqrt(3) * np.std([*SIZES.values()], ddof=1) * 4.303 / 1.96
    assert result.estimate == approx(60_000, rel=0.003 if method != "estimate" else 0.1)
    assert result.se == approx(between, rel=0.15 if method != "estimate" else 0.5)
    share = result.completeness().row(0, named=True)
    assert share["upper"] - share["lower"] < 0.1


def with_unknown_regions(table):
    unknown = table.with_columns(region=pl.lit(None, pl.String), n=pl.col("n") // 5)
    return pl.concat([table.with_columns(n=pl.col("n") * 4 // 5), unknown]).filter(pl.col("n") > 0)


@pytest.mark.parametrize("covers", [COVERS, None])
@pytest.mark.parametrize("missing", ["impute", "proportional"])
def test_a_case_of_unknown_region_is_placed_where_its_lists_operate(missing, covers):
    result = fit(with_unknown_regions(expected()), covers=covers, missing=missing, by="region")
    assert dict(result.totals("region")["region", "estimate"].rows()) == approx(SIZES, rel=0.01)


def areas(count, size, elsewhere):
    """In every other area B does not operate, and A holds another share of the cases."""
    rows = []
    for area in range(0, count, 2):
        rows += [(a, b, area, size // 4) for a, b in ((1, 0), (0, 1), (1, 1))]
        rows.append((1, 0, area + 1, round(size * elsewhere)))
    return pl.DataFrame(rows, ["A", "B", "area", "n"], orient="row")


def test_many_areas_of_one_list_do_not_make_its_borrowed_completeness_sure():
    options = {"sources": ["A", "B"], "count": "n", "by": "area", "covers": {"B": "area % 2 = 0"}}
    result = crcdsl.estimate(areas(40, 1000, 0.65), belief=1, **options)
    assert result.lower < 40_000 < result.estimate


def test_a_gap_is_found_among_areas_that_are_each_too_small_to_show_it():
    result = crcdsl.two_source(areas(200, 24, 0.5), sources=["A", "B"], count="n", by="area")
    assert result.estimate == approx(200 * 24, rel=0.04)
