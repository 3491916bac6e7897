"""`crcdsl.consensus`: its options and its result."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Annotated

import numpy as np
import polars as pl
from scipy.special import chdtrc

from crcdsl.core.arguments import check_between
from crcdsl.core.diagnostics import ESTIMATES_DIFFER, MODEL, Diagnostic
from crcdsl.core.document import (
    AltairChart,
    Block,
    Chart,
    Figure,
    Paragraph,
    estimated,
    estimated_bounds,
    table,
    value,
)
from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.formatting import confidence, decimals, p_equals, percent, span, supported
from crcdsl.core.method import Method
from crcdsl.core.options import Help, Names, as_names
from crcdsl.core.phrasing import counted, listed, quoted, suggestion
from crcdsl.core.result import Json, Result, Tables, json_rows, plotted
from crcdsl.core.table import Floats
from crcdsl.estimators.base import EstimatorOptions
from crcdsl.estimators.combining.given_estimates import (
    EstimatesInput,
    GivenEstimate,
    GivenEstimates,
)
from crcdsl.estimators.combining.random_effects import RandomEffects, cochran_q
from crcdsl.inference.intervals import normal_quantile
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import Data


class Consensus(Result):
    """Several estimates combined, as returned by `crcdsl.consensus`.

    Attributes:
        estimate: The posterior median of the size.
        lower: The lower bound of its central credible interval.
        upper: The upper bound.
        table: Each estimate's `name`, `estimate`, `lower` and `upper`, at this result's `level`,
            and its `weight`.
        tau: The posterior median of the standard deviation of the methods' errors, in logs.
        disagreement: The prior median of exp(tau).
        q: Cochran's statistic for disagreement beyond the estimates' own intervals.
        p_value: Its test. It is too large for estimates that share data.
    """

    analysis = "consensus"

    method: str = "consensus"
    estimate: float
    lower: float
    upper: float
    interval: str = "credible"
    level: float
    table: pl.DataFrame
    tau: float
    disagreement: float
    q: float
    p_value: float
    guesses: list[Json]
    _exported = ("combined",)

    def plot(self) -> AltairChart:
        """An Altair forest plot of the estimates and their consensus."""
        return plotted(next(self._figures()).chart)

    def tables(self) -> Tables:
        """`combined` is `table` with the consensus as its last row."""
        own = {key: getattr(self, key) for key in ("estimate", "lower", "upper")}
        name = "consensus" + " of these" * ("consensus" in self.table["name"])
        last = pl.DataFrame([{"name": name, **own, "weight": 1.0}], self.table.schema)
        return {"combined": pl.concat([self.table, last])}

    def _figures(self) -> Iterator[Figure]:
        main = pl.int_range(pl.len()) == self.table.height
        rows = self.tables()["combined"].select(
            "lower", "upper", label="name", value="estimate", main=main
        )
        yield Figure(
            Chart("forest", rows, title="Estimated size", line=self.estimate),
            "Each estimate with its own interval. That of the consensus, the last, also allows for "
            "the methods' disagreement.",
        )

    def _blocks(self) -> Iterator[Block]:
        level = confidence(self.level)
        show = partial(supported, lower=self.lower, upper=self.upper)
        yield Paragraph(
            f"Consensus of {self.table.height} estimates: {show(self.estimate)} "
            f"({level} credible interval {span(self.lower, self.upper, show)})",
            strong=True,
        )
        yield Paragraph(
            f"A method is typically off by a factor of {decimals(math.exp(self.tau))} (prior "
            f"{self.disagreement:g}); Cochran's Q {decimals(self.q)}, {p_equals(self.p_value)}"
        )
        yield Paragraph("The interval allows for that, but not for a bias that the methods share.")
        figures = {
            "estimate": estimated,
            f"{level} interval": estimated_bounds,
            "weight": value("weight", percent),
        }
        yield table(json_rows(self.table), ["name"], figures)


_USUAL_LEVEL = 0.05
_MAX_LOG_SIZE = 700
_SCHEMA = pl.Schema(
    {"name": pl.String, **dict.fromkeys(["estimate", "lower", "upper", "weight"], pl.Float64)}
)


class ConsensusOptions(EstimatorOptions):
    of: Annotated[
        Sequence[str] | None,
        Help("Combine only the estimates of these names.", "NAME", "repeated", key="models"),
    ] = None
    also: Annotated[object, Help("A file of further estimates.", "FILE", "file")] = None
    disagreement: Annotated[
        float, Help("The factor by which you expect a method to be off, beforehand.", "X")
    ] = 2.0
    correlation: Annotated[
        float | None, Help("Of the estimates' sampling errors, if they share data: 0 to 1.", "X")
    ] = None

    @property
    def formula_texts(self) -> list[str]:
        return []

    def check(self) -> None:
        super().check()
        check_between("`disagreement`", self.disagreement, 1.01, 100, 2)
        if self.correlation is not None:
            check_between("`correlation`", self.correlation, 0, 1, 0.5)

    def run(self, given: GivenEstimates) -> Consensus:
        given = self._chosen(given)
        each = given.each
        values, se = np.array([estimate.on_the_log_scale() for estimate in each]).T
        shared = np.array([[bool(a.lists & b.lists) for b in each] for a in each], dtype=float)
        correlation = shared if self.correlation is None else np.full_like(shared, self.correlation)
        np.fill_diagonal(correlation, 1)
        posterior = RandomEffects.of(values, se, correlation, math.log(self.disagreement))
        logs = [posterior.quantile((1 + side * self.level) / 2) for side in (-1, 0, 1)]
        if logs[-1] > _MAX_LOG_SIZE:
            hint = "Add estimates, or lower the level."
            raise NoEstimateError("The estimates set no upper bound at this level.", hint)
        floor = max(estimate.observed for estimate in each)
        lower, middle, upper = np.exp(logs).tolist()
        if middle < floor:
            raise NoEstimateError(
                f"The consensus would be {middle:,.0f}, and {floor:,.0f} cases were observed.",
                "Check that the estimates are of one population. Leave out those that cannot be.",
            )
        q = cochran_q(values, se)
        p_value = float(chdtrc(len(each) - 1, q))
        rows = [
            (estimate.name, estimate.estimate, *self._bounds(estimate), weight)
            for estimate, weight in zip(each, posterior.weights, strict=True)
        ]
        return Consensus(
            estimate=middle,
            lower=max(lower, float(floor)),
            upper=upper,
            level=self.level,
            table=pl.DataFrame(rows, _SCHEMA, orient="row"),
            tau=posterior.tau,
            disagreement=float(self.disagreement),
            q=q,
            p_value=p_value,
            guesses=given.guesses,
            _warnings=[*given.warnings, *_warnings(each, shared, p_value)],
        )

    def _chosen(self, given: GivenEstimates) -> GivenEstimates:
        given = GivenEstimates.joined([given])
        if self.of is not None:
            known = {estimate.name: estimate for estimate in given.each}
            names = list(dict.fromkeys(as_names(self.of, "of")))
            if unknown := [name for name in names if name not in known]:
                hint = suggestion(unknown[0], known, "estimates")
                raise InputError(f'There is no estimate "{unknown[0]}".', hint)
            given = GivenEstimates([known[name] for name in names], given.warnings, given.guesses)
        if self.also is not None:
            given = GivenEstimates.joined([given, GivenEstimates.of(self.also, ReadOptions())])
        if len(given.each) < 2:
            raise InputError(
                f"A consensus takes two estimates or more, not {len(given.each)}.",
                "Give estimates of one population by different methods.",
            )
        return given

    def _bounds(self, given: GivenEstimate) -> list[float | None]:
        """At the result's level, so that the forest plot compares like with like."""
        if given.level == self.level:
            return [given.lower, given.upper]
        value, se = given.on_the_log_scale()
        return [math.exp(value + side * normal_quantile(self.level) * se) for side in (-1, 1)]


