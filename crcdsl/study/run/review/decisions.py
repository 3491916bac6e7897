"""The reviewers' decisions, as pairs of this run's records."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import counted, listed
from crcdsl.core.result import Json
from crcdsl.linkage.result import Register
from crcdsl.study.run.review.reviewers import agreement, latest, reconciled

PAIR = ["a_record", "b_record"]
_SOURCES = ["a_source", "b_source"]
_SCHEMA = pl.Schema(
    dict.fromkeys(_SOURCES, pl.Int8) | dict.fromkeys(PAIR, pl.Int32) | {"accepted": pl.Boolean}
)


@dataclass(frozen=True)
class Decisions:
    applied: pl.DataFrame
    """`a_source`, `b_source`, `a_record`, `b_record` and `accepted`, once repeats are merged."""
    repeats: pl.DataFrame
    """The same for two records of one source that were both accepted for one case."""
    counts: dict[str, int]
    """The pairs `accepted` and `rejected`."""
    unmatched: Sequence[str] = ()
    """The places of the decisions that name a record which takes no part."""
    lapsed: Sequence[str] = ()
    """The places of those whose ids now name other records, or much changed ones."""
    again: pl.DataFrame | None = None
    """The pairs of such decisions that are worth another look."""
    exposed: Sequence[int] = ()
    """The remaining records of lapsed rejections. A rule may link them again, unseen."""
    disputed: pl.DataFrame | None = None
    """The pairs on which reviewers differ. Neither decision applies."""
    agreement: Json = field(default_factory=dict)

    @classmethod
    def none(cls) -> "Decisions":
        empty = pl.DataFrame(schema=_SCHEMA)
        return cls(empty, empty, {"accepted": 0, "rejected": 0})

    @classmethod
    def of(cls, rows: pl.DataFrame, register: Register) -> "Decisions":
        """`rows` are those of the sheets, with their records `identified`."""
        rows = latest(rows).drop_nulls("accepted")
        is_found = (pl.col("a_record") != pl.col("b_record")).fill_null(False)
        found, others = _ordered(rows.filter(is_found), register), rows.filter(~is_found)
        others = others.filter(~pl.col("other"))
        agreed, (found, disputed) = agreement(found, PAIR), reconciled(found, PAIR)
        agreed |= {"disputed": disputed.height} if agreed else {}
        _refuse_contradictions(found)
        found = found.unique(PAIR, keep="last", maintain_order=True)
        repeats = _repeats(found, register)
        applied = _ordered(in_groups(found, repeats), register)
        _refuse_joined(found, applied)
        is_named = (pl.col("a_named") != pl.col("b_named")).fill_null(False)
        # With neither record left, the ids have most likely been given out anew.
        is_near = pl.any_horizontal(pl.col(PAIR).is_not_null(), pl.col("check").is_null())
        named = _not_decided_since(others, found).filter(is_named)
        exposed = named.filter(~pl.col("accepted")).select(pl.coalesce(PAIR)).drop_nulls()
        named = named.with_columns(worth=is_near & ~pl.col("ids_moved"))
        named = _ordered(named.with_columns(a_record="a_named", b_record="b_named"), register)
        lapsed = named.join(found, PAIR, "anti", maintain_order="left")
        again = lapsed.filter("worth", pl.col("a_source") != pl.col("b_source"))
        return cls(
            applied.unique(PAIR, maintain_order=True).select(_SCHEMA.names()),
            repeats,
            {"accepted": int(found["accepted"].sum()), "rejected": int((~found["accepted"]).sum())},
            others.filter(~is_named)["place"].to_list(),
            lapsed["place"].to_list(),
            in_groups(again, repeats).select(PAIR),
            exposed.to_series().to_list(),
            in_groups(disputed, repeats),
            agreed,
        )

    @property
    def for_linkage(self) -> pl.DataFrame:
        return pl.concat([self.applied, self.repeats])

    def warnings(self) -> Iterator[Diagnostic]:
        if self.unmatched:
            yield DATA.warning(
                "decisions_unmatched",
                "{decisions} had no effect, for want of a record: {places}. They apply again "
                "whenever their records are there. If you typed an id, check it.",
                decisions=counted(len(self.unmatched), "decision"),
                places=_places(self.unmatched),
            )
        if self.lapsed:
            yield DATA.warning(
                "decisions_lapsed",
                "{decisions} lapsed, since the ids may no longer name the records that were "
                "reviewed: {places}. Decide the pairs again where the newest sheet lists them. "
                "Those that it lacks are no longer in doubt.",
                decisions=counted(len(self.lapsed), "decision"),
                places=_places(self.lapsed),
            )


def decision_keys(rows: pl.DataFrame) -> list[str]:
    """A hash of each decided pair, by which the next run can tell that it is still there.

    A typed row that names no record is left out, so that its ids can be corrected.
    """
    held = pl.col("check").is_not_null() | pl.all_horizontal(pl.col(PAIR).is_not_null())
    pairs = rows.filter(pl.col("accepted").is_not_null(), held)["record_a", "record_b"].rows()
    texts = ("\n".join(sorted(map(str, pair))) for pair in pairs)
    return sorted({hashlib.sha256(text.encode()).hexdigest()[:12] for text in texts})


def in_groups(pairs: pl.DataFrame, repeats: pl.DataFrame) -> pl.DataFrame:
    """With each repeat replaced by the record that it is merged into."""
    return pairs.with_columns(pl.col(PAIR).replace(repeats["b_record"], repeats["a_record"]))


def _ordered(pairs: pl.DataFrame, register: Register) -> pl.DataFrame:
    """With the lower record first, and the sources."""
    pairs = pairs.with_columns(a_record=pl.min_horizontal(PAIR), b_record=pl.max_horizontal(PAIR))
    sources = register.records["source"]
    return pairs.with_columns(
        sources.gather(pairs[f"{side}_record"] - 1).alias(f"{side}_source") for side in "ab"
    )


def _not_decided_since(others: pl.DataFrame, found: pl.DataFrame) -> pl.DataFrame:
    """Without the rows whose remaining record has a decision in a later sheet."""
    latest = found.unpivot(PAIR, index="sheet").group_by("value").agg(pl.col("sheet").max())
    since = pl.coalesce(PAIR).replace_strict(latest["value"], latest["sheet"], default=-1)
    return others.filter(since <= pl.col("sheet"))


def _repeats(found: pl.DataFrame, register: Register) -> pl.DataFrame:
    """Accepted pairs chain records into a case. Its records of one source go with the lowest."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    records, ends = np.unique(found.filter("accepted")[PAIR].to_numpy(), return_inverse=True)
    ends = ends.reshape(-1, 2)
    graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(records),) * 2)
    members = pl.DataFrame({"b_record": records, "case": connected_components(graph, False)[1]})
    members = members.with_columns(b_source=register.records["source"].gather(records - 1))
    first = pl.col("b_record").min().over("case", "b_source")
    merged = members.with_columns(a_record=first, a_source="b_source", accepted=True)
    return merged.filter(pl.col("a_record") != pl.col("b_record")).select(_SCHEMA.names())


