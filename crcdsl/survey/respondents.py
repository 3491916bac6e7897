"""`crcdsl.survey.rds`: a prevalence from a respondent-driven sample."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from crcdsl.arguments import check_positive, one_of
from crcdsl.errors import InputError, NoEstimateError
from crcdsl.estimate.intervals import Uncertainty
from crcdsl.ingest.condition import typed
from crcdsl.ingest.dates import parse_dates
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import Data
from crcdsl.ingest.text import as_text, refuse
from crcdsl.phrasing import counted
from crcdsl.report.blocks import Block, Figure, Paragraph
from crcdsl.report.figures import confidence, decimals, percent, span, whole
from crcdsl.report.tables import before, bounds, table, value
from crcdsl.survey import diagnostics
from crcdsl.survey.chains import INTERVALS, METHODS, Chains, shares
from crcdsl.survey.columns import Domain, Names, column_of, names_of, read_survey
from crcdsl.survey.recruitment import Forest, forest_of
from crcdsl.survey.result import SurveyResult, few_cautions, frame_of, labelled
from crcdsl.survey.shares import effective_size, share_bounds
from crcdsl.table import Floats, Indices

_NAMES = {"rds1": "RDS-I", "rds2": "RDS-II", "ss": "successive sampling"}
_MOST_LOST, _HEAVY, _LARGE_SHARE = 0.1, 0.1, 0.2
_FEW_CHOICES = 10


@dataclass(repr=False, eq=False, kw_only=True)
class Rds(SurveyResult):
    """A prevalence, with `se`, `lower`, `upper` and `design_effect`.

    Attributes:
        homophily: Recruitments within a group, over those expected by chance.
        bottleneck_p: Of a permutation test that the seeds' trees have one prevalence.
        estimates: Every `method` that applies, side by side.
        groups: The chosen method's estimates for the subgroups of `by`.
        recruitments: Recruits by their own and their recruiter's outcome.
    """

    analysis = "rds"
    outcome: str
    method: str
    interval: str
    draws: int
    estimate: float
    se: float | None
    lower: float | None
    upper: float | None
    design_effect: float | None
    homophily: float | None
    bottleneck_p: float | None
    seeds: int
    waves: int
    estimates: pl.DataFrame
    groups: pl.DataFrame
    recruitments: pl.DataFrame
    _path: pl.DataFrame
    _trees: pl.DataFrame

    def trees(self) -> pl.DataFrame:
        """For each row of the data, in its order: `id`, `recruiter`, `seed`, `wave`, `weight`."""
        return self._trees

    def plot_convergence(self) -> Any:
        """The estimate as respondents are added, under their final weights."""
        from crcdsl.report.survey_charts import running

        return running(self._path.select("respondents", "prevalence"), self.estimate)

    def plot_bottleneck(self) -> Any:
        """The same within each seed's tree."""
        from crcdsl.report.survey_charts import running

        return running(
            self._path.select("tree", respondents="in_tree", prevalence="own"), self.estimate
        )

    def _blocks(self) -> Iterator[Block]:
        limits = span(self.lower, self.upper, percent)
        yield Paragraph(
            f"Prevalence of {self.outcome} by {_NAMES[self.method]}: {percent(self.estimate)} "
            f"({confidence(self.level)} {self.interval} bootstrap interval {limits})",
            strong=True,
        )
        yield self._whom(
            f"{counted(self.seeds, 'seed')} and {counted(self.waves, 'wave')}; homophily "
            f"{decimals(self.homophily)}."
        )
        figures = {key: value(key, whole) for key in ("respondents", "positives")}
        figures |= {"prevalence": value("prevalence", percent), "interval": bounds(percent)}
        figures["design effect"] = value("design_effect", decimals)
        for rows in filter(None, [self.estimates.to_dicts(), self.groups.to_dicts()]):
            yield table(rows, before(rows, "respondents"), figures)
        figures = {f"{key} recruits": value(key, whole) for key in ("negative", "positive")}
        yield table(self.recruitments.to_dicts(), ["recruiter"], figures)

    def _figures(self) -> Iterator[Figure]:
        yield Figure(self.plot_convergence(), "Convergence: the estimate should settle.")
        yield Figure(self.plot_bottleneck(), "Bottlenecks: the seeds' trees should come together.")


