"""`check --offline` finds a study's faults with no data and no database."""

import pytest

import crcdsl

STUDY = """version = 1
fields = { name = "text", diagnosed = "date" }
database.url = "UNSET_VARIABLE"
sources.A = { table = "raw.a", id = "id", exclude.void = "status = 'void'" }
sources.B = { query = "select id, name, taken as diagnosed from raw.b", id = "id" }
link = [{ on = "name", sql = "a.diagnosed <= b.diagnosed" }]
check = [{ sql = "diagnosed <= current_date" }]
cases = { derive.year = "year(diagnosed)", keep = "year >= 2020 and A + B > 0" }
models.main = { formula = "A + B", where = "year < 2030" }
"""


def test_a_sound_study_passes_and_names_what_only_data_can_show(tmp_path, cli):
    (tmp_path / "study.toml").write_text(STUDY)
    done = cli("check", tmp_path, "--offline")
    assert (done.exit_code, done.stderr) == (0, "")
    assert 'Only the data can show that A has "status".' in done.stdout


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("year >= 2020", "yaer >= 2020", 'cases.keep cannot be computed.*"yaer"'),
        ("year(diagnosed)", "year(diagnozed)", "cases.derive.year cannot be computed"),
        ("year < 2030", "year", "models.main.where is not a condition"),
        ("a.diagnosed <=", "yearr(a.diagnosed) <=", 'rule "rule 1" cannot be computed'),
        ("status = 'void'", "status = = 'void'", "exclude.void cannot be computed"),
        ("status = 'void'", "diagnosed", "exclude.void gives no condition"),
        ("diagnosed <= current_date", "upper(diagnosed) = 1", r"check\[1\] on A cannot be"),
        ("taken as diagnosed", "taken", 'B.query gives no column "diagnosed"'),
        ("diagnosed <= current_date", "age < 120", 'B.query gives no column "age"'),
    ],
)
def test_faults_are_found(tmp_path, old, new, words):
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(crcdsl.StudyError, match=words):
        crcdsl.check(tmp_path, offline=True)


def test_a_column_that_is_nearly_a_field_is_warned_of(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("status = 'void'", "year(diagnosd) < 2000"))
    (warning,) = crcdsl.check(tmp_path, offline=True).warnings
    assert 'Did you mean "diagnosed"?' in warning


@pytest.mark.parametrize("name", ["hiv_children", "inventory", "hepatitis_c"])
def test_the_bundled_studies_pass(name):
    from crcdsl.examples.studies import study_folder

    assert crcdsl.check(study_folder(name), offline=True).warnings == []
