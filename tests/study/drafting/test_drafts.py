"""`crcdsl init --from`, on synthetic people whose true links are known."""

import gzip
import random
import re
import tomllib
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import crcdsl
from crcdsl.study.config.loading import load_study
from crcdsl.study.drafting.fields.seed_matches import SeedMatches

PEOPLE, ON_A, ON_B = 300, range(180), range(100, 300)


@cache
def people():
    draw = random.Random(1)

    def word():
        return "".join(draw.choice("bdgklmnprstvz") + draw.choice("aeiou") for _ in range(4))

    given = [word() for _ in range(60)]
    rows = [
        {
            "surname": word().title(),
            "first_name": draw.choice(given).title(),
            "dob": date(1940, 1, 1) + timedelta(draw.randrange(22_000)),
            "sex": draw.choice("MF"),
            "postcode": f"{draw.randrange(1, 20):02}{draw.randrange(9)}00",
            "diagnosed": date(2021, 1, 1) + timedelta(draw.randrange(1000)),
        }
        for _ in range(PEOPLE)
    ]
    return pl.DataFrame(rows)


def two_lists():
    """Each numbers its own records from 1."""
    return [people()[rows.start : rows.stop].with_row_index("id", 1) for rows in (ON_A, ON_B)]


def french(frame):
    return frame.select(
        pl.col("id").alias("N° fiche"),
        pl.col("surname").str.to_uppercase().alias("Nom"),
        pl.col("first_name").alias("Prénom"),
        pl.col("dob").dt.strftime("%d/%m/%Y").alias("Date de naissance"),
        pl.col("sex").replace({"M": "1", "F": "2"}).alias("Sexe"),
        pl.col("postcode").alias("Code postal"),
    )


