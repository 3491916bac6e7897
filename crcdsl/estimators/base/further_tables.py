"""The further tables that a command or a study file can ask of an estimate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.method import Further
from crcdsl.core.options import Help, Names, as_names
from crcdsl.core.result import Tables
from crcdsl.core.warnings import collected
from crcdsl.estimators.base.estimate import Estimate
from crcdsl.estimators.base.sources import unions


class TotalTables(Further):
    """For any estimate."""

    unions: Annotated[
        Sequence[str],
        Help("Report these sources together too. A dot is all of them.", "A+B", flag="--union"),
    ] = ()
    population: Annotated[
        object,
        Help("For rates: a number, or a file of covariates and population.", "N|FILE", "amount"),
    ] = None
    per: Annotated[float, Help("The population that a rate is for.", "N")] = 100_000

    def add_to(self, result: Estimate) -> Estimate:
        result = replace(
            result, _unions=list(unions(self.unions, result.sources)) * bool(self.unions)
        )
        with collected() as warnings:
            tables = self._tables(result)
        read = (
            [] if self.population is None else result._population(self.population, None)[1].guesses
        )
        return replace(
            result,
            guesses=[*result.guesses, *(guess for guess in read if guess not in result.guesses)],
            _further=tables,
            _per=None if self.population is None else self.per,
            _warnings=[*result.warnings, *warnings],
        )

    def _tables(self, result: Estimate, reference: object = None) -> Tables:
        if self.population is None:
            return {}
        return {"rates": result.rates(self.population, per=self.per, reference=reference)}


class SubgroupTables(TotalTables):
    """For an estimate that takes `by`."""

    trend: Annotated[str | None, Help("Test the trend of completeness along this.", "COL")] = None
    representativeness: Annotated[
        Names, Help("Compare each source with all cases, by these.", "COL", "names")
    ] = None
    notified: Annotated[
        Names, Help("Compare the cases that a source holds with those it lacks.", "COL", "names")
    ] = None
    under_reporting: Annotated[
        bool, Help("Give the share of the cases seen that each list missed.")
    ] = False
    reference: Annotated[
        object, Help("The base of rate ratios. Repeat it for each covariate.", "LEVEL", "repeated")
    ] = None

    @property
    def covariates(self) -> list[str]:
        keys = ("trend", "representativeness", "notified")
        return [name for key in keys for name in as_names(getattr(self, key), key)]

    def check(self) -> None:
        if self.reference is not None and self.population is None:
            raise InputError("A reference is for rates.", "Give the population too.")

    def _tables(self, result: Estimate, reference: object = None) -> Tables:
        found = {}
        if self.trend:
            along = str(result._split(self.trend)[0][self.trend]).strip("`")
            by = pl.lit(along if "cut(" in along else self.trend).alias("by")
            found["trend"] = result.trend(self.trend, of=result._of).select(by, pl.all())
        if name := self.representativeness:
            found["representativeness"] = result.representativeness(name, of=result._of)
        if self.notified:
            found["notified"] = result.notified(self.notified)
        if self.under_reporting:
            parts = map(result.under_reporting, dict.fromkeys([tuple(result._by), ()]))
            found["under_reporting"] = pl.concat(parts, how="diagonal")
        return found | super()._tables(result, self.reference)
