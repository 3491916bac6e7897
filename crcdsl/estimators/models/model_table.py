"""A search as tidy tables: the models, those set aside, and the steps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import ASSUMED, MODEL, MODELS_DIFFER, UNBOUNDED, Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import counted
from crcdsl.estimators.models.counts import Known
from crcdsl.inference.fit_warnings import POOR_FIT
from crcdsl.inference.intervals import Interval, Uncertainty, from_variance, lognormal_factors
from crcdsl.loglinear.criteria import CRITERIA, weights
from crcdsl.loglinear.search.outcome import Outcome, reasons
from crcdsl.loglinear.search.profile_table import profile_table
from crcdsl.loglinear.search.ranking import SHORTLIST, TIE
from crcdsl.loglinear.search.rule import SearchRule
from crcdsl.loglinear.search.space import Scores, Space
from crcdsl.loglinear.sizes import Size

_FEW = 32
"""Up to this many models, each gets an interval that takes refits."""
_PROFILES_AT_ONCE = 128
_USUAL_WORK, _MOST_WORK = 2e10, 2e12
"""In the kernel's units, of which a core does very roughly 10⁹ a second."""
_CLOSE = 4
"""How far behind the best criterion a model still counts as a rival."""
_WIDELY = 1.5
USE_ESTIMATE = "Compare `estimate`, which shrinks the terms that the data leave open."


