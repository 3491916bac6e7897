"""`crcdsl.latent_class` and its result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crcdsl.analysis.estimate import Estimate
from crcdsl.analysis.notices import announce
from crcdsl.analysis.sample import Sample
from crcdsl.analysis.subgroups import Subgroups
from crcdsl.arguments import is_whole
from crcdsl.errors import InputError, NoEstimateError
from crcdsl.estimate.cautions import disjoint_sources
from crcdsl.estimate.closed_form import ClosedForm
from crcdsl.estimate.convergence import diagnose
from crcdsl.estimate.intervals import Interval, Uncertainty
from crcdsl.estimate.latent import sample_unobserved
from crcdsl.estimate.resampling import own_order, percentiles
from crcdsl.estimate.sizes import Size
from crcdsl.ingest.reader import Data
from crcdsl.report.blocks import Block
from crcdsl.report.estimates import latent_blocks
from crcdsl.table import Flags, Floats, histories

CLASSES, CHAINS, STEPS = 10, 16, 1_000
_R_HAT, _EFFECTIVE = 1.05, 200


def latent_class(
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    where: str | None = None,
    classes: int = CLASSES,
    chains: int = CHAINS,
    draws: int | None = None,
    level: float = 0.95,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> "LatentClass":
    """The Bayesian latent class model of Manrique-Vallier (2016), as a second opinion.

    Args:
        classes: The most classes of cases.
        chains: How many chains to run.
        draws: The steps of each chain, of which the first quarter is left out. Default: 1,000.

    The other arguments are those of `fit`.
    """
    sample = Sample.read(data, sources, count, read, where)
    result = LatentClass(sample, Uncertainty(None, level, draws, seed), classes, chains)
    announce(result.warnings)
    return result


@dataclass(kw_only=True)
class _Posterior(Subgroups):
    totals: Floats

    def _bounded(self, strata: Flags, bits: int = 0) -> tuple[Size, Interval]:
        size = self.estimator.size(strata)
        return size, Interval(
            "credible", *percentiles(self.totals, size.observed, self.uncertainty.level)
        )


class LatentClass(Estimate):
    """A posterior, as returned by `crcdsl.latent_class`. Its estimate is the median.

    Attributes:
        posterior: Draws of the total, (chains, draws).
        r_hat: The rank-normalised split R-hat, which is near 1 if the chains agree.
        effective_draws: How many independent draws the chains are worth.
    """

    def __init__(
        self, sample: Sample, uncertainty: Uncertainty, classes: int = CLASSES, chains: int = CHAINS
    ) -> None:
        uncertainty.check(())
        for name, number in (("classes", classes), ("chains", chains)):
            if not is_whole(number, 2, 100):
                raise InputError(f"`{name}` is {number!r}.", "Give a whole number from 2 to 100.")
        if len(sample.sources) < 3:
            raise InputError("Latent classes take three sources or more.", "Use `two_source`.")
        if sample.allows_for:
            raise InputError(
                "Latent classes cannot carry doubt about links.", "Use `fit` or `select`."
            )
        table = sample.table([])
        if not table.counts[0, histories(len(table.sources)).sum(axis=1) > 1].any():
            hint = "Check the linkage: the sources must share cases."
            raise NoEstimateError("No estimate exists: no case is on more than one source.", hint)
        counts = table.counts[0, own_order(table, np.zeros(1))[1]]
        steps = uncertainty.draws or STEPS
        unobserved = sample_unobserved(counts, classes, chains, steps, uncertainty.seed)
        self.posterior = table.observed + unobserved
        median = ClosedForm(
            table, lambda _: np.array([np.median(unobserved)]), np.array([unobserved.var()])
        )
        super().__init__(
            "latent class",
            sample,
            _Posterior(median, uncertainty, totals=self.posterior.ravel()),
            {},
            [],
        )
        self.r_hat, self.effective_draws = diagnose(unobserved)
        self.warnings.extend(disjoint_sources(table))
        if self.r_hat > _R_HAT or self.effective_draws < _EFFECTIVE:
            self.warnings.append(
                f"The chains have not converged (R-hat {self.r_hat:.2f}, "
                f"{self.effective_draws:,.0f} effective draws), so another seed would give other "
                "figures. Raise `draws`."
            )

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "r_hat": self.r_hat, "effective_draws": self.effective_draws}

    def _blocks(self) -> Iterable[Block]:
        return latent_blocks(self.to_dict())
