"""paper.docx says what ran, and its numbers are those of results.json."""

import json
import re

import docx
import pytest

import crcdsl
from crcdsl.core.formatting import supported
from crcdsl.examples.studies import study_folder

from builders import cells, table_study

NUMBER = r"(?<![\w.-])\d[\d,]*(?:\.\d+)?"


def read(folder):
    """The paragraphs under each heading, and the rows of each table."""
    document, parts, heading = docx.Document(folder / "paper.docx"), {}, ""
    for each in document.paragraphs:
        heading = each.text if each.style.name == "Heading 1" else heading
        if each.style.name == "Normal":
            parts[heading] = f"{parts.get(heading, '')} {each.text}"
    return parts, [[[c.text for c in row.cells] for row in t.rows] for t in document.tables]


def numbers(node):
    if isinstance(node, dict | list):
        for each in node.values() if isinstance(node, dict) else node:
            yield from numbers(each)
    elif isinstance(node, int | float):
        yield from (node, 100 * node)


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    crcdsl.run(study_folder("hiv_children"), out=(out := tmp_path_factory.mktemp("paper") / "out"))
    return out


def test_the_demo_gives_the_published_figures_with_its_methods(paper):
    parts, tables = read(paper)
    assert "a total of 366 cases (95% interval 290 to 518)" in parts["Results"]
    assert "339 records" in parts["Results"]
    assert "213 distinct cases, of which 94 were in more" in parts["Results"]
    for words in ("year between 2003 and 2006", "diagnosed within 1 month", "DO*EPF + LABO*EPF"):
        assert words in parts["Methods"]
    assert "Great Expectations" not in parts["Methods"]
    cited = set(re.findall(r"(?:al\.|[A-Z]\w+) \(?((?:19|20)\d\d)\)", parts["Methods"]))
    assert cited == set(re.findall(r"\((\d{4})\)", parts["References"]))
    assert tables[0][1] == ["DO", "105", "103", "28% (20 to 36)"]
    assert [row[0] for row in tables[-1]] == ["year", "2003", "2004", "2005", "2006"]
    assert len(docx.Document(paper / "paper.docx").inline_shapes) == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hiv_children", "inventory", "hepatitis_c", "key_population"])
def test_every_number_of_the_results_is_in_the_json(name, tmp_path):
    crcdsl.run(study_folder(name), out=tmp_path / "out")
    known = list(numbers(json.loads((tmp_path / "out/results.json").read_bytes())))
    prose = re.sub(r"(Figure|Table) \d|“.*?”", "", read(tmp_path / "out")[0]["Results"])
    for text in re.findall(NUMBER, prose):
        digits = text.rstrip(",").replace(",", "")
        places = len(digits.partition(".")[2]) or -(len(digits) > 3 and digits.endswith("0"))
        assert any(round(each, places) == float(digits) for each in known), text


def test_with_hiding_the_shared_paper_has_no_small_count(tmp_path):
    table = cells(A=170, B=150, C=130, AB=3, AC=60, BC=50, ABC=40)
    model = 'formula = "A*B + C"\n[report]\nhide_below = 5'
    crcdsl.run(table_study(tmp_path, table, model), out=tmp_path / "out")
    parts, tables = read(tmp_path / "out/shareable")
    assert "Counts below 5 are hidden" in parts["Methods"]
    assert "3" not in re.findall(NUMBER, parts["Results"] + str(tables[0]))
    assert "more than one source" not in parts["Results"]


def test_other_models_have_their_own_level_and_sources_unless_hiding_leaves_them_out(tmp_path):
    table = cells(A=170, B=150, C=130, AB=30, AC=60, BC=50, ABC=40)
    models = 'formula = "."\n[models.two]\nformula = "."\nsources = ["A", "H=B+C"]\nlevel = 0.8'
    crcdsl.run(table_study(tmp_path, table, models), out=tmp_path / "out")
    parts, tables = read(tmp_path / "out")
    assert "The sources of the model “two” were A and H (B and C pooled)." in parts["Methods"]
    assert [row[-1].endswith("at 80%") for row in tables[1][1:]] == [False, True]
    models += "\n[report]\nhide_below = 5"
    crcdsl.run(table_study(tmp_path, table, models), out=tmp_path / "out")
    assert "would give a small count away: two." in read(tmp_path / "out/shareable")[0][""]


@pytest.mark.parametrize(
    ("figures", "shown"),
    [
        ((366.21, 289.9, 518.2), "366"),
        ((42_608.42, 42_100, 43_000), "42,610"),
        ((42_608.42, 39_000, 47_000), "42,600"),
        ((42_608.42, 42_590, 42_630), "42,608"),
        ((1_234_567, 900_000, None), "1,230,000"),
        ((1_004.2, 1_004.2, 2_000, 1_003), "1,003"),
    ],
)
def test_a_total_has_the_digits_that_its_interval_supports(figures, shown):
    assert supported(*figures) == shown