@dataclass(frozen=True)
class Search:
    counts: Known
    space: Space
    rule: SearchRule
    outcome: Outcome
    labels: Mapping[bytes, str]
    """The user's own words for the models that were listed."""
    warnings: list[Diagnostic]

    def usual_interval(self, uncertainty: Uncertainty) -> str:
        """A criterion gives weights. A rule that tests gives only a choice, which is repeated."""
        quick = self._work(replace(uncertainty, method="bootstrap")) <= _USUAL_WORK
        repeats = self.rule.by_tests and quick and type(self.counts) is Known
        return "bootstrap" if repeats else "averaged"

    def check_affordable(self, uncertainty: Uncertainty) -> None:
        if self._work(uncertainty) > _MOST_WORK:
            hint = 'Use the interval "averaged", fewer `draws`, or a narrower search.'
            raise InputError("Repeating this search in every draw would take hours.", hint)

    def _work(self, uncertainty: Uncertainty) -> float:
        share = 1.0
        if self.labels or self.rule.search == "all":
            share = min(1, SHORTLIST / len(self.outcome.ranked.models))
        return self.space.kernel.work * share * uncertainty.enough_draws

    def formulas(self, scores: Scores) -> list[str]:
        if self.labels:
            return [self.labels[row.tobytes()] for row in scores.models]
        return self.space.formulas(scores.models)

    def models(self, uncertainty: Uncertainty) -> pl.DataFrame:
        ranked = self.outcome.ranked
        return pl.DataFrame(
            {
                "formula": self.formulas(ranked),
                "unobserved": ranked.total,
                "estimate": ranked.estimate,
                **self._errors(uncertainty).to_dict(),
                "df": ranked.df.astype(np.int64),
                "deviance": ranked.deviance,
                "p_value": ranked.p_value,
                **{str(name): ranked.criterion(name) for name in CRITERIA},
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
        estimates = ranked.observed + ranked.filled[0] + ranked.total
        return {name: float(weights(ranked.criterion(name)) @ estimates) for name in CRITERIA}

    def endless_rivals(self, level: float) -> Scores:
        """The models with an infinite estimate, best first, if they outweigh an interval's tail."""
        aside, name = self.outcome.set_aside, self.rule.criterion
        endless = aside[np.flatnonzero(np.isinf(aside.unobserved).any(axis=1))]
        shares = weights(
            np.concatenate([endless.criterion(name), self.outcome.ranked.criterion(name)])
        )
        serious = shares[: len(endless.models)].sum() > (1 - level) / 2
        return endless[np.argsort(endless.criterion(name), kind="stable")[: None if serious else 0]]

    def warnings_at(self, level: float) -> Iterator[Diagnostic]:
        yield from self.warnings
        if len((rivals := self.endless_rivals(level)).models):
            score, name = rivals.criterion(self.rule.criterion)[0], self.rule.criterion.upper()
            yield UNBOUNDED.warning(
                "unbounded_rival",
                "The data set no upper bound: {rivals} is a serious rival ({name} {score:.2f}), "
                "and under it the unobserved grow without end. The estimate may be far too low. "
                "{use_estimate}",
                rivals=self.formulas(rivals)[0],
                name=name,
                score=score,
                use_estimate=USE_ESTIMATE,
            )
        yield from self._saturation()
        ranked = self.outcome.ranked
        scores, fits = ranked.criterion(self.rule.criterion), ~(ranked.p_value < POOR_FIT)
        sizes = ranked.estimate
        tied = sizes[np.abs(scores - scores[0]) < TIE]
        if tied.max() > 1.001 * tied.min():
            yield MODELS_DIFFER.warning(
                "models_tie",
                "{tied} models tie for first place, with {least:,.0f} to {most:,.0f} cases. The "
                "data cannot choose, and the lowest is ranked first. Report that range.",
                tied=len(tied),
                least=tied.min(),
                most=tied.max(),
            )
        close = scores <= max(scores[0], scores.min() + _CLOSE)
        estimates = sizes[close & (fits | ~fits[0])]
        if len(estimates) and estimates.max() > _WIDELY * estimates.min():
            yield MODELS_DIFFER.warning(
                "models_disagree",
                "Models that fit about equally well disagree widely: {estimates:,} of them give "
                "from {least:,.0f} to {most:,.0f} cases. Report that range, and compare "
                "`estimate`.",
                estimates=len(estimates),
                least=estimates.min(),
                most=estimates.max(),
            )
        if self.rule.choose == "parsimonious" and ranked.p_value[0] < self.rule.alpha:
            yield MODEL.warning(
                "no_model_fits",
                "No model fits, so the one with the lowest criterion was chosen. Widen the search, "
                "or add a covariate.",
            )
        if self.labels and (lost := len(self.outcome.set_aside.models)):
            yield MODEL.warning(
                "models_set_aside",
                "{models} had no usable estimate: see those set aside.",
                models=counted(lost, "listed model"),
            )

    def _saturation(self) -> Iterator[Diagnostic]:
        ranked = self.outcome.ranked
        saturated = np.isnan(ranked.p_value)
        share = weights(ranked.criterion(self.rule.criterion))[saturated].sum()
        # Where tests make the choice, the weights play no part in it.
        if saturated[0] or (share > 0.5 and not self.rule.by_tests):
            name = self.formulas(ranked[np.flatnonzero(saturated)[:1]])[0]
            yield ASSUMED.warning(
                "saturated_weight",
                "Models with no degrees of freedom, such as {name}, hold {share:.0%} of the "
                "weight, and the data cannot test them. {use_estimate}",
                name=name,
                share=share,
                use_estimate=USE_ESTIMATE,
            )

    def _errors(self, uncertainty: Uncertainty) -> pl.DataFrame:
        """Each model's `se`, `lower`, `upper` and `interval`."""
        ranked, every = self.outcome.ranked, np.ones(len(self.space.table.counts), dtype=bool)
        plain = type(self.space) is Space and uncertainty.method != "wald" and ranked.total.all()
        if plain and len(ranked.models) > _PROFILES_AT_ONCE:
            # Thousands of objects would take as long as the fits did.
            unobserved, variances = self.space.sizes_by_table(ranked)(every)
            factors = lognormal_factors(unobserved, variances, uncertainty.level)
            bounds = ranked.observed + unobserved * [1 / factors, factors]
            figures = {"se": np.sqrt(variances), "lower": bounds[0], "upper": bounds[1]}
            return pl.DataFrame(figures).with_columns(interval=pl.lit("lognormal"))
        sizes = self.space.sizes(ranked)(every)
        intervals = list(self._intervals(sizes, uncertainty))
        return pl.DataFrame(
            {
                "se": np.where(ranked.total > 0, [size.se for size in sizes], np.nan),
                "lower": pl.Series([each.lower for each in intervals], dtype=pl.Float64),
                "upper": pl.Series([each.upper for each in intervals], dtype=pl.Float64),
                "interval": [each.method for each in intervals],
            }
        )

    def _intervals(self, sizes: Sequence[Size], uncertainty: Uncertainty) -> Iterator[Interval]:
        few, method = len(sizes) <= _FEW, str(uncertainty.method)
        if (
            method == "profile"
            and type(self.counts) is Known
            and not self.space.table.strata.width
            and self.space.table.deviations is None
            and len(sizes) <= _PROFILES_AT_ONCE
        ):
            bounds = sizes[0].observed + profile_table(
                self.space, self.outcome.ranked, uncertainty.level
            )
            yield from (
                Interval(method, low, None if np.isnan(high) else high) for low, high in bounds
            )
            return
        refit = method not in ("wald", "lognormal") or self.space.table.deviations is not None
        for row, size in zip(self.outcome.ranked.models, sizes, strict=True):
            if few and (refit or not size.unobserved):
                fitted = self.counts.fit(self.space.model(row))
                yield self.counts.subgroups(fitted, uncertainty).total().interval
            elif size.unobserved:
                yield from_variance(size, method, uncertainty.level)
            else:
                yield Interval("none", size.observed, None)
