"""The estimates that a consensus takes: results, or the rows of a table."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated

import polars as pl

from crcdsl.core.diagnostics import Diagnostic, serious
from crcdsl.core.errors import InputError
from crcdsl.core.folding import fold
from crcdsl.core.method import Input
from crcdsl.core.options import Help, Read
from crcdsl.core.result import Json, Result
from crcdsl.estimators.base import Estimate
from crcdsl.estimators.compare import Comparison
from crcdsl.inference.intervals import normal_quantile
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import Data, read_table
from crcdsl.ingest.values import as_text, clean_text, parse_numbers, refuse

_FIGURES = ("estimate", "lower", "upper")
_SIZE_ANALYSES = ("multiplier", "recapture", "consensus")
_NAME_COLUMNS = ("name", "label", "model", "estimator", "method", "source", "study")


@dataclass(frozen=True)
class GivenEstimate:
    name: str
    estimate: float | None
    lower: float | None
    upper: float | None
    level: float = 0.95
    observed: float = 0
    """Cases that are known to exist."""
    lists: frozenset[tuple[str, int]] = frozenset()
    """The name and size of each list that it rests on."""
    where: str | None = None
    has_warnings: bool = False

    def on_the_log_scale(self) -> tuple[float, float]:
        """With its standard error. A lower bound of 0 or less leaves the upper half to give it."""
        estimate, lower, upper = self.estimate, self.lower, self.upper
        if estimate is None or lower is None or upper is None:
            lacking = next(key for key in _FIGURES if getattr(self, key) is None)
            raise InputError(
                f'"{self.name}" has no {lacking}{" bound" * (lacking != "estimate")}.',
                "Each estimate needs both bounds of its interval. Name the others with `of`, or "
                "with `models` in a study.",
            )
        if estimate < 1:
            problem = f'"{self.name}" is {estimate:g}, which is not the size of a population.'
            raise InputError(problem, "Give numbers of people, and not shares.")
        if not (lower <= estimate <= upper and max(lower, estimate * (lower <= 0)) < upper):
            raise InputError(
                f'"{self.name}" is {estimate:,.6g}, with bounds of {lower:,.6g} and {upper:,.6g}.',
                "An interval has some width, and holds its estimate. Check the columns.",
            )
        reach = math.log(upper / lower) / 2 if lower > 0 else math.log(upper / estimate)
        return math.log(estimate), reach / normal_quantile(self.level)


@dataclass(frozen=True)
class GivenEstimates:
    each: Sequence[GivenEstimate] = ()
    warnings: Sequence[Diagnostic] = ()
    guesses: list[Json] = field(default_factory=list)

    @classmethod
    def of(cls, data: object, options: ReadOptions, name: str | None = None) -> "GivenEstimates":
        if isinstance(data, Comparison):
            data = data.results
        if isinstance(data, Result):
            return cls([_of_result(data, name)], serious(data.warnings))
        if isinstance(data, Mapping):
            if "estimate" in data and not isinstance(data["estimate"], Result):
                return cls.of(_as_frame(data), options, name)
            return cls.joined([cls.of(each, options, str(key)) for key, each in data.items()])
        if isinstance(data, list | tuple):
            return cls.joined([cls.of(each, options) for each in data])
        if not isinstance(data, str | os.PathLike) and not _may_be_a_table(data):
            raise InputError(
                f"A {type(data).__name__} is not an estimate with an interval.",
                "Give crcdsl's results, or a table with the columns estimate, lower and upper.",
            )
        table = read_table(data, options, ["estimate"], "The table of estimates")
        rows = list(_of_table(table))
        rows = [replace(rows[0], name=name)] if name and len(rows) == 1 else rows
        return cls(rows, table.warnings, table.guesses)

    @classmethod
    def joined(cls, parts: Sequence["GivenEstimates"]) -> "GivenEstimates":
        """A name that stands twice gets a number."""
        named: dict[str, GivenEstimate] = {}
        for estimate in (estimate for part in parts for estimate in part.each):
            name, number = estimate.name, 1
            while name in named or not name:
                number += bool(name)
                name = f"{estimate.name or 'estimate'} {number}"
            named[name] = replace(estimate, name=name)
        warnings = [warning for part in parts for warning in part.warnings]
        return cls(list(named.values()), warnings, [g for part in parts for g in part.guesses])


class EstimatesInput(Input):
    data: Annotated[
        Data, Help("A file with the columns name, estimate, lower and upper.", form="text")
    ]
    read: Read = None

    def resolve(self, columns: Sequence[object] = ()) -> GivenEstimates:
        return GivenEstimates.of(self.data, ReadOptions.of(self.read))


def is_a_size(result: Result) -> bool:
    """A survey's mean or share has an estimate and bounds too."""
    return isinstance(result, Estimate) or getattr(result, "analysis", None) in _SIZE_ANALYSES


