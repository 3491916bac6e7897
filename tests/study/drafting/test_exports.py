"""Synthetic lists as systems export them. Of 600 people, each has 300 and they share 150."""

import html
import random
import re
import shutil
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import polars as pl
import pytest

import crcdsl

pytestmark = pytest.mark.slow
SOME = pl.int_range(pl.len()) % 3 == 0
NAMED, NUMBERED = ["first_name", "surname", "dob", "sex"], ["national_id", "sex"]
GREEK = str.maketrans("bdgklmnprstzaeio", "βδγκλμνπρστζαειο")


@cache
def people():
    draw = random.Random(7)

    def word():
        return "".join(draw.choice("dgklmnprstz") + draw.choice("aeio") for _ in range(4))

    given = [word() for _ in range(90)]
    return pl.DataFrame(
        {
            "first_name": draw.choice(given),
            "surname": word(),
            "dob": date(1935, 1, 1) + timedelta(draw.randrange(24_000)),
            "sex": draw.choice("MF"),
            "national_id": f"6{draw.randrange(10**8):08}",
            "onset": date(2023, 1, 1) + timedelta(draw.randrange(360)),
        }
        for _ in range(600)
    )


@pytest.fixture
def drafted(cli, tmp_path, monkeypatch):
    def write(fields, change, first=lambda frame: frame, **how):
        a, b = people()[:300].select(fields), people()[150:450].sample(300, shuffle=True, seed=1)
        first(a).write_csv("a.csv", **how)
        change(b.select(fields)).write_csv("b.csv", **how)
        assert cli("init", "s", "--from", "a.csv", "b.csv").exit_code == 0
        return Path("s/study.toml")

    monkeypatch.chdir(tmp_path)
    return write


def in_some(column, value):
    chosen = pl.when(SOME).then(value).otherwise(pl.col(column).cast(pl.String))
    return lambda frame: frame.with_columns(chosen.alias(column))


def spelt(column, change):
    return in_some(column, pl.col(column).map_elements(change, pl.String))


def born(pattern):
    return spelt("dob", lambda day: day.strftime(pattern))


def accented(frame):
    return frame.with_columns(pl.col("surname").str.replace_all("e", "é"))


def with_repeating_rows(frame):
    """As REDCap writes them: the further rows of a record have nothing but its id."""
    frame = frame.with_row_index("record_id", 1)
    more = frame[:80].select("record_id", redcap_repeat_instance=1, titre=pl.col("record_id") % 7)
    return pl.concat([frame, more], how="diagonal").sort("record_id", maintain_order=True)


def with_others(column, case, other):
    others = people()[450:].select(NAMED).with_columns(pl.lit(other).alias(column))
    return lambda frame: pl.concat([frame.with_columns(pl.lit(case).alias(column)), others])


def with_age(frame):
    age = (date(2023, 6, 30) - pl.col("dob")).dt.total_days() // 365.25
    return frame.select(pl.exclude("dob"), age=age.cast(int))


def with_aliases(frame):
    """A third have another row under a stranger's name, in a column that no vocabulary knows."""
    frame = frame.with_columns(historia=pl.int_range(pl.len()) * 7919 + 10**6)
    names = people()[450:550].select("first_name", "surname")
    return pl.concat([frame[:100].with_columns(names), frame])


EXPORTS = {
    "letters before a number": (NUMBERED, spelt("national_id", lambda n: f"SE{n}")),
    "a number kept from Excel": (NUMBERED, spelt("national_id", lambda n: f'="{n}"')),
    "aliases": (NAMED, with_aliases),
    "dots in a number": (NUMBERED, spelt("national_id", lambda n: f"{n[:3]}.{n[3:6]}.{n[6:]}")),
    "a country code": (NUMBERED, spelt("national_id", lambda n: f"+33 {n[0]} {n[1:]}")),
    "a number of zeros": ([*NAMED, "national_id"], in_some("national_id", pl.lit("000000000"))),
    "Greek letters": (NAMED, spelt("surname", lambda name: name.translate(GREEK))),
    "Buddhist years": (NAMED, spelt("dob", lambda day: f"{day.year + 543}-{day:%m-%d}")),
    "the year alone": (NAMED, born("%Y")),
    "an unknown day and month": (NAMED, born("%Y-00-00")),
    "1 January": (NAMED, born("%Y-01-01")),
    "15 June": (NAMED, born("%Y-06-15")),
    "a stock date": (NAMED, in_some("dob", pl.lit("1900-01-01"))),
    "an age for the birth": (NAMED, with_age),
    "repeating rows": (NAMED, with_repeating_rows),
    "negative results": (NAMED, with_others("Résultat", "Positif", "Négatif")),
    "discarded cases": (NAMED, with_others("classification", "Confirmed", "Discarded")),
}


def assert_is_right(study, tolerance=0.02):
    assert crcdsl.run(study).models["if_independent"].estimate == pytest.approx(599, rel=tolerance)


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_the_estimate_of_clean_lists(drafted, name):
    assert_is_right(drafted(*EXPORTS[name]))


@pytest.mark.parametrize(
    "garbled",
    [
        lambda name: name.encode().decode("cp1252"),
        lambda name: name.encode("ascii", "xmlcharrefreplace").decode(),
        lambda name: html.escape(name.replace("é", "&eacute;")),
    ],
)
def test_garbled_names_link_by_an_exact_rule(drafted, garbled):
    study = drafted(NAMED, lambda b: spelt("surname", garbled)(accented(b)), accented)
    assert crcdsl.link(study).links.filter(rule="exact").height == 150


def test_files_with_aligned_columns_are_read(drafted):
    assert_is_right(drafted(NAMED, lambda b: b, separator=" ", quote_style="non_numeric"))


def with_test_patients(frame):
    return pl.concat([frame, people()[450:].select(NAMED).with_columns(surname=pl.lit("ZZTEST"))])


@pytest.mark.parametrize(
    ("column", "change"),
    [
        ("smear", with_others("smear", "positive", "negative")),
        ("CLASSI_FIN", with_others("CLASSI_FIN", "10", "5")),
        ("surname", with_test_patients),
    ],
)
def test_records_that_may_be_cases_stop_the_run_until_one_line_is_changed(drafted, column, change):
    study = drafted(NAMED, change)
    with pytest.raises(crcdsl.StudyError, match=f'asks: Should the 150 .*"{column}"') as raised:
        crcdsl.run(study)
    answer = raised.value.hint.splitlines()[-1].strip()
    study.write_text(re.sub(r"(?m)^ask\..*", lambda _: answer, study.read_text("utf-8")), "utf-8")
    assert_is_right(study)


def test_negative_results_that_another_list_holds_are_cases(drafted):
    result = pl.when(SOME).then(pl.lit("negative")).otherwise(pl.lit("positive"))
    assert_is_right(drafted(NAMED, lambda b: b.with_columns(result=result)))


@pytest.mark.reference
def test_the_collected_exports(shared, cli, tmp_path, monkeypatch):
    text = (shared / "cases/README.md").read_text(encoding="utf-8")
    names = re.findall(r"## (\S+)\n.*\n\nAfter `crcdsl init", text)
    assert len(names) >= 10
    for name in names:
        monkeypatch.chdir(shutil.copytree(shared / "cases" / name, tmp_path / name))
        cli("init", "s", "--from", "a.csv", "b.csv")
        assert_is_right("s", tolerance=0.005)
