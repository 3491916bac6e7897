"""`crcdsl.latent_class`: its options and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, ClassVar

import numpy as np

from crcdsl.core.arguments import is_whole
from crcdsl.core.diagnostics import MODEL
from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.formatting import decimals, whole
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names, Random
from crcdsl.core.result import Json
from crcdsl.core.table import CaptureTable, Flags, Floats, Indices, histories
from crcdsl.estimators.base import Captures, Estimate, EstimatorOptions, TableInput, TotalTables
from crcdsl.estimators.models.replicates import Filled, FilledValues
from crcdsl.inference.convergence import diagnose
from crcdsl.inference.fit_warnings import disjoint_sources
from crcdsl.inference.intervals import Interval
from crcdsl.inference.latent_class import sample_unobserved
from crcdsl.inference.resampling import own_order, percentiles
from crcdsl.inference.subgroups import Subgroups
from crcdsl.inference.tidy import Subgroup
from crcdsl.ingest.reader import Data
from crcdsl.loglinear.sizes import Size

_STEPS = 1_000
_MAX_R_HAT, _MIN_EFFECTIVE_DRAWS = 1.05, 200


@dataclass(frozen=True)
class _Posterior:
    """Draws of the unobserved, for strata that are fitted apart."""

    table: CaptureTable
    tables: Floats
    """(chains, strata, 2**sources): the table that each chain was given."""
    draws: Floats
    """(chains, draws, strata)."""

    @cached_property
    def unobserved(self) -> Floats:
        """Medians do not add up, so those of the strata are scaled to that of the total."""
        total = max(
            np.median(self.totals(np.ones(self.draws.shape[2], bool))) - self.table.counts.sum(), 0
        )
        own = np.median(self.draws, axis=(0, 1))
        own = own if own.any() else self.draws.mean(axis=(0, 1))
        return np.asarray(own * total / (own.sum() or 1))

    @property
    def fitted(self) -> Floats:
        return self.table.counts[:, 1:].ravel()

    def totals(self, strata: Flags) -> Floats:
        """(chains, draws)."""
        return np.asarray(self.tables[:, strata].sum(axis=(1, 2))[:, None] + self.draws @ strata)

    def size(self, strata: Flags) -> Size:
        observed, unobserved = self.table.counts[strata].sum(), self.unobserved[strata].sum()
        certain = min(self.tables[:, strata].sum(axis=(1, 2)).min(), observed)
        return Size(observed, unobserved, float(self.totals(strata).var()), certain=certain)

    def log_ratio_se(self, one: Flags, other: Flags) -> float:
        return float(
            np.log(np.maximum(self.totals(one), 1) / np.maximum(self.totals(other), 1)).std()
        )

    def gradient(self, strata: Flags) -> Floats:
        raise InputError("Latent classes have no test between subgroups.", "Use `estimate`.")

    def repeat(self, counts: Floats) -> Floats:
        raise InputError("Latent classes have no bootstrap.", "Use their credible interval.")


@dataclass(frozen=True)
class _CredibleSubgroups(Subgroups):
    estimator: _Posterior

    def of(self, strata: Flags) -> Subgroup:
        return replace(super().of(strata), for_source=partial(self._bounded, strata))

    def _bounded(self, strata: Flags, source_mask: int = 0) -> tuple[Size, Interval]:
        size, totals = self.estimator.size(strata), self.estimator.totals(strata)
        if not size.estimate:
            return size, Interval("credible", None, None)
        counts = self.estimator.tables[:, strata].sum(axis=1)
        if (cases := counts @ (np.arange(counts.shape[1]) & source_mask > 0)).all():
            totals = totals * (cases.mean() / cases)[:, None]
        bounds = percentiles(totals.ravel(), size.floor, self.uncertainty.level)
        return size, Interval("credible", *bounds)


class LatentClass(Estimate):
    """A posterior, as returned by `crcdsl.latent_class`. Its estimate is the median.

    Attributes:
        r_hat: The rank-normalised split R-hat, which is near 1 if the chains agree.
        effective_draws: How many independent draws the chains are worth.
    """

    r_hat: float
    effective_draws: float
    _posterior: Floats
    _pooling = "their posteriors mixed"

    def _citation(self) -> str:
        return "as the posterior median of the latent class model of Manrique-Vallier (2016)"

    @property
    def posterior(self) -> Floats:
        """Draws of the total, (chains, draws)."""
        return self._posterior.copy()

    def _title(self) -> str:
        draws = f"{whole(self.effective_draws)} effective draws"
        return f"Bayesian latent class model: R-hat {decimals(self.r_hat)}, {draws}"


class LatentClassOptions(FilledValues, Random, EstimatorOptions):
    by: By = None
    classes: Annotated[int, Help("The most classes of cases.", "N")] = 10
    chains: Annotated[int, Help("How many chains to run.", "N")] = 16
    draws: Annotated[int | None, Help("The steps of each.", "N")] = None
    _takes_coverage: ClassVar[bool] = False

    @classmethod
    def compared(cls, captures: Captures) -> dict[str, Json]:
        return {"latent classes": {}} if len(captures.sources) > 2 else {}

    def check(self) -> None:
        super().check()
        for name, number in (("classes", self.classes), ("chains", self.chains)):
            if not is_whole(number, 2, 100):
                raise InputError(f"`{name}` is {number!r}.", "Give a whole number from 2 to 100.")

    def run(self, captures: Captures) -> LatentClass:
        if len(captures.sources) < 3:
            raise InputError("Latent classes take three sources or more.", "Use `two_source`.")
        split, counts = self.by_strata(captures, self.by, self.seed)
        table, random = counts.table, np.random.default_rng(self.seed)
        tables, replicate = self._for_chains(counts.tables())
        shared = tables[:, :, histories(len(table.sources)).sum(axis=1) > 1].any(axis=2)
        if (apart := np.max(tables.any(axis=2) & ~shared, axis=0)).any():
            raise NoEstimateError(
                f"No estimate exists: no case is on more than one source{table.where(apart)}.",
                "Check the linkage: the sources must share cases."
                + " Or merge levels." * bool(split),
            )
        order, steps = own_order(table, np.zeros(len(table.counts)))[1], self.draws or _STEPS
        draws = np.zeros((self.chains, steps - steps // 4, len(table.counts)))
        for stratum in np.flatnonzero(table.occupied):
            held = tables[:, stratum].any(axis=1)
            own = tables[held, stratum][:, order]
            draws[held, :, stratum] = sample_unobserved(own, self.classes, steps, random)
        # The chains hold the uncertainty of the table already.
        posterior = _Posterior(replace(table, deviations=None), tables, draws)
        # Chains are compared with those that had the same table.
        unobserved = draws.sum(axis=2)
        typical = np.bincount(replicate, unobserved.mean(axis=1)) / np.bincount(replicate)
        r_hat, effective = diagnose(unobserved / np.maximum(typical, 1)[replicate, None])
        warnings = [*counts.warnings, *disjoint_sources(table)]
        if r_hat > _MAX_R_HAT or effective < _MIN_EFFECTIVE_DRAWS:
            warnings.append(
                MODEL.warning(
                    "chains_not_converged",
                    "The chains have not converged (R-hat {r_hat:.2f}, {effective:,.0f} effective "
                    "draws), so another seed would give other figures. Raise `draws`.",
                    r_hat=r_hat,
                    effective=effective,
                )
            )
        return LatentClass(
            method="latent class",
            r_hat=r_hat,
            effective_draws=effective,
            missing=counts.missing,
            _by=split,
            _posterior=posterior.totals(np.ones(len(table.counts), bool)),
            _captures=captures,
            _subgroups=_CredibleSubgroups(posterior, self.uncertainty()),
            _warnings=warnings,
        )

    def _for_chains(self, stack: Floats) -> tuple[Floats, Indices]:
        """A table of whole counts for each chain, and its number. Two chains share each.

        The tables are spread evenly over the stack, in the order of their shared cases.
        """
        count = min(len(stack), self.chains // 2)
        shared = stack[:, :, np.bitwise_count(np.arange(stack.shape[2])) > 1].sum(axis=(1, 2))
        chosen = stack[np.argsort(shared)[(2 * np.arange(count) + 1) * len(stack) // (2 * count)]]
        # Rounding at random keeps the mean of a corrected count.
        noise = np.random.default_rng(self.seed).random(chosen.shape)
        replicate = np.arange(self.chains) % count
        return np.floor(np.maximum(chosen, 0) + noise)[replicate], replicate


def latent_class(
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    covers: Mapping[str, str] | None = None,
    ppv: Mapping[str, object] | None = None,
    design: Mapping[str, object] | None = None,
    missing: Filled | None = None,
    imputation: str | None = None,
    imputations: int | None = None,
    imputed: str | None = None,
    classes: int = 10,
    chains: int = 16,
    draws: int | None = None,
    level: float = 0.95,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> LatentClass:
    """The Bayesian latent class model of Manrique-Vallier (2016), as a second opinion.

    Args:
        by: Covariates whose strata are each fitted alone.
        classes: The most classes of cases.
        chains: How many chains to run.
        draws: The steps of each chain, of which the first quarter is left out. Default: 1,000.

    The other arguments are those of `fit`.

    Returns:
        The posterior median and a credible interval, with the draws and their diagnostics.

    Examples:
        >>> table = crcdsl.example("hiv_children_2010")
        >>> given = {"sources": ["DO", "EPF", "LABO"], "count": "n"}
        >>> result = crcdsl.latent_class(table, **given, chains=4, draws=200)
        >>> result.posterior.shape, result.interval
        ((4, 150), 'credible')
    """
    return METHOD.call(locals())


METHOD = Method(latent_class, TableInput, LatentClassOptions, LatentClass, TotalTables)
