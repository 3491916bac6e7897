"""`crcdsl.select`: from its arguments to a search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crcdsl.analysis.counts import Known
from crcdsl.analysis.missing import Preparation
from crcdsl.analysis.model_table import Search
from crcdsl.analysis.notices import announce
from crcdsl.analysis.sample import Sample
from crcdsl.analysis.selection import Selection
from crcdsl.analysis.sources import Names, as_names
from crcdsl.errors import InputError
from crcdsl.estimate.intervals import AFTER_SEARCH, Uncertainty
from crcdsl.estimate.lower_bound import with_upward_bends
from crcdsl.formula.model import Formula
from crcdsl.formula.terms import Model, Term
from crcdsl.ingest.reader import Data
from crcdsl.phrasing import listed
from crcdsl.search.ranking import rank_models
from crcdsl.search.rule import Rule
from crcdsl.search.run import search_scope
from crcdsl.search.scope import common_covariates, scope


@dataclass(frozen=True)
class Candidates:
    """The models to choose from, as the user gave them."""

    max_order: int | None = None
    lower: str | None = None
    upper: str | None = None
    formulas: Names = None

    @property
    def texts(self) -> list[str]:
        if self.formulas is not None:
            return as_names(self.formulas, "formulas")
        return ["." if self.lower is None else self.lower, *as_names(self.upper, "upper")]

    def check(self, rule: Rule) -> None:
        if self.formulas is None:
            return
        if not self.texts:
            raise InputError("`formulas` is empty.", "List the models to compare.")
        if self != Candidates(formulas=self.formulas) or rule.direction not in (None, "all"):
            hint = "Leave out `max_order`, `lower`, `upper`, `search` and `test`."
            raise InputError("`formulas` lists the models itself.", hint)


def select(
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    by: Names = None,
    where: str | None = None,
    criterion: str = "aic",
    max_order: int | None = None,
    lower: str | None = None,
    upper: str | None = None,
    formulas: Sequence[str] | None = None,
    search: str | None = None,
    test: str | None = None,
    threshold: float | None = None,
    choose: str = "lowest",
    correction: str | None = None,
    missing: str | None = None,
    imputation: str | None = None,
    imputations: int | None = None,
    imputed: str | None = None,
    interval: str | None = None,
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
        upper: A formula of all the terms that a model may have.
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
    """
    result = select_among(
        Sample.read(data, sources, count, read, where),
        by,
        Candidates(max_order, lower, upper, formulas),
        Rule(criterion, search, test, threshold, choose),
        Uncertainty(interval, level, draws, seed),
        Preparation(missing, imputation, imputations, imputed, correction),
    )
    announce(result.warnings)
    return result


def select_among(
    sample: Sample,
    by: Names,
    candidates: Candidates,
    rule: Rule,
    uncertainty: Uncertainty,
    preparation: Preparation,
) -> Selection:
    rule.check()
    candidates.check(rule)
    uncertainty.check(AFTER_SEARCH)
    parsed: list[Formula] = []
    for text in candidates.texts:
        sample, formula = sample.parse(text)
        parsed.append(formula)
    named = common_covariates([formula.model for formula in parsed])
    split = {name: sample.covariate(name, named) for name in as_names(by, "by")}
    covariates = list(dict.fromkeys([*named, *split.values()]))
    models = [Model.spanning(f.model.sources, covariates, f.model.terms) for f in parsed]
    if candidates.formulas is None:
        upper = models[1] if len(models) > 1 else None
        models = list(
            scope(models[0], upper, candidates.max_order, sources_only=rule.test == "poisson")
        )
    terms = frozenset[Term]().union(*(model.terms for model in models))
    counts = preparation.counts(sample, covariates, terms, uncertainty.seed)
    if type(counts) is not Known and rule.test in ("wald", "poisson"):
        raise InputError(f'With missing values there is no test "{rule.test}".', 'Use "lr".')
    if candidates.formulas is None:
        found = _search(counts, models[0], models[1], rule)
    else:
        found = _compare(counts, models, parsed, rule)
    return Selection(sample, split, found, uncertainty)


def _search(counts: Known, least: Model, widest: Model, rule: Rule) -> Search:
    space = counts.space(counts.identified(least, widest))
    ran, outcome = search_scope(space, space.row(least.terms), rule)
    notes = []
    if rule.direction is None and ran.search != "all":
        notes.append(
            "There are too many models to fit them all, so the search added and dropped one "
            "term at a time. It may have missed a better model."
        )
    return Search(counts, space, ran, outcome, {}, notes)


def _compare(
    counts: Known, models: Sequence[Model], parsed: Sequence[Formula], rule: Rule
) -> Search:
    counts.require(models)
    models = [with_upward_bends(counts.table, model) for model in models]
    space = counts.space(replace(models[0], terms=frozenset().union(*(m.terms for m in models))))
    rows = [space.row(model.terms) for model in models]
    labels = _labels(parsed, [row.tobytes() for row in rows])
    notes = []
    if len({frozenset(formula.model.covariates) for formula in parsed}) > 1:
        notes.append(
            "Criteria compare only on one table, so every model was fitted to the table split by "
            f"{listed(models[0].covariates)}, with their main effects."
        )
    outcome = rank_models(space, np.array(rows), rule)
    return Search(counts, space, replace(rule, search="formulas"), outcome, labels, notes)


def _labels(formulas: Sequence[Formula], keys: Sequence[bytes]) -> dict[bytes, str]:
    labels: dict[bytes, str] = {}
    for formula, key in zip(formulas, keys, strict=True):
        if key in labels:
            problem = f'"{labels[key]}" and "{formula.text}" are the same model.'
            raise InputError(problem, "List it once, or it would weigh twice.")
        labels[key] = formula.text
    return labels
