import formulaic
import polars as pl
import pytest
from pytest import approx

from crcdsl import FormulaError

from builders import cells, fit, strata

TABLE = strata("my g", x=cells("AB", A=30, B=20, AB=10), y=cells("AB", A=8, B=6, AB=4))


def test_a_formula_that_formulaic_has_parsed():
    result = fit(formulaic.Formula("n ~ (A + B) * `my g`"), TABLE, count=None)
    assert result.estimate == approx(40 * 30 / 10 + 12 * 10 / 4)


@pytest.mark.parametrize("text", ["A + B - 1", "n ~ A | B"])
def test_one_that_is_no_log_linear_model(text):
    with pytest.raises(FormulaError):
        fit(formulaic.Formula(text), TABLE)


def test_predictions_and_summary():
    result = fit("(A + B) * `my g`", TABLE)
    predicted = result.predict()
    assert predicted.columns == ["my g", "A", "B", "observed", "predicted"]
    assert predicted["predicted"].to_list() == approx([60, 30, 20, 10, 12, 8, 6, 4])
    assert predicted.filter(pl.col("observed").is_null()).select("A", "B").rows() == [(0, 0)] * 2
    text = str(result.summary())
    assert "Poisson" in text
    assert "Estimate: 150 cases" in text
