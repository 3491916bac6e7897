"""The fields of one or two sources as whole numbers, which stand for their values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from crcdsl.core.folding import fold
from crcdsl.core.table import Indices
from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import identifier
from crcdsl.linkage.comparisons import month_flag
from crcdsl.linkage.plan import Plan

_MOSTLY_DATES = 0.7


@dataclass(frozen=True)
class Side:
    records: Indices
    """Their numbers, in order."""
    exact: Indices
    """(records, fields): each value's code in the table `words`, or 0 if there is none."""
    loose: Indices
    """The same for the year of a date and the sound of other text."""


def encode(
    engine: Engine,
    plan: Plan,
    tables: Sequence[str],
    fields: Sequence[str],
    every: int,
    without: Sequence[int],
) -> tuple[list[Side], list[str]]:
    """The sides, and each field's kind: text that holds dates is a date.

    It takes one in `every` of the first table's records, none of those numbered in `without`, and
    leaves the table `words` on the driver.
    """
    texts = [_as_text(plan, name) for name in fields]
    frames = [
        engine.fetch("field_texts", table=table, fields=texts, every=1 if side else every).filter(
            ~pl.col("_record").is_in(without)
        )
        for side, table in enumerate(tables)
    ]
    columns = zip(fields, pl.concat(frames).drop("_record"), strict=True)
    cells = pl.concat(_plain(own) if plan.fields[f] == "text" else own for f, own in columns)
    words = cells.drop_nulls().unique().sort().to_frame("word").with_row_index("code", offset=1)
    coded = cells.cast(pl.Enum(words["word"])).to_physical().cast(pl.UInt32) + 1
    codes = coded.fill_null(0).to_numpy().astype(np.intp).reshape(len(fields), -1).T
    with engine.driver.register(words):
        formal = "formal_names(word)" if plan.nicknames else "cast(null as varchar[])"
        engine.driver.run("words", logged=False, expression=formal)
    keys = np.vstack([[0, 0, 0], engine.driver.fetch("loose_keys").cast(pl.Int64).to_numpy()])
    kinds = [
        "date" if kind == "text" and keys[own, 2].sum() > _MOSTLY_DATES * (own > 0).sum() else kind
        for kind, own in zip(map(plan.fields.__getitem__, fields), codes.T, strict=True)
    ]
    loose = np.column_stack(
        [
            keys[own, int(kind == "date")] if kind in ("text", "date") else own
            for kind, own in zip(kinds, codes.T, strict=True)
        ]
    )
    ends = np.cumsum([frame.height for frame in frames])[:-1]
    parts = zip(frames, np.split(codes, ends), np.split(loose, ends), strict=True)
    return [Side(frame["_record"].to_numpy().astype(np.intp), *own) for frame, *own in parts], kinds


def _as_text(plan: Plan, field: str) -> str:
    value, kind = identifier(field), plan.fields[field]
    if kind == "text":
        return value
    if kind == "list":
        return f"nullif(array_to_string(fold_list({value}), '|'), '')"
    text = f"cast({value} as varchar)"
    if field in plan.monthly:
        text = f"if({month_flag(field)}, left({text}, 7), {text})"
    return f"replace({text}, '-', ' ')" if kind == "date" else text


def _plain(texts: pl.Series) -> pl.Series:
    """As the macros `fold` and `plain`, which take longer to plan than short lists take to fold."""
    distinct = texts.drop_nulls().unique()
    odd = distinct.filter(distinct.str.contains("[^ -~]"))
    folded = distinct.replace(odd, [fold(text) for text in odd]) if len(odd) else distinct
    words = folded.str.replace_all(r"[^\pL\pM\pN]+", " ").str.strip_chars()
    return texts.replace(distinct, words.str.to_lowercase().replace("", None))
