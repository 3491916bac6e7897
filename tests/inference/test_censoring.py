"""Tables with hidden counts, against a direct maximum of the censored likelihood."""

import pickle
from itertools import product

import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import binom, chi2, poisson

import crcdsl
from crcdsl import InputError, NoEstimateError
from crcdsl.ingest.hidden.range_notation import parse_range
from crcdsl.loglinear.censoring.cells import HiddenCells
from crcdsl.loglinear.shrinkage.posterior import posterior_of
from crcdsl.loglinear.shrinkage.prior import Prior

from builders import replace_in, table_study, write_study

SOURCES = ["A", "B", "C"]
GIVEN = {"sources": SOURCES, "count": "n"}
ON = np.array([(h & 1, h >> 1 & 1, h >> 2) for h in range(1, 8)])
COUNTS = np.array([40, 31, 12, 52, 3, 9, 2])
DESIGN = np.column_stack([np.ones(7), ON, ON[:, 0] * ON[:, 1]])
MODEL = "A*B + C"


def table(mark="1-4", counts=COUNTS):
    shown = [mark if 0 < n < 5 else str(n) for n in counts]
    return pl.DataFrame(ON, SOURCES).with_columns(n=pl.Series(shown))


def tables(low=1, high=4):
    """Every table that the hidden one could be."""
    ranges = [range(low, high + 1) if n < 5 else [n] for n in COUNTS]
    return np.array(list(product(*ranges)))


def maximum(possible, design=DESIGN):
    def misfit(coefficients):
        return -logsumexp(poisson.logpmf(possible, np.exp(design @ coefficients)).sum(axis=1))

    start = np.linalg.lstsq(design, np.log(COUNTS), rcond=None)[0]
    return minimize(misfit, start, method="BFGS", options={"gtol": 1e-7}), misfit


@pytest.mark.parametrize(
    ("text", "bounds"),
    [
        *((text, (0, 4)) for text in ("<5", "< 5", "<=4", "≤4", "0-4")),
        *((text, (1, 4)) for text in ("1-4", "1\u20134", "1 to 4", "1 à 4", "1..4", "[1-4]")),
        *((text, (5, np.inf)) for text in (">4", "≥5", "5+")),
        *((text, None) for text in ("4-1", "<0", "0+", "-4", "5", "*", "1.5-4")),
    ],
)
def test_notation(text, bounds):
    assert parse_range(text) == bounds


