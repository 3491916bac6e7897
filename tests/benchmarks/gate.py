"""The built-in suites on a million synthetic records, beside the same checks in one SQL query.

python tests/benchmarks/gate.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.study.config.loading import load_study
from crcdsl.study.run.gating import Gate
from crcdsl.study.run.intake import Intake

FIELDS = {"name": "text", "sex": "text", "born": "date", "seen": "date", "age": "integer"}
BY_HAND = """select count(*) > 0, count(id) = count(*), count(distinct id) = count(*),
    count(name) / count(*), count(sex) / count(*), count(born) / count(*), count(seen) / count(*),
    count(age) / count(*), bool_and(born between '1900-01-02' and today()),
    bool_and(seen between '1900-01-02' and today()) from records"""


def records(size):
    random = np.random.default_rng(0)
    return pl.DataFrame(
        {
            "id": "r" + pl.Series(random.permutation(size)).cast(str),
            "name": "n" + pl.Series(random.integers(0, 50_000, size)).cast(str),
            "sex": random.choice(["F", "M"], size),
            "born": pl.Series(random.integers(-10_000, 10_000, size)).cast(pl.Date),
            "seen": pl.Series(random.integers(12_000, 14_000, size)).cast(pl.Date),
            "age": random.integers(0, 90, size),
        }
    )


def main(folder):
    fields = "".join(f'{name} = "{kind}"\n' for name, kind in FIELDS.items())
    sources = '[sources.A]\nid = "id"\n[sources.B]\nid = "id"\n'
    (folder / "study.toml").write_text(f"version = 1\n[fields]\n{fields}{sources}")
    study, frame, times = load_study(folder), records(1_000_000), []
    for _ in range(3):
        with DuckDBEngine() as database:
            (intake := Intake(database, study, None)).load({"A": frame, "B": records(1)})
            intake.sources.pop()
            with database.register(frame):
                database.execute("create table records as from incoming")
            intake.sources[0].keys.result()
            gate, start = Gate(database, study, {}, [], lambda: None), time.perf_counter()
            gate.check_sources(intake)
            middle = time.perf_counter()
            database.connection.sql(BY_HAND).fetchall()
            times.append((middle - start, time.perf_counter() - middle))
    ours, by_hand = np.median(times, axis=0)
    print(f"{len(gate.checks)} checks: crcdsl {ours:.2f} s, by hand {by_hand:.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
