import json
import subprocess
import sys

import pytest

from builders import cells, replace_in

FIT = ["fit", "example:hiv_children_2010_strata", "DO*EPF + LABO*EPF + place*EPF"]
FIT += ["--sources", "DO,EPF,LABO", "--count", "n"]


def test_fit_prints_the_estimate(cli):
    result = cli(*FIT)
    assert result.exit_code == 0
    assert "Estimate: 366 cases" in result.stdout
    assert "on 6 df" in result.stdout


def test_json_is_one_object_with_the_promised_keys(cli):
    result = cli(*FIT, "--by", "year", "--format", "json")
    fit = json.loads(result.stdout)
    keys = "formula observed unobserved estimate se lower upper interval deviance df p_value"
    assert {*keys.split(), "aic", "bic", "dic", "warnings"} <= set(fit)
    assert set(fit["completeness"][0]) >= {"source", "observed", "completeness", "lower", "upper"}
    assert set(fit["totals"][0]) >= {"year", "observed", "estimate", "lower", "upper"}
    assert f"Warning: {fit['warnings'][0]}" in result.stderr


@pytest.mark.parametrize(
    ("formula", "status", "words"),
    [("A*B + C", 4, "No estimate exists"), ("A*D", 2, 'no column "D"')],
)
def test_exit_status_of_fit(cli, tmp_path, formula, status, words):
    cells(A=50, B=35, C=25, AB=8).write_csv(tmp_path / "t.csv")
    result = cli("fit", tmp_path / "t.csv", formula, "--sources", "A,B,C", "--count", "n")
    assert (result.exit_code, result.stdout) == (status, "")
    assert words in result.stderr


@pytest.mark.parametrize("command", ["check", "link", "run"])
def test_a_failed_gate_exits_3_with_source_column_rule_and_rows(cli, demo, command):
    replace_in(demo / "do.csv", "do-002;F", "do-002;?F")
    result = cli(command, demo / "study.toml")
    assert (result.exit_code, result.stdout) == (3, "")
    for words in ('DO, column "sex"', "to be in set", "do.csv, line 3"):
        assert words in result.stderr
    assert json.loads(cli(command, demo, "--format", "json").stdout)["gate"]["passed"] is False


def test_init_writes_a_study_that_runs_and_never_overwrites(cli, tmp_path):
    assert cli("init", tmp_path / "new").exit_code == 0
    result = cli("run", tmp_path / "new/study.toml", "--out", tmp_path / "out", "--format", "json")
    assert json.loads(result.stdout) == json.loads((tmp_path / "out/results.json").read_bytes())
    assert cli("init", tmp_path / "new").exit_code == 2


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "crcdsl", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}


def test_help_imports_nothing_heavy():
    heavy = {"numpy", "duckdb", "formulaic", "great_expectations", "pydantic"}
    assert not heavy & imported_by("--help")


@pytest.mark.slow
@pytest.mark.parametrize("command", ["estimate", "dependence", "sample-coverage"])
def test_commands_without_a_glm_load_no_statsmodels(command):
    table = ["example:hiv_children_2010", "--sources", "DO,EPF,LABO", "--count", "n"]
    assert not {"statsmodels", "formulaic", "pandas"} & imported_by(command, *table)


def test_fit_never_imports_great_expectations():
    imported = imported_by(*FIT)
    assert "statsmodels" in imported
    assert "great_expectations" not in imported
