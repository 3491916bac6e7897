"""`crcdsl.select`: its options and its result."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import MODEL, UNBOUNDED, Diagnostic, serious
from crcdsl.core.document import (
    AltairChart,
    Block,
    Paragraph,
    cases_of,
    estimated,
    named_bounds,
    table,
    value,
)
from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.formatting import confidence, decimals, p_text, percent
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names, Random, as_names
from crcdsl.core.phrasing import counted, listed
from crcdsl.core.result import Json, Result, Tables, json_rows, plotted
from crcdsl.core.table import Flags
from crcdsl.estimators.base import Captures, EstimatorOptions, TableInput
from crcdsl.estimators.base.plots import estimates_chart
from crcdsl.estimators.base.sensitivity import Sensitive, SensitivityTables
from crcdsl.estimators.models.continuous import pointing_to_huggins
from crcdsl.estimators.models.counts import Known
from crcdsl.estimators.models.fit import GOODNESS, Fit, FitOptions, fit_result
from crcdsl.estimators.models.model_table import USE_ESTIMATE, Search
from crcdsl.estimators.models.replicates import Missing, Preparation, SmallCells
from crcdsl.formula.model import Formula
from crcdsl.formula.terms import Model, Term, Variable
from crcdsl.inference.averaging import average
from crcdsl.inference.intervals import SearchInterval, Uncertainty
from crcdsl.inference.subgroups import Subgroups
from crcdsl.ingest.reader import Data
from crcdsl.loglinear.criteria import CRITERIA, Criterion
from crcdsl.loglinear.lower_bound import with_convex_heterogeneity
from crcdsl.loglinear.search.heterogeneity import with_own_hinges
from crcdsl.loglinear.search.ranking import rank_models
from crcdsl.loglinear.search.rule import Choice, Direction, SearchRule, StepTest
from crcdsl.loglinear.search.scope import common_covariates, scope
from crcdsl.loglinear.search.space import Space
from crcdsl.loglinear.search.strategy import search_all, search_scope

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
            mean = f"the {criterion}-weighted mean of {among} (Draper 1995)"
            return f"as {mean}, of which {formula} ranked first"
        how = f"by {criterion} among {among}"
        if rule.by_tests:
            how = "in steps" if rule.test else "as the simplest that fits"
            how += f", by tests at {rule.alpha:g}"
        return f"with the log-linear model {formula} (Bishop et al. 1975), chosen {how}"

    def _sentences(self) -> Iterator[str]:
        yield from super()._sentences()
        yield from list(self.best._sentences())[1:]
        if self._subgroups.search:
            yield "The bootstrap ran with a new search in each draw."

    def _preamble(self) -> Iterable[Block]:
        if self.interval == "averaged":
            own = cases_of(self._figures_row)(self.best.estimate)
            yield Paragraph(f"It gives {own}. The estimate is weighted over the models.")

    def _details(self) -> Iterable[Block]:
        show = cases_of(self._figures_row)
        weighted = ", ".join(f"{show(n)} by {k.upper()}" for k, n in self.weighted.items())
        yield Paragraph(f"Weighted estimate: {weighted}")
        if self.steps.height:
            figures = {"p": value("p_value", p_text)} if self._found.rule.test else {}
            figures[self.criterion.upper()] = value("criterion", decimals)
            yield table(json_rows(self.steps), ["action", "term"], figures)
        usual = self.models["interval"][0]
        figures = {
            "estimate": estimated,
            f"{confidence(self.level)} {usual}": named_bounds(usual),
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


class SelectOptions(SearchRule, Preparation, Random, EstimatorOptions):
    by: By = None
    max_order: Annotated[int | None, Help("The most variables in a term. Default: 2.", "K")] = None
    lower: Annotated[str | None, Help("Terms that every model has.", "FORMULA")] = None
    upper: Annotated[str | None, Help("All the terms that a model may have.", "FORMULA")] = None
    formulas: Annotated[
        Names, Help("A model to compare. Repeat it.", "FORMULA", flag="--formula")
    ] = None
    interval: Annotated[
        SearchInterval | None, Help("Only averaged, bootstrap and bca allow for the search.")
    ] = None

    @classmethod
    def compared(cls, captures: Captures) -> dict[str, Json]:
        return {"averaged over pairwise models": {}} if len(captures.sources) > 2 else {}

    @property
    def formula_texts(self) -> list[str]:
        return [*self._models, *filter(None, [self.imputation])]

    def check(self) -> None:
        super().check()
        if self.formulas is None:
            return
        if not self._models:
            raise InputError("`formulas` is empty.", "List the models to compare.")
        scoped = any(each is not None for each in (self.max_order, self.lower, self.upper))
        if scoped or self.direction not in (None, "all"):
            hint = "Leave out `max_order`, `lower`, `upper`, `search` and `test`."
            raise InputError("`formulas` lists the models itself.", hint)

    def check_size(self, models: Sequence[Model]) -> None:
        if self.formulas is None:
            self._scope(models)

    def repeated(self, result: Result) -> FitOptions:
        """The chosen model, with no new search."""
        assert isinstance(result, Selection)
        return FitOptions.picked(
            vars(self) | {"formula": result.best.formula, "interval": "lognormal"}
        )

    def run(self, captures: Captures) -> Selection:
        parsed: list[Formula] = []
        for text in self._models:
            captures, formula = captures.parse(text)
            parsed.append(formula)
        named = common_covariates([formula.model for formula in parsed])
        split = {name: captures.covariate(name, named) for name in as_names(self.by, "by")}
        covariates = list(dict.fromkeys([*named, *split.values()]))
        models = [
            captures.covering(Model.spanning(f.model.sources, covariates, f.model.terms))
            for f in parsed
        ]
        covariates = list(models[0].covariates)
        if self.formulas is None:
            models = list(self._scope(models))
        terms = frozenset[Term]().union(*(model.terms for model in models))
        with pointing_to_huggins(captures, covariates) as warnings:
            counts = self.counts(captures, covariates, terms, self.seed)
            counts.warnings += warnings
            if type(counts) is not Known and self.test in ("wald", "poisson"):
                raise InputError(
                    f'With missing values or hidden counts there is no test "{self.test}".',
                    'Use "lr".',
                )
            if self.formulas is None:
                found = _search(counts, models[0], models[1], self)
            else:
                found = _compare(counts, models, parsed, self)
        return selection(captures, split, found, self.uncertainty())

    def _scope(self, models: Sequence[Model]) -> tuple[Model, Model]:
        upper = None if self.upper is None else models[1]
        return scope(models[0], upper, self.max_order, sources_only=self.test == "poisson")

    @property
    def _models(self) -> list[str]:
        if self.formulas is not None:
            return as_names(self.formulas, "formulas")
        return ["." if self.lower is None else self.lower, *as_names(self.upper, "upper")]


def _search(counts: Known, least: Model, widest: Model, rule: SearchRule) -> Search:
    space = counts.space(counts.identified(least, widest))
    if any(shape.form == "chao" for shape in widest.shapes):
        space, rows = _holding(counts, with_own_hinges(space, space.row(least.terms), rule))
        ran, outcome = search_all(space, rows, rule)
    else:
        ran, outcome = search_scope(space, space.row(least.terms), rule)
    warnings = []
    if rule.direction is None and ran.search != "all":
        warnings.append(
            MODEL.warning(
                "stepwise_instead",
                "There are too many models to fit them all, so the search added and dropped one "
                "term at a time. It may have missed a better model. Narrow it with `upper` or "
                "`max_order`, or compare `estimate`.",
            )
        )
    return Search(counts, space, ran, outcome, {}, warnings)


def _compare(
    counts: Known, models: Sequence[Model], parsed: Sequence[Formula], rule: SearchRule
) -> Search:
    counts.require(models)
    models = [with_convex_heterogeneity(counts.table, model) for model in models]
    space, rows = _holding(counts, models)
    labels = _labels(parsed, [row.tobytes() for row in rows])
    warnings = []
    if len({frozenset(formula.model.covariates) for formula in parsed}) > 1:
        warnings.append(
            MODEL.warning(
                "common_table",
                "Criteria compare only on one table, so every model was fitted to the table split "
                "by {covariates}, with their main effects. Do not compare them with those of a fit "
                "to another table.",
                covariates=listed(models[0].covariates),
            )
        )
    outcome = rank_models(space, rows, rule)
    return Search(counts, space, rule, outcome, labels, warnings)


def _holding(counts: Known, models: Sequence[Model]) -> tuple[Space, Flags]:
    """The space of some models, and each one's row in it."""
    space = counts.space(replace(models[0], terms=frozenset().union(*(m.terms for m in models))))
    return space, np.array([space.row(model.terms) for model in models])


