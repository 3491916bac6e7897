"""Fits a study's models again, to the counts that its shared report shows.

A figure from the true counts would give a hidden one away, to anyone who fits each possible table.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from crcdsl.core.diagnostics import serious
from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.result import Result
from crcdsl.core.warnings import collected
from crcdsl.estimators.base import Captures, Estimate
from crcdsl.estimators.models.replicates import MissingValues, predictors_of
from crcdsl.formula.strata import levels_by_row
from crcdsl.formula.terms import Variable
from crcdsl.report.hiding.list_tables import Shared
from crcdsl.report.hiding.shown_counts import ShownCounts
from crcdsl.study.config.loading import Study
from crcdsl.study.output.results import LinkResult
from crcdsl.study.run.model_data import ModelData

_MOST_LEFT_OPEN = 0.1


def shared(
    study: Study,
    everyone: Captures | None,
    linked: LinkResult,
    models: Mapping[str, Result],
    data: Mapping[str, ModelData],
) -> Shared | None:
    """None unless the study hides counts. `everyone` is all its cases, as they were linked."""
    if not (below := study.file.report.hide_below) or everyone is None:
        return None
    everyone = replace(everyone, rows_are_cases=everyone.count is None)
    overall = ShownCounts.overall(everyone.cells([]), below)
    # A model of fewer cases or sources would give the others away, by difference.
    needs = {
        name: _covariates(study, name, model)
        for name, model in models.items()
        if isinstance(model, Estimate) and linked._layout.is_whole(model)
    }
    covariates, split = _finest(everyone, overall, list(needs.values()), below)
    kept, refitted = {}, {}
    for name, own in needs.items():
        if not (shown := split if own else overall) or not set(own) <= set(covariates):
            continue
        if not shown.hides_any:
            kept[name] = models[name]
            continue
        captures = data[name].uncorrected or data[name].captures
        # The counts that are shown do not say where a list operates, nor how they were weighted.
        if captures.coverage or captures.draws is not None:
            continue
        with suppress(InputError, NoEstimateError), collected():
            rates = data[name].as_rates
            found = study.analyses[name].options.run(
                replace(shown.captures(), link_errors=rates, adjustments=captures.adjustments)
            )
            kept[name] = replace(found, _warnings=[*serious(linked.warnings), *found.warnings])
            refitted[name] = rates
    left_out = [name for name in models if name not in kept]
    return Shared(overall, split if any(map(needs.get, kept)) else None, kept, refitted, left_out)


def _covariates(study: Study, name: str, model: Estimate) -> list[Variable]:
    """What the table must be split by to give the model: also its predictors, or its contacts."""
    options, captures = study.analyses[name].options, model._captures
    given = options.imputation_terms(captures) if isinstance(options, MissingValues) else ()
    times = [captures.covariate(options.times)] if hasattr(options, "times") else []
    return [*model._covariates, *predictors_of(given), *times]


def _finest(
    everyone: Captures, overall: ShownCounts, needs: Sequence[list[Variable]], below: int
) -> tuple[list[Variable], ShownCounts | None]:
    """One table by stratum for all models, since two could be subtracted from each other.

    It takes each model's covariates in turn, unless the mean stratum would be small, or the
    earlier models would lose much to wider ranges.
    """
    covariates, split = list[Variable](), None
    for own in needs:
        if set(own) <= set(covariates):
            continue
        cells = everyone.cells(wider := list(dict.fromkeys([*covariates, *own])), incomplete=True)
        if levels_by_row(cells, wider).n_unique() * below > cells.counts.sum():
            continue
        finer = overall.split(cells, wider, below)
        if not split or (finer.width - split.width) <= _MOST_LEFT_OPEN * cells.counts.sum():
            covariates, split = wider, finer
    return covariates, split
