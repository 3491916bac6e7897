"""The further tables that a command or a study file can ask of an estimate."""

from collections.abc import Sequence
from dataclasses import dataclass

from crcdsl.analysis.estimate import Estimate
from crcdsl.analysis.notices import held
from crcdsl.analysis.rates import Population
from crcdsl.analysis.rows import json_rows
from crcdsl.analysis.sources import unions
from crcdsl.analysis.two_source import TwoSource
from crcdsl.errors import InputError


@dataclass(frozen=True)
class Extras:
    unions: Sequence[str] = ()
    trend: str | None = None
    representativeness: str | None = None
    population: Population = None
    per: float = 100_000
    reference: object = None
    odds_ratios: Sequence[float] = ()

    def add_to(self, result: Estimate) -> None:
        """From now on the result prints these tables, and has them in its JSON."""
        found, of = result._extras, [*result.sources, *self.unions]
        if self.reference is not None and self.population is None:
            raise InputError("A reference is for rates.", "Give the population too.")
        with held():
            if self.unions:
                found["unions"] = list(unions(self.unions, result.sources))
            if self.trend:
                rows = json_rows(result.trend(self.trend, of=of))
                along = str(result._split(self.trend)[0][self.trend]).strip("`")
                found["trend"] = [
                    {"by": along if "cut(" in along else self.trend, **row} for row in rows
                ]
            if self.representativeness:
                table = result.representativeness(self.representativeness, of=of)
                found["representativeness"] = json_rows(table)
            if self.population is not None:
                rates = result.rates(self.population, per=self.per, reference=self.reference)
                found |= {"per": self.per, "rates": json_rows(rates)}
            if self.odds_ratios and isinstance(result, TwoSource):
                found["sensitivity"] = json_rows(result.sensitivity(self.odds_ratios))
            # Working out every interval may add warnings.
            result.to_dict()
