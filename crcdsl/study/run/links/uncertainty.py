"""Which errors of linkage a study's estimates are corrected for, and what it says of the rest."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import DATA, TOO_HIGH, Diagnostic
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
    fit_for_rules,
    is_too_short,
    samples_of,
)
from crcdsl.linkage.plan import Source
from crcdsl.linkage.probabilistic.repeats import MOST_PAIRS, Repeats, Unmerged, without_copies
from crcdsl.linkage.result import LinkageResult
from crcdsl.study.config.loading import Study
from crcdsl.study.run.review.pair_sample import PairSample

_MOST_RECORDS_AS_MADE = 400_000
"""Where a study takes its links as made, they are assessed only on so many records."""
_NOTABLE_REPEATS = 0.02
_IMPLIED_KEPT = 0.5
"""Links through a third source make cases share more than the models of pairs count. One false link
can imply many, so undoing all of them record by record would add too many cases."""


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
    at_most: bool = False
    """Whether missed links could be neither ruled out nor corrected for."""
    fits: PairFits = field(default_factory=dict)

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
        pairs = [tuple(source.number for source in each.sources) for each in found]
        excess = sum(linked[pair] - each.shared for pair, each in zip(pairs, found, strict=True))
        implied = _IMPLIED_KEPT * (len(linked) > 2 and excess > 0)
        for pair, each in zip(pairs, found, strict=True):
            shared[pair], se[pair] = each.shared, each.se
            if each.basis == "probabilities" and not also_unapplied:
                # The draws vary by chance already, but for the pairs that they leave out.
                se[pair] = math.sqrt(each.model_se**2 + abs(each.shared - linked[pair]))
                shared[pair] += implied * (linked[pair] - each.shared)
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
    file, scored, pairing = study.file, cascade.fits, cascade.pairing
    size, as_made = file.review.sample if file.review else None, takes_links_as_made(study)
    ruled = [pair for pair in combinations(cascade.plan.sources, 2) if pair not in scored]
    spared = as_made and not size and sum(pairing.sizes.values()) > _MOST_RECORDS_AS_MADE
    rules = fit_for_rules(pairing, linkage, [] if spared else ruled)
    fits, unmerged = _with_repeats(cascade, linkage, {**scored, **rules})
    sample = PairSample.of(linkage, fits, decisions, size) if size and fits else None
    if sample and sample.is_judged:
        found = sample.assess(linkage, fits)
    else:
        bases = {pair: "probabilities" if pair in scored else "rules" for pair in fits}
        found = [assess(linkage, p, fits[p], decisions, bases[p], unmerged.get(p[0])) for p in fits]
        # With weak fields the model doubts sound links, which the look-alikes within lists show.
        found = [x.with_false_at_most(cascade.expected_false(*x.sources)) for x in found]
    sound = [x for x in found if x.basis != "rules" or x.supports_correction]
    # A model that has not found the true pairs has not found the repeats either.
    unmerged = {s: each for s, each in unmerged.items() if any(s in x.sources for x in sound)}
    is_needed = bool(unmerged) or not all(x.basis == "rules" and x.is_negligible for x in sound)
    applied = sound if is_needed and not as_made else []
    stated = _stated(study, applied)
    applied = [] if stated else applied
    unapplied = [each for each in found if each not in applied]
    left = _remaining(linkage, repeats, unmerged)
    warnings = [
        *bias_warnings(applied, [] if stated and stated.missed[1] else unapplied),
        *(_on_repeats(pairing.sizes, unmerged) if stated or as_made else ()),
        *_unmet(study, fits, sample),
    ]
    settled = [each.sources for each in sound]
    at_most = file.linkage.missed_rate == ESTIMATE and any(
        pair not in settled and not is_too_short(pairing, pair) for pair in ruled
    )
    left = {} if stated or as_made else left
    return LinkUncertainty(
        stated, applied, unapplied, left, sample, warnings, [*unmerged], at_most, fits
    )


def takes_links_as_made(study: Study) -> bool:
    return study.file.linkage.missed_rate != ESTIMATE and not _stated(study, [])


def asks_for_estimate(study: Study) -> bool:
    """Whether it writes out the default, which then holds on any number of records."""
    rates = study.file.linkage
    return "missed_rate" in rates.model_fields_set and rates.missed_rate == ESTIMATE


def stated_uncertainty(study: Study) -> LinkUncertainty:
    """Where the records stay in the engine, only stated rates can be applied."""
    return LinkUncertainty(_stated(study, []), at_most=study.file.linkage.missed_rate == ESTIMATE)


def _with_repeats(
    cascade: Cascade, linkage: LinkageResult, fits: PairFits
) -> tuple[PairFits, dict[Source, Unmerged]]:
    """The repeats that no step has looked for. If there are any, the models are fitted again."""
    engine, plan, pairing = cascade.engine, cascade.plan, cascade.pairing

    def screened(sources: Iterable[Source], *, whole: bool) -> dict[Source, Unmerged]:
        found = {}
        for source in sources:
            teachers = [fit for pair, fit in fits.items() if source in pair]
            if not teachers:
                continue
            teacher = max(teachers, key=lambda fit: len(fit.fields))
            few, many = samples_of(pairing, linkage, source, source)
            parts = [few, replace(many, every=1) if whole else many]
            if repeats := Unmerged.of(engine, plan, parts, teacher):
                found[source] = repeats
        return found

    scored = {source for rule in plan.duplicates if rule.scoring for source in rule.sources}
    long = [s for s in plan.sources if s not in scored and pairing.sizes[s] >= FEW_LINKS]
    first = screened(long, whole=False)
    fits = {
        pair: (
            not first.keys().isdisjoint(pair)
            and without_copies(engine, plan, fit.parts, fit.fields, MOST_PAIRS)
        )
        or fit
        for pair, fit in fits.items()
    }
    return fits, screened(first, whole=True)


def _on_repeats(
    sizes: Mapping[Source, int], unmerged: Mapping[Source, Unmerged]
) -> Iterator[Diagnostic]:
    """For a study whose stated rates leave them uncorrected."""
    for source, repeats in unmerged.items():
        if (share := repeats.records / sizes[source]) >= _NOTABLE_REPEATS:
            yield TOO_HIGH.warning(
                "repeats",
                "The estimate is probably too high: {records} of {source} ({share:.0%}) seem to "
                "repeat another, and each counts as a case that no other list has. Merge them by "
                "[[duplicates]], or leave out `missed_rate` and `false_rate` to correct for them.",
                records=counted(repeats.records, "record"),
                source=source.name,
                share=share,
            )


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
    linkage: LinkageResult,
    repeats: Mapping[tuple[int, Source], Repeats],
    unmerged: Mapping[Source, Unmerged],
) -> dict[int, tuple[float, float]]:
    counts = {source: (each.records, each.se) for source, each in unmerged.items()}
    counts |= {s: each.remaining(linkage.register, s) for (_, s), each in repeats.items()}
    sizes = {
        source: max(linkage.members.filter(source=source.number).height, 1) for source in counts
    }
    return {s.number: (count / sizes[s], error / sizes[s]) for s, (count, error) in counts.items()}


def _unmet(study: Study, fits: PairFits, sample: PairSample | None) -> list[Diagnostic]:
    """What the study asked for and did not get."""
    file = study.file
    if not fits and (asks_for_estimate(study) or (file.review and file.review.sample)):
        return [
            DATA.warning(
                "missed_links_unknown",
                "The missed links could not be estimated or sampled, so nothing is corrected for "
                "them. That takes longer lists, with a field that tells people apart. State a "
                "`missed_rate` instead.",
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
