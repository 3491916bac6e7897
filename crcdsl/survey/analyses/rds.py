"""`crcdsl.survey.rds`: a prevalence from a respondent-driven sample."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
import polars as pl

from crcdsl.core.document import (
    AltairChart,
    Block,
    Chart,
    Figure,
    Paragraph,
    before,
    bounds,
    named_bounds,
    table,
    value,
)
from crcdsl.core.errors import NoEstimateError
from crcdsl.core.formatting import confidence, decimals, percent, span, whole
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names
from crcdsl.core.phrasing import counted, listed
from crcdsl.core.result import Json, plotted
from crcdsl.core.table import Floats, Indices
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.reader import Data
from crcdsl.ingest.values import as_text, parse_dates, refuse
from crcdsl.ingest.where import typed
from crcdsl.survey.network import diagnostics
from crcdsl.survey.network.chain_estimator import (
    BootstrapOptions,
    ChainEstimator,
    Population,
    check_population,
    usual_interval,
)
from crcdsl.survey.network.chains import BOOTSTRAPS, NAMES, Chains, RdsInterval, RdsMethod
from crcdsl.survey.network.degrees import ImputeDegrees
from crcdsl.survey.network.recruitment import Forest, RecruitmentInput
from crcdsl.survey.options import OutcomeColumn, Positive
from crcdsl.survey.result import SurveyResult, frame_of, labelled, small_group_warnings
from crcdsl.survey.sampling.domain import Domain, column_of


class Rds(SurveyResult):
    """A prevalence, with `se`, `lower`, `upper` and `design_effect`.

    Attributes:
        homophily: Recruitments within a group, over those expected by chance.
        bottleneck_p: Of a permutation test that the seeds' trees have one prevalence.
        estimates: Every `method` that applies, side by side, with the `interval` that it got.
        groups: The chosen method's estimates for the subgroups of `by`.
        recruitments: Recruits by their own and their recruiter's outcome.
    """

    analysis = "rds"
    _exported = ("estimates", "groups", "recruitments")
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
    _other_sizes: Mapping[float, float]
    _path: pl.DataFrame
    _trees: pl.DataFrame

    def trees(self) -> pl.DataFrame:
        """For each row of the data, in its order: `id`, `recruiter`, `seed`, `wave`, `weight`."""
        return self._trees

    def plot_convergence(self) -> AltairChart:
        """The estimate as respondents are added, under their final weights."""
        return self.plot()

    def plot_bottleneck(self) -> AltairChart:
        """The same within each seed's tree."""
        return plotted(list(self._figures())[1].chart)

    def _blocks(self) -> Iterator[Block]:
        limits = span(self.lower, self.upper, percent)
        yield Paragraph(
            f"Prevalence of {self.outcome} by {NAMES[self.method]}: {percent(self.estimate)} "
            f"({confidence(self.level)} {BOOTSTRAPS[self.interval]} bootstrap interval {limits})",
            strong=True,
        )
        yield self._whom(
            f"{counted(self.seeds, 'seed')} and {counted(self.waves, 'wave')}; homophily "
            f"{decimals(self.homophily)}."
        )
        if self._other_sizes:
            others = (
                f"{percent(share)} if it is {whole(n)}" for n, share in self._other_sizes.items()
            )
            yield Paragraph(
                f"The interval takes the population as known. The estimate is {listed(others)}."
            )
        figures = {key: value(key, whole) for key in ("respondents", "positives")}
        figures |= {
            "prevalence": value("prevalence", percent),
            "interval": named_bounds(self.interval, bounds(percent)),
        }
        figures["design effect"] = value("design_effect", decimals)
        for rows in filter(None, [self.estimates.to_dicts(), self.groups.to_dicts()]):
            yield table(rows, before(rows, "respondents"), figures)
        figures = {f"{key} recruits": value(key, whole) for key in ("negative", "positive")}
        yield table(self.recruitments.to_dicts(), ["recruiter"], figures)

    def _figures(self) -> Iterator[Figure]:
        whole_sample = self._path.select("respondents", "prevalence")
        by_tree = self._path.select("tree", respondents="in_tree", prevalence="own")
        for rows, caption in (
            (whole_sample, "Convergence: the estimate should settle."),
            (by_tree, "Bottlenecks: the seeds' trees should come together."),
        ):
            yield Figure(Chart("running", rows, estimate=self.estimate), caption)


