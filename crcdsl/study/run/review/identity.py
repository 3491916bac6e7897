"""Finds the two records that a row of a sheet showed, which its ids alone may no longer name.

A row's `check` has a short hash of each value of each record. A record is the one that was shown if
it has those values, under its id or another, or if it has kept its id through a small correction.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher

import polars as pl

from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import as_duckdb, identifier, literal
from crcdsl.linkage.comparisons import month_flag
from crcdsl.linkage.plan import Plan, Source
from crcdsl.linkage.result import Register
from crcdsl.study.run.review.sheet import Sheet

Values = Mapping[str, str]
"""A record's fields that have a value, as text."""

DIGITS, _DIGITS_OF_VERSION_1 = 6, 3
"""Of each hash. Version 1 also took a merged record's values, and did not part the two records."""
_ALIKE, _FEW_STRANGERS = 0.75, 2
_SHARE_CORRECTED, _MOST_CORRECTED = 1 / 3, 1.5
"""How many values a small correction may change. One that is only respelt counts as half."""


@dataclass(frozen=True)
class _Shown:
    """A record as a sheet showed it."""

    name: str
    marks: tuple[str, ...]
    """Empty in a row that a reviewer typed."""
    cells: Values = field(compare=False)

    @property
    def digits(self) -> int:
        return len(self.marks[0])

    @property
    def position(self) -> tuple[int, str]:
        """Sorts the line numbers of one source."""
        return len(self.name), self.name

    @property
    def signature(self) -> str:
        return "".join(sorted(self.marks))


def check_of(one: Values, other: Values) -> str:
    """The letter keeps a spreadsheet from taking it for a number."""
    return f"k{''.join(marks_of(one))}-{''.join(marks_of(other))}"


def marks_of(values: Values, digits: int = DIGITS) -> list[str]:
    return [hashlib.sha256(f"{k}={v}".encode()).hexdigest()[:digits] for k, v in values.items()]


def marks_sql(plan: Plan, source: Source, digits: int = DIGITS) -> str:
    """The same for a record `r`, as a list that has a null for each missing value."""
    texts = _texts(plan, source).items()
    each = (f"left(sha256({literal(f'{name}=')} || {sql}), {digits})" for name, sql in texts)
    return f"[{', '.join(each)}]"


def column_of(name: str, side: str) -> str:
    """The column of a sheet that shows a field."""
    return f"{'field_' * (name == 'record')}{name}_{side}"


def values_of(
    engine: Engine, plan: Plan, records: Iterable[int], *, merged: bool
) -> dict[int, Values]:
    """By record: its own values, or those of the duplicates that were `merged` into it too."""
    found: dict[int, Values] = {}
    with engine.register(pl.DataFrame({"_record": sorted({*records})}, {"_record": pl.Int32})):
        for source in plan.sources:
            columns = [(as_duckdb(sql), identifier(f)) for f, sql in _texts(plan, source).items()]
            table = source.table if merged else source.eligible
            for row in engine.fetch("show_records", table=table, columns=columns).to_dicts():
                record = row.pop("_record")
                found[record] = {name: text for name, text in row.items() if text is not None}
    return found


def identified(
    engine: Engine, register: Register, sheets: Sequence[Sheet], by_position: Collection[str]
) -> list[pl.DataFrame]:
    """Each sheet's rows, with the records that they stand for. A duplicate stands for its group.

    `a_record` and `b_record` are null where a record is not found. `a_named` and `b_named` have the
    ids now, and `ids_moved` says that those have passed to other records. The sources that are
    `by_position` have line numbers for ids, so a row without a `check` cannot be trusted there.
    `sheet` counts the sheets.
    """
    names = {name for s in sheets for side in "ab" for name in s.rows[f"record_{side}"] if name}
    finder = _Finder(engine, register, names)
    pairs = [finder.pairs_of(sheet) for sheet in sheets]
    shown = [{each for pair in own for each in pair if each.marks} for own in pairs]
    found = [finder.unchanged(own) for own in shown]
    unsteady = {*by_position, *(name for _, moved in found for name in moved)}
    frames = []
    for number, (sheet, (records, moved)) in enumerate(zip(sheets, found, strict=True)):
        steady = [x for x in shown[number] - records.keys() if finder.source_name(x) not in moved]
        records, rows = records | finder.corrected(steady, records, unsteady), []
        for pair in pairs[number]:
            named = [finder.named.get(each.name) for each in pair]
            sources = [finder.source_name(each) for each in pair]
            same = [
                records.get(each) if each.marks else None if source in unsteady else record
                for each, record, source in zip(pair, named, sources, strict=True)
            ]
            rows.append(
                [*map(finder.group_of, [*same, *named]), number, not moved.isdisjoint(sources)]
            )
        numbers = dict.fromkeys(["a_record", "b_record", "a_named", "b_named", "sheet"], pl.Int32)
        columns = pl.DataFrame(rows, {**numbers, "ids_moved": pl.Boolean}, orient="row")
        frames.append(sheet.rows.hstack(columns))
    return frames


