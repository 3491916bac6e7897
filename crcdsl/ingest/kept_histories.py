"""Which capture histories a condition keeps, judged from its SQL and not from the cases."""

import json
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from crcdsl.core.result import Json
from crcdsl.core.table import Flags, histories
from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.engines.steps import literal
from crcdsl.ingest.undeclared.uses import nodes


def kept_histories(
    condition: str, lists: Sequence[str], derived: Mapping[str, str]
) -> Flags | None:
    """For each history of `lists`, whether a case can meet the condition.

    None if that varies with other columns. `derived` has the SQL of the columns that are computed.
    """
    on = histories(len(lists))
    kept, names = np.ones(len(on), dtype=bool), {name.lower() for name in lists}
    frame = pl.DataFrame(on.astype(np.int8), list(lists), orient="row").with_row_index("_row")
    with DuckDBEngine() as engine, engine.register(frame):
        known: dict[str, Json] = {}
        for name, sql in derived.items():
            known[name.lower()] = _expression(_parsed(engine, sql, known))
        tree = _parsed(engine, condition, known)
        for part in _operands(_expression(tree), "CONJUNCTION_AND"):
            if not _columns(part) & names:
                continue
            choices = list(_operands(part, "CONJUNCTION_OR"))
            own = [choice for choice in choices if _columns(choice) <= names]
            meets = np.zeros_like(kept)
            for choice in own:
                tree["statements"][0]["node"]["select_list"] = [choice]
                sql = engine.fetch("tree_text", expression=literal(json.dumps(tree))).item()
                found = engine.fetch("restrict", table="incoming", expression=sql).to_series()
                meets |= found.cast(pl.Boolean).fill_null(False).to_numpy()
            if len(own) < len(choices) and not meets[1:].all():
                return None
            kept &= meets
    return kept


def _parsed(engine: DuckDBEngine, sql: str, derived: Mapping[str, Json]) -> Json:
    text = engine.fetch("syntax_tree", expression=literal(f"select (\n{sql}\n)")).item()
    tree: Json = json.loads(text)
    for node in list(nodes(tree)):
        if node["class"] == "COLUMN_REF" and (own := derived.get(node["column_names"][-1].lower())):
            node.clear()
            node.update(own)
    return tree


def _expression(tree: Json) -> Json:
    return dict(tree["statements"][0]["node"]["select_list"][0])


def _operands(node: Json, kind: str) -> Iterator[Json]:
    if node["type"] != kind:
        yield node
        return
    for child in node["children"]:
        yield from _operands(child, kind)


def _columns(tree: Json) -> set[str]:
    return {n["column_names"][-1].lower() for n in nodes(tree) if n["class"] == "COLUMN_REF"}
