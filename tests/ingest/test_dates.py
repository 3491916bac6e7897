"""Patterns, time zones and the dates of workbooks, in Polars and in SQL. All are synthetic."""

from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from crcdsl import InputError
from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.ingest.in_sql import Typing
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import read_table
from crcdsl.ingest.records import ColumnMapping, read_records
from crcdsl.ingest.values import parse_dates

DAYS = st.dates(date(1900, 1, 1), date(2099, 12, 31))
PATTERNS = st.builds(
    str.join, st.sampled_from(["", "/", "-", ".", " "]), st.permutations(["%Y", "%m", "%d"])
)


@pytest.fixture(scope="module")
def engine():
    with DuckDBEngine() as found:
        found.execute("set timezone = 'Pacific/Auckland'")
        yield found


def table_of(values, **options):
    return read_table(pl.DataFrame({"x": values}).with_row_index("id"), ReadOptions(**options))


def in_sql(engine, table, kind="date"):
    fragments = Typing(table, ColumnMapping("id", {"x": kind}, {}, {}, True), {}).fragments()
    with engine.register(table.frame):
        return engine.fetch("type_source", table="incoming", **fragments)


def both(engine, values, **options):
    table = table_of(values, **options)
    return parse_dates(table, table.column("x")).to_list(), in_sql(engine, table)["x"].to_list()


def spellings(day, pattern):
    """As written in full, then as a spreadsheet or a hasty hand shortens it."""
    full = day.strftime(pattern)
    bare = pattern.replace("%d", str(day.day)).replace("%m", str(day.month))
    dayless = pattern.replace("%d", "").strip("/-. ")
    return [full, full.lstrip("0"), day.strftime(bare), day.strftime(dayless)]


@settings(max_examples=40)
@given(st.lists(DAYS, min_size=1, max_size=20), PATTERNS, st.integers(1, 3))
def test_a_value_is_read_as_written_or_refused(engine, days, pattern, damage):
    whole, short = ([spellings(day, pattern)[index] for day in days] for index in (0, damage))
    assert both(engine, whole, date_format=pattern) == (days, days)
    for found in both(engine, short, date_format=pattern):
        for read, day in zip(found, days, strict=True):
            assert read is None or (read == day and damage < 3)


@settings(max_examples=100)
@given(st.lists(DAYS, min_size=1, max_size=5), st.sampled_from(["%d/%m/%Y", "%m%d%Y", "%Y%m%d"]))
def test_so_it_is_without_a_pattern(days, pattern):
    table = table_of([day.strftime(pattern).lstrip("0") for day in days])
    try:
        found = parse_dates(table, table.column("x"))
    except InputError:
        return
    assert all(read in (None, day) for read, day in zip(found, days, strict=True))


@pytest.mark.parametrize(
    ("values", "form", "last"),
    [
        (["13011990", "1122001"], "%d%m%Y", date(2001, 12, 1)),
        (["1122001"], "%d%m%Y", None),
        (["03011990", "1122001"], "%d%m%Y", None),
        (["19900113", "200112"], "%Y%m%d", None),
        (["10205"], "%d%m%y", None),
        (["2005366"], "%Y%j", None),
        (["1FEB2005"], "%d%b%Y", date(2005, 2, 1)),
        (["1/2/2005"], "%-d/%-m/%Y", date(2005, 2, 1)),
        (["140205", "200112"], None, None),
    ],
)
def test_short_values(values, form, last):
    table = table_of(values, date_format=form)
    assert parse_dates(table, table.column("x"))[-1] == last


@pytest.mark.parametrize("option", [{"date_format": "%Y-W%W"}, {"timezone": "Paris"}])
def test_an_option_that_cannot_work(option):
    with pytest.raises(InputError, match="should"):
        ReadOptions.of(option)


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/St_Johns", "UTC"])
def test_instants_become_dates_in_the_stated_zone(engine, zone):
    moments = [datetime(1968, 1, 1, tzinfo=UTC) + timedelta(minutes=99_991 * n) for n in range(200)]
    days = [moment.astimezone(ZoneInfo(zone)).date() for moment in moments]
    west = [moment.astimezone(timezone(-timedelta(hours=3, minutes=30))) for moment in moments]
    for values, form in [
        (pl.Series(moments).dt.convert_time_zone("Asia/Tokyo"), None),
        ([moment.strftime("%Y-%m-%dT%H:%M:%SZ") for moment in moments], None),
        ([moment.isoformat() for moment in west], None),
        ([moment.strftime("%d/%m/%Y %I:%M %p %z") for moment in west], "day-first"),
        ([moment.strftime("%d.%m.%Y %H:%M%z") for moment in west], "%d.%m.%Y %H:%M%z"),
    ]:
        assert both(engine, values, timezone=zone, date_format=form) == (days, days)


