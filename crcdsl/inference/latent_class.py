"""The posterior of the Bayesian latent class model of Manrique-Vallier (2016).

Cases fall into classes, and within a class the sources are independent. Class shares have a
stick-breaking prior whose concentration is Gamma(0.25, 0.25), each capture probability is uniform,
and the prior of the total is 1/N.

Gibbs steps alone take about as many steps as there are cases to reshape a class. So each is
followed by a Hamiltonian move with the classes and the total summed out. All chains step together.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import betaln, expit, log_expit

from crcdsl.core.progress import tracked
from crcdsl.core.table import Floats, Indices, histories

_LEAST_LOG = -40


class Halves:
    def __init__(self, on: Floats, cases: Floats) -> None:
        """`cases` is (chains, histories). The first history is the all-absent one."""
        halves = [np.unique(h, axis=0, return_inverse=True) for h in np.array_split(on, 2, axis=1)]
        (first, rows), (second, columns) = halves
        self._split, self._places = len(first), (rows * len(second) + columns)[1:]
        self._cases = np.zeros((len(cases), len(first), len(second)), np.float32)
        self._cases.reshape(len(cases), -1)[:, self._places] = cases[:, 1:]
        # A class's log probability of no source goes with the first half.
        self._design = block_diag(np.column_stack([np.ones(len(first)), first]), second)
        self._single = self._design.astype(np.float32)

    def probabilities(self, absent: Floats, log_odds: Floats) -> Floats:
        """Of each history that holds cases, (chains, histories)."""
        factors = np.exp(self._design @ _stacked(absent, log_odds).mT)
        table = factors[:, : self._split] @ factors[:, self._split :].mT
        return np.asarray(table.reshape(len(table), -1)[:, self._places])

    def expected(self, absent: Floats, log_odds: Floats) -> tuple[Floats, Floats]:
        """Each class's expected observed cases, and those of them on each source.

        It is in single precision. That only steers a Hamiltonian move, whose acceptance is exact.
        """
        stacked = _stacked(absent, log_odds).astype(np.float32)
        logs = stacked.reshape(-1, stacked.shape[2]) @ self._single.T
        factors = np.exp(np.maximum(logs, _LEAST_LOG)).reshape(*absent.shape, -1)
        first, second = factors[:, :, : self._split], factors[:, :, self._split :]
        scale = first.mT @ second
        np.divide(self._cases, scale, out=scale)
        factors *= np.concatenate([second @ scale.mT, first @ scale], axis=2)
        sums = (factors.reshape(len(logs), -1) @ self._single).reshape(stacked.shape).astype(float)
        return sums[:, :, 0], sums[:, :, 1:]


def _stacked(absent: Floats, log_odds: Floats) -> Floats:
    return np.concatenate([absent[:, :, None], log_odds], axis=2)


_SHAPE, _RATE = 0.25, 0.25
_LEAPFROG_STEPS, _LEAPFROG_STEPS_ON_HALVES = 25, 16
_TARGET_ACCEPTANCE = 0.75
_HISTORIES_A_GIBBS_STEP = 256
"""With more, Gibbs steps cost most and are spaced out, and the rest works on `Halves`."""


@dataclass(frozen=True)
class _Data:
    """The all-absent history comes first, then those that hold cases."""

    on: Floats
    cases: Floats
    """(chains, histories): each chain may have a table of its own."""
    halves: Halves | None


def sample_unobserved(
    counts: Floats, classes: int, steps: int, random: np.random.Generator
) -> Floats:
    """(chains, draws), after a quarter of the steps as warm-up. `counts` is (chains, histories).

    A chain's state is (classes, 1 + sources), in log odds: each class's stick, then its capture
    probabilities. The last class takes what is left, and its stick is a dummy.
    """
    chains, held = len(counts), np.append(0, np.flatnonzero(counts.any(axis=0)))
    on = histories(counts.shape[1].bit_length() - 1)[held].astype(float)
    cases = counts[:, held]
    data = _Data(on, cases, Halves(on, cases) if len(held) >= _HISTORIES_A_GIBBS_STEP else None)
    # Chains start far apart, so that their agreement means something.
    state = random.normal(
        random.uniform(-3, 0, (chains, 1, 1)), 1, (chains, classes, 1 + on.shape[1])
    )
    concentration, length = np.ones(chains), 0.5 / np.sqrt(counts.sum(axis=1))
    found = np.zeros((chains, steps))
    gibbs_every = 1 + len(held) // _HISTORIES_A_GIBBS_STEP
    for step in tracked(range(steps), "Sampling"):
        if step % gibbs_every:
            found[:, step] = _draw_unobserved(data, _classes(state)[1], random)
        else:
            members = _draw_members(data, state, random)
            found[:, step] = members[:, 0].sum(axis=1)
            members, concentration = _reorder(members, concentration, random)
            state = _draw_state(data, members, concentration, random)
        state, acceptance = _hamiltonian_move(data, state, concentration, length, random)
        if step < steps // 4:
            length *= np.exp((acceptance.mean() - _TARGET_ACCEPTANCE) / 5)
    return found[:, steps // 4 :]


def _classes(state: Floats) -> tuple[Floats, Floats]:
    """The log probability of each class with no source, and the probability of being seen."""
    soft = np.log1p(np.exp(-np.abs(state)))
    missed = -np.maximum(state, 0) - soft
    log_shares = np.minimum(state[:, :, 0], 0) - soft[:, :, 0]
    log_shares[:, -1] = 0
    log_shares[:, 1:] += missed[:, :-1, 0].cumsum(axis=1)
    never = missed[:, :, 1:] @ np.ones(state.shape[2] - 1)
    # Taking the all-absent history from 1 would lose every digit where few are seen.
    return log_shares + never, np.vecdot(np.exp(log_shares), -np.expm1(never))


def _joint(data: _Data, state: Floats) -> tuple[Floats, Floats]:
    """Probabilities of each history and class, (chains, histories, classes), and of being seen."""
    absent, seen = _classes(state)
    return np.exp(data.on @ state[:, :, 1:].mT + absent[:, None]), seen


def _draw_unobserved(data: _Data, seen: Floats, random: np.random.Generator) -> Indices:
    return random.negative_binomial(data.cases.sum(axis=1), np.clip(seen, 1e-9, 1))


def _draw_members(data: _Data, state: Floats, random: np.random.Generator) -> Floats:
    joint, seen = _joint(data, state)
    cases = data.cases.astype(np.int64)
    cases[:, 0] = _draw_unobserved(data, seen, random)
    return random.multinomial(cases, joint / joint.sum(axis=2, keepdims=True)).astype(float)


def _later(sizes: Floats) -> Floats:
    """The cases in the classes after each."""
    return np.asarray(sizes.sum(axis=1, keepdims=True) - sizes.cumsum(axis=1))


def _reorder(
    members: Floats, concentration: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Metropolis moves of the order and the concentration, with the sticks summed out.

    Without them, a chain whose main class comes last stays there, with far too many small classes.
    """
    sizes, chains = members.sum(axis=1), np.arange(len(members))
    classes = sizes.shape[1]

    def log_density(order: Indices, alpha: Floats) -> Floats:
        ordered = sizes[chains[:, None], order]
        sticks = betaln(1 + ordered, alpha[:, None] + _later(ordered))[:, :-1].sum(axis=1)
        return np.asarray(sticks + (_SHAPE + classes - 1) * np.log(alpha) - _RATE * alpha)

    order = np.tile(np.arange(classes), (len(chains), 1))
    density = log_density(order, concentration)
    for swaps in (True, False, True, False):
        other, alpha = order.copy(), concentration * np.exp(random.normal(0, 2, len(chains)))
        if swaps:
            # Picking by size is symmetric, since a class keeps its size when it moves.
            one = random.multinomial(1, (sizes / sizes.sum(axis=1, keepdims=True))).argmax(axis=1)
            place, to = (order == one[:, None]).argmax(axis=1), random.choice(classes, len(chains))
            other[chains, place], other[chains, to] = order[chains, to], one
        proposed = log_density(other, alpha)
        taken = proposed - density > -random.standard_exponential(len(chains))
        order[taken], density[taken] = other[taken], proposed[taken]
        concentration = np.where(taken, alpha, concentration)
    return np.take_along_axis(members, order[:, None], axis=2), concentration


