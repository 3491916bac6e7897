"""The manual's table of what combines, run on a synthetic population whose size is known."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx

from crcdsl import InputError
from crcdsl.core.table import histories
from crcdsl.estimators.base import Captures
from crcdsl.estimators.registry import ESTIMATORS
from crcdsl.inference.link_errors import StatedErrors
from crcdsl.ingest.raw import RawTable

PAGE = Path(__file__).parents[2] / "docs/reference/estimator-options.md"
KINDS = ("strata", "missing", "hidden", "links")
SIZES, MISSED = {"north": 2400, "south": 1600}, 0.1
OPTIONS = {
    "fit": {"formula": "A*g + B + C"},
    "select": {"upper": ".^2 + A*g"},
    "huggins": {"formula": "g"},
    "latent_class": {"chains": 4, "draws": 200, "classes": 2},
}


def documented():
    rows = PAGE.read_text(encoding="utf-8").split("## What combines")[1].split("\n\n")
    table = next(part for part in rows if part.startswith("|")).splitlines()[2:]
    cells = [[cell.strip(" `") for cell in row.split("|")[1:-1]] for row in table]
    return {
        name: {k for k, cell in zip(KINDS, own, strict=True) if cell == "yes"}
        for name, *own in cells
    }


def captures(sources, kinds):
    """Expected counts of independent lists, which each hold half of the cases."""
    on, rows = histories(len(sources))[1:], []
    for level, size in SIZES.items():
        counts = np.append(0, np.full(len(on), size / 2 ** len(sources)))[None]
        if "links" in kinds:
            # Links that are false at a rate undo those that were missed at it.
            counts = StatedErrors.of(0, MISSED, 0).corrected(counts)
        known = 0.8 if "missing" in kinds else 1
        for history, count in zip(on, counts[0, 1:], strict=True):
            for g, share in ((level, known), (None, 1 - known))[: 1 + (known < 1)]:
                rows.append((*history.astype(int).tolist(), g, str(round(count * share))))
    frame = pl.DataFrame(rows, [*sources, "g", "n"], orient="row")
    if "hidden" in kinds:
        frame[0, "n"] = f"{int(frame[0, 'n']) - 2} to {int(frame[0, 'n']) + 2}"
    errors = StatedErrors.of(MISSED * ("links" in kinds), 0, 0)
    return replace(
        Captures.of(RawTable(frame, "t", distinct=True), sources, "n"), link_errors=errors
    )


def run(name, kinds):
    options = dict(OPTIONS.get(name, {}))
    options |= {"by": "g"} if "strata" in kinds else {}
    options |= {"missing": "impute", "imputations": 5} if "missing" in kinds else {}
    sources = list("AB" if name == "two_source" else "ABC")
    return ESTIMATORS[name].options(**options).run(captures(sources, kinds))


def cases():
    for name, kinds in documented().items():
        for size in range(1, len(kinds) + 1):
            for some in combinations(sorted(kinds), size):
                if "strata" in some or "missing" not in some:
                    marks = [pytest.mark.slow] * (size < len(kinds))
                    yield pytest.param(name, some, marks=marks, id=f"{name}-{'-'.join(some)}")


@pytest.mark.parametrize(("name", "kinds"), list(cases()))
@pytest.mark.slow
def test_what_the_table_allows_finds_the_population(name, kinds):
    result = run(name, kinds)
    for each in result.results.values() if name == "compare" else [result]:
        assert bool(each.allows_for) == ("links" in kinds)
        assert bool(each.missing) == bool({"missing", "hidden"} & {*kinds})
    if name == "compare":
        result = result.results["independent sources"]
    assert result.estimate == approx(sum(SIZES.values()), rel=0.03)
    assert result.lower < sum(SIZES.values()) < result.upper
    if "strata" in kinds:
        assert result.totals("g")["estimate"].to_list() == approx([*SIZES.values()], rel=0.05)
        shares = result.completeness("g")
        assert (shares["lower"] < 0.5).all() and (shares["upper"] > 0.5).all()  # noqa: PT018


@pytest.mark.parametrize(
    ("name", "kind"), [(n, k) for n, kinds in documented().items() for k in KINDS if k not in kinds]
)
def test_what_it_does_not_allow_is_refused(name, kind):
    with pytest.raises((InputError, TypeError), match=r"unexpected keyword|hidden"):
        run(name, [kind])
