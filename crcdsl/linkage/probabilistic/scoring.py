"""Fits the model of pairs to a study's sources, and scores the pairs of a probabilistic step."""

import logging
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from crcdsl.core.errors import StudyError
from crcdsl.core.phrasing import listed
from crcdsl.core.progress import tracked
from crcdsl.core.table import Indices
from crcdsl.engines.protocol import Engine
from crcdsl.formula.conditions import fields_of
from crcdsl.linkage.pairs import Pairing
from crcdsl.linkage.plan import Plan, Rule, Source
from crcdsl.linkage.probabilistic.candidates import (
    BlockKey,
    Candidates,
    judged,
    of_one_episode,
    unjudged_pairs,
    usual_blocks,
)
from crcdsl.linkage.probabilistic.encoding import Records, encode
from crcdsl.linkage.probabilistic.pair_model import PairModel, Scored, fit_pairs
from crcdsl.linkage.probabilistic.relatives import with_relatives
from crcdsl.linkage.probabilistic.true_pairs import Quality

_log = logging.getLogger("crcdsl")
Pair = tuple[Source, Source]
LEAST_FIELDS = 3
NEGLIGIBLE = 1e-3
FEW_PAIRS = 6
"""Up to so many pairs of sources, each has a model of its own."""
_LEAST_EFFORT = 1 / 6


@dataclass(frozen=True)
class FittedPairs:
    fields: Sequence[str]
    model: PairModel
    parts: Sequence[Records]
    scale: float = 1
    """How many pairs each one stands for, where the records were sampled."""
    opaque: bool = False
    """As in `Encoded`."""

    def scored(
        self, linked: Sequence[int] | Indices = (), rejected: pl.DataFrame | None = None
    ) -> Scored:
        if not len(linked) and (rejected is None or rejected.is_empty()):
            return self._unconditional
        return self._marked(self.model.scored(linked, rejected))

    @cached_property
    def _unconditional(self) -> Scored:
        return self._marked(self.model.scored())

    def _marked(self, found: Scored) -> Scored:
        return replace(found, pairs=with_relatives(found.pairs, self.model.candidates, self.fields))


def shared_fields(names: Sequence[str], sources: Sequence[Source]) -> list[str]:
    return [name for name in dict.fromkeys(names) if all(name in s.fields for s in sources)]


def fit_tables(
    engine: Engine,
    plan: Plan,
    parts: Sequence[Records],
    fields: Sequence[str],
    *,
    quality: Quality | None = None,
    most_pairs: float = np.inf,
    rough: bool = False,
) -> FittedPairs | None:
    """The pairs between two sources, or within one. None if no block has few enough."""
    return _fitted(engine, plan, [parts], fields, (), most_pairs, quality, rough)[0]


def _fitted(
    engine: Engine,
    plan: Plan,
    several: Sequence[Sequence[Records]],
    fields: Sequence[str],
    blocks: Sequence[BlockKey],
    most_pairs: float = np.inf,
    quality: Quality | None = None,
    rough: bool = False,
) -> list[FittedPairs | None]:
    """As `fit_tables`, for several that share their comparisons and their model of errors."""
    every = list(dict.fromkeys(part for parts in several for part in parts))
    encoded, found = (
        encode(engine, plan, every, fields, quality is not None),
        dict[int, Candidates](),
    )
    sides = dict(zip(every, encoded.sides, strict=True))
    # Each two sources' sample has an error of its own, and among many those errors even out.
    effort = min(max(FEW_PAIRS / math.comb(max(len(plan.sources), 2), 2), _LEAST_EFFORT), 1)
    for number, parts in enumerate(tracked(several, "Pairing the records")):
        own = replace(encoded, sides=[sides[part] for part in parts])
        limit = plan.pair_limit(len(own.sides[0].records) + len(own.sides[-1].records))
        if keys := blocks or usual_blocks(own.sides, int(min(limit, most_pairs)), effort):
            within = parts[0].source == parts[-1].source
            found[number] = unjudged_pairs(own, keys, effort, within=within)
    if found:
        found = dict(zip(found, judged(engine, encoded, list(found.values())), strict=True))
    episode = plan.episode[1] if plan.episode else np.inf
    for number, pairs in found.items():
        windows = plan.windows({part.source for part in several[number]})
        found[number] = of_one_episode(pairs, encoded, windows, episode)
    models = dict(zip(found, fit_pairs(list(found.values()), quality, rough), strict=True))

    def fitted(model: PairModel, parts: Sequence[Records]) -> FittedPairs:
        scale = math.prod(
            engine.fetch("count_rows", table=part.table).item()
            / max(len(sides[part].records) + len(part.without), 1)
            for part in parts
            if part.every > 1
        )
        return FittedPairs(encoded.fields, model, parts, scale, encoded.opaque)

    return [fitted(models[n], parts) if n in models else None for n, parts in enumerate(several)]


