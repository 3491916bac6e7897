"""Whether chains agree, and how many independent draws they are worth (Vehtari et al. 2021)."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from crcdsl.core.table import Floats


def diagnose(draws: Floats) -> tuple[float, float]:
    """The split R-hat and the effective size of (chains, draws), both on normal scores."""
    length = draws.shape[1] // 2
    halves = draws[:, : 2 * length].reshape(-1, length)
    scores = ndtri((rankdata(halves).reshape(halves.shape) - 3 / 8) / (halves.size + 1 / 4))
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    within = covariances[0] * length / (length - 1)
    if not within:
        return 1.0, float(halves.size)
    total = covariances[0] + scores.mean(axis=1).var(ddof=1)
    correlations = 1 - (within - covariances) / total
    # Geyer's sums of neighbours, while they stay positive and fall.
    pairs = np.minimum.accumulate(correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(np.sqrt(total / within)), float(
        halves.size / max(2 * pairs[pairs > 0].sum() - 1, 1)
    )
