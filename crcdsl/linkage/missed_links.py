"""How many true links each pair of sources has, beside those that were made."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import TOO_HIGH, Diagnostic
from crcdsl.core.phrasing import listed
from crcdsl.core.result import Json
from crcdsl.linkage.pairs import Pairing
from crcdsl.linkage.plan import Source
from crcdsl.linkage.probabilistic.pair_model import PAIR, model_error
from crcdsl.linkage.probabilistic.scoring import (
    LEAST_FIELDS,
    FittedPairs,
    fit_tables,
    shared_fields,
)
from crcdsl.linkage.result import LinkageResult

_log = logging.getLogger("crcdsl")
FEW_LINKS = 50
"""Fewer cannot teach how true pairs differ."""
_TOO_WEAK, _TOO_WEAK_OF_THREE = 0.14, 0.035
"""The share of the true pairs that may be inferred. Seven fields of messy records gave 0.09, and
four gave 0.2. Three telling fields, like three lists, cannot show that they all fail at once."""
_MOST_DOUBTED = 0.5
_NOTABLE_SHARE, _NOTABLE, _SURE = 0.03, 3, 0.9
_MOST_FIELDS, _SAMPLE, _MOST_PAIRS, _MOST_RECORDS = 8, 3_000, 400_000, 400_000
"""The limits within which rules are assessed. A study can ask for it on more records."""
_MORE_FIELDS = "Add a field that tells people apart, such as an address"

PairFits = Mapping[tuple[Source, Source], FittedPairs]


@dataclass(frozen=True)
class Assessment:
    """One pair of sources. Its counts are for the whole lists, even if a sample gave them."""

    sources: tuple[Source, Source]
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


def shared_cases(linkage: LinkageResult, a: Source, b: Source) -> pl.Series:
    """The records of `a` whose case has a record of `b`."""
    members = linkage.members
    both = members.filter(source=a.number).join(members.filter(source=b.number), "case_id", "semi")
    return both["record"]


def fits_for_rules(
    pairing: Pairing, linkage: LinkageResult, scored: PairFits, *, asked: bool
) -> PairFits:
    """A model for any two sources that rules alone have linked, where there can be one."""
    plan, found = pairing.plan, {}
    for a, b in combinations(plan.sources, 2):
        fields = shared_fields([*plan.compared, *plan.fields], [a, b])[:_MOST_FIELDS]
        sizes = (pairing.sizes[a], pairing.sizes[b])
        able = len(fields) >= LEAST_FIELDS and min(sizes) >= FEW_LINKS
        if (a, b) in scored or not able or (sum(sizes) > _MOST_RECORDS and not asked):
            continue
        _log.info("Estimating the links missed between %s and %s", a.name, b.name)
        # A sample of the first source will do, if it keeps enough links.
        links = len(shared_cases(linkage, a, b))
        every = max(min(sizes[0] // _SAMPLE, links // (20 * FEW_LINKS)), 1)
        tables, most = [a.table, b.table], _MOST_PAIRS + sizes[1]
        if fit := fit_tables(pairing.engine, plan, tables, fields, every=every, most_pairs=most):
            found[a, b] = fit
    return found


def assess(
    linkage: LinkageResult,
    sources: tuple[Source, Source],
    fit: FittedPairs,
    decisions: pl.DataFrame,
    basis: str,
) -> Assessment:
    """By the model, given the analyst's decisions."""
    own = decisions.filter(a_source=sources[0].number, b_source=sources[1].number)
    accepted, rejected = (own.filter(accepted=each).select(PAIR) for each in (True, False))
    scored = fit.scored(accepted.to_numpy().ravel(), rejected)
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
    )


def assessment_of(
    linkage: LinkageResult,
    sources: tuple[Source, Source],
    fit: FittedPairs,
    pairs: pl.DataFrame,
    hidden: float,
    uncertainty: tuple[float, float, float],
    basis: str,
) -> Assessment:
    """The true links among `pairs`, which have a `probability`.

    `uncertainty` is the number of links that are inferred, a variance and a model error.
    """
    a, b = sources
    taken, links = pl.Series(fit.model.candidates.sides[0].records), shared_cases(linkage, a, b)
    in_sample = pl.col("a_record").is_in(taken.implode())
    pairs = pairs.filter(in_sample)
    made = linkage.pairs.filter(in_sample, a_source=a.number, b_source=b.number, outcome="linked")
    true_links = made.select(PAIR).cast(pl.Int64).join(pairs, on=PAIR)["probability"].sum()
    apart = np.not_equal(*(linkage.case_of[pairs[side].to_numpy()] for side in PAIR))
    net = (
        float(pairs["probability"].sum())
        + hidden
        - float(links.cast(pl.Int64).is_in(taken.implode()).sum())
    )
    scale = linkage.members.filter(source=a.number).height / max(len(taken), 1)
    inferred, variance, error = uncertainty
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
        overlooked=pairs.filter(apart, pl.col("probability") > _SURE).height,
    )


def bias_warnings(
    applied: Sequence[Assessment], unapplied: Sequence[Assessment]
) -> Iterator[Diagnostic]:
    """Those that every output starts with."""
    if few := [each for each in applied if each.shared < FEW_LINKS]:
        yield TOO_HIGH.warning(
            "few_links",
            "The estimate may be far too high: the overlap of {pairs} is under {few_links} cases, "
            "too few to learn how many links were missed. Review the pairs in doubt.",
            pairs=_pairs(few),
            few_links=FEW_LINKS,
        )
    if failed := [each for each in (*applied, *unapplied) if each.unlearnt]:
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
        if each.overlooked >= _NOTABLE and each.shared - each.links >= _NOTABLE_SHARE * each.shared
    ]
    if lost:
        share = 1 - sum(each.links for each in lost) / sum(each.shared for each in lost)
        weak = [each for each in lost if each.too_weak]
        yield TOO_HIGH.warning(
            "missed_links",
            "The estimate is too high, so read it as an upper bound: the rules missed about "
            "{share:.0%} of the true links of {pairs}. Add looser rules or a probabilistic step, "
            'or correct for it with missed_rate = "estimate" under [linkage].{more}',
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
