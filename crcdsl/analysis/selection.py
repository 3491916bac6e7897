"""The result of `crcdsl.select`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from crcdsl.analysis.estimate import Estimate
from crcdsl.analysis.fit import Fit
from crcdsl.analysis.model_table import Search
from crcdsl.analysis.rows import json_rows
from crcdsl.analysis.sample import Sample
from crcdsl.analysis.sources import Names
from crcdsl.analysis.subgroups import Subgroups
from crcdsl.errors import NoEstimateError
from crcdsl.estimate.intervals import Uncertainty
from crcdsl.formula.terms import Variable
from crcdsl.report.blocks import Block
from crcdsl.report.selections import selection_blocks
from crcdsl.search.averaging import average


class Selection(Estimate):
    """Models compared, as returned by `crcdsl.select`.

    With the interval `averaged`, the estimate is weighted over the models. With any other it is the
    chosen model's. The interval is worked out on first use.

    Attributes:
        best: The chosen model, as a `Fit`. Its interval is conditional on that choice.
        weighted: The estimate averaged over `models`, by `"aic"`, `"bic"` and `"dic"`.
        criterion: The criterion that ranks and weights the models.
        search: The search that ran, or `"formulas"`.
    """

    def __init__(
        self, sample: Sample, by: Mapping[str, Variable], found: Search, uncertainty: Uncertainty
    ) -> None:
        space, ranked = found.space, found.outcome.ranked
        if not len(ranked.models):
            formula, reason = (
                found.set_aside().sort(pl.col("formula").str.count_matches(r"\*")).row(0)
            )
            raise NoEstimateError(
                f"No model of the search has an estimate. For {formula}: {reason}",
                "Check the linkage, since the sources must share cases, or allow simpler models.",
            )
        counts, method = found.counts, uncertainty.method or found.usual_interval(uncertainty)
        searches = method in ("averaged", "bootstrap", "bca")
        usual = "lognormal" if counts.usual_interval == "bootstrap" else counts.usual_interval
        own = replace(uncertainty, method=usual if searches else method)
        fitted, uncertainty = (
            counts.fit(space.model(ranked.models[0])),
            replace(uncertainty, method=method),
        )
        self.best = Fit(sample, counts, fitted, found.formulas(ranked[np.arange(1)])[0], by, own)
        self.missing = counts.missing
        if method == "averaged":
            mixture = average(
                space, ranked, found.rule.criterion, fitted, listed=bool(found.labels)
            )
            subgroups = Subgroups(mixture, uncertainty)
        elif searches:
            found.check_affordable(uncertainty)
            subgroups = counts.subgroups(fitted, uncertainty, found.outcome.repeat)
        else:
            subgroups = replace(counts.subgroups(fitted, own), conditional=True)
        if searches:
            rivals = found.endless_rivals(uncertainty.level).unobserved[:1]
            subgroups.unbounded = np.asarray(np.isinf(rivals).any(axis=0))
        super().__init__("select", sample, subgroups, by, space.widest.covariates)
        self._found, self._conditional = found, own
        self.criterion, self.search = found.rule.criterion, found.rule.search
        self.weighted = found.weighted()
        self._noted([*found.cautions(self.level), *self.best.warnings])
        if not searches and len(ranked.models) > 1:
            self.warnings.append(
                "The interval takes the chosen model as given, so it is too narrow. The default "
                "interval allows for the search."
            )

    @cached_property
    def models(self) -> pl.DataFrame:
        """The model table, with the chosen model first. After tests, it holds those on the way.

        Columns: `formula`, `unobserved`, `estimate`, `se`, `lower`, `upper`, `interval`, `df`,
        `deviance`, `p_value`, `aic`, `bic`, `dic` and `weight`.
        """
        return self._found.models(self._conditional)

    @cached_property
    def set_aside(self) -> pl.DataFrame:
        """The models with no usable estimate: `formula` and `reason`."""
        return self._found.set_aside()

    @cached_property
    def steps(self) -> pl.DataFrame:
        """Each step's `action`, `term` and `p_value`, with `criterion` and `formula` after it."""
        return self._found.steps()

    def plot(self, by: Names = None) -> Any:
        """An Altair forest plot of the best 20 models, or with `by` a chart of completeness."""
        from crcdsl.analysis.plots import estimates_chart

        if by is not None:
            return super().plot(by)
        return estimates_chart(self.models.head(20), pl.col("formula"), self.observed)

    def to_dict(self) -> dict[str, Any]:
        rule = self._found.rule
        return {
            "formula": self.best.formula,
            **super().to_dict(),
            "criterion": self.criterion,
            "missing": self.missing,
            "search": self.search,
            "test": rule.test,
            "choose": rule.choose,
            "threshold": rule.alpha if rule.test or rule.choose != "lowest" else None,
            "weighted": self.weighted,
            "best": self.best.to_dict(),
            **{key: json_rows(getattr(self, key)) for key in ("models", "set_aside", "steps")},
        }

    def _blocks(self) -> Iterable[Block]:
        return selection_blocks(self.to_dict())
