import re

import polars as pl
import pytest

import crcdsl
from crcdsl import CrcdslError

from builders import replace_in


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version = 1", "", "states no version"),
        ("version = 1", "version = 99", "Upgrade crcdsl"),
        ("version = 1", "version = ", "not valid TOML"),
        ("rename =", "renam =", 'unknown key "sources.DO.renam". Did you mean "rename"'),
        ('name = "date slip"', 'nme = "x"', r'unknown key "link\[2\].nme". Did you mean "name"'),
        ('sex = "text"', 'sex = "string"', 'fields.sex is "string", but should be "text"'),
        ('by = ["place"]', "by = { place = 1 }", "by"),
        ('id = "record_id"', "", '"sources.DO.id" is missing'),
        ('id = "record_id"', 'id = "record"', 'Source DO: do.csv has no column "record"'),
        ('"do.csv"', '"d0.csv"', "There is no file"),
        ('sexe = "sex"', 'sexe = "sx"', 'Did you mean "sex"'),
        ('rename = { sexe = "sex" }', "", "Map a column with `rename`"),
        ('place = "text"', 'place = "text"\ndo = "text"', "same name as"),
        ('name = "date slip"', 'name = "exact"', "an earlier rule has this name"),
        ('name = "exact"', 'between = ["DO", "LAB"]', 'Did you mean "LABO"'),
        ('formula = "DO', 'formula = "D0', 'model "main": There is no column "D0"'),
        ("year(diagnosed)", "year(diagnosd)", "cases.derive.year cannot be computed"),
        ("year between 2003 and 2006", "year", "not a condition"),
    ],
)
def test_a_fault_is_named(demo, old, new, words):
    replace_in(demo / "study.toml", old, new)
    with pytest.raises(CrcdslError, match=words) as caught:
        crcdsl.run(demo)
    assert caught.value.exit_status == 2


def test_a_value_of_the_wrong_type_gives_its_line_or_counts_as_missing(demo):
    replace_in(demo / "labo.csv", "2003-01-10", "2003-02-31")
    words = 'labo.csv, line 3, column "diagnosed": a value like 9999-99-99 is not a date'
    with pytest.raises(CrcdslError, match=words):
        crcdsl.check(demo)
    replace_in(demo / "study.toml", 'path = "labo.csv"', 'path = "labo.csv"\ninvalid = "missing"')
    assert "1 value" in crcdsl.check(demo).warnings[0]


@pytest.mark.slow
def test_a_header_may_differ_in_case_and_word_breaks(demo):
    replace_in(demo / "epf.csv", "record_id,sex,birth_year", "Record Id,SEX,Birth Year")
    assert crcdsl.link(demo).linkage["cases"] == 213


def test_a_guess_at_the_study_files_encoding_is_reported(demo):
    text = (demo / "study.toml").read_text(encoding="utf-8").replace("HIV", "Séropositivité")
    (demo / "study.toml").write_text(text, encoding="cp1252")
    result = crcdsl.check(demo)
    assert result.title.startswith("Séropositivité")
    assert "study.toml: read as Windows-1252" in result.warnings[0]


def test_a_field_with_no_value_is_reported(demo):
    epf = pl.read_csv(demo / "epf.csv", infer_schema=False).with_columns(hospital=None)
    (warning,) = crcdsl.check(demo, sources={"EPF": epf}).warnings
    assert warning.startswith('EPF, column "hospital": at least 50% of records must have a value')


def test_one_name_and_a_list_of_one_are_the_same(tmp_path):
    from crcdsl.study.config.loading import load_study

    text = """version = 1
    fields = { key = "text", sex = "text" }
    sources = { A = { path = "a.csv", id = @id@, na = @?@ }, B = { path = "b.csv", id = "id" } }
    link = [{ on = "key" }]
    cases = { precedence = @B@, precedence_by.sex = @B@ }
    models.main = { formula = "A + B + sex", by = @sex@, notified = @sex@, trend = @sex@ }
    """
    found = []
    for form in (r'"\1"', r'["\1"]'):
        (tmp_path / "study.toml").write_text(re.sub("@(.+?)@", form, text))
        study = load_study(tmp_path)
        found.append((study.file.sources, study.file.models, study.plan))
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("count", "model", "words"),
    [
        (13, 'formula = "."', "2 to 12 sources"),
        (12, 'method = "select"\nmax_order = 5', "would cover 1,573 terms"),
        (3, 'formula = "."\nmissing = "impute"\nimputations = 20000', "2 to 10,000"),
    ],
)
def test_work_past_a_limit_is_refused_before_any_list_is_read(tmp_path, count, model, words):
    sources = "\n".join(f'[sources.S{n}]\npath = "absent.csv"\nid = "id"' for n in range(count))
    rest = f'[[link]]\non = "key"\n[models.main]\n{model}'
    (tmp_path / "study.toml").write_text(f'version = 1\nfields.key = "text"\n{sources}\n{rest}')
    with pytest.raises(CrcdslError, match=words):
        crcdsl.run(tmp_path)


def test_the_covariate_of_a_trend_does_not_count_towards_a_searchs_terms(tmp_path):
    """Twelve sources have 781 interactions up to this order, and with a covariate 1,079."""
    sources = "\n".join(f'[sources.S{n}]\npath = "absent.csv"\nid = "id"' for n in range(12))
    start = f'version = 1\nfields = {{ key = "text", year = "integer" }}\n{sources}\n'
    start += '[[link]]\non = "key"\n[models.main]\nmethod = "select"\nmax_order = 4\n'
    for key, words in (("trend", "There is no file"), ("by", "1,079 terms")):
        (tmp_path / "study.toml").write_text(f'{start}{key} = "year"')
        with pytest.raises(CrcdslError, match=words):
            crcdsl.run(tmp_path)
