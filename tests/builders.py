"""Small synthetic tables and studies, written out in the tests that use them."""

import html
import io
import re
import zipfile

import polars as pl

import crcdsl

HIV = ["DO", "EPF", "LABO"]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
"""Chromium's arguments."""
MENINGO = ["DO", "CNR", "Epibac"]


def cells(sources="ABC", **counts):
    """`cells(A=5, AB=2)`: five cases on A alone, and two on A and B."""
    return pl.DataFrame(
        [{**{s: int(s in history) for s in sources}, "n": n} for history, n in counts.items()]
    )


def strata(column="g", **tables):
    return pl.concat(t.with_columns(pl.lit(level).alias(column)) for level, t in tables.items())


def sources_of(table):
    """The 0/1 columns."""
    return [c.name for c in table if c.dtype.is_integer() and c.max() <= 1 and c.name != "n"]


def fit(formula, table, **options):
    return crcdsl.fit(formula, table, **{"sources": sources_of(table), "count": "n", **options})


def as_cases(table):
    return table.select(pl.exclude("n").repeat_by("n").explode(empty_as_null=False))


def replace_in(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def content(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def words_of(docx):
    """The text of a Word file, given as bytes: its paragraphs and its tables' cells."""
    with zipfile.ZipFile(io.BytesIO(docx)) as parts:
        return html.unescape(re.sub(r"<[^>]+>", " ", parts.read("word/document.xml").decode()))


def write_study(folder, fields, sources, rules, rest="", *, quiet=True):
    """`sources` maps a name to rows of CSV: an id, then the fields. A rule is its `on` or TOML.

    `quiet` turns off the checks that warn of any list of a few records.
    """
    if quiet and "[gate" not in rest:
        names = ("types", "missing_rate", "date_range", "overlap", "overlap_size")
        rest = "\n".join(["[gate.severity]", *(f'{name} = "off"' for name in names), rest])
    lines = ["version = 1", "[fields]", *(f'"{f}" = "{kind}"' for f, kind in fields.items())]
    for number, (name, rows) in enumerate(sources.items()):
        text = "\n".join([",".join(["id", *fields]), *rows]) + "\n"
        (folder / f"list{number}.csv").write_text(text, encoding="utf-8")
        lines += [f'[sources."{name}"]', f'path = "list{number}.csv"', 'id = "id"']
    for rule in rules:
        lines += ["[[link]]", rule if " = " in rule else f"on = '{rule}'"]
    (folder / "study.toml").write_text("\n".join([*lines, rest]) + "\n", encoding="utf-8")
    return folder / "study.toml"


def table_study(folder, table, model):
    """A study of a table of counts, whose one model has the keys in `model`."""
    table.write_csv(folder / "table.csv")
    entry = f'table = {{ path = "table.csv", sources = {sources_of(table)}, count = "n" }}'
    (folder / "study.toml").write_text(f"version = 1\n{entry}\n[models.main]\n{model}\n")
    return folder


def groups(result):
    """The cases that hold more than one record, each as its sorted ids."""
    ids = result.cases.group_by("case_id").agg(pl.col("record_id").sort())["record_id"]
    return sorted(" ".join(each) for each in ids.to_list() if len(each) > 1)


def given(table):
    """The arguments that every function takes, for a table or the name of a bundled one."""
    table = crcdsl.example(table) if isinstance(table, str) else table
    return {"data": table, "sources": sources_of(table), "count": "n"}


def terms(formula):
    """A model of sources, whatever the order and the lower terms that it was written with."""
    found = {frozenset(re.split(r"[*:]", term.strip())) for term in formula.split("+")}
    return frozenset(term for term in found if not any(term < other for other in found))


def by_terms(selection):
    return {terms(row["formula"]): row for row in selection.models.to_dicts()}