def no_block(rule: Rule, fields: Sequence[str], sources: Sequence[Source]) -> StudyError:
    return StudyError(
        f'The rule "{rule.name}" finds no block of {listed(fields)} with few enough pairs of '
        f"{listed(source.name for source in sources)}.",
        "Add a field with many values, give `blocks`, or raise `max_pairs` under [linkage].",
    )


def fit_each(
    engine: Engine,
    plan: Plan,
    wanted: Mapping[Pair, tuple[Sequence[Records], Sequence[str]]],
    blocks: Sequence[Sequence[str]] = (),
    most_pairs: float = np.inf,
) -> dict[Pair, FittedPairs | None]:
    """For each two sources, a model of some of their records and fields."""
    groups, fits = defaultdict(list), dict.fromkeys(wanted)
    for pair, (_, fields) in wanted.items():
        groups[tuple(fields), pair if len(wanted) <= FEW_PAIRS else ()].append(pair)
    for (fields, _), pairs in groups.items():
        _log.info("Scoring %s", listed(f"{a.name} with {b.name}" for a, b in pairs))
        keys = [{fields.index(name): name in plan.monthly for name in each} for each in blocks]
        several = [wanted[pair][0] for pair in pairs]
        fits |= zip(pairs, _fitted(engine, plan, several, fields, keys, most_pairs), strict=True)
    return fits


def fit_step(pairing: Pairing, number: int) -> dict[Pair, FittedPairs]:
    """A model for each two sources of a probabilistic step."""
    plan, wanted, fits = pairing.plan, {}, {}
    rule = plan.rules[number - 1]
    assert rule.scoring is not None
    # The earlier rules' fields say why a pair is still unlinked, which is evidence too.
    earlier = [name for each in plan.rules[: number - 1] for name in each.fields]
    for a, b in rule.pairs:
        for condition in rule.scoring.blocks:
            pairing.blocks(rule.name, condition, a, b, [a.keys, b.keys])
        fields = shared_fields([*rule.scoring.fields, *earlier], [a, b])
        wanted[a, b] = [Records(a, a.table), Records(b, b.table)], fields
    blocks = [list(fields_of(condition)) for condition in rule.scoring.blocks]
    for pair, fit in fit_each(pairing.engine, plan, wanted, blocks).items():
        if fit is None:
            raise no_block(rule, wanted[pair][1], pair)
        fits[pair] = fit
    return fits


def score_pairs(engine: Engine, number: int, fitted: FittedPairs, tables: Sequence[str]) -> None:
    """Add the pairs of the records in `tables`, which are still unlinked, to `scored_pairs`."""
    a, b = (part.source for part in fitted.parts)
    everyone = np.concatenate([side.records for side in fitted.model.candidates.sides])
    unlinked = pl.concat(engine.fetch("record_numbers", table=table) for table in tables)
    linked = np.setdiff1d(everyone, unlinked.to_series().to_numpy(), assume_unique=True)
    pairs = fitted.scored(linked, engine.fetch("select_all", table="rejected")).pairs
    with engine.register(pairs.filter(pl.col("probability") >= NEGLIGIBLE)):
        engine.run("add_scored_pairs", rule_number=number, a_source=a.number, b_source=b.number)
