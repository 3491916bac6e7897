"""Questions about the records that an engine holds, answered by counts and positions."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import literal
from crcdsl.ingest.raw import RawTable

_T = TypeVar("_T")
Inquiry = Generator[Mapping[str, str], dict[str, int], _T]
"""It yields the aggregates that it needs next, and is sent their `figures`."""


@dataclass(frozen=True)
class Probe:
    engine: Engine
    table: str
    """Its column `_row` has each record's position."""
    raw: RawTable
    """What was read, which names the positions and takes the warnings."""
    distinct: bool = False
    """Whether figures are taken from `distinct_values`."""

    def by_value(self, columns: Sequence[str]) -> "Probe":
        """The same for questions on these columns alone, which each value then answers once."""
        self.engine.run("distinct_values", logged=False, table=self.table, fields=columns)
        return replace(self, distinct=True)

    @property
    def weighted(self) -> dict[str, str]:
        """The table to scan, and how many records each of its rows stands for."""
        if self.distinct:
            return {"table": "distinct_values", "weight": "_records"}
        return {"table": self.table, "weight": "1"}

    def figures(self, aggregates: Mapping[_T, str]) -> dict[_T, int]:
        """Each is a whole number, and 0 if there is no record to take it from."""
        if not aggregates:
            return {}
        found = self.engine.fetch("tally_values", fields=[*aggregates.values()], **self.weighted)
        return {name: int(n or 0) for name, n in zip(aggregates, found.row(0)[:-1], strict=True)}

    def counts(self, conditions: Mapping[str, str]) -> dict[str, int]:
        return self.figures(counts_of(conditions))

    def together(self, inquiries: Sequence[Inquiry[_T]]) -> list[_T]:
        """What each returns. They share each scan of the records."""
        done: dict[int, _T] = {}
        answers: dict[int, dict[str, int]] = {number: {} for number in range(len(inquiries))}
        while len(done) < len(inquiries):
            asked = dict[tuple[int, str], str]()
            for number in (n for n in range(len(inquiries)) if n not in done):
                inquiry, answer = inquiries[number], answers[number]
                try:
                    wanted = inquiry.send(answer) if answer else next(inquiry)
                    asked |= {(number, name): sql for name, sql in wanted.items()}
                except StopIteration as stop:
                    done[number] = stop.value
                answers[number] = {}
            for (number, name), figure in self.figures(asked).items():
                answers[number][name] = figure
        return [done[number] for number in range(len(inquiries))]

    def rows(self, condition: str) -> str:
        """`lines 41 and 52`. Some record must meet the condition."""
        found = self.engine.fetch("first_rows", table=self.table, condition=condition)
        return self.raw.named(found["_row"].to_list(), found["records"][0])


def count_of(condition: str) -> str:
    return f"cast(sum(_weight) filter (where {condition}) as bigint)"


def counts_of(conditions: Mapping[str, str]) -> dict[str, str]:
    return {name: count_of(sql) for name, sql in conditions.items()}


def matches(text: str, pattern: str) -> str:
    return f"regexp_matches({text}, {literal(pattern)})"