def _labels(formulas: Sequence[Formula], keys: Sequence[bytes]) -> dict[bytes, str]:
    labels: dict[bytes, str] = {}
    for formula, key in zip(formulas, keys, strict=True):
        if key in labels:
            problem = f'"{labels[key]}" and "{formula.text}" are the same model.'
            raise InputError(problem, "List it once, or it would weigh twice.")
        labels[key] = formula.text
    return labels


def select(
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    covers: Mapping[str, str] | None = None,
    ppv: Mapping[str, object] | None = None,
    design: Mapping[str, object] | None = None,
    criterion: Criterion = "aic",
    max_order: int | None = None,
    lower: str | None = None,
    upper: str | None = None,
    formulas: Sequence[str] | None = None,
    search: Direction | None = None,
    test: StepTest | None = None,
    threshold: float | None = None,
    choose: Choice = "lowest",
    correction: SmallCells | None = None,
    missing: Missing | None = None,
    imputation: str | None = None,
    imputations: int | None = None,
    imputed: str | None = None,
    interval: SearchInterval | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> Selection:
    """Compare log-linear models, and choose one.

    Args:
        by: Covariates to split the table by. Their terms join the search.
        criterion: `"aic"`, `"bic"` or `"dic"`.
        max_order: The most variables in one term. The default is 2, unless `upper` is given.
        lower: A formula of terms that every model has.
        upper: A formula of all the terms that a model may have. It may hold a term for
            heterogeneity, as in `".^2 + darroch()"`.
        formulas: Models to compare, in place of a search.
        search: `"all"`, `"forward"`, `"backward"` or `"both"`. The default fits all models if they
            are few enough, and else takes steps both ways.
        test: Take steps by a test and not by the criterion: `"lr"`, `"wald"`, or `"poisson"` for
            the forward search of Chan, Silverman and Vincent.
        threshold: The p-value that a test or the fit must pass: 0.05, or 0.02 for `"poisson"`.
        choose: `"lowest"` criterion, or the most `"parsimonious"` model that fits.
        interval: `"averaged"` over the models, or `"bootstrap"` or `"bca"`, which repeat the search
            in each draw. The default is the first, or the second after a `test` or `choose`. Any
            other interval of `fit` is the chosen model's own, and ignores the search.

    The other arguments are those of `fit`.

    Returns:
        The estimate, with the table of `models` and the `best` of them.

    Examples:
        >>> table = crcdsl.example("hiv_children_2010")
        >>> result = crcdsl.select(table, sources=["DO", "EPF", "LABO"], count="n")
        >>> result.models.height, result.best.formula
        (8, 'DO*EPF + EPF*LABO')
    """
    return METHOD.call(locals())


METHOD = Method(select, TableInput, SelectOptions, Selection, SensitivityTables)
