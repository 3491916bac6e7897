"""The Bayesian latent class model of Manrique-Vallier (2016), by Gibbs sampling.

Cases fall into classes, and within a class the sources are independent. Class shares have a
stick-breaking prior whose concentration is Gamma(0.25, 0.25), each chance of capture is uniform,
and the prior of the total is 1/N. All chains take each step together.
"""

import numpy as np

from crcdsl.table import Floats, histories

_CONCENTRATION = (0.25, 0.25)


def sample_unobserved(counts: Floats, classes: int, chains: int, steps: int, seed: int) -> Floats:
    """(chains, steps). `counts` is by capture history."""
    random = np.random.default_rng(seed)
    held = np.flatnonzero(counts)
    on = histories(len(counts).bit_length() - 1)[np.append(0, held)].astype(float)
    cases = np.tile(np.append(0, counts[held]).round().astype(np.int64), (chains, 1))
    observed = int(cases[0].sum())
    # Chains start far apart, so that their agreement means something.
    chances = random.uniform(0.02, 1, (chains, 1, 1)) * random.uniform(
        0.05, 0.95, (chains, classes, on.shape[1])
    )
    log_shares, concentration = np.full((chains, classes), -np.log(classes)), np.ones(chains)
    found = np.zeros((chains, steps))
    for step in range(steps):
        missed = np.log1p(-chances)
        joint = np.exp(
            on @ (np.log(chances) - missed).mT + (log_shares + missed.sum(axis=2))[:, None]
        )
        by_history = joint.sum(axis=2)
        found[:, step] = cases[:, 0] = random.negative_binomial(
            observed, np.clip(1 - by_history[:, 0], 1e-9, 1)
        )
        members = random.multinomial(cases, joint / by_history[..., None])
        sizes, caught = members.sum(axis=1), members.mT @ on
        chances = np.clip(random.beta(1 + caught, 1 + sizes[..., None] - caught), 1e-15, 1 - 1e-15)
        later = sizes[:, ::-1].cumsum(axis=1)[:, -2::-1]
        taken, left = (
            _log_gamma(1.0 + sizes[:, :-1], random),
            _log_gamma(concentration[:, None] + later, random),
        )
        whole = np.logaddexp(taken, left)
        log_shares[:, 0], log_shares[:, 1:] = 0, (left - whole).cumsum(axis=1)
        log_shares[:, :-1] += taken - whole
        concentration = random.gamma(
            _CONCENTRATION[0] + classes - 1, 1 / (_CONCENTRATION[1] - log_shares[:, -1])
        )
    return found


def _log_gamma(shape: Floats, random: np.random.Generator) -> Floats:
    """A small shape gives draws that only their logs can hold."""
    return np.asarray(
        np.log(random.standard_gamma(shape + 1)) - random.standard_exponential(shape.shape) / shape
    )
