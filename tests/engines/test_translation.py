"""The same SQL gives the same values on DuckDB and on Spark, over seeded awkward values."""

import random
from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest

from crcdsl.engines.choice import open_engine
from crcdsl.engines.protocol import Limits, Place
from crcdsl.engines.steps import as_duckdb
from crcdsl.formula.conditions import FieldComparison
from crcdsl.ingest.in_engine import read_in_engine
from crcdsl.ingest.keys import examine_keys
from crcdsl.ingest.probe import Probe
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import read_table
from crcdsl.ingest.records import ColumnMapping, read_records
from crcdsl.linkage.comparisons import condition_sql
from crcdsl.linkage.harmonise import start_linkage

pytestmark = pytest.mark.spark
ROWS = 400
PIECES = [
    *"abAB0129 .,-;|/%_'\"\\\n\r\t\u00a0\u2028\u0301éÉßİ\u0131Σςж不😀",
    *("ab", "aa", "00", ".0", "1e3", "NA", "unknown", "${x}", "2001-02-03", "1/2/2003"),
]
WRITTEN = [
    *("2001-02-03", "2001-2-3", "2001-02-30", "2001-02", "0000-01-01", "3/2/2001", "03022001"),
    *("2001-02-03T23:30:00Z", "2001-02-03 00:30+02:00", "12", "12.0", "12.000", "-0", "1,5"),
    *("1e400", "9223372036854775808", "12345678901234567", "1.85058E+14", "3-Mar", "n/a", "a;;b"),
]


def seeded(seed):
    """With `_rank`, so that it counts as records and goes to Spark."""
    rng = random.Random(seed)

    def column(draw):
        return [None if rng.random() < 0.1 else draw() for _ in range(ROWS)]

    def text():
        return "".join(rng.choices(PIECES, k=rng.randint(0, 4)))

    def day():
        return date(2000, 1, 1) + timedelta(
            rng.choice([rng.randint(27, 95), rng.randint(-50_000, 999)])
        )

    def written():
        return (
            rng.choice(["", "", " ", "\u00a0"]) + rng.choice(WRITTEN) + rng.choice(["", "", text()])
        )

    reals = [0.5, 1.5, 2.5, -0.5, 0.1, 0.3, 0.4, 1e-7, 12345678.0, 12345678.5, 1e17, 2.675]
    draws = {
        **dict.fromkeys("st", text),
        **dict.fromkeys("ij", lambda: rng.randint(-9, 40)),
        **dict.fromkeys("xy", lambda: rng.choice([*reals, rng.uniform(-9, 9)])),
        **dict.fromkeys("de", day),
        **dict.fromkeys("lm", lambda: rng.choices([*"abcÉ"], k=rng.randint(1, 3))),
        "w": written,
        "at": lambda: datetime(2001, 3, 24, tzinfo=UTC) + timedelta(minutes=rng.randint(0, 4000)),
    }
    frame = pl.DataFrame({name: column(draw) for name, draw in draws.items()})
    return frame.rename({"at": "instant"}).with_columns(_row=pl.int_range(ROWS), _rank=0)


