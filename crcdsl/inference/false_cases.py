"""Corrects a table for records that are no cases, given a list's positive predictive value.

A false record is taken to be on one list only, and to be as common in every stratum.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Self

import numpy as np
from scipy.special import betaincinv

from crcdsl.core.arguments import is_whole
from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.phrasing import listed, suggestion
from crcdsl.core.table import CaptureTable, Floats, clipped, histories

_NUMBER = r"\s*(\d*\.?\d+)\s*"
_CHANCE_EXCESS = 3
"""By how many standard errors the false records may outnumber those on no other list."""


@dataclass(frozen=True)
class Ppv:
    """Evenly between two bounds, or as a validation sample gives it."""

    low: float
    high: float
    checked: int = 0

    @classmethod
    def of(cls, source: str, given: object) -> Self:
        value = given
        if isinstance(given, str) and (
            found := re.fullmatch(rf"{_NUMBER}(?:(\.\.|/){_NUMBER})?", given)
        ):
            value = [float(each) for each in found.group(1, 3) if each]
            if found[2] == "/" and all(each.is_integer() for each in value):
                value = dict(zip(("confirmed", "checked"), map(int, value), strict=True))
        if isinstance(value, Mapping) and value.keys() == {"confirmed", "checked"}:
            confirmed, checked = value["confirmed"], value["checked"]
            if is_whole(checked, 1) and is_whole(confirmed, 1, checked):
                return cls(confirmed / checked, confirmed / checked, checked)
        parts = list(value) if isinstance(value, list | tuple) else [value]
        ends = [float(p) for p in parts if isinstance(p, Real) and not isinstance(p, bool)]
        if len(ends) == len(parts) in (1, 2) and 0 < ends[0] <= ends[-1] <= 1:
            return cls(ends[0], ends[-1])
        raise InputError(
            f"The `ppv` of {source} is {given!r}.",
            "Give a share such as 0.8, a range such as [0.7, 0.9], or { confirmed = 80, checked = "
            "100 }. On the command line: 0.8, 0.7..0.9 or 80/100.",
        )

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    def quantiles(self, count: int) -> Floats:
        shares = (np.arange(count) + 0.5) / count
        if not self.checked:
            return np.asarray(self.low + shares * (self.high - self.low))
        confirmed = self.mean * self.checked
        return np.asarray(betaincinv(confirmed + 0.5, self.checked - confirmed + 0.5, shares))

    def __str__(self) -> str:
        more = f" in a sample of {self.checked:,}" * bool(self.checked)
        return f"{self.low:.0%}" + f" to {self.high:.0%}" * (self.high > self.low) + more


@dataclass(frozen=True)
class FalseCases:
    sources: Sequence[str]
    ppv: Mapping[str, Ppv]

    @classmethod
    def of(cls, given: object, sources: Sequence[str]) -> Self | None:
        if not isinstance(given, Mapping | None):
            raise InputError(f"`ppv` is {given!r}.", 'Give it by source, as in {"private": 0.8}.')
        for source in (name for name in given or () if name not in sources):
            hint = suggestion(str(source), sources, "sources")
            raise InputError(f'`ppv` names "{source}", which is no source of this model.', hint)
        found = {source: Ppv.of(source, value) for source, value in (given or {}).items()}
        found = {source: each for source, each in found.items() if each.low < 1 or each.checked}
        return cls(sources, found) if found else None

    def __str__(self) -> str:
        values = listed((f"{each} for {source}" for source, each in self.ppv.items()), most=12)
        return f"false cases, by a positive predictive value of {values}"

    def corrected(self, counts: Floats) -> Floats:
        counts, held = counts.copy(), counts @ histories(len(self.sources))
        for source, ppv in self.ppv.items():
            bit = self.sources.index(source)
            counts[:, 1 << bit] -= (1 - ppv.mean) * held[:, bit]
            counts[:, 1 << bit] = clipped(counts[:, 1 << bit])
        return counts

    def correct(self, table: CaptureTable) -> CaptureTable:
        random, deviations, held = np.random.default_rng(0), table.draws(), table.by_source()
        varied = (table.counts + deviations) @ histories(len(self.sources))
        for source, ppv in self.ppv.items():
            bit = self.sources.index(source)
            shares = random.permutation(ppv.quantiles(len(deviations)))[:, None]
            # Which records are false is a matter of chance too.
            chance = np.sqrt(ppv.mean * (1 - ppv.mean) * held[:, bit])
            false = (1 - shares) * varied[..., bit] + chance * random.standard_normal(
                varied.shape[:2]
            )
            alone, expected = table.counts[:, 1 << bit].sum(), (1 - ppv.mean) * held[:, bit].sum()
            if expected - alone > _CHANCE_EXCESS * false.sum(axis=1).std():
                raise NoEstimateError(
                    f"{source} cannot have a `ppv` of {ppv}: that makes {expected:,.0f} of its "
                    f"records false, and only {alone:,.0f} are on no other list.",
                    "Raise it. If several lists hold the same false cases, exclude those.",
                )
            deviations[..., 1 << bit] -= false - false.mean(axis=0)
        return replace(table, counts=self.corrected(table.counts), deviations=deviations)
