"""The period that all lists cover, where some reach past it or their dates lie far apart."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
import polars as pl

from crcdsl.core.phrasing import listed
from crcdsl.study.drafting.fields.drafted_fields import DraftedField
from crcdsl.study.drafting.lists.listing import Listing
from crcdsl.study.drafting.remarks import Remark, check
from crcdsl.study.drafting.rules.list_pairs import ListPair

_STRAYS, _BUFFER, _FEWEST = 0.005, 0.15, 50
"""The shares of a list's dates that may be slips, and that show it to reach further."""


def draft_period(
    listings: Sequence[Listing], pairs: Sequence[ListPair], fields: Sequence[DraftedField]
) -> tuple[dict[str, object], Remark] | None:
    events = [f for pair in pairs for f in pair.families.get("event", [])]
    shared = (f for f in fields if f in events and all(x.number in f.columns for x in listings))
    if not (field := next(shared, None)) or len(listings) < 2:
        return None
    days = [field.columns[each.number].days for each in listings]
    if min(map(len, days := [own[np.isfinite(own)] for own in days])) < _FEWEST:
        return None
    ends = np.array([np.quantile(own, [_STRAYS, 1 - _STRAYS]) for own in days])
    first, last = ends[:, 0].max(), ends[:, 1].min()
    longer = [
        listing.label
        for listing, own in zip(listings, days, strict=True)
        if np.mean((own < first) | (own > last)) > _BUFFER
    ]
    if first >= last or not longer:
        return None
    slack = 2 + (last - first) * (2 * _STRAYS + 5 / min(map(len, days)))
    start, end = _rounded(first, -slack), _rounded(last + 1, slack) - timedelta(1)
    remark = check(
        f"every list covers {start} to {end}, and {listed(longer)} more than that. The estimate is "
        "for this period. If a list ran for longer than its dates show, correct it."
    )
    return {"field": field.name, "from": start, "to": end}, remark


def _rounded(day: float, slack: float) -> date:
    """To the first of a month, if one lies within the slack, which is negative for the past."""
    own: date = pl.Series([round(day)]).cast(pl.Date).item()
    first = (own if slack < 0 else own + timedelta(int(slack))).replace(day=1)
    return first if 0 <= (first - own).days / slack <= 1 else own