OF_A_STUDY = """
cast(x as bigint); cast(x as varchar); cast(x as decimal(30, 2)); try_cast(w as integer)
try_cast(w as date); try_cast(w as double); try_cast(s as boolean); round(x); round(x, 2)
i / j; i // nullif(j, 0); i % nullif(j, 0); x % 2; i ** 2; -x; ceil(x); trunc(x); sign(x); 1.5 * i
log(abs(x) + 1); log(2, abs(x) + 1); log2(abs(i) + 1); ln(abs(x) + 1); sqrt(abs(x)); exp(i / 9)
regexp_replace(s, 'a|0', '#'); regexp_replace(s, '(a)', '\\1\\1', 'g'); regexp_extract(s, '\\d+')
regexp_matches(s, '^.$'); regexp_full_match(s, '\\w+'); s ~ 'a.*'; s similar to '.b'
s like '%\\_%'; s ilike 'é%'; s glob '[ab]*'; s || t; concat(s, t); concat_ws('-', s, t); s < t
upper(s); lower(s); trim(s); ltrim(s, '0'); reverse(s); lpad(s, 3, '0'); left(s, -1); right(s, 2)
substr(s, 0, 2); s[1]; s[2:3]; instr(s, 'a'); split_part(s, '-', 2); strlen(s); md5(s); fold(s)
levenshtein(s, t); jaccard('a' || s, 'a' || t); sound(fold(s)); printf('%03d', i); '${x}' || s
d - e; d + 3; d + interval 1 month; date_diff('month', d, e); date_diff('year', d, e)
date_sub('year', d, e); date_trunc('week', d); dayofweek(d); week(d); quarter(d); epoch(d)
strftime(d, '%a %-d %b %y'); try_strptime(w, '%d/%m/%Y'); year(age(d, e)); make_date(2000, 2, 3)
cast(instant as date); hour(instant); l[1]; l[-1]; len(l); list_contains(l, 'a'); l || m
[upper(item) for item in l]; list_transform(l, lambda item: item || s); array_to_string(l, '+')
greatest(i, j); i in (1, 2, null); i is distinct from j; case when x > 1 then s else t end
count(*) over (partition by i) > 2; lag(s) over (order by d desc, _row); rank() over (order by i)
"""
OURS = """
abs(i); cast(i as varchar); cast(d as varchar); cast(i as double); floor(x / 2.000001); ln(i + 10)
coalesce(i, j); nullif(i, j); least(i, j); greatest(s, t); if(i > j, s, t); length(s)
case when i > j then d end; contains(s, '.'); replace(s, ',', '.'); lower(s); trim(s); year(d)
month(d); day(d); last_day(d); month_number(d); date_diff('day', d, e); epoch(instant)
epoch(to_timestamp(i)); bit_count(i + 9); round(i / 8, 12); try_cast(cast(i as varchar) as bigint)
regexp_matches(w, '^\\d+$'); regexp_extract(w, '^(\\d+)-.*$', 1); regexp_replace(w, '[.]0$', '')
string_split_regex(s, '[,|]'); list_contains(l, 'a'); list_has_any(l, m); array_length(l)
list_sort(list_distinct(l)); list_filter(l, lambda v: v != 'a'); list_transform(l, lambda v: v || s)
[i, j]; lag(i ignore nulls) over (order by _row); row_number() over (order by i, _row)
quantile_cont(cast(i as double), 0.25) over ()
"""
AGGREGATES = """
count(s); count(distinct s); min(s); max(d); sum(i); avg(cast(i > 3 as integer)); bit_or(i + 9)
any_value(s order by i nulls last, _row); first(s order by i is null, i, _row)
list_sort(list_distinct(flatten(list(l))))
"""


def listed(text):
    return [each.strip() for each in text.strip().replace("\n", ";").split(";")]


@pytest.fixture(scope="module")
def engines(spark):
    with (
        open_engine("duckdb", None, Limits()) as one,
        open_engine("spark", spark, Limits()) as other,
    ):
        for engine in (one, other):
            start_linkage(engine)
            engine.run("name_macros")
        yield one, other


def differences(engines, frame, query, names):
    """By name, the first two values that differ in the column at that place."""
    found = []
    for engine in engines:
        with engine.register(frame):
            engine.execute(f"create or replace table compared as {query}")
        found.append(engine.fetch("select_all", table="compared").sort("_row"))
    assert found[0].height == found[1].height > 0
    columns = zip(
        names, *([each.to_physical().to_list() for each in f] for f in found), strict=False
    )
    return {
        name: unequal[0]
        for name, *sides in columns
        if (unequal := [(a, b) for a, b in zip(*sides, strict=True) if not same(a, b)])
    }


def same(a, b):
    """But for the last bit of a logarithm."""
    return a == (pytest.approx(b, rel=1e-15, abs=0, nan_ok=True) if isinstance(b, float) else b)


def named(expressions):
    return ", ".join(f"{sql} as c{number}" for number, sql in enumerate(expressions))


