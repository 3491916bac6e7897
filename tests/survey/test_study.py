"""Surveys from a study file and from the command line."""

import json
import shutil
import tomllib
from pathlib import Path

import jsonschema
import polars as pl
import pytest
from pytest import approx

import crcdsl
from crcdsl import GateError, InputError, StudyError
from crcdsl.examples.studies import study_folder
from crcdsl.examples.synthetic_population import write_key_population
from crcdsl.examples.synthetic_surveys import write_surveys
from crcdsl.study.output.tables import survey_table_names

from builders import replace_in

DEMO = study_folder("hepatitis_c")
FROZEN = Path(__file__).parents[1] / "fixtures/surveys_v1"
DESIGN = ["time=year", "strata=city", "clusters=venue,half_day", "visits=visits"]
DESIGN = [f"--design={each}" for each in (*DESIGN, "sizes=venues,half_days,visitors")]


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(FROZEN, tmp_path / "study") / "study.toml"


@pytest.mark.slow
def test_the_demo_is_the_generators_and_holds_its_truth(cli, tmp_path):
    truth = write_surveys(tmp_path)[2011]
    for file in tmp_path.iterdir():
        assert file.read_bytes() == (DEMO / file.name).read_bytes()
    results = json.loads(cli("demo", "hepatitis_c", "--format", "json").stdout)
    assert "synthetic" in results["title"]
    for model in results["models"].values():
        key = "incidence" if model["analysis"] in ("incidence", "recent") else "prevalence"
        assert model["lower"] < truth[key] < model["upper"]


@pytest.mark.slow
def test_the_output_folder_has_every_table_and_drops_stale_ones(study, tmp_path):
    result = crcdsl.run(study, out=tmp_path / "out")
    assert result.tables().keys() - {"checks", "warnings", "verdict"} <= set(survey_table_names())
    sheets = pl.read_excel(tmp_path / "out/tables.xlsx", sheet_id=0)
    assert sheets.keys() == result.tables().keys()
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert page.count("<svg") >= len(result.models)
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "synthetic-0" not in page + (tmp_path / "out/results.json").read_text(encoding="utf-8")
    study.write_text(study.read_text(encoding="utf-8").split("[models.recent]")[0])
    crcdsl.run(study, out=tmp_path / "out")
    assert not (tmp_path / "out/tables/recent_estimates.csv").exists()


def test_the_gate_reports_every_survey_at_once_with_the_users_suite(study, tmp_path):
    replace_in(study, "no_recruiter =", 'impute_degrees = "never", no_recruiter =')
    venues, chains = (pl.read_csv(study.parent / f"{name}.csv") for name in ("venues", "chains"))
    sources = {
        "venues": venues.with_columns(venues["visits"].scatter(0, 0), venues["age"].scatter(2, 7)),
        "chains": chains.with_columns(chains["degree"].scatter(4, None)),
    }
    with pytest.raises(GateError) as caught:
        crcdsl.check(study, sources=sources, data_docs=tmp_path / "docs.html")
    failed = [(c["source"], c["columns"], c["rows"]) for c in caught.value.checks if c["message"]]
    assert failed == [
        ("venues", ["visits"], [1]),
        ("venues", ["age"], [3]),
        ("chains", ["degree"], [5]),
    ]
    assert "visits" in (tmp_path / "docs.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("window = 56", "", 'model "recent": the method "recent" needs `window`'),
        ("window = 56", "window = 56\ncutoff = 1", "takes no `cutoff`"),
        ("window = 56", "windw = 56", 'Did you mean "window"'),
        ('survey = "chains"', 'survey = "venues"', "does not suit the survey"),
        ('survey = "chains"', 'survey = "chain"', 'Did you mean "chains"'),
        ('survey = "chains"', "", "names no `survey`"),
        ("clusters =", "cluster =", 'Did you mean "clusters"'),
        ("version = 1", 'version = 1\n[fields]\na = "text"', 'unknown key "fields"'),
        ('column = "infected"', 'column = "Age"', 'has a column "Age" already'),
    ],
)
def test_a_faulty_study_is_refused(study, old, new, words):
    replace_in(study, old, new)
    with pytest.raises(StudyError, match=words):
        crcdsl.run(study)


def test_a_users_suite_judges_a_format_as_it_is_written(tmp_path):
    (tmp_path / "s.csv").write_text("day,y\n25/01/2020,1\n26/01/2020,0\n")
    kwargs = {"column": "day", "strftime_format": "%d/%m/%Y"}
    suite = [{"type": "expect_column_values_to_match_strftime_format", "kwargs": kwargs}]
    (tmp_path / "s.json").write_text(json.dumps({"expectations": suite}))
    (tmp_path / "study.toml").write_text(
        'version = 1\n[surveys.s]\npath = "s.csv"\nexpectations = "s.json"\n'
    )
    assert crcdsl.check(tmp_path).gate["checks"][-1]["message"] is None


