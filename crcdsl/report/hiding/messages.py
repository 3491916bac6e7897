"""Takes the counts out of the tables that hold sentences."""

import re
from collections.abc import Mapping

import polars as pl

from crcdsl.core.result import Tables

_SENTENCES = {"checks": "message", "conditions": "finding"}
_NOUNS = "case|record|pair|link|respondent|reading|value|row|line|cell|count|decision|group"
_PLACE = r"…( of \S*[^\s,.])?"
_STEPS = (
    (r'\bids? "(.*?", "|.*?" and ")*.*?"( and [\d,]+ more)?', "ids …"),
    # A share gives a count away too: one case that moves an estimate by 33% is one of three.
    (r"(?<![\w.])(?!0(?![\d%]|\.\d))\d+(,\d{3})*(\.\d+)?(?!\w|\.\d)", "…"),
    # So does the length of a list of rows, and a singular.
    (rf"\b(line|row|position)s? {_PLACE}((, | and ){_PLACE})*( more)?", r"\1s …"),
    (rf"… ((?:\w+ )?(?:{_NOUNS}))\b", r"… \1s"),
    (r"(^|… \w+s )was\b", r"\1were"),
    (r"(^|… )stands\b", r"\1stand"),
)


def without_counts(text: str) -> str:
    for pattern, replacement in _STEPS:
        text = re.sub(pattern, replacement, text)
    return text


def hide_in_sentences(tables: Mapping[str, pl.DataFrame]) -> Tables:
    """Those of the tables that hold sentences. The verdict and masked warnings have no counts."""
    found = {name: tables[name] for name in ("verdict", "warnings", *_SENTENCES) if name in tables}
    for name in found.keys() & _SENTENCES.keys():
        texts = [text and without_counts(text) for text in found[name][_SENTENCES[name]]]
        found[name] = found[name].with_columns(pl.Series(_SENTENCES[name], texts, pl.String))
    return found
