"""The batched kernel beside the linear program and statsmodels."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from crcdsl import NoEstimateError
from crcdsl.core.table import CaptureTable
from crcdsl.formula.model import parse_model
from crcdsl.loglinear import kernel
from crcdsl.loglinear.design_matrix import observable_counts
from crcdsl.loglinear.problem import pose
from crcdsl.loglinear.search.space import Space
from crcdsl.loglinear.solver import solve


@pytest.mark.parametrize("steps", [60, 2], ids=["newton", "linear program"])
@pytest.mark.parametrize(
    ("sources", "formula"), [("ABCD", ".^3"), ("ABC", "(. + g)^2"), ("ABC", ".^2 + .*linear(g)")]
)
def test_random_sparse_tables(sources, formula, steps, monkeypatch):
    monkeypatch.setattr(kernel, "_MAX_ITERATIONS", steps)
    random = np.random.default_rng(1)
    widest = parse_model(formula, list(sources), ["g"]).model
    strata = pl.DataFrame({"g": [0, 1, 5]} if widest.covariates else {})
    outcomes = set()
    for _ in range(60):
        shape = (max(strata.height, 1), 2 ** len(sources))
        counts = random.poisson(10 ** random.uniform(-0.5, 3, shape)) * (
            random.random(shape) < random.uniform(0.3, 1)
        )
        counts[:, 0], counts[0, 1] = 0, 3
        table = CaptureTable(tuple(sources), strata, counts.astype(float))
        space = Space(table, widest)
        row = random.choice(space.between(np.array([len(t) == 1 for t in space.terms]), 999))
        ours = space.fit(row[None], observable_counts(table)[None], counts.sum()[None])
        problem = pose(table, space.model(row))
        assert (ours.cells[0] == problem.support.cells).all()
        assert (ours.df[0], ours.rank[0]) == (problem.df, len(problem.support.columns))
        assert (~np.isfinite(ours.unobserved[0]) == problem.undetermined).all()
        outcomes.add((problem.has_estimate, bool(problem.support.cells.all())))
        try:
            solution = solve(table, space.model(row))
        except NoEstimateError:
            continue
        assert ours.unobserved[0] == approx(solution.unobserved, rel=1e-4)
        assert ours.deviance[0] == approx(solution.deviance, abs=1e-5)
    assert len(outcomes) == 3
