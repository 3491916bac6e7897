"""Each shortcut for a covariate of many levels, against the matrices written out in full."""

import pickle

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx
from small_areas import areas

import crcdsl
from crcdsl.inference.imputation import imputation_models
from crcdsl.inference.imputation.imputation_models import Multinomial
from crcdsl.inference.imputation.predictors import Predictors
from crcdsl.loglinear.blocks import design
from crcdsl.loglinear.blocks.arrowhead import InverseRoot
from crcdsl.loglinear.blocks.kernel import BlockKernel
from crcdsl.loglinear.shrinkage import intercepts
from crcdsl.loglinear.shrinkage.posterior import posterior_of
from crcdsl.loglinear.shrinkage.prior import Prior

ABC = {"sources": list("ABC"), "count": "n", "by": "area"}


def patterned(frame):
    """No case on B and C alone, none on A alone in one area, and two areas that are the same."""
    lists = pl.concat_str("A", "B", "C")
    frame = frame.filter(lists != "011", (lists != "100") | pl.col("area").ne_missing(1))
    return pl.concat([frame, frame.filter(area=0).with_columns(pl.col("area") + 50)])


def both_ways(monkeypatch, method, *given, **options):
    def tables():
        try:
            found = method(*given, **ABC | options)
        except crcdsl.NoEstimateError as error:
            return str(error), {}
        tables = found.tables()
        return pickle.loads(pickle.dumps(found)).warnings, tables

    (said, theirs), fits, fit = tables(), [], BlockKernel.fit
    monkeypatch.setattr(design, "MANY_COEFFICIENTS", 0)
    monkeypatch.setattr(BlockKernel, "fit", lambda *own: fits.append(1) or fit(*own))
    also_said, ours = tables()
    assert also_said == said
    for name, expected in theirs.items():
        assert_frame_equal(ours[name], expected, rel_tol=2e-4, abs_tol=1e-4)
    return bool(fits and theirs)


@pytest.mark.parametrize("shape", [pl.DataFrame.clone, patterned])
@pytest.mark.parametrize(
    "options",
    [{}, {"test": "wald", "interval": "lognormal"}, {"search": "both", "by": ["area", "sex"]}],
    ids=str,
)
def test_a_search(monkeypatch, shape, options):
    assert both_ways(monkeypatch, crcdsl.select, shape(areas(5, size=60)), **options)


@pytest.mark.parametrize("shape", [pl.DataFrame.clone, patterned])
@pytest.mark.parametrize("unknown", ["sex", "area"])
@pytest.mark.parametrize(
    "options", [{"missing": "em", "interval": "lognormal"}, {"missing": "impute", "imputations": 5}]
)
def test_missing_values(monkeypatch, shape, unknown, options):
    frame = shape(areas(5, unknown))
    assert both_ways(monkeypatch, crcdsl.fit, "A*area + B*sex + B*C", frame, **options)


def test_the_bootstrap_of_em(monkeypatch):
    given = "A*area + B*sex + C", areas(4, "sex")
    assert both_ways(monkeypatch, crcdsl.fit, *given, missing="em", draws=100)


@pytest.mark.parametrize("size", [20, 200])
def test_a_list_that_covers_some_areas(monkeypatch, size):
    frame = areas(6, size=size).with_columns(C=pl.col("C") * (pl.col("area") > 1))
    frame = frame.filter(pl.any_horizontal(pl.col("A", "B", "C") == 1))
    assert both_ways(monkeypatch, crcdsl.select, frame, covers={"C": "area > 1"})


def test_counts_in_doubt(monkeypatch):
    assert both_ways(monkeypatch, crcdsl.select, areas(5), ppv={"A": [0.85, 0.95]})


def test_a_term_that_the_known_values_cannot_show_is_found_among_many_levels(monkeypatch):
    frame = areas(60).with_columns(pl.when(pl.col("B") + pl.col("C") > 0).then("sex"))
    formula = "A*sex + B*sex + C*sex + B*C*sex + A*B*sex + A*C*sex + A*area"
    for many in (10**9, 0):
        monkeypatch.setattr(design, "MANY_COEFFICIENTS", many)
        with pytest.raises(crcdsl.NoEstimateError, match="sex cannot be identified"):
            crcdsl.fit(formula, frame, **ABC, missing="em")


