"""The fields of some sources as whole numbers, which stand for their values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa
from anyascii import anyascii

from crcdsl.core.folding import fold
from crcdsl.core.table import Floats, Indices
from crcdsl.engines.protocol import Engine
from crcdsl.linkage.comparisons import month_flag, year_only
from crcdsl.linkage.harmonise import key_sql
from crcdsl.linkage.plan import Plan, Source

_MOSTLY_DATES = 0.7
FEW_VALUES = 10
"""A field with more values than this tells people apart, as a name does and a sex does not."""
_SHORTEST_TO_HALVE, _SHORTEST_IN_BASE_64 = 6, 20
_NOT_LATIN = r"[\pL--\p{Latin}]"


@dataclass(frozen=True)
class Records:
    """Those of a table of a source: one in `every`, and none that is numbered in `without`."""

    source: Source
    table: str
    every: int = 1
    without: Sequence[int] = ()


@dataclass(frozen=True)
class Side:
    records: Indices
    """Their numbers, in order."""
    exact: Indices
    """(records, fields): each value's code in the table `words`, or 0 if there is none."""
    loose: Indices
    """The same for the year of a date and the sound of other text."""
    days: Floats
    """The number of the day that tells episodes apart, or NaN."""


@dataclass(frozen=True)
class Encoded:
    sides: list[Side]
    fields: list[str]
    """One that stands twice is compared as its two halves."""
    kinds: list[str]
    """Text that holds dates is a date."""
    days: Floats
    """By code, the number of a date's day."""
    opaque: bool
    """Whether people are told apart by one or two hashes alone, which show no near miss."""
    words: pa.Array
    nicknames: Sequence[tuple[str, str]]
    """These two are all that the table `words` is made from."""


def encode(
    engine: Engine,
    plan: Plan,
    parts: Sequence[Records],
    fields: Sequence[str],
    as_given: bool = False,
) -> Encoded:
    """Leaves the table `words`. With `as_given`, only the fields that stand twice are halved."""
    names = list(dict.fromkeys(fields))
    frames = [
        engine.fetch(
            "field_texts",
            table=part.table,
            fields=[
                *(_as_text(plan, part.source, name) for name in names),
                _day(plan, part.source),
            ],
            every=part.every,
        ).filter(~pl.col("_record").is_in(part.without))
        for part in parts
    ]
    stacked = zip(names, pl.concat(frames), strict=False)
    texts = {name: _plain(own) if plan.fields[name] == "text" else own for name, own in stacked}
    telling = [name for name, own in texts.items() if own.head(10_000).n_unique() > FEW_VALUES]
    opaque = len(telling) in (1, 2) and all(_is_hash(texts[name]) for name in telling)
    columns = _halved(texts, fields, [] if as_given else telling)
    cells = pl.concat(own for _, own in columns)
    words = cells.drop_nulls().unique().sort().to_frame("word").with_row_index("code", offset=1)
    coded = cells.cast(pl.Enum(words["word"])).to_physical().cast(pl.UInt32) + 1
    codes = coded.fill_null(0).to_numpy().astype(np.intp).reshape(len(columns), -1).T
    with engine.register(words):
        formal = "formal_names(word)" if plan.nicknames else "cast(null as varchar[])"
        engine.run("words", logged=False, expression=formal)
    found = engine.fetch("loose_keys")
    keys = np.vstack([[0, 0], found.drop("day_number").cast(pl.Int64).to_numpy()])
    days = np.append(np.nan, found["day_number"].cast(pl.Float64).to_numpy())
    fields = [name for name, _ in columns]
    kinds = [
        "text" if fields.count(name) > 1 else _kind(plan.fields[name], days[own[own > 0]])
        for name, own in zip(fields, codes.T, strict=True)
    ]
    loose = np.array(
        [
            keys[own, int(kind == "date")] if kind in ("text", "date") else own
            for kind, own in zip(kinds, codes.T, strict=True)
        ]
    ).T
    ends = np.cumsum([frame.height for frame in frames])[:-1]
    split = zip(frames, np.split(codes, ends), np.split(loose, ends), strict=True)
    sides = [
        Side(
            frame["_record"].to_numpy().astype(np.intp),
            exact,
            rough,
            frame[:, -2].cast(pl.Float64).to_numpy(),
        )
        for frame, exact, rough in split
    ]
    return Encoded(sides, fields, kinds, days, opaque, words["word"].to_arrow(), plan.nicknames)


