"""Custom expectations for the conditions of capture-recapture. Importing them registers them.

Each runs one file of `sql/` in the engine, and judges the few rows that come back.
"""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from great_expectations.expectations.expectation import BatchExpectation

from crcdsl.core.phrasing import NAMELESS_BELOW, counted, listed, quoted
from crcdsl.core.result import Json
from crcdsl.engines.steps import as_duckdb, identifier
from crcdsl.gate.reach import unreached

FINDINGS = "crcdsl_findings"
_Rows = list[tuple[Any, ...]]


class _Condition:
    step: ClassVar[str]

    def fragments(self) -> Json:
        return {"source_columns": list(map(identifier, getattr(self, "sources", ())))}

    def findings(self, rows: _Rows) -> Iterator[str]:
        """A sentence for each breach."""
        raise NotImplementedError

    def _validate(
        self, metrics: object, runtime_configuration: object = None, execution_engine: Any = None
    ) -> Json:
        """`validation.py` gives the execution engine its `fetch`."""
        findings = list(self.findings(execution_engine.fetch(self.step, **self.fragments()).rows()))
        return {"success": not findings, "result": {"details": {FINDINGS: findings}}}


class _Overlaps(_Condition):
    step = "gate_overlaps"

    def by_source(self, rows: _Rows) -> Iterator[tuple[str, int, int]]:
        """Each source, its cases, and those that it shares."""
        return zip(vars(self)["sources"], rows[0][:-1:2], rows[0][1::2], strict=True)


class ExpectRecordsToBeConserved(_Overlaps, BatchExpectation):
    sources: list[str]
    records: list[int]

    def findings(self, rows: _Rows) -> Iterator[str]:
        for (source, held, _), records in zip(self.by_source(rows), self.records, strict=True):
            if held != records:
                yield f"{source} has {counted(records, 'record')}, and the cases hold {held:,}."


class ExpectEachSourceToHoldACase(_Overlaps, BatchExpectation):
    sources: list[str]

    def findings(self, rows: _Rows) -> Iterator[str]:
        if empty := [source for source, held, _ in self.by_source(rows) if not held]:
            yield f"No case is on {listed(empty, last='or', most=12)}."


class ExpectEachSourceToOverlapAnother(_Overlaps, BatchExpectation):
    sources: list[str]

    def findings(self, rows: _Rows) -> Iterator[str]:
        if alone := [
            source for source, held, shared in self.by_source(rows) if held and not shared
        ]:
            yield f"Not so for {listed(alone, most=12)}."


class ExpectOverlapsToBeLargeEnough(_Overlaps, BatchExpectation):
    sources: list[str]
    min_value: int = 7

    def findings(self, rows: _Rows) -> Iterator[str]:
        few = [
            f"{s} shares {n:,}"
            for s, held, n in self.by_source(rows)
            if held and n < self.min_value
        ]
        if few:
            yield f"{listed(few, most=12)}."


class ExpectNoCaseToHoldTwoRecordsOfOneSource(_Condition, BatchExpectation):
    step: ClassVar[str] = "gate_crowded_cases"

    def findings(self, rows: _Rows) -> Iterator[str]:
        if cases := rows[0][0]:
            yield f"Not so for {counted(cases, 'case')}."


class _Reach(_Condition):
    step = "gate_reach"

    def fragments(self) -> Json:
        text = "cast(_value as varchar)"
        place = f"if(upper(typeof(_value)) = 'DATE', left({text}, 7), lower(strip_accents({text})))"
        field = identifier(vars(self)["column"])
        return super().fragments() | {"field": field, "expression": as_duckdb(place)}

    def findings(self, rows: _Rows) -> Iterator[str]:
        sources = vars(self)["sources"]
        *held, cases = np.array([row[1:] for row in rows], float).reshape(-1, len(sources) + 1).T
        for source, own in zip(sources, held, strict=True):
            if (bare := unreached(cases, own)).any():
                named = np.flatnonzero(bare & (cases >= NAMELESS_BELOW) & (not vars(self)["mask"]))
                some = f", among them {listed(quoted(rows[i][0] for i in named), most=5)}"
                yield (
                    f"{source} holds next to none of the cases in {bare.sum():,} of {len(bare):,} "
                    f"{self.places}{some if len(named) else ''}. Those have "
                    f"{cases[bare].sum() / cases.sum():.0%} of the cases: leave them out with "
                    "`keep`."
                )

    places: ClassVar[str]


class ExpectSourcesToCoverTheSamePeriod(_Reach, BatchExpectation):
    places: ClassVar[str] = "periods"
    column: str
    sources: list[str]
    mask: bool = False


class ExpectSourcesToCoverTheSameArea(_Reach, BatchExpectation):
    places: ClassVar[str] = "areas"
    column: str
    sources: list[str]
    mask: bool = False