@pytest.mark.parametrize(
    ("mark", "low"), [("1-4", 1), pytest.param("<5", 0, marks=pytest.mark.slow)]
)
def test_the_fit_is_the_maximum_of_the_censored_likelihood(mark, low):
    possible = tables(low)
    best, misfit = maximum(possible)
    fit = crcdsl.fit(MODEL, table(mark), **GIVEN)
    found = fit.coefficients()
    assert found["estimate"].to_numpy() == pytest.approx(best.x, abs=1e-4)
    steps = 1e-3 * np.eye(5)
    hessian = [
        [
            sum(s * t * misfit(best.x + s * a + t * b) for s in (1, -1) for t in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    covariance = np.linalg.inv(np.array(hessian) / 4e-6)
    assert found["se"].to_numpy() == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-3)
    weights = poisson.pmf(possible, np.exp(DESIGN @ best.x)).prod(axis=1)
    observed = np.average(possible.sum(axis=1), weights=weights)
    assert fit.estimate == pytest.approx(observed + np.exp(best.x[0]), rel=1e-4)
    assert fit.deviance == pytest.approx(
        2 * (best.fun - maximum(possible, np.eye(7))[0].fun), abs=1e-3
    )
    assert fit.p_value == pytest.approx(chi2.sf(fit.deviance, 2))
    test = fit.test("A + B + C")["statistic"].item()
    assert test == pytest.approx(2 * (maximum(possible, DESIGN[:, :4])[0].fun - best.fun), abs=1e-3)


def test_the_result_says_so():
    fit = pickle.loads(pickle.dumps(crcdsl.fit(MODEL, table("*"), **GIVEN, read={"hidden": "1-4"})))
    assert 'Hidden: 2 counts, taken as censored ("*" is 1 to 4). From 146 to 152' in str(fit)
    assert fit.to_dict()["missing"]["ranges"] == {"*": "1 to 4"}
    assert fit.predict()["observed"].to_list() == [None, 40, 31, 12, 52, None, 9, None]
    plain = crcdsl.fit(MODEL, table().with_columns(n=pl.Series(COUNTS)), **GIVEN)
    assert fit.lower < plain.estimate < fit.upper
    assert fit.se > plain.se


def test_a_hidden_cell_that_the_estimate_does_not_use_moves_the_profile_by_its_own_count():
    """Under A*B + B*C the unobserved are A x C / AC, whatever the cases on B."""
    counts = np.array([40, 2, 12, 52, 13, 9, 20])
    plain = crcdsl.fit("A*B + B*C", table("2", counts), **GIVEN)
    fit = crcdsl.fit("A*B + B*C", table("2-3", counts), **GIVEN)
    assert fit.unobserved == pytest.approx(40 * 52 / 13)
    moved = fit.estimate - plain.estimate
    assert (fit.lower, fit.upper) == pytest.approx(
        (plain.lower + moved, plain.upper + moved), abs=0.4
    )


def test_below_five_is_not_zero_in_a_table_that_shows_zeros():
    fit = crcdsl.fit(MODEL, table("<5", [*COUNTS[:-1], 0]), **GIVEN)
    assert fit.missing["ranges"] == {"<5": "1 to 4"}
    assert fit.guesses[0]["value"] == {"<5": "1-4"}


def test_existence_allows_for_the_ends_of_a_range():
    def two(*counts, **read):
        frame = pl.DataFrame({"A": [1, 0, 1], "B": [0, 1, 1], "n": counts})
        return crcdsl.fit(".", frame, sources=["A", "B"], count="n", read=read)

    with pytest.raises(NoEstimateError, match="may be 0"):
        two("30", "20", "<5")
    with pytest.raises(NoEstimateError, match="as a hidden count grows"):
        two("5+", "20", "6")
    fit = two("30", "20", "<5", hidden="1-4")
    # A range is likeliest at the geometric mean of its counts.
    assert fit.unobserved == pytest.approx(30 * 20 / 24**0.25, rel=1e-4)
    assert fit.lower < 50 + 4 + 150 < 50 + 1 + 600 < fit.upper
    assert "largely open" in str(two("30", "20", "1-19"))[:80]


def test_totals_tie_the_hidden_counts_together():
    possible = tables()
    fit = crcdsl.fit(MODEL, table(), **GIVEN, read={"totals": {"all": 149}})
    best = maximum(possible[possible.sum(axis=1) == 149])[0]
    assert fit.estimate == pytest.approx(149 + np.exp(best.x[0]), rel=1e-4)
    pinned = crcdsl.fit(MODEL, table(), **GIVEN, read={"totals": {"all": 149, "B": 54}})
    plain = crcdsl.fit(MODEL, table().with_columns(n=pl.Series(COUNTS)), **GIVEN)
    assert (pinned.estimate, pinned.upper) == (plain.estimate, plain.upper)
    with pytest.raises(InputError, match="add up to `totals`"):
        crcdsl.fit(MODEL, table(), **GIVEN, read={"totals": {"all": 160}})


@pytest.mark.slow
def test_a_search_ranks_the_censored_fits():
    models = crcdsl.select(table(), **GIVEN).models
    for formula in ("A*B + C", "A*C + B*C"):
        fit, row = (
            crcdsl.fit(formula, table(), **GIVEN),
            models.row(by_predicate=pl.col("formula") == formula, named=True),
        )
        assert [row[key] for key in ("estimate", "upper", "aic")] == pytest.approx(
            [fit.estimate, fit.upper, fit.aic]
        )


@pytest.mark.slow
def test_a_search_sets_aside_the_models_that_an_open_range_leaves_without_end():
    found = crcdsl.select(table().with_columns(pl.col("n").replace("12", "5+")), **GIVEN)
    assert "A*C + B*C" in found.set_aside["formula"]
    assert "A + B + C" in found.models["formula"]
    # Here some profiles run along a boundary.
    sparse = table().with_columns(n=pl.Series(["0", "30", "9", "5+", "8", "12", "0"]))
    assert (crcdsl.select(sparse, **GIVEN).models["lower"] >= 64).all()


@pytest.mark.slow
def test_strata_and_conditions():
    both = pl.concat([table().with_columns(year=1), table().with_columns(year=2)])
    alone = crcdsl.fit(MODEL, table(), **GIVEN, interval="lognormal")
    apart = crcdsl.fit(MODEL, both, **GIVEN, by="year", separate=True, interval="lognormal")
    assert (apart.estimate, apart.se**2) == pytest.approx(
        (2 * alone.estimate, 2 * alone.se**2), rel=1e-4
    )
    assert crcdsl.fit(MODEL, both, **GIVEN, where="year = 2").estimate == pytest.approx(
        alone.estimate
    )
    assert "added up into 2" in crcdsl.fit(MODEL, both, **GIVEN).warnings[0]
    total = table("2-8", 2 * COUNTS).with_columns(year=pl.lit("Total"))
    with pytest.raises(InputError, match="totals of the others"):
        crcdsl.fit(MODEL, pl.concat([both, total], how="vertical_relaxed"), **GIVEN)


@pytest.mark.slow
def test_the_recommended_estimate_mixes_the_posteriors_of_the_possible_tables():
    from scipy.special import gammaln

    counts, weights, sizes = np.array([40, 31, 12, 52, 3, 9, 7]), [], []
    for hidden in range(1, 10):
        whole = np.array([[0, *counts[:4], hidden, *counts[5:]]], float)
        posterior = posterior_of(whole, Prior())
        constant = (whole * np.log1p(whole) - whole - gammaln(whole + 1)).sum()
        weights.append(posterior.log_evidence + constant)
        sizes.append(posterior.size(np.ones(1, dtype=bool)).quantile(0.5))
    shares = np.exp(weights - logsumexp(weights))
    result = crcdsl.estimate(table("1-9", counts), **GIVEN, invisible=0)
    assert result.estimate - result.unobserved == pytest.approx(
        151 + shares @ np.arange(1, 10), abs=0.5
    )
    assert result.estimate == pytest.approx(np.exp(shares @ np.log(sizes)), rel=0.05)


@pytest.mark.slow
def test_a_report_of_our_own_reads_back(tmp_path, cli):
    whole = table().with_columns(n=pl.Series(COUNTS))
    study = table_study(tmp_path, whole, f'formula = "{MODEL}"\n[report]\nhide_below = 5')
    crcdsl.run(study / "study.toml").write(tmp_path / "out")
    overlap = tmp_path / "out/tables/overlap.csv"
    hidden = pl.read_csv(overlap)["cases"].is_null().to_numpy()
    assert (COUNTS[hidden] >= 5).any()
    # These three changes span all that leave the totals as they are.
    moves = np.array([[1, -1, 0, 0, -1, 1, 0], [0, 1, -1, -1, 1, 0, 0], [1, 0, -1, 0, -1, 0, 1]])
    assert not (moves @ DESIGN[:, :4]).any()
    possible = COUNTS + (np.indices([61] * 3).reshape(3, -1).T - 30) @ moves
    inside = (possible >= 1) & (possible <= COUNTS[~hidden].min())
    possible = possible[np.where(hidden, inside, possible == COUNTS).all(axis=1)]
    fit = crcdsl.fit(MODEL, overlap, sources=SOURCES)
    assert fit.missing["totals"] == {"A": 57, "B": 54, "C": 66, "all": 149}
    assert fit.estimate == pytest.approx(149 + np.exp(maximum(possible)[0].x[0]), rel=1e-3)
    book = crcdsl.fit(
        MODEL, tmp_path / "out/tables.xlsx", sources=SOURCES, read={"sheet": "overlap"}
    )
    assert book.estimate == fit.estimate
    alone = cli("fit", overlap, MODEL, "--sources", "A,B,C", "--read", "totals=none")
    assert "cases were observed" in " ".join(alone.stdout.split())
    with pytest.raises(InputError, match="protect the small ones"):
        crcdsl.fit(MODEL, overlap, sources=SOURCES, read={"hidden": "1-4"})


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("dependence", {}, "cannot allow for that"),
        ("fit", {"formula": ".", "interval": "bootstrap"}, "hidden counts"),
        ("select", {"interval": "bootstrap"}, "hidden counts"),
        ("select", {"test": "poisson"}, "hidden counts"),
    ],
)
def test_what_cannot_allow_for_them_refuses(method, options, words):
    with pytest.raises(InputError, match=words):
        getattr(crcdsl, method)(data=table(), **GIVEN, **options)