@pytest.mark.slow
def test_the_key_population_is_the_generators_and_holds_its_truth(tmp_path):
    truth, folder = write_key_population(tmp_path), study_folder("key_population")
    for file in tmp_path.iterdir():
        assert file.read_bytes() == (folder / file.name).read_bytes()
    result = crcdsl.run(folder, out=tmp_path / "out")
    for name in ("token", "pharmacy"):
        assert result.models[name].count == truth[name]
    for name in ("token", "pharmacy", "lists", "size"):
        assert result.models[name].lower < truth["people"] < result.models[name].upper
    assert "lists.csv" in str(result.provenance)
    assert (tmp_path / "out/report.html").read_text(encoding="utf-8").count("<svg") >= 5


SIZES = """version = 1
[surveys.s]
[models.all]
method = "consensus"
[models.a]
method = "multiplier"
outcome = "a"
count = 300
[models.b]
method = "multiplier"
outcome = "b"
count = 600
[models.age]
method = "mean"
outcome = "age"
"""
USERS = pl.DataFrame({"a": [1, 0, 0, 0] * 25, "b": [0, 1, 1, 0] * 25, "age": range(100)})


def test_a_consensus_combines_the_sizes_and_not_the_mean(tmp_path, unchecked):
    (tmp_path / "study.toml").write_text(SIZES)
    found = crcdsl.run(tmp_path, sources={"s": USERS}).models["all"]
    assert found.table["name"].to_list() == ["a", "b"]
    assert found.estimate == approx(1200)
    assert '"a" and "b" rest on the survey "s"' in found.warnings[-1]
    replace_in(tmp_path / "study.toml", '"consensus"', '"consensus"\nsurvey = "s"')
    with pytest.raises(StudyError, match="takes no `survey`"):
        crcdsl.run(tmp_path, sources={"s": USERS})


@pytest.mark.slow
def test_a_warning_that_a_size_is_wrong_leads_the_study(tmp_path, unchecked):
    (tmp_path / "study.toml").write_text(
        SIZES.replace("300", "230").replace("[surveys.s]", '[surveys.s.design]\nweights = "w"')
    )
    frame = USERS.with_columns(w=1 + 9 * pl.col("a"))
    result = crcdsl.run(tmp_path, sources={"s": frame}, out=tmp_path / "out")
    # The consensus rests on that size, so the warning is its own too.
    assert repr(result).startswith("Warning: Models a and all: The count over the share")
    assert repr(result).count("The count over the share") == 1
    assert "The count over the share" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_surveys_have_no_linkage_and_no_database(study):
    for function in (crcdsl.link, crcdsl.sql):
        with pytest.raises(StudyError, match="no lists to link"):
            function(study)
    with pytest.raises(InputError, match="a study of lists writes"):
        crcdsl.run(study, run_id="a")


def test_the_json_schema_takes_real_studies_and_finds_slips(cli):
    schema = json.loads(cli("schema", "--surveys").stdout)
    for folder in (DEMO, FROZEN):
        values = tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))
        jsonschema.validate(values, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(values | {"surveys": {"a": {"design": {"stratum": "x"}}}}, schema)


@pytest.mark.parametrize(
    ("command", "arguments", "options"),
    [
        ("prevalence DATA y --by sex --level 0.9", ["y"], {"by": "sex", "level": 0.9}),
        (
            "serostatus DATA antibody --log --components 3 --negative 1",
            ["antibody"],
            {"log": True, "components": 3, "negative": 1},
        ),
        ("mean DATA age --by sex", ["age"], {"by": "sex"}),
        ("shares DATA sex", ["sex"], {}),
        (
            "multiplier DATA y --count 9000 --where year=2011",
            ["y"],
            {"count": 9000, "where": "year=2011"},
        ),
        ("regress y~linear(age) DATA --link cloglog", ["y~linear(age)"], {"link": "cloglog"}),
        (
            "incidence y~fp(age,0) DATA --no-time-derivative --entry uniform(0,0.1) --ages 20 30",
            ["y~fp(age,0)"],
            {"time_derivative": False, "entry": "uniform(0,0.1)", "ages": [20, 30]},
        ),
        (
            "recent DATA rna --window 56 --windows 30 --seropositive y",
            ["rna"],
            {"window": 56, "windows": [30], "seropositive": "y"},
        ),
    ],
)
def test_commands_are_the_functions(
    cli, venues, design, tmp_path, unchecked, command, arguments, options
):
    venues.write_csv(path := tmp_path / "venues.csv")
    name, *words = (path if word == "DATA" else word for word in command.split())
    printed = json.loads(cli("survey", name, *words, *DESIGN, "--format", "json").stdout)
    arguments.insert(words.index(path), path)
    assert printed == getattr(crcdsl.survey, name)(*arguments, design=design, **options).to_dict()


def test_the_rds_command_and_its_exit_status(cli):
    command = [
        "survey",
        "rds",
        DEMO / "coupons.csv",
        "infected",
        "--id",
        "id",
        "--degree",
        "degree",
    ]
    command += ["--coupon", "coupon", "--format", "json", "--coupons"]
    found = json.loads(cli(*command, "coupon_1,coupon_2,coupon_3").stdout)
    rows = pl.read_csv(DEMO / "coupons.csv")
    assert found["estimate"] == approx(
        (rows["infected"] / rows["degree"]).sum() / (1 / rows["degree"]).sum()
    )
    assert cli(*command, "coupon_1").exit_code == 3
