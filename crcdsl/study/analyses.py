"""The methods that a study's models can use, with the keys that each takes."""

from crcdsl.analysis import coverage, dependence, two_source
from crcdsl.analysis.compare import Comparison
from crcdsl.analysis.dependence import Dependence
from crcdsl.analysis.estimate import Estimate
from crcdsl.analysis.extras import Extras
from crcdsl.analysis.fit import fit_formula
from crcdsl.analysis.latent_class import LatentClass
from crcdsl.analysis.missing import Preparation
from crcdsl.analysis.sample import Sample
from crcdsl.analysis.select import Candidates, select_among
from crcdsl.arguments import one_of
from crcdsl.errors import StudyError
from crcdsl.estimate.coverage import ESTIMATORS as COVERAGE_ESTIMATORS
from crcdsl.estimate.intervals import AFTER_SEARCH, METHODS, Uncertainty
from crcdsl.estimate.two_source import ESTIMATORS
from crcdsl.phrasing import listed, quoted
from crcdsl.search.rule import Rule
from crcdsl.study.schema import ModelEntry

Analysis = Estimate | Dependence | Comparison

_COMMON = {"method", "sources", "where", "level"}
_REPORTS = {
    "by",
    "interval",
    "draws",
    "unions",
    "trend",
    "representativeness",
    "population",
    "per",
    "reference",
}
_SEARCH = {"criterion", "max_order", "lower", "upper", "formulas", "search", "test", "threshold"}
_PREPARATION = {"correction", "missing", "imputation", "imputations", "imputed"}
_KEYS = {
    "fit": {"formula", "separate", *_PREPARATION, *_REPORTS},
    "select": {*_SEARCH, "choose", *_PREPARATION, *_REPORTS},
    "two_source": {"estimator", "odds_ratios", *_REPORTS},
    "sample_coverage": {"estimator", *_REPORTS},
    "dependence": {"by", "interval", "estimator"},
    "latent_class": {"classes", "chains", "draws", "unions", "population", "per"},
    "compare": {"draws"},
}
_INTERVALS = {
    "select": AFTER_SEARCH,
    "two_source": two_source.INTERVALS,
    "sample_coverage": coverage.INTERVALS,
    "dependence": dependence.INTERVALS,
}


def check_entry(entry: ModelEntry) -> list[str]:
    """Checks what needs no data, and returns the entry's formulas."""
    if foreign := sorted(entry.model_fields_set - _COMMON - _KEYS[entry.method]):
        owners = quoted(method for method, keys in _KEYS.items() if foreign[0] in keys)
        hint = f"Remove it, or set `method` to {listed(owners, last='or')}."
        raise StudyError(f'the method "{entry.method}" takes no `{foreign[0]}`.', hint)
    _uncertainty(entry, 0).check(_INTERVALS.get(entry.method, METHODS))
    _preparation(entry).check()
    if entry.estimator is not None:
        by_coverage = entry.method == "sample_coverage"
        one_of("estimator", entry.estimator, COVERAGE_ESTIMATORS if by_coverage else ESTIMATORS)
    if entry.method == "select":
        _rule(entry).check()
        _candidates(entry).check(_rule(entry))
        return _candidates(entry).texts
    if entry.method == "fit" and entry.formula is None:
        raise StudyError('the key "formula" is missing.', 'Add it, or set method = "select".')
    return ["." if entry.formula is None else entry.formula]


def analyse(sample: Sample, entry: ModelEntry, seed: int, population: object) -> Analysis:
    """`population` is the entry's, with a path made whole."""
    by, uncertainty = entry.by, _uncertainty(entry, seed)
    result: Estimate
    if entry.method == "dependence":
        return Dependence(sample, by, entry.estimator or "chapman", uncertainty)
    if entry.method == "compare":
        return Comparison(sample, uncertainty)
    if entry.method == "latent_class":
        result = LatentClass(sample, uncertainty, entry.classes, entry.chains)
    elif entry.method == "two_source":
        result = two_source.TwoSource(sample, by, entry.estimator or "chapman", uncertainty)
    elif entry.method == "sample_coverage":
        result = coverage.SampleCoverage(sample, by, entry.estimator, uncertainty)
    elif entry.method == "select":
        result = select_among(
            sample, by, _candidates(entry), _rule(entry), uncertainty, _preparation(entry)
        )
    else:
        result = fit_formula(
            sample, str(entry.formula), by, uncertainty, _preparation(entry), entry.separate
        )
    Extras(
        entry.unions,
        entry.trend,
        entry.representativeness,
        population,
        entry.per,
        entry.reference,
        entry.odds_ratios,
    ).add_to(result)
    return result


def _uncertainty(entry: ModelEntry, seed: int) -> Uncertainty:
    return Uncertainty(entry.interval, entry.level, entry.draws, seed)


def _preparation(entry: ModelEntry) -> Preparation:
    return Preparation(
        entry.missing, entry.imputation, entry.imputations, entry.imputed, entry.correction
    )


def _rule(entry: ModelEntry) -> Rule:
    return Rule(entry.criterion, entry.search, entry.test, entry.threshold, entry.choose)


def _candidates(entry: ModelEntry) -> Candidates:
    return Candidates(entry.max_order, entry.lower, entry.upper, entry.formulas)
