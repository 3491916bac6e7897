"""Runs the rules in order, and joins their links into cases."""

import logging
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from crcdsl.core.errors import StudyError
from crcdsl.core.progress import tracked
from crcdsl.engines.protocol import Engine
from crcdsl.linkage.duplicates import merge_reviewed
from crcdsl.linkage.pairs import Pairing
from crcdsl.linkage.plan import Plan, Rule, Source
from crcdsl.linkage.probabilistic.scoring import FittedPairs, fit_step, score_pairs

_log = logging.getLogger("crcdsl")
# Likelier links are made first, so that a conflict costs the weaker one.
_TIERS = (0.9999, 0.999, 0.99, 0.95, 0.9, 0.8, 0.7, 0.6, 0.0)
_WORTH_COUNTING = 0.01


@dataclass
class Cascade:
    """Leaves `standing_links`, `implied` and `case_records`. Only certain rules shape cases."""

    engine: Engine
    plan: Plan
    pairing: Pairing
    chance_links: dict[tuple[int, int, int], float | None] = field(default_factory=dict)
    """By rule and pair of sources."""
    fits: dict[tuple[Source, Source], FittedPairs] = field(default_factory=dict)
    """The last probabilistic step's model, for each pair of sources that has one."""
    _linked: Counter[tuple[int, int]] = field(default_factory=Counter)
    _has_ties: bool = False
    _has_rejects: bool = False

    def run(self, decisions: pl.DataFrame) -> None:
        """`decisions` has `a_source`, `b_source`, `a_record`, `b_record` and `accepted`.

        An accepted pair of one source is merged.
        """
        engine = self.engine
        if decisions.height:
            self._has_rejects = not decisions["accepted"].all()
            with engine.register(decisions):
                engine.run("load_decisions")
                for source in self.plan.sources:
                    if decisions.filter(a_source=source.number, b_source=source.number).height:
                        merge_reviewed(engine, self.plan, self.pairing, source)
            self._join(0, "accepted")
        for grade in ("certain", "possible"):
            for number, rule in enumerate(self.plan.rules, 1):
                if rule.grade == grade:
                    self._apply(number, rule)
            if grade == "certain":
                engine.run("case_records", sources=self.plan.sources)
        certain = sum(rule.grade == "certain" for rule in self.plan.rules)
        engine.run("standing_links", logged=False, rule_number=certain)
        engine.run("implied_pairs", logged=False)

    def expected_false(self, a: Source, b: Source) -> float:
        """The links of two sources to expect by chance. Infinite if some rule's are not known."""
        found = [
            self.chance_links.get((number, a.number, b.number))
            for number, rule in enumerate(self.plan.rules, 1)
            if rule.grade == "certain" and (a, b) in rule.pairs
        ]
        return sum(math.inf if each is None else each for each in found)

    def _apply(self, number: int, rule: Rule) -> None:
        _log.info("Linking by rule %d of %d: %s", number, len(self.plan.rules), rule.name)
        # One rule ahead and no more, so that the steps of every rule have work beside them.
        self.pairing.look_ahead(self.plan.rules[number - 1 : number + 1])
        self.engine.run("start_pairs", target="found")
        self.fits |= fit_step(self.pairing, number) if rule.scoring else {}
        for a, b in tracked(rule.pairs, "Linking the lists"):
            tables = self._open(a, b, {} if rule.scoring else self.pairing.with_aliases)
            if rule.scoring:
                score_pairs(self.engine, number, self.fits[a, b], tables)
            else:
                self.pairing.make(rule, a, b, tables, "found")
                self.chance_links[number, a.number, b.number] = self._by_chance(rule, a, b, tables)
        if rule.scoring:
            for high, low in zip((2.0, *_TIERS), _TIERS, strict=False):
                floor = max(low, rule.scoring.threshold + 1e-6)
                if floor < high:
                    self.engine.run("likely_pairs", rule_number=number, low=floor, high=high)
                    self._join(number, "found")
            return
        self._join(number, "found", may_tie=self.pairing.may_tie(rule))

    def _by_chance(self, rule: Rule, a: Source, b: Source, tables: list[str]) -> float | None:
        """The false links to expect, from how often two records of one source fit the rule."""
        rate = None if self.plan.reusable else self.pairing.false_match_rate(rule, a, b)
        if not rate:
            return rate
        found = self.engine.fetch("found_records", a_source=a.number, b_source=b.number).item()
        unlinked = [self.pairing.sizes[s] - self._linked[a.number, b.number] for s in (a, b)]
        # Records that fit the rule may be true pairs, so only the others are at risk.
        x, y = (max(size - found, 0) for size in unlinked)
        fits_within = set(rule.sql_fields) <= a.fields.keys() & b.fields.keys()
        if rate * x * y < max(1, _WORTH_COUNTING * found) or not fits_within:
            return rate * x * y
        # Most pairs of a common value end as ties, not links. Count those with no rival.
        try:
            return self.pairing.lone_pairs(rule, a, b, tables) * 2 * x * y / (x**2 + y**2)
        except StudyError:
            return rate * x * y

    def _open(self, a: Source, b: Source, with_aliases: Mapping[Source, str]) -> list[str]:
        """The records of each that no earlier rule has linked to the other."""
        one, other = (with_aliases.get(source, source.keys) for source in (a, b))
        if not self._linked[a.number, b.number] and not self.plan.reusable:
            return [one, other]
        self.engine.run(
            "open_records", a_source=a.number, b_source=b.number, a_keys=one, b_keys=other
        )
        return ["open_a", "open_b"]

    def _join(self, number: int, table: str, *, may_tie: bool = True) -> None:
        engine = self.engine
        if self._is_empty(table):
            return
        ties = self._has_ties or self.plan.reusable
        engine.run("proposals", table=table, ties=ties, rejects=self._has_rejects, may_tie=may_tie)
        engine.run("start_groups")
        engine.run("find_leaks")
        # A sound group has at most one case for each source, so no path in it is longer than this.
        for _ in range(len(self.plan.sources) - 2):
            if self._is_empty("leaks"):
                break
            engine.run("spread_labels")
            engine.run("find_leaks")
        options = {"rejects": self._has_rejects, "reusable": self.plan.reusable}
        engine.run("merge_cases", logged=True, rule_number=number, **options)
        engine.run("drop_tables", logged=False, fields=["proposals", "labels", "leaks", "joining"])
        tally = engine.fetch("tally_links")
        self._linked = Counter({(a, b): links for a, b, links, _ in tally.rows()})
        self._has_ties = bool(tally["ties"].sum())

    def _is_empty(self, table: str) -> bool:
        """Never for a script, which other data may fill."""
        return not self.plan.reusable and not self.engine.fetch("count_rows", table=table).item()
