"""A value, or a day of the year, that is far too common in a field that tells people apart."""

import calendar
import math
from collections.abc import Sequence
from itertools import pairwise

from crcdsl.core.diagnostics import DATA, FALSE_LINKS
from crcdsl.core.phrasing import NAMELESS_BELOW, counted, listed, quoted
from crcdsl.engines.steps import identifier, literal
from crcdsl.ingest.keys.placeholders import SET_ASIDE
from crcdsl.ingest.probe import Probe, count_of

_FEWEST_VALUES, _LARGEST_SHARE = 10, 0.02
"""A field with fewer values, or with commoner ones, is a category, in which one may prevail."""
_NEARLY_ALL, _SURELY_SHARED, _FEWEST_YEARS, _LEAST_REST = 0.8, 10, 3, 0.2
_REMEDY = (
    'Records can link falsely on it. If it is no real value, `recode` it to "". If it is, list the '
    "field under `real`."
)


def common_values(
    probe: Probe, field: str, kind: str, reported: Sequence[str], mask: bool
) -> list[str]:
    """`reported` are the conditions of records that have their warning already.

    Returns the condition of those that are no identifier, where the other values are. In any other
    field a common value may well be real, and only gets a warning.
    """
    value = f"lower({identifier(field)})" if kind == "text" else identifier(field)
    apart = [*reported, *[identifier(f"_month_{field}")] * (kind == "date")]
    others = " and ".join([f"{value} is not null", *(f"not coalesce({c}, false)" for c in apart)])
    top = probe.engine.fetch(
        "commonest_values", expression=value, condition=others, **probe.weighted
    )
    counts = top["records"].to_list()
    # Most fields have no such gap, and are spared the count of their values.
    if not any(one >= 3 * following + 2 for one, following in pairwise(counts)):
        return []
    values = f"count(distinct {value}) filter (where {others})"
    totals = probe.figures({"values": values, "records": count_of(others)})
    if not (many := _outstanding(counts, totals["values"], totals["records"])):
        return []
    rest = totals["records"] - sum(counts[:many])
    # Two sexes and their misspellings are a category too.
    if (is_most := rest < _LEAST_REST * totals["records"]) and many > 1:
        return []
    common = (
        f"select {value} from {probe.table} where {others} group by {value} "
        f"having count(*) >= {counts[many - 1]}"
    )
    what = counted(many, "value")
    if not mask and counts[many - 1] >= NAMELESS_BELOW:
        what = listed(quoted(top["held"].head(many)))
    is_identifier = kind in ("text", "integer") and counts[many - 1] >= _SURELY_SHARED
    is_identifier &= totals["values"] - many > _NEARLY_ALL * rest and not is_most
    held = ", ".join(literal(str(each)) for each in top["held"].head(many))
    probe.raw.add(
        (DATA if is_identifier else FALSE_LINKS).warning(
            "common_value",
            '"{field}" has {what} far more often than any other: in {counts:,} records, at {rows}. '
            "{remedy}",
            field=field,
            what=what,
            counts=sum(counts[:many]),
            rows=probe.rows(f"{others} and {value} in ({common})"),
            remedy=SET_ASIDE if is_identifier else _REMEDY,
        )
    )
    return [f"cast({value} as varchar) in ({held})"] * is_identifier


def heaped_days(probe: Probe, field: str, unknown: Sequence[str]) -> list[str]:
    """The conditions of days, such as 1 July, that are written where only the year is known."""
    value = identifier(field)
    apart = [*unknown, identifier(f"_month_{field}"), f"{value} is null"]
    others, day = (
        " and ".join(f"not ({each})" for each in apart),
        f"100 * month({value}) + day({value})",
    )
    top = probe.engine.fetch("commonest_values", expression=day, condition=others, **probe.weighted)
    if top.height < 6 or top["records"][0] < 2 + 3 * top["records"][-1]:
        return []
    heaps = top.filter(top["records"] >= 2 + 3 * top["records"][-1])["held"]
    years = probe.figures(
        {n: f"count(distinct year({value})) filter (where {day} = {n})" for n in heaps}
    )
    # The cases of an outbreak share a day too, but in one year.
    found = [number for number in heaps if years[number] >= _FEWEST_YEARS]
    conditions = [f"{day} = {number}" for number in found]
    if found:
        probe.raw.warn(
            "heaped_dates",
            '"{field}" is {days} far more often than any other day, at {rows}. Such a date is '
            "taken to give only its year when links are scored or corrected for. If the day is "
            "true, list the field under `real`.",
            field=field,
            days=listed((f"{n % 100} {calendar.month_name[n // 100]}" for n in found), last="or"),
            rows=probe.rows(f"{others} and ({' or '.join(conditions)})"),
        )
    return conditions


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
