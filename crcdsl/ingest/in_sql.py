"""What the reader has found out about a source, as SQL for a script that must serve later files.

It knows the common forms alone, and any other value stops the script. An engine that holds a source
itself takes only the ids from here.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce

import polars as pl

from crcdsl.core.result import Json
from crcdsl.engines.steps import as_duckdb, identifier, literal
from crcdsl.ingest.not_cases import LAST_NUMBER
from crcdsl.ingest.probe import matches
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.records import ZERO_DECIMALS, ColumnMapping
from crcdsl.ingest.undeclared.copies import Copies, copy_name
from crcdsl.ingest.values import missing_spellings
from crcdsl.ingest.values.date_forms import has_day, pattern_parts
from crcdsl.ingest.values.instants import is_instant
from crcdsl.ingest.values.numbers import THOUSANDS
from crcdsl.ingest.values.text import IDLE_ENDING, SPARE_ZEROS, has_decimals

_NUMBER_OF_ID = f"try_cast(regexp_extract(_id, {literal(LAST_NUMBER)}, 1) as bigint)"
SPARE_ROWS = (
    f"count(*) filter (where _bare) > 1 and max({_NUMBER_OF_ID}) filter (where _bare) "
    f"> max({_NUMBER_OF_ID}) filter (where not _bare)"
)
"""Whether a typed table goes on, after its last record, with rows that have only a number."""
_TIME = r"(?:[ T]\d\d?:.*)?$"
_MONTH = r"^(\d{4})-(\d\d)$"
_YEAR_FIRST = (rf"^(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_TIME}", r"^([12]\d{3})(\d\d)(\d\d)$")
_YEAR_LAST = rf"^(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_TIME}"
_ORDERS = {"day-first": (3, 2, 1), "month-first": (3, 1, 2)}
_ZONED = r"[ T:](\d\d?:\d\d)(?::\d\d(?:[.,]\d+)?)? ?([AP]M)? ?(?:Z|UTC|GMT|([+-]\d\d:?(?:\d\d)?))$"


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
        mapping, texts = self.mapping, [*self.identity(), *self.carried()]
        columns, misread = [(name, name) for _, name in texts], []
        wanted: list[tuple[str, str, str]] = [
            (f, self._found(f), k) for f, k in mapping.fields.items()
        ]
        wanted += [(copy_name(*key), self.others[key[0]], key[1]) for key in self.copies]
        for number, (new, name, kind) in enumerate(wanted):
            text, recode = f"text_{number}", mapping.recode.get(new, {})
            texts.append((self._written(name, kind, recode), text))
            value = self._typed(name, text, kind)
            if kind == "date":
                columns.append((self._monthly(name, text), identifier(f"_month_{new}")))
            columns.append((value, identifier(new)))
            if kind not in ("text", "list") and (new in mapping.fields or new in required):
                misread.append(f"({text} is not null and {value} is null)")
        filled = (f"trim({self.column(name)}) != ''" for name in self.table.frame.columns)
        return {
            "text_columns": texts,
            "columns": columns,
            "expression": " or ".join(misread) or "false",
            "condition": " or ".join(filled) if self.table.is_text else "true",
        }

    def identity(self) -> list[tuple[str, str]]:
        """The SQL of `_id`, and of `_bare`, which says that a row has nothing else."""
        id_column = self._found(self.mapping.id)
        return [(self._text(id_column, {}), "_id"), (self._bare(id_column), "_bare")]

    def carried(self) -> list[tuple[str, str]]:
        """The SQL and the name of each of the `others`."""
        id_column = self._found(self.mapping.id)
        return [(self._other(old, id_column), identifier(new)) for new, old in self.others.items()]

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

    def _written(self, name: str, kind: str, recode: Mapping[str, str]) -> str:
        if kind == "list":
            return self._items(name, recode)
        if kind == "date" and is_instant(self.table.frame[name]):
            return f"if({self._text(name, {})} is null, null, {self._day_of(self.column(name))})"
        return self._text(name, recode)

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
        if kind == "date":
            return self._date(name, text)
        written = not self.table.frame[name].dtype.is_numeric()
        stated = self._setting("decimal", name) if written else "."
        mark = stated or "."
        shape = f"^([+-]?[0-9]*[{mark}]?[0-9]+(?:[eE][+-]?[0-9]+)?)$"
        number = f"try_cast(replace(regexp_extract({text}, '{shape}', 1), ',', '.') as double)"
        if kind == "number":
            return number
        whole = (
            f"if({number} % 1 = 0 and abs({number}) <= pow(2, 53), cast({number} as bigint), null)"
        )
        whole = whole if stated else f"if({matches(text, THOUSANDS)}, null, {whole})"
        return f"if({matches(text, '^[+-]?[0-9]+$')}, try_cast({text} as bigint), {whole})"

    def _form(self, name: str) -> str:
        typed = self.table.frame[name].dtype.is_temporal()
        return "" if typed else self._setting("date_format", name) or ""

    def _date(self, name: str, text: str) -> str:
        if "%" in (form := self._form(name)):
            shape = "".join(sql for _, sql in pattern_parts(form))
            # Without its offset, or DuckDB would move it to the session's zone.
            pattern = form.removesuffix("%z").rstrip()
            local = text if pattern == form else f"regexp_replace({text}, ' ?(Z|[+-][0-9:]+)$', '')"
            parsed = f"cast(try_strptime({local}, {literal(pattern)}) as date)"
            date = f"if({matches(text, f'(?i)^{shape}$')}, {parsed}, null)"
        else:
            shapes = [*((each, (1, 2, 3)) for each in _YEAR_FIRST), (_MONTH, (1, 2))]
            shapes += [(_YEAR_LAST, _ORDERS[form])] if form in _ORDERS else []
            date = f"coalesce({', '.join(_date_of(text, *each) for each in shapes)})"
        if not self.table.options.timezone:
            return date
        clock, half, offset = (_group(f"upper({text})", _ZONED, n) for n in (1, 2, 3))
        time = f"cast(try_strptime(trim({clock} || ' ' || {half}), ['%H:%M', '%I:%M %p']) as time)"
        moment = (
            f"try_cast({date} || ' ' || {time} || if({offset} = '', 'Z', {offset}) as timestamptz)"
        )
        return f"if({clock} = '', {date}, cast({self._day_of(moment)} as date))"

    def _monthly(self, name: str, text: str) -> str:
        if "%" in (form := self._form(name)):
            return "false" if has_day(form) else f"{text} is not null"
        return f"coalesce({matches(text, _MONTH)}, false)"

    def _day_of(self, moment: str) -> str:
        """As text. A plain cast would use the session's zone."""
        zone = literal(self.table.options.timezone or "UTC")
        return f"strftime({moment} at time zone {zone}, '%Y-%m-%d')"


def _group(text: str, pattern: str, group: int) -> str:
    return f"regexp_extract({text}, {literal(pattern)}, {group})"


def _date_of(text: str, pattern: str, groups: Sequence[int]) -> str:
    """`groups` are those of the year, the month and, if there is one, the day."""
    parts = [*(_group(text, pattern, group) for group in groups), "'1'"][:3]
    return f"try_cast(concat_ws('-', {', '.join(parts)}) as date)"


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
    return f"(regexp_replace({text}, {literal(pattern)}, '') || {_group(text, pattern, 1)})"


def _recoded(text: str, recode: Mapping[str, str]) -> str:
    if not recode:
        return text
    folded = {old.strip().lower(): new for old, new in recode.items()}
    key, pairs = (f"lower({text})", folded) if len(folded) == len(recode) else (text, recode)
    whens = " ".join(f"when {literal(old)} then {literal(new)}" for old, new in pairs.items())
    return f"nullif(case coalesce({key}, '') {whens} else {text} end, '')"
