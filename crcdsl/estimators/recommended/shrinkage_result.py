"""The result of `crcdsl.estimate`."""

from collections.abc import Iterable, Iterator

import polars as pl

from crcdsl.core.document import Block, Paragraph, bounds, table, value
from crcdsl.core.formatting import ABSENT, cases, confidence, whole
from crcdsl.core.phrasing import listed
from crcdsl.core.result import Tables, json_rows
from crcdsl.estimators.base.sensitivity import Sensitive
from crcdsl.estimators.recommended.beliefs import Ranges, in_words
from crcdsl.inference.credible.credible_subgroups import CredibleSubgroups
from crcdsl.inference.intervals import Interval
from crcdsl.loglinear.sizes import Size

_RECOVERED = {True: "yes", False: "no", None: ABSENT}


class Shrinkage(Sensitive):
    """The recommended estimate, as returned by `crcdsl.estimate`. It is the posterior median.

    Attributes:
        priors: The total under a `tighter` prior, the one `used` and a `looser` one, and after a
            belief `without belief`. Columns: `prior`, `estimate`, `lower` and `upper`.
        hidden_sources: With four sources or more, each one's cases as estimated from the others.
            Columns: `source`, its `known` size, those `observed` on another list, `estimate`,
            `lower`, `upper`, and whether the interval `recovered` the size. Otherwise None.
        belief: The stated range of odds ratios, by pair. A dot is every pair not named.
    """

    priors: pl.DataFrame
    hidden_sources: pl.DataFrame | None
    belief: Ranges
    _pooling = "their posteriors mixed"
    _subgroups: CredibleSubgroups
    _exported = (*Sensitive._exported, "priors", "hidden_sources")

    def tables(self) -> Tables:
        hidden = {} if self.hidden_sources is None else {"hidden_sources": self.hidden_sources}
        return super().tables() | {"priors": self.priors} | hidden

    def _under(self, ratio: float) -> tuple[Size, Interval]:
        return self._subgroups.under_odds_ratio(ratio)

    def _title(self) -> str:
        return "Recommended estimate: a Bayesian log-linear model of every pair of sources"

    def _citation(self) -> str:
        return (
            "as the posterior median of a Bayesian log-linear model that keeps every pair of "
            "sources and shrinks their terms towards a common value"
        )

    def _sentences(self) -> Iterator[str]:
        yield from super()._sentences()
        if self._by:
            yield f"The terms of the strata of {listed(self._by)} were shrunk towards each other."
        yield from self._assumptions()

    def _assumptions(self) -> Iterator[str]:
        if self.belief:
            yield f"The prior takes the odds ratio to be {in_words(self.belief)}."
        if len(self.sources) == 2:
            yield "With two sources, their dependence comes from the prior alone."

    def _preamble(self) -> Iterable[Block]:
        return map(Paragraph, self._assumptions())

    def _details(self) -> Iterable[Block]:
        figures = {
            "estimate": value("estimate", cases),
            f"{confidence(self.level)} interval": bounds(cases),
        }
        yield table(json_rows(self.priors), ["prior"], figures)
        if self.hidden_sources is not None:
            yield Paragraph("Each source hidden in turn, and its size estimated from the others")
            figures = {
                "known size": value("known", whole),
                "on another list": value("observed", whole),
                **figures,
                "recovered": lambda row: _RECOVERED[row["recovered"]],
            }
            yield table(json_rows(self.hidden_sources), ["source"], figures)