class _Finder:
    def __init__(self, engine: Engine, register: Register, names: Collection[str]) -> None:
        self.engine, self.plan = engine, register.plan
        self.named = _named(register, names)
        """The record that has each id now."""
        self._groups = dict(register.merged["record", "merged_into"].rows())
        self._own = values_of(engine, self.plan, self.named.values(), merged=False)
        groups = (self._groups.get(each, each) for each in self.named.values())
        self._merged = values_of(engine, self.plan, groups, merged=True)

    def group_of(self, record: int | None) -> int | None:
        return self._groups.get(record, record)

    def source_name(self, shown: _Shown) -> str | None:
        source = self._source(shown.name)
        return source.name if source else None

    def pairs_of(self, sheet: Sheet) -> list[list[_Shown]]:
        found, table = [], sheet.table
        columns = [
            {f: table.frame[c] for f in self._fields(sheet) if (c := table.find(column_of(f, x)))}
            for x in "ab"
        ]
        for index, (*names, check) in enumerate(sheet.rows["record_a", "record_b", "check"].rows()):
            cells = [{f: text for f, c in own.items() if (text := c[index])} for own in columns]
            marks = self._parted((check or "")[1:], [name or "" for name in names], cells)
            found.append([_Shown(names[i] or "", marks[i], cells[i]) for i in (0, 1)])
        return found

    def unchanged(self, of_sheet: Collection[_Shown]) -> tuple[dict[_Shown, int], set[str | None]]:
        """A sheet's records that have the same values, and the sources in which an id has moved."""
        checked = sorted(of_sheet, key=lambda each: each.name)
        found = {
            each: self.named[each.name]
            for each in checked
            if sorted(marks_of(self._now(each.name, each.digits), each.digits))
            == sorted(each.marks)
        }
        followed = self._followed([each for each in checked if each not in found], found.values())
        moved = {self.source_name(each) for each in followed if each.name in self.named}
        # Where the records have also changed, none can be followed, but their ids name strangers.
        lost = (x for x in checked if x not in found and x.name in self.named)
        strangers = Counter(self.source_name(x) for x in lost if self._names_a_stranger(x))
        return found | followed, moved | {s for s, n in strangers.items() if n > _FEW_STRANGERS}

    def corrected(
        self, lost: Iterable[_Shown], unchanged: Iterable[_Shown], unsteady: Collection[object]
    ) -> dict[_Shown, int]:
        """Those that have kept their ids through a small correction.

        Where ids can slide, a twin or a namesake may have taken the line. A later record that is
        still in its place rules that out. Without one, a value may only be respelt.
        """
        last = {
            self.source_name(x): x.position for x in sorted(unchanged, key=lambda x: x.position)
        }
        found = {}
        for each in (x for x in lost if x.name in self.named):
            source = self.source_name(each)
            may_slide = source in unsteady and each.position > last.get(source, (0, ""))
            if self._is_corrected(each, only_respelt=may_slide):
                found[each] = self.named[each.name]
        return found

    def _names_a_stranger(self, shown: _Shown) -> bool:
        """Whether its id is now that of a record which lacks most of its values."""
        now = marks_of(self._now(shown.name, shown.digits), shown.digits)
        return len(set(shown.marks) - set(now)) >= len(shown.marks) / 2

    def _followed(self, lost: Sequence[_Shown], taken: Iterable[int]) -> dict[_Shown, int]:
        """Those whose very values stand under another id. Identical records move together."""
        wanted = defaultdict[tuple[Source, int], dict[str, list[_Shown]]](dict)
        for each in lost:
            if source := self._source(each.name):
                wanted[source, each.digits].setdefault(each.signature, []).append(each)
        found, taken = dict[_Shown, int](), set(taken)
        for (source, digits), alike in wanted.items():
            signature = f"array_to_string(list_sort({marks_sql(self.plan, source, digits)}), '')"
            table = source.eligible if digits == DIGITS else source.table
            with self.engine.register(pl.DataFrame({"signature": list(alike)})):
                rows = self.engine.fetch(
                    "find_records", table=table, expression=as_duckdb(signature)
                )
            for key, records in rows.group_by("signature").agg(pl.col("_record").sort()).rows():
                if len(free := [each for each in records if each not in taken]) == len(alike[key]):
                    found |= dict(zip(alike[key], free, strict=True))
        return found

    def _is_corrected(self, shown: _Shown, only_respelt: bool) -> bool:
        now, source = self._now(shown.name, shown.digits), self._source(shown.name)
        assert source is not None
        # A spreadsheet may have rewritten a cell, so only those that fit their hash are used.
        was = dict(zip(marks_of(shown.cells, shown.digits), shown.cells.items(), strict=True))
        changed, values = 0.0, len(shown.marks)
        for mark in set(shown.marks) - set(marks_of(now, shown.digits)):
            name, text = was.get(mark, ("", ""))
            if name and name not in source.fields:
                values -= 1
            else:
                likeness = SequenceMatcher(None, text.casefold(), now.get(name, "").casefold())
                is_respelt = bool(text) and likeness.ratio() >= _ALIKE
                if only_respelt and not is_respelt:
                    return False
                changed += 0.5 if is_respelt else 1
        return values > 0 and changed <= min(values * _SHARE_CORRECTED, _MOST_CORRECTED)

    def _parted(
        self, check: str, names: Sequence[str], cells: Sequence[Values]
    ) -> list[tuple[str, ...]]:
        """The hashes of each record. For version 1, they are parted where they fit best."""
        if "-" in check or not check:
            return [_pieces(each, DIGITS) for each in check.partition("-")[::2]]
        marks = _pieces(check, _DIGITS_OF_VERSION_1)
        now = [marks_of(self._now(n, _DIGITS_OF_VERSION_1), _DIGITS_OF_VERSION_1) for n in names]
        widths = [len(s.fields) if (s := self._source(name)) else 1 for name in names]

        def misfit(at: int) -> tuple[int, float]:
            parts = zip((marks[:at], marks[at:]), now, strict=True)
            lost = sum((Counter(part) - Counter(own)).total() for part, own in parts)
            return lost, abs(at - len(marks) * widths[0] / sum(widths))

        places = range(len(cells[0]), len(marks) - len(cells[1]) + 1) or range(len(marks) + 1)
        at = min(places, key=misfit)
        return [marks[:at], marks[at:]]

    def _now(self, name: str, digits: int) -> Values:
        record = self.named.get(name, 0)
        if digits == DIGITS:
            return self._own.get(record, {})
        return self._merged.get(self._groups.get(record, record), {})

    def _source(self, name: str) -> Source | None:
        return next((s for s in self.plan.sources if name.startswith(f"{s.name}:")), None)

    def _fields(self, sheet: Sheet) -> list[str]:
        """Those that it shows, which the study may no longer have."""
        names = (name[:-2] for name in sheet.table.frame.columns if name.endswith("_a"))
        return [name.replace("field_record", "record") for name in names if name != "record"]


def _pieces(text: str, size: int) -> tuple[str, ...]:
    return tuple(text[start : start + size] for start in range(0, len(text), size))


def _texts(plan: Plan, source: Source) -> dict[str, str]:
    found = {}
    for name, kind in source.fields.items():
        found[name] = text = f"cast(r.{identifier(name)} as varchar)"
        if kind == "list":
            found[name] = f"array_to_string(r.{identifier(name)}, '; ')"
        elif name in plan.monthly:
            found[name] = f"if(r.{month_flag(name)}, left({text}, 7), {text})"
    return found


def _named(register: Register, names: Collection[str]) -> dict[str, int]:
    """The records that names such as `DO:17` stand for, without those that are excluded."""
    records = register.records.with_row_index("record", offset=1)
    records = records.filter(~pl.col("record").is_in(register.set_aside["record"].implode()))
    found: dict[str, int] = {}
    for source in register.plan.sources:
        start = f"{source.name}:"
        ids = [name.removeprefix(start) for name in names if name.startswith(start)]
        own = records.filter(pl.col("record_id").is_in(ids), source=source.number)
        found |= {start + name: record for name, record in own["record_id", "record"].rows()}
    return found
