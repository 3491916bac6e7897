"""Fits the model of pairs to a study's sources, and scores the pairs of a probabilistic step."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from crcdsl.core.errors import StudyError
from crcdsl.core.phrasing import listed
from crcdsl.core.table import Indices
from crcdsl.engines.protocol import Engine
from crcdsl.formula.conditions import fields_of
from crcdsl.linkage.pairs import Pairing
from crcdsl.linkage.plan import Plan, Rule, Source
from crcdsl.linkage.probabilistic.candidates import BlockKey, candidates_of, usual_blocks
from crcdsl.linkage.probabilistic.encoding import encode
from crcdsl.linkage.probabilistic.pair_model import PairModel, Scored, fit_pairs
from crcdsl.linkage.probabilistic.relatives import with_relatives
from crcdsl.linkage.probabilistic.true_pairs import Quality

_log = logging.getLogger("crcdsl")
LEAST_FIELDS = 3
NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class FittedPairs:
    fields: Sequence[str]
    model: PairModel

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
    tables: Sequence[str],
    fields: Sequence[str],
    *,
    blocks: Sequence[BlockKey] = (),
    quality: Quality | None = None,
    without: Sequence[int] = (),
    every: int = 1,
    most_pairs: float = np.inf,
    rough: bool = False,
) -> FittedPairs | None:
    """The pairs between two tables, or within one. None if no block has few enough."""
    sides, kinds = encode(engine, plan, tables, fields, every, without)
    limit = plan.pair_limit(len(sides[0].records) + len(sides[-1].records))
    if not (blocks := blocks or usual_blocks(sides, int(min(limit, most_pairs)))):
        return None
    return FittedPairs(
        fields, fit_pairs(candidates_of(engine, sides, kinds, blocks, plan.seed), quality, rough)
    )


def no_block(rule: Rule, fields: Sequence[str], sources: Sequence[Source]) -> StudyError:
    return StudyError(
        f'The rule "{rule.name}" finds no block of {listed(fields)} with few enough pairs of '
        f"{listed(source.name for source in sources)}.",
        "Add a field with many values, give `blocks`, or raise `max_pairs` under [linkage].",
    )


def score_pairs(
    pairing: Pairing, number: int, sources: tuple[Source, Source], tables: Sequence[str]
) -> FittedPairs:
    """Add the pairs of the records in `tables`, which are still unlinked, to `scored_pairs`."""
    (a, b), engine, plan = sources, pairing.engine, pairing.plan
    rule = plan.rules[number - 1]
    assert rule.scoring is not None
    # The earlier rules' fields say why a pair is still unlinked, which is evidence too.
    earlier = [name for each in plan.rules[: number - 1] for name in each.fields]
    fields, blocks = shared_fields([*rule.scoring.fields, *earlier], sources), []
    for condition in rule.scoring.blocks:
        pairing.blocks(rule.name, condition, a, b, [a.keys, b.keys])
        blocks.append({fields.index(f): f in plan.monthly for f in fields_of(condition)})
    _log.info("Scoring %s with %s", a.name, b.name)
    if not (fitted := fit_tables(engine, plan, [a.table, b.table], fields, blocks=blocks)):
        raise no_block(rule, fields, sources)
    everyone = np.concatenate([side.records for side in fitted.model.candidates.sides])
    unlinked = pl.concat(engine.fetch("record_numbers", table=table) for table in tables)
    linked = np.setdiff1d(everyone, unlinked.to_series().to_numpy(), assume_unique=True)
    pairs = fitted.scored(linked, engine.fetch("select_all", table="rejected")).pairs
    with engine.register(pairs.filter(pl.col("probability") >= NEGLIGIBLE)):
        engine.run("add_scored_pairs", rule_number=number, a_source=a.number, b_source=b.number)
    return fitted
