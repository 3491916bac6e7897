"""What a study says first, and its verdict, in the terminal, the JSON and the report."""

import json
import pickle
import subprocess
import sys

import polars as pl
import pytest
import verdicts

import crcdsl
from crcdsl.core.diagnostics import Concern

from builders import cells, table_study, write_study

# Each list holds half of 800 cases, independently.
EVEN = cells(**dict.fromkeys(["A", "B", "C", "AB", "AC", "BC", "ABC"], 100))
JOINED = cells(A=100, B=100, C=200, AB=300, AC=30, BC=30, ABC=90)
SECOND = '\n[models.other]\nformula = "A*B + C"'


def statuses(folder, table, model):
    verdict = crcdsl.run(table_study(folder, table, model)).verdict
    return dict(verdict["topic", "status"].rows())


def test_the_demo_answers_first_and_briefly(cli):
    lines = cli("demo").output.splitlines()
    assert "synthetic" in lines[0]
    assert lines[1].startswith("Estimate: 366 cases (95% lognormal interval 290 to 518)")
    assert [line.split()[:3] for line in lines[:10] if line.startswith("LABO")] == [
        ["LABO", "129", "35.2%"]
    ]
    assert len(lines) <= 45
    assert "checks passed" not in "".join(lines)


@pytest.mark.parametrize(
    ("table", "model", "expected"),
    [
        (EVEN, 'formula = "."', {"overlaps": "no fault found", "dependence": "not assessed"}),
        (EVEN, 'formula = "."', {"linkage": "not assessed", "agreement": "not assessed"}),
        (EVEN, 'formula = "A*B + A*C + B*C"', {"dependence": "not assessed"}),
        (
            EVEN,
            f'formula = "."{SECOND}',
            {"agreement": "no fault found", "overall": "not assessed"},
        ),
        (EVEN, 'formula = "."\n[models.b]\nmethod = "estimate"', {"agreement": "no fault found"}),
        (EVEN, f'method = "estimate"{SECOND}', {"dependence": "no fault found"}),
        (JOINED, f'formula = "."{SECOND}', {"dependence": "serious", "agreement": "serious"}),
        (JOINED, 'formula = "."', {"precision": "not assessed"}),
        (cells("AB", A=90, B=80, AB=40), 'formula = "."', {"dependence": "not assessed"}),
        (cells("AB", A=60, B=30, AB=2), 'formula = "."', {"overlaps": "serious"}),
        (
            cells(A=90, B=80, C=9, AB=40, AC=3, BC=2, ABC=1),
            'formula = "."',
            {"overlaps": "no fault found", "precision": "wide"},
        ),
    ],
)
def test_each_topic_is_judged_or_said_not_to_be(tmp_path, table, model, expected):
    found = statuses(tmp_path, table, model)
    assert {topic: found[topic] for topic in expected} == expected
    assert found["overall"] != "no fault found"
    assert (found["overall"] == "serious") == ("serious" in list(found.values())[1:])


def test_splits_of_one_model_are_no_agreement(tmp_path):
    table = pl.concat([EVEN.with_columns(g=1), EVEN.with_columns(pl.col("n") * 3 + 7, g=2)])
    models = 'method = "estimate"\n[models.b]\nmethod = "estimate"\nby = ["g"]'
    assert statuses(tmp_path, table, models)["agreement"] == "not assessed"


@pytest.mark.slow
@pytest.mark.parametrize("name", verdicts.ROWS)
def test_sound_studies_pass_and_broken_ones_are_serious_for_their_own_reason(name):
    passes, _, is_serious, is_right = verdicts.one_run(name, 100)
    assert (is_serious and is_right) if verdicts.ROWS[name][0] else passes


def test_links_that_could_not_be_judged_are_not_shown_as_fine(tmp_path):
    lists = {"A": range(60), "B": range(30, 90)}
    rows = {name: [f"{n},key{n}" for n in numbers] for name, numbers in lists.items()}
    study = write_study(tmp_path, {"key": "text"}, rows, ["key"], '[models.main]\nformula = "."')
    result = crcdsl.run(study)
    row = result.verdict.row(1, named=True)
    assert (row["topic"], row["status"]) == ("linkage", "not assessed")