def test_what_a_study_writes(engines):
    query = f"select {named(map(as_duckdb, listed(OF_A_STUDY)))}, _row from incoming"
    assert differences(engines, seeded(0), query, listed(OF_A_STUDY)) == {}


@pytest.mark.parametrize("seed", [1, 2])
def test_the_functions_that_are_translated(engines, seed):
    query = f"select {named(listed(OURS))}, _row from incoming"
    assert differences(engines, seeded(seed), query, listed(OURS)) == {}
    query = f"select {named(listed(AGGREGATES))}, j as _row from incoming group by j"
    assert differences(engines, seeded(seed), query, listed(AGGREGATES)) == {}
    query = "select unnest([i]) as c0, _row from incoming"
    assert differences(engines, seeded(seed), query, ["unnest"]) == {}


def test_no_translated_function_is_left_out():
    from sqlglot import exp

    from crcdsl.engines.spark.translation import TRANSLATED, function_name, parsed

    tree = parsed(f"select {', '.join([*listed(OURS), *listed(AGGREGATES)])}, unnest([i])")
    assert {function_name(node) for node in tree.find_all(exp.Func)} - {"and", "or"} == TRANSLATED


def test_every_comparison_of_a_rule(engines):
    amounts = {
        "s": {
            "equal": 0,
            "similar": 0.8,
            "edits": 1,
            "sounds_like": 0,
            "name_parts": 0,
            "initials": 0,
        },
        "d": {"same_month": 0, "days": 30, "months": 1, "day_month_swapped": 0},
        "e": {"equal": 0, "days": 30, "months": 1},
        "x": {"by": 0.1},
        "l": {"overlap": 0},
    }
    tests = [
        condition_sql(FieldComparison(kind=kind, field=field, amount=amount), {"e": True})
        for field, kinds in amounts.items()
        for kind, amount in kinds.items()
    ]
    query = (
        f"select {named(tests)}, a._row * 5 + b._row - a._row as _row from incoming as a "
        "inner join incoming as b on b._row - a._row between 0 and 4"
    )
    frame = seeded(3).with_columns(_month_e=pl.col("i").fill_null(0) > 20)
    assert differences(engines, frame, query, tests) == {}


@pytest.mark.parametrize(
    "options",
    [{}, {"date_format": "day-first", "decimal": ",", "timezone": "Europe/Paris", "na": ["12"]}],
)
def test_values_that_stay_on_spark_are_read_as_any_others(engines, spark, options):
    kinds = ("text", "integer", "number", "date", "list")
    fields = {kind: kind for kind in kinds} | {"real": "text", "whole": "text", "instant": "date"}
    frame = seeded(4).select(
        "instant", id=pl.col("_row") + 1000, real="x", whole="i", **dict.fromkeys(kinds, "w")
    )
    options = ReadOptions(**{"date_format": "month-first", "decimal": "."} | options)
    mapping = ColumnMapping("id", fields, {}, {}, invalid_is_missing=True)
    ours, invalid = read_records(read_table(frame, options), mapping)
    held = engines[1].attach(Place(spark.createDataFrame(frame.to_arrow()), None, None, None))
    raw = RawTable(held.columns(), "a table", options)
    assert read_in_engine(engines[1], held, raw, mapping, {}, {})[1] == invalid
    theirs = engines[1].fetch("select_all", table="incoming").sort("_row")
    assert theirs[ours.columns].to_dicts() == ours.to_dicts()


@pytest.mark.parametrize("records", [0, 10**6], ids=["by record", "by value"])
def test_the_search_for_false_keys(engines, records):
    keys = {"s": "text", "w": "text", "i": "integer", "x": "number", "d": "date", "l": "list"}
    frame, found = seeded(5).with_columns(_month_d=False), []
    for engine in engines:
        found.append(raw := RawTable(frame, "a table"))
        with engine.register(frame):
            examine_keys(Probe(engine, "incoming", raw), keys, mask=False, records=records)
    assert found[0].warnings == found[1].warnings != []
