"""A search as tidy tables: the models, those set aside, and the steps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from crcdsl.analysis.subgroups import Subgroups
from crcdsl.estimate.cautions import POOR_FIT
from crcdsl.estimate.criteria import CRITERIA, weights
from crcdsl.estimate.intervals import Interval, Uncertainty, from_variance
from crcdsl.estimate.loglinear import solve
from crcdsl.estimate.sizes import Size
from crcdsl.phrasing import counted
from crcdsl.search.outcome import Outcome, reasons
from crcdsl.search.ranking import TIE
from crcdsl.search.rule import Rule
from crcdsl.search.space import Scores, Space
from crcdsl.table import Floats

_FEW = 32
"""Up to this many models, each gets an interval that takes refits."""
_CLOSE = 4
"""How far behind the best criterion a model still counts as a rival."""
_WIDELY = 1.5


@dataclass(frozen=True)
class Search:
    space: Space
    rule: Rule
    outcome: Outcome
    labels: Mapping[bytes, str]
    """The user's own words for the models that were listed."""
    notes: list[str]

    def formulas(self, scores: Scores) -> list[str]:
        if self.labels:
            return [self.labels[row.tobytes()] for row in scores.models]
        return self.space.formulas(scores.models)

    def models(self, uncertainty: Uncertainty) -> pl.DataFrame:
        ranked = self.outcome.ranked
        variances = self.space.variances(ranked)
        intervals = list(self._intervals(variances, uncertainty))
        return pl.DataFrame(
            {
                "formula": self.formulas(ranked),
                "unobserved": ranked.total,
                "estimate": ranked.observed + ranked.total,
                "se": np.where(ranked.total > 0, np.sqrt(variances), np.nan),
                "lower": pl.Series([each.lower for each in intervals], dtype=pl.Float64),
                "upper": pl.Series([each.upper for each in intervals], dtype=pl.Float64),
                "interval": [each.method for each in intervals],
                "df": ranked.df.astype(np.int64),
                "deviance": ranked.deviance,
                "p_value": ranked.p_value,
                **{name: ranked.criterion(name) for name in CRITERIA},
                "weight": weights(ranked.criterion(self.rule.criterion)),
            }
        ).fill_nan(None)

    def set_aside(self) -> pl.DataFrame:
        scores = self.outcome.set_aside
        columns = {"formula": self.formulas(scores), "reason": reasons(self.space, scores)}
        return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))

    def steps(self) -> pl.DataFrame:
        rows = [
            (
                step.action,
                self.space.widest.name(self.space.terms[step.term]),
                step.p_value,
                float(step.scores.criterion(self.rule.criterion)[0]),
                self.formulas(step.scores)[0],
            )
            for step in self.outcome.steps
        ]
        numbers = dict.fromkeys(["p_value", "criterion"], pl.Float64)
        schema = pl.Schema(
            {"action": pl.String, "term": pl.String, **numbers, "formula": pl.String}
        )
        return pl.DataFrame(rows, schema=schema, orient="row")

    def weighted(self) -> dict[str, float]:
        ranked = self.outcome.ranked
        estimates = ranked.observed + ranked.total
        return {name: float(weights(ranked.criterion(name)) @ estimates) for name in CRITERIA}

    def cautions(self) -> Iterator[str]:
        yield from self.notes
        ranked = self.outcome.ranked
        scores, fits = ranked.criterion(self.rule.criterion), ~(ranked.p_value < POOR_FIT)
        sizes = ranked.observed + ranked.total
        tied = sizes[np.abs(scores - scores[0]) < TIE]
        if tied.max() > 1.001 * tied.min():
            yield (
                f"{len(tied)} models tie for first place, with {tied.min():,.0f} to "
                f"{tied.max():,.0f} cases. The data cannot choose, and the lowest is reported."
            )
        close = scores <= max(scores[0], scores.min() + _CLOSE)
        estimates = sizes[close & (fits | ~fits[0])]
        if len(estimates) and estimates.max() > _WIDELY * estimates.min():
            yield (
                f"Models that fit about equally well disagree widely: {len(estimates):,} of them "
                f"give from {estimates.min():,.0f} to {estimates.max():,.0f} cases."
            )
        if self.rule.choose == "parsimonious" and ranked.p_value[0] < self.rule.alpha:
            yield "No model fits, so the one with the lowest criterion was chosen."
        if self.labels and (lost := len(self.outcome.set_aside.models)):
            yield f"{counted(lost, 'listed model')} had no usable estimate: see those set aside."

    def _intervals(self, variances: Floats, uncertainty: Uncertainty) -> Iterator[Interval]:
        ranked = self.outcome.ranked
        refit = len(variances) <= _FEW and uncertainty.method not in ("wald", "lognormal")
        for row, *size in zip(ranked.models, ranked.observed, ranked.total, variances, strict=True):
            if refit or (not size[1] and len(variances) <= _FEW):
                solution = solve(self.space.table, self.space.model(row))
                yield Subgroups(solution, uncertainty).by([])[1][0].interval
            elif size[1]:
                yield from_variance(Size(*size), str(uncertainty.method), uncertainty.level)
            else:
                yield Interval("none", size[0], None)
