"""Rubin's rules and the test of Meng and Rubin, beside mice. README.md has the versions."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.stats import t

import crcdsl
from crcdsl.estimators.base import Captures
from crcdsl.estimators.models.fit import FitOptions
from crcdsl.inference.link_errors import StatedErrors
from crcdsl.ingest.raw import RawTable

from builders import HIV, cells, strata

DATA = pl.read_csv(Path(__file__).parent / "completed.csv")
PAIRS = "DO*EPF + LABO*EPF"
FULL = f"{PAIRS} + (DO + EPF)*place"


def pooled(data=DATA, **options):
    return crcdsl.fit(FULL, data, sources=HIV, count="n", imputed="imp", **options)


@pytest.mark.parametrize(
    ("term", "estimate", "variance", "df", "information"),
    [
        ("Intercept", 4.169419192850, 0.1719656497657, 104.353855177, 0.306833838259),
        ("place[abroad]", 0.368960387727, 0.2187347091755, 15.2579284413, 0.793432903548),
        ("DO:place[abroad]", 0.338734994635, 0.1456630663646, 37.5861193163, 0.514500833047),
    ],
)
def test_coefficients(term, estimate, variance, df, information):
    row = pooled().coefficients().filter(term=term).row(0, named=True)
    assert (row["estimate"], row["se"] ** 2, row["missing_information"]) == approx(
        (estimate, variance, information)
    )
    assert row["upper"] == approx(estimate + t.ppf(0.975, df) * variance**0.5)


def test_a_subgroup():
    row = pooled(interval="wald").totals("place").row(0, named=True)
    estimate, variance, df, information = (
        162.38318646728,
        1192.65966699146,
        37.74155749782,
        0.51344563932,
    )
    assert (row["estimate"], row["se"] ** 2, row["missing_information"]) == approx(
        (estimate, variance, information)
    )
    assert row["upper"] == approx(estimate + t.ppf(0.975, df) * variance**0.5)


def test_meng_and_rubin():
    assert pooled().test(PAIRS).row(0) == approx((0.873441852132, 2, 0.423728930545))
    assert pooled().p_value == approx(0.966678666302)


def test_criteria_are_means_over_the_datasets():
    ranking = crcdsl.select(
        DATA,
        sources=HIV,
        count="n",
        imputed="imp",
        formulas=[FULL, f"{PAIRS} + place"],
        interval="wald",
    )
    for formula, aic, estimate in ranking.models.select("formula", "aic", "estimate").rows():
        each = [
            crcdsl.fit(formula, part, sources=HIV, count="n") for part in DATA.partition_by("imp")
        ]
        assert (aic, estimate) == approx(
            (sum(f.aic for f in each) / 10, sum(f.estimate for f in each) / 10)
        )


def test_the_original_dataset_is_set_aside_and_uneven_ones_are_refused():
    original = DATA.filter(imp=1).with_columns(imp=pl.lit(0, pl.Int64), place=None)
    assert pooled(pl.concat([original, DATA], how="vertical_relaxed")).estimate == approx(
        pooled().estimate
    )
    with pytest.raises(crcdsl.InputError, match="copies of the same cases"):
        pooled(DATA[1:])


@pytest.mark.parametrize("doubt", ["rates", "draws"])
def test_data_imputed_elsewhere_are_corrected_for_errors_of_linkage(doubt):
    """With two lists, a fifth of links missed makes 40 shared cases 50."""
    one = strata(x=cells("AB", A=60, B=60, AB=40))
    table = RawTable(strata("copy", **{"1": one, "2": one}), "copies", distinct=True)
    errors = {
        "rates": {"link_errors": StatedErrors.of(0.2, 0, 0)},
        "draws": {"draws": np.array([[50.0, 50, 50] * 2] * 2), "drawn_for": ("links",)},
    }
    captures = replace(Captures.of(table, ["A", "B"], "n"), **errors[doubt])
    result = FitOptions(formula="A + B + g", imputed="copy").run(captures)
    assert result.allows_for
    assert result.estimate == pytest.approx(100 * 100 / 50)
