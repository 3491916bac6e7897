"""One run's review: the decisions that it takes from the sheets, and the pairs that it adds."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import polars as pl

from crcdsl.core.result import Json
from crcdsl.engines.protocol import Engine
from crcdsl.linkage.missed_links import PairFits
from crcdsl.linkage.result import TO_REVIEW, LinkageResult, Register
from crcdsl.study.config.loading import Study
from crcdsl.study.output.warehousing import warehouse_of
from crcdsl.study.run.review.decisions import PAIR, Decisions, decision_keys, in_groups
from crcdsl.study.run.review.identity import check_of, column_of, identified, values_of
from crcdsl.study.run.review.pair_sample import PairSample
from crcdsl.study.run.review.reviewers import DIFFER
from crcdsl.study.run.review.sheet import SHEET_VERSION, Sheet
from crcdsl.study.run.review.store import SheetStore, Store
from crcdsl.study.run.review.table_store import TableStore


def for_review(linkage: LinkageResult, fits: PairFits, sample: PairSample | None) -> pl.DataFrame:
    """Rows of `linkage.pairs`, and other sampled pairs, with the reason as `outcome`."""
    pairs = linkage.pairs.with_columns(pl.col(PAIR).cast(pl.Int64))
    outcome, by_review = pl.col("outcome"), pl.col("rule_number").eq_missing(0)
    shaky = pl.col("probability") < 1 - TO_REVIEW
    reason: pl.Expr = (
        pl.when(outcome != "linked").then(outcome).when(shaky).then(pl.lit("uncertain link"))
    )
    if fits:
        relatives = pl.concat(fit.scored().pairs.filter("relatives") for fit in fits.values())
        pairs = pairs.join(
            relatives.select(*PAIR, "relatives"), PAIR, "left", maintain_order="left"
        )
        reason = (
            pl.when(pl.col("relatives") & ~by_review)
            .then(pl.lit("twin or namesake?"))
            .otherwise(reason)
        )
    if sample:
        drawn = sample.sampled.filter(pl.col("accepted").is_null()).select(
            *PAIR, drawn="probability"
        )
        pairs = pairs.join(drawn, PAIR, "full", coalesce=True, maintain_order="left_right")
        linked = pl.Series(linkage.case_of[pairs["a_record"]] == linkage.case_of[pairs["b_record"]])
        kind = pl.when(linked).then(pl.lit("sampled link")).otherwise(pl.lit("sampled near miss"))
        reason = pl.when(pl.col("drawn").is_not_null()).then(kind).otherwise(reason)
        pairs = pairs.with_columns(pl.col("probability").fill_null(pl.col("drawn")))
    return pairs.with_columns(outcome=reason).drop_nulls("outcome")


def in_doubt(linkage: LinkageResult, decisions: Decisions, pairs: pl.DataFrame) -> pl.DataFrame:
    """The pairs `for_review`, with those that earlier decisions have left open."""
    pairs = pairs.with_columns(pl.col(PAIR).cast(pl.Int32))
    if decisions.again is None or decisions.disputed is None:
        return pairs
    is_exposed = pl.any_horizontal(pl.col(PAIR).is_in(decisions.exposed))
    relinked = linkage.pairs.filter(is_exposed, outcome="linked").select(PAIR)
    again = pl.concat([decisions.again, relinked], how="vertical_relaxed")
    again = again.with_columns(rule_number=0, outcome=pl.lit("lapsed decision"))
    disputed = decisions.disputed.join(pairs, PAIR, "left", maintain_order="left").with_columns(
        pl.col("rule_number").fill_null(0), outcome=pl.lit(DIFFER)
    )
    pairs = pl.concat(
        [disputed, pairs.join(disputed, PAIR, "anti", maintain_order="left")],
        how="diagonal_relaxed",
    )
    again = again.join(pairs, PAIR, "anti").unique(PAIR).sort(PAIR)
    return pl.concat([pairs, again], how="diagonal_relaxed").cast(dict.fromkeys(PAIR, pl.Int32))


def store_of(study: Study, connection: object, awaited: Collection[str] = ()) -> Store | None:
    if not (entry := study.file.review):
        return None
    if entry.table:
        return TableStore(warehouse_of(study, connection), study)
    return SheetStore(study.locate(entry.path), awaited)


@dataclass
class Review:
    study: Study
    store: Store | None
    sheets: list[Sheet]
    """Those that reviewers have touched."""
    rows: list[pl.DataFrame] = field(default_factory=list)
    """Each sheet's, with their records `identified`. Empty until then."""

    @classmethod
    def of(cls, study: Study, connection: object = None, awaited: Collection[str] = ()) -> "Review":
        store = store_of(study, connection, awaited)
        return cls(study, store, store.held() if store else [])

    def decisions(
        self, engine: Engine, register_of: Callable[[], Register], *, tidy: bool = False
    ) -> Decisions:
        """`tidy` takes the undecided rows of records that have gone out of the reviewers' sheets.

        The register is large, and is asked for only if a reviewer has touched a sheet.
        """
        if not self.sheets:
            return Decisions.none()
        self.rows = identified(engine, register_of(), self.sheets, self.study.by_line)
        for number in range(len(self.sheets) * tidy):
            self._tidy(number)
        return Decisions.of(pl.concat(self.rows), register_of())

    def provenance(self) -> list[Json]:
        """The sheets that hold decisions."""
        return [
            {"file": sheet.name, "sha256": sheet.sha256, "decisions": decision_keys(rows)}
            for sheet, rows in zip(self.sheets, self.rows, strict=False)
            if sheet.rows["accepted"].count()
        ]

    def write(
        self, engine: Engine, linkage: LinkageResult, decisions: Decisions, unsettled: pl.DataFrame
    ) -> Json:
        """Queues the pairs that no reviewer's sheet lists. Returns counts."""
        entry, store = self.study.file.review, self.store
        assert entry is not None
        assert store is not None
        new = unsettled
        for rows in self.rows:
            listed = in_groups(rows.drop_nulls(PAIR), decisions.repeats).select(
                "settles", a_record=pl.min_horizontal(PAIR), b_record=pl.max_horizontal(PAIR)
            )
            is_listed = pl.struct(PAIR).is_in(listed[PAIR].to_struct().implode())
            is_listed_again = pl.struct(PAIR).is_in(
                listed.filter("settles")[PAIR].to_struct().implode()
            )
            new = new.filter(
                ~pl.when(pl.col("outcome") == DIFFER).then(is_listed_again).otherwise(is_listed)
            )
        fields = list(linkage.register.plan.fields) if entry.fields is None else entry.fields
        names = store.queue(_rows(engine, linkage, new, fields))
        store.warnings += decisions.warnings()
        return (
            decisions.counts
            | decisions.agreement
            | {
                "unmatched": len(decisions.unmatched),
                "changed": len(decisions.lapsed),
                "open": unsettled.height,
                "sheets": names,
                "path": entry.path,
            }
        )

    def _tidy(self, number: int) -> None:
        sheet, rows = self.sheets[number], self.rows[number]
        gone = sheet.as_written & (rows["a_record"].is_null() | rows["b_record"].is_null())
        if gone.any() and self.store and (shorter := self.store.without(sheet, gone)):
            self.sheets[number] = shorter
            self.rows[number] = rows.filter(~gone).with_columns(shorter.rows["place"])


def _rows(
    engine: Engine, linkage: LinkageResult, pairs: pl.DataFrame, fields: Sequence[str]
) -> pl.DataFrame:
    plan, records = linkage.register.plan, [*pairs["a_record"], *pairs["b_record"]]
    own, shown = (values_of(engine, plan, records, merged=merged) for merged in (False, True))
    nothing = pl.lit(None, pl.String)
    head = linkage.links(pairs).select(
        decision=nothing,
        note=nothing,
        reason="outcome",
        rule="rule",
        probability=pl.col("probability").round(3).cast(pl.String),
        **{f"record_{x}": pl.col(f"source_{x}") + ":" + pl.col(f"record_{x}") for x in "ab"},
    )
    values = [
        pl.Series(column_of(name, x), [shown[r].get(name) for r in pairs[f"{x}_record"]], pl.String)
        for name in fields
        for x in "ab"
    ]
    checks = pl.Series(
        "check", [check_of(own[a], own[b]) for a, b in pairs[PAIR].rows()], pl.String
    )
    return head.hstack([*values, checks]).with_columns(sheet_version=pl.lit(str(SHEET_VERSION)))