class Drafted:
    def __init__(self, result):
        assert result.exit_code == 0, result.stderr
        self.said = result.stdout
        self.text = Path("study/study.toml").read_text(encoding="utf-8")
        self.study = tomllib.loads(self.text)
        self.fields, self.sources = self.study["fields"], self.study["sources"]
        self.rules = {rule["name"]: rule for rule in self.study.get("link", [])}
        self.checks = " ".join(line for line in self.said.splitlines() if line.startswith("- "))
        self.asks = "\nask." in self.text
        if self.rules and not self.asks:
            load_study("study")

    def answer(self, line):
        """Put it in place of the first question."""
        text = re.sub(r"(?m)^ask\..*", lambda _: line, self.text, count=1)
        Path("study/study.toml").write_text(text, encoding="utf-8")

    def cases(self):
        return crcdsl.link("study").to_dict()["linkage"]["cases"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def draft(cli):
    def drafted(*lists, flags=()):
        paths = [
            each if isinstance(each, str) else f"{n}.csv"
            for n, each in zip("abc", lists, strict=False)
        ]
        for path, each in zip(paths, lists, strict=True):
            if not isinstance(each, str):
                each.write_csv(path)
        return Drafted(cli("init", "study", "--from", *paths, *flags))

    return drafted


@pytest.mark.slow
def test_an_english_list_and_a_french_workbook_give_the_true_cases(draft):
    a, b = two_lists()
    french(b).write_excel("labo.xlsx")
    found = draft(a, "labo.xlsx")
    assert found.sources["labo"]["path"] == "../labo.xlsx"
    assert found.sources["labo"]["id"] == "N° fiche"
    assert found.sources["labo"]["rename"] == {
        "Nom": "surname",
        "Prénom": "given_name",
        "Date de naissance": "date_of_birth",
        "Sexe": "sex",
        "Code postal": "postcode",
    }
    assert (found.fields["date_of_birth"], found.fields["postcode"]) == ("date", "text")
    assert list(found.rules) == ["exact", "probabilistic"]
    models = crcdsl.run("study").to_dict()["models"]
    assert models["main"]["method"] == "estimate"
    # Chapman's formula on 180 and 200 records, of which 80 are shared.
    assert models["if_independent"]["estimate"] == pytest.approx(181 * 201 / 81 - 1, rel=0.01)


def test_no_value_of_a_person_is_quoted(draft):
    a, b = two_lists()
    found = draft(
        a, french(b).with_columns(pl.col("Date de naissance").replace(french(b)[0, 3], "Zorro"))
    )
    assert found.sources["b"]["invalid"] == "missing"
    values = {str(value).lower() for column in people().drop("sex") for value in column} | {"zorro"}
    assert not [value for value in values if value in (found.text + found.said).lower()]


@pytest.mark.parametrize(("male", "female"), ["12", "21", "01"])
def test_codes_of_sex_follow_the_records_and_are_flagged(draft, male, female):
    a, b = two_lists()
    found = draft(a, b.with_columns(pl.col("sex").replace({"M": male, "F": female})))
    assert found.sources["b"]["recode"]["sex"] == {male: "male", female: "female"}
    assert '"sex" of b.csv' in found.checks
    assert "# CHECK: the codes" in found.text


def test_without_evidence_one_and_two_follow_custom_and_say_so(draft):
    a, b = two_lists()
    found = draft(a[:100], french(b))
    assert found.sources["b"]["recode"]["sex"] == {"1": "male", "2": "female"}
    assert "custom alone" in found.checks
    assert "plainly agrees" in found.checks


def test_columns_that_share_only_a_name_are_kept_apart(draft):
    a, b = two_lists()
    found = draft(
        a.with_columns(status=pl.col("id") % 3).rename({"diagnosed": "date"}),
        b.with_columns(status=pl.col("id") // 7 % 3, date=pl.col("diagnosed").reverse()),
    )
    assert "status" not in found.fields
    assert '"status" of a.csv and "status" of b.csv were kept apart' in found.checks
    assert '"date" of a.csv and "date" of b.csv were kept apart' in found.checks
    assert found.sources["a"]["rename"]["date"] == "diagnosed"


def test_columns_with_unknown_names_are_matched_by_their_values(draft):
    a, b = two_lists()
    names = dict(zip(b.columns, (f"V{number}" for number in range(7)), strict=True))
    found = draft(a, b.rename(names))
    assert found.sources["b"]["id"] == "V0"
    assert found.sources["b"]["rename"] == {
        "V1": "surname",
        "V2": "given_name",
        "V3": "date_of_birth",
        "V4": "sex",
        "V5": "postcode",
        "V6": "diagnosed",
    }
    assert '"V1" of b.csv have different names' in found.checks


@pytest.mark.parametrize("patterned", [False, True])
def test_screening_the_columns_changes_no_draft(draft, monkeypatch, patterned):
    """Each answer is in both lists under unrelated headers, with ever more errors."""
    draw, rows = np.random.default_rng(0), np.arange(PEOPLE)
    a, b = two_lists()
    for number, levels in enumerate([2, 3, 5, 9, 40] * 3):
        values = rows // (number + 1) % levels if patterned else draw.integers(levels, size=PEOPLE)
        other = np.where(draw.random(PEOPLE) < number / 25, draw.permutation(values), values)
        a = a.with_columns(pl.Series(f"q{number}", values[ON_A]))
        b = b.with_columns(pl.Series(f"item_{number + 50}", other[ON_B]))
    screened = draft(a, b)
    renamed = {old: new for old, new in screened.sources["b"]["rename"].items() if "item" in old}
    assert renamed
    assert renamed == {name: f"q{int(name[5:]) - 50}" for name in renamed}
    Path("study/study.toml").unlink()
    monkeypatch.setattr(SeedMatches, "may_concur", lambda *_: True)
    assert draft(a, b).text == screened.text


def test_names_under_each_others_header_are_put_back(draft):
    a, b = two_lists()
    found = draft(a, b.rename({"surname": "first_name", "first_name": "surname"}))
    assert found.sources["b"]["rename"]["first_name"] == "surname"
    assert "different names" in found.checks


@pytest.mark.parametrize("header", ["id", "rec_id", "RecordNumber", "patient_id", "zz"])
def test_an_id_that_both_lists_give_to_the_same_people_links_them(draft, header):
    everyone = (
        people()
        .with_row_index("row")
        .with_columns(
            pl.format("r{}-x", pl.col("row") * 7919 % 10007).alias(header),
            cluster=pl.format("r{}", pl.col("row") * 7919 % 10007),
        )
    )
    everyone = everyone.select(header, pl.exclude(header, "row"))
    found = draft(everyone[:180], everyone[100:])
    assert found.sources["a"]["id"] == header
    assert found.sources["a"]["rename"][header] == "case_number"
    assert "cluster" not in found.fields
    assert found.rules["same number"]["on"].startswith("case_number")


@pytest.mark.parametrize("order", ["sex", "postcode", "diagnosed"])
def test_lists_that_were_sorted_alike_and_then_numbered_share_no_number(draft, order):
    a, b = (
        each.select("sex", pl.col("postcode").str.head(1), "diagnosed")
        .sort(order)
        .with_row_index("id", 1)
        for each in two_lists()
    )
    assert "case_number" not in draft(a, b).fields


def test_a_number_beside_the_id_links_only_if_the_records_bear_it_out(draft):
    a, b = (
        each.with_columns(
            patient_no=pl.col("surname").hash() % 10**9, file_no=pl.col("id") * 7 % 1009
        )
        for each in two_lists()
    )
    found = draft(a, b)
    assert found.sources["a"]["rename"]["patient_no"] == "case_number"
    assert "file_no" not in found.fields


def test_a_national_number_links_and_is_no_id(draft):
    everyone = people().with_columns(nhs_number=pl.int_range(PEOPLE) * 7_919_003 + 10**9)
    found = draft(everyone[:180], everyone[100:])
    assert found.sources["a"]["id"] == "(line)"
    assert found.rules["same number"]["on"] == "nhs_number"


def test_a_number_that_a_slip_makes_another_persons_needs_a_second_field(draft):
    everyone = people().with_columns(nhs_number=pl.int_range(PEOPLE) + 10**9)
    assert (
        draft(everyone[:180], everyone[100:])
        .rules["same number"]["on"]
        .startswith("nhs_number + either(")
    )


@pytest.mark.slow
def test_lists_without_a_unique_id_keep_every_record_and_merge_repeats(draft):
    a, b = (each.select("id", "sex", "dob", "postcode", "diagnosed") for each in two_lists())
    again = b[:20].with_columns(pl.col("diagnosed") + timedelta(200), postcode=pl.lit(None, str))
    found = draft(a.drop("id"), pl.concat([b, again]))
    assert [source["id"] for source in found.sources.values()] == ["(line)", "(line)"]
    assert '"id" of b.csv repeats in 40 records' in found.checks
    linkage = crcdsl.link("study").to_dict()["linkage"]
    assert [(each["records"], each["merged"]) for each in linkage["sources"]] == [
        (180, 0),
        (220, 20),
    ]
    assert linkage["cases"] == PEOPLE


def test_repeats_with_names_are_scored_only_in_the_list_that_has_them(draft):
    a, b = two_lists()
    found = draft(a, pl.concat([b, b[:30].with_columns(pl.col("id") + 500)]))
    (rule,) = found.study["duplicates"]
    assert rule["sources"] == ["b"]
    assert "surname" in rule["probabilistic"]
    assert "30 records look like another" in found.checks


@pytest.mark.slow
def test_what_one_list_records_the_other_derives(draft):
    a, b = two_lists()
    b = b.select(
        "id",
        name=pl.col("surname") + ", " + pl.col("first_name"),
        yob=pl.col("dob").dt.year(),
        dept=pl.col("postcode").str.head(2),
    )
    found = draft(a, b)
    assert set(found.sources["a"]["derive"]) == {"full_name", "birth_year", "department"}
    assert found.cases() == PEOPLE


def test_without_names_the_rules_allow_for_the_delay_between_lists(draft):
    a, b = (
        each.select("id", "sex", "postcode", "diagnosed", birth_year=pl.col("dob").dt.year())
        for each in two_lists()
    )
    found = draft(a, b.with_columns(pl.col("diagnosed") + pl.duration(days=pl.col("id") % 13)))
    assert "within(diagnosed, days=14)" in found.rules["near"]["on"]
    assert "probabilistic" not in found.rules
    assert "raises the estimate" not in found.checks


@pytest.mark.parametrize(
    "form", ["%m/%d/%Y", "%d/%m/%y", "%d%m%Y", "%d %b %Y", "%Y%m%d", "%d-%b-%y"]
)
def test_dates_are_found_in_their_usual_forms(draft, form):
    a, b = two_lists()
    found = draft(a, b.with_columns(pl.col("dob").dt.strftime(form)))
    assert found.fields["date_of_birth"] == "date"
    assert "they agree in 100% of 80 likely pairs. The values read as dates" in found.text.replace(
        "\n#", ""
    )


def test_dates_that_fit_both_orders_follow_the_other_list_and_are_flagged(draft):
    a, b = (each.filter(pl.col("dob").dt.day() <= 12).drop("diagnosed") for each in two_lists())
    found = draft(a, b.with_columns(pl.col("dob").dt.strftime("%m/%d/%Y")))
    assert found.sources["b"]["date_format"] == {"dob": "month-first"}
    assert 'could also be "day-first"' in found.checks


def test_an_answer_under_the_name_of_an_event_is_no_date(draft):
    a, b = (each.with_columns(died=pl.col("dob").dt.day() > 20) for each in two_lists())
    a = a.with_columns(pl.col("died").replace_strict({True: "oui", False: "non"}))
    found = draft(a, b.cast({"died": pl.Int8}))
    assert found.sources["b"]["recode"]["died"] == {"0": "no", "1": "yes"}


@pytest.mark.parametrize("order", [("surname", "first_name"), ("first_name", "surname")])
def test_initials_are_derived_as_the_other_list_writes_them(draft, order):
    a, b = two_lists()
    initials = pl.format("{}.{}.", *(pl.col(name).str.head(1) for name in order))
    found = draft(a, b.select("id", "dob", initials=initials))
    first, second = (name.replace("first", "given") for name in order)
    sql = f"left({first}, 1) || '.' || left({second}, 1) || '.'"
    assert found.sources["a"]["derive"] == {"initials": sql}


def test_placeholders_become_missing(draft):
    nobody = pl.DataFrame({"id": [999], "surname": ["Inconnu"], "dob": [date(1900, 1, 1)]})
    found = draft(*(pl.concat([each, nobody], how="diagonal_relaxed") for each in two_lists()))
    assert found.sources["a"]["recode"] == {
        "surname": {"inconnu": ""},
        "date_of_birth": {"1900-01-01": ""},
    }


def test_a_code_that_lost_its_zeros_compares_as_a_number(draft):
    a, b = two_lists()
    assert draft(a, b.cast({"postcode": pl.Int64})).fields["postcode"] == "integer"


@pytest.mark.parametrize("shared", [[], ["sex"], ["sex", "age"]])
def test_lists_that_identify_nobody_say_so_first_and_give_no_number(draft, cli, shared):
    a, b = (each.with_columns(age=2024 - pl.col("dob").dt.year()) for each in two_lists())
    found = draft(a, b.select("id", *shared, titre=pl.col("id") % 5))
    assert found.said.startswith("These files share nothing that identifies a case")
    assert found.text.startswith("# These files share nothing that identifies a case")
    assert "To run it" not in found.said
    assert cli("run", "study").exit_code == 2


def test_a_list_that_cannot_be_linked_stays_out_of_the_estimate(draft):
    a, b = two_lists()
    found = draft(a, b, a.select(pl.col("id").reverse(), "sex"))
    assert found.said.startswith("Some files share nothing that identifies a case: a with c and b")
    assert found.study["models"]["main"]["sources"] == ["a", "b"]
    assert all(rule["between"] == ["a", "b"] for rule in found.rules.values())


@pytest.mark.slow
def test_hostile_headers_and_file_names_stay_text(draft):
    headers = {
        "id": 'id"\n[models.x]',
        "surname": "a` + print(1) + `b\\",
        "first_name": "'); drop table x; --\x1b[2J\u2028",
        "postcode": "class",
        "diagnosed": "{{ year }} 発症日",
    }
    names = ['~x"]\n[y] #.csv', "[1] o'k*.csv"]
    for name, each in zip(names, two_lists(), strict=True):
        Path(name).write_text(each.rename(headers).write_csv(), encoding="utf-8")
    found = draft(*names)
    assert list(found.study["models"]) == ["main", "if_independent"]
    assert "\x1b" not in found.said + found.text
    assert len(found.fields) == 6
    assert found.cases() == PEOPLE


def test_other_formats_and_files_of_one_name(draft):
    pyreadstat = pytest.importorskip("pyreadstat")
    a, b = two_lists()
    for folder in ("north", "south", "west"):
        Path(folder).mkdir()
    a.write_parquet("north/list.parquet")
    stata = b.with_columns(pl.col("sex").replace_strict({"M": 1, "F": 2})).to_pandas(
        date_as_object=True
    )
    labels = {"sex": {1: "Homme", 2: "Femme"}}
    pyreadstat.write_dta(stata, "south/list.dta", variable_value_labels=labels)
    west = b[50:].with_columns(pl.col("id") - 50)
    Path("west/list.jsonl.gz").write_bytes(gzip.compress(west.write_ndjson().encode()))
    found = draft("north/list.parquet", "south/list.dta", "west/list.jsonl.gz")
    assert list(found.sources) == ["north_list", "south_list", "west_list"]
    assert found.sources["south_list"]["recode"]["sex"] == {"femme": "female", "homme": "male"}
    assert found.fields["date_of_birth"] == "date"
    assert not any("lacks" in source for source in found.sources.values())


def test_a_draft_asks_which_of_two_sheets_is_the_list(draft, cli):
    import xlsxwriter

    a, b = two_lists()
    with xlsxwriter.Workbook("b.xlsx") as book:
        book.add_worksheet("Read me").write(0, 0, "Synthetic records")
        b[:20].write_excel(book, "2020")
        b.write_excel(book, "2021")
    found = draft(a, "b.xlsx")
    stopped = cli("run", "study")
    assert (stopped.exit_code, "Which sheet of b.xlsx" in stopped.stderr) == (2, True)
    found.answer('sheet = "2021"')
    assert found.cases() == PEOPLE


def test_reading_options_reach_every_source(draft):
    found = draft(
        *two_lists(), flags=["--read", "encoding=cp1250", "--read", "date_format=day-first"]
    )
    assert [each["encoding"] for each in found.sources.values()] == ["cp1250"] * 2


@pytest.mark.parametrize(
    "words",
    [
        "study --from a.csv --from b.csv c.csv",
        "study --from=a.csv b.csv --from c.csv",
        "--from a.csv --from b.csv --from c.csv -- study",
    ],
)
def test_the_files_keep_their_order_however_they_are_given(cli, words):
    for number, name in enumerate("abc"):
        people()[number : 30 + number].write_csv(f"{name}.csv")
    assert list(Drafted(cli("init", *words.split())).sources) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("study --from a.csv", "2 to 12 files, one for each list, and got 1"),
        ("study --from" + " a.csv" * 13, "got 13"),
        ("study --from a.csv ./a.csv", "a.csv twice"),
        ("study --from a.csv bb.csv", 'Did you mean "b.csv"?'),
        ("study --from a.csv empty.csv", "empty.csv is empty"),
        ("study --from a.csv header.csv", "header.csv has a header but no record"),
        ("study --from a.csv headless.csv", "headless.csv seems to start with a record"),
        ("study --from a.csv b.csv --dbt", "--dbt is for a bundled study"),
        ("study --from a.csv b.csv --read colour=red", "colour"),
        ("study --read encoding=cp1250", "--read is for the files of --from"),
        ("header.csv --from a.csv b.csv", "header.csv is a file"),
        ("old --from a.csv b.csv", "old already holds study.toml"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(cli, words, message):
    a, b = two_lists()
    a.write_csv("a.csv")
    b.write_csv("b.csv")
    b.write_csv("headless.csv", include_header=False)
    b.clear().write_csv("header.csv")
    Path("empty.csv").touch()
    Path("old").mkdir()
    Path("old/study.toml").write_text("mine")
    result = cli("init", *words.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert b["surname"][0] not in result.stderr
    assert not Path("study").exists()
    assert Path("old/study.toml").read_text() == "mine"


@pytest.mark.slow
def test_the_demos_lists_make_the_cases_that_its_own_rules_do(draft, demo):
    found = draft(*(str(demo / f"{name}.csv") for name in ("do", "epf", "labo")))
    # The 213 cases of Esvan et al. (2010), and four that lie outside their period.
    assert found.cases() == 217


@pytest.mark.slow
@pytest.mark.reference
def test_febrl_needs_no_edit(draft, shared):
    found = draft(*(str(shared / f"linkage/dataset4{name}.csv") for name in "ab"))
    assert not found.checks
    assert "rec_id" not in str([found.fields, found.rules])
    main = crcdsl.run("study").to_dict()["models"]["main"]
    assert main["lower"] <= 5000 <= main["upper"]
    assert main["estimate"] == pytest.approx(5000, rel=0.002)
