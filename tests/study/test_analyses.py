"""Every method gives one result from Python, the command line and a study file."""

import json

import pytest
from pytest import approx

import crcdsl
from crcdsl import CrcdslError

from builders import given

STRATA = given("hiv_children_2010_strata")
TABLE = 'version = 1\n[table]\npath = "t.csv"\nsources = ["DO", "EPF", "LABO"]\ncount = "n"\n'


def add(study, text):
    with (study / "study.toml").open("a", encoding="utf-8") as file:
        file.write(text)
    return study


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (
            "fit",
            {"formula": "DO*EPF", "by": ["year"], "separate": True, "correction": "hook-regal"},
        ),
        ("fit", {"formula": "DO*EPF", "where": "region = 'Paris'", "interval": "multinomial"}),
        ("select", {"criterion": "dic", "lower": "DO*EPF", "draws": 100}),
        ("select", {"formulas": ["DO*EPF", ". + chao()"], "interval": "wald"}),
        ("two_source", {"sources": ["LABO", "H = DO + EPF"], "by": ["region"]}),
        ("sample_coverage", {"estimator": "one-step"}),
        ("latent_class", {"classes": 3, "chains": 2, "draws": 100}),
        ("compare", {"sources": ["LABO", "H = DO + EPF"]}),
        ("dependence", {"by": ["region"], "estimator": "petersen"}),
    ],
)
@pytest.mark.slow
def test_three_doors_to_one_result(method, options, demo, cli, tmp_path):
    expected = getattr(crcdsl, method)(**{**STRATA, **options}).to_dict()
    entry = "".join(f"{key} = {json.dumps(value)}\n" for key, value in options.items())
    entry = f'\n[models.other]\nmethod = "{method}"\n{entry}'
    assert crcdsl.run(add(demo, entry)).models["other"].to_dict() == expected
    STRATA["data"].write_csv(tmp_path / "t.csv")
    assert crcdsl.run(add(tmp_path, TABLE + entry)).models["other"].to_dict() == expected
    flags = {
        "count": "n",
        **options,
        "sources": ",".join(options.get("sources", STRATA["sources"])),
    }
    words = [
        method.replace("_", "-"),
        tmp_path / "t.csv",
        *filter(None, [flags.pop("formula", "")]),
    ]
    for key, value in flags.items():
        for each in value if isinstance(value, list) else [value]:
            words += [f"--{key.replace('formulas', 'formula')}", *([] if each is True else [each])]
    assert json.loads(cli(*words, "--format", "json").stdout) == expected
    assert cli(*words).exit_code == 0


@pytest.mark.slow
def test_further_tables_and_a_corrected_series(demo, tmp_path):
    (demo / "people.csv").write_text("year,population\n2003,1000000\n2006,2000000\n")
    (demo / "series.csv").write_text("year,n\n2001,20\n2006,13\n")
    (demo / "earlier.csv").write_text("year,completeness\n2001,0.5\n")
    add(demo, """
[models.pair]
method = "two_source"
sources = ["DO", "LABO"]
by = ["year"]
unions = ["."]
trend = "year"
representativeness = "year"
population = "people.csv"
odds_ratios = [2]

[corrections.notified]
series = "series.csv"
completeness = "earlier.csv"
model = "pair"
source = "DO"
""")  # fmt: skip
    result = crcdsl.run(demo, out=tmp_path / "out")
    pair = json.loads((tmp_path / "out/results.json").read_bytes())["models"]["pair"]
    assert (pair["observed"], pair["left_out"]) == (192, 21)
    assert pair["completeness"][-1]["source"] == "DO + LABO"
    assert pair["rates"][1]["rate"] == approx(pair["totals"][3]["estimate"] / 20)
    assert {"trend", "representativeness", "sensitivity"} <= set(pair)
    corrected = result.corrections["notified"].table["estimate"].to_list()
    assert corrected == approx([40, pair["totals"][3]["estimate"]])
    assert len(result.provenance["tables"]) == 3


@pytest.mark.slow
def test_a_tables_results_replace_the_files_of_a_linkage(demo, tmp_path):
    crcdsl.run(demo, out=tmp_path / "out")
    STRATA["data"].write_csv(tmp_path / "t.csv")
    crcdsl.run(add(tmp_path, TABLE + '[models.main]\nformula = "."'), out=tmp_path / "out")
    left = sorted(file.name for file in (tmp_path / "out").iterdir())
    assert left == ["paper.docx", "report.html", "results.json", "tables", "tables.xlsx"]
    assert not (tmp_path / "out/tables/rules.csv").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('criterion = "bic"', 'takes no `criterion`.\nRemove it, or set `method` to "select"'),
        ('sources = ["DO", "H = EPF + LAB"]', 'Did you mean "LABO"'),
        ("where = \"sex = 'male' or null\"", "neither true nor false"),
        ("[models.x]", '"formula" is missing'),
        ('[corrections.x]\nseries = "s.csv"\nmodel = "man"', 'Did you mean "main"'),
        ('[table]\npath = "t.csv"\nsources = ["A", "B"]', "does not go with"),
    ],
)
def test_a_fault_is_named(demo, text, words):
    with pytest.raises(CrcdslError, match=words):
        crcdsl.run(add(demo, text + "\n"))
