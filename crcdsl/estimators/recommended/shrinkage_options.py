"""`crcdsl.estimate` and its options."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
import polars as pl

from crcdsl.core.errors import NoEstimateError
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names
from crcdsl.core.result import Json, Result
from crcdsl.core.table import CaptureTable, Floats
from crcdsl.estimators.base import Captures, EstimatorOptions, TableInput
from crcdsl.estimators.base.sensitivity import SensitivityTables
from crcdsl.estimators.models.replicates import Filled, FilledValues
from crcdsl.estimators.recommended import shrinkage_warnings as checks
from crcdsl.estimators.recommended.beliefs import prior_from, read_beliefs
from crcdsl.estimators.recommended.shrinkage_result import Shrinkage
from crcdsl.inference.credible.credible_subgroups import CredibleSubgroups
from crcdsl.inference.credible.hidden_sources import has_overlap, hide_each_source
from crcdsl.inference.credible.pooled_posterior import LINK_GROUPS, PooledPosterior
from crcdsl.inference.credible.workload import check_workload
from crcdsl.inference.fit_warnings import disjoint_sources
from crcdsl.ingest.reader import Data
from crcdsl.loglinear.shrinkage.prior import Prior

_SCALES = {"tighter": 0.5, "looser": 2.0}
_TABLES_FOR_OTHER_PRIORS = 5
"""They give a total alone, which few imputations or groups of links settle."""


class ShrinkageOptions(FilledValues, EstimatorOptions):
    by: By = None
    belief: Annotated[
        object,
        Help(
            "What you know of the odds ratios: 1 for independence, a range such as 1..4, or a "
            "pair's own, such as A*B=2..8. Repeat it.",
            "ODDS",
            "repeated",
        ),
    ] = None
    seed: Annotated[int, Help("The seed of what fills in missing or hidden values.", "N")] = 0
    _usual_imputations: ClassVar[int] = 40

    @classmethod
    def compared(cls, captures: Captures) -> dict[str, Json]:
        return {"recommended": {}}

    @classmethod
    def is_quick(cls) -> bool:
        return True

    def repeated(self, result: Result) -> Self:
        return self

    @property
    def formula_texts(self) -> list[str]:
        return [".", *filter(None, [self.imputation])]

    def check(self) -> None:
        super().check()
        read_beliefs(self.belief)

    def run(self, captures: Captures) -> Shrinkage:
        belief = read_beliefs(self.belief)
        prior = prior_from(belief, captures.sources)
        split, counts = self.by_strata(captures, self.by, self.seed)
        table, stack, warnings = counts.table, counts.stack, counts.warnings
        if not has_overlap(table.counts):
            hint = "Check the linkage: the sources must share cases."
            raise NoEstimateError("No estimate exists: no case is on more than one source.", hint)
        others = {name: replace(prior, scale=scale) for name, scale in _SCALES.items()}
        others |= {"without belief": Prior()} if belief else {}
        _check_size(table, stack, len(others))
        used = PooledPosterior.of(table, prior, stack)
        # Tables that recur are fitted once.
        recur = stack is None or (
            captures.hidden_rows and len(np.unique(stack, axis=0)) <= len(stack) / 2
        )
        few = stack if stack is None or recur else stack[:_TABLES_FOR_OTHER_PRIORS]
        rivals = {
            name: PooledPosterior.of(table, other, few, _TABLES_FOR_OTHER_PRIORS)
            for name, other in others.items()
        }
        priors = self._totals({"tighter": rivals["tighter"], "used": used} | rivals)
        hidden = None if captures.hidden_rows else hide_each_source(table, self.level)
        warnings += [
            *disjoint_sources(table),
            *checks.prior_warnings(priors, len(table.sources), stated=bool(belief)),
            *(checks.belief_warnings(used, rivals["without belief"]) if belief else ()),
            *checks.table_warnings(used),
            *checks.recovery_warnings(hidden),
        ]
        return Shrinkage(
            method="estimate",
            priors=priors,
            hidden_sources=hidden,
            belief=belief,
            missing=counts.missing,
            _captures=captures,
            _subgroups=CredibleSubgroups(used, self.uncertainty()),
            _by=split,
            _warnings=warnings,
        )

    def _prior(self, captures: Captures) -> Prior:
        return prior_from(read_beliefs(self.belief), captures.sources)

    def _totals(self, posteriors: Mapping[str, PooledPosterior]) -> pl.DataFrame:
        rows = []
        for name, posterior in posteriors.items():
            size, interval = CredibleSubgroups(posterior, self.uncertainty()).under_odds_ratio(1)
            rows.append((name, size.estimate, interval.lower, interval.upper))
        return pl.DataFrame(rows, schema=["prior", "estimate", "lower", "upper"], orient="row")


def _check_size(table: CaptureTable, stack: Floats | None, other_priors: int) -> None:
    tables = LINK_GROUPS * (table.deviations is not None) if stack is None else len(stack)
    fits = 1 + tables + other_priors * (1 + min(tables, _TABLES_FOR_OTHER_PRIORS))
    check_workload(len(table.sources), int(table.occupied.sum()), fits)


def estimate(
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    belief: float | Sequence[float] | Mapping[str, float | Sequence[float]] | None = None,
    missing: Filled | None = None,
    imputation: str | None = None,
    imputations: int | None = None,
    imputed: str | None = None,
    level: float = 0.95,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> Shrinkage:
    """The recommended estimate of how many cases there are. It needs no choice of model.

    It keeps the dependence of every pair of sources, and shrinks what the data leave open towards
    a common value.

    Args:
        by: Covariates to report by. Their strata borrow strength from each other.
        belief: What you know of the odds ratio of two sources: a number, or a range that you are
            95% sure of. `1` is independence, `(1, 4)` holds for every pair, and
            `{"A*B": (2, 8)}` for one. In a mapping, `"."` is every other pair.
        missing: What to do where a covariate is unknown: `"impute"`, `"proportional"` or
            `"category"`. Without it, that is an error.
        imputations: How many times to impute. Default: 40.
        seed: The seed of the imputations, and of hidden counts. Nothing else is random.

    The other arguments are those of `fit`.

    Returns:
        The posterior median and a credible interval, with `totals()`, `completeness()`,
        `sensitivity()`, the total under other `priors`, and the check by `hidden_sources`.

    Raises:
        InputError: The data or an argument cannot be used, or the table is too large.
        NoEstimateError: The sources share no case.

    Examples:
        >>> table = crcdsl.example("hiv_children_2010")
        >>> result = crcdsl.estimate(table, sources=["DO", "EPF", "LABO"], count="n")
        >>> result.observed, round(result.estimate)
        (213, 311)
    """
    return METHOD.call(locals())


METHOD = Method(estimate, TableInput, ShrinkageOptions, Shrinkage, SensitivityTables)
