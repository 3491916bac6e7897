"""The result of `crcdsl.select`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from crcdsl.core.concerns import MODEL, UNBOUNDED
from crcdsl.core.diagnostics import Diagnostic, serious
from crcdsl.core.document import AltairChart, Block, Paragraph, named_bounds, table, value
from crcdsl.core.errors import NoEstimateError
from crcdsl.core.formatting import cases, confidence, decimals, p_text, percent
from crcdsl.core.options import Names
from crcdsl.core.phrasing import counted
from crcdsl.core.result import Json, Tables, json_rows, plotted
from crcdsl.estimators.base import Captures
from crcdsl.estimators.base.plots import estimates_chart
from crcdsl.estimators.base.sensitivity import Sensitive
from crcdsl.estimators.models.fit_result import GOODNESS, Fit, fit_result
from crcdsl.estimators.models.model_table import USE_ESTIMATE, Search
from crcdsl.formula.terms import Variable
from crcdsl.inference.averaging import average
from crcdsl.inference.intervals import Uncertainty
from crcdsl.inference.subgroups import Subgroups
from crcdsl.loglinear.criteria import CRITERIA

_MODELS_SHOWN, _SET_ASIDE_SHOWN = 20, 5
_TESTS = {"lr": "likelihood-ratio", "wald": "Wald", "poisson": "Poisson overlap"}
_SEARCHES = {"forward": "forward steps", "backward": "backward steps", "both": "steps both ways"}


class Selection(Sensitive):
    """Models compared, as returned by `crcdsl.select`.

    With the interval `averaged`, the estimate is weighted over the models. With any other it is the
    chosen model's. The interval is worked out on first use.

    Attributes:
        best: The chosen model, as a `Fit`. Its interval is conditional on that choice.
        weighted: The estimate averaged over `models`, by `"aic"`, `"bic"` and `"dic"`.
        criterion: The criterion that ranks and weights the models.
        search: The search that ran, or `"formulas"`.
    """

    criterion: str
    search: str
    weighted: dict[str, float]
    best: Fit
    _found: Search
    _lazy = True

    @property
    def warnings(self) -> list[Diagnostic]:
        """Reasons to read this result with care."""
        found = super().warnings
        if self.upper is None and not any("no upper bound:" in each for each in found):
            found.append(
                UNBOUNDED.warning(
                    "no_upper_bound",
                    "The interval has no upper bound. {use_estimate}",
                    use_estimate=USE_ESTIMATE,
                )
            )
        return found

    @cached_property
    def models(self) -> pl.DataFrame:
        """The model table, with the chosen model first. After tests, it holds those on the way.

        Columns: `formula`, `unobserved`, `estimate`, `se`, `lower`, `upper`, `interval`, `df`,
        `deviance`, `p_value`, `aic`, `bic`, `dic` and `weight`.
        """
        return self._found.models(self.best._subgroups.uncertainty)

    @cached_property
    def set_aside(self) -> pl.DataFrame:
        """The models with no usable estimate: `formula` and `reason`."""
        return self._found.set_aside()

    @cached_property
    def steps(self) -> pl.DataFrame:
        """Each step's `action`, `term` and `p_value`, with `criterion` and `formula` after it."""
        return self._found.steps()

    def plot(self, by: Names = None) -> AltairChart:
        """An Altair forest plot of the best 20 models, or with `by` a chart of completeness."""
        if by is not None:
            return super().plot(by)
        best = self.models.head(_MODELS_SHOWN)
        return plotted(estimates_chart(best, pl.col("formula"), self.observed))

    def tables(self) -> Tables:
        own = {"models": self.models, "set_aside": self.set_aside, "steps": self.steps}
        return super().tables() | own | {"goodness_of_fit": self.best._goodness_of_fit}

    def to_dict(self) -> Json:
        rule = self._found.rule
        how = {"test": rule.test, "choose": rule.choose}
        how_far = {"threshold": rule.alpha if rule.by_tests else None}
        return {"formula": self.best.formula, **super().to_dict(), **how, **how_far}

    @property
    def _covariates(self) -> Sequence[Variable]:
        return self._found.space.widest.covariates

    def _title(self) -> str:
        rule, among = self._found.rule, counted(self.models.height, "model")
        how = f"the lowest {self.criterion.upper()} of {among}"
        if rule.test:
            how = f"{_SEARCHES[self.search]} by the {_TESTS[rule.test]} test at {rule.alpha:g}"
        elif self.search in _SEARCHES:
            how = f"{_SEARCHES[self.search]} by {self.criterion.upper()}"
        elif rule.by_tests and (self.best.p_value is None or self.best.p_value >= rule.alpha):
            how = f"of {among}, the simplest with p > {rule.alpha:g}"
        return f"Chosen: {self.best._model_line()} ({how})"

    def _citation(self) -> str:
        rule, formula, criterion = self._found.rule, self.best.formula, self.criterion.upper()
        among = counted(self.models.height, "log-linear model")
        if self.interval == "averaged":
            return f"as the {criterion}-weighted mean of {among}, of which {formula} ranked first"
        how = f"by {criterion} among {among}"
        if rule.by_tests:
            how = "in steps" if rule.test else "as the simplest that fits"
            how += f", by tests at {rule.alpha:g}"
        return f"with the log-linear model {formula}, chosen {how}"

    def _sentences(self) -> Iterator[str]:
        yield from super()._sentences()
        yield from list(self.best._sentences())[1:]
        if self._subgroups.search:
            yield "The bootstrap ran with a new search in each draw."

    def _preamble(self) -> Iterable[Block]:
        if self.interval == "averaged":
            own = decimals(self.best.estimate)
            yield Paragraph(f"It gives {own}. The estimate is weighted over the models.")

    def _details(self) -> Iterable[Block]:
        weighted = ", ".join(f"{decimals(n)} by {k.upper()}" for k, n in self.weighted.items())
        yield Paragraph(f"Weighted estimate: {weighted}")
        if self.steps.height:
            figures = {"p": value("p_value", p_text)} if self._found.rule.test else {}
            figures[self.criterion.upper()] = value("criterion", decimals)
            yield table(json_rows(self.steps), ["action", "term"], figures)
        usual = self.models["interval"][0]
        figures = {
            "estimate": value("estimate", cases),
            f"{confidence(self.level)} {usual}": named_bounds(cases, usual),
            **GOODNESS,
            **{name.upper(): value(name, decimals) for name in CRITERIA},
            "weight": value("weight", percent),
        }
        yield table(json_rows(self.models.head(_MODELS_SHOWN)), ["formula"], figures)
        if self.models.height > _MODELS_SHOWN:
            yield Paragraph(f"These are the best {_MODELS_SHOWN} of {self.models.height:,} models.")
        if lost := self.set_aside.height:
            some = f", the first {_SET_ASIDE_SHOWN} of them" * (lost > _SET_ASIDE_SHOWN)
            yield Paragraph(f"{counted(lost, 'model')} set aside{some}:")
            for formula, reason in self.set_aside.head(_SET_ASIDE_SHOWN).rows():
                yield Paragraph(f"- {formula}: {reason}")


