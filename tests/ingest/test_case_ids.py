"""Synthetic tables that have several rows for one case."""

import polars as pl
import pytest

import crcdsl

LISTS = {"A": range(60), "B": range(30, 90)}
LONG = pl.DataFrame([{"patient_id": n, "list": s} for s, cases in LISTS.items() for n in cases])
WIDE = LONG.with_columns(
    pl.col("patient_id").is_in(list(cases)).cast(int).alias(s) for s, cases in LISTS.items()
).drop("list")


def test_a_row_for_each_case_and_list_is_read_as_cases():
    assert crcdsl.fit("A + B", LONG, sources=["A", "B"]).estimate == pytest.approx(60 * 60 / 30)


def test_a_case_that_a_join_repeated_is_refused():
    with pytest.raises(crcdsl.InputError, match='"patient_id": an id repeats'):
        crcdsl.fit("A + B", WIDE, sources=["A", "B"])


def test_ids_that_start_again_in_each_area_are_no_repeats():
    cases = WIDE.unique(maintain_order=True).with_columns(pl.col("patient_id") % 7)
    assert crcdsl.fit("A + B", cases, sources=["A", "B"]).estimate == pytest.approx(120)
