"""What became of every record and of every pair, as frames in which records are numbers."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crcdsl.engines.protocol import Engine
from crcdsl.linkage.plan import REVIEW, Plan, Source

_PAIR = ("a_source", "b_source", "a_record", "b_record")
HeldIds = dict[Source, pl.DataFrame]
"""The ids that `load_source` has kept out of the engine."""
TO_REVIEW = 0.05
"""A scored pair goes to review if its probability is further than this from 0 and from 1."""


@dataclass(frozen=True)
class Register:
    """Every record that was read. Record r is row r - 1."""

    plan: Plan
    records: pl.DataFrame
    """`source` as a number, and `record_id`."""
    set_aside: pl.DataFrame
    """`record` and `reason`, for those that were excluded."""
    merged: pl.DataFrame
    """`record`, `merged_into` and `rule_number`, for duplicates."""

    @classmethod
    def of(cls, engine: Engine, plan: Plan, ids: HeldIds) -> "Register":
        """It takes the `ids` out of their dictionary, so that they are not held twice."""
        set_aside = pl.concat(engine.fetch("list_excluded", table=s.read) for s in plan.sources)
        merged = engine.fetch("select_all", table="duplicates")
        return cls(plan, _records(engine, plan, ids), set_aside, merged)

    def sources(self, records: pl.Series) -> pl.Series:
        names = pl.Series([source.name for source in self.plan.sources])
        return names.gather(self.records["source"].gather(records - 1))

    def ids(self, records: pl.Series) -> pl.Series:
        return self.records["record_id"].gather(records - 1)

    def excluded(self) -> pl.DataFrame:
        rows, reasons = self.set_aside
        return pl.DataFrame(
            {"source": self.sources(rows), "record_id": self.ids(rows), "reason": reasons}
        )

    def duplicates(self) -> pl.DataFrame:
        merged = self.merged.sort("record")
        rules = pl.Series([*(rule.name for rule in self.plan.duplicates), REVIEW], dtype=pl.String)
        return pl.DataFrame(
            {
                "source": self.sources(merged["record"]),
                "record_id": self.ids(merged["record"]),
                "merged_into": self.ids(merged["merged_into"]),
                "rule": rules.gather(merged["rule_number"]),
            }
        )


def _records(engine: Engine, plan: Plan, held: HeldIds) -> pl.DataFrame:
    """In the order of their numbers, which have no gap, and so need no sorting."""
    parts = [
        held.pop(source) if source in held else engine.fetch("list_records", table=source.read)
        for source in plan.sources
    ]
    sources = np.repeat(np.arange(len(parts), dtype=np.int8), [part.height for part in parts])
    numbers, ids = pl.concat(parts, rechunk=True)
    del parts
    places = np.empty(len(ids) + 1, np.uint32)
    places[numbers.to_numpy()] = np.arange(len(ids), dtype=np.uint32)
    return pl.DataFrame({"source": sources, "record_id": ids.gather(places[1:])})


def _members(engine: Engine, register: Register) -> tuple[pl.DataFrame, NDArray[np.int32]]:
    """`LinkageResult.members` and `LinkageResult.case_of`."""
    case = np.arange(register.records.height + 1, dtype=np.int32)
    for gone in (register.set_aside, register.merged):
        case[gone["record"].to_numpy()] = 0
    records, cases = engine.fetch("list_linked")
    case[records.to_numpy()] = cases.to_numpy()
    left_out = engine.fetch("list_not_kept").to_series().cast(pl.Int32)
    everyone = register.records.select(
        record=pl.int_range(1, len(case), dtype=pl.Int32), source="source", case_id=case[1:]
    )
    members = everyone.filter(pl.col("case_id") > 0)
    return members.with_columns(kept=~pl.col("case_id").is_in(left_out.implode())), case


@dataclass(frozen=True)
class LinkageResult:
    register: Register
    members: pl.DataFrame
    """`record`, `source`, `case_id` and `kept`, without excluded and merged records."""
    pairs: pl.DataFrame
    """`rule_number`, `outcome`, `probability`, and each side's source and record."""
    scored: pl.DataFrame
    """The same for all scored pairs, however unlikely, without `outcome`."""
    case_of: NDArray[np.int32]
    """By record. It is 0 for those that are no members."""

    @classmethod
    def of(cls, engine: Engine, register: Register) -> "LinkageResult":
        # The review may have merged more since the register was made.
        register = replace(register, merged=engine.fetch("select_all", table="duplicates"))
        members, case = _members(engine, register)
        scored = engine.fetch("list_scored_pairs")
        pairs = engine.fetch("select_all", table="standing_links")
        # Pairs can be millions, and few of them were scored.
        rivals = pairs.filter(pl.col("a_record").is_in(scored["a_record"].implode()))
        unmade = scored.filter(pl.col("probability") >= TO_REVIEW).join(rivals, _PAIR, "anti")
        others = [
            unmade.with_columns(outcome=pl.lit("possible")),
            engine.fetch("select_all", table="implied").with_columns(outcome=pl.lit("implied")),
        ]
        keys = ["rule_number", *_PAIR]
        pairs = (
            pairs.join(scored, on=keys, how="left", maintain_order="left")
            if scored.height
            else pairs.with_columns(probability=pl.lit(None, pl.Float64))
        )
        # A pair that other links put in one case is no longer open.
        others[0] = others[0].filter(case[others[0]["a_record"]] != case[others[0]["b_record"]])
        return cls(
            register, members, pl.concat([pairs, *others], how="diagonal_relaxed"), scored, case
        )

    def outcomes(self) -> pl.DataFrame:
        """As `tally_outcomes.sql`, with the pairs that were scored."""
        keys = ["rule_number", "a_source", "b_source", "outcome"]
        counts = self.pairs.lazy().group_by(keys).agg(pairs=pl.len()).collect()
        # Not lazily, where the order of a sum would depend on the threads.
        scored = self.pairs.drop_nulls("probability").group_by(keys)
        false = scored.agg(expected_false=(1 - pl.col("probability")).sum())
        tally = counts.join(false, keys, "left", nulls_equal=True)
        return tally.with_columns(pl.col("expected_false").fill_null(0))

    def cases(self, *, kept: bool) -> pl.DataFrame:
        """Each record's case. A repeat has that of the record which it was merged into."""
        rows = self.members.filter(pl.col("kept") == kept)["record", "case_id"]
        repeats = self.register.merged.join(rows, left_on="merged_into", right_on="record")
        rows = pl.concat([rows, repeats[rows.columns]])
        # Sorted by case and record as one number, in a fifth of the time.
        both = np.sort(rows["case_id"].cast(pl.Int64).to_numpy() << 32 | rows["record"].to_numpy())
        records = pl.Series(both.astype(np.int32))
        return pl.DataFrame(
            {
                "case_id": both >> 32,
                "source": self.register.sources(records),
                "record_id": self.register.ids(records),
            }
        )

    def links(self, pairs: pl.DataFrame | None = None) -> pl.DataFrame:
        """Pairs by the names that users know."""
        pairs, register = self.pairs if pairs is None else pairs, self.register
        return pl.DataFrame(
            {
                "rule": pl.Series(register.plan.rule_names).gather(pairs["rule_number"]),
                "outcome": pairs["outcome"],
                "source_a": register.sources(pairs["a_record"]),
                "record_a": register.ids(pairs["a_record"]),
                "source_b": register.sources(pairs["b_record"]),
                "record_b": register.ids(pairs["b_record"]),
                "probability": pairs["probability"],
            }
        )