def _of_result(result: Result, name: str | None) -> GivenEstimate:
    kind = getattr(result, "method", None) or getattr(result, "analysis", type(result).__name__)
    if not is_a_size(result):
        raise InputError(
            f'"{name or kind}" is not an estimate of the size of a population.',
            "Leave it out, or give its figures in a table.",
        )
    figures = [getattr(result, key) for key in _FIGURES]
    estimate, lower, upper = (None if figure is None else float(figure) for figure in figures)
    level, warned = (
        getattr(result, "level", 0.95),
        len(result.warnings) > len(serious(result.warnings)),
    )
    found = GivenEstimate(name or str(kind), estimate, lower, upper, level, has_warnings=warned)
    if not isinstance(result, Estimate):
        return found
    lists = frozenset(result.completeness().select("source", "observed").rows())
    # Missed links make the observed too many.
    observed = min(result.observed, result.lower)
    return replace(found, observed=observed, lists=lists, where=result.where)


def _of_table(table: RawTable) -> Iterator[GivenEstimate]:
    hint = "A table of estimates has the columns estimate, lower and upper, or estimate and se."
    bounded = table.find("lower") or table.find("upper") or not table.find("se")
    keys = [*(_FIGURES if bounded else ("estimate", "se")), *["level"] * bool(table.find("level"))]
    figures = pl.DataFrame([_numbers(table, table.column(key, hint)) for key in keys])
    for name, row in zip(_names(table), figures.to_dicts(), strict=True):
        level = 0.95 if row.get("level") is None else row["level"]
        if not 0 < level < 1:
            problem = f'{table.origin}: the level of "{name}" is {level:g}.'
            raise InputError(problem, "Give a share between 0 and 1, such as 0.95.")
        estimate, lower, upper = map(row.get, _FIGURES)
        if not bounded and estimate and estimate >= 1 and row["se"] is not None:
            factor = math.exp(min(normal_quantile(level) * row["se"] / estimate, 100))
            lower, upper = estimate / factor, estimate * factor
        yield GivenEstimate(name, estimate, lower, upper, level)


def _numbers(table: RawTable, values: pl.Series) -> pl.Series:
    numbers, text = parse_numbers(table, values), clean_text(table, values)
    if (faulty := numbers.is_null() & text.is_not_null()).any():
        raise refuse(table, text, faulty, "a number", "Correct it.")
    return numbers


def _names(table: RawTable) -> list[str]:
    """By a column with one of the usual names, or else by the first that holds no figure."""
    columns = {fold(name): name for name in table.frame.columns}
    others = [name for key, name in columns.items() if key not in (*_FIGURES, "se", "level")]
    usual = [columns[key] for key in _NAME_COLUMNS if key in columns]
    if column := next(iter([*usual, *others]), None):
        return as_text(table, table.column(column)).fill_null("").to_list()
    return [""] * table.frame.height


def _may_be_a_table(data: object) -> bool:
    return hasattr(data, "__arrow_c_stream__") or isinstance(data, pl.LazyFrame)


def _as_frame(columns: Mapping[str, object]) -> pl.DataFrame:
    """One estimate, or a list for each column."""
    try:
        return pl.DataFrame(dict(columns), strict=False)
    except (pl.exceptions.PolarsError, TypeError, ValueError):
        hint = "Give one value for each key, or lists of one length."
        raise InputError("A mapping with the key estimate is not a table.", hint) from None
