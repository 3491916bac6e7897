"""The report, its tables and the charts of results."""

import html
import re
import shutil

import polars as pl
import pytest
from pytest import approx

import crcdsl
from crcdsl import InputError
from crcdsl.examples.studies import DEFAULT_STUDY, study_folder
from crcdsl.report.renderer import as_svg

from builders import QUIET, cells, given, strata, table_study

ODD = "<script>alert(1)</script>"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "out"
    crcdsl.run(study_folder(DEFAULT_STUDY), out=folder)
    return folder


def words(page):
    body = page.read_text(encoding="utf-8").split("</style>")[1]
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", body)).split())


def odd_report(folder):
    four = cells("ABCD", A=40, B=30, C=25, D=20, AB=9, AC=8, AD=7, BC=6, BD=5, CD=8, ABC=3)
    table = strata(**{ODD: four, "=1+1": four})
    crcdsl.run(table_study(folder, table, 'formula = ". + A*g"'), out=folder / "out")
    return folder / "out"


def test_it_opens_with_the_published_estimate_and_says_what_ran(out):
    text = words(out / "report.html")
    assert "An estimated 366 cases" in text[:200]
    assert "The lists saw 213 cases, so about 153 were on none" in text[:400]
    assert "DO 103 28%" in text[:600]
    assert "with the Poisson log-linear model DO*EPF + LABO*EPF + place*EPF" in text
    assert re.findall("<h2 .*?>(.*?)</h2>", (out / "report.html").read_text("utf-8"))[:6] == [
        "From records to cases",
        "Overlap",
        "Checks of the data",
        "Linkage",
        "Dependence between lists",
        "Models",
    ]


def test_the_workbook_and_the_csv_files_hold_the_same_published_cells(out):
    sheets = pl.read_excel(out / "tables.xlsx", sheet_id=0)
    assert sheets.keys() == {file.stem for file in (out / "tables").iterdir()}
    published = sorted(crcdsl.example("hiv_children_2010")["n"])
    assert sorted(sheets["overlap"]["cases"]) == published
    assert sorted(pl.read_csv(out / "tables/overlap.csv")["cases"]) == published
    assert sheets["estimates"]["estimate"][0] == approx(366.21, abs=0.005)


def test_levels_stay_text_in_the_tables(tmp_path):
    out = odd_report(tmp_path)
    assert set(pl.read_excel(out / "tables.xlsx", sheet_name="totals")["level"]) == {ODD, "=1+1"}
    assert set(pl.read_csv(out / "tables/totals.csv")["level"]) == {ODD, "'=1+1"}


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ('method = "select"', "as the AIC-weighted mean of 8 log-linear models"),
        ('method = "select"\ntest = "lr"\ndraws = 200', "with a new search in each draw"),
        ('method = "two_source"\nsources = ["DO", "LABO"]', "Two sources cannot show their"),
        ('method = "sample_coverage"\ndraws = 200', "sample coverage estimator"),
        ('method = "dependence"', "Overlap"),
    ],
)
def test_each_method_has_its_report(tmp_path, model, said):
    crcdsl.run(
        table_study(tmp_path, crcdsl.example("hiv_children_2010"), model), out=tmp_path / "o"
    )
    assert said in words(tmp_path / "o/report.html")


@pytest.mark.parametrize(("times", "said"), [(1, "may miss a poor fit"), (50, "The model fits (")])
def test_a_sparse_table_is_not_said_to_fit(tmp_path, times, said):
    even = cells("ABC", **dict.fromkeys(["A", "B", "C", "AB", "AC", "BC", "ABC"], times))
    table = strata(x=even, y=even, z=even)
    result = crcdsl.run(table_study(tmp_path, table, 'formula = "A + B + C + g"'))
    assert said in " ".join(result.tables()["conditions"]["finding"])


def test_results_plot_their_own_figures():
    data = given("hiv_children_2010_strata")
    fit = crcdsl.fit("DO*EPF + LABO*EPF + place*EPF", **data)
    for chart, label in [
        (fit.plot(), "LABO"),
        (fit.plot(by="year"), "2004"),
        (fit.plot_profile(), "Rise in deviance"),
        (crcdsl.select(**data).plot(), "DO*EPF + EPF*LABO"),
        (crcdsl.dependence(**data).plot(), "DO, EPF"),
    ]:
        assert chart.to_dict()["$schema"]
        assert f">{label}</text>" in as_svg(chart)
    drawn = {row["label"]: row["value"] for row in fit.plot().data.values}
    assert drawn["DO"] == approx(103 / 366.21, rel=1e-4)
    with pytest.raises(InputError, match="one covariate"):
        fit.plot(by=["year", "place"])


@pytest.mark.browser
@pytest.mark.parametrize("width", [1200, 360])
def test_in_a_browser_it_asks_for_nothing_and_fits_the_screen(out, tmp_path, width):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        for folder in (out, odd_report(tmp_path)):
            page, events = browser.new_page(viewport={"width": width, "height": 800}), []
            for event in ("request", "console", "pageerror", "dialog"):
                page.on(event, lambda seen, to=events: to.append(getattr(seen, "url", seen)))
            page.goto((folder / "report.html").as_uri())
            page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
            assert events == [page.url]
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.locator("svg").count() >= 4
        assert ODD in page.locator("td").all_inner_texts()
        assert ODD in page.locator("svg text").all_text_contents()


@pytest.mark.browser
def test_the_answer_is_on_the_first_screen_and_folds_open_in_print(out):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1200, "height": 720})
        page.goto((out / "report.html").as_uri())
        box = page.locator("nav").bounding_box()
        assert box["y"] + box["height"] < 720
        links = page.locator("nav a").all()
        targets = [page.locator(link.get_attribute("href")).inner_text() for link in links]
        assert targets == page.locator("h2").all_inner_texts() == [a.inner_text() for a in links]
        folds = page.locator(".folded").all()
        assert folds
        assert not any(fold.is_visible() for fold in folds)
        page.locator("summary").first.click()
        assert [fold.is_visible() for fold in folds[:2]] == [True, False]
        page.emulate_media(media="print")
        assert all(fold.is_visible() for fold in folds)


def test_the_report_warns_beside_the_subgroups_that_it_adds(tmp_path):
    crcdsl.example("hiv_children_2010_strata").write_csv(tmp_path / "table.csv")
    (tmp_path / "study.toml").write_text(
        'version = 1\n[table]\npath = "table.csv"\nsources = ["DO", "EPF", "LABO"]\ncount = "n"\n'
        '[models.main]\nformula = "DO*EPF + LABO*EPF + year"\n'
    )
    crcdsl.run(tmp_path, out=tmp_path / "out")
    assert "Completeness by year Contents Warning: No term joins year" in words(
        tmp_path / "out/report.html"
    )
