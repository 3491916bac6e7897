"""Reads the analyst's decisions from the review sheets, and finds their records."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import counted, listed
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import read_table
from crcdsl.ingest.values import as_text, refuse
from crcdsl.linkage.ledger import Register

SHEET_VERSION = 1
_ACCEPT = ["accept", "accepted", "yes", "y", "oui", "true", "vrai", "1"]
_REJECT = ["reject", "rejected", "no", "n", "non", "false", "faux", "0"]
_SUFFIXES = (".csv", ".xlsx", ".xlsm", ".xls", ".ods")
_UNDECIDED = ["?", "unsure"]
_NUMBERS = [
    *(pl.repeat(0, pl.len(), dtype=pl.Int8).alias(name) for name in ("a_source", "b_source")),
    *(pl.repeat(0, pl.len(), dtype=pl.Int32).alias(name) for name in ("a_record", "b_record")),
]
_SCHEMA = pl.Schema(
    {"accepted": pl.Boolean, **dict.fromkeys(["record_a", "record_b", "check", "place"], pl.String)}
)


@dataclass(frozen=True)
class Sheet:
    path: Path
    table: RawTable
    rows: pl.DataFrame
    """`accepted`, which is null until decided, `record_a`, `record_b`, `check` and `place`."""


def sheet_paths(first: Path) -> Iterator[tuple[int, Path]]:
    """The sheets that exist, by number: `review.csv`, `review-2.csv` and so on.

    A spreadsheet program offers to save a sheet in its own format, so those count too.
    """
    suffixes = "|".join(map(re.escape, (first.suffix, *_SUFFIXES)))
    pattern = re.compile(rf"{re.escape(first.stem)}(?:-(\d+))?(?i:{suffixes})")
    for path in first.parent.iterdir() if first.parent.is_dir() else ():
        if found := pattern.fullmatch(path.name):
            yield int(found[1] or 1), path


def read_sheets(first: Path) -> list[Sheet]:
    found = []
    for _, path in sorted(sheet_paths(first)):
        # In another format, a file may only share the name.
        is_own = path.suffix == first.suffix
        table = read_table(path, ReadOptions(na=[]), ["decision", "record_a", "record_b"] * is_own)
        if is_own or table.find("record_a"):
            found.append(_read(path, table))
    return found


def _read(path: Path, table: RawTable) -> Sheet:
    def text(name: str) -> pl.Series:
        if name in ("check", "sheet_version") and not table.find(name):
            return pl.Series(name, [None] * table.frame.height, pl.String)
        return as_text(table, table.column(name))

    if (text("sheet_version").cast(pl.Float64, strict=False) > SHEET_VERSION).any():
        raise InputError(f"{path.name} was written by a later crcdsl.", "Upgrade crcdsl.")
    words = text("decision").str.to_lowercase()
    if (faulty := ~words.is_in([*_ACCEPT, *_REJECT, *_UNDECIDED]).fill_null(True)).any():
        raise refuse(
            table, text("decision"), faulty, "a decision", "Write accept or reject, or nothing."
        )
    accepted = words.replace_strict(
        dict.fromkeys(_ACCEPT, True) | dict.fromkeys(_REJECT, False),
        default=None,
        return_dtype=pl.Boolean,
    )
    place = f"{table.origin}, {table.unit} " + table.positions.cast(pl.String)
    records = [text(name).str.strip_prefix("'") for name in ("record_a", "record_b")]
    return Sheet(
        path, table, pl.DataFrame([accepted, *records, text("check"), place], schema=_SCHEMA)
    )


@dataclass(frozen=True)
class Decisions:
    applied: pl.DataFrame
    """`a_source`, `b_source`, `a_record`, `b_record`, `accepted`, `check` and `place`."""
    unmatched: list[str]
    """The places of those that name a record which takes no part."""

    @classmethod
    def of(cls, sheets: Sequence[Sheet], register_of: Callable[[], Register]) -> "Decisions":
        """The register is large, and is asked for only if there is a decision."""
        rows = pl.concat([pl.DataFrame(schema=_SCHEMA), *(sheet.rows for sheet in sheets)])
        if (rows := rows.drop_nulls("accepted")).is_empty():
            return cls(rows.select(*_NUMBERS, "accepted", "check", "place"), [])
        register = register_of()
        one, other = (_records(rows[name], register) for name in ("record_a", "record_b"))
        known = one.is_not_null() & other.is_not_null() & (one != other)
        found = rows.with_columns(
            a_record=pl.min_horizontal(one, other), b_record=pl.max_horizontal(one, other)
        ).filter(known)
        sources = register.records["source"]
        found = found.with_columns(
            a_source=sources.gather(found["a_record"] - 1),
            b_source=sources.gather(found["b_record"] - 1),
        )
        if (within := found.filter(pl.col("a_source") == pl.col("b_source"))).height:
            hint = "A decision links two sources. [[duplicates]] merges records within one."
            raise InputError(f"{within['place'][0]}: both records are of one source.", hint)
        pair = ["a_record", "b_record"]
        if (torn := found.filter(pl.col("accepted").n_unique().over(pair) > 1)).height:
            problem = (
                f"One pair is both accepted and rejected: {listed(torn['place'], last='and')}."
            )
            raise InputError(problem, "Keep one decision.")
        columns = ["a_source", "b_source", *pair, "accepted", "check", "place"]
        applied = found.unique(pair, keep="last", maintain_order=True).select(columns)
        return cls(applied, rows["place"].filter(~known).to_list())

    def check_applied(self, pairs: pl.DataFrame) -> None:
        """An accepted pair that could not be linked is at odds with another decision."""
        made = pairs.filter(rule_number=0, outcome="linked")
        accepted = self.applied.filter("accepted")
        if (
            lost := accepted.join(
                made, on=["a_record", "b_record"], how="anti", maintain_order="left"
            )
        ).height:
            raise InputError(
                "These accepted pairs would put two records of one source, or a rejected pair, in "
                f"one case: {listed(f'({place})' for place in lost['place'])}.",
                "Change one of the decisions.",
            )

    def warnings(self) -> Iterator[str]:
        if self.unmatched:
            yield (
                f"{counted(len(self.unmatched), 'decision')} no longer matched two records and had "
                f"no effect: {listed(f'({place})' for place in self.unmatched)}. Correct the ids "
                "in those rows, or delete the rows."
            )


def _records(names: pl.Series, register: Register) -> pl.Series:
    """The records that names such as `DO:17` stand for. A duplicate stands for its group."""
    found = pl.Series([None] * len(names), dtype=pl.Int32)
    records = register.records.with_row_index("record", offset=1)
    records = records.filter(~pl.col("record").is_in(register.set_aside["record"].implode()))
    for source in register.plan.sources:
        ids = names.str.strip_prefix(f"{source.name}:")
        own = records.filter(pl.col("record_id").is_in(ids.implode()), source=source.number)
        numbers = ids.replace_strict(
            own["record_id"], own["record"], default=None, return_dtype=pl.Int32
        )
        found = found.fill_null(
            numbers.set(~names.str.starts_with(f"{source.name}:").fill_null(False), None)
        )
    return found.replace(register.merged["record"], register.merged["merged_into"])
