"""Shares and means of a respondent-driven sample, with their bootstrap intervals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from crcdsl.core.arguments import check_positive
from crcdsl.core.diagnostics import CHAINS, MODEL, Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.options import Help, Random
from crcdsl.core.result import Json
from crcdsl.core.table import Flags, Floats, Partition
from crcdsl.inference.intervals import Uncertainty, normal_quantile, quantile
from crcdsl.survey.network.chains import Chains, RdsInterval
from crcdsl.survey.network.degrees import imputation_variance
from crcdsl.survey.network.diagnostics import RARE
from crcdsl.survey.options import SurveyOptions
from crcdsl.survey.sampling.shares import effective_size, share_bounds

Population = Annotated[float | None, Help("Its size, which ss needs.", "N")]
_MOST_LOST, _HEAVY, _LARGE_SHARE = 0.1, 0.1, 0.2
_FEW_CHOICES = 10


def usual_interval(method: str) -> RdsInterval:
    return "robust" if method == "ss" else "tree"


def check_population(population: float | None, method: str, respondents: int) -> None:
    if population is None:
        if method == "ss":
            raise InputError("Successive sampling needs the `population`.", "Give its rough size.")
        return
    check_positive("The population", population, 5000)
    if population < respondents:
        problem = f"The population, {population:,g}, is less than the {respondents:,} respondents."
        raise InputError(problem, "Give the size of the whole hidden population.")


class BootstrapOptions(Random, SurveyOptions):
    interval: Annotated[
        RdsInterval | None, Help("The bootstrap. Default: robust for ss, and else tree.")
    ] = None

    @property
    def enough_draws(self) -> int:
        return Uncertainty("bootstrap", self.level, self.draws, self.seed).enough_draws

    def interval_of(self, method: str) -> RdsInterval:
        if self.interval in ("gile", "robust") and method != "ss":
            hint = 'Choose the estimator "ss", or leave out `interval`.'
            raise InputError("Gile's bootstrap is for successive sampling.", hint)
        return self.interval or usual_interval(method)


@dataclass(frozen=True)
class ChainEstimator:
    """One estimator with one bootstrap. Its arrays are in the order of the chains."""

    chains: Chains
    method: str
    interval: str
    draws: int
    seed: int
    level: float

    @cached_property
    def weights(self) -> Floats:
        return self.chains.own_weights(self.method)

    @property
    def df(self) -> float:
        return self.chains.choices if self.interval == "tree" else np.inf

    @property
    def is_census(self) -> bool:
        return self.interval in ("gile", "robust") and bool((self.weights <= 1).all())

    def ratios(self, parts: Floats, wholes: Floats) -> tuple[Floats, Floats]:
        """Each column's weighted ratio and its standard error, which is NaN if there is none."""
        chains, weights = self.chains, self.weights
        ratios = weights @ parts / (weights @ wholes)
        errors = chains.errors(self.method, self.interval, parts, wholes, self.draws, self.seed)
        usable = np.isnan(errors).mean(axis=0) <= _MOST_LOST
        variance = np.full(len(ratios), np.nan)
        variance[usable] = np.nanvar(errors[:, usable], axis=0, ddof=1)
        residuals = (parts - ratios * wholes) / (weights @ wholes)
        scale = np.abs(residuals).max(axis=0) * weights.max()
        variance[variance <= (1e-9 * scale) ** 2] = np.nan
        if self.interval == "robust":
            variance = np.maximum(variance, self._between_branches(residuals))
        elif self.interval != "gile":
            # Few trees can agree by luck, but say no more than independent draws would.
            variance = np.maximum(variance, weights**2 @ residuals**2)
        variance += imputation_variance(weights, chains.imputed, chains.group, residuals)
        return ratios, np.sqrt(variance)

    def _between_branches(self, residuals: Floats) -> Floats:
        """The variance with the branches as clusters, widened as a t interval on so few would be.

        It holds whatever else shapes recruitment, such as a district.
        """
        branch, weights = np.unique(self.chains.branches, return_inverse=True)[1], self.weights
        groups = Partition(branch, branch.max() + 1)
        shares, totals = (
            groups.sums(weights / weights.sum()),
            groups.sums(weights[:, None] * residuals),
        )
        wider = quantile(self.level, max(1 / float(shares @ shares) - 1, 1)) / normal_quantile(
            self.level
        )
        unsampled = max(1 - np.count_nonzero(weights) / weights.sum(), 0)
        return np.asarray(wider**2 * unsampled * (1 / np.maximum(1 - shares, 0.1)) @ totals**2)

    def shares(self, members: Flags) -> list[Json]:
        """The share with the outcome, for each column of (respondents, groups)."""
        found = self.ratios(members * self.chains.outcome[:, None], members.astype(float))
        return [self._share(*each) for each in zip(members.T, *found, strict=True)]

    def warnings(
        self, population: float | None, bottleneck_p: float | None
    ) -> Iterator[Diagnostic]:
        weights = self.weights
        if self.df < _FEW_CHOICES:
            yield MODEL.warning(
                "few_branches",
                "The chains hardly branch, so the tree bootstrap is rough. Try "
                'interval="salganik".',
            )
        if (heaviest := weights.max() / weights.sum()) > _HEAVY:
            yield CHAINS.warning(
                "heavy_respondent",
                "One respondent carries {heaviest:.0%} of the weight. Check the lowest degrees.",
                heaviest=heaviest,
            )
        if self.method != "ss" and (share := len(weights) / (population or np.inf)) > _LARGE_SHARE:
            yield MODEL.warning(
                "large_fraction",
                'The sample is {share:.0%} of the population, which method="ss" allows for. Use '
                "that method.",
                share=share,
            )
        if self.interval == "gile" and bottleneck_p is not None and bottleneck_p < RARE:
            yield MODEL.warning(
                "network_assumed",
                "Gile's bootstrap takes the network to be well mixed, and is too narrow if it is "
                "split. Leave out `interval`.",
            )

    def _share(self, members: Flags, share: float, se: float) -> Json:
        count, positives = int(members.sum()), int(self.chains.outcome @ members)
        found: Json = {"respondents": count, "positives": positives}
        found |= dict.fromkeys(["prevalence", "se", "lower", "upper", "design_effect"])
        if np.isnan(share):
            return found
        share = found["prevalence"] = float(round(share) if positives in (0, count) else share)
        if self.is_census:
            found["lower"] = found["upper"] = share
        elif positives in (0, count):
            # Twice the variance of a random sample is the least that such designs are planned with.
            size = effective_size(self.weights * members) / 2
            found["lower"], found["upper"] = share_bounds(share, 0, np.inf, self.level, size)
        elif not np.isnan(se := float(se)):
            lower, upper = share_bounds(share, se, self.df, self.level, count)
            effect = se**2 * (count - 1) / (share * (1 - share))
            found |= {"se": se, "lower": lower, "upper": upper, "design_effect": effect}
        return found
