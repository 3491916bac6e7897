"""Pairs that may be twins or namesakes at one address. No weight of evidence can tell."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from crcdsl.core.folding import fold
from crcdsl.linkage.plan import is_birth_date
from crcdsl.linkage.probabilistic.agreement import (
    DIFFERENT,
    EQUAL,
    MISSING,
    NEAR,
    STATE_OF,
    TO_ALIKE,
)
from crcdsl.linkage.probabilistic.candidates import Candidates

_GIVEN_NAME = re.compile(r"first|given|fore|prenom|vorname|nombre|^fname")
_LEAST_AGREEING = 3
_FEW, _RARE = 3, 0.005


def with_relatives(pairs: pl.DataFrame, found: Candidates, fields: Sequence[str]) -> pl.DataFrame:
    """Marks the likely pairs whose given name or birth date is quite different, and nothing else.

    Such a pair is no likelier than not, and is not linked, if that field is seldom wrong or if the
    sources hold such relatives within themselves. Otherwise an error is the better explanation.
    """
    levels, probabilities = found.levels[pairs["row"].to_numpy()], pairs["probability"].to_numpy()
    likely = probabilities > 0.5
    agreeing = (levels[:, found.telling] == EQUAL).sum(axis=1)
    alone = ((levels[:, found.telling] != MISSING).sum(axis=1) == agreeing + 1) & likely
    marked = np.zeros(len(levels), bool)
    for field, (level, name) in enumerate(zip(levels.T, map(fold, fields), strict=True)):
        if _GIVEN_NAME.search(name):
            # Twins' names often start alike, which is the last and weakest test.
            differs = (level == DIFFERENT) | (level == DIFFERENT + TO_ALIKE - 1)
        elif is_birth_date(name):
            differs = (level == DIFFERENT) | ((STATE_OF[level] == NEAR) & (level >= DIFFERENT + 9))
        else:
            continue
        own = differs & alone & (agreeing >= _LEAST_AGREEING)
        reliable = (differs & likely).sum() <= max(_FEW, _RARE * likely.sum())
        if own.any() and (reliable or _relatives_within(found, field) >= own.sum() / 2):
            probabilities = np.where(own, 0.5, probabilities)
        marked |= own
    return pairs.with_columns(probability=pl.Series(probabilities), relatives=pl.Series(marked))


def _relatives_within(found: Candidates, field: int) -> int:
    """The records that differ in this field alone from an earlier one of their own source."""
    others = [f for f, telling in enumerate(found.telling) if telling and f != field]
    count = 0
    for side in () if found.within else found.sides:
        keys = np.column_stack([side.loose[:, field], side.exact[:, others]])
        known = (keys[:, 0] > 0) & ((keys > 0).sum(axis=1) > _LEAST_AGREEING)
        if (rows := pl.DataFrame(list(keys[known].T)).unique()).height:
            count += rows.height - rows.select(rows.columns[1:]).n_unique()
    return count
