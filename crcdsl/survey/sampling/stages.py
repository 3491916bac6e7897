"""The stages of a design as arrays: variances, degrees of freedom and bootstrap factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crcdsl.core.table import Flags, Floats, Indices


@dataclass(frozen=True)
class Stage:
    """Units drawn at random within groups. A group is a stratum, or a unit of the stage before."""

    unit: Indices
    """Each row's unit. Units that were drawn and found empty have no row."""
    group: Indices
    """Each unit's group."""
    fraction: Floats
    """By group, the share of its units that was drawn, or 0 if that is not known."""
    reach: Floats
    """By group, the product of the earlier stages' fractions."""
    stratum: Indices
    """By group."""
    of_rows: bool

    @cached_property
    def drawn(self) -> Indices:
        return np.bincount(self.group, minlength=len(self.fraction))

    @cached_property
    def varies(self) -> Flags:
        """The groups whose draw adds to the variance."""
        return (self.reach > 0) & (self.fraction < 1) & (self.drawn > 0)

    @property
    def lonely(self) -> Flags:
        return np.asarray(self.varies & (self.drawn == 1))

    def totals(self, values: Floats) -> Floats:
        """(rows, columns) to (units, columns)."""
        totals = np.zeros((len(self.group), values.shape[1]))
        np.add.at(totals, self.unit, values)
        return totals


@dataclass(frozen=True)
class Draw:
    """One stage, as each row states it."""

    unit: Indices | None
    """Numbered from 0 across the whole sample. None if the rows themselves were drawn."""
    drawn: Floats
    size: Floats | None


def nested(strata: Indices, draws: Sequence[Draw]) -> list[Stage]:
    stages: list[Stage] = []
    stratum = np.arange(strata.max() + 1)
    parent, reach = strata, np.ones(len(stratum))
    for draw in draws:
        unit = np.arange(len(strata)) if draw.unit is None else draw.unit
        group = np.zeros(unit.max() + 1, np.intp)
        drawn, fraction = np.zeros(len(reach), np.intp), np.zeros(len(reach))
        group[unit], drawn[parent] = parent, draw.drawn
        if draw.size is not None:
            fraction[parent] = draw.drawn / draw.size
        empty = drawn - np.bincount(group, minlength=len(reach))
        group = np.concatenate([group, np.repeat(np.arange(len(reach)), empty)])
        stages.append(Stage(unit, group, fraction, reach, stratum, draw.unit is None))
        parent, reach, stratum = unit, (reach * fraction)[group], stratum[group]
    return stages


def variances(stages: Sequence[Stage], values: Floats) -> Floats:
    """Of the sum of each column of (rows, columns). The values are weighted already."""
    return np.asarray((_deviations(stages, values) ** 2).sum(axis=0))


def covariance(stages: Sequence[Stage], values: Floats) -> Floats:
    """Of the columns' sums."""
    deviations = _deviations(stages, values)
    return np.asarray(deviations.T @ deviations)


def _deviations(stages: Sequence[Stage], values: Floats) -> Floats:
    """Each unit's total less its group's mean, scaled so that their squares add up to the variance.

    A multistage variance is a sum of one-stage ones. A unit that was drawn alone is
    compared with its stratum's others, which errs high.
    """
    parts = []
    for stage in stages:
        totals, group, stratum = stage.totals(values), stage.group, stage.stratum[stage.group]
        has_peers = (np.bincount(stratum)[stratum] > 1)[:, None]
        centre = np.where(
            stage.lonely[group, None], _means(totals, stratum) * has_peers, _means(totals, group)
        )
        unbiased = stage.drawn / np.maximum(stage.drawn - 1, 1)
        factor = np.where(stage.varies, stage.reach * (1 - stage.fraction) * unbiased, 0)
        parts.append((totals - centre) * np.sqrt(factor)[group, None])
    return np.vstack(parts)


def _means(values: Floats, labels: Indices) -> Floats:
    """For each row, the mean of the rows that have its label."""
    sums = np.zeros((labels.max() + 1, values.shape[1]))
    np.add.at(sums, labels, values)
    return np.asarray(sums[labels] / np.bincount(labels)[labels, None])


def degrees_of_freedom(stages: Sequence[Stage], rows: Flags) -> float:
    """Units less groups, at the first stage that was not a census. Infinite if all were."""
    free = units = 0
    for stage in stages:
        held = np.unique(stage.unit[rows])
        held = held[(stage.varies & (stage.reach == 1))[stage.group[held]]]
        free += int(np.maximum(stage.drawn[np.unique(stage.group[held])] - 1, 1).sum())
        units += len(held)
    return min(free, units - 1) if units else np.inf


def bootstrap_factors(
    stages: Sequence[Stage], order: Indices, draws: int, random: np.random.Generator
) -> Floats:
    """Multipliers of the weights, (draws, rows): half of each group's units, at every stage.

    They are scaled so that a total varies as its design says, and none is negative. `order` sorts
    the rows by their values, so that their order in the file changes nothing.
    """
    factors = np.ones((draws, len(order)))
    mean_square = np.ones(len(stages[0].reach))
    for stage in stages:
        # Earlier factors have a mean square that would inflate this stage's part.
        part = np.where(stage.varies, stage.reach * (1 - stage.fraction), 0) / mean_square
        count = np.maximum(stage.drawn, 2)
        half = count // 2
        keys = random.random((draws, len(stage.group)))
        if stage.of_rows:
            keys[:, order[np.argsort(stage.group[order], kind="stable")]] = keys.copy()
        rank = np.argsort(np.argsort(stage.group + keys, axis=1), axis=1)
        rank -= (np.cumsum(stage.drawn) - stage.drawn)[stage.group]
        taken = np.where(stage.lonely[stage.group], keys < 0.5, rank < half[stage.group])
        scale = np.sqrt(part * half / (count - half))[stage.group]
        factors *= (1 + scale * (taken * (count / half)[stage.group] - 1))[:, stage.unit]
        mean_square = (mean_square * (1 + part))[stage.group]
    return factors
