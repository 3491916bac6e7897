"""`crcdsl.from_margins`: from a table's printed margins to its cells."""

import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import polars as pl

from crcdsl.core.errors import InputError, within
from crcdsl.core.folding import fold
from crcdsl.core.options import as_names
from crcdsl.core.phrasing import listed, suggestion
from crcdsl.core.table import check_sources, histories, name_levels
from crcdsl.core.warnings import warn
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import Data, read_table
from crcdsl.ingest.values import clean_text, parse_levels, parse_numbers, refuse

OBSERVED = 0
"""Among the margins, the key of the cases on any list."""


@dataclass(frozen=True)
class Inversion:
    sources: Sequence[str]
    inclusive: bool
    fill_zeros: bool

    def cells(self, given: Mapping[int, int]) -> list[int]:
        margins = self._completed(given)
        cells = self._inverted(margins)
        if negative := [history for history, count in enumerate(cells) if count < 0]:
            worst = max(negative, key=int.bit_count)
            problem = (
                f"These margins cannot be: they leave {cells[worst]:,} cases on "
                f"{self._cell(worst)}. {self._reason(worst, margins, cells)}"
            )
            raise InputError(problem, self._hint(margins))
        if margins.get(OBSERVED, sum(cells)) != sum(cells):
            problem = (
                f"These margins cannot be: they give {sum(cells):,} distinct cases, and "
                f"`observed` is {margins[OBSERVED]:,}."
            )
            raise InputError(problem, self._hint(margins))
        return cells

    def _completed(self, given: Mapping[int, int]) -> dict[int, int]:
        """An overlap may go unsaid only where the others determine it, or the user says so."""
        every = range(1, 1 << len(self.sources))
        if lacking := [h for h in every if h.bit_count() == 1 and h not in given]:
            raise InputError(f"The total of {self._name(lacking[0])} is missing.", "Give it.")
        empty = [h for h in given if h and not given[h] and (self.inclusive or h.bit_count() == 1)]
        unknown = [h for h in every if h not in given and all(h & e != e for e in empty)]
        margins = dict.fromkeys(every, 0) | dict(given)
        if not unknown or self.fill_zeros:
            return margins
        if len(unknown) > 1 or OBSERVED not in given:
            raise InputError(
                f"No count is given for {listed(map(self._name, unknown))}, and none is guessed.",
                "Give every overlap. `observed`, the cases on any list, can stand in for one. If "
                "those that are left out hold no case, set `fill_zeros`.",
            )
        at_zero, at_one = (sum(self._inverted(margins | {unknown[0]: n})) for n in (0, 1))
        count, rest = divmod(given[OBSERVED] - at_zero, at_one - at_zero)
        if rest or count < 0:
            raise InputError(
                f"These margins cannot be: no count of {self._name(unknown[0])} gives "
                f"{given[OBSERVED]:,} observed cases.",
                "Check the figures, and whether the overlaps are inclusive or exact.",
            )
        return margins | {unknown[0]: count}

    def _inverted(self, margins: Mapping[int, int]) -> list[int]:
        cells = [0, *(margins[history] for history in range(1, 1 << len(self.sources)))]
        for bit in (1 << source for source in range(len(self.sources))):
            if self.inclusive:
                for history in (h for h in range(1, len(cells)) if not h & bit):
                    cells[history] -= cells[history | bit]
            else:
                cells[bit] -= sum(cells[h] for h in range(len(cells)) if h & bit and h != bit)
        return cells

    def _reason(self, history: int, margins: Mapping[int, int], cells: Sequence[int]) -> str:
        return (
            f"{self._name(history)} is {margins[history]:,}, and the overlaps within it take "
            f"{margins[history] - cells[history]:,}."
        )

    def _hint(self, margins: Mapping[int, int]) -> str:
        cells = Inversion(self.sources, not self.inclusive, False)._inverted(margins)
        if min(cells) >= 0 and margins.get(OBSERVED, sum(cells)) == sum(cells):
            other = "exact" if self.inclusive else "inclusive"
            return f"They would be possible if the overlaps were {other}. Check which they are."
        return "Check the figures for a misprint. A source's total counts its shared cases too."

    def _on(self, history: int) -> list[str]:
        return [source for bit, source in enumerate(self.sources) if history >> bit & 1]

    def _name(self, history: int) -> str:
        return "*".join(self._on(history))

    def _cell(self, history: int) -> str:
        return f"{listed(self._on(history), most=12)} only"


_JOINT = re.compile(r"[*:&∩]")
_MAX_COUNT = 10**15
_EXAMPLE = 'For example: {"A": 80, "B": 50, "A*B": 20}'


