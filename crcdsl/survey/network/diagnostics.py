"""Whether a respondent-driven sample has forgotten its seeds."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import CHAINS, Diagnostic
from crcdsl.core.table import Floats, Indices
from crcdsl.survey.network.chains import Chains

_LAST, _DRIFT = 50, 0.02
_SHUFFLES, RARE, _STRONG = 999, 0.05, 1.3


def recruitments(chains: Chains) -> pl.DataFrame:
    moves = chains.kinds.sum(axis=0).reshape(2, 2).astype(int)
    return pl.DataFrame(
        {"recruiter": ["negative", "positive"], "negative": moves[:, 0], "positive": moves[:, 1]}
    )


def homophily(chains: Chains) -> float | None:
    """Recruitments within a group, over those expected if the recruiter's made no difference."""
    moves = chains.kinds.sum(axis=0).reshape(2, 2)
    expected = moves.sum(axis=0) @ moves.sum(axis=1)
    return float(moves.trace() * moves.sum() / expected) if expected else None


def running(chains: Chains, weights: Floats, order: Indices, tree: Indices) -> pl.DataFrame:
    """The estimate after each respondent, in the whole sample and in their own tree."""
    rows = order[chains.known[order]]
    frame = pl.DataFrame({"tree": tree[rows], "w": weights[rows], "y": chains.outcome[rows]})
    share = (pl.col("w") * pl.col("y")).cum_sum() / pl.col("w").cum_sum()
    place = pl.int_range(1, pl.len() + 1)
    return frame.select(
        "tree",
        respondents=place,
        prevalence=share,
        in_tree=place.over("tree"),
        own=share.over("tree"),
    )


def bottleneck_p(chains: Chains, weights: Floats, tree: Indices, seed: int) -> float | None:
    """How often the trees' estimates differ as much when outcomes are shuffled among people."""
    _, tree = np.unique(tree[chains.known], return_inverse=True)
    weights, outcome = weights[chains.known], chains.outcome[chains.known]
    if not tree.any():
        return None

    def between_trees(values: Floats) -> float:
        own = np.bincount(tree, weights * values) / np.bincount(tree, weights)
        return float(np.bincount(tree) @ (own - np.average(values, weights=weights)) ** 2)

    random, seen = np.random.default_rng(seed), between_trees(outcome) - 1e-12
    beyond = sum(between_trees(random.permutation(outcome)) >= seen for _ in range(_SHUFFLES))
    return (beyond + 1) / (_SHUFFLES + 1)


def warnings(
    path: pl.DataFrame, ratio: float | None, p_value: float | None
) -> Iterator[Diagnostic]:
    last = path["prevalence"].tail(_LAST).to_numpy()
    if (drift := np.abs(last - last[-1]).max()) > _DRIFT:
        yield CHAINS.warning(
            "not_converged",
            "The estimate moved by {drift:.1f} points over the last {last} respondents, so it may "
            "not have converged. Recruit further waves, or report it as provisional.",
            drift=100 * drift,
            last=len(last),
        )
    if p_value is not None and p_value < RARE:
        yield CHAINS.warning(
            "bottleneck",
            "The seeds' trees differ by more than chance. The population may be split, and the "
            "estimate then depends on the seeds. Estimate each part apart, with `by`.",
        )
    if ratio is not None and ratio > _STRONG:
        yield CHAINS.warning(
            "homophily",
            "People recruit their like (homophily {ratio:.2f}), so the seeds' bias fades slowly. "
            "Check in its chart that the estimate has settled.",
            ratio=ratio,
        )
