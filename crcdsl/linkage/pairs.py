"""Counts the pairs that a rule would look at, and only then makes them."""

import math
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from crcdsl.core.errors import StudyError
from crcdsl.core.phrasing import NAMELESS_BELOW, listed
from crcdsl.core.result import Json
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import SQL_HINT, QueryError, as_duckdb, literal
from crcdsl.formula.conditions import Condition
from crcdsl.linkage.blocking import Block, finer_blocks, plain_block
from crcdsl.linkage.comparisons import rule_sql
from crcdsl.linkage.plan import Plan, Rule, Source

_CHEAP_BASE, _CHEAP_A_RECORD = 200_000, 3
_LONG, _SELDOM = 200_000, 0.1
_SAMPLE_PAIRS, _SAMPLE_BLOCKS, _LARGE_BLOCK = 4_000_000, 3_000, 100


@dataclass(frozen=True)
class _Crowding:
    """How one source falls into the blocks of some keys."""

    pairs: float
    """Those within a block."""
    drawn: pl.DataFrame
    """Some records of some of the blocks that hold several: `_record`, `block_key` and `weight`."""

    @classmethod
    def of(cls, engine: Engine, table: str, fields: Sequence[str]) -> "_Crowding":
        """A hash rules out most records quickly. The others are compared, since hashes collide."""
        # The same number on every engine, so that each draws the same sample by it.
        hashed = as_duckdb(f"cast(hash({', '.join(fields) or 0}) >> 1 as bigint)")
        hashes = engine.fetch("block_hashes", keys=table, fields=fields, expression=hashed)
        # Sorting finds the few repeats in a third of the time that grouping takes.
        ordered = np.sort(hashes["_hash"].to_numpy())
        repeated = pl.Series(ordered[1:][ordered[1:] == ordered[:-1]])
        with engine.register(hashes.filter(pl.col("_hash").is_in(repeated.implode()))):
            keys = engine.fetch("block_keys", keys=table, fields=fields)
        keys = keys.filter(pl.col("block_key").is_duplicated())
        size = pl.len().cast(pl.Int64)
        blocks = keys.group_by("block_key", "_hash").agg(pairs=size * (size - 1) // 2)
        every = max(1, blocks.height // _SAMPLE_BLOCKS)
        most = max(10, int(math.sqrt(2 * _SAMPLE_PAIRS * every / max(blocks.height, 1))))
        large = pl.col("pairs") > math.comb(_LARGE_BLOCK, 2)
        chosen = blocks.filter(large | (pl.col("_hash") % every == 0)).select(
            "block_key", weight=pl.col("pairs") * pl.when(large).then(1.0).otherwise(every)
        )
        drawn = keys.drop("_hash").join(chosen, on="block_key")
        # Knuth's multiplicative hash, so that neither ids nor the engine's order choose them.
        place = (pl.col("_record").cast(pl.Int64) * 2654435761 % 2**32).rank().over("block_key")
        return cls(float(blocks["pairs"].sum()), drawn.filter(place <= most))


class Pairing:
    def __init__(self, engine: Engine, plan: Plan) -> None:
        self.engine, self.plan = engine, plan
        self.sizes: dict[Source, int] = {}
        """Set when a source's keys are made."""
        self.with_aliases: dict[Source, str] = {}
        """For a source that has merged records, its keys with a row for each of them too."""
        self._crowding: dict[tuple[Source, Block], Future[_Crowding]] = {}
        self._fitting: dict[tuple[Source, Rule], float] = {}
        """By rule, the share of a source's pairs within a block that fit it."""
        _define_macros(engine, plan)

    def keys_changed(self, source: Source) -> None:
        self.sizes[source] = self.engine.fetch("count_rows", table=source.keys).item()
        self._crowding = {key: each for key, each in self._crowding.items() if key[0] != source}

    def make(self, rule: Rule, a: Source, b: Source, tables: Sequence[str], target: str) -> None:
        """Add to `target` the pairs that fit the rule. `tables` hold each side's records."""
        blocks = self.blocks(rule.name, rule.condition, a, b, tables)
        has_aliases = a in self.with_aliases or b in self.with_aliases
        # Where keys seldom repeat, it is quicker to leave out linked records after the join.
        late = (
            self.sizes[a] > _LONG
            and self.plan.gathered
            and a != b
            and a not in self.with_aliases
            and tables[0] != a.keys
            and self._seldom_repeats(a, blocks[0], rule)
        )
        try:
            self.engine.run(
                "find_pairs",
                target=target,
                a_source=a.number,
                b_source=b.number,
                a_keys=a.keys if late else tables[0],
                b_keys=tables[1],
                unlinked_only=late,
                blocks=[(block.columns(0), block.columns(1)) for block in blocks],
                repeats=has_aliases or len(blocks) > 1 or any(block.bucket for block in blocks),
                condition=rule_sql(rule, self.plan.monthly),
            )
        except QueryError as error:
            if rule.sql is None:
                raise
            problem = f'The `sql` of the rule "{rule.name}" cannot be computed. {error.reason}'
            raise StudyError(problem, f"{SQL_HINT} The two records are a and b.") from None

    def _seldom_repeats(self, source: Source, block: Block, rule: Rule) -> bool:
        if block != plain_block(rule.condition, self.plan.monthly):
            return False
        return self.crowding(source, block).pairs < _SELDOM * self.sizes[source]

    def blocks(
        self, name: str, condition: Condition, a: Source, b: Source, tables: Sequence[str]
    ) -> list[Block]:
        """The cheapest blocks that hold every fitting pair, or an error if they hold too many."""
        plain = plain_block(condition, self.plan.monthly)
        limit = self.plan.pair_limit(self.sizes[a] + self.sizes[b])
        most = self.most_pairs(a, b, plain)
        if most <= min(limit, _CHEAP_BASE + _CHEAP_A_RECORD * (self.sizes[a] + self.sizes[b])):
            return [plain]
        finer = [
            min(
                ((self.count(block, tables), block) for block in options),
                key=lambda c: c[0]["pairs"],
            )
            for options in finer_blocks(condition, self.plan.monthly)
        ]
        options = [finer] if len(finer) == 1 else [finer, [(self.count(plain, tables), plain)]]
        best = min(options, key=lambda found: sum(count["pairs"] for count, _ in found))
        if (pairs := sum(count["pairs"] for count, _ in best)) > limit:
            count, block = max(best, key=lambda found: found[0]["pairs"])
            largest = _largest(count, block, self.plan.mask)
            raise StudyError(
                f'The rule "{name}" would compare {pairs:,} pairs of '
                f"{listed(dict.fromkeys([a.name, b.name]))}; "
                f"the limit is {limit:,}. {largest}",
                'Add a field that must be equal, recode a placeholder to missing with `= ""`, or '
                "raise `max_pairs` under [linkage].",
            )
        return [block for _, block in best]

    def most_pairs(self, a: Source, b: Source, block: Block) -> float:
        """By Cauchy and Schwarz, this bounds the pairs without a join."""
        if not self.plan.gathered:
            return math.inf
        return math.prod(
            math.sqrt(self.sizes[s] + 2 * self.crowding(s, block).pairs) for s in (a, b)
        )

    def may_tie(self, rule: Rule) -> bool:
        """A record can fit two of one source only if those share a block."""
        if self.plan.reusable or not self.plan.gathered or self.with_aliases:
            return True
        block = plain_block(rule.condition, self.plan.monthly)
        return any(self.crowding(source, block).pairs for source in rule.sources)

    def count(self, block: Block, tables: Sequence[str]) -> Json:
        """The `pairs`, and the keys and sizes of the block that has most."""
        found = self.engine.fetch(
            "count_pairs",
            a_keys=tables[0],
            b_keys=tables[1],
            block=(block.columns(0), block.columns(1)),
        )
        return found.row(0, named=True) if found.height else {"pairs": 0}

    def false_match_rate(self, rule: Rule, a: Source, b: Source) -> float | None:
        """How likely two different people are to fit the rule, by the pairs within each source."""
        if not self.plan.gathered:
            return None
        able = [s for s in (a, b) if self.sizes[s] > 1 and set(rule.sql_fields) <= set(s.fields)]
        pairs = sum(math.comb(self.sizes[source], 2) for source in able)
        return sum(self._look_alikes(rule, source) for source in able) / pairs if pairs else None

    def lone_pairs(self, rule: Rule, a: Source, b: Source, tables: Sequence[str]) -> int:
        """The pairs within either source that fit the rule with no rival, here or in `found`."""
        logged = len(self.engine.script)
        self.engine.run("start_pairs", target="alike")
        for source, table in zip((a, b), tables, strict=True):
            self.make(rule, source, source, [table] * 2, "alike")
        # They only gather evidence.
        del self.engine.script[logged:]
        return int(self.engine.fetch("lone_pairs", a_source=a.number, b_source=b.number).item())

    def look_ahead(self, rules: Sequence[Rule]) -> None:
        """Start to measure the blocks of some rules. The keys must be final."""
        for rule in rules if self.plan.gathered else ():
            for source in () if rule.scoring else rule.sources:
                self._measured(source, plain_block(rule.condition, self.plan.monthly))

    def crowding(self, source: Source, block: Block) -> _Crowding:
        return self._measured(source, block).result()

    def _measured(self, source: Source, block: Block) -> Future[_Crowding]:
        if (source, block) not in self._crowding:
            measure = partial(_Crowding.of, self.engine, source.keys, block.columns(0))
            self._crowding[source, block] = self.engine.submit(measure)
        return self._crowding[source, block]

    def _look_alikes(self, rule: Rule, source: Source) -> float:
        crowding = self.crowding(source, plain_block(rule.condition, self.plan.monthly))
        condition = rule_sql(rule, self.plan.monthly)
        if condition == "true" or not crowding.pairs:
            return crowding.pairs
        if (key := (source, rule)) not in self._fitting:
            with self.engine.register(crowding.drawn):
                share = self.engine.fetch("look_alikes", keys=source.keys, condition=condition)
            self._fitting[key] = share.item() or 0
        return crowding.pairs * self._fitting[key]


def _define_macros(engine: Engine, plan: Plan) -> None:
    """The script holds only those that its rules use."""
    used = plan.kinds & {"sounds_like", "nickname", "name_parts", "initials"}
    engine.run("name_macros", logged=bool(used))
    if plan.nicknames:
        names = pl.DataFrame(plan.nicknames, ["formal", "familiar"], orient="row")
        with engine.register(names):
            rows = engine.fetch("nickname_groups").rows()
        entries = (f"{literal(name)}: [{', '.join(map(literal, each))}]" for name, each in rows)
        engine.run(
            "nickname_macro", logged="nickname" in used, expression=f"{{{', '.join(entries)}}}"
        )


def _largest(count: Json, block: Block, mask: bool) -> str:
    if not block.keys and not block.bucket:
        return "It has no field to join on, so its one block is every record."
    sizes = f"{count['a_records']:,} and {count['b_records']:,} records"
    fields = [field for field, _ in block.keys]
    if mask or not fields or min(count["a_records"], count["b_records"]) < NAMELESS_BELOW:
        return f"Its largest block{' of ' * bool(fields)}{listed(fields)} has {sizes}."
    values = ", ".join(
        f'{field} = "{count[f"_key_{index}"]}"' if sql.startswith('"') else f"one group of {field}"
        for index, (field, sql) in enumerate(block.keys, 1)
    )
    return f"Its largest block, {values}, has {sizes}."
