"""Corrects a table for links that were missed or wrongly made, at stated or estimated rates.

Each record of a case comes loose on its own with one probability, and then counts as a case alone.
That undoes false links, and run backwards it restores missed ones. With two sources, the shared
cases are multiplied by (1 - false) / (1 - missed), as in Ding and Fienberg's estimator.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.table import CaptureTable, Floats, histories

ESTIMATE = "estimate"
"""As a `missed_rate`, it applies the estimate of what rules missed."""
MATCH_PROBABILITIES = "the match probabilities"
"""What counts allow for if they are drawn with the links."""


@dataclass(frozen=True)
class StatedErrors:
    missed: tuple[float, float]
    false: tuple[float, float]
    """Each rate lies evenly between two bounds."""
    seed: int

    @classmethod
    def of(cls, missed: object, false: object, seed: int) -> "StatedErrors | None":
        missed = 0 if missed == ESTIMATE else missed
        found = cls(_bounds("missed_rate", missed), _bounds("false_rate", false), seed)
        return found if found.missed[1] or found.false[1] else None

    def __str__(self) -> str:
        def text(low: float, high: float) -> str:
            return f"{low:.1%}" + f" to {high:.1%}" * (high > low)

        return f"{text(*self.missed)} of true links missed and {text(*self.false)} of links false"

    @property
    def _stays(self) -> list[float]:
        return [math.sqrt(1 - sum(rate) / 2) for rate in (self.missed, self.false)]

    def corrected(self, counts: Floats) -> Floats:
        return _not_negative(_loosened(counts, self._stays[1] / self._stays[0]))

    def correct(self, table: CaptureTable) -> CaptureTable:
        missed, false = self._stays
        exact = _loosened(table.counts, false / missed)
        counts = _not_negative(exact)
        if np.abs(counts - exact).sum() > 0.05 * exact.sum():
            raise NoEstimateError(
                f"The sources cannot have {self}: some would share more cases than they hold.",
                "Lower `missed_rate`.",
            )
        random, draws = np.random.default_rng(self.seed), len(table.draws())
        # Which links were false, which were missed, and what the rates really are.
        noise = _loosened(np.tile(table.counts, (draws, 1, 1)), false, random) - _loosened(
            table.counts, false
        )
        noise -= _loosened(np.tile(counts, (draws, 1, 1)), missed, random) - _loosened(
            counts, missed
        )
        rates = [random.uniform(*rate, (draws, 1, 1)) for rate in (self.false, self.missed)]
        linked = table.counts + (0 if table.deviations is None else table.deviations)
        varied = _loosened(
            np.broadcast_to(linked, noise.shape), np.sqrt((1 - rates[0]) / (1 - rates[1]))
        )
        return replace(
            table, counts=counts, deviations=varied - exact + _loosened(noise, 1 / missed)
        )


@dataclass(frozen=True)
class EstimatedErrors:
    """Each array has an entry for each source."""

    log_stays: Floats
    """The log probability that a record stayed with its case, net of false links."""
    stays_se: Floats
    repeats: Floats
    """The share of its records that still repeat another."""
    repeats_se: Floats
    words: str
    seed: int

    @classmethod
    def of(
        cls, linked: Floats, shared: Floats, se: Floats, repeats: Floats, words: str, seed: int
    ) -> "EstimatedErrors":
        """The first three are (sources, sources): the cases that each two share in the table, in
        truth, and the error of that. `repeats` is (2, sources): their shares and errors.
        """
        a, b = np.nonzero(np.triu(shared > 0, 1) & (linked > 0))
        weights = np.sqrt(shared[a, b])[:, None]
        # Two records stay together if both stay, so each pair of sources gives an equation.
        design = (np.eye(len(shared))[a] + np.eye(len(shared))[b]) * weights
        targets = np.column_stack([np.log(linked[a, b] / shared[a, b]), se[a, b] / shared[a, b]])
        log_stays, stays_se = np.linalg.lstsq(design, targets * weights, rcond=None)[0].T
        return cls(log_stays, stays_se, repeats[0], repeats[1], words, seed)

    def __str__(self) -> str:
        return self.words

    def rounded(self) -> "EstimatedErrors":
        """To a few digits, which can be published, and say nothing of any one count."""
        arrays = (self.log_stays, self.stays_se, self.repeats, self.repeats_se)
        stays, stays_se, repeats, repeats_se = (np.round(each, 3) + 0.0 for each in arrays)
        words = "errors of linkage, at the rates in the table link_rates"
        return EstimatedErrors(stays, stays_se, repeats, repeats_se, words, self.seed)

    def merged(self, members: Sequence[Sequence[int]]) -> "EstimatedErrors":
        """For a table whose sources are some of these, or unions of them."""
        arrays = (self.log_stays, self.stays_se, self.repeats, self.repeats_se)
        means = [np.array([each[list(own)].mean() for own in members]) for each in arrays]
        return EstimatedErrors(means[0], means[1], means[2], means[3], self.words, self.seed)

    def corrected(self, counts: Floats) -> Floats:
        return _not_negative(self._restored(counts, 0, 0))

    def correct(self, table: CaptureTable) -> CaptureTable:
        draws = len(table.draws())
        # The sources err together, since one model judged them all.
        normal = ndtri((np.arange(draws) + 0.5) / draws)[:, None, None]
        random = np.random.default_rng(self.seed)
        linked = table.counts + (0 if table.deviations is None else table.deviations)
        stack = np.broadcast_to(linked, (draws, *table.counts.shape))
        varied = self._restored(stack, random.permutation(normal), random.permutation(normal))
        deviations = varied - self._restored(table.counts, 0, 0)
        return replace(table, counts=self.corrected(table.counts), deviations=deviations)

    def _restored(
        self, counts: Floats, stays_z: float | Floats, repeats_z: float | Floats
    ) -> Floats:
        counts = _loosened(counts, np.exp(-self.log_stays + stays_z * self.stays_se))
        present = histories(len(self.repeats))
        extra = (counts @ present) * (self.repeats + repeats_z * self.repeats_se)
        counts[..., 1 << np.arange(len(self.repeats))] -= extra
        return counts


LinkErrors = StatedErrors | EstimatedErrors


def _bounds(key: str, value: object) -> tuple[float, float]:
    given = value if isinstance(value, list) else [value, value]
    ends = [float(end) for end in given if isinstance(end, int | float) and type(end) is not bool]
    if not len(given) == len(ends) == 2 or not 0 <= ends[0] <= ends[1] <= 0.5:
        hint = "Give a share up to 0.5, such as 0.02, or a range such as [0.01, 0.05]."
        hint += f' Or give "{ESTIMATE}".' * (key == "missed_rate")
        raise InputError(f"linkage.{key} is {value!r}.", hint)
    return ends[0], ends[1]


def _loosened(
    counts: Floats, stays: float | Floats, random: np.random.Generator | None = None
) -> Floats:
    """`stays` is the probability that a record stays with its case. `random` adds the noise."""
    counts, present = np.array(counts), histories(counts.shape[-1].bit_length() - 1)
    by_source = stays * np.ones(present.shape[1])
    for bit, on in enumerate(present.T):
        cells, own = np.flatnonzero(on & (present.sum(axis=1) > 1)), by_source[..., bit, None]
        loose = counts[..., cells] * (1 - own)
        if random is not None:
            loose += np.sqrt(np.abs(loose) * own) * random.standard_normal(loose.shape)
        counts[..., cells] -= loose
        counts[..., cells ^ (1 << bit)] += loose
        counts[..., 1 << bit] += loose.sum(axis=-1)
    return counts


def _not_negative(counts: Floats) -> Floats:
    """Small cells can go below 0. They are set to it, and each source keeps its cases if it can."""
    present = histories(counts.shape[-1].bit_length() - 1)
    raised = np.maximum(-counts, 0) * (present.sum(axis=1) > 1)
    counts = counts + raised
    counts[:, 1 << np.arange(present.shape[1])] -= raised @ present
    return np.where(counts > 1e-9, counts, 0)
