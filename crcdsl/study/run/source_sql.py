"""A source's own SQL and checks, and the undeclared columns that they use."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import polars as pl

from crcdsl.core.result import Json
from crcdsl.engines.steps import identifier, literal
from crcdsl.gate.row_conditions import condition_sql
from crcdsl.gate.text_tests import takes_text
from crcdsl.ingest.probe import Probe
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.records import ColumnMapping
from crcdsl.ingest.undeclared.copies import Copies, copies_for, kind_of
from crcdsl.ingest.undeclared.type_inference import chosen_copies
from crcdsl.ingest.undeclared.uses import Expression, parse_uses
from crcdsl.linkage.plan import Source
from crcdsl.study.config.schema import SourceEntry

_ORDERING = ("values_to_be_between", "min_to_be", "max_to_be", "creasing", "greater_than_b")
_ARITHMETIC = (
    "mean_to",
    "median_to",
    "stdev_to",
    "sum_to",
    "quantile_values",
    "z_scores",
    "outliers",
)
_WHERE = "\nfrom batch /* row condition */ where\n"


@dataclass(frozen=True)
class TypedCheck:
    sql: str
    columns: Mapping[str, str]
    """In the order of the file: each column that an expectation sees, and what stands for it."""

    @property
    def condition(self) -> str | None:
        """An expectation's row condition."""
        return self.sql.partition(_WHERE)[2] or None


@dataclass(frozen=True)
class SourceSql:
    source: Source
    others: Mapping[str, str]
    """The columns that are no fields, each with its name in the table that was read."""
    derive: Mapping[str, Expression]
    exclude: Mapping[str, Expression]
    checks: Sequence[Expression]
    lenient: bool
    order: Sequence[str]
    """The columns that a suite sees: those of the file in its order, then the derived fields."""

    @classmethod
    def of(
        cls,
        raw: RawTable,
        entry: SourceEntry,
        source: Source,
        mapping: ColumnMapping,
        checks: Mapping[str, str],
    ) -> Self:
        """`checks` gives the SQL of each check, with what to call it."""
        others = _other_columns(raw, entry, mapping, list(checks))
        id_column = raw.find(mapping.column_of(entry.id))
        kinds = {n: "open" if c == id_column else kind_of(raw.frame[c]) for n, c in others.items()}
        kinds |= mapping.fields
        derive = {}
        for name, sql in source.derive.items():
            derive[name] = parse_uses(f"derive.{name}", sql, kinds, source.fields[name])
            kinds = {each: kind for each, kind in kinds.items() if each.lower() != name.lower()}
            kinds[name] = source.fields[name]
        exclude = {r: parse_uses(f"exclude.{r}", sql, kinds) for r, sql in source.exclude.items()}
        parsed = [parse_uses(key, sql, kinds) for sql, key in checks.items()]
        fields = {name: str(raw.find(mapping.column_of(name))) for name in mapping.fields}
        seen = _in_order(raw, fields | others, source)
        others |= {
            _written(name): column
            for name, column in fields.items()
            if mapping.fields[name] != "text"
            and any(identifier(_written(name)) in sql for sql in checks)
        }
        return cls(source, others, derive, exclude, parsed, mapping.invalid_is_missing, seen)

    @property
    def copies(self) -> Copies:
        return copies_for([*self.derive.values(), *self.exclude.values(), *self.checks])

    def typed_source(self, probe: Probe) -> Source:
        """The source, whose SQL now names the copies. `probe` holds all its records."""
        derive, exclude = (
            {
                name: each.seeing(chosen_copies(probe, each, self.lenient))
                for name, each in part.items()
            }
            for part in (self.derive, self.exclude)
        )
        return replace(self.source, derive=derive, exclude=exclude)

    def typed_checks(self, probe: Probe) -> dict[str, TypedCheck]:
        """By their SQL. `probe` holds the records that were not excluded."""
        found = {}
        for check in self.checks:
            chosen = chosen_copies(probe, check, self.lenient)
            judged = check.sql.partition(_WHERE)[0]
            columns = {name: name for name in self.order}
            for name in self.order:
                if _written(name) in self.others and identifier(_written(name)) in judged:
                    columns[name] = _written(name)
            columns |= {
                m.column: copy for m, copy in chosen.items() if m.end <= len(judged.encode())
            }
            found[check.sql] = TypedCheck(check.seeing(chosen), columns)
        return found


def expectation_sql(kind: str, arguments: Json) -> str:
    """SQL that makes the same use of its columns as an expectation does."""
    if query := arguments.get("unexpected_rows_query"):
        return str(query).replace("{batch}", "batch").strip().rstrip(";")
    use, condition = _use(kind, arguments), condition_sql(arguments)
    return f"select {use}{_WHERE}{condition}" if condition else use


def _use(kind: str, arguments: Json) -> str:
    named = [arguments[key] for key in ("column", "column_A", "column_B") if key in arguments]
    columns = [identifier(str(name)) for name in (*named, *(arguments.get("column_list") or ()))]
    if takes_text(kind):
        columns += [identifier(_written(str(name))) for name in named]
    if any(word in kind for word in _ARITHMETIC) or "bins" in (
        arguments.get("partition_object") or ()
    ):
        return " + ".join(f"abs({column})" for column in columns)
    if any(word in kind for word in _ORDERING):
        return f"greatest({', '.join([*columns, *_bounds(arguments)])})"
    return f"concat({', '.join(columns) or 1})"


def _written(field: str) -> str:
    """The column that keeps a field's text, where the field is a number or a date."""
    return f"_written_{field}"


def _in_order(raw: RawTable, columns: Mapping[str, str], source: Source) -> list[str]:
    """`columns` gives each one's name in `raw`."""
    derived = {name.lower(): name for name in source.derive}
    read = sorted(columns, key=lambda name: raw.frame.columns.index(columns[name]))
    return list(dict.fromkeys([*(derived.get(n.lower(), n) for n in read), *source.fields]))


def _bounds(arguments: Json) -> Iterator[str]:
    for bound in map(arguments.get, ("min_value", "max_value")):
        if isinstance(bound, date):
            # Only its type counts, and now() would differ from one reading to the next.
            yield "'2000-01-01'"
        elif isinstance(bound, str):
            yield literal(bound)
        elif isinstance(bound, int | float):
            yield "0"


def _other_columns(
    raw: RawTable, entry: SourceEntry, mapping: ColumnMapping, checks: Sequence[str]
) -> dict[str, str]:
    """The columns beside the fields that the source's SQL names, or that its suite could check."""
    sql = " ".join([*entry.derive.values(), *entry.exclude.values(), *checks]).lower()
    raw.refuse_repeated(sql)
    id_column, *used = (raw.find(mapping.column_of(name)) for name in (entry.id, *mapping.fields))
    renamed = {raw.find(old): new for old, new in entry.rename.items()} | {id_column: entry.id}
    found, taken = {}, {name.lower() for name in mapping.fields}
    for column in sorted(raw.frame, key=lambda each: each.name != id_column):
        name = renamed.get(column.name, column.name)
        wanted = (entry.expectations or name.lower() in sql) and column.name not in used
        if (
            wanted
            and name[:1] not in "_"
            and name.lower() not in taken
            and column.dtype != pl.Object
        ):
            if column.name in renamed:
                raw.column(column.name)
            taken.add(name.lower())
            found[name] = column.name
    return found