@pytest.mark.parametrize(
    ("shared", "blocks", "sign"), [(3, 4, 1), (0, 4, -1), (3, 0, 1), (2, 3, -1)]
)
def test_the_root_of_an_arrowhead_matrix(shared, blocks, sign):
    random, size = np.random.default_rng(0), shared + 2 * blocks
    label = np.append(np.full(shared, -1), np.arange(blocks).repeat(2))
    whole = random.uniform(-0.5, 0.5, (size, size))
    tied = (label[:, None] == label) | (label < 0) | (label < 0)[:, None]
    whole = (whole + whole.T) * tied + 6 * np.eye(size)
    own = np.array([whole[np.ix_(label == each, label == each)] for each in range(blocks)])
    rows = random.uniform(-0.5, 0.5, (3, size))
    corner, border = np.split(whole[:, :shared], [shared])
    root = InverseRoot(corner, border, own.reshape(blocks, 2, 2), rows, sign)
    inverse = np.linalg.inv(whole + sign * rows.T @ rows)
    assert root.solve(np.eye(size)) == approx(inverse)
    assert root.variances() == approx(inverse.diagonal())


def same_model(ours, theirs):
    assert ours.mode == approx(theirs.mode, abs=1e-8)
    variances = ours.root.variances().reshape(ours.mode.shape, order=ours.order)
    assert variances.ravel() == approx(theirs.root.variances())


def test_an_imputation_model_with_many_levels_or_many_classes(monkeypatch):
    random, level = np.random.default_rng(0), np.arange(24) % 6
    shared, local = np.c_[np.ones(24), random.normal(size=24)], random.integers(0, 2, (24, 2)) * 1.0
    counts = random.poisson(2, (24, 13)) * 1.0

    def written_out(matrix):
        return Multinomial.fitted(Predictors(matrix, matrix[:, :0], 0 * level, 0), counts)

    whole = np.hstack([shared, (np.eye(6)[level, :, None] * local[:, None]).reshape(24, -1)])
    same_model(Multinomial.fitted(Predictors(shared, local, level, 6), counts), written_out(whole))
    theirs = written_out(shared)
    monkeypatch.setattr(imputation_models, "MANY_LEVELS", 0)
    same_model(ours := written_out(shared), theirs)
    assert ours.order == "F"
    many = Predictors(shared[[0, 1] * 20_000], np.zeros((40_000, 0)), np.zeros(40_000, int), 0)
    drawn = ours.classes(many, np.random.default_rng(1))[1::2]
    shares = ours.shares(many[:2], np.random.default_rng(1))[1]
    assert np.bincount(drawn) / 20_000 == approx(shares, abs=0.01)


@pytest.mark.parametrize("means", [np.full(70, 12), np.tile([0.4, 1, 300, 2, 0], 20)])
def test_the_posterior_of_many_strata(monkeypatch, means):
    random = np.random.default_rng(0)
    counts = random.poisson(np.outer(means, [0, 1, 0.8, 0.5, 0.6, 0.4, 0.3, 0.3])) * 1.0
    posterior, changes = posterior_of(counts, Prior()), random.normal(size=(3, *counts.shape))
    every, some = np.ones(len(means), bool), np.arange(len(means)) % 7 == 2
    expected = np.tensordot(changes[..., 1:], posterior.gradient(some))
    assert posterior.moves(changes)(some) == approx(expected)
    ours = posterior.size(every).bounds(0.95)
    monkeypatch.setattr(intercepts, "_FEW", 1000)
    assert ours == approx(posterior.size(every).bounds(0.95), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("unknown", [["area"], ["area", "sex"]])
def test_imputed_areas_get_their_cases_back(unknown):
    """Past the sizes at which the models could be written out, the known truth is the check."""
    whole = areas(1_000, size=60)
    cases = whole[np.arange(whole.height).repeat(whole["n"])].with_columns(n=1)
    random = np.random.default_rng(0)
    gaps = [pl.when(pl.Series(random.random(cases.height) > 0.1)).then(name) for name in unknown]
    found = crcdsl.fit(
        "A*sex + B + C", cases.with_columns(gaps), **ABC, missing="impute", imputations=5
    )
    truth = crcdsl.fit("A*sex + B + C", whole, **ABC)
    assert found.estimate == approx(truth.estimate, rel=0.002)
    both = truth.totals("area").join(found.totals("area"), "area").filter(pl.col("observed") > 100)
    assert (both["estimate_right"] / both["estimate"]).mean() == approx(1, abs=0.01)
