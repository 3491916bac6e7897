"""Several reviewers' decisions on one pair: which of them stands, and how well they agree."""

from collections.abc import Sequence

import polars as pl

from crcdsl.core.result import Json

DIFFER = "reviewers differ"
"""The reason of a pair that is to be decided again. That decision settles it."""


def latest(rows: pl.DataFrame) -> pl.DataFrame:
    """Without the rows that a named reviewer has revised since."""
    is_last = pl.struct("record_a", "record_b", "reviewer", "settles").is_last_distinct()
    return rows.filter(is_last | pl.col("reviewer").is_null())


def reconciled(decided: pl.DataFrame, pair: Sequence[str]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The decisions that stand, and the pairs on which reviewers differ.

    Rows without a name may all be one person's, so a contradiction among them stays a fault.
    """
    accepted, settles = pl.col("accepted"), pl.col("settles")
    is_final = settles & pl.struct(*pair, "settles").is_last_distinct()
    rows = decided.filter(is_final | ~settles.any().over(pair))
    unnamed = accepted.filter(pl.col("reviewer").is_null()).n_unique().over(pair)
    differ = (accepted.n_unique().over(pair) > 1) & (unnamed < 2)
    return rows.filter(~differ), rows.filter(differ)[pair].unique(maintain_order=True)


def agreement(decided: pl.DataFrame, pair: Sequence[str]) -> Json:
    """Among the pairs that two reviewers have decided, with Cohen's kappa."""
    own = decided.filter(~pl.col("settles")).unique([*pair, "reviewer"], keep="last")
    both = own.group_by(pair).agg(pl.col("accepted").sort_by("reviewer"))["accepted"]
    if not (count := len(both := both.filter(both.list.len() > 1))):
        return {}
    first, second = (both.list.get(index).to_numpy() for index in (0, 1))
    agreed = int((first == second).sum())
    chance = float(first.mean() * second.mean() + (1 - first.mean()) * (1 - second.mean()))
    kappa = (agreed / count - chance) / (1 - chance) if chance < 1 else None
    return {"reviewed_twice": count, "agreed": agreed, "kappa": kappa}