class RdsOptions(BootstrapOptions):
    outcome: OutcomeColumn
    method: Annotated[RdsMethod, Help("ss is successive sampling.", key="estimator")] = "rds2"
    population: Population = None
    order: Annotated[str | None, Help("Dates or numbers that say who came when.", "COL")] = None
    positive: Positive = None
    by: By = None

    def run(self, forest: Forest) -> Rds:
        raw, method, level, population = forest.table, self.method, self.level, self.population
        own_interval = self.interval_of(method)
        check_population(population, method, raw.frame.height)
        domain, rows = Domain.of(raw, self.where), forest.order
        place = np.argsort(rows)
        outcome = domain.outcome(self.outcome, self.positive)
        chains = Chains.of(forest, outcome, domain.rows, population)
        groups = domain.groups(None, self.by) if self.by else []
        if np.isnan(own := chains.own_weights(method)).any():
            problem = (
                "RDS-I has no estimate, since one group recruited nobody from the other. Use "
                "RDS-II, and check whether the network is split."
            )
            raise NoEstimateError(problem, 'Use method="rds2", and read its bottleneck plot.')
        chosen = ChainEstimator(chains, method, own_interval, self.enough_draws, self.seed, level)
        members = np.column_stack([domain.rows, *(each for _, each in groups)])[rows]
        named: Json = {"interval": own_interval}
        main, *others = (each | named for each in chosen.shares(members))
        subgroups = [labelled(labels, row) for (labels, _), row in zip(groups, others, strict=True)]

        def beside(name: str) -> Json:
            usual = self.interval in (None, "gile", "robust")
            interval = usual_interval(name) if usual else own_interval
            found = replace(chosen, method=name, interval=interval).shares(members[:, :1])
            return found[0] | {"interval": interval}

        estimates = [
            {"method": name, **(main if name == method else beside(name))}
            for name in NAMES
            if population or name != "ss"
        ]
        tree = forest.tree
        path = diagnostics.running(chains, own, _sequence(raw, self.order, rows), tree)
        homophily = diagnostics.homophily(chains)
        bottleneck = diagnostics.bottleneck_p(chains, own, tree, self.seed)
        return Rds(
            outcome=self.outcome,
            method=method,
            interval=own_interval,
            draws=chosen.draws,
            estimate=main["prevalence"],
            **{key: main[key] for key in ("se", "lower", "upper", "design_effect")},
            homophily=homophily,
            bottleneck_p=bottleneck,
            seeds=int((forest.wave == 0).sum()),
            waves=int(forest.wave.max()),
            estimates=frame_of(estimates),
            groups=frame_of(subgroups),
            recruitments=diagnostics.recruitments(chains),
            _other_sizes=_at_other_sizes(chains) if method == "ss" else {},
            _path=path,
            _trees=_trees(forest, own[place]),
            level=level,
            _warnings=[
                *forest.warnings,
                *small_group_warnings([main, *subgroups], list(groups[0][0]) if groups else []),
                *diagnostics.warnings(path, homophily, bottleneck),
                *chosen.warnings(population, bottleneck),
            ],
            **domain.counts(),
        )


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
    impute_degrees: ImputeDegrees = "few",
    method: RdsMethod = "rds2",
    population: float | None = None,
    order: str | None = None,
    positive: object = None,
    by: Names = None,
    where: str | None = None,
    interval: RdsInterval | None = None,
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
        impute_degrees: When to fill in missing degrees: if `few` are missing (up to 5%),
            `always` or `never`.
        method: `rds1`, `rds2`, or `ss` for successive sampling.
        population: Its size, which `ss` needs.
        order: A column of dates or numbers, for the convergence plots. Default: by wave.
        interval: The bootstrap: `tree`, `salganik`, `gile` or `robust`. Default: `robust` for `ss`,
            and else `tree`.
        draws: Default: 1,000.
        seed: Their seed.

    Returns:
        The prevalence with its interval, every method side by side, and diagnostics.

    Raises:
        GateError: An id, a recruiter, a coupon or a degree is faulty, or there is a cycle.
        NoEstimateError: For `rds1`, a group recruited nobody from the other.

    Examples:
        >>> from importlib.resources import files
        >>> folder = files("crcdsl.examples") / "hepatitis_c"  # synthetic
        >>> coupons = {"coupon": "coupon", "coupons": ["coupon_1", "coupon_2", "coupon_3"]}
        >>> result = crcdsl.survey.rds(
        ...     folder / "coupons.csv", "infected", id="id", degree="degree", **coupons
        ... )
        >>> result.estimates["method"].to_list()
        ['rds1', 'rds2']
    """
    return METHOD.call(locals())


def _at_other_sizes(chains: Chains) -> dict[float, float]:
    """The estimate by successive sampling, if the population were half or twice as large."""
    assert chains.population
    sizes = {max(chains.population / 2, len(chains.degree)), 2 * chains.population}
    return {
        size: float(
            np.average(chains.outcome, weights=replace(chains, population=size).own_weights("ss"))
        )
        for size in sorted(sizes - {chains.population})
    }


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


METHOD = Method(rds, RecruitmentInput, RdsOptions, Rds)
