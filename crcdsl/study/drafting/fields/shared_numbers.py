"""Numbers that several lists give to the same cases, although each list may use them as its id."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product

import polars as pl

from crcdsl.study.drafting.fields.coincidence import ColumnPair, agreeing_rows
from crcdsl.study.drafting.fields.seed_matches import SeedMatches, alike_by_header
from crcdsl.study.drafting.lists.columns import Column
from crcdsl.study.drafting.lists.listing import Listing
from crcdsl.study.drafting.vocabulary import CASE_NUMBER, NATIONAL_ID

_CONFIRMED, _SURE_Z, _FEWEST = 0.5, 4, 3


def with_shared_numbers(listings: Sequence[Listing]) -> list[Listing]:
    """Such a column becomes one that rules may use."""
    found: dict[int, Column] = {}
    for a, b in combinations(listings, 2):
        for x, y in product(_numbers(a), _numbers(b)):
            if (
                found.get(a.number, x) is x
                and found.get(b.number, y) is y
                and _is_shared(x, y, a, b)
            ):
                found |= {a.number: x, b.number: y}
    return [_promoted(x, found[x.number]) if x.number in found else x for x in listings]


def is_personal(number: Column, listing: Listing) -> bool:
    """Whether the records that share a number agree on who the person is, as a household's do not.

    An alias changes the names, and further rows may leave them blank, but a birth stays.
    """
    stable = [c for c in listing.columns if c.family == "birth"] or [
        c for c in listing.columns if c.family in ("surname", "given")
    ]
    for column in stable:
        rows = pl.DataFrame({"number": number.values, "value": column.values}).drop_nulls("number")
        repeated = rows.filter(pl.col("number").is_duplicated()).group_by("number")
        values = repeated.agg(pl.col("value").drop_nulls().n_unique())["value"]
        if (values <= 1).sum() < 0.8 * len(values):
            return False
    return bool(stable) or number.levels == number.values.count()


def _numbers(listing: Listing) -> list[Column]:
    if any(column.concept is NATIONAL_ID for column in listing.columns):
        return []
    own = [*listing.numberings.values(), *(c for c in listing.columns if c.may_number_people)]
    return [column for column in own if not column.is_date and is_personal(column, listing)]


def _is_shared(x: Column, y: Column, a: Listing, b: Listing) -> bool:
    """Records with one number must agree in other ways too. Two lists both have a record 1."""
    key = (ColumnPair(x, y),)
    if (rows := agreeing_rows(key)).height < _FEWEST:
        return False
    matches = SeedMatches({key: rows})
    others = [(p, q) for p, q in alike_by_header(a, b) if p is not x]
    personal = [(p, q) for p, q in others if p.family in ("birth", "given")]
    if not (seen := {p: each for p in personal or others if (each := matches.concordance(*p))}):
        return x.topic == y.topic and x.is_sparse and y.is_sparse
    # Lists that were sorted alike and then numbered agree with their neighbours just as well.
    neighbours = SeedMatches({key: rows.with_columns(pl.col("b").shift()).drop_nulls()})
    return any(
        each.z >= _SURE_Z
        and each.kappa - max(getattr(neighbours.concordance(*pair), "kappa", 0), 0) >= _CONFIRMED
        for pair, each in seen.items()
    )


def _promoted(listing: Listing, number: Column) -> Listing:
    columns = [
        replace(number, concept=CASE_NUMBER),
        *(c for c in listing.columns if c is not number),
    ]
    numberings, aside = dict(listing.numberings), dict(listing.set_aside)
    for held in (numberings, aside):
        held.pop(number.header, None)
    return replace(listing, columns=columns, numberings=numberings, set_aside=aside)
