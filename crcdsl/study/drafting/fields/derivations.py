"""Fields that one list records, and that another can compute from what it records."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import polars as pl

from crcdsl.core.phrasing import listed, quoted
from crcdsl.study.drafting import vocabulary as v
from crcdsl.study.drafting.fields.coincidence import ColumnPair, agreeing_rows
from crcdsl.study.drafting.lists.columns import Column, name_words
from crcdsl.study.drafting.lists.listing import Listing
from crcdsl.study.drafting.remarks import guess


@dataclass(frozen=True)
class _Derivation:
    concept: v.Concept
    needs: tuple[v.Concept, ...]
    sql: str
    compute: Callable[..., pl.Series]


def _initials(needs: tuple[v.Concept, ...], mark: str) -> _Derivation:
    letter = "left({}, 1)" + f" || '{mark}'" * bool(mark)

    def compute(first: pl.Series, second: pl.Series) -> pl.Series:
        return first.str.head(1) + mark + second.str.head(1) + mark

    return _Derivation(v.INITIALS, needs, f"{letter} || {letter}", compute)


_YEAR, _FEWEST_PAIRS = 365.25, 5
_NAMES = (v.GIVEN_NAME, v.SURNAME)
_DERIVATIONS = (
    _Derivation(v.BIRTH_YEAR, (v.BIRTH_DATE,), "year({})", lambda d: d.dt.year().cast(pl.String)),
    _Derivation(v.FULL_NAME, _NAMES, "{} || ' ' || {}", lambda a, b: name_words(a + " " + b)),
    *(_initials(names, mark) for names in (_NAMES, _NAMES[::-1]) for mark in ("", ".")),
    _Derivation(v.DEPARTMENT, (v.POSTCODE,), "left({}, 2)", lambda code: code.str.head(2)),
)


def with_derived(listing: Listing, listings: Sequence[Listing]) -> Listing:
    derived = []
    for concept in dict.fromkeys(each.concept for each in _DERIVATIONS):
        holders = [x for x in listings if any(column.concept is concept for column in x.columns)]
        if not holders or listing in holders:
            continue
        fits = {c: _agreements(c, listing, holders) for c in _ways(listing, concept)}
        if any(alone for _, alone in fits.values()):
            derived.append(max(fits, key=fits.__getitem__))
    derived += _age(listing, listings)[:1]
    return replace(listing, columns=[*listing.columns, *derived])


def _age(listing: Listing, listings: Sequence[Listing]) -> list[Column]:
    """From the birth, where another list has only an age. The likeliest way is first.

    It is the age at an event, or else on the day that the pairs with one name suggest.
    """
    births = [c for c in listing.columns if c.family == "birth" and c.concept]
    born = next((c for c in births if c.concept is v.BIRTH_DATE), next(iter(births), None))
    aged = (x for x in listings if {c.concept for c in x.columns if c.family == "birth"} == {v.AGE})
    if not born or any(c.concept is v.AGE for c in births) or not (other := next(aged, None)):
        return []
    ages = next(c for c in other.columns if c.concept is v.AGE).values.cast(
        pl.Float64, strict=False
    )
    named = [
        ColumnPair(x, y)
        for x, y in product(listing.columns, other.columns)
        if x.concept and x.concept is y.concept and x.family in ("identifier", "surname", "given")
    ]
    rows = agreeing_rows(named) if any(part.family != "given" for part in named) else None
    start = (
        born.values
        if born.is_date
        else pl.select(pl.date(pl.lit(born.values).cast(pl.Int32, strict=False), 7, 2)).to_series()
    )
    birth = "{}" if born.is_date else "make_date({}, 7, 2)"
    ways: dict[tuple[str, ...], tuple[str, pl.Series]] = {
        (born.header, event.header): (f"date_sub('year', {birth}, {{}})", event.values)
        for event in listing.columns
        if event.family == "event"
    }
    if rows is not None and rows.height >= _FEWEST_PAIRS:
        days = start.gather(rows["a"]).cast(pl.Int32) + (ages.gather(rows["b"]) + 0.5) * _YEAR
        if (middle := days.to_frame().median().item()) is not None:
            day = pl.Series([round(middle)]).cast(pl.Date).new_from_index(0, listing.records)
            ways[(born.header,)] = (f"date_sub('year', {birth}, date '{day[0]}')", day)
    reason = guess(f'another list has only the age, which follows from "{born.header}".')
    found = []
    for needs, (sql, end) in ways.items():
        years = ((end - start).dt.total_days() / _YEAR).floor()
        same = 0 if rows is None else (years.gather(rows["a"]) == ages.gather(rows["b"])).sum()
        text, header = years.cast(pl.Int64).cast(pl.String), f"age from {' and '.join(needs)}"
        column = Column(listing.number, header, v.AGE, text, text, remarks=[reason])
        found.append((same, replace(column, sql=sql, needs=needs)))
    return [column for _, column in sorted(found, key=lambda each: -each[0])]


def _agreements(derived: Column, listing: Listing, holders: Sequence[Listing]) -> tuple[int, int]:
    """The records that agree on it together with the birth, and on it alone.

    Most initials occur in either order, so only the first can tell which is meant.
    """
    together = alone = 0
    for holder in holders:
        parts = [
            ColumnPair(ours, theirs)
            for ours, theirs in product([derived, *listing.columns], holder.columns)
            if ours.concept
            and ours.concept is theirs.concept
            and (ours is derived or ours.family == "birth")
        ]
        together += agreeing_rows(parts).height
        alone += agreeing_rows(parts[:1]).height
    return together, alone


def _ways(listing: Listing, concept: v.Concept) -> Iterator[Column]:
    held = {column.concept: column for column in reversed(listing.columns)}
    for way in _DERIVATIONS:
        if way.concept is concept and all(need in held for need in way.needs):
            needs = [held[need].header for need in way.needs]
            values = way.compute(*(held[need].values for need in way.needs))
            origin = listed(quoted(needs))
            reason = guess(f"another list has the {concept.words}, which follows from {origin}.")
            header = f"{concept.words} from {' and '.join(needs)}"
            column = Column(listing.number, header, concept, values, values, remarks=[reason])
            yield replace(column, sql=way.sql, needs=needs)
