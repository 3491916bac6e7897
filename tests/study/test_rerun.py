"""A run into the folder of an earlier one must equal a first run. The records are synthetic."""

import shutil
import zipfile

import polars as pl
import pyarrow as pa
import pytest

import crcdsl
from crcdsl.core import memo
from crcdsl.linkage.probabilistic import candidates, pair_model

from builders import replace_in
from messy_lists import forms, lists
from missed_links import write

SOURCES = lists(forms, 3, (0.6, 0.5), size=400)[0]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = write(tmp_path_factory.mktemp("first"), SOURCES)
    return folder, crcdsl.link(folder, sources=SOURCES, out=folder / "out")


@pytest.fixture
def study(first, tmp_path):
    return shutil.copytree(first[0], tmp_path / "study")


@pytest.fixture
def computed(monkeypatch):
    """The names of the costly steps that ran."""
    names = []

    def watch(module, name):
        step = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *args: names.append(name) or step(*args))

    watch(pair_model, "_learnt")
    watch(candidates, "_levels")
    return names


def test_an_edited_model_learns_nothing_again_and_gives_a_first_runs_figures(study, computed):
    replace_in(study / "study.toml", 'formula = "."', 'method = "two_source"')
    again = crcdsl.run(study, sources=SOURCES, out=study / "out")
    assert not computed
    plain = crcdsl.run(study, sources=SOURCES)
    assert computed
    assert again.links.equals(plain.links)
    assert again.to_dict()["models"] == plain.to_dict()["models"]


@pytest.mark.slow
def test_a_respelling_that_keeps_every_code_is_not_taken_for_the_same_list(first, study):
    """Values keep their order and their equalities, so only the words themselves show it."""
    longer = pl.col("surname") + " " + pl.col("surname").str.reverse()
    sources = {name: each.with_columns(longer) for name, each in SOURCES.items()}
    again = crcdsl.link(study, sources=sources, out=study / "out")
    assert again.links.equals(crcdsl.link(study, sources=sources).links)
    assert not again.links.equals(first[1].links)


@pytest.mark.parametrize("change", ["code", "cut short", "one byte"])
@pytest.mark.slow
def test_other_code_or_a_damaged_file_only_costs_time(first, study, computed, monkeypatch, change):
    saved = bytearray((path := study / "out" / "linkage.cache").read_bytes())
    saved[len(saved) // 2] ^= change == "one byte"
    path.write_bytes(saved[: -100 if change == "cut short" else None])
    if change == "code":
        monkeypatch.setattr(memo, "_code", lambda: b"another release")
    assert crcdsl.link(study, sources=SOURCES, out=study / "out").links.equals(first[1].links)
    assert computed


def test_it_holds_no_value_and_no_id(first):
    with zipfile.ZipFile(first[0] / "out" / "linkage.cache") as file:
        parts = [pa.input_stream(pa.py_buffer(file.read(n)), "zstd") for n in file.namelist()]
    held = b"".join(part.read() for part in parts)
    values = {v.lower() for v in SOURCES["A"].select("id", "surname").to_numpy().ravel() if v}
    assert len(held) > 10_000
    assert not [value for value in values if len(value) > 4 and value.encode() in held]
