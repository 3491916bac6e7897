"""Synthetic keys that only look like data."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.ingest.keys import examine_keys
from crcdsl.ingest.probe import Probe
from crcdsl.ingest.raw import RawTable
from crcdsl.linkage.harmonise import start_linkage

RANDOM = np.random.default_rng(0)
NAMES = ["".join(RANDOM.choice(["ba", "ke", "lo", "mu", "ri", "so"], 4)) for _ in range(30)]
DAYS = [date(1950, 2, 3) + timedelta(days=601 * n) for n in range(30)]
NUMBERS = [str(number) for number in RANDOM.integers(10**14, 10**15, 30)]


@pytest.fixture(scope="module", params=[0, 10**6], ids=["by record", "by value"])
def warnings_of(request):
    def found(values, kind="text", mask=False):
        frame = pl.DataFrame({"x": values, "_month_x": False}).with_row_index("_row", 1)
        with engine.register(frame):
            examine_keys(
                Probe(engine, "incoming", raw := RawTable(frame, "A")),
                {"x": kind},
                mask,
                request.param,
            )
        return raw.warnings

    with DuckDBEngine() as engine:
        start_linkage(engine)
        yield found


def test_placeholders_in_the_usual_languages(warnings_of):
    words = ["UNKNOWN", "Inconnue", "unbekannt", "Desconocido", "НЕИЗВЕСТНО", "不明", "John Doe"]
    words += ["N.N.", "XXX", "X", "???", "Baby of Anna", "Unknown male", "Non renseigné", "0000000"]
    (warning,) = warnings_of([*words, *NAMES])
    assert f"at rows 1, 2, 3, 4, 5 and {len(words) - 5} more" in warning
    assert "Inconnue" not in warning
    assert "unknown" not in warnings_of(words, mask=True)[0].lower()


@pytest.mark.parametrize(
    ("odd", "rest", "kind", "words"),
    [
        ([date(1900, 1, 1)], DAYS, "date", "stock date"),
        ([date(9999, 12, 31)], DAYS, "date", "stock date"),
        ([date(1970, 1, 1)] * 2, DAYS, "date", "stock date"),
        ([date(1971 + n, 1, 1) for n in range(5)], DAYS, "date", "is 1 January far more often"),
        ([9999], range(1950, 1980), "integer", "missing number"),
        ([["unknown"]], [["cough"]], "list", "placeholder"),
        (["Quexley"] * 5, NAMES, "text", "1 value far more often"),
        ([date(1955, 5, 5)] * 5, DAYS, "date", "1 value far more often"),
        (["1.85058E+14", "1,85058E+14"], NUMBERS, "text", "lost its last digits"),
        ([185058000000000], map(int, NUMBERS), "integer", "lost its last digits"),
        ([f"{number}0" for number in NUMBERS], [], "text", "lost its last digits"),
        ([int(np.float32(number[:10])) for number in NUMBERS], [], "integer", "its last digits"),
        (["4223.0"], ["4560"], "text", "ends in .0"),
        (["02-Mar"], ["12-45", "13-46"], "text", "turned into a date"),
    ],
)
def test_a_false_key_is_reported_with_its_rows(warnings_of, odd, rest, kind, words):
    (warning,) = warnings_of([*odd, *rest], kind)
    assert words in warning
    assert ("at row 1." if len(odd) == 1 else "at rows 1") in warning
    assert "quexley" not in warning.lower()


def test_only_a_value_of_100_records_is_named(warnings_of):
    assert '"quexley"' in warnings_of(["Quexley"] * 100 + NAMES)[0]
    assert "quexley" not in warnings_of(["Quexley"] * 99 + NAMES)[0]
    assert "quexley" not in warnings_of(["Quexley"] * 100 + NAMES, mask=True)[0]


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([*NAMES, "Testa", "Anona", "Na Li", "Unkel", "Doe", "Baby"], "text"),
        (["NN", "ND", "XX", *(name[:2].upper() for name in NAMES)], "text"),
        ([f"name{rank}" for rank in RANDOM.zipf(1.3, 5000)], "text"),
        (["France"] * 500 + [f"country{n % 15}" for n in range(90)], "text"),
        (["m", "f"] * 300 + list("abcdeghijklopqrs"), "text"),
        (["250.0", "250.1", "401.9"], "text"),
        (NUMBERS, "text"),
        (range(3000), "integer"),
        (
            [date(1950, 1, 1) + timedelta(int(n)) for n in RANDOM.integers(0, 20_000, 20_000)],
            "date",
        ),
        ([date(1960 + n, 1, 1) for n in range(30)], "date"),
    ],
)
def test_true_keys_raise_no_warning(warnings_of, values, kind):
    assert warnings_of(values, kind) == []
