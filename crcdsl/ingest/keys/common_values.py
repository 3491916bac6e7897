"""A value that is far too common in a field whose other values tell people apart."""

import math
from collections.abc import Sequence
from itertools import pairwise

from crcdsl.core.diagnostics import FALSE_LINKS
from crcdsl.core.phrasing import NAMELESS_BELOW, counted, listed, quoted
from crcdsl.engines.steps import identifier
from crcdsl.ingest.keys.placeholders import REMEDY
from crcdsl.ingest.probe import Probe, count_of

_FEWEST_VALUES, _LARGEST_SHARE = 10, 0.02
"""A field with fewer values, or with commoner ones, is a category, in which one may prevail."""


def warn_of_common_values(
    probe: Probe, field: str, kind: str, reported: Sequence[str], mask: bool
) -> None:
    """`reported` are the conditions of records that have their warning already."""
    value = f"lower({identifier(field)})" if kind == "text" else identifier(field)
    apart = [*reported, *[identifier(f"_month_{field}")] * (kind == "date")]
    others = " and ".join([f"{value} is not null", *(f"not coalesce({c}, false)" for c in apart)])
    top = probe.engine.fetch(
        "commonest_values", expression=value, condition=others, **probe.weighted
    )
    counts = top["records"].to_list()
    # Most fields have no such gap, and are spared the count of their values.
    if not any(one >= 3 * following + 2 for one, following in pairwise(counts)):
        return
    values = f"count(distinct {value}) filter (where {others})"
    totals = probe.figures({"values": values, "records": count_of(others)})
    if not (many := _outstanding(counts, totals["values"], totals["records"])):
        return
    common = (
        f"select {value} from {probe.table} where {others} group by {value} "
        f"having count(*) >= {counts[many - 1]}"
    )
    what = counted(many, "value")
    if not mask and counts[many - 1] >= NAMELESS_BELOW:
        what = listed(quoted(top["held"].head(many)))
    probe.raw.add(
        FALSE_LINKS.warning(
            "common_value",
            '"{field}" has {what} far more often than any other: in {counts:,} records, at {rows}. '
            "{remedy}",
            field=field,
            what=what,
            counts=sum(counts[:many]),
            rows=probe.rows(f"{others} and {value} in ({common})"),
            remedy=REMEDY,
        )
    )


def _outstanding(counts: Sequence[int], values: int, records: int) -> int:
    """How many of the commonest values stand far above the next."""
    for many in reversed(range(1, len(counts))):
        rest, following = records - sum(counts[:many]), counts[many]
        if values - many < _FEWEST_VALUES or following > max(2, _LARGEST_SHARE * rest):
            continue
        # Dates and identifiers are about equally common. Names are not, and need a wider gap.
        mean = rest / (values - many)
        even = following <= mean + 4 * math.sqrt(mean) + 2
        if counts[many - 1] >= (3 * following + 2 if even else 5 * following):
            return many
    return 0
