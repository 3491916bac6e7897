"""`crcdsl.select` and its options."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np

from crcdsl.core.concerns import MODEL
from crcdsl.core.errors import InputError
from crcdsl.core.method import Method
from crcdsl.core.options import By, Help, Names, Random, as_names
from crcdsl.core.phrasing import listed
from crcdsl.core.result import Json, Result
from crcdsl.core.table import Flags
from crcdsl.estimators.base import Captures, EstimatorOptions, TableInput
from crcdsl.estimators.base.sensitivity import SensitivityTables
from crcdsl.estimators.models.continuous import pointing_to_huggins
from crcdsl.estimators.models.counts import Known
from crcdsl.estimators.models.fit import FitOptions
from crcdsl.estimators.models.model_table import Search
from crcdsl.estimators.models.replicates import Missing, Preparation, SmallCells
from crcdsl.estimators.models.selection import Selection, selection
from crcdsl.formula.model import Formula
from crcdsl.formula.terms import Model, Term
from crcdsl.inference.intervals import SearchInterval
from crcdsl.ingest.reader import Data
from crcdsl.loglinear.criteria import Criterion
from crcdsl.loglinear.lower_bound import with_convex_heterogeneity
from crcdsl.loglinear.search.heterogeneity import with_own_hinges
from crcdsl.loglinear.search.ranking import rank_models
from crcdsl.loglinear.search.scope import common_covariates, scope
from crcdsl.loglinear.search.search_rule import Choice, Direction, SearchRule, StepTest
from crcdsl.loglinear.search.space import Space
from crcdsl.loglinear.search.strategy import search_all, search_scope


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
        models = [Model.spanning(f.model.sources, covariates, f.model.terms) for f in parsed]
        if self.formulas is None:
            upper = models[1] if len(models) > 1 else None
            models = list(
                scope(models[0], upper, self.max_order, sources_only=self.test == "poisson")
            )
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