def _warnings(
    each: Sequence[GivenEstimate], shared: Floats, p_value: float
) -> Iterator[Diagnostic]:
    def named(rows: Sequence[object]) -> str:
        return listed(quoted(e.name for e, row in zip(each, rows, strict=True) if row))

    if len({estimate.where for estimate in each if estimate.lists}) > 1:
        yield MODEL.warning(
            "other_populations",
            "The estimates have different `where` conditions. A consensus holds only if they are "
            "of one population: check that they are.",
        )
    if p_value < _USUAL_LEVEL:
        by_size = sorted(each, key=lambda estimate: estimate.estimate or 0)
        yield ESTIMATES_DIFFER.warning(
            "estimates_disagree",
            'The estimates disagree by more than their intervals allow ({p}), from "{lowest}" to '
            '"{highest}". The consensus allows for that, but cannot tell which is wrong: check '
            "each one's conditions, and report them all.",
            p=p_equals(p_value),
            lowest=by_size[0].name,
            highest=by_size[-1].name,
        )
    if len(each) == 2:
        yield MODEL.warning(
            "two_estimates",
            "Two estimates say little of how far methods disagree, so the interval rests on the "
            "prior. Try other values of `disagreement`, or add an estimate.",
        )
    if sharing := named((shared.sum(axis=1) > 1).tolist()):
        yield MODEL.warning(
            "same_lists",
            "{sharing} rest on the same lists, so their agreement confirms little, and a fault of "
            "those lists is in the consensus too. Add an estimate from other data.",
            sharing=sharing,
        )
    if rough := named([estimate.lower is not None and estimate.lower <= 0 for estimate in each]):
        yield MODEL.warning(
            "interval_reaches_zero",
            "The interval of {rough} reaches 0, so only its upper half gave its weight. Prefer an "
            "interval that was made on the log scale.",
            rough=rough,
        )
    if (warned := [estimate.has_warnings for estimate in each]) and any(warned):
        yield MODEL.warning(
            "estimates_warned",
            "Of the estimates, {warned} warnings: {names}. Read those first.",
            warned=counted(sum(warned), "has", "have"),
            names=named(warned),
        )


