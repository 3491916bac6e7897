"""Cases from a sample of areas: weighted counts, and their variance between clusters."""

from dataclasses import dataclass, replace

import numpy as np

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import counted
from crcdsl.core.table import CaptureTable, Floats
from crcdsl.inference.intervals import normal_quantile, quantile
from crcdsl.ingest.cells import cases_in
from crcdsl.ingest.raw import RawTable

_DRAWS, _USUAL_LEVEL = 400, 0.95
_MOST_ENTRIES = 40_000_000


@dataclass(frozen=True)
class SampledAreas:
    clusters: int
    df: float
    mean_weight: float

    def __str__(self) -> str:
        return f"the sampling of {counted(self.clusters, 'area')}"

    def corrected(self, counts: Floats) -> Floats:
        return counts

    def correct(self, table: CaptureTable) -> CaptureTable:
        """Few clusters measure their variance poorly, so it is widened as a t interval is."""
        wider = quantile(_USUAL_LEVEL, self.df) / normal_quantile(_USUAL_LEVEL)
        deviations = None if table.deviations is None else wider * table.deviations
        return replace(table, deviations=deviations, dispersion=self.mean_weight)


def sampled(
    raw: RawTable, count: str | None, design: object, draws: Floats | None
) -> tuple[Floats, SampledAreas]:
    """The rows' weighted counts in each draw of the clusters. `draws` are unweighted ones."""
    # The survey's gate is loaded only where there is a design.
    from crcdsl.survey.sampling.design import Design
    from crcdsl.survey.sampling.sample import weighted
    from crcdsl.survey.sampling.stages import bootstrap_factors, degrees_of_freedom

    stated = Design.of(design)  # type: ignore[arg-type]
    if not stated.clusters or stated.time or stated.visits or stated.sizes[len(stated.clusters) :]:
        raise InputError(
            "The `design` of lists takes `clusters`, with their `strata` and `weights` or `sizes`.",
            'For example: { clusters = "district", strata = "zone", weights = "weight" }',
        )
    sample = weighted(raw, stated)
    if sample.table.frame.height < raw.frame.height:
        raise InputError("Some cases weigh 0.", "Leave out the areas that were not sampled.")
    raw.warnings.extend(sample.warnings[len(raw.warnings) :])
    cases = cases_in(raw, count).to_numpy() * 1.0 if draws is None else draws.mean(axis=0)
    rows, times = np.arange(len(cases)), max(40, min(_DRAWS, _MOST_ENTRIES // len(cases)))
    times = times if draws is None else len(draws)
    factors = bootstrap_factors(sample.stages, rows, times // 2, np.random.default_rng(0)) - 1
    # Each draw comes with its opposite, so that their mean is the sample itself.
    spread = np.resize(np.vstack([factors, -factors]), (times, len(cases))) * cases
    areas = SampledAreas(
        len(np.unique(sample.stages[0].unit)),
        max(degrees_of_freedom(sample.stages, cases > 0), 1),
        float(cases @ sample.weights**2 / (cases @ sample.weights)),
    )
    return (spread + (cases if draws is None else draws)) * sample.weights, areas
