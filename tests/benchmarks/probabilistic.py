"""The processor time of a probabilistic step beside plain Splink's, and its memory on long lists.

Splink is not a dependency: install it to see the ratios. The step's time includes the estimate of
missed links. It is that of a study with the step, less that of one with a single exact rule, so
reading, the gate and the cases are left out, as they are for Splink.
"""

import logging
import tempfile
import time
import warnings
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import polars as pl

import crcdsl

import linkage
from messy_lists import SEVEN, SHARED, historical, lists
from missed_links import write

FEBRL = ["given_name", "surname", "date_of_birth", "postcode"]
LONG = ["surname", "given", "sex", "postcode", "born"]


def by_splink(sources, fields, names, blocks):
    """Its usual recipe: u by sampling, m by two rounds of EM, and then every blocked pair."""
    from splink import DuckDBAPI, Linker, SettingsCreator, block_on, comparison_library

    logging.getLogger("splink").setLevel(logging.ERROR)
    rules = [block_on(*block) for block in blocks]
    settings = SettingsCreator(
        link_type="link_only",
        unique_id_column_name="id",
        blocking_rules_to_generate_predictions=rules,
        comparisons=[
            comparison_library.NameComparison(field)
            if field in names
            else comparison_library.DamerauLevenshteinAtThresholds(field, [1, 2])
            for field in fields
        ],
    )
    api = DuckDBAPI()
    frames = {name: each.select(pl.col("id", *fields).cast(str)) for name, each in sources.items()}
    tables = [api.register(each.to_arrow(), dataset_display_name=n) for n, each in frames.items()]
    linker = Linker(tables, settings, log_level=None)
    linker.training.estimate_probability_two_random_records_match([block_on(*fields[:3])], 0.7)
    linker.training.estimate_u_using_random_sampling(max_pairs=1e6, seed=0)
    for rule in rules[:2]:
        linker.training.estimate_parameters_using_expectation_maximisation(rule)
    linker.inference.predict(threshold_match_probability=0.05)


def seconds(work, turns=3):
    times = []
    for _ in range(turns):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return median(times)


def step(sources, fields):
    with tempfile.TemporaryDirectory() as name:
        folder, times = Path(name), []
        # With two fields, no missed links are estimated.
        for declared, rules in ((fields[:2], [" + ".join(fields[:2])]), (fields, None)):
            write(folder, sources, declared, rules)
            times.append(seconds(lambda: crcdsl.run(folder, sources=sources)))
    return times[1] - times[0]


def long_lists(folder, records):
    linkage.write_lists(folder, records)
    return {name: pl.read_parquet(folder / f"{name}.parquet") for name in "AB"}


def samples(records):
    """Each has its lists, fields, those that are names, and Splink's blocks."""
    if SHARED.exists():
        a, b = (
            pl.read_csv(path, infer_schema=False).rename(str.strip).rename({"rec_id": "id"})
            for path in sorted(SHARED.glob("dataset4*"))
        )
        yield "FEBRL 4", {"A": a, "B": b}, FEBRL, FEBRL[:2], [[field] for field in FEBRL]
        blocks = [["dob"], ["surname"], ["first_name"], ["postcode_fake"]]
        yield "historical figures", lists(historical, 300)[0], SEVEN, SEVEN[:2], blocks
    with tempfile.TemporaryDirectory() as name:
        sources = long_lists(Path(name), records)
    blocks = [["surname", "given"], ["born", "postcode"], ["surname", "born"], ["given", "born"]]
    yield f"2 x {records:,} synthetic records", sources, LONG, LONG[:2], blocks


def rows(records=500_000):
    warnings.simplefilter("ignore")
    for name, sources, fields, names, blocks in samples(records):
        ours, beside = step(sources, fields), "Splink is not installed"
        if find_spec("splink"):
            theirs = seconds(lambda: by_splink(sources, fields, names, blocks))  # noqa: B023
            beside = f"plain Splink: {ours / theirs:.1f} times its {theirs:.1f} s"
        yield f"probabilistic step on {name}, processor time", ours, beside
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        linkage.write_lists(folder, records)
        study = write(folder, "AB", LONG) / "study.toml"
        text = study.read_text()
        for source in "AB":
            text = text.replace(
                f"[sources.{source}]", f'[sources.{source}]\npath = "{source}.parquet"'
            )
        study.write_text(text)
        run = linkage.in_a_process("crcdsl", name)
    yield "the last, from files to report", run["seconds"], f"peak memory {run['GB']:.1f} GB"
