"""What the results of `huggins` and `one_list` share."""

from collections.abc import Iterator, Sequence
from dataclasses import field
from typing import Annotated

import numpy as np
import polars as pl
from scipy.special import ndtr

from crcdsl.core.diagnostics import MODEL, Diagnostic
from crcdsl.core.options import Help
from crcdsl.core.result import Json, Tables
from crcdsl.estimators.base import Captures, Estimate, SubgroupTables
from crcdsl.estimators.individual.capture_model import CaptureModel, NamedProblem
from crcdsl.estimators.individual.horvitz_thompson import HorvitzThompson, WeightedSubgroups
from crcdsl.formula.model import Formula
from crcdsl.formula.terms import Variable
from crcdsl.inference.intervals import Uncertainty, normal_quantile
from crcdsl.inference.tidy import labelled
from crcdsl.loglinear.existence import Limit


class WeightedEstimate(Estimate):
    """An estimate in which each case stands for one over its capture probability.

    Attributes:
        formula: The formula as it was written.
        log_likelihood: That of what the cases showed, given that they were seen.
        aic: -2 log-likelihood + 2 coefficients.
    """

    formula: str
    log_likelihood: float
    aic: float
    _model: CaptureModel
    _named: NamedProblem
    _subgroups: WeightedSubgroups
    _wider: dict[tuple[Variable, ...], WeightedSubgroups] = field(default_factory=dict)
    """What was worked out already for covariates outside the model."""

    def coefficients(self) -> pl.DataFrame:
        """The coefficients, on the log scale, with Wald intervals and tests.

        Returns:
            The columns `term`, `estimate`, `se`, `lower`, `upper`, `z`, `p_value` and `status`,
            which says why a coefficient has no value.
        """
        fit, units = self._subgroups.estimator.fit, self._named.units
        finite = np.array([limit is Limit.FINITE for limit in fit.limits])
        value = np.where(finite, fit.coefficients / units, np.nan)
        se = np.where(finite, np.sqrt(np.abs(fit.covariance.diagonal())) / units, np.nan)
        reach = normal_quantile(self.level) * se
        return pl.DataFrame(
            {
                "term": self._named.names,
                "estimate": value,
                "se": se,
                "lower": value - reach,
                "upper": value + reach,
                "z": value / se,
                "p_value": 2 * ndtr(-np.abs(value / se)),
                "status": [limit.value for limit in fit.limits],
            }
        ).fill_nan(None)

    def probabilities(self) -> pl.DataFrame:
        """The probability of being seen for each set of covariates, lowest first.

        Returns:
            The columns: the covariates, `observed`, `estimate`, and their ratio `probability`.
        """
        found = self._subgroups.estimator
        keys = list(dict.fromkeys(variable.key for variable in self._model.covariates))
        levels = {str(index): found.table.strata[key] for index, key in enumerate(keys)}
        counts = {"observed": found.rows.counts, "estimate": found.rows.counts + found.unobserved}
        rows = pl.DataFrame(levels | counts)
        rows = rows.group_by(list(levels), maintain_order=True).sum() if levels else rows.sum()
        rows = rows.with_columns(
            pl.col("observed").round().cast(pl.Int64),
            probability=pl.col("observed") / pl.col("estimate"),
        ).sort("probability", maintain_order=True)
        named = pl.DataFrame(dict(zip(keys, rows, strict=False)))
        return labelled(named, rows.drop(levels))

    def tables(self) -> Tables:
        return super().tables() | {"coefficients": self.coefficients()}

    @property
    def _covariates(self) -> Sequence[Variable]:
        return list(dict.fromkeys([*self._model.covariates, *self._by.values()]))

    def _split_by(self, variables: Sequence[Variable]) -> WeightedSubgroups:
        self._warn(_outside_the_model(self._model, variables))
        if not (extra := tuple(v for v in variables if v not in self._covariates)):
            return self._subgroups
        if extra not in self._wider:
            found, _ = self._model.fit(self._captures, [*self._by.values(), *extra])
            self._wider[extra] = WeightedSubgroups(found, self._subgroups.uncertainty)
        return self._wider[extra]


class CoefficientTables(SubgroupTables):
    coefficients: Annotated[bool, Help("Print the coefficients too.")] = False

    def _tables(self, result: Estimate, reference: object = None) -> Tables:
        asked = {"coefficients": result.tables()["coefficients"]} if self.coefficients else {}
        return super()._tables(result) | asked


def fitted_fields(
    captures: Captures, formula: Formula, model: CaptureModel, uncertainty: Uncertainty
) -> tuple[HorvitzThompson, Json]:
    """The fit, and the fields of a `WeightedEstimate` but its method."""
    by = list(formula.by.values())
    found, named = model.fit(captures, by)
    return found, {
        "formula": formula.text,
        "log_likelihood": found.fit.log_likelihood,
        "aic": 2 * (found.fit.rank - found.fit.log_likelihood),
        "_captures": captures,
        "_subgroups": WeightedSubgroups(found, uncertainty),
        "_by": formula.by,
        "_model": model,
        "_named": named,
        "_warnings": [*model.warnings(found), *_outside_the_model(model, by)],
    }


def _outside_the_model(model: CaptureModel, variables: Sequence[Variable]) -> Iterator[Diagnostic]:
    used = {variable.column for variable in model.covariates}
    for variable in variables:
        if variable.column not in used:
            yield MODEL.warning(
                "no_term",
                "The model has no term in {variable}, so its totals take cases as equally easy to "
                "find at every level, given the other covariates. Add it to the formula to let "
                "them differ.",
                variable=variable,
            )
