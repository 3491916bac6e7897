"""Hands each case the id that it had in earlier runs."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import polars as pl

from crcdsl.core.table import Flags, Indices
from crcdsl.gate.checks import LINKED
from crcdsl.study.output.results import LinkResult
from crcdsl.study.output.tables import RECORD_SCHEMAS

R = TypeVar("R", bound=LinkResult)
_RECORD = ["source", "record_id"]
Reader = Callable[..., pl.DataFrame]
"""One of a run's frames of records, by its name. Keywords pick its rows by their values."""


@dataclass(frozen=True)
class EarlierCases:
    runs: Sequence[tuple[Reader, set[str], set[str]]] = ()
    """The run to follow first. Each has its sources, and those whose ids may have moved since."""
    history: pl.DataFrame = field(default_factory=pl.DataFrame)
    last_id: int = 0
    """The highest that was ever given out."""

    def handed_on(self, result: R) -> R:
        """The result, with lasting ids in place of those that its linkage gave."""
        if not result.cases.width:
            return result._renumbered(last_case_id=self.last_id or None)
        if not self.last_id:
            return result
        now = pl.concat([result.cases, result.not_kept]).rename({"case_id": "case"})
        shared, absent = self._matched(now)
        ids, events = _assigned(now["case"].to_numpy(), shared, self.last_id)

        def renumbered(frame: pl.DataFrame) -> pl.DataFrame:
            frame = frame.with_columns(case_id=ids[frame["case_id"].to_numpy()])
            return (
                frame
                if frame["case_id"].is_sorted()
                else frame.sort("case_id", maintain_order=True)
            )

        merged = events.filter(event="merged").unique("previous_case_id", keep="first")
        events = events.select(
            pl.lit(result.provenance.get("run_id"), pl.String).alias("run_id"), "*"
        )
        checks = [
            c | {"rows": sorted(ids[c["rows"]].tolist())}
            if c["source"] == LINKED and c["rows"]
            else c
            for c in result.gate["checks"]
        ]
        return result._renumbered(
            gate=result.gate | {"checks": checks},
            cases=renumbered(result.cases),
            not_kept=renumbered(result.not_kept),
            case_covariates=renumbered(result.case_covariates),
            case_history=pl.concat([self.history, events]),
            absent=absent.with_columns(
                pl.col("case_id").replace(merged["previous_case_id"], merged["case_id"])
            ),
            last_case_id=int(ids.max(initial=self.last_id)),
        )

    def _matched(self, now: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Each `case` with the ids that its records had, by `run`. Then the records now absent."""
        found = [pl.DataFrame(schema={"case": pl.Int64, "case_id": pl.Int64, "run": pl.Int32})]
        absent = [pl.DataFrame(schema=RECORD_SCHEMAS["absent"])]
        for number, (read, sources, unsteady) in enumerate(self.runs):
            matched, is_new = [], np.ones(now.height, bool)
            # One source at a time, since a whole run's ids would double the memory.
            for source in sorted(sources - unsteady):
                before = pl.concat(read(name, source=source) for name in ("cases", "not_kept"))
                ours, theirs = _same_records(now, before, source)
                is_new[ours] = False
                matched.append(pl.DataFrame([now["case"][ours], before["case_id"][theirs]]))
                gone = before.filter(np.bincount(theirs, minlength=before.height) == 0)
                absent.append(_hashed(gone).select(absent[0].columns))
            if (away := read("absent").filter(~pl.col("source").is_in(unsteady))).height:
                matched.append(_hashed(now.filter(is_new)).join(away, "record_hash"))
                absent.append(away.join(matched[-1], "record_hash", "anti"))
            found += [each.select("case", "case_id", run=number) for each in matched]
        lacked = pl.concat(absent).unique("record_hash", keep="first")
        return pl.concat(found), lacked.sort("case_id", "record_hash")


def _same_records(now: pl.DataFrame, before: pl.DataFrame, source: str) -> pl.DataFrame:
    """The row of each of a source's records in both. To spare memory, hashes propose the pairs."""
    both, name = [frame.lazy().with_row_index() for frame in (now, before)], pl.col("record_id")
    ours, theirs = (frame.filter(source=source).select("index", name.hash()) for frame in both)
    pairs = ours.join(theirs, "record_id").drop("record_id").collect()
    own, other = (x["record_id"][row] for x, row in zip((now, before), pairs, strict=True))
    return pairs.filter(own == other)


def _hashed(records: pl.DataFrame) -> pl.DataFrame:
    """A record that was erased at its source leaves no id behind."""
    texts = (f"{source}:{name}".encode() for source, name in records[_RECORD].iter_rows())
    hashes = [hashlib.sha256(text).hexdigest()[:32] for text in texts]
    return records.with_columns(pl.Series("record_hash", hashes, pl.String))


def _assigned(cases: Indices, shared: pl.DataFrame, last: int) -> tuple[Indices, pl.DataFrame]:
    """By case, its lasting id. Then the merges and splits."""
    own, earlier = shared["case"].to_numpy(), shared["case_id"].to_numpy()
    contested = shared.filter(_has_several(own, earlier) | _has_several(earlier, own))
    kept, lost = _settled(contested)
    ids = np.zeros(cases.max(initial=0) + 1, np.int64)
    ids[own] = earlier
    ids[contested["case"]] = 0
    ids[kept["case"]] = kept["case_id"]
    is_new = (np.bincount(cases, minlength=1) > 0) & (ids == 0)
    ids[is_new] = last + 1 + np.arange(is_new.sum())
    lives_on = pl.col("case_id").is_in(kept["case_id"].implode())
    events = lost.select(
        event=pl.when(lives_on).then(pl.lit("split")).otherwise(pl.lit("merged")),
        case_id=ids[lost["case"].to_numpy()],
        previous_case_id="case_id",
    )
    return ids, events.sort("case_id", "previous_case_id")


def _has_several(keys: Indices, values: Indices) -> Flags:
    """For each row, whether its key has another value in some row."""
    some = np.zeros(keys.max(initial=0) + 1, values.dtype)
    some[keys] = values
    return np.isin(keys, keys[some[keys] != values])


def _settled(shared: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The claims of a `case` to a `case_id` that win, and those from the run to follow that lose.

    An id goes to the case that has most of its records. Of two ids, a case keeps the older.
    """
    claims = shared.group_by("case", "case_id", "run").len()
    claims = claims.sort("run", -pl.col("len").cast(pl.Int64), "case_id", "case").drop("len")
    open_, claims = claims.drop("run"), claims.filter(run=0).drop("run")
    won = [claims.clear()]
    while open_.height:
        won.append(open_.filter(pl.all_horizontal(pl.all().is_first_distinct())))
        open_ = open_.join(won[-1], "case", "anti", maintain_order="left")
        open_ = open_.join(won[-1], "case_id", "anti", maintain_order="left")
    kept = pl.concat(won)
    return kept, claims.join(kept, ["case", "case_id"], "anti")