def test_a_mark_needs_its_range():
    with pytest.raises(InputError, match="`hidden`"):
        crcdsl.fit(MODEL, table("*"), **GIVEN)
    mixed = table("*").with_columns(pl.col("n").replace("9", "-"))
    with pytest.raises(InputError, match="several marks"):
        crcdsl.fit(MODEL, mixed, **GIVEN, read={"hidden": "1-4"})
    fit = crcdsl.fit(MODEL, mixed, **GIVEN, read={"hidden": {"*": "1-4", "-": "9-9"}})
    assert fit.estimate == crcdsl.fit(MODEL, table(), **GIVEN).estimate


def test_a_study_of_a_table_with_hidden_counts(tmp_path):
    table = pl.DataFrame(
        {"A": [1, 0, 1], "B": [0, 1, 1], "n": ["40", "30", "<5"]},
    )
    study = table_study(tmp_path, table, 'formula = "."') / "study.toml"
    replace_in(study, 'count = "n"', 'count = "n", hidden = "1-4", totals = { A = 43 }')
    result = crcdsl.run(study, out=tmp_path / "out")
    # The total leaves the hidden count one value, so this is Petersen's estimate.
    assert result.models["main"].estimate == pytest.approx(43 * 33 / 3)
    replace_in(study, ", totals = { A = 43 }", "")
    result = crcdsl.run(study, out=tmp_path / "out")
    assert result.tables()["overlap"]["cases"].to_list() == [40, 30, None]
    study.write_text(study.read_text() + "[report]\nhide_below = 5\n")
    with pytest.raises(crcdsl.StudyError, match="already hides"):
        crcdsl.run(study)


def test_a_list_of_records_has_no_hidden_counts(tmp_path):
    study = write_study(tmp_path, {"name": "text"}, {"A": ["1,a"], "B": ["1,a"]}, ["name"])
    replace_in(study, 'id = "id"', 'id = "id"\nhidden = "1-4"')
    with pytest.raises(crcdsl.StudyError, match="of counts"):
        crcdsl.check(study)


def test_draws_with_a_known_sum_are_binomial_within_their_ranges():
    """Two Poisson counts of means 1 and 3, given that they add up to 6."""
    hidden = HiddenCells(np.array([1.0, 0]), np.array([4.0, 9]), subtotals=[(np.arange(2), 6)])
    random = np.random.default_rng(0)
    drawn = np.array([hidden.draw(np.log([1, 3]), random) for _ in range(1500)])
    assert (drawn.sum(axis=1) == 6).all()
    expected = binom.pmf(range(1, 5), 6, 0.25)
    shares = np.bincount(drawn[:, 0].astype(int), minlength=5)[1:] / len(drawn)
    assert shares == pytest.approx(expected / expected.sum(), abs=0.03)