@pytest.mark.parametrize(
    ("value", "day", "matters"),
    [
        ("2001-12-01T23:30:00Z", 1, True),
        ("2001-12-02T00:30:00+01:00", 2, True),
        ("2001-12-02T13:00:00+01:00", 2, False),
        ("2001-12-02T00:00:00Z", 2, False),
        ("2001-12-02 23:30", 2, False),
        (datetime(2001, 12, 2, 23, 30), 2, False),
        (datetime(2001, 12, 2, tzinfo=ZoneInfo("Europe/Paris")), 1, True),
        (datetime(2001, 12, 2, 12, tzinfo=UTC), 2, False),
    ],
)
def test_without_a_zone_a_warning_says_when_it_matters(engine, value, day, matters):
    table = table_of([value])
    assert parse_dates(table, table.column("x"))[0] == date(2001, 12, day)
    assert any("at row 1" in each and "`timezone`" in each for each in table.warnings) == matters
    assert in_sql(engine, table)["x"][0] == date(2001, 12, day)


@pytest.mark.parametrize(
    ("values", "kind", "na", "found"),
    [
        ([99.0, 7.0], "integer", ["99"], [None, 7]),
        (["99.0", "7"], "integer", ["99"], [None, 7]),
        ([date(1900, 1, 1)], "date", ["01/01/1900"], [None]),
        ([datetime(1900, 1, 1)], "date", ["1900-01-01"], [None]),
        (["185057800608621.0", "250.0"], "text", None, ["185057800608621", "250.0"]),
        ([185057800608621.0], "text", None, ["185057800608621"]),
        (["20050214", "2005/2/3"], "date", None, [date(2005, 2, 14), date(2005, 2, 3)]),
        (["1e3", "9007199254740993"], "integer", None, [1000, 9007199254740993]),
    ],
)
def test_both_readings_agree(engine, values, kind, na, found):
    table, untouched = table_of(values, na=na), table_of(values)
    ours = read_records(table, ColumnMapping("id", {"x": kind}, {}, {}, False))[0]
    remote = type(table)(untouched.frame, "the table", table.options)
    assert ours["x"].to_list() == in_sql(engine, remote, kind)["x"].to_list() == found


def records(path, **options):
    table = read_table(path, ReadOptions(**options), ["id", "x"])
    return read_records(table, ColumnMapping("id", {"x": "date"}, {}, {}, False))[0]


def workbook(folder, cells, **properties):
    properties["default_date_format"] = "dd/mm/yyyy"
    with xlsxwriter.Workbook(folder / "t.xlsx", properties) as book:
        sheet = book.add_worksheet()
        for row, cell in enumerate(["x", *cells]):
            sheet.write_row(row + 1, 1, [row or "id", cell])
    return folder / "t.xlsx"


@pytest.mark.parametrize("form", [None, "day-first", "%d/%m/%Y"])
def test_a_workbook_that_mixes_text_and_real_dates(tmp_path, form):
    days = [date(2005, 2, 14), date(2005, 3, 1), date(2005, 4, 25)]
    sound = workbook(tmp_path, ["14/02/2005", *days[1:]])
    assert records(sound, date_format=form)["x"].to_list() == days
    with pytest.raises(InputError, match=r"row 5.* cannot have been exchanged"):
        records(sound, date_format=form, date_cells="exchanged")
    spoilt = workbook(tmp_path, ["14/02/2005", date(2005, 1, 3), "25/04/2005"])
    with pytest.raises(InputError, match=r"(?s)exchanged day and month at row 4.*`date_cells`"):
        records(spoilt, date_format=form)
    assert records(spoilt, date_format=form, date_cells={"x": "exchanged"})["x"].to_list() == days
    assert records(spoilt, date_format=form, date_cells="stored")["x"][1] == date(2005, 1, 3)


def test_a_workbook_that_counts_from_1904(tmp_path):
    day = date(2005, 2, 14)
    path = workbook(tmp_path, [(day - date(1904, 1, 1)).days, day], date_1904=True)
    assert records(path)["x"].to_list() == [day, day]


@pytest.mark.parametrize("day", [date(1900, 1, 1), date(9999, 12, 31), date(1970, 1, 1)])
def test_na_names_a_real_date_of_a_workbook(tmp_path, day):
    path = workbook(tmp_path, [day, date(2005, 2, 14)])
    for word in (day.isoformat(), day.strftime("%d/%m/%Y")):
        assert records(path, na=[word])["x"].to_list() == [None, date(2005, 2, 14)]


@pytest.mark.parametrize(
    ("writer", "form", "number", "monthly"),
    [
        ("sav", "MOYR8", (date(2005, 2, 1) - date(1582, 10, 14)).days * 86_400, True),
        ("xport", "MONYY7", (date(2005, 2, 1) - date(1960, 1, 1)).days, True),
        ("dta", "%tdDD/NN/CCYY", (date(2005, 2, 1) - date(1960, 1, 1)).days, False),
    ],
)
def test_the_formats_of_statistics_packages(tmp_path, writer, form, number, monthly):
    path, frame = tmp_path / f"t.{writer.replace('xport', 'xpt')}", {"id": [1], "x": [number * 1.0]}
    getattr(pyreadstat, f"write_{writer}")(pl.DataFrame(frame), path, variable_format={"x": form})
    found = records(path)
    assert (found["x"][0], "_month_x" in found) == (date(2005, 2, 1), monthly)


def test_statas_weeks_are_named(tmp_path):
    frame = pl.DataFrame({"id": [1], "x": [2346]})
    pyreadstat.write_dta(frame, tmp_path / "t.dta", variable_format={"x": "%tw"})
    with pytest.raises(InputError, match="holds weeks"):
        records(tmp_path / "t.dta", date_format="sas")
