"""One run's review: the decisions that it takes from the sheets, and the pairs that it adds."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from pathlib import Path

import polars as pl

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.phrasing import counted
from crcdsl.core.result import Json
from crcdsl.engines.protocol import Engine
from crcdsl.ingest.records import LINE_ID
from crcdsl.linkage.missed_links import PairFits
from crcdsl.linkage.result import TO_REVIEW, LinkageResult, Register
from crcdsl.study.config.loading import Study
from crcdsl.study.run.review.decisions import PAIR, Decisions, decision_keys, in_groups
from crcdsl.study.run.review.identity import check_of, column_of, identified, values_of
from crcdsl.study.run.review.pair_sample import PairSample
from crcdsl.study.run.review.sheet import (
    SHEET_VERSION,
    Sheet,
    SheetChangedError,
    new_sheet_mode,
    read_sheets,
    sheet_paths,
    without_rows,
    write_sheet,
)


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


_SAVED_MEANWHILE = DATA.warning(
    "sheet_saved_meanwhile",
    "A review sheet was saved while the run was under way. It is kept as it is, and its new "
    "decisions are not in these results. Run again.",
)


@dataclass
class Review:
    study: Study
    sheets: list[Sheet]
    awaited: Collection[str] = ()
    """The sheets of the last run. If one is missing, its name is kept free for its return."""
    rows: list[pl.DataFrame] = field(default_factory=list)
    """Each sheet's, with their records `identified`. Empty until then."""
    warnings: list[Diagnostic] = field(default_factory=list)

    @classmethod
    def of(cls, study: Study, awaited: Collection[str] = ()) -> "Review":
        entry = study.file.review
        return cls(study, read_sheets(study.locate(entry.path)) if entry else [], awaited)

    def decisions(
        self, engine: Engine, register_of: Callable[[], Register], *, tidy: bool = False
    ) -> Decisions:
        """`tidy` takes the undecided rows of records that have gone out of the reviewers' sheets.

        The register is large, and is asked for only if a reviewer has touched a sheet.
        """
        if not (held := [sheet for sheet in self.sheets if sheet is not self._spare]):
            return Decisions.none()
        by_line = [name for name, entry in self.study.file.sources.items() if entry.id == LINE_ID]
        found = identified(engine, register_of(), held, by_line)
        self.rows = (
            [self._tidied(*each) for each in zip(held, found, strict=True)] if tidy else found
        )
        return Decisions.of(pl.concat(self.rows), register_of())

    def provenance(self) -> list[Json]:
        """The sheets that hold decisions."""
        return [
            {"file": sheet.path.name, "sha256": sheet.sha256, "decisions": decision_keys(rows)}
            for sheet, rows in zip(
                (s for s in self.sheets if s is not self._spare), self.rows, strict=False
            )
            if sheet.rows["accepted"].count()
        ]

    def write(
        self, engine: Engine, linkage: LinkageResult, decisions: Decisions, unsettled: pl.DataFrame
    ) -> Json:
        """Puts the pairs that no reviewer's sheet lists in a sheet of their own. Returns counts."""
        assert self.study.file.review is not None
        entry, spare = self.study.file.review, self._spare
        unsettled = unsettled.with_columns(pl.col(PAIR).cast(pl.Int32))
        if decisions.again is not None:
            is_exposed = pl.any_horizontal(pl.col(PAIR).is_in(decisions.exposed))
            relinked = linkage.pairs.filter(is_exposed, outcome="linked").select(PAIR)
            again = pl.concat([decisions.again, relinked], how="vertical_relaxed")
            again = again.with_columns(rule_number=0, outcome=pl.lit("lapsed decision"))
            again = again.join(unsettled, PAIR, "anti").unique(PAIR).sort(PAIR)
            unsettled = pl.concat([unsettled, again], how="diagonal_relaxed")
        new = unsettled
        for rows in self.rows:
            listed = in_groups(rows.drop_nulls(PAIR), decisions.repeats)
            listed = listed.select(
                a_record=pl.min_horizontal(PAIR), b_record=pl.max_horizontal(PAIR)
            )
            new = new.join(listed, PAIR, "anti", maintain_order="left")
        fields = list(linkage.register.plan.fields) if entry.fields is None else entry.fields
        rows, names = _rows(engine, linkage, new, fields), [s.path.name for s in self.sheets]
        path = spare.path if spare else self._next_path(self.study.locate(entry.path))
        is_due = not _holds(spare, rows) if spare else rows.height or not self.sheets
        try:
            if is_due:
                may_replace = (lambda: spare.is_current) if spare else (lambda: not path.exists())
                write_sheet(rows, path, new_sheet_mode(self.sheets), may_replace)
                names += [path.name] * (not spare)
            if not all(each.is_current for each in self.sheets if each is not spare or not is_due):
                raise SheetChangedError
        except SheetChangedError:
            self.warnings.append(_SAVED_MEANWHILE)
        self.warnings += decisions.warnings()
        return decisions.counts | {
            "unmatched": len(decisions.unmatched),
            "changed": len(decisions.lapsed),
            "open": unsettled.height,
            "sheets": names,
            "path": entry.path,
        }

    @cached_property
    def _spare(self) -> Sheet | None:
        """The last sheet, if it holds nothing of a reviewer's. A run may write it anew."""
        suffix = Path(self.study.file.review.path).suffix if self.study.file.review else None
        own = [sheet for sheet in self.sheets if sheet.path.suffix == suffix]
        return own[-1] if own and own[-1].is_untouched else None

    def _next_path(self, first: Path) -> Path:
        known = [sheet.path for sheet in self.sheets]
        number = max((n for n, path in sheet_paths(first) if path in known), default=0) + 1
        paths = (first.with_stem(f"{first.stem}-{n}") if n > 1 else first for n in count(number))
        return next(path for path in paths if path.name not in self.awaited)

    def _tidied(self, sheet: Sheet, rows: pl.DataFrame) -> pl.DataFrame:
        gone = sheet.as_written & (rows["a_record"].is_null() | rows["b_record"].is_null())
        if not gone.any():
            return rows
        if not (shorter := without_rows(sheet, gone)):
            self.warnings.append(
                DATA.warning(
                    "sheet_not_edited",
                    "{sheet} shows {pairs} with a record that has gone, at {rows}, and could not "
                    "be edited. Delete those rows, or close it and save it as CSV or xlsx.",
                    sheet=sheet.path.name,
                    pairs=counted(gone.sum(), "undecided pair"),
                    rows=sheet.table.rows(gone),
                )
            )
            return rows
        self.sheets = [shorter if each is sheet else each for each in self.sheets]
        return rows.filter(~gone).with_columns(shorter.rows["place"])


def _holds(sheet: Sheet, rows: pl.DataFrame) -> bool:
    keys = ["record_a", "record_b", "check"]
    return sheet.table.frame.columns == rows.columns and sheet.rows[keys].equals(rows[keys])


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
