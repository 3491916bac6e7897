"""A table as it was read, able to say where each of its rows came from."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.folding import fold
from crcdsl.core.phrasing import listed, positions, quoted, suggestion
from crcdsl.core.result import Json
from crcdsl.ingest.read_options import USUAL_NA, ReadOptions


@dataclass(frozen=True)
class RawTable:
    frame: pl.DataFrame
    origin: str
    """The file's name, or what to call a frame."""
    options: ReadOptions = field(default_factory=ReadOptions)
    is_file: bool = False
    """The names of a file's columns match whatever their case, accents and word breaks."""
    separator: str | None = None
    """Set for delimited text, where every column is text."""
    lines: pl.Series | None = None
    """Each row's line in a text file, or its number before any rows were left out."""
    warnings: list[Diagnostic] = field(default_factory=list)
    """Guesses that could mislead, and lines left out, to be warned of."""
    sheet: str | None = None
    """Set for a workbook, whose columns are read as text too."""
    distinct: bool = False
    """Whether crcdsl made the table, so that its rows need no guard against double counting."""
    unit: str = "row"
    guesses: list[Json] = field(default_factory=list)
    """Every guess, as the `setting` that would override it, its `value` and its `column`."""
    labels: Mapping[str, Mapping[object, str]] = field(default_factory=dict)
    """For the columns that were read as value labels, the label of each code."""
    periods: Mapping[str, str] = field(default_factory=dict)
    """The columns that count periods longer than a day, each with the period, such as `week`."""
    stored: Mapping[str, pl.Series] = field(default_factory=dict)
    """For a workbook's columns, the rows whose cell is a real number or date, and not text."""
    day_count: str = "excel"
    """The `date_format` by which a workbook counts its days."""
    repeated: Mapping[str, str] = field(default_factory=dict)
    """The columns whose name stands more than once in the header, each with that name."""
    real_words: dict[str, set[str]] = field(default_factory=dict)
    """By column, the usual spellings of a missing value that turned out to be values."""
    files: Sequence[tuple[str, int]] = ()
    """For a folder or a glob, each file's name and the position that its rows start after."""
    used: set[str] = field(default_factory=set)
    """The columns that have been asked for."""
    withheld: Collection[str] = ()
    """The columns that a pickle left out."""
    by_id: bool = False
    """Whether its positions are in the order of ids, since the rows have no order of their own."""
    ids: pl.DataFrame | None = None
    """`_row` and `_id`, where the ids of the records at fault are wanted."""
    names_ids: bool = False
    """Whether messages give those ids, since the rows of a database have no order."""
    weights: pl.Series | None = None
    """For a table of distinct values, the number of records that have each."""

    def __getstate__(self) -> dict[str, object]:
        """Only the columns that were used, since the others may identify people."""
        withheld = [name for name in self.frame.columns if name not in self.used]
        blank = pl.repeat(None, self.frame.height, eager=True)
        frame = pl.DataFrame(
            [c if c.name in self.used else blank.alias(c.name) for c in self.frame]
        )
        labels = {name: own for name, own in self.labels.items() if name in self.used}
        # Without the other columns, rows that have passed the guards would look like repeats.
        kept = {"frame": frame, "labels": labels, "withheld": withheld, "distinct": True}
        return vars(self) | kept

    @property
    def is_text(self) -> bool:
        return self.separator is not None or self.sheet is not None

    @property
    def positions(self) -> pl.Series:
        """Each row's line, or else its number, from 1."""
        if self.lines is not None:
            return self.lines
        return pl.int_range(1, self.frame.height + 1, eager=True)

    @property
    def na(self) -> Sequence[str]:
        """Typed data can hold real nulls, so only text files spell them out by default."""
        if self.options.na is not None:
            return self.options.na
        return USUAL_NA if self.is_text else ()

    def only(self, rows: pl.Series) -> "RawTable":
        return replace(self, frame=self.frame.filter(rows), lines=self.positions.filter(rows))

    def find(self, name: str) -> str | None:
        if name in self.frame.columns:
            return name
        for key in (_spaced_key, header_key) if self.is_file else ():
            if alike := [column for column in self.frame.columns if key(column) == key(name)]:
                return alike[0] if len(alike) == 1 else None
        return None

    def is_stored(self, name: str) -> pl.Series:
        """The rows at which a workbook holds a real number or date in this column."""
        rows = self.stored.get(str(self.find(name)), self.positions.clear())
        return self.positions.is_in(rows.implode())

    def setting(self, name: str, column: str) -> str | None:
        """An option that may be given by column."""
        given = getattr(self.options, name)
        if not isinstance(given, dict):
            return given  # type: ignore[no-any-return]
        return next((given[key] for key in given if self.find(key) == self.find(column)), None)

    def column(self, name: str, hint: str = "") -> pl.Series:
        """A column, under the name that it was asked for by."""
        found = self.find(name)
        if found is None:
            close = suggestion(name, self.frame.columns, "columns")
            raise InputError(f'{self.origin} has no column "{name}".', f"{close} {hint}".strip())
        if found in self.withheld:
            raise InputError(
                f'This result was pickled, and kept only the columns that it used: not "{name}".',
                "Ask before pickling, or make the estimate again with that column in `by`.",
            )
        if found in self.repeated:
            raise InputError(
                f'{self.origin} has more than one column named "{self.repeated[found]}".',
                "Give each column a name of its own.",
            )
        if found == "*" or re.fullmatch(r"\^.*\$", found):
            problem = f'{self.origin} has a column "{found}", which Polars takes for a pattern.'
            raise InputError(problem, "Rename it.")
        if found != name:
            self.guess("rename", name, found)
        self.used.add(found)
        return self.frame.get_column(found).alias(name)

    def refuse_repeated(self, sql: str) -> None:
        """If the SQL names a column that stands twice."""
        for column, name in self.repeated.items():
            if re.search(rf"(?i)(?<!\w){re.escape(name)}(?!\w)", sql):
                self.column(column)

    def where(self, faulty: pl.Series, column: str | None = None) -> str:
        """`labo.csv, lines 41 and 52, column "diagnosed"`."""
        return f"{self.origin}, {self.rows(faulty)}" + (f', column "{column}"' if column else "")

    def rows(self, faulty: pl.Series) -> str:
        """`lines 41 and 52`."""
        return self.named(self.positions.filter(faulty).head(5).to_list(), self.count(faulty))

    def count(self, rows: pl.Series) -> int:
        """The records that some rows stand for."""
        return int((rows if self.weights is None else self.weights.filter(rows)).sum())

    def named(self, first: Sequence[int], total: int, most: int = 5) -> str:
        """`lines 41 and 52`, from the first positions and the count of all."""
        if self.names_ids and (ids := sorted(set(self.ids_at(first)))):
            rest = total - len(first) + len(ids)
            return f"id{'s' * (rest > 1)} {listed(quoted(ids), most=most, total=rest)}"
        found = positions(self.unit, first, total, self.files, most=most)
        return f"{found} in the order of ids" if self.by_id else found

    def located(self, first: Sequence[int], total: int) -> tuple[str, list[str]]:
        """For the gate: `labo.csv, lines 41 and 52`, and the ids there."""
        return f"{self.origin}, {self.named(first, total, most=8)}", self.ids_at(first)

    def ids_at(self, rows: Sequence[int]) -> list[str]:
        if self.ids is None:
            return []
        return self.ids.filter(pl.col("_row").is_in(rows))["_id"].drop_nulls().to_list()

    def warn(self, code: str, template: str, /, **figures: object) -> None:
        """Of something in the data that bears on no topic of the verdict."""
        self.add(DATA.warning(code, template, **figures))

    def add(self, warning: Diagnostic) -> None:
        if (own := warning.about(self.origin)) not in self.warnings:
            self.warnings.append(own)

    def guess(self, setting: str, value: object, column: str | None = None) -> None:
        guess = {"origin": self.origin, "column": column, "setting": setting, "value": value}
        if guess not in self.guesses:
            self.guesses.append(guess)

    def guess_encoding(self, encoding: str | None) -> None:
        if encoding:
            self.guess("encoding", encoding)
        if encoding == "cp1252":
            self.warn(
                "encoding_guessed", "read as Windows-1252. If accents look wrong, set `encoding`."
            )


def _spaced_key(name: str) -> str:
    return re.sub(r"[\s_]+", " ", fold(name))


def header_key(name: str) -> str:
    """`Record Id`, `record.id` and `RecordID` have the same key. `1-5` and `15` do not."""
    return re.sub(r"(?<=[^\W\d])[ .-]+(?=\w)|(?<=\d)[ .-]+(?=[^\W\d])", "", _spaced_key(name))


def distinct_names(names: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """A name of its own for each column, and `RawTable.repeated`."""
    counts, found = Counter(names), dict[str, str]()
    for index, name in enumerate(names):
        own = name
        while own in found or (own != name and own in counts):
            own += f" (column {index + 1})"
        found[own] = name
    return list(found), {own: name for own, name in found.items() if counts[name] > 1}
