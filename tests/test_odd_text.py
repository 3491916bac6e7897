"""Whatever is typed, only our own errors come back. Limits state their figure and a remedy."""

import csv
import io
import json
import re
from contextlib import suppress
from typing import get_args

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crcdsl
from crcdsl import CrcdslError, FormulaError, InputError
from crcdsl.examples.studies import DEFAULT_STUDY, study_folder
from crcdsl.formula.model import parse_model
from crcdsl.formula.rule import parse_rule
from crcdsl.ingest.formats.decoding import decoded
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import read_table
from crcdsl.study.config import schema
from crcdsl.study.config.loading import load_study
from crcdsl.study.config.model_entries import with_methods

from builders import cells, fit

FIELDS = {"A": "text", "born": "date", "n": "integer", "x y": "list"}
WORDS = [
    *"ABC.+-*:^~(),=`'\"\\{}[]%|/ \n\x00é²٣", "born", "n", "`x y`",
    "1", "2", "0.5", "-1", "1e9", "**",
    *(f"{name}(" for name in ("cut", "linear", "chao", "poisson", "equal", "within", "either")),
    *(f"{name}(" for name in ("at_least", "similar", "edits", "overlap", "unless_missing")),
    "days=", "months=", "by=", "__import__",
]  # fmt: skip
TEXTS = st.lists(st.sampled_from(WORDS) | st.text(max_size=2), max_size=12).map("".join)
STUDY = (study_folder(DEFAULT_STUDY) / "study.toml").read_text(encoding="utf-8").splitlines()
VALUES = st.recursive(
    st.sampled_from(["true", "0", "-1", "0.5", "nan", "inf", "9" * 30, "9" * 5000, "2003-01-01"])
    | st.sampled_from(["sex", "DO", "diagnosed", "select", "impute", "", "."]).map(json.dumps)
    | TEXTS.map(json.dumps),
    lambda inner: (
        st.lists(inner, max_size=2).map(lambda items: f"[{', '.join(items)}]")
        | inner.map("{{ sex = {} }}".format)
    ),
    max_leaves=3,
)


@given(TEXTS)
@settings(max_examples=1000)
def test_both_parsers(text):
    with suppress(FormulaError):
        assert parse_model(text, list("ABC"), list(FIELDS)).model.terms
    with suppress(FormulaError):
        assert parse_rule(text, FIELDS).parts


@st.composite
def spoilt_studies(draw):
    lines = [
        *(line.split(" #")[0] for line in STUDY),
        "[gate]",
        "[linkage]",
        "[review]",
        "[[check]]",
        'field = "sex"',
        "unique = true",
    ]
    at, value = draw(st.integers(0, len(lines) - 1)), draw(VALUES)
    section = draw(st.sampled_from(sorted(_SECTIONS)))
    how = draw(st.sampled_from(["value", "key", "key", "drop", "text"]))
    if how == "key":
        key = draw(st.sampled_from(sorted(_SECTIONS[section].model_fields)))
        lines.insert(lines.index(section) + 1, f"{key} = {value}")
    else:
        changed = {"value": re.sub("=.*", lambda _: f"= {value}", lines[at]), "drop": ""}
        lines[at] = changed.get(how, draw(TEXTS))
    return "\n".join(lines)


_SECTIONS = {
    "version = 1": schema.StudyFile,
    "[sources.EPF]": schema.SourceEntry,
    "[[link]]": schema.LinkEntry,
    "[cases]": schema.CasesEntry,
    "[models.model_7]": get_args(with_methods(schema.StudyFile).model_fields["models"].annotation)[
        1
    ],
    "[gate]": schema.GateEntry,
    "[linkage]": schema.LinkageEntry,
    "[review]": schema.ReviewEntry,
    "[[check]]": schema.SourceCheckEntry,
}


@given(text=spoilt_studies())
@settings(max_examples=600)
def test_the_study_file(text, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "odd.toml"
    path.write_text(text, encoding="utf-8")
    with suppress(CrcdslError):
        assert load_study(path).sources


BYTES = [*(bytes([byte]) for byte in b'a1,;"\n\r \xe9\0'), b"\r\n", b"\xef\xbb\xbf"]


@given(
    pieces=st.lists(st.sampled_from(BYTES), max_size=20),
    start=st.sampled_from([b"", b"A,B\n", b"A,B\n1,1\n"]),
)
@settings(max_examples=400)
def test_an_odd_file_is_refused_or_has_the_rows_that_pythons_parser_finds(
    pieces, start, tmp_path_factory
):
    path = tmp_path_factory.getbasetemp() / "odd.csv"
    # The two differ on purpose in a quotation mark after a space.
    path.write_bytes(re.sub(b' +"', b'"', start + b"".join(pieces)))

    with suppress(InputError):
        options = ReadOptions(header=1, separator=",", all_rows=True)
        table = read_table(path, options)
        text = io.StringIO(decoded(path.read_bytes(), "")[0])
        rows = [[cell.strip(" \n\ufeff") for cell in row] for row in csv.reader(text)]
        ours = [[(cell or "").strip(" \n\ufeff") for cell in row] for row in table.frame.rows()]
        assert [" ".join(filter(None, row)) for row in ours if any(row)] == [
            " ".join(filter(None, row)) for row in rows[1:] if any(row)
        ]


COVARIATES = [f"x{number}" for number in range(40)]
MANY = f"({' + '.join(COVARIATES)})"


@pytest.mark.parametrize(
    ("formula", "figure"),
    [
        ("A + " * 20_000 + "B", "80,001 characters; the most is 50,000"),
        ("(" * 41 + "A" + ")" * 41, "more than 40 deep"),
        (f"{MANY}^9", "the most is 20,000"),
        (" + ".join([f"{MANY}^3"] * 100), "the most is 500,000"),
        (":".join(COVARIATES), "15 variables; the most is 14"),
        (" + ".join(":".join(COVARIATES[n : n + 14]) for n in range(20)), "the most is 20,000"),
    ],
    ids=["length", "nesting", "terms", "work", "order", "lower terms"],
)
def test_limits_of_a_formula(formula, figure):
    with pytest.raises(FormulaError, match=figure) as caught:
        parse_model(formula, list("ABC"), COVARIATES)
    assert caught.value.hint
    assert len(str(caught.value)) < 600


def test_limits_of_a_table():
    with pytest.raises(InputError, match="2 to 12 sources, not 13"):
        crcdsl.simulate(10, dict.fromkeys("ABCDEFGHIJKLM", 0.1))
    table = pl.concat([cells("AB", A=6, B=3, AB=2)] * 400).with_columns(x=pl.row_index())
    with pytest.raises(InputError, match=r"5,760,000 cells .*; the most is 2,000,000"):
        fit("x + y", table.with_columns(y="x"))
