"""A run knows the last one."""

import json
import pickle
import shutil
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

import crcdsl
from crcdsl import GateError, StudyError

from builders import cells, content, replace_in, table_study, write_study

FIXTURES = Path(__file__).parents[1] / "fixtures"


def write_list(study, keys, name="list0.csv"):
    (study.parent / name).write_text("id,key\n" + "".join(f"{n},{n}\n" for n in keys))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A has 120 records and B 100. They share 40, so the estimate is 300."""
    folder = tmp_path_factory.mktemp("first")
    lists = {"A": range(120), "B": range(80, 180)}
    lists = {name: [f"{n},{n}" for n in keys] for name, keys in lists.items()}
    rest = '[models.main]\nformula = "A + B"\n[parameters]\nyear = 2024\n[gate]\n'
    study = write_study(folder, {"key": "integer"}, lists, ["key"], rest)
    assert crcdsl.run(study, out=folder / "out").changes is None
    return folder


@pytest.fixture
def study(first, tmp_path):
    return shutil.copytree(first, tmp_path / "study") / "study.toml"


def run(study, **options):
    return crcdsl.run(study, out=study.parent / "out", **options)


def gate(study, lines):
    replace_in(study, "[gate]\n", f"[gate]\n{lines}\n")


def test_a_list_that_halves_is_warned_of_everywhere(study, cli):
    write_list(study, range(0, 120, 2))
    done = cli("run", study, "--out", study.parent / "out", "--verbose")
    said = "the records of A fell by more than 25%, from 120 to 60"
    assert (done.exit_code, done.stderr.count("Since the last run")) == (0, 1)
    assert said in done.stderr
    assert "records of A 120 60 -50.0% records of B 100 100 0%" in " ".join(done.stdout.split())
    assert said in (study.parent / "out/report.html").read_text(encoding="utf-8")
    changes = json.loads((study.parent / "out/results.json").read_bytes())["changes"]
    assert {(r["figure"], r["source"]): (r["last"], r["now"]) for r in changes["figures"]} == {
        ("records", "A"): (120, 60),
        ("records", "B"): (100, 100),
        ("cases", "A"): (120, 60),
        ("cases", "B"): (100, 100),
        ("links", None): (40, 20),
        ("estimate", None): approx((300, 300)),
        ("completeness", "A"): approx((0.4, 0.2)),
        ("completeness", "B"): approx((1 / 3, 1 / 3)),
    }
    assert pl.read_csv(study.parent / "out/tables/changes.csv")["change"][0] == -0.5


@pytest.mark.slow
def test_a_drift_fails_the_gate_and_leaves_the_last_results(study, cli):
    gate(study, "max_drift = { records = 0.1, estimate = 0.1 }")
    write_list(study, range(0, 120, 2))
    out, page = study.parent / "out", study.parent / "gate.html"
    before = content(out)
    done = cli("run", study, "--out", out, "--data-docs", page, "--format", "json")
    checks = [c for c in json.loads(done.stdout)["gate"]["checks"] if c["name"] == "drift"]
    assert [check["status"] for check in checks] == ["failed", "passed", "passed"]
    assert (done.exit_code, content(out)) == (3, before)
    assert "--accept-changes" in done.stderr
    assert "from 120 to 60" in page.read_text(encoding="utf-8")


@pytest.mark.slow
def test_an_accepted_change_is_the_next_baseline_and_a_retry_passes(study, cli):
    gate(study, "max_drift = 0.1")
    write_list(study, range(0, 120, 2))
    with pytest.raises(GateError):
        crcdsl.link(study, out=study.parent / "out")
    assert cli("run", study, "--out", study.parent / "out", "--accept-changes").exit_code == 0
    retry = run(study)
    assert (retry.changes["accepted"], retry.changes["same_study"]) == (True, False)
    assert not any("last run" in warning for warning in retry.warnings)
    write_list(study, [*range(0, 120, 2), 1, 3, 5, 7, 9, 11, 13])
    with pytest.raises(GateError, match="records of A rose by more than 10%, from 60 to 67"):
        run(study)
    write_list(study, [*range(0, 120, 2), 1, 3, 5, 7, 9, 11])
    assert run(study).changes["figures"][0]["change"] == approx(0.1)


@pytest.mark.slow
def test_a_retry_keeps_the_warning_and_the_comparison_alters_no_number(study):
    write_list(study, range(0, 120, 2))
    alone, compared = crcdsl.run(study).to_dict(), run(study)
    assert {key for key in alone if alone[key] != compared.to_dict()[key]} == {
        "changes",
        "last_case_id",
        "verdict",
        "warnings",
    }
    assert run(study).to_dict() == pickle.loads(pickle.dumps(compared)).to_dict()


@pytest.mark.slow
def test_links_that_halve_are_warned_of(study):
    write_list(study, [*range(100), *range(1000, 1020)])
    (warning,) = (each for each in run(study).warnings if "last run" in each)
    assert "the links fell by more than 25%, from 40 to 20" in warning


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["", "{ links = 0.3 }", "{ estimate = 0.3 }"])
def test_a_slow_decline_is_held_to_a_baseline(study, limit):
    gate(study, f"max_drift = {limit}" * bool(limit))
    run(study)
    write_list(study, [*range(112), *range(1000, 1008)])
    assert not any("Since the" in each for each in run(study).warnings)
    write_list(study, [*range(106), *range(1000, 1014)])
    if limit:
        with pytest.raises(GateError, match=r"baseline, the .* from (40 to 26|300 to 462)"):
            run(study)
    else:
        assert "Since the baseline, the links fell by more than 25%" in str(run(study).warnings)
    run(study, accept_changes=True)
    write_list(study, [*range(105), *range(1000, 1015)])
    assert not any("Since the" in each for each in run(study).warnings)


@pytest.mark.slow
def test_a_folder_remembers_its_latest_run_through_a_backfill(study):
    gate(study, 'max_drift = 0.2\ndrift_across = ["year"]')
    latest = run(study).provenance["run_id"]
    for year in (2020, 2021):
        write_list(study, range(0, 120, 2))
        run(study, parameters={"year": year})
    write_list(study, range(120))
    assert run(study, parameters={"year": 2025}).changes["run_id"] == latest


@pytest.mark.slow
def test_other_parameters_stop_a_run_only_if_the_study_says_so(study):
    gate(study, "max_drift = 0.2")
    write_list(study, range(0, 120, 2))
    result = run(study, parameters={"year": 2025})
    assert result.changes["other_parameters"] == {"year": 2024}
    assert "That run had year = 2024. So this one was not stopped" in result.warnings[0]
    gate(study, 'drift_across = ["year"]')
    write_list(study, range(120))
    with pytest.raises(GateError, match="records of A rose"):
        run(study, parameters={"year": 2026})


@pytest.mark.slow
def test_in_a_database_each_study_and_year_has_its_own_last_run(tmp_path):
    study = table_study(tmp_path, cells("AB", A=40, B=30, AB=20), 'formula = "."') / "study.toml"
    more = '[parameters]\nyear = 2024\n[database]\npath = "w.duckdb"\nresults = "out"\n'
    study.write_text(study.read_text() + more)
    (other := tmp_path / "other.toml").write_text('title = "Other"\n' + study.read_text())
    last = crcdsl.run(study).provenance["run_id"]
    cells("AB", A=4, B=30, AB=20).write_csv(tmp_path / "table.csv")
    assert crcdsl.run(other).changes is None
    crcdsl.run(study, parameters={"year": 2025})
    result = crcdsl.run(study)
    assert (result.changes["run_id"], result.changes["other_parameters"]) == (last, {})
    assert "the cases of A fell by more than 25%, from 60 to 24" in result.warnings[0]


@pytest.mark.slow
def test_a_folder_of_the_first_release_is_a_last_run(tmp_path):
    study = shutil.copytree(FIXTURES / "study_v1", tmp_path / "study") / "study.toml"
    shutil.copytree(FIXTURES / "results_v1", study.parent / "out")
    replace_in(study, "seed = 7", "seed = 8")
    changes = run(study).changes
    assert changes["run_id"] == "6d1903acaf811234"
    assert [row["last"] for row in changes["figures"][:6]] == approx([12, 10, 11, 10, 6, 55 / 3])


@pytest.mark.slow
def test_another_studys_folder_or_a_damaged_one_is_no_last_run(study):
    out = study.parent / "out"
    table = table_study(study.parent, cells("XY", X=4, Y=3, XY=9), 'formula = "."')
    assert crcdsl.run(table, out=out).changes is None
    replace_in(out / "results.json", '"inputs"', '"other"')
    assert "could not be read" in crcdsl.run(table, out=out).warnings[0]


@pytest.mark.slow
def test_a_survey_that_halves_is_warned_of(tmp_path):
    study = shutil.copytree(FIXTURES / "surveys_v1", tmp_path / "study") / "study.toml"
    (study.parent / "out").mkdir()
    last = json.loads((study.parent / "results.json").read_bytes())
    last["provenance"]["inputs"][0]["records"] *= 2
    (study.parent / "out/results.json").write_text(json.dumps(last))
    result = run(study)
    assert result.tables()["changes"]["change"].to_list() == [-0.5, 0]
    assert "Check that the list arrived whole" in result.warnings[0]


@pytest.mark.slow
def test_hiding_shows_no_count_of_either_run(study):
    replace_in(study, "[gate]", "[report]\nhide_below = 5\n[gate]")
    write_list(study, range(37, 120))
    run(study)
    shown = pl.read_csv(study.parent / "out/tables/changes.csv")
    assert shown.columns == ["figure", "model", "source", "change"]
    assert shown["change"].to_list()[:5] == [-0.3, 0, -0.3, 0, None]
    page = (study.parent / "out/report.html").read_text(encoding="utf-8")
    assert "from … to …" in page
    assert "-30.8%" not in page


@pytest.mark.slow
def test_a_limit_with_nowhere_to_look_is_warned_of(study):
    gate(study, "max_drift = 0.2")
    assert "`max_drift` was not checked" in crcdsl.run(study).warnings[0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("max_drift = 20", "share from 0 to 1"),
        ("max_drift = { rows = 0.2 }", "no keys but records"),
        ('drift_across = ["yaer"]', 'Did you mean "year"'),
    ],
)
def test_faulty_settings(study, line, words):
    gate(study, line)
    with pytest.raises(StudyError, match=words):
        run(study)
