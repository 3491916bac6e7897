"""The reading of a source's columns as SQL, for an engine that holds the records itself.

It knows the common forms alone: ISO, day-first and month-first dates, patterns, and either decimal
mark. Any other value counts as misread.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import reduce

import polars as pl

from crcdsl.core.result import Json
from crcdsl.engines.steps import as_duckdb, identifier, literal
from crcdsl.ingest.dates_in_sql import DateReading
from crcdsl.ingest.not_cases import LAST_NUMBER
from crcdsl.ingest.probe import matches
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.records import ZERO_DECIMALS, ColumnMapping
from crcdsl.ingest.undeclared.copies import Copies, copy_name
from crcdsl.ingest.values import missing_spellings
from crcdsl.ingest.values.instants import is_instant
from crcdsl.ingest.values.numbers import THOUSANDS
from crcdsl.ingest.values.text import IDLE_ENDING, SPARE_ZEROS, has_decimals

_NUMBER_OF_ID = f"try_cast(regexp_extract(_id, {literal(LAST_NUMBER)}, 1) as bigint)"
SPARE_ROWS = (
    f"count(*) filter (where _bare) > 1 and max({_NUMBER_OF_ID}) filter (where _bare) "
    f"> max({_NUMBER_OF_ID}) filter (where not _bare)"
)
"""Whether a typed table goes on, after its last record, with rows that have only a number."""


@dataclass(frozen=True)
class Typing:
    table: RawTable
    """It need have no rows. Its guesses stand as settings."""
    mapping: ColumnMapping
    others: Mapping[str, str]
    """Further columns to carry along, by the names that they get."""
    copies: Copies = field(default_factory=dict)
    column: Callable[[str], str] = identifier
    """The SQL of a column of the table."""

    def fragments(self, required: Collection[str] = ()) -> Json:
        """For `type_source.sql`. A value must fit the copies that are `required`, as a field."""
        mapping, id_column = self.mapping, self._found(self.mapping.id)
        texts = [(self._text(id_column, {}), "_id"), (self._bare(id_column), "_bare")]
        columns, misread = [("_id", "_id"), ("_bare", "_bare")], []
        wanted: list[tuple[str, str, str]] = [
            (f, self._found(f), k) for f, k in mapping.fields.items()
        ]
        wanted += [(copy_name(*key), self.others[key[0]], key[1]) for key in self.copies]
        for number, (new, name, kind) in enumerate(wanted):
            text, recode = f"text_{number}", mapping.recode.get(new, {})
            texts.append(
                (self._items(name, recode) if kind == "list" else self._text(name, recode), text)
            )
            if kind == "date":
                instant = f"instant_{number}" if is_instant(self.table.frame[name]) else None
                texts += [(self.column(name), instant)] if instant else []
                dates = self._dates(name, text, instant)
                value = dates.value()
                columns.append((dates.monthly(), identifier(f"_month_{new}")))
                columns.append((dates.zone_matters(), identifier(f"_zone_{new}")))
            else:
                value = self._typed(name, text, kind)
            columns.append((value, identifier(new)))
            if kind not in ("text", "list") and (new in mapping.fields or new in required):
                misread.append(f"({text} is not null and {value} is null)")
        for number, (new, old) in enumerate(self.others.items()):
            texts.append((self._other(old, id_column), f"other_{number}"))
            columns.append((f"other_{number}", identifier(new)))
        filled = (f"trim({self.column(name)}) != ''" for name in self.table.frame.columns)
        return {
            "text_columns": texts,
            "columns": columns,
            "expression": " or ".join(misread) or "false",
            "condition": " or ".join(filled) if self.table.is_text else "true",
        }

    def _found(self, field: str) -> str:
        name = self.mapping.column_of(field)
        self.table.column(name, f'Map a column with `rename`, or state `lacks = ["{field}"]`.')
        return str(self.table.find(name))

    def _setting(self, setting: str, name: str) -> str | None:
        guessed = (
            g["value"]
            for g in self.table.guesses
            if g["setting"] == setting and self.table.find(g["column"]) == name
        )
        return self.table.setting(setting, name) or next(guessed, None)

    def _bare(self, id_column: str) -> str:
        """Whether a row has nothing but its id. One value alone can well be missing."""
        others = [column for column in self.table.frame if column.name != id_column]
        if self.table.options.keeps_every_row or len(others) < 2:
            return "false"
        return " and ".join(
            f"coalesce(trim({self.column(column.name)}), '') = ''"
            if column.dtype == pl.String
            else f"{self.column(column.name)} is null"
            for column in others
        )

    def _other(self, name: str, id_column: str) -> str:
        if self.table.is_text or name == id_column:
            return self._text(name, {})
        if self.table.options.na and not self.table.frame[name].dtype.is_nested():
            return f"if({self._text(name, {})} is null, null, {self.column(name)})"
        return self.column(name)

    def _text(self, name: str, recode: Mapping[str, str]) -> str:
        column, kind = self.column(name), self.table.frame[name].dtype
        number = _number_as_text(column, kind)
        text = as_duckdb(number) if number else f"cast({column} as varchar)"
        text = _recoded(f"nullif(trim({text}), '')", recode)
        if spellings := missing_spellings(self.table, name):
            key = _shortened(text, IDLE_ENDING) if self.table.options.na else text
            text = f"if({key} in ({', '.join(map(literal, spellings))}), null, {text})"
        return text

    def _items(self, name: str, recode: Mapping[str, str]) -> str:
        items, kind = f"cast({self.column(name)} as varchar[])", self.table.frame[name].dtype
        if number := _number_as_text("item", getattr(kind, "inner", pl.String())):
            items = as_duckdb(f"[{number} for item in {self.column(name)}]")
        if not kind.is_nested():
            items = f"string_split_regex({self._text(name, {})}, '[;|,]')"
        items = (
            f"list_filter(list_transform({items}, lambda x: {_recoded('trim(x)', recode)}), lambda "
            "x: x != '')"
        )
        return f"if(array_length({items}) > 0, {items}, null)"

    def _typed(self, name: str, text: str, kind: str) -> str:
        if kind == "list":
            return text
        if kind == "text":
            return reduce(_shortened, ZERO_DECIMALS, text)
        written = not self.table.frame[name].dtype.is_numeric()
        stated = self._setting("decimal", name) if written else "."
        mark = stated or "."
        if kind == "number":
            number = f"^([+-]?[0-9]*[{mark}]?[0-9]+(?:[eE][+-]?[0-9]+)?)$"
            return f"try_cast(replace(regexp_extract({text}, '{number}', 1), ',', '.') as double)"
        whole = f"regexp_extract({text}, '^([+-]?[0-9]+)(?:[{mark}]0+|[.]00?)?$', 1)"
        whole = whole if stated else f"if({matches(text, THOUSANDS)}, null, {whole})"
        return f"try_cast({whole} as bigint)"

    def _dates(self, name: str, text: str, instant: str | None) -> DateReading:
        typed = self.table.frame[name].dtype.is_temporal()
        form = "" if typed else self._setting("date_format", name) or ""
        return DateReading(text, form, self.table.options.timezone, instant)


def _number_as_text(value: str, kind: pl.DataType) -> str | None:
    """As `as_text` spells a float or a decimal. None where a cast will do."""
    text = f"cast({value} as varchar)"
    if kind.is_float():
        whole = f"if(abs({value}) < 1e16, {value} = floor({value}), false)"
        digits = f"cast(cast({value} as bigint) as varchar)"
        return f"if(isnan({value}), null, if({whole}, {digits}, {text}))"
    return f"regexp_replace({text}, '{SPARE_ZEROS}', '')" if has_decimals(kind) else None


def _shortened(text: str, pattern: str) -> str:
    """The text with the match at its end cut down to the pattern's first group."""
    kept = f"regexp_extract({text}, {literal(pattern)}, 1)"
    return f"(regexp_replace({text}, {literal(pattern)}, '') || {kept})"


def _recoded(text: str, recode: Mapping[str, str]) -> str:
    if not recode:
        return text
    folded = {old.strip().lower(): new for old, new in recode.items()}
    key, pairs = (f"lower({text})", folded) if len(folded) == len(recode) else (text, recode)
    whens = " ".join(f"when {literal(old)} then {literal(new)}" for old, new in pairs.items())
    return f"nullif(case coalesce({key}, '') {whens} else {text} end, '')"
