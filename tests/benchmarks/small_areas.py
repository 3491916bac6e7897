"""Each method by hundreds of areas and more, beside a tenth as many. The cases are synthetic."""

import tempfile
import warnings
from functools import partial, wraps
from pathlib import Path

import numpy as np
import polars as pl

import crcdsl

from many_levels import megabytes, seconds
from messy_lists import SEVEN, forms, lists


def areas(count, unknown=None, size=150):
    """Areas differ widely in size, and a little in each list's reach. One row is a cell."""
    random = np.random.default_rng(0)
    sizes = random.poisson(size * random.lognormal(-0.4, 0.9, count)) + 1
    area = np.arange(count).repeat(sizes)
    reach = np.array([0.55, 0.45, 0.35]) + random.uniform(-0.08, 0.08, (count, 3))
    on = random.random((len(area), 3)) < reach[area]
    cases = pl.DataFrame(on.astype(int), list("ABC"), orient="row").with_columns(
        area=area, sex=random.choice(["F", "M"], len(area))
    )
    if unknown:
        is_known = pl.Series(random.random(len(area)) > 0.1)
        cases = cases.with_columns(pl.when(is_known).then(unknown))
    return cases.filter(on.any(axis=1)).group_by(pl.all(), maintain_order=True).len("n")


def filling(missing):
    return partial(crcdsl.fit, "A*area + B*sex + C", missing=missing)


METHODS = {
    "`estimate`": (crcdsl.estimate, None, [3_100]),
    "`select`": (crcdsl.select, None, [300, 3_100]),
    "`em`, a tenth without a sex": (filling("em"), "sex", [300, 3_100]),
    "`impute`, a tenth without a sex": (filling("impute"), "sex", [300, 3_100]),
    "`em`, a tenth without an area": (filling("em"), "area", [3_100]),
    "`impute`, a tenth without an area": (filling("impute"), "area", [3_100]),
}


def work(method, count, unknown):
    return partial(method, areas(count, unknown), sources=list("ABC"), count="n", by="area")


def after_linkage(folder, people=20_000):
    """A study with link errors, that study with no such model, and the model without them."""
    sources = lists(wraps(forms)(partial(forms, size=people)), 0, (0.55, 0.45, 0.35))[0]
    person = pl.col("id").str.extract(r"(\d+)-")
    strata = {
        "area": person.hash(1) % 101,
        "year": 2020 + person.hash(2) % 5,
        "sex": person.hash(3) % 2,
    }
    sources = {name: each.with_columns(**strata) for name, each in sources.items()}
    fields = "\n".join(f'{name} = "text"' for name in [*SEVEN, *strata])
    start = "\n".join(f'[sources.{name}]\nid = "id"' for name in sources)
    start = f"version = 1\n[fields]\n{fields}\n{start}\n[[link]]\nprobabilistic = {SEVEN}\n"
    (folder / "short.toml").write_text(start + '[models.main]\nformula = "."')
    model = f'[models.main]\nmethod = "estimate"\nby = {list(strata)}'
    (folder / "whole.toml").write_text(start + model)
    whole, short = (
        partial(crcdsl.run, folder / f"{name}.toml", sources=sources) for name in ("whole", "short")
    )
    table = whole().table
    plain = partial(crcdsl.estimate, table, sources=list(sources), count="n", by=list(strata))
    return whole, short, plain


def rows():
    warnings.simplefilter("ignore", crcdsl.CrcdslWarning)
    for name, (method, unknown, counts) in METHODS.items():
        for count in counts:
            small, large = (work(method, each, unknown) for each in (count // 10, count))
            time_small, time_large = seconds([small, large], 3)
            times, memory = time_large / time_small, megabytes(large) / megabytes(small)
            beside = f"a tenth of them: {times:.1f} times the time, {memory:.1f} times the memory"
            yield f"{name}, by {count:,} areas", time_large, beside
    with tempfile.TemporaryDirectory() as folder:
        whole, short, plain = seconds(after_linkage(Path(folder)), 3)
    yield (
        "`estimate` by 101 areas, 5 years and sex, after a probabilistic step",
        whole - short,
        f"without link errors: {(whole - short) / plain:.1f} times the time",
    )
