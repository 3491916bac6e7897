"""The date of an instant, which depends on the time zone."""

import polars as pl

from crcdsl.ingest.raw import RawTable

TIME = (
    r"[ T:](?P<hour>\d{1,2}):(?P<minute>\d{2})(?::\d{2}(?:[.,]\d+)?)? ?(?P<half>[AaPp][Mm])? ?"
    r"(?P<zone>(?:Z|UTC|GMT)|(?:UTC|GMT)?(?P<hours>[+-]\d{2})(?::?(?P<minutes>\d{2}))?)?$"
)
_SAFE_HOURS = (8, 16)
"""Between these hours in UTC, it is the same day from San Francisco to Beijing."""
_DAY = 24 * 60


def is_instant(values: pl.Series) -> bool:
    return isinstance(values.dtype, pl.Datetime) and values.dtype.time_zone is not None


def typed_dates(table: RawTable, values: pl.Series) -> pl.Series:
    """The zone that a column is labelled with is often just its machine's, so UTC is taken."""
    if not is_instant(values):
        return values.dt.date()
    moments = values.dt.convert_time_zone(table.options.timezone or "UTC")
    dates = moments.dt.date()
    if table.options.timezone is None:
        minutes = moments.dt.hour().cast(pl.Int32) * 60 + moments.dt.minute()
        doubtful = (dates != values.dt.date()) | _near_midnight(minutes)
        _warn(table, values.name, doubtful, "were read in UTC")
    return dates


def written_dates(table: RawTable, text: pl.Series, dates: pl.Series) -> pl.Series:
    """`dates` are those written in `text`. A time without an offset is local already."""
    if not text.str.contains(r":\d\d.*(Z|UTC|GMT|[+-]\d\d)").any():
        return dates
    parts = text.str.extract_groups(TIME).struct.unnest()
    hour, minute, hours, minutes = (
        parts[name].cast(pl.Int64, strict=False).fill_null(0)
        for name in ("hour", "minute", "hours", "minutes")
    )
    half = parts["half"].str.to_lowercase()
    clock = 60 * (hour % 12 + 12 * (half == "pm").cast(pl.Int64)).fill_null(hour) + minute
    west = parts["hours"].str.starts_with("-").fill_null(False).cast(pl.Int64)
    offset = 60 * hours + minutes * (1 - 2 * west)
    utc = (clock - offset).set(parts["zone"].is_null() | dates.is_null(), None)
    if zone := table.options.timezone:
        moments = ((dates.cast(pl.Int64) * _DAY + utc) * 60_000).cast(pl.Datetime("ms", "UTC"))
        return moments.dt.convert_time_zone(zone).dt.date().fill_null(dates).alias(dates.name)
    # Times that are all midnight are dates, which a program has dressed as instants.
    if clock.filter(utc.is_not_null()).ne(0).any():
        doubtful = (utc < 0) | (utc >= _DAY) | ((offset == 0) & _near_midnight(utc))
        _warn(table, text.name, doubtful, "keep the date as written")
    return dates


def _near_midnight(minutes: pl.Series) -> pl.Series:
    first, last = (60 * hour for hour in _SAFE_HOURS)
    return ((minutes < first) | (minutes >= last)) & (minutes != 0).any()


def _warn(table: RawTable, column: str, doubtful: pl.Series, how: str) -> None:
    if doubtful.any():
        table.warn(
            "time_zone",
            'the instants in the column "{column}" {how}, but at {rows} the date depends on the '
            'time zone. Set `timezone`, such as "Europe/Paris".',
            column=column,
            how=how,
            rows=table.rows(doubtful.fill_null(False)),
        )
