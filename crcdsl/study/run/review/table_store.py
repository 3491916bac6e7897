"""A review in the table `crcdsl_review`. The rows that were written together count as a sheet."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import polars as pl

from crcdsl.core.diagnostics import Diagnostic
from crcdsl.core.result import Json
from crcdsl.engines.warehouses.client import Purpose
from crcdsl.engines.warehouses.results_schema import ResultsSchema
from crcdsl.engines.warehouses.warehouse import Destination, Warehouse
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.study.config.loading import Study
from crcdsl.study.output.run_order import RunOrder
from crcdsl.study.run.provenance import study_provenance
from crcdsl.study.run.review.identity import column_of
from crcdsl.study.run.review.sheet import Sheet, read_sheets, sheet_of
from crcdsl.study.run.review.store import Store

T = TypeVar("T")
TABLE = "crcdsl_review"
_OF_A_SHEET = (
    *("decision", "note", "reviewer", "reason", "rule", "probability"),
    *("record_a", "record_b", "check", "sheet_version"),
)
_OF_THE_TABLE = ("run_id", "study", "series", "position", "sheet")
_PAIR = ["record_a", "record_b", "check"]
_UNTOUCHED = dict.fromkeys(("decision", "note", "reviewer"))
_DELETED_AT_ONCE = 100


@dataclass
class TableStore(Store):
    warehouse: Warehouse
    study: Study
    warnings: list[Diagnostic] = field(default_factory=list)

    def held(self) -> list[Sheet]:
        """Sheets beside the study come first, and `queue` brings their decisions in."""
        stored = self._change("try", self._tried) if not self.warehouse.is_new else self._empty
        touched = stored.filter(~self._sheet(stored).as_written)
        sheets = touched.sort(pl.col("sheet").cast(pl.Int64, strict=False), nulls_last=True)
        parts = sheets.partition_by("sheet", maintain_order=True)
        return [*self._files(), *map(self._sheet, parts)]

    def without(self, sheet: Sheet, gone: pl.Series) -> Sheet | None:
        return None

    def queue(self, rows: pl.DataFrame) -> list[str]:
        """A backfill leaves the queue of a later run alone."""

        def work(schema: ResultsSchema) -> None:
            for sheet in self._files():
                self._add(schema, sheet.table.frame.filter(~sheet.as_written), only_new=True)
            stored = self._stored(schema)
            is_of_series = stored["series"].eq_missing(str(self._place["series"]))
            ours = self._sheet(stored).as_written & is_of_series
            if (stored["position"].filter(ours) > self._place["position"]).any():
                return
            new = self._as_stored(rows, stored).join(
                stored.filter(~ours), [*_PAIR, "reason"], "anti"
            )
            same = [name for name in new.columns if name != "sheet"]
            old = stored.filter(ours)
            self._delete(schema, old.join(new, same, "anti", nulls_equal=True))
            schema.append(
                TABLE, new.join(old, same, "anti", nulls_equal=True, maintain_order="left")
            )

        self._change("write", work)
        return [TABLE]

    def add(self, rows: pl.DataFrame) -> str:
        self._change("write", lambda schema: self._add(schema, rows))
        return TABLE

    def _add(self, schema: ResultsSchema, rows: pl.DataFrame, *, only_new: bool = False) -> None:
        stored = self._stored(schema)
        rows, untouched = self._as_stored(rows, stored), self._sheet(stored).as_written
        if only_new:
            key = [*_PAIR, "reviewer", "decision"]
            rows = rows.join(stored.filter(~untouched), key, "anti", nulls_equal=True)
        self._delete(schema, stored.filter(untouched).join(rows, _PAIR, "semi"))
        schema.append(TABLE, rows)

    def _delete(self, schema: ResultsSchema, rows: pl.DataFrame) -> None:
        """The statement tests that they are untouched, so a decision made meanwhile stays."""
        for part in rows["study", "sheet", *_PAIR].iter_slices(_DELETED_AT_ONCE):
            schema.delete(TABLE, [row | _UNTOUCHED for row in part.to_dicts()])

    def _tried(self, schema: ResultsSchema) -> pl.DataFrame:
        if schema.client.can_undo:
            schema.append(TABLE, self._empty)
        return self._stored(schema)

    def _stored(self, schema: ResultsSchema) -> pl.DataFrame:
        rows = schema.read(TABLE, None, {"study": self._place["study"]})
        return pl.concat([self._empty, rows], how="diagonal")

    def _as_stored(self, rows: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
        """As a new sheet. Of the records' fields, it keeps those that the study asks for."""
        table = RawTable(rows, TABLE, is_file=True)
        numbers = stored["sheet"].cast(pl.Int64, strict=False).to_list()
        own = self._place | {"run_id": None, "sheet": max(filter(None, numbers), default=0) + 1}
        given = {n: rows[found] for n in self._empty.columns if (found := table.find(n))}
        placed = pl.DataFrame(given).with_columns(pl.lit(v).alias(n) for n, v in own.items())
        return pl.concat([self._empty, placed.head(rows.height).cast(pl.String)], how="diagonal")

    def _sheet(self, stored: pl.DataFrame) -> Sheet:
        rows = stored.sort(_PAIR).drop(_OF_THE_TABLE)
        digest = hashlib.sha256(rows.write_csv().encode()).hexdigest()
        pairs = stored.select(pl.concat_str("record_a", "record_b", separator=" and ")).to_series()
        table = RawTable(stored.drop(_OF_THE_TABLE), TABLE, ReadOptions(na=[]), is_file=True)
        ids = pl.DataFrame({"_row": table.positions, "_id": pairs})
        sheet = sheet_of(replace(table, ids=ids, names_ids=True), digest)
        is_later = stored["position"] > self._place["position"]
        others = (is_later | (stored["series"] != self._place["series"])).fill_null(False)
        return replace(
            sheet, rows=sheet.rows.with_columns(place=f"{TABLE}, " + pairs, other=others)
        )

    def _files(self) -> list[Sheet]:
        assert self.study.file.review is not None
        sheets = read_sheets(self.study.locate(self.study.file.review.path))
        return [sheet for sheet in sheets if not sheet.is_untouched]

    def _change(self, purpose: Purpose, work: Callable[[ResultsSchema], T]) -> T:
        destination = Destination(str(self.study.file.database.results), {TABLE: self._empty})
        return self.warehouse.change(destination, purpose, work)

    @property
    def _place(self) -> Json:
        provenance, order = (
            study_provenance(self.study),
            RunOrder(self.study.file.gate.drift_across),
        )
        series, position = order.series(provenance), order.position(provenance)
        return {"study": provenance["study"]["name"], "series": series, "position": position}

    @property
    def _empty(self) -> pl.DataFrame:
        assert self.study.file.review is not None
        fields = self.study.file.review.fields or ()
        shown = (column_of(name, side).lower() for name in fields for side in "ab")
        return pl.DataFrame(schema=dict.fromkeys((*_OF_A_SHEET, *shown, *_OF_THE_TABLE), pl.String))
