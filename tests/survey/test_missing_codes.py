"""Synthetic answers among which some numbers stand for none."""

import polars as pl
import pytest

from crcdsl import InputError, survey

AGES = [*range(20, 41)] * 5


@pytest.mark.parametrize("code", [999, 998, -1, -99, 9999, 99, 99.9])
def test_a_code_is_refused_until_it_is_declared(code):
    people = pl.DataFrame({"age": [*AGES, *[code] * 4]}, strict=False)
    with pytest.raises(InputError, match=f"{code} stands far from the other values"):
        survey.mean(people, "age")
    assert survey.mean(people, "age", where=f"age != {code}").estimate == pytest.approx(30)
    as_real = survey.mean(people, "age", read={"real": ["age"]})
    assert as_real.estimate == pytest.approx(people["age"].mean())


@pytest.mark.parametrize("values", [range(60, 105), range(-2, 3), range(0, 2000, 9), range(-9, 30)])
def test_such_a_number_among_its_neighbours_is_a_value(values):
    people = pl.DataFrame({"x": [*values] * 3})
    assert survey.mean(people, "x").estimate == pytest.approx(people["x"].mean())


def test_a_weight_of_zero_is_no_part_of_the_sample():
    people = pl.DataFrame({"y": [1, 0, 0, 0] * 10 + [None] * 5, "w": [2] * 40 + [0] * 5})
    result = survey.prevalence(people, "y", design={"weights": "w"})
    assert (result.estimate, "weight is 0" in result.warnings[0]) == (pytest.approx(0.25), True)


def test_a_heap_of_codes_needs_only_a_small_gap():
    with pytest.raises(InputError, match="98 and 99"):
        survey.mean(pl.DataFrame({"age": [*range(18, 81), *[98, 99] * 10]}), "age")
