"""Records of one source that are one case, by the weight of evidence.

One list alone cannot teach how true pairs differ: any common pattern would pass for a repeat. So
the errors are learnt between lists, where a record has one partner at most.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import TOO_HIGH, Diagnostic
from crcdsl.core.errors import StudyError
from crcdsl.core.phrasing import counted
from crcdsl.engines.protocol import Engine
from crcdsl.linkage.plan import Plan, Source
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
_SURE, _NOTABLE_SHARE, _NOTABLE = 0.95, 0.02, 5
_MOST_RECORDS_TO_SCREEN, _MOST_PAIRS_TO_SCREEN = 50_000, 400_000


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
        # No other partner checks a repeat, so this model errs more than that of links.
        error = np.hypot(error, _MODEL_ERROR * self.scored.shared)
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
            tables = sorted([source.eligible, other.eligible])
            if (key := (*tables, *fields)) not in taught:
                taught[key] = _taught(engine, plan, tables, fields)
            if not (teacher := taught[key]):
                raise no_block(rule, fields, [source, other])
            if scored := _within(engine, plan, source.eligible, teacher):
                found[number, source] = Repeats(scored, rule.scoring.threshold)
    return found


def repeat_warnings(
    engine: Engine, plan: Plan, fits: Mapping[tuple[Source, Source], FittedPairs]
) -> Iterator[tuple[Source, Diagnostic]]:
    """For the sources that seem to hold repeats which no step merged."""
    scored_already = {s for rule in plan.duplicates if rule.scoring for s in rule.sources}
    for source in plan.sources:
        teachers = [fit for pair, fit in fits.items() if source in pair]
        records = engine.fetch("count_rows", table=source.table).item() if teachers else 0
        if source in scored_already or not 0 < records <= _MOST_RECORDS_TO_SCREEN:
            continue
        teacher = max(teachers, key=lambda fit: len(fit.fields))
        if not (scored := _within(engine, plan, source.table, teacher, _MOST_PAIRS_TO_SCREEN)):
            continue
        sure = scored.pairs.filter(pl.col("probability") > _SURE, ~pl.col("relatives"))
        if (count := sure["b_record"].n_unique()) >= max(_NOTABLE, _NOTABLE_SHARE * records):
            fields = ", ".join(f'"{name}"' for name in teacher.fields)
            warning = TOO_HIGH.warning(
                "repeats",
                "The estimate is probably too high: {records} of {source} ({count:.0%}) seem to "
                "repeat another, and each counts as a case that no other list has. Merge them by "
                "[[duplicates]] with probabilistic = [{fields}].",
                records=counted(count, "record"),
                source=source.name,
                count=count / records,
                fields=fields,
            )
            yield source, warning


def _taught(
    engine: Engine, plan: Plan, tables: Sequence[str], fields: Sequence[str]
) -> FittedPairs | None:
    """Repeats are set aside first, or the model would learn their errors as marks of false pairs.

    Two records with the same best partner are likely to be one case, and the weaker is left out.
    """
    if not (rough := fit_tables(engine, plan, tables, fields, rough=True)):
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
    return fit_tables(engine, plan, tables, fields, without=pl.concat(copies).to_list())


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
    engine: Engine, plan: Plan, table: str, teacher: FittedPairs, most_pairs: float = np.inf
) -> Scored | None:
    quality = teacher.model.quality
    fitted = (
        fit_tables(engine, plan, [table], teacher.fields, quality=quality, most_pairs=most_pairs)
        if quality
        else None
    )
    return fitted.scored() if fitted else None
