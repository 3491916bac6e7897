"""Which errors of linkage a study's estimates are corrected for, and what it says of the rest."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.phrasing import counted
from crcdsl.core.result import Json
from crcdsl.core.table import Floats
from crcdsl.inference.link_errors import ESTIMATE, EstimatedErrors, StatedErrors
from crcdsl.linkage.cascade import Cascade
from crcdsl.linkage.missed_links import (
    FEW_LINKS,
    Assessment,
    PairFits,
    assess,
    bias_warnings,
    fits_for_rules,
)
from crcdsl.linkage.plan import Source
from crcdsl.linkage.probabilistic.repeats import Repeats, repeat_warnings
from crcdsl.linkage.result import LinkageResult
from crcdsl.study.config.loading import Study
from crcdsl.study.run.review.pair_sample import PairSample


@dataclass(frozen=True)
class LinkUncertainty:
    """One is applied: a stated rate, or else a reviewed sample, or else the model."""

    stated: StatedErrors | None
    applied: Sequence[Assessment] = ()
    unapplied: Sequence[Assessment] = ()
    repeats: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    """By source, the share of its records that still repeat another, and its error."""
    sample: PairSample | None = None
    warnings: Sequence[Diagnostic] = ()
    repeating: Collection[Source] = ()
    """The sources that seem to hold repeats."""

    @property
    def draws_links(self) -> bool:
        """Whether the table is the mean over links drawn by their probabilities."""
        return any(each.basis == "probabilities" for each in self.applied)

    def rows(self) -> list[Json]:
        return [*(x.row(True) for x in self.applied), *(x.row(False) for x in self.unapplied)]

    def estimated(
        self, linked: Floats, seed: int, *, also_unapplied: bool = False
    ) -> EstimatedErrors | None:
        """`linked` is (sources, sources): the cases that each two share in the table."""
        found = [*self.applied, *(self.unapplied if also_unapplied else ())]
        if not found and not self.repeats:
            return None
        shared, se = linked.copy(), np.zeros_like(linked)
        for each in found:
            pair = tuple(source.number for source in each.sources)
            shared[pair], se[pair] = each.shared, each.se
            if each.basis == "probabilities" and not also_unapplied:
                # The draws vary by chance already, but for the pairs that they leave out.
                se[pair] = math.sqrt(each.model_se**2 + abs(each.shared - linked[pair]))
        repeats = np.array([self.repeats.get(n, (0, 0)) for n in range(len(linked))], float).T
        return EstimatedErrors.of(linked, shared, se, repeats, self._words(found), seed)

    def _words(self, found: Sequence[Assessment]) -> str:
        missed, false = (sum(getattr(each, key) for each in found) for key in ("missed", "false"))
        how = "a reviewed sample" if any(x.basis == "review" for x in found) else "the records"
        links = f"about {counted(missed, 'link')} missed and {false:,.0f} false, judging by {how}"
        parts = [links] * (missed + false >= 1.5) + ["repeats left unmerged"] * bool(self.repeats)
        return ", and for ".join(parts)


def link_uncertainty(
    study: Study,
    cascade: Cascade,
    linkage: LinkageResult,
    decisions: pl.DataFrame,
    repeats: Mapping[tuple[int, Source], Repeats],
) -> LinkUncertainty:
    file, scored = study.file, cascade.fits
    size = file.review.sample if file.review else None
    asked = file.linkage.missed_rate == ESTIMATE
    fits = {**scored, **fits_for_rules(cascade.pairing, linkage, scored, asked=asked or bool(size))}
    sample = PairSample.of(linkage, fits, decisions, size) if size and fits else None
    if sample and sample.is_judged:
        found = sample.assess(linkage, fits)
    else:
        found = [
            assess(linkage, pair, fit, decisions, "probabilities" if pair in scored else "rules")
            for pair, fit in fits.items()
        ]
        # With weak fields the model doubts sound links, which the look-alikes within lists show.
        found = [x.with_false_at_most(cascade.expected_false(*x.sources)) for x in found]
    applied = [each for each in found if (asked and not each.unlearnt) or each.basis != "rules"]
    stated = _stated(study, applied)
    applied = [] if stated else applied
    unapplied = [each for each in found if each not in applied]
    repeating = dict(repeat_warnings(cascade.engine, cascade.plan, fits))
    warnings = [
        *bias_warnings(applied, [] if stated and stated.missed[1] else unapplied),
        *repeating.values(),
        *_unmet(study, fits, sample),
    ]
    left = {} if stated else _remaining(linkage, repeats)
    return LinkUncertainty(stated, applied, unapplied, left, sample, warnings, list(repeating))


def stated_uncertainty(study: Study) -> LinkUncertainty:
    """Where the records stay in the engine, only stated rates can be applied."""
    return LinkUncertainty(_stated(study, []))


def _stated(study: Study, found: Sequence[Assessment]) -> StatedErrors | None:
    """A rate is that of the links as made. If only one is stated, the other is the estimate."""
    rates = study.file.linkage
    stated = StatedErrors.of(rates.missed_rate, rates.false_rate, study.file.seed)
    if not stated or not found:
        return stated
    shared, links = (max(sum(getattr(x, key) for x in found), 1) for key in ("shared", "links"))
    if not stated.false[1]:
        return replace(stated, false=(sum(each.false for each in found) / links,) * 2)
    if not stated.missed[1]:
        missed = sum(each.missed for each in found) / shared
        # An even spread of this half-width has the estimate's standard error.
        reach = min(math.sqrt(3) * sum(each.se for each in found) / shared, missed, 0.95 - missed)
        return replace(stated, missed=(missed - reach, missed + reach))
    return stated


def _remaining(
    linkage: LinkageResult, repeats: Mapping[tuple[int, Source], Repeats]
) -> dict[int, tuple[float, float]]:
    found = {}
    for (_, source), each in repeats.items():
        records = max(linkage.members.filter(source=source.number).height, 1)
        count, error = each.remaining(linkage.register, source)
        found[source.number] = (count / records, error / records)
    return found


def _unmet(study: Study, fits: PairFits, sample: PairSample | None) -> list[Diagnostic]:
    """What the study asked for and did not get."""
    file = study.file
    if not fits and (file.linkage.missed_rate == ESTIMATE or (file.review and file.review.sample)):
        return [
            DATA.warning(
                "missed_links_unknown",
                "The missed links could not be estimated or sampled, so nothing is corrected for "
                "them. That takes two sources with three fields in common and {few_links} records. "
                "State a `missed_rate` instead.",
                few_links=FEW_LINKS,
            )
        ]
    if sample and not sample.is_judged:
        return [
            DATA.warning(
                "sample_undecided",
                "{decided:,} of the {pairs} are decided. Decide four in five of them, and they "
                "will set the rates of error.",
                decided=sample.decided,
                pairs=counted(sample.sampled.height, "sampled pair"),
            )
        ]
    return []
