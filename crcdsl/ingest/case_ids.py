"""Tables that have several rows for one case, which their ids show."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from crcdsl.core.errors import InputError
from crcdsl.core.folding import fold
from crcdsl.core.phrasing import listed
from crcdsl.ingest.raw import RawTable, header_key
from crcdsl.ingest.values import clean_text, parse_presence

_CASE_ID = re.compile(
    r"(case|cas|patient|person|subject|individual|participant|record|unique|study|national|nhs)?"
    r"(id|identifier|identifiant)|(case|patient|person|record|nhs)(no|num|number)?|pid|uid|uuid|mrn"
)
_CONSISTENT = 0.9


def _id_columns(table: RawTable) -> list[str]:
    return [name for name in table.frame.columns if _CASE_ID.fullmatch(header_key(name))]


def refuse_repeated_cases(table: RawTable, lists: Sequence[str]) -> None:
    """A join, or a row for each list, repeats a case with the same sources or with none in common.

    Ids that only start again in each area or year do neither.
    """
    for name in () if table.options.all_rows or table.distinct else _id_columns(table):
        ids = clean_text(table, table.frame[name])
        again = ids.is_duplicated() & ids.is_not_null()
        if not again.any() or ids.n_unique() < len(ids) / (2 * len(lists) + 1):
            continue
        on = [
            parse_presence(table, table.column(each)).alias(str(n)) for n, each in enumerate(lists)
        ]
        groups = (
            pl.DataFrame([ids.alias("id"), *on])
            .filter(again)
            .group_by("id")
            .agg(
                same=pl.all_horizontal(pl.all().n_unique() == 1),
                apart=pl.all_horizontal(pl.all().sum() <= 1),
            )
        )
        if (groups["same"] | groups["apart"]).sum() >= _CONSISTENT * groups.height:
            raise InputError(
                f"{table.where(again, name)}: an id repeats, and each of its rows would count as "
                "a case.",
                "Give each case one row. If they are different cases, set `all_rows`.",
            )


def widened(table: RawTable, sources: Sequence[str]) -> RawTable:
    """A table with a row for each case and list, as one row a case. Others stay as they are."""
    if any(map(table.find, sources)):
        return table
    wanted = {fold(name): name for name in sources}
    texts = (c for c in table.frame if c.dtype in (pl.String, pl.Categorical, pl.Enum))
    for column in (clean_text(table, each) for each in texts):
        named = {value: wanted.get(fold(value)) for value in column.drop_nulls().unique().head(100)}
        if set(named.values()) >= set(sources):
            return _pivoted(table, column.replace({k: v for k, v in named.items() if v}), sources)
    return table


def _pivoted(table: RawTable, lists: pl.Series, sources: Sequence[str]) -> RawTable:
    others = [name for name in table.frame.columns if name != lists.name]
    names = others if len(others) == 1 else _id_columns(table)
    ids = clean_text(table, table.frame[names[0]]) if len(names) == 1 else None
    rest = (
        table.frame[others]
        .with_columns(_id=ids, _line=table.positions)
        .group_by("_id", maintain_order=True)
    )
    varying = rest.agg(pl.col(others).drop_nulls().n_unique() > 1).drop("_id")
    if ids is None or ids.has_nulls() or not lists.is_in(sources).fill_null(False).all():
        raise InputError(
            f'{table.origin} has a row for each case and list, since its column "{lists.name}" '
            f"holds {listed(sources)}.",
            'Name every list in `sources`, and give each row the id of its case in a column "id".',
        )
    # A column that differs among a case's rows, such as a date, is no covariate of the case.
    kept = [name for name in others if not varying[name].any()]
    cases = rest.agg(pl.col(kept).drop_nulls().first(), pl.col("_line").first())
    kind = pl.String if table.is_text else pl.Int8
    on = (
        cases["_id"].is_in(ids.filter(lists == s).implode()).cast(pl.Int8).cast(kind).alias(s)
        for s in sources
    )
    table.warn(
        "long_table",
        'read as a row for each case and list, by the columns "{id}" and "{lists}".',
        id=names[0],
        lists=lists.name,
    )
    return replace(table, frame=cases[kept].hstack([*on]), lines=cases["_line"], distinct=True)