def consensus(
    data: Data,
    *,
    of: Names = None,
    also: Data | None = None,
    disagreement: float = 2.0,
    correlation: float | None = None,
    level: float = 0.95,
    read: Mapping[str, object] | None = None,
) -> Consensus:
    """Combine several estimates of one population's size, allowing for their disagreement.

    It is a Bayesian random-effects model of the logs of the estimates.

    Args:
        data: crcdsl's results, in a list or by name in a mapping; or a table with the columns
            `estimate`, `lower` and `upper` (or `se`), and perhaps `name` and `level` (0.95). A
            list may mix results and tables.
        of: The names of the estimates to combine. Default: all.
        also: A table of further estimates.
        disagreement: The factor by which a method is typically off, beyond its own interval, as
            you would judge before seeing these estimates. It is the median of a broad prior.
        correlation: That of any two estimates' sampling errors. Default: 1 for results that share
            a list, and 0 otherwise.
        level: The level of the credible interval.
        read: Settings for a file, as for `fit`.

    Returns:
        The `estimate`, `lower` and `upper`, a `table` of weights, and a forest `plot()`.

    Examples:
        >>> import polars as pl
        >>> rows = [(800, 400, 1600), (1000, 500, 2000), (1250, 625, 2500)]
        >>> table = pl.DataFrame(rows, ["estimate", "lower", "upper"], orient="row")
        >>> round(crcdsl.consensus(table).estimate)
        1000
    """
    return METHOD.call(locals())


METHOD = Method(consensus, EstimatesInput, ConsensusOptions, Consensus)