@pytest.mark.parametrize(
    ("table", "model"),
    [
        (JOINED, 'formula = "."'),
        (cells(A=40, B=35, AB=2), 'formula = "."'),
        (cells(A=40, B=35, C=30, AB=9, AC=8), 'method = "select"'),
    ],
)
def test_the_wording_of_warnings_changes_no_verdict(tmp_path, monkeypatch, table, model):
    study = table_study(tmp_path, table, model)
    before, made = crcdsl.run(study), Concern.warning
    misleading = "No upper bound, too high, fits poorly: {code}"
    monkeypatch.setattr(
        Concern, "warning", lambda self, code, _, **figures: made(self, code, misleading, code=code)
    )
    after = crcdsl.run(study)
    assert before.warnings
    assert all("No upper bound, too high" in each for each in after.warnings)
    assert after.verdict.equals(before.verdict)


def test_the_verdict_finds_no_upper_bound_only_where_there_is_none(tmp_path):
    study = table_study(tmp_path, cells(A=40, B=35, AB=6), 'formula = "."\ninterval = "bootstrap"')
    result = crcdsl.run(study)
    assert result.models["main"].upper < 1000
    assert "no upper bound" not in " ".join(result.verdict["finding"])


def test_a_warning_has_a_code_a_topic_and_a_severity(tmp_path):
    result = pickle.loads(pickle.dumps(crcdsl.run(table_study(tmp_path, JOINED, 'formula = "."'))))
    (warning,) = result.warnings
    assert (warning.topic, warning.severity) == ("dependence", "caution")
    assert result.tables()["warnings"].rows() == [(warning, warning.code, "dependence", "caution")]
    assert [type(each) for each in result.to_dict()["warnings"]] == [str]


def test_one_verdict_and_each_warning_once(cli, tmp_path):
    study = table_study(tmp_path, JOINED, 'formula = "."\n[models.again]\nformula = "A + B + C"')
    printed = cli("run", study, "--out", tmp_path / "out").output
    results = json.loads((tmp_path / "out/results.json").read_bytes())
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    (warning,) = results["warnings"]
    assert warning.startswith("Models main and again: The model fits poorly")
    for text in (printed, page):
        assert text.count("The model fits poorly (deviance") == 1
        assert text.index("Do not rely on") < text.lower().index("estimate")
        assert results["verdict"][3]["finding"] in text
    order = ["Estimate: ", "completeness", "How far to trust", "Warning: ", "report.html"]
    assert sorted(order, key=printed.index) == order


def test_verbose_adds_the_evidence_and_the_progress(cli, tmp_path):
    study = table_study(tmp_path, EVEN, 'formula = "."')
    brief, full = cli("run", study), cli("run", study, "--verbose")
    assert full.stdout.startswith(brief.stdout)
    assert ["Deviance" in each.stdout for each in (brief, full)] == [False, True]
    assert ["Fitting" in each.stderr for each in (brief, full)] == [False, True]
    search = ["select", tmp_path / "table.csv", "--sources", "A,B,C", "--count", "n"]
    assert ["weight\n" in cli(*search, *v).stdout for v in ([], ["-v"])] == [False, True]


def test_what_a_model_cannot_support_leads_the_study(cli, tmp_path):
    (tmp_path / "table.csv").write_text("A,B,n\n1,0,60\n0,1,30\n1,1,<40\n")
    (tmp_path / "study.toml").write_text(
        'version = 1\n[table]\npath = "table.csv"\nsources = ["A", "B"]\ncount = "n"\n'
        'hidden = "1-39"\n'
        '[models.main]\nformula = "A + B"\n'
    )
    printed = cli("run", tmp_path).output
    assert printed.startswith("Warning: Model main: The hidden counts leave the total")
    assert printed.count("The hidden counts leave") == 1
    assert "How far to trust it: do not rely" in printed


@pytest.mark.slow
def test_without_a_report_no_chart_is_loaded_and_no_rival_is_fitted(tmp_path):
    study = table_study(tmp_path, EVEN, 'formula = "."')
    code = (
        "import sys, crcdsl, crcdsl.study.output.tables as t; t.context_tables = None; "
        f"r = crcdsl.run({str(study)!r}); repr(r), r.to_dict(); "
        "print('crcdsl.report.charts' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "False\n"