def _tallied(data: _Data, members: Floats) -> tuple[Floats, Floats]:
    """Each class's cases, and those of them on each source."""
    return members.sum(axis=1), members.mT @ data.on


def _beta_shapes(sizes: Floats, caught: Floats, concentration: Floats) -> tuple[Floats, Floats]:
    """Given who is in which class, each part of the state is a beta variable with these shapes."""
    hits = np.concatenate([sizes[..., None], caught], axis=2) + 1
    misses = sizes[..., None] + 2 - hits
    misses[:, :, 0] = np.maximum(_later(sizes), 0) + concentration[:, None]
    hits[:, -1, 0] = misses[:, -1, 0] = 1
    return hits, misses


def _draw_state(
    data: _Data, members: Floats, concentration: Floats, random: np.random.Generator
) -> Floats:
    shapes = np.array(_beta_shapes(*_tallied(data, members), concentration))
    # A small shape gives gamma draws that only their logs can hold.
    logs = np.log(random.standard_gamma(shapes + 1))
    logs -= random.standard_exponential(shapes.shape) / shapes
    return np.asarray(logs[0] - logs[1])


def _gradient(data: _Data, state: Floats, concentration: Floats) -> Floats:
    if data.halves:
        absent, seen = _classes(state)
        sizes, caught = data.halves.expected(absent, state[:, :, 1:])
        sizes += np.exp(absent) * (data.cases.sum(axis=1) / seen)[:, None]
    else:
        joint, seen = _joint(data, state)
        scale = data.cases / joint.sum(axis=2)
        scale[:, 0] = data.cases.sum(axis=1) / seen
        sizes, caught = _tallied(data, joint * scale[..., None])
    hits, misses = _beta_shapes(sizes, caught, concentration)
    return np.asarray(hits - (hits + misses) * expit(state))


