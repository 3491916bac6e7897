"""Expected values are from the Unicode standard, as Python's unicodedata has it."""

import sys
import unicodedata

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import crcdsl
from crcdsl.core.folding import fold
from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.linkage.harmonise import start_linkage

from builders import groups, write_study

SAME = [
    ("ΠΑΠΑΔΌΠΟΥΛΟΣ", "παπαδοπουλος"),
    ("O\u2019Brien", "o'brien", "O`Brien", "O\u00b4Brien", "O\u02bcBrien"),
    ("عل\u06cc", "عل\u064a", "عَلِيّ", "عـلي", "\ufecb\ufee0\ufef2"),
    ("أحمد", "احمد"),
    ("שָׁלוֹם", "שלום"),
    ("Hélène", "He\u0301le\u0300ne", "HELENE", "Hé\u00adlè\u200bne", "\u200eHelene\u202c"),
    ("Jean\u2011Luc", "jean-luc", "Jean\u2013Luc"),
    ("de  la\u00a0Tour ", "de\vla\u3000tour", "de la tour"),
    ("Weiß", "WEISS", "WEIẞ"),
    ("So\ufb01a", "\uff33\uff4f\uff46\uff49\uff41", "sofia"),
    ("ｶﾞﾄｳ", "ガトウ", "カ\u3099トウ"),
    ("김", "\u1100\u1175\u11b7"),
    ("İpek", "\u0131pek", "IPEK"),
    ("Nguyễn Đức", "nguyen duc"),
    ("Søren Łoś", "soren los"),
    ("Пётр", "ПЕТР"),
    ("\u0661\u0662", "\u06f1\u06f2", "१२", "12"),
]
DIFFERENT = [
    ("रीना", "रानी", "रन", "रिना"),
    ("கமலா", "கமலி", "கமல்"),
    ("মিতা", "মিতু"),
    ("มาลี", "มาลา", "มาลู", "ม้าลี"),
    ("かとう", "がとう"),
    ("Андрей", "Андреи"),
    ("Ївга", "Івга"),
    ("강", "감"),
]
LETTERS = [
    chr(code)
    for code in range(min(sys.maxunicode, 0x30000))
    if unicodedata.category(chr(code)) not in ("Cs", "Cn", "Co")
]
TEXTS = st.text(st.sampled_from(sorted({c for row in SAME + DIFFERENT for c in "".join(row)})))


@pytest.fixture(scope="module")
def in_sql():
    with DuckDBEngine() as engine:
        start_linkage(engine)

        def folded(texts):
            with engine.register(pl.DataFrame({"_row": range(len(texts)), "x": texts})):
                found = engine.fetch("restrict", table="incoming", expression="fold(x)")
            return found.to_series().fill_null("").to_list()

        yield folded


@pytest.mark.parametrize("spellings", SAME)
def test_spellings_of_one_name(spellings, in_sql):
    assert len({*map(fold, spellings), *in_sql(spellings)}) == 1


@pytest.mark.parametrize("names", DIFFERENT)
def test_different_names(names, in_sql):
    assert len(set(map(fold, names))) == len(set(in_sql(names))) == len(names)


def test_every_character_folds_alike_in_sql_and_once_for_all(in_sql):
    texts = [f"a{letter}b" for letter in LETTERS]
    folded = list(map(fold, texts))
    assert in_sql(texts) == folded == list(map(fold, folded))


def test_letters_of_scripts_without_case_stay_distinct():
    scripts = ("DEVANAGARI", "BENGALI", "TAMIL", "TELUGU", "THAI", "KHMER", "MYANMAR", "ETHIOPIC")
    letters = [
        letter
        for letter in LETTERS
        if unicodedata.name(letter, "").startswith(scripts)
        and unicodedata.category(letter)[0] in "LM"
        and not unicodedata.decomposition(letter)
    ]
    assert (
        len(
            {fold(f"a{letter}") for letter in letters if "INHERENT" not in unicodedata.name(letter)}
        )
        == len(letters) - 2
    )


@given(TEXTS)
def test_equivalent_spellings_fold_alike(in_sql, text):
    forms = [unicodedata.normalize(form, text) for form in ("NFC", "NFD")]
    forms += [text, f" {text}\u200b", fold(text)]
    assert {*map(fold, forms), *in_sql(forms)} == {fold(text)}


@pytest.mark.parametrize(("rule", "links"), [("name", 2), ("exact(name)", 1)])
def test_rules_compare_folded_text(tmp_path, rule, links):
    lists = {
        "A": ["1,रीना", "2,Zoé", "3,ΝΊΚΟΣ", "4,\u200b"],
        "B": ["1,रानी", "2,Zoe\u0301", "3,Νίκος"],
    }
    lists["B"].append("4,\u200c")
    result = crcdsl.link(write_study(tmp_path, {"name": "text"}, lists, [rule]))
    assert len([group for group in groups(result) if len(group.split()) > 1]) == links
