"""No file of the folder `shareable` gives a small count."""

import html
import json
import re

import polars as pl
import pytest

import crcdsl
from crcdsl.report.hiding.messages import without_counts

from builders import cells, content, replace_in, table_study, words_of

# With so high a limit, a small count is a number that no page holds by chance.
HIDE = "\n[report]\nhide_below = 100\n"


def numbers(folder):
    """Every number that any file shows, in its cells or its text."""
    found = set()
    for name, data in content(folder).items():
        if name.endswith(".xlsx"):
            text = "\n".join(t.write_csv() for t in pl.read_excel(data, sheet_id=0).values())
        elif name.endswith(".docx"):
            text = words_of(data)
        else:
            text = data.decode()
        if name.endswith(".html"):
            labels = " ".join(re.findall(r'aria-label="(.*?)"', text))
            text = html.unescape(re.sub(r"<[^>]+>", " ", text.split("</style>")[1]) + labels)
        found |= set(map(float, re.findall(r"(?<![\w.])\d+(?:\.\d+)?(?![\w%]|\.\d)", text)))
    return found


def shared_tables(folder):
    return json.loads((folder / "out/shareable/results.json").read_bytes())["tables"]


def test_it_holds_the_report_and_results_without_the_small_cell(tmp_path):
    table = cells(A=411, B=372, C=523, AB=114, AC=135, BC=37, ABC=196)
    study = table_study(tmp_path, table, 'formula = "A*B + A*C + B*C"' + HIDE)
    result = crcdsl.run(study, out=tmp_path / "out")
    share = tmp_path / "out/shareable"
    files, whole = content(share), content(tmp_path / "out")
    assert {name for name in files if "/" not in name} == {
        "paper.docx",
        "report.html",
        "results.json",
        "tables.xlsx",
    }
    assert [name for name in files if files[name] != whole[name]] == ["results.json"]
    assert json.loads(whole["results.json"]) == result.to_dict()
    assert {1788, 856} <= numbers(share)
    assert not {37, round(result.models["main"].estimate)} & numbers(share)
    digest = result.provenance["inputs"][0]["sha256"][:16].encode()
    assert not any(digest in data for data in files.values())
    with pytest.raises(crcdsl.InputError, match="not crcdsl results"):
        crcdsl.run(study, out=share)
    replace_in(study / "study.toml", HIDE, "")
    crcdsl.run(study, out=tmp_path / "out")
    assert not share.exists()


@pytest.mark.parametrize(
    "messages",
    [
        ["holds 1 case, so by about 100%.", "holds 3 cases, so by about 33%."],
        ["Not so at a.csv, line 7.", "Not so at a.csv, lines 2, 3 and 1,204."],
        ["At line 7 of a.csv.", "At lines 2 of a.csv and 3 of b.csv."],
        ["Only 1 case was seen twice.", "Only 4 cases were seen twice."],
    ],
)
def test_the_wording_of_a_message_does_not_tell_its_count(messages):
    assert len(set(map(without_counts, messages))) == 1


def survey(folder, towns, models, design=""):
    """`towns` has each town's positive and negative respondents."""
    rows = [
        (town, outcome)
        for town, counts in towns.items()
        for outcome, count in zip((1, 0), counts, strict=True)
        for _ in range(count)
    ]
    frame = pl.DataFrame(rows, ["town", "ill"], orient="row")
    folder.mkdir(exist_ok=True)
    frame.with_columns(weight=pl.col("town").rank("dense") ** 2).write_csv(folder / "s.csv")
    entries = "".join(f"[models.{name}]\n{keys}\n" for name, keys in models.items())
    (folder / "study.toml").write_text(
        f'version = 1\n{HIDE}[surveys.s]\npath = "s.csv"\n{design}\n{entries}'
    )
    crcdsl.run(folder, out=folder / "out")
    return shared_tables(folder), numbers(folder / "out/shareable")


ILL = 'method = "prevalence"\noutcome = "ill"\n'
TOWNS = {"a": (411, 523), "b": (214, 305), "c": (37, 252)}


def test_a_small_group_of_a_survey_takes_another_with_it(tmp_path):
    models = {"all": f'{ILL}by = ["town"]', "most": f"{ILL}where = \"town <> 'c'\""}
    tables, shown = survey(tmp_path, TOWNS, models)
    assert [row["positives"] for row in tables["prevalence_groups"]] == [411, None, None]
    assert [row["model"] for row in tables["prevalence_estimates"]] == ["all"]
    assert 662 in shown
    assert not {37, 252, 289, 214, 625} & shown


def test_small_totals_and_categories_of_a_survey_are_hidden(tmp_path):
    towns = {"a": (20, 523), "b": (10, 305), "c": (7, 54)}
    models = {
        "ill": ILL,
        "mean": 'method = "mean"\noutcome = "ill"',
        "town": 'method = "shares"\noutcome = "town"',
    }
    tables, shown = survey(tmp_path, towns, models)
    assert [row["in_category"] for row in tables["shares_estimates"]] == [543, None, None]
    assert tables["mean_estimates"][0]["mean"] is None
    assert tables["prevalence_estimates"][0]["prevalence"] is None
    assert not {37, 882, 61, 315} & shown
    page = (tmp_path / "out/shareable/report.html").read_text(encoding="utf-8")
    assert not [share for share in (37 / 919, 61 / 919) if f"{share:.1%}" in page]


@pytest.mark.parametrize("design", ["", 'design = { strata = "town", weights = "weight" }'])
def test_surveys_with_the_same_shown_counts_give_the_same_folder(tmp_path, design):
    models, found = {"towns": f'{ILL}by = ["town"]', "all": ILL}, []
    for name, b, c in (("one", (214, 305), (37, 252)), ("other", (250, 540), (1, 17))):
        tables, _ = survey(tmp_path / name, TOWNS | {"b": b, "c": c}, models, design)
        files = content(tmp_path / name / "out/shareable")
        found.append({key: data for key, data in files.items() if key != "tables.xlsx"})
    assert found[0] == found[1]
    assert tables["prevalence_groups"][0]["prevalence"] == pytest.approx(411 / 934)
    overall = None if design else pytest.approx(662 / 1742)
    assert [row["prevalence"] for row in tables["prevalence_estimates"]] == [overall] * 2


def test_two_models_of_a_survey_hide_the_same_groups(tmp_path):
    cities = [("big", 200, 50, 80), ("west", 60, 20, 4), ("mid", 30, 12, 15), ("tiny", 2, 1, 1)]
    rows = [(city, int(i < x), int(i < y)) for city, n, x, y in cities for i in range(n)]
    pl.DataFrame(rows, ["city", "x", "y"], orient="row").write_csv(tmp_path / "s.csv")
    models = [f'[models.{o}]\nmethod = "prevalence"\noutcome = "{o}"\nby = ["city"]' for o in "xy"]
    head = 'version = 1\n[report]\nhide_below = 5\n[surveys.s]\npath = "s.csv"'
    (tmp_path / "study.toml").write_text("\n".join([head, *models]))
    crcdsl.run(tmp_path, out=tmp_path / "out")
    groups = pl.read_csv(tmp_path / "out/shareable/tables/prevalence_groups.csv")
    assert groups.drop_nulls("respondents")["city"].to_list() == ["big", "big"]