def selection(
    captures: Captures, by: Mapping[str, Variable], found: Search, uncertainty: Uncertainty
) -> Selection:
    space, ranked = found.space, found.outcome.ranked
    if not len(ranked.models):
        formula, reason = found.set_aside().sort(pl.col("formula").str.count_matches(r"\*")).row(0)
        raise NoEstimateError(
            f"No model of the search has an estimate. For {formula}: {reason}",
            "Check the linkage, since the sources must share cases, or allow simpler models.",
        )
    counts, method = found.counts, uncertainty.method or found.usual_interval(uncertainty)
    searches = method in ("averaged", "bootstrap", "bca")
    usual = "lognormal" if counts.usual_interval == "bootstrap" else counts.usual_interval
    own = replace(uncertainty, method=usual if searches else method)
    fitted = counts.fit(space.model(ranked.models[0]))
    uncertainty = replace(uncertainty, method=method)
    best = fit_result(captures, counts, fitted, found.formulas(ranked[np.arange(1)])[0], by, own)
    if method == "averaged":
        mixture = average(space, ranked, found.rule.criterion, fitted, listed=bool(found.labels))
        subgroups = Subgroups(mixture, uncertainty)
    elif searches:
        found.check_affordable(uncertainty)
        subgroups = counts.subgroups(fitted, uncertainty, found.outcome.repeat)
    else:
        subgroups = replace(counts.subgroups(fitted, own), conditional=True)
    warnings = [*found.warnings_at(uncertainty.level), *best.warnings]
    if searches:
        rivals = found.endless_rivals(uncertainty.level).unobserved[:1]
        subgroups = replace(subgroups, unbounded=np.asarray(np.isinf(rivals).any(axis=0)))
    elif len(ranked.models) > 1:
        warnings.append(
            MODEL.warning(
                "conditional_interval",
                "The interval takes the chosen model as given, so it is too narrow. The default "
                "interval allows for the search. Leave out `interval` to get it.",
            )
        )
    return Selection(
        method="select",
        criterion=found.rule.criterion,
        missing=counts.missing,
        search="formulas" if found.labels else str(found.rule.search),
        weighted=found.weighted(),
        best=best,
        _captures=captures,
        _subgroups=subgroups,
        _by=by,
        _found=found,
        _warnings=[*serious(best.warnings), *warnings],
    )
