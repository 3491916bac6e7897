"""How many true links each pair of sources has, beside those that were made."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import TOO_HIGH, Diagnostic
from crcdsl.core.phrasing import listed
from crcdsl.core.result import Json
from crcdsl.linkage.pairs import Pairing
from crcdsl.linkage.plan import Source
from crcdsl.linkage.probabilistic.encoding import Records
from crcdsl.linkage.probabilistic.pair_model import PAIR, model_error, probability_of_any
from crcdsl.linkage.probabilistic.repeats import MOST_PAIRS, Unmerged
from crcdsl.linkage.probabilistic.scoring import (
    FittedPairs,
    Pair,
    fit_each,
    shared_fields,
)
from crcdsl.linkage.result import LinkageResult

FEW_LINKS = 50
"""Fewer cannot teach how true pairs differ."""
_TOO_WEAK, _TOO_WEAK_OF_THREE = 0.14, 0.08
"""The share of the true pairs that may be inferred. Seven fields of messy records gave 0.09, and
four gave 0.2. Three telling fields, like three lists, cannot show that they all fail at once."""
_MOST_DOUBTED = 0.5
_NOTABLE_SHARE, _NOTABLE, _SURE = 0.03, 3, 0.9
_MOST_FIELDS, _FEWEST_RECORDS = 8, 10
_SAMPLE, _LARGE_SAMPLE = 10_000, 200_000
_MOST_INFERRED = 0.25
_NEGLIGIBLE_SHARE, _SLIGHT = 0.003, 0.02
"""Of the overlap: a correction that is never made, and one that is made only if it is sure."""
_MORE_FIELDS = "Add a field that tells people apart, such as an address"

PairFits = Mapping[Pair, FittedPairs]


@dataclass(frozen=True)
class Assessment:
    """One pair of sources. Its counts are for the whole lists, even if a sample gave them."""

    sources: Pair
    fields: Sequence[str]
    basis: str
    """`rules` or `probabilities`, by what made the links; or `review`, if a sample was judged."""
    links: int
    shared: float
    """The cases that they truly share."""
    false: float
    telling: int
    """How many of the fields have many values."""
    inferred: float
    """The part of `shared` that the evidence does not settle."""
    sampling_variance: float
    model_se: float
    overlooked: int
    """The unlinked pairs that are almost surely true."""
    shows_errors: bool
    """Whether any pair that may be true differs."""
    any_missed: float
    """The probability that any unlinked pair is true."""
    doubted: float = 0
    """The links that the model takes for false, beyond those that chance could make."""

    @property
    def missed(self) -> float:
        return max(self.shared - self.links + self.false, 0)

    @property
    def se(self) -> float:
        return math.sqrt(self.sampling_variance + self.model_se**2)

    @property
    def unlearnt(self) -> bool:
        """A model that rejects most of the sound links has not found the true pairs."""
        return self.links >= FEW_LINKS and self.doubted > _MOST_DOUBTED * self.links

    @property
    def too_weak(self) -> bool:
        most = _TOO_WEAK if self.telling > 3 or self.basis == "review" else _TOO_WEAK_OF_THREE
        return self.inferred >= most * self.shared or self.unlearnt

    @property
    def supports_correction(self) -> bool:
        """Whether the near misses of rules are plain enough to count the missed links by."""
        return not self.unlearnt and self.inferred < _MOST_INFERRED * self.shared

    @property
    def is_negligible(self) -> bool:
        """Whether the links as made will do. The model always infers a few that nothing shows."""
        net = abs(self.shared - self.links)
        seen = self.any_missed > 0.5 or self.false >= _NOTABLE
        slight = max(0.5, _NEGLIGIBLE_SHARE * self.shared, min(2 * self.se, _SLIGHT * self.shared))
        return not seen or net < slight

    def with_false_at_most(self, most: float) -> "Assessment":
        """The other links that the model doubts are then true."""
        doubted = max(self.false - most, 0)
        return replace(
            self, false=self.false - doubted, shared=self.shared + doubted, doubted=doubted
        )

    def row(self, applied: bool) -> Json:
        figures = ("basis", "links", "shared", "se", "missed", "false", "too_weak")
        return {
            "source_a": self.sources[0].name,
            "source_b": self.sources[1].name,
            **{key: getattr(self, key) for key in figures},
            "missed_rate": self.missed / max(self.links - self.false + self.missed, 1),
            "false_rate": self.false / max(self.links, 1),
            "applied": applied,
        }


def shared_cases(linkage: LinkageResult, a: Source, b: Source) -> pl.DataFrame:
    """The pairs of their records that are one case."""
    own, other = (
        linkage.members.filter(source=source.number).select("case_id", pl.col("record").alias(name))
        for source, name in zip((a, b), PAIR, strict=True)
    )
    return own.join(other, "case_id").select(PAIR).cast(pl.Int64)


def fit_for_rules(pairing: Pairing, linkage: LinkageResult, pairs: Sequence[Pair]) -> PairFits:
    """A model for each two sources that rules alone have linked, if there can be one."""
    plan, wanted = pairing.plan, {}
    for pair in pairs:
        fields = shared_fields([*plan.compared, *plan.fields], pair)[:_MOST_FIELDS]
        if fields and not is_too_short(pairing, pair):
            wanted[pair] = samples_of(pairing, linkage, *pair), fields
    fits = fit_each(pairing.engine, plan, wanted, most_pairs=MOST_PAIRS)
    return {pair: fit for pair, fit in fits.items() if fit and not fit.opaque}


def is_too_short(pairing: Pairing, sources: Sequence[Source]) -> bool:
    return min(pairing.sizes[source] for source in sources) < _FEWEST_RECORDS


def samples_of(pairing: Pairing, linkage: LinkageResult, a: Source, b: Source) -> list[Records]:
    """Some records of long sources will do, if they keep enough links. Those of `b` are more.

    A sample of `b` gives a repeated record two chances, so it only serves until repeats are found.
    """
    others = [b] if a != b else [each for each in pairing.plan.sources if each != a]
    of_b = max(pairing.sizes[b] // _LARGE_SAMPLE, 1)
    of_a = max(pairing.sizes[a] // (_SAMPLE * min(of_b, 2)), 1)
    for other in others if of_a * of_b > 1 else ():
        most = max(shared_cases(linkage, a, other).height // (20 * FEW_LINKS), 1)
        of_b = min(of_b, math.isqrt(most))
        of_a = min(of_a, most // of_b)
    return [Records(a, a.table, of_a), Records(b, b.table, of_b)]


def assess(
    linkage: LinkageResult,
    sources: Pair,
    fit: FittedPairs,
    decisions: pl.DataFrame,
    basis: str,
    repeats: Unmerged | None = None,
) -> Assessment:
    """By the model, given the analyst's decisions. One of the first source's `repeats` counts."""
    own = decisions.filter(a_source=sources[0].number, b_source=sources[1].number)
    accepted, rejected = (own.filter(accepted=each).select(PAIR) for each in (True, False))
    if basis == "probabilities":
        accepted = pl.concat([accepted, _by_alias(linkage, sources, fit)], how="vertical_relaxed")
    twins = repeats.twins if repeats else accepted.clear()
    copies = twins.filter(~pl.col("b_record").is_in(fit.parts[0].without))["a_record"].to_list()
    scored = fit.scored([*accepted.to_numpy().ravel(), *copies], rejected)
    certain = accepted.cast(pl.Int64).with_columns(probability=1.0)
    pairs = pl.concat([scored.pairs.select(*PAIR, "probability"), certain])
    error = model_error(scored.inferred, scored.shared + accepted.height)
    return assessment_of(
        linkage,
        sources,
        fit,
        pairs,
        scored.hidden,
        (scored.inferred, scored.inferred, error),
        basis,
        copies,
    )


def _by_alias(linkage: LinkageResult, sources: Pair, fit: FittedPairs) -> pl.DataFrame:
    """The links of merged records that a rule saw and the model cannot: it knows one name each."""
    merged = linkage.register.merged["merged_into"].implode()
    links = linkage.pairs.filter(
        pl.any_horizontal(pl.col(PAIR).is_in(merged)),
        pl.col("probability").is_null() & (pl.col("rule_number") > 0),
        a_source=sources[0].number,
        b_source=sources[1].number,
        outcome="linked",
    )
    likely = fit.scored().pairs.filter(pl.col("probability") > _SURE)
    return links.select(PAIR).cast(pl.Int64).join(likely, PAIR, "anti", maintain_order="left")


def assessment_of(
    linkage: LinkageResult,
    sources: Pair,
    fit: FittedPairs,
    pairs: pl.DataFrame,
    hidden: float,
    uncertainty: tuple[float, float, float],
    basis: str,
    aside: Sequence[int] = (),
) -> Assessment:
    """The true links among `pairs`, which have a `probability`.

    `uncertainty` is the number of links that are inferred, a variance and a model error.
    """
    a, b = sources
    links, scale = shared_cases(linkage, a, b), fit.scale
    in_sample = pl.all_horizontal(
        pl.col(name).is_in(pl.Series(np.append(side.records, part.without)).cast(int).implode())
        for name, side, part in zip(PAIR, fit.model.candidates.sides, fit.parts, strict=True)
    )
    pairs = pairs.filter(in_sample)
    made = linkage.pairs.filter(in_sample, a_source=a.number, b_source=b.number, outcome="linked")
    # The model has not judged the links of the repeats that were set aside.
    made = made.filter(
        ~pl.any_horizontal(
            pl.col(PAIR).is_in([*aside, *fit.parts[0].without, *fit.parts[1].without])
        )
    )
    true_links = made.select(PAIR).cast(pl.Int64).join(pairs, on=PAIR)["probability"].sum()
    apart = np.not_equal(*(linkage.case_of[pairs[side].to_numpy()] for side in PAIR))
    net = float(pairs["probability"].sum()) + hidden - links.filter(in_sample).height
    inferred, variance, error = uncertainty
    unlinked = pairs["probability"].to_numpy()[apart]
    return Assessment(
        sources,
        fit.fields,
        basis,
        links=len(links),
        shared=len(links) + scale * net,
        false=scale * (made.height - float(true_links)),
        telling=sum(fit.model.candidates.telling),
        inferred=scale * inferred,
        sampling_variance=scale**2 * variance + scale * (scale - 1) * abs(net),
        model_se=scale * error,
        overlooked=int((unlinked > _SURE).sum()),
        shows_errors=bool((fit.scored().pairs.filter("differ")["probability"] > 1 - _SURE).any()),
        any_missed=probability_of_any(unlinked),
    )


def bias_warnings(
    applied: Sequence[Assessment], unapplied: Sequence[Assessment]
) -> Iterator[Diagnostic]:
    """Those that every output starts with."""
    if few := [
        x for x in applied if x.shared < FEW_LINKS and x.basis != "rules" and x.shows_errors
    ]:
        yield TOO_HIGH.warning(
            "few_links",
            "The estimate may be far too high: the overlap of {pairs} is under {few_links} cases, "
            "too few to learn how many links were missed. Review the pairs in doubt.",
            pairs=_pairs(few),
            few_links=FEW_LINKS,
        )
    failed = [each for each in applied if each.unlearnt]
    # Where nothing shows any error, the headline's "at most" says enough.
    failed += [x for x in unapplied if x.unlearnt or not (x.supports_correction or x.is_negligible)]
    if failed:
        yield TOO_HIGH.warning(
            "links_unlearnt",
            "The estimate may be too high, so read it as an upper bound: the fields {fields} are "
            "too weak to show how many links of {pairs} were missed. {more_fields}, or state a "
            "`missed_rate` under [linkage].",
            fields=listed(failed[0].fields),
            pairs=_pairs(failed),
            more_fields=_MORE_FIELDS,
        )
    weak = [each for each in applied if each.too_weak and not each.unlearnt]
    if weak := [each for each in weak if each.shared >= FEW_LINKS]:
        yield TOO_HIGH.warning(
            "weak_fields",
            "The estimate may be too high even after its correction, or the correction may "
            "overshoot: take only the top of the interval as an upper bound. {weakness} "
            "{more_fields}, or judge a sample of pairs with `sample` under [review].",
            weakness=_weakness(weak),
            more_fields=_MORE_FIELDS,
        )
    lost = [
        each
        for each in unapplied
        if each.supports_correction
        and each.overlooked >= _NOTABLE
        and each.shared - each.links >= _NOTABLE_SHARE * each.shared
    ]
    if lost:
        share = 1 - sum(each.links for each in lost) / sum(each.shared for each in lost)
        weak = [each for each in lost if each.too_weak]
        yield TOO_HIGH.warning(
            "missed_links",
            "The estimate is too high, so read it as an upper bound: the rules missed about "
            "{share:.0%} of the true links of {pairs}. Add looser rules or a probabilistic step, "
            "or leave out `missed_rate` to correct for it.{more}",
            share=share,
            pairs=_pairs(lost),
            more=f" {_weakness(weak)} {_MORE_FIELDS}." if weak else "",
        )


def _weakness(weak: Sequence[Assessment]) -> str:
    share = sum(each.inferred for each in weak) / sum(each.shared for each in weak)
    return (
        f"The fields {listed(weak[0].fields)} are too weak to tell which records of {_pairs(weak)} "
        f"are one case: {share:.0%} of the overlap is inferred, and not seen."
    )


def _pairs(found: Sequence[Assessment]) -> str:
    return listed((" with ".join(s.name for s in each.sources) for each in found), most=4)
