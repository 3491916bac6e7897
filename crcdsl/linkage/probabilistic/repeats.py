"""Records of one source that are one case, by the weight of evidence.

One list alone cannot teach how true pairs differ: any common pattern would pass for a repeat. So
the errors are learnt between lists, where a record has one partner at most.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crcdsl.core.errors import StudyError
from crcdsl.engines.protocol import Engine
from crcdsl.linkage.plan import Plan, Source
from crcdsl.linkage.probabilistic.encoding import Records
from crcdsl.linkage.probabilistic.pair_model import PAIR, Scored, model_error
from crcdsl.linkage.probabilistic.scoring import (
    LEAST_FIELDS,
    FittedPairs,
    fit_tables,
    no_block,
    shared_fields,
)
from crcdsl.linkage.result import Register

_log = logging.getLogger("crcdsl")
_MODEL_ERROR, _STRONG_ODDS = 0.1, 10
_SURE, _NOTABLE_SHARE, _NOTABLE = 0.95, 0.002, 3
"""A source is taken to hold repeats if so many of its records surely are."""
MOST_PAIRS = 400_000
"""Of a model that only assesses the links."""


@dataclass(frozen=True)
class Repeats:
    """What one probabilistic step found in one source."""

    scored: Scored
    threshold: float

    @property
    def twins(self) -> pl.DataFrame:
        return self.scored.pairs.filter(pl.col("probability") > self.threshold).select(PAIR)

    def remaining(self, register: Register, source: Source) -> tuple[float, float]:
        """The records too many that the source still has after merging, and their error."""
        merged, pairs = register.merged, self.scored.pairs
        group = np.arange(register.records.height + 1)
        group[merged["record"].to_numpy()] = merged["merged_into"].to_numpy()
        a, b = (group[pairs[side].to_numpy()] for side in PAIR)
        probabilities, together = pairs["probability"].to_numpy(), a == b
        missed = probabilities[~together].sum() + self.scored.hidden
        # A group of three records has three pairs, and only two records too many.
        merges = (register.records["source"].gather(merged["record"] - 1) == source.number).sum()
        worth = min((merges + 1) / (together.sum() + 1), 1)
        inferred = self.scored.inferred
        error = np.sqrt(inferred + model_error(inferred, self.scored.shared) ** 2)
        # No other partner checks a repeat, so unless they are equal it may be a relative.
        error = np.hypot(error, _MODEL_ERROR * probabilities @ pairs["differ"].to_numpy())
        return float(worth * (missed - (1 - probabilities[together]).sum())), float(worth * error)


def find_repeats(engine: Engine, plan: Plan) -> dict[tuple[int, Source], Repeats]:
    """By the number of each probabilistic rule for duplicates, and source."""
    found, taught = {}, dict[tuple[object, ...], FittedPairs | None]()
    for number, rule in enumerate(plan.duplicates):
        for source in rule.sources if rule.scoring else ():
            assert rule.scoring is not None
            _log.info("Scoring the pairs within %s", source.name)
            other = _teacher(engine, plan, source, rule.scoring.fields)
            fields = shared_fields(rule.scoring.fields, [source, other])
            if len(fields) < LEAST_FIELDS:
                raise StudyError(
                    f'The rule "{rule.name}" needs another source with three of its fields, to '
                    f"learn how the records of {source.name} err.",
                    "Write a rule with `on` for this source.",
                )
            parts = [Records(s, s.eligible) for s in plan.sources if s in (source, other)]
            if (key := (*parts, *fields)) not in taught:
                taught[key] = without_copies(engine, plan, parts, fields)
            if not (teacher := taught[key]):
                raise no_block(rule, fields, [source, other])
            if fit := _within(engine, plan, [Records(source, source.eligible)], teacher):
                found[number, source] = Repeats(fit.scored(), rule.scoring.threshold)
    return found


@dataclass(frozen=True)
class Unmerged:
    """The repeats that a source still holds once its rules for duplicates have run."""

    twins: pl.DataFrame
    """The likely pairs, of which the earlier record is in the sample."""
    records: float
    """How many are too many."""
    se: float

    @classmethod
    def of(
        cls, engine: Engine, plan: Plan, parts: Sequence[Records], teacher: FittedPairs
    ) -> "Unmerged | None":
        """None if there are too few to tell from chance. `parts` are a sample and a larger one."""
        parts = list(dict.fromkeys(parts))
        size = engine.fetch("count_rows", table=parts[0].table).item()
        if not (fit := _within(engine, plan, parts, teacher, MOST_PAIRS)):
            return None
        scored, probability = fit.scored(), pl.col("probability")
        pairs = scored.pairs.filter(~pl.col("relatives"))
        sure = pairs.filter(probability > _SURE)["a_record"].n_unique()
        if sure < max(_NOTABLE, _NOTABLE_SHARE * size / fit.scale):
            return None
        # Of a case's records, all but the last have a later twin.
        each = pairs.group_by("a_record").agg(1 - (1 - probability).product())[:, 1]
        found, inferred = (
            float(each.sum()) + scored.hidden,
            float((each * (1 - each)).sum()) + scored.hidden,
        )
        variance = inferred + model_error(inferred, found) ** 2 + found * (1 - 1 / fit.scale)
        return cls(
            pairs.filter(probability > 0.5), fit.scale * found, fit.scale * math.sqrt(variance)
        )


def without_copies(
    engine: Engine,
    plan: Plan,
    parts: Sequence[Records],
    fields: Sequence[str],
    most_pairs: float = np.inf,
) -> FittedPairs | None:
    """Repeats are set aside first, or the model would learn their errors as marks of false pairs.

    Two records with the same best partner are likely to be one case, and the weaker is left out.
    """
    parts = [parts[0], replace(parts[1], every=1)]
    if not (rough := fit_tables(engine, plan, parts, fields, most_pairs=most_pairs, rough=True)):
        return None
    found, strong = rough.model.candidates, np.flatnonzero(rough.model.odds > _STRONG_ODDS)
    strong = strong[np.argsort(-rough.model.odds[strong], kind="stable")]
    pairs = pl.DataFrame(
        [found.sides[0].records[found.a[strong]], found.sides[1].records[found.b[strong]]],
        PAIR,
        orient="col",
    )
    copies = [
        pairs.filter(pl.col(own).is_first_distinct()).filter(~pl.col(other).is_first_distinct())[
            own
        ]
        for own, other in (PAIR, PAIR[::-1])
    ]
    parts = [replace(p, without=tuple(own)) for p, own in zip(parts, copies, strict=True)]
    return fit_tables(engine, plan, parts, rough.fields, most_pairs=most_pairs)


def _teacher(engine: Engine, plan: Plan, source: Source, fields: tuple[str, ...]) -> Source:
    """The other source that has most of the fields, and then most records."""
    return max(
        (other for other in plan.sources if other != source),
        key=lambda other: (
            len(shared_fields(fields, [source, other])),
            engine.fetch("count_rows", table=other.eligible).item(),
        ),
    )


def _within(
    engine: Engine,
    plan: Plan,
    parts: Sequence[Records],
    teacher: FittedPairs,
    most_pairs: float = np.inf,
) -> FittedPairs | None:
    if (quality := teacher.model.quality) is None:
        return None
    return fit_tables(engine, plan, parts, teacher.fields, quality=quality, most_pairs=most_pairs)