def rds(
    data: Data,
    outcome: str,
    *,
    id: str,
    degree: str,
    recruiter: str | None = None,
    coupon: str | None = None,
    coupons: Sequence[str] | None = None,
    no_recruiter: Sequence[object] = ("seed",),
    method: str = "rds2",
    population: float | None = None,
    order: str | None = None,
    positive: object = None,
    by: Names = None,
    where: str | None = None,
    interval: str = "tree",
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> Rds:
    """The share of people with an outcome, from a respondent-driven sample.

    Takes its other arguments as `prevalence` does.

    Args:
        id: The column of respondents' ids.
        degree: The column of how many people of the population each knows.
        recruiter: The column of their recruiters' ids. Or else:
        coupon: The column of the coupon that each came with, and
        coupons: The columns of those that each was handed.
        no_recruiter: What marks a seed in `recruiter` or `coupon`, beside a blank.
        method: `rds1`, `rds2`, or `ss` for successive sampling.
        population: Its size, which `ss` needs.
        order: A column of dates or numbers, for the convergence plots. Default: by wave.
        interval: The bootstrap: `tree` or `salganik`.
        draws: Default: 1,000.
        seed: Their seed.

    Raises:
        GateError: An id, a recruiter, a coupon or a degree is faulty, or there is a cycle.
        NoEstimateError: For `rds1`, a group recruited nobody from the other.
    """
    wanted = Uncertainty("bootstrap", level, draws, seed)
    wanted.check()
    one_of("method", method, METHODS)
    one_of("interval", interval, INTERVALS)
    raw = read_survey(data, read, [id, degree, recruiter, coupon, outcome])
    forest = forest_of(raw, id, degree, recruiter, coupon, coupons, no_recruiter)
    _check_population(population, method, raw.frame.height)
    domain, rows = Domain.of(raw, where), forest.order
    place = np.argsort(rows)
    chains = Chains(
        np.where(forest.recruiter < 0, -1, place[forest.recruiter])[rows],
        forest.degree[rows],
        domain.outcome(outcome, positive)[rows],
        domain.rows[rows],
        population,
    )
    groups = domain.groups(None, by) if names_of(by) else []
    members = np.column_stack([domain.rows, *(each for _, each in groups)])[rows] * 1.0
    methods = [name for name in METHODS if population or name != "ss"]
    weights = {name: chains.weights(name, np.ones((1, len(rows))))[0] for name in methods}
    if np.isnan(weights[method]).any():
        problem = "RDS-I has no estimate, since one group recruited nobody from the other."
        raise NoEstimateError(problem, 'Use method="rds2", and read its bottleneck plot.')
    batches = [
        [shares(chains.weights(name, copies), chains.outcome, members) for name in methods]
        for copies in chains.resampled(interval, wanted.enough_draws, seed)
    ]
    drawn = dict(zip(methods, np.concatenate(batches, axis=1), strict=True))

    df = chains.choices if interval == "tree" else np.inf

    def row(name: str, index: int) -> dict[str, Any]:
        return _figures(
            weights[name], chains.outcome, members[:, index], drawn[name][:, index], level, df
        )

    estimates = [{"method": name, **row(name, 0)} for name in methods]
    subgroups = [labelled(labels, row(method, i)) for i, (labels, _) in enumerate(groups, 1)]
    main, own = estimates[methods.index(method)], weights[method]
    tree = place[forest.root][rows] + 1
    path = diagnostics.running(chains, own, _sequence(raw, order, rows), tree)
    homophily = diagnostics.homophily(chains)
    bottleneck = diagnostics.bottleneck_p(chains, own, tree, seed)
    return Rds(
        outcome=outcome,
        interval=interval,
        draws=wanted.enough_draws,
        estimate=main["prevalence"],
        **{key: main[key] for key in ("method", "se", "lower", "upper", "design_effect")},
        homophily=homophily,
        bottleneck_p=bottleneck,
        seeds=int((forest.wave == 0).sum()),
        waves=int(forest.wave.max()),
        estimates=frame_of(estimates),
        groups=frame_of(subgroups),
        recruitments=diagnostics.recruitments(chains),
        _path=path,
        _trees=_trees(forest, own[place]),
        level=level,
        warnings=[
            *raw.notes,
            *(check.message for check in forest.checks if check.message),
            *few_cautions([main, *subgroups], list(groups[0][0]) if groups else []),
            *diagnostics.cautions(path, homophily, bottleneck),
            *_cautions(own, method, population, df),
        ],
        **domain.counts(),
    )


def _check_population(population: float | None, method: str, respondents: int) -> None:
    if population is None:
        if method == "ss":
            raise InputError("Successive sampling needs the `population`.", "Give its rough size.")
        return
    check_positive("The population", population, 5000)
    if population < respondents:
        problem = f"The population, {population:,g}, is less than the {respondents:,} respondents."
        raise InputError(problem, "Give the size of the whole hidden population.")


def _figures(
    weights: Floats, outcome: Floats, members: Floats, drawn: Floats, level: float, df: float
) -> dict[str, Any]:
    count, weights = int(members.sum()), weights * members
    found: dict[str, Any] = {"respondents": count, "positives": int(outcome @ members)}
    found |= dict.fromkeys(["prevalence", "se", "lower", "upper", "design_effect"])
    if np.isnan(weights).any():
        return found
    share = found["prevalence"] = float(weights @ outcome / weights[members > 0].sum())
    if found["positives"] in (0, count):
        share = found["prevalence"] = round(share) * 1.0
        # Twice the variance of a random sample is the least that such designs are planned with.
        found["lower"], found["upper"] = share_bounds(
            share, 0, np.inf, level, effective_size(weights) / 2
        )
    elif np.isnan(drawn).mean() <= _MOST_LOST and (se := float(np.nanstd(drawn, ddof=1))) > 1e-9:
        # Few trees can agree by luck, but say no more than independent draws would.
        se = max(se, float(np.linalg.norm(weights * (outcome - share)) / weights.sum()))
        lower, upper = share_bounds(share, se, df, level, count)
        effect = se**2 * (count - 1) / (share * (1 - share))
        found |= {"se": se, "lower": lower, "upper": upper, "design_effect": effect}
    return found


def _sequence(raw: RawTable, order: str | None, rows: Indices) -> Indices:
    """Positions in `rows`, as the respondents came."""
    if order is None:
        return np.arange(len(rows))
    given = column_of(raw, order)
    values = typed(raw, given)
    values = parse_dates(raw, given) if values.dtype == pl.String else values
    if values.has_nulls():
        text = as_text(raw, given).fill_null("")
        raise refuse(raw, text, values.is_null(), "a date or a number", "Or leave out `order`.")
    return np.argsort(values.rank("dense").to_numpy()[rows], kind="stable")


def _trees(forest: Forest, weights: Floats) -> pl.DataFrame:
    ids, seeds = forest.ids, pl.Series(forest.recruiter < 0)
    return pl.DataFrame(
        {
            "id": ids,
            "recruiter": ids.gather(np.maximum(forest.recruiter, 0)).set(seeds, None),
            "seed": ids.gather(forest.root),
            "wave": forest.wave,
            "weight": weights / weights.sum(),
        }
    )


def _cautions(weights: Floats, method: str, population: float | None, df: float) -> Iterator[str]:
    if df < _FEW_CHOICES:
        yield 'The chains hardly branch, so the tree bootstrap is rough. Try interval="salganik".'
    if (heaviest := weights.max() / weights.sum()) > _HEAVY:
        yield f"One respondent carries {heaviest:.0%} of the weight. Check the lowest degrees."
    if population and method != "ss" and (share := len(weights) / population) > _LARGE_SHARE:
        yield f'The sample is {share:.0%} of the population, which method="ss" allows for.'
