"""Checks a study's own SQL and suites against its declared fields, with no data."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import polars as pl

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.errors import StudyError
from crcdsl.core.phrasing import nearest, suggestion
from crcdsl.core.result import Json
from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import SQL_HINT, QueryError, literal
from crcdsl.gate.rewriting import columns_of
from crcdsl.gate.suites import Suite
from crcdsl.ingest.raw import header_key
from crcdsl.ingest.undeclared.uses import nodes
from crcdsl.linkage.harmonise import start_linkage
from crcdsl.linkage.plan import Source
from crcdsl.study.config.loading import Study
from crcdsl.study.run.inputs import column_mapping

_TYPES: Mapping[str, pl.DataType] = {
    "text": pl.String(),
    "integer": pl.Int64(),
    "number": pl.Float64(),
    "date": pl.Date(),
    "list": pl.List(pl.String),
}
_NO_COLUMNS = ("current_date", "current_time", "current_timestamp", "localtimestamp")
_Columns = dict[str, pl.DataType]


def check_offline(
    study: Study, suites: Mapping[str, Suite]
) -> tuple[dict[str, list[str]], list[Diagnostic]]:
    """By source, the other columns, which only its data can confirm. Then the warnings."""
    with DuckDBEngine() as engine:
        start_linkage(engine)
        binder = _Binder(engine, study, suites)
        expected = {source.name: binder.source(source) for source in study.plan.sources}
        binder.cases()
    if binder.faults:
        raise StudyError("\n".join(f"{study.path.name}: {x}" for x in binder.faults), SQL_HINT)
    return expected, list(_misspelt(study, expected))


@dataclass
class _Binder:
    engine: Engine
    study: Study
    suites: Mapping[str, Suite]
    faults: list[str] = field(default_factory=list)

    def source(self, source: Source) -> list[str]:
        file, key = self.study.file, f"sources.{source.name}"
        entry, mapping = file.sources[source.name], column_mapping(self.study, source)
        columns = {name: _TYPES[kind] for name, kind in mapping.fields.items()}
        others: list[str] = []
        for name, sql in source.derive.items():
            kind = source.fields[name]
            others += self._bind_loosely(f"{key}.derive.{name}", sql, columns, kind)
            columns[name] = _TYPES[kind]
        conditions = {f"{key}.exclude.{name}": sql for name, sql in source.exclude.items()}
        for number, check in enumerate(file.check, 1):
            if check.sql and source.name in (check.sources or file.sources):
                conditions[f"check[{number}] on {source.name}"] = check.sql
        for name, sql in conditions.items():
            others += self._bind_loosely(name, sql, columns, "condition")
        others += _unknown(self._checked(entry.expectations), columns)
        others = _unknown(others, [entry.id])
        if (header := self._header(entry.query)) is None:
            return others
        needed = map(mapping.column_of, (entry.id, *mapping.fields, *others))
        for name in needed:
            if header_key(name) not in map(header_key, header):
                hint = suggestion(name, header, "columns")
                self.faults.append(f'{key}.query gives no column "{name}". {hint}')
        return []

    def cases(self) -> None:
        file, plan = self.study.file, self.study.plan
        columns = {name: _TYPES[kind] for name, kind in file.fields.items()}
        for rule in (*plan.duplicates, *plan.rules):
            if rule.sql:
                self._bind(f'the rule "{rule.name}"', rule.sql, columns, of_pairs=True)
        columns |= dict.fromkeys(("case_id", *file.sources), pl.Int64())
        for name, sql in plan.derive.items():
            if (dtype := self._bind(f"cases.derive.{name}", sql, columns)) is None:
                return
            columns[name] = dtype
        conditions = {f"models.{name}.where": each.where for name, each in file.models.items()}
        conditions |= {f"cases.check[{n}]": x.sql for n, x in enumerate(file.cases.check, 1)}
        for name, condition in {"cases.keep": plan.keep, **conditions}.items():
            if condition and self._bind(name, condition, columns) not in (None, pl.Boolean):
                self.faults.append(f"{name} is not a condition.")
        for name in _unknown(self._checked(file.cases.expectations), columns):
            hint = suggestion(name, columns, "columns")
            self.faults.append(f'{file.cases.expectations} checks no column "{name}". {hint}')

    def _bind(
        self, key: str, sql: str, columns: _Columns, *, of_pairs: bool = False
    ) -> pl.DataType | None:
        """The expression's type, or None after a fault."""
        try:
            with self.engine.register(pl.DataFrame(schema=columns or {"_none": pl.Int8})):
                return self.engine.fetch(
                    "bind_expression", expression=sql, of_pairs=of_pairs
                ).dtypes[0]
        except QueryError as error:
            self.faults.append(f"{key} cannot be computed. {error.reason}")
            return None

    def _bind_loosely(self, key: str, sql: str, columns: _Columns, kind: str) -> list[str]:
        """The columns that are no fields. Their types come with the data, and so go unchecked."""
        found = list(nodes(self._tree(f"select (\n{sql}\n)")))
        names = (n["column_names"][0] for n in found if n["class"] == "COLUMN_REF")
        others = _unknown(names, [*columns, *_NO_COLUMNS])
        dtype = None if others else self._bind(key, sql, columns)
        # Text and a null can become anything, but a date is nothing else.
        if (
            dtype
            and dtype not in (pl.String, pl.Null, pl.Int32)
            and kind != "text"
            and dtype.is_temporal() != (kind == "date")
        ):
            self.faults.append(f"{key} gives no {kind}.")
        # A subquery or a lambda has names of its own.
        return [] if any(n["class"] in ("SUBQUERY", "LAMBDA") for n in found) else others

    def _header(self, query: str | None) -> list[str] | None:
        """The columns of a query that names them all, if DuckDB can parse it."""
        statements = self._tree(query or "").get("statements") or [{"node": {}}]
        names = [
            each.get("alias") or (each["class"] == "COLUMN_REF" and each["column_names"][-1])
            for each in statements[0]["node"].get("select_list", ())
        ]
        return names if names and all(names) else None

    def _tree(self, sql: str) -> Json:
        return dict(json.loads(self.engine.fetch("syntax_tree", expression=literal(sql)).item()))

    def _checked(self, path: str | None) -> list[str]:
        expectations = self.suites[path].expectations if path else ()
        return [name for each in expectations for name in columns_of(each)]


def _unknown(names: Iterable[str], known: Iterable[str]) -> list[str]:
    lowered = set(map(str.lower, known))
    return [name for name in dict.fromkeys(names) if name.lower() not in lowered]


def _misspelt(study: Study, expected: Mapping[str, list[str]]) -> Iterator[Diagnostic]:
    for source in study.plan.sources:
        fields = source.fields.keys() - source.derive.keys()
        for name in expected[source.name]:
            if close := nearest(name, fields, cutoff=0.8):
                yield DATA.warning(
                    "misspelt_column",
                    '{source} needs a column "{name}", which is no field. Did you mean "{close}"?',
                    source=source.name,
                    name=name,
                    close=close,
                )