def _log_posterior(data: _Data, state: Floats, concentration: Floats) -> Floats:
    nobody = np.zeros_like(state)
    hits, misses = _beta_shapes(nobody[:, :, 0], nobody[:, :, 1:], concentration)
    prior = (hits * log_expit(state) + misses * log_expit(-state)).sum(axis=(1, 2))
    if data.halves:
        absent, seen = _classes(state)
        probabilities = data.halves.probabilities(absent, state[:, :, 1:])
    else:
        joint, seen = _joint(data, state)
        probabilities = joint[:, 1:].sum(axis=2)
    return np.asarray(prior + np.vecdot(np.log(probabilities / seen[:, None]), data.cases[:, 1:]))


def _hamiltonian_move(
    data: _Data, start: Floats, concentration: Floats, length: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The state after a Hamiltonian move, and each chain's probability of having taken it."""
    step = (length * random.uniform(0.5, 1.5, len(start)))[:, None, None]
    state, momentum = start, random.standard_normal(start.shape)
    before = _log_posterior(data, start, concentration) - (momentum**2).sum(axis=(1, 2)) / 2
    steps = _LEAPFROG_STEPS_ON_HALVES if data.halves else _LEAPFROG_STEPS
    # A path that overflows ends in NaN, and is refused.
    with np.errstate(all="ignore"):
        for index in range(steps + 1):
            share = 0.5 if index in (0, steps) else 1
            momentum += share * step * _gradient(data, state, concentration)
            state = state + step * momentum if index < steps else state
        after = _log_posterior(data, state, concentration) - (momentum**2).sum(axis=(1, 2)) / 2
        acceptance = np.where(np.isfinite(after), np.exp(np.minimum(after - before, 0)), 0)
    return np.where(
        (random.random(len(start)) < acceptance)[:, None, None], state, start
    ), acceptance