def _refuse_contradictions(found: pl.DataFrame) -> None:
    if (within := found.filter(pl.col("a_source") == pl.col("b_source"))).height:
        hint = "A decision links two sources. [[duplicates]] merges records within one."
        raise InputError(f"{within['place'][0]}: both records are of one source.", hint)
    if (torn := found.filter(pl.col("accepted").n_unique().over(PAIR) > 1)).height:
        problem = f"One pair is both accepted and rejected: {listed(torn['place'], last='and')}."
        raise InputError(problem, "Keep one decision.")


def _refuse_joined(found: pl.DataFrame, applied: pl.DataFrame) -> None:
    """Where accepted pairs chain the two records of a rejected one together."""
    case: dict[int, set[int]] = {}
    for pair in applied.filter("accepted")[PAIR].rows():
        joined = set().union(*(case.get(record, {record}) for record in pair))
        case |= dict.fromkeys(joined, joined)
    for one, other in applied.filter(~pl.col("accepted"))[PAIR].rows():
        if other in case.get(one, ()):
            within = applied.select(pl.all_horizontal(pl.col(PAIR).is_in(case[one]))).to_series()
            raise InputError(
                "These decisions would put a rejected pair in one case: "
                f"{_places(found['place'].filter(within).to_list())}.",
                "Change one of them.",
            )


def _places(places: Sequence[str]) -> str:
    return listed(f"({place})" for place in places)