def _day(plan: Plan, source: Source) -> str:
    return key_sql(plan, source, plan.episode[0]) if plan.episode else "cast(null as date)"


def _kind(declared: str, days: Floats) -> str:
    is_dated = np.isfinite(days).sum() > _MOSTLY_DATES * len(days)
    return "date" if declared == "text" and is_dated else declared


def _is_hash(texts: pl.Series) -> bool:
    """In hexadecimal, or else long and of one length, as in base 64. A UUID has four breaks."""
    some = texts.drop_nulls().head(1000)
    lengths, breaks = some.str.len_chars().to_numpy(), some.str.count_matches(" ").to_numpy()
    is_even = lengths.min() >= _SHORTEST_IN_BASE_64 and np.ptp(lengths) <= 2 and breaks.mean() < 3
    is_hex = some.str.contains("^[0-9a-f]{12,}$").all()
    return bool((is_hex or is_even) and some.str.contains("[a-z]").any())


def _halved(
    texts: dict[str, pl.Series], fields: Sequence[str], telling: list[str]
) -> list[tuple[str, pl.Series]]:
    """A lone telling field as its start and its end, so that a slip leaves one to meet by."""
    twice = [name for name in texts if fields.count(name) > 1] or telling * (len(telling) == 1)
    columns = []
    for name, own in texts.items():
        length = (
            round(own.str.len_chars().to_frame().median().fill_null(0).item())
            if name in twice
            else 0
        )
        halves = [own.str.head(length // 2), own.str.tail(length - length // 2)]
        is_long = length >= _SHORTEST_TO_HALVE or fields.count(name) > 1
        columns += [(name, part) for part in (halves if is_long else [own])]
    return columns


def _as_text(plan: Plan, source: Source, field: str) -> str:
    """A date has only the parts that are known. A day on which dates are heaped is not."""
    value, kind = key_sql(plan, source, field), plan.fields[field]
    if kind == "text":
        return value
    if kind == "list":
        return f"nullif(array_to_string(fold_list({value}), '|'), '')"
    text = whole = f"cast({value} as varchar)"
    if kind != "date":
        return text
    if field in plan.monthly:
        text = f"if({month_flag(field)}, left({whole}, 7), {whole})"
    yearly = [year_only(value, month_flag(field))] * (field in plan.monthly)
    if yearly := [*yearly, *plan.heaped.get((source.number, field), ())]:
        text = f"if({' or '.join(yearly)}, 'year ' || left({whole}, 4), {text})"
    return f"replace({text}, '-', ' ')"


def _plain(texts: pl.Series) -> pl.Series:
    """As the macros `fold` and `plain`, which take longer to plan than short lists take to fold."""
    if not texts.str.contains("[^a-zA-Z0-9]|^$").any():
        return texts.str.to_lowercase()
    distinct = texts.drop_nulls().unique()
    odd = distinct.filter(distinct.str.contains("[^ -~]"))
    folded = distinct.replace(odd, [fold(text) for text in odd]) if len(odd) else distinct
    words = in_latin(folded).str.replace_all(r"[^\pL\pM\pN]+", " ").str.strip_chars()
    return texts.replace(distinct, words.str.to_lowercase().replace("", None))


def in_latin(words: pl.Series) -> pl.Series:
    """Where Latin letters are used too, other alphabets in those.

    Words that would become alike, such as two that differ in a vowel's length, stay as they are.
    """
    foreign = words.filter(words.str.contains(_NOT_LATIN)).unique()
    if foreign.is_empty() or not words.str.contains("[a-z]{2}").any():
        return words
    latin = pl.Series([anyascii(word).lower().replace("'", "") for word in foreign])
    return words.replace(foreign.filter(latin.is_unique()), latin.filter(latin.is_unique()))