def from_margins(
    margins: Mapping[str, int] | Data,
    *,
    overlaps: Literal["inclusive", "exact"] | None = None,
    by: str | Sequence[str] | None = None,
    fill_zeros: bool = False,
    read: Mapping[str, object] | None = None,
) -> pl.DataFrame:
    """A capture table from each source's total and the overlaps, as papers print them.

    Args:
        margins: The total of each source under its name, and each overlap under a name such as
            `"A*B"`. `"observed"`, the cases on any list, is checked if it is given, and can stand
            in for one overlap. Give a mapping, or a table with those columns.
        overlaps: It must be given. `"inclusive"`: A*B counts the cases on A and B, whatever other
            lists they are on. `"exact"`: it counts those on A and B alone, as a Venn diagram does.
        by: For a table, the columns that say which stratum a row is.
        fill_zeros: Whether the overlaps that are not given hold no case.
        read: Settings for a file, as for `fit`.

    Returns:
        One row a cell: 0 or 1 for each source, the columns of `by`, and the count `n`.

    Raises:
        InputError: A margin is missing, or the margins would give some cell a negative count.

    Examples:
        >>> crcdsl.from_margins({"A": 80, "B": 50, "A*B": 20}, overlaps="inclusive").rows()
        [(1, 0, 60), (0, 1, 30), (1, 1, 20)]
    """
    if not isinstance(overlaps, str) or overlaps not in ("inclusive", "exact"):
        raise InputError(
            "`overlaps` is not given, and it is never guessed."
            if overlaps is None
            else f"`overlaps` cannot be {overlaps!r}.",
            'Give "inclusive" if A*B counts the cases that are on further lists too, and "exact" '
            "if it counts those on A and B alone.",
        )
    table = _as_table(margins, read)
    levels = _levels(table, as_names(by, "by"))
    names = [c for c in table.frame.columns if c not in map(table.find, levels.columns)]
    sources, keys = _sources(names, levels.columns, is_table=not isinstance(margins, Mapping))
    inversion = Inversion(sources, overlaps == "inclusive", bool(fill_zeros))
    counts: list[int] = []
    for row, figures in enumerate(zip(*(_counts(table, name) for name in names), strict=True)):
        given = {key: n for key, n in zip(keys, figures, strict=True) if n is not None}
        with within(name_levels(levels, row)) if levels.width else nullcontext():
            counts += inversion.cells(given)[1:]
    warn(table.warnings)
    on = histories(len(sources))[1:].astype(int)
    cells = pl.DataFrame(dict(zip(sources, on.T, strict=True)))
    cells = levels.join(cells, how="cross", maintain_order="left_right") if levels.width else cells
    return pl.DataFrame(
        [*map(cells.get_column, [*sources, *levels.columns]), pl.Series("n", counts, pl.Int64)]
    )


def _as_table(margins: object, read: Mapping[str, object] | None) -> RawTable:
    if not isinstance(margins, Mapping):
        return read_table(margins, ReadOptions.of(read), [], "The table of margins")
    columns: dict[str, list[int]] = {}
    for key, count in margins.items():
        name = "*".join(map(str, key)) if isinstance(key, tuple | frozenset) else str(key)
        whole = isinstance(count, Real) and not isinstance(count, bool) and float(count) % 1 == 0
        if not whole or not 0 <= count <= _MAX_COUNT:
            raise InputError(f"{name} is {count!r}.", "Counts are whole numbers, 0 or more.")
        if name in columns:
            raise InputError(f"{name} is given twice.", "Give each margin once.")
        columns[name] = [int(count)]
    if not columns:
        raise InputError("There are no margins.", _EXAMPLE)
    return RawTable(pl.DataFrame(columns), "The margins")


def _levels(table: RawTable, by: Sequence[str]) -> pl.DataFrame:
    if table.frame.is_empty():
        raise InputError(f"{table.origin} has no row.", "Give one for each stratum.")
    levels = pl.DataFrame([parse_levels(table, table.column(name)) for name in dict.fromkeys(by)])
    if table.frame.height > 1 and not by:
        hint = "Name the columns that tell them apart with `by`. Each margin is a column."
        raise InputError(f"{table.origin} has {table.frame.height:,} rows.", hint)
    if by and (twice := levels.is_duplicated()).any():
        hint = "Give each stratum one row, or name more columns with `by`."
        raise InputError(f"{table.where(twice)}: these rows are of one stratum.", hint)
    return levels


def _sources(
    names: Sequence[str], by: Sequence[str], *, is_table: bool
) -> tuple[list[str], list[int]]:
    """The sources, and the capture history that each name stands for."""
    parts = [[part.strip() for part in _JOINT.split(name)] for name in names]
    sources = [each[0] for each in parts if len(each) == 1 and fold(each[0]) != "observed"]
    if unions := [s for s in sources if "+" in s and s.partition("+")[0].strip() in sources]:
        raise InputError(f'"{unions[0]}" is not an overlap: + means a union.', _EXAMPLE)
    if sums := [source for source in sources if fold(source) in ("total", "all")]:
        hint = "The cases on any list go under `observed`. If it is a source, rename it."
        raise InputError(f'"{sums[0]}" does not look like a source.', hint)
    if "n" in (*sources, *by):
        raise InputError('"n" is the name of the result\'s count.', "Rename it.")
    keys = []
    for name, members in zip(names, parts, strict=True):
        if len(members) == 1 and members[0] not in sources:
            keys.append(OBSERVED)
            continue
        if unknown := [member for member in members if member not in sources]:
            hint = f"Give its total too. {suggestion(unknown[0], sources, 'sources')}"
            raise InputError(f'{name} names "{unknown[0]}", which has no total.', hint.strip())
        keys.append(sum(1 << sources.index(member) for member in set(members)))
    check_sources(sources)
    if twice := [name for name, key in zip(names, keys, strict=True) if keys.count(key) > 1]:
        raise InputError(f"{twice[0]} and {twice[1]} are one margin.", "Give each margin once.")
    joined = {member for members in parts if len(members) > 1 for member in members}
    if is_table and joined and (stray := [source for source in sources if source not in joined]):
        raise InputError(
            f'The column "{stray[0]}" is in no overlap, so it may not be a source.',
            "Name it with `by`, or remove it. If it is a source, give one of its overlaps as 0.",
        )
    return sources, keys


def _counts(table: RawTable, name: str) -> list[int | None]:
    values = table.column(name)
    counts, text = parse_numbers(table, values, whole=True), clean_text(table, values)
    if (faulty := text.is_not_null() & ~counts.is_between(0, _MAX_COUNT).fill_null(False)).any():
        raise refuse(table, text, faulty, "a count", "Counts are whole numbers, 0 or more.")
    return counts.to_list()
